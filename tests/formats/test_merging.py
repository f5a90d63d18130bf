"""Records with the same start, and records of several instruments."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats import asc, text
from sodarcal.formats.files import read_profiles
from sodarcal.formats.merging import join, merge
from sodarcal.formats.sodar import parse
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag, Profiles
from tests.formats.wind_tables import indices, record, records

NAN = np.nan


def part(start=0, heights=(40,), *, minutes=10, name="", flag=0, by_period=None, **by_gate):
    start = np.array([np.datetime64("2026-05-17T08:00", "ms") + np.timedelta64(start, "m")])
    return Profiles(
        start,
        start + np.timedelta64(minutes, "m"),
        np.array(heights, float),
        {name: np.array([values], float) for name, values in by_gate.items()},
        {name: np.array([value], float) for name, value in (by_period or {}).items()},
        np.full((1, len(heights)), flag, np.uint32),
        name,
    )


def csv(profiles):
    return "".join(write_tidy(profiles))


def test_the_low_and_high_gates_of_a_period_come_together():
    found = parse(record(0, (40, 30)) + record(0, (60, 50)), "f", timezone="UTC")
    assert found.profiles.gates("u_ms").tolist() == [[3, 4, 5, 6]]
    assert found.notes == ["f: 1 of 2 periods repeat a start, and were merged without loss."]


def test_quantities_and_flags_from_two_records_come_together():
    copy = part(speed_ms=[np.float32(5.1)], w_ms=[0.2], flag=Flag.RAIN, by_period={"battery_v": 12})
    found = join([part(speed_ms=[5.1], direction_deg=[270]), copy], "f")
    values = [values.item() for values in found.profiles.by_gate.values()]
    assert sorted(values) == pytest.approx([0.2, 5.1, 270])
    assert (found.profiles.periods("battery_v"), found.profiles.flags) == (12, Flag.RAIN)
    assert "without loss" in found.notes[0]


def test_a_gate_at_which_records_disagree_comes_whole_from_the_fuller_one():
    full = part(0, (40, 50, 60, 70), speed_ms=[5, 6, 7, NAN], snr=[9, 9, 9, 1])
    other = part(0, (60, 70), speed_ms=[1, 2], direction_deg=[90, 90], snr=[4, 4], flag=Flag.SPIKE)
    found = join([other, full], "f")
    assert found.profiles.gates("speed_ms").tolist() == [[5, 6, 7, 2]]
    np.testing.assert_array_equal(found.profiles.gates("direction_deg"), [[NAN, NAN, NAN, 90]])
    assert found.profiles.gates("snr").tolist() == [[9, 9, 9, 4]]
    assert found.profiles.flags.tolist() == [[0, 0, 0, Flag.SPIKE]]
    assert "Different data were dropped in 1, first at 2026-05-17 08:00" in found.notes[0]


def test_conflicts_favour_neither_the_faster_wind_nor_the_slower():
    parts = [part(10 * i, speed_ms=[i / 100 + more]) for i in range(200) for more in (0, 10)]
    assert 70 < np.sum(merge(parts).gates("speed_ms") >= 10) < 130


@pytest.mark.parametrize("minutes", [3, 60])
def test_of_two_lengths_with_one_start_the_usual_one_is_kept_unmixed(minutes):
    odd = part(0, (40, 50), minutes=minutes, speed_ms=[1, 1])
    found = join([odd, part(0, speed_ms=[5]), part(10, speed_ms=[6])], "f")
    np.testing.assert_array_equal(found.profiles.gates("speed_ms"), [[5, NAN], [6, NAN]])
    assert found.profiles.end[0] == found.profiles.start[1]
    assert "dropped" in found.notes[0]


def test_gates_measured_with_another_beam_angle_do_not_join_a_period():
    low = part(0, (30, 40), speed_ms=[4, 5], by_period={"zenith_u_deg": 18})
    found = join([part(0, (50,), speed_ms=[6], by_period={"zenith_u_deg": 25}), low], "f")
    np.testing.assert_array_equal(found.profiles.gates("speed_ms"), [[4, 5, NAN]])
    assert (found.profiles.periods("zenith_u_deg"), "dropped" in found.notes[0]) == (18, True)


def test_in_an_archive_a_correction_replaces_its_period_and_another_mode_joins_it():
    parts = [part(0, (40, 50), speed_ms=[5, 6]), part(speed_ms=[3]), part(0, (90,), speed_ms=[9])]
    np.testing.assert_array_equal(merge(parts, last_wins=True).gates("speed_ms"), [[3, NAN, 9]])


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_the_order_of_files_and_records_changes_nothing(tmp_path_factory, seed):
    rng, folder = random.Random(seed), tmp_path_factory.mktemp("order")
    texts = []
    for _ in range(rng.randint(2, 10)):
        heights = sorted(rng.sample(range(30, 80, 10), rng.randint(1, 4)), reverse=True)
        wind = rng.choice([4, 5, 99.99]), 0, rng.choice([0.1, 99.99])
        one = record(rng.randrange(3), heights, wind=lambda _, wind=wind: wind)
        for old, new in (
            ("SITE", "Site"),
            ("18-17", "19-17"),
            ("SNRU", "SNRV"),
            ("0:00 VR", "2:00 VR"),
        ):
            one = one.replace(old, new) if rng.random() < 0.2 else one
        texts.append(one)
    results = []
    for _ in range(3):
        rng.shuffle(texts)
        cut = rng.randint(0, len(texts))
        (folder / "a").write_text("".join(texts[:cut]))
        (folder / "b").write_text("".join(texts[cut:]))
        found = read_profiles([folder])
        results.append((csv(found.profiles), [note for note in found.notes if "repeat" in note]))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("separator", [" ", ";"])
def test_a_file_read_in_blocks_gives_what_its_whole_text_gives(tmp_path, monkeypatch, separator):
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    monkeypatch.setattr(asc, "MIN_PIECE", 0)
    content = records(30).replace("  17.00", "  1x.00").replace(" ", separator)
    (tmp_path / "f").write_text(content, encoding="utf-16", newline="\r\n")
    found, whole = read_profiles([tmp_path / "f"]), parse(content, str(tmp_path / "f"))
    assert (csv(found.profiles), found.problems) == (csv(whole.profiles), whole.problems)
    assert (len(found.profiles), len(found.problems)) == (26, 4)


def named(*names):
    return "".join(record(index, station=name) for index, name in enumerate(names))


@pytest.mark.parametrize("names", [("A", "B"), ("HILL", "NORTH HILL"), ("NORTH HILL", "HILL")])
def test_two_instruments_are_refused_even_if_one_follows_the_other(names):
    one, other = names
    content = named(one, one, other, other)
    with pytest.raises(InputError, match=r"different instruments.*--sodar") as error:
        parse(content, "f")
    assert all(f"'{name}' (2026-05-17)" in str(error.value) for name in names)
    found = parse(content, "f", sodar=other.lower())
    assert (indices(found.profiles), found.profiles.instrument) == ([2, 3], other)
    assert f"Left out by --sodar: '{one}'" in found.notes[-1]
    assert indices(parse(content, "f", sodar=names).profiles) == [0, 1, 2, 3]
    with pytest.raises(InputError, match=f"names none of .*'{one}'"):
        parse(content, "f", sodar="C")


@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize(("other", "sodar"), [("B", ["A", "B"]), ("B", None), ("", ())])
def test_names_that_differ_at_the_same_time_are_never_one_instrument(start, other, sodar):
    parts = [part(0, name="A", speed_ms=[5]), part(start, name=other, speed_ms=[6])]
    with pytest.raises(InputError, match="differ at the same times"):
        join(parts, "f", sodar)
    assert len(join([parts[0], replace(parts[0], instrument=other)], "f", sodar).profiles) == 1


def test_letter_case_and_a_missing_name_make_no_second_instrument():
    found = join([part(0, name="Hill  2"), part(10, name="HILL 2"), part(20)], "f")
    assert (len(found.profiles), found.profiles.instrument) == (3, "HILL 2")
    assert found.notes == ["The records that name no SODAR were taken for 'HILL 2'."]


@pytest.mark.parametrize("names", [("SITE", "S1TE", "SITE"), ("TE", "SITE", "SITE")])
def test_one_damaged_name_costs_only_its_record(names):
    found = parse(named(*names), "f")
    assert (len(found.profiles), found.profiles.instrument) == (2, "SITE")
    assert "among those of 'SITE'" in found.problems[0].what
