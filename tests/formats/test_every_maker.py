"""What all of the makers' readers promise alike."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats.sodar import parse
from sodarcal.formats.tidy import write_tidy
from tests.formats.makers import MAKERS, indices

pytestmark = pytest.mark.parametrize("maker", MAKERS.values(), ids=MAKERS)
JUNK = st.sampled_from(
    [*"\n \t#$,;:-.\"'/09e", "", "nan", "1e999", "9" * 30, "٣", "²", "SDR ", "[BOH]", "\n\n"]
)


def periods(profiles):
    starts, ends = (np.datetime_as_string(t, "m") for t in (profiles.start, profiles.end))
    return [f"{start[11:]}-{end[11:]}" for start, end in zip(starts, ends, strict=True)]


def test_a_lone_stamp_ends_its_period_and_a_note_says_so(maker):
    found = parse(maker.file(), "f")
    assert (indices(found.profiles), found.problems) == ([0, 1, 2, 3], [])
    assert periods(found.profiles)[0] == "08:50-09:00"
    assert any("--stamp" in note for note in found.notes)


def test_the_user_may_say_that_a_stamp_starts_its_period(maker):
    found = parse(maker.file(), "f", stamp="start")
    assert periods(found.profiles)[0] == "09:00-09:10"
    assert not any("--stamp" in note for note in found.notes)


def test_the_users_zone_applies_unless_the_file_has_its_own(maker):
    expected = "08:50-09:00" if "UTC" in maker.file() else "06:50-07:00"
    assert periods(parse(maker.file(), "f", timezone="+02:00").profiles)[0] == expected


def test_a_bad_value_costs_its_record_and_names_its_line(maker):
    records = [maker.record(index) for index in range(4)]
    records[1] = records[1].replace("270", "2x0")
    text = maker.head + "".join(records)
    found = parse(text, "day")
    assert indices(found.profiles) == [0, 2, 3]
    [problem] = found.problems
    assert (problem.source, problem.line) == ("day", 1 + text.count("\n", 0, text.index("2x0")))


def test_a_record_that_broke_off_anywhere_costs_no_other(maker):
    second = maker.record(1).rstrip()
    for cut in range(len(second) - len(second.lstrip()) + 1, second.index("270") + 2):
        text = maker.file(1) + second[:cut] + "\n" + maker.record(2) + maker.record(3)
        found = parse(text, "f")
        assert indices(found.profiles) == [0, 2, 3], second[:cut]
        assert found.problems, second[:cut]


def test_joined_files_are_read_whole(maker):
    found = parse(maker.file(2) + maker.head + maker.record(2), "f")
    assert (indices(found.profiles), found.problems) == ([0, 1, 2], [])


def test_a_file_followed_character_by_character_gives_each_record_once(maker):
    text, start, seen, spans, given_at = maker.file(), 0, [], [], {}
    for cut in range(len(text) + 1):
        found = parse(text[:cut], "f", start=start, growing=True)
        assert not found.problems
        start = found.resume_at
        seen += indices(found.profiles)
        spans += periods(found.profiles)
        given_at |= dict.fromkeys(indices(found.profiles), cut)
    assert seen == [0, 1, 2, 3]
    assert spans == periods(parse(text, "f").profiles)
    for index in seen[1:]:  # as soon as its last line ends
        assert given_at[index] == len(maker.file(index + 1).rstrip("\n")) + 1


def test_a_file_resumed_from_any_cut_gives_the_rest(maker):
    text = maker.file(3)
    for cut in range(0, len(text), 7):
        first = parse(text[:cut], "f", growing=True)
        rest = parse(text, "f", start=first.resume_at)
        assert indices(first.profiles) + indices(rest.profiles) == [0, 1, 2]
        assert not rest.problems


@settings(max_examples=150)
@given(
    edits=st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 12), JUNK), max_size=4),
    growing=st.booleans(),
)
def test_any_mutation_gives_data_or_a_clear_error(maker, edits, growing):
    text = maker.file(3)
    for at, length, junk in edits:
        at = at * 37 % len(text)
        text = text[:at] + junk + text[at + length :]
    try:
        found = parse(text, "f", growing=growing)
    except InputError as error:
        assert str(error).startswith("f")
        return
    profiles = found.profiles
    assert np.all(profiles.end > profiles.start)
    assert np.all(np.diff(profiles.height_m) > 0)
    assert all(1 <= problem.line <= text.count("\n") + 1 for problem in found.problems)
    assert all(not np.isinf(values).any() for values in profiles.by_gate.values())
    assert "".join(write_tidy(profiles)).count("\n") == 1 + profiles.flags.size


@settings(max_examples=150)
@given(at=st.integers(0, 5000), junk=st.sampled_from(["", "x", " ", "\n", "?!"]))
def test_one_bad_character_never_drops_a_record_unreported(maker, at, junk):
    record = maker.record(1)
    at %= len(record) - 1
    text = maker.file(1) + record[:at] + junk + record[at + 1 :] + maker.record(2)
    found = parse(text, "f", period_s=600)
    assert {"08:50-09:00", "09:10-09:20"} <= set(periods(found.profiles))
    assert len(found.profiles) == 3 or found.problems or "repeat" in " ".join(found.notes)
