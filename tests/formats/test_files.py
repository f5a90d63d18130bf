import gzip
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_rain_log
from sodarcal.formats.merging import merge
from sodarcal.formats.sodar import parse
from sodarcal.formats.text import read_text
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag
from tests.formats.wind_tables import records

PROFILES = parse(records(3), "f").profiles
PROFILES.flags[1, 0] = Flag.RAIN | Flag.SPIKE
TIDY = "".join(write_tidy(PROFILES))


def tidy_of(profiles):
    return "".join(write_tidy(profiles))


def cells(text):
    header, *rows = (line.split(",") for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_folder_gives_its_sodar_files_and_notes_the_others(tmp_path):
    (tmp_path / "may").mkdir()
    (tmp_path / "may" / "a.dat.gz").write_bytes(gzip.compress(records(3).encode()))
    (tmp_path / "overlap.dat").write_text(records(2))
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    (tmp_path / "copy.dat.part").write_text(records(5))
    shares = []
    reading = read_profiles([tmp_path], progress=shares.append)
    assert np.array_equal(reading.profiles.start, PROFILES.start)
    assert any("photo.png" in note and "PNG image" in note for note in reading.notes)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(InputError, match="PNG image"):
        read_profiles([tmp_path, tmp_path / "photo.png"])


def test_a_gzip_file_that_is_cut_short_or_unpacks_past_the_limit_is_refused(tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(records(3).encode())[:-20])
    with pytest.raises(InputError, match="damaged or unfinished gzip"):
        read_text(tmp_path / "cut.gz")
    (tmp_path / "big.gz").write_bytes(gzip.compress(b" " * 100_000))
    with pytest.raises(InputError, match="too large unpacked"):
        read_text(tmp_path / "big.gz", max_bytes=1000)


def test_the_users_angles_replace_the_files():
    profiles = parse(records(1), "f", zenith_deg=21.5).profiles
    assert profiles.periods("zenith_u_deg").tolist() == [21.5]


def test_components_are_worked_out_in_the_antennas_axes():
    text = (
        "start,end,height_m,speed_ms,direction_deg\n2026-05-17 08:00,2026-05-17 08:10,50,10,270\n"
    )
    for azimuth_deg, expected in ((None, (10, 0)), (90, (0, 10))):
        profiles = parse(text, "f", azimuth_deg=azimuth_deg).profiles
        assert (profiles.gates("u_ms").item(), profiles.gates("v_ms").item()) == expected


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: (
            "My wind\n\n" + text.replace(",", "\t").replace("height_m", "HEIGHT_M") + "\t\t\n"
        ),
        lambda text: text.replace("\n", ",checked\n"),
    ],
    ids=["as written", "semicolons", "title and tabs", "a column of remarks"],
)
def test_tidy_csv_reads_back_with_every_value_and_flag(save):
    reading = parse(save(TIDY), "f")
    assert not reading.problems
    assert cells(tidy_of(reading.profiles)) == cells(TIDY)
    assert "battery_v" in reading.profiles.by_period


def test_a_damaged_tidy_row_costs_that_row():
    lines = TIDY.splitlines(keepends=True)
    lines[2] = lines[2].replace(",", ",x", 3)
    reading = parse("".join(lines), "f.csv")
    assert [problem.line for problem in reading.problems] == [3]
    lost = (
        np.isfinite(PROFILES.gates("speed_ms")).sum()
        - np.isfinite(reading.profiles.gates("speed_ms")).sum()
    )
    assert (len(reading.profiles), lost) == (3, 1)


@given(st.integers(0, len(TIDY)))
def test_a_growing_tidy_file_gives_each_period_once(cut):
    first = parse(TIDY[:cut], "f", growing=True)
    rest = parse(TIDY, "f", growing=True, start=first.resume_at)
    parts = [reading.profiles for reading in (first, rest) if len(reading.profiles)]
    assert sum(map(len, parts)) == 3
    assert np.array_equal(
        merge(parts).gates("speed_ms"), PROFILES.gates("speed_ms"), equal_nan=True
    )


@given(st.integers(0, len(TIDY)), st.integers(0, 40), st.text(max_size=5))
def test_mutated_tidy_csv_gives_data_or_a_clear_error(at, length, junk):
    try:
        reading = parse(TIDY[:at] + junk + TIDY[at + length :], "f")
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert len(reading.profiles) or reading.problems


def test_tidy_csv_keeps_the_layout_of_the_beams():
    text = tidy_of(replace(PROFILES, beams="three-leaning"))
    assert parse(text, "f").profiles.beams == "three-leaning"


def test_a_tidy_file_that_ends_before_its_last_cell_loses_that_row():
    text = "start,end,height_m,speed_ms,w_ms\n2026-05-17 08:00,2026-05-17 08:10,50,1"
    assert "4 cells for 5 columns" in parse(text, "f").problems[0].what
    assert parse(f"{text}2.5\n", "f").profiles.gates("speed_ms").item() == 12.5
    cut = parse(f"{text},0.25\n{text.splitlines()[1]},0.2", "f")
    assert "within its last value" in " ".join(cut.notes)


def test_a_bearing_that_the_files_wind_does_not_follow_is_noted():
    assert "not turned" in parse(records(1), "f", azimuth_deg=90).notes[-1]
    assert not parse(records(1), "f", azimuth_deg=-240, timezone="UTC").notes


def test_a_rain_log_says_when_its_zone_was_assumed(tmp_path):
    (tmp_path / "rain.csv").write_text("start,end,rain_mm\n2026-05-17 08:00,2026-05-17 08:10,0.2")
    notes = []
    assert len(read_rain_log(tmp_path / "rain.csv", note=notes.append)) == 1
    assert "read as UTC" in notes[0]
