from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats.logs import read_tilt_log, write_tilt_log
from sodarcal.profiles import Stand

START, END = (datetime(2026, 5, 17, 13, minute, tzinfo=UTC) for minute in (4, 20))
STAND = Stand(START, END, -24.5)
HEADER = "start,end,angle_deg\n"
A, B = "2026-05-17T13:04:00Z", "2026-05-17T13:20:00Z"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "tilt.csv"

    def load(text, **options):
        path.write_text(text, encoding="utf-8")
        notes = []
        stands = read_tilt_log(path, note=notes.append, **options)
        return SimpleNamespace(stands=stands, notes=notes)

    return load


@pytest.mark.parametrize(
    "text",
    [
        f"start;end;angle_deg\n{A};{B};-24,5\n",
        f"start\tend\tangle_deg\t\n{A}\t{B}\t−24.5°\t\n",
        f'Tilt log, trailer 1\n\n"Angle (deg)", END ,Start,Remark\n"-24,5",{B},{A},"a, b"\n,,,\n',
        f"{HEADER}UTC,UTC,deg\n# calm\n{A},{B},-24.5\n{HEADER}{A},{B},-24.5",
    ],
)
def test_a_log_reads_the_same_however_it_is_laid_out(load, text):
    assert load(text).stands == [STAND]


@pytest.mark.parametrize(
    "start",
    [
        "2026-05-17 13:04",
        "2026-05-17T15:04:00.000+02:00",
        "2026/5/17 05:04:00 UTC-8",
        "20260517T130400Z",
        "17.05.2026 13:04",
        "17/05/26 13:04:00",
        "5/17/2026 1:04 PM",
        "17-May-26 13:04",
        "Sunday, May 17, 2026 1:04:00 pm",
        "46159.544444444",
        "1779023040",
    ],
)
def test_dates_may_be_spelled_in_many_ways(load, start):
    assert load(f'{HEADER}"{start}",{B},-24.5').stands == [STAND]


def test_one_clear_date_settles_the_order_of_the_others(load):
    log = load(f"{HEADER}12/05/2026 23:00,13/05/2026 01:00,0")
    assert log.stands[0].start == datetime(2026, 5, 12, 23, tzinfo=UTC)


def test_times_without_a_zone_are_utc_with_a_note_or_in_the_zone_given(load):
    text = f"{HEADER}2026-05-17 14:04,{B},-24.5"
    assert load(text, timezone="Europe/London").stands == [STAND]
    assert "read as UTC" in load(text.replace("14:04", "13:04")).notes[0]
    assert not load(f"{HEADER}{A},{B},0").notes
    with pytest.raises(InputError, match="unknown time zone 'Mars'"):
        load(text, timezone="Mars")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "03/04/2026 10:00,03/04/2026 11:00,0",
            "line 2: start '03/04/2026 10:00' may have its day",
        ),
        ("2026-10-25 01:30,2026-10-25 03:00,0", "line 2: start .* came twice .* --timezone"),
        ("2026-03-29 01:30,2026-03-29 03:00,0", "line 2: start .* never came"),
        (f"{B},{A},0", "line 2: the row ends"),
        (f"{A},{B},nan", "line 2: angle_deg 'nan' is not a number"),
        (f"{A},{B}", "line 2: angle_deg is empty"),
        (f"{A},{B},250", "line 2: angle_deg 250 is not within"),
        (f"{A},{B},-250", "line 2: angle_deg -250 is not within"),
        (f"{A},{B},-24,5", "line 2: more cells"),
        (f"{A},{B},0\n\n{A},{B},10", "line 4: .* before the one on line 2 ends"),
        ("", "has no rows"),
    ],
)
def test_a_bad_or_ambiguous_row_is_named_with_its_line(load, rows, message):
    with pytest.raises(InputError, match=message):
        load(HEADER + rows, timezone="Europe/London")


def test_a_missing_column_is_named(load):
    with pytest.raises(InputError, match="line 1: no column angle_deg"):
        load(f"start,end,tilt\n{A},{B},0")


@given(st.floats(-90, 90), st.integers(0, 999_999))
def test_a_written_log_reads_back_exactly(load, angle_deg, microsecond):
    stands = [Stand(START.replace(microsecond=microsecond), END, angle_deg)]
    assert load(write_tilt_log(stands)).stands == stands


@settings(max_examples=300)
@given(st.integers(0, 70), st.integers(0, 12), st.text('0123456789 ,;.:/"+-\neTZ', max_size=6))
def test_a_mutated_log_gives_stands_or_names_the_file(load, at, lost, gained):
    text = write_tilt_log([STAND])
    try:
        stands = load(text[:at] + gained + text[at + lost :]).stands
    except InputError as error:
        assert "tilt.csv" in str(error)
    else:
        assert all(stand.start < stand.end and abs(stand.angle_deg) <= 90 for stand in stands)


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#####"])
def test_a_spreadsheets_error_in_the_first_column_is_no_comment(tmp_path, error):
    (tmp_path / "log.csv").write_text(f"start,end,angle_deg\n{error},2026-05-17T08:20:00Z,5\n")
    with pytest.raises(InputError, match="line 2"):
        read_tilt_log(tmp_path / "log.csv")
