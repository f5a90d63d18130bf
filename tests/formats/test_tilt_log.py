from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats.logs import read_rain_log, read_tilt_log, write_tilt_log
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


NIGHT = [
    Stand(datetime(2026, 5, 17, 22, 1, tzinfo=UTC) + start, end, angle_deg)
    for start, end, angle_deg in [
        (timedelta(0), datetime(2026, 5, 17, 23, tzinfo=UTC), -6.1),
        (timedelta(hours=1), datetime(2026, 5, 18, 0, tzinfo=UTC), 6),
        (timedelta(hours=2), datetime(2026, 5, 18, 1, tzinfo=UTC), -5.9),
    ]
]
FROM_TO = "17-May-2026,22:01,23:00,-6.1\n,23:01,00:00,6\n,00:01,01:00,-5.9\n"
CHANGES = "2026-05-17 22:01,-6.1\n2026-05-17 23:01,6\n2026-05-18 00:01,-5.9\n2026-05-18 01:01,0\n"
NIGHT_LOGS = {
    "date once": f"Date,From,To,Angle\n{FROM_TO}",
    "date as a number": "Date,From,To,Angle\n" + FROM_TO.replace("17-May-2026", "46159"),
    "date filled down": "Date,From,To,Angle\n" + FROM_TO.replace("\n,", "\n17-May-2026,"),
    "each date": "Date;Start time;End time;Tilt (°)\n17.05.2026;22.01;23.00;−6,1°\n"
    "17.05.2026;2301;24:00;+6 deg\n18.05.2026 00:00;12:01 AM;1:00 am;- 5,9 degrees\n",
    "date in the title": "Tilt log, 17/05/2026\n\nFrom,To,Tilt,Notes\n"
    "22:01,23:00,-6.1,gusty\n23:01,00:00,6\n00:01,01:00,-5.9,\n",
    "two date columns": "Start date,Start time,End date,End time,Angle\n"
    "5/17/26,22:01,5/17/26,23:00,-6.1\n5/17/26,23:01,5/18/26,0:00,6\n5/18/26,0:01,5/18/26,1:00,-5.9",
    "zone in the header": "Date,From (UTC+2),To (UTC+2),Angle\n"
    "2026-05-18,00:01,01:00,-6.1\n,01:01,02:00,6\n,02:01,03:00,-5.9\n",
    "zone among the units": "Date,From,To,Angle\n,[Europe/London],,°\n"
    "2026-05-17,23:01,00:00,-6.1\n,00:01,01:00,6\n,01:01,02:00,-5.9\n",
    "timetable": "Step,Date,From,To,Planned angle (°),Measured angle (°)\n"
    "1,2026-05-17,21:01,22:00,6,\n2,,22:01,23:00,-6,-6.1\n3,,23:01,00:00,6,6\n"
    "4,,00:01,01:00,-6,-5.9\n5,,01:01,02:00,6,____\n6,,,,-6,\nSigned\n",
    "changes": f"Time,Angle\n{CHANGES}",
    "changes, ended in words": "Time,Angle\n" + CHANGES.replace(",0\n", ",end\n"),
    "changes on a timetable": "Date,Planned time,Actual time,Target,Measured\n"
    "2026-05-17,22:00,22:01,-6,-6.1\n,23:00,23:01,6,6\n,00:00,00:01,-6,-5.9\n"
    ",01:00,01:01,6,6.2\n,02:00,,-6,\n,03:00,03:01,0,0\n",
}


@pytest.mark.parametrize("kind", NIGHT_LOGS)
def test_every_form_of_log_gives_the_same_stands_through_midnight(load, kind):
    assert load(NIGHT_LOGS[kind]).stands == NIGHT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "cp850", "mac-roman"])
def test_degree_signs_are_read_in_every_encoding_that_excel_saves(tmp_path, encoding):
    (tmp_path / "log.csv").write_text(f"Start;End;Tilt °\r\n{A};{B};-24,5°", encoding, newline="")
    assert read_tilt_log(tmp_path / "log.csv") == [STAND]


def test_what_was_assumed_or_left_out_is_noted(load):
    assert "60 s before the next row" in load(NIGHT_LOGS["changes"]).notes[-1]
    assert "left out: 4, from line 2" in load(NIGHT_LOGS["timetable"]).notes[-1]


def test_a_repeated_angle_is_no_move(load):
    assert load(f"time,angle\n{A},-24.5\n{B},-24.5").stands == [STAND]


@pytest.mark.parametrize("name", ["jack-from-to.csv", "jack-changes.csv"])
def test_handwritten_logs_hold_the_same_periods_as_the_exact_one(real_data, name):
    exact = read_tilt_log(real_data / "cases/pulses/jack/tilt.csv")
    for stand, known in zip(read_tilt_log(real_data / "cases/logs" / name), exact, strict=True):
        assert known.start <= stand.start < known.start + timedelta(minutes=1)
        assert stand.end == known.end.replace(second=0)
        assert stand.angle_deg == pytest.approx(known.angle_deg, abs=0.051)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"start,end,pitch\n{A},{B},0",
            "line 1: no column angle_deg among 'start', 'end', 'pitch'",
        ),
        (f"Site A\nStart;Angle\n{A};0", "line 2: no column end among 'Start', 'Angle'"),
        (f"Time,Duration,Angle\n{A},10,0\n{B},10,6", "no column (start|time)"),
        (f"start,end,Planned angle\n{A},{B},6", "no column angle_deg"),
        (f"start,end,Angle,Tilt\n{A},{B},6,6.1", "could be angle_deg: 'Angle', 'Tilt'"),
        (f"start,end,Tilt (%)\n{A},{B},6", "does not seem to be in degrees"),
        (f"start,end,Angle %\n{A},{B},6", "does not seem to be in degrees"),
        (f"start,end,angle_rad\n{A},{B},0.1", "does not seem to be in degrees"),
        (f"start,end,angle\n,,mm/m\n{A},{B},6", "does not seem to be in degrees"),
        (f"start,end,angle\n{A},{B},6 %", "'6 %' is not a number"),
        (f"start,end,angle,notes\n{A},{B},-24,5", "line 2: a decimal comma"),
        ("From,To,Angle\n09:00,10:00,6", "line 2: From '09:00' has no date"),
        ("Date,From,To,Angle\n03/04/2026,09:00,10:00,6", "may have its day or its month first"),
        ("Date,From,To,Angle\n2026-05-17,12:01,1:00,6", "line 2: To '1:00' .* 24-hour clock"),
        ("Date,From (BST),To,Angle\n2026-05-17,12:01,13:00,6", "unknown time zone 'BST'"),
        (f"Time,Angle\n{B},6\n{A},0", "line 3: Time .* is not after"),
        (f"Time,Angle\n{A},6\n,-6\n{B},0", "line 3: Time is empty"),
        (f"Time,Angle\n{A},6", "has no stand"),
    ],
)
def test_a_log_that_could_be_misread_is_refused_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_rain_log_may_be_written_in_the_same_ways(tmp_path):
    rows = "17.05.2026;22:01;23:00;0\n;23:01;00:00;0,4 mm\n"
    (tmp_path / "rain.csv").write_text(f"Date;From;To;Rainfall\n{rows}")
    assert read_rain_log(tmp_path / "rain.csv") == [(NIGHT[1].start, NIGHT[1].end)]


@given(st.floats(-90, 90), st.integers(0, 999_999))
def test_a_written_log_reads_back_exactly(load, angle_deg, microsecond):
    stands = [Stand(START.replace(microsecond=microsecond), END, angle_deg)]
    assert load(write_tilt_log(stands)).stands == stands


@settings(max_examples=100)
@pytest.mark.parametrize(
    "text", [write_tilt_log([STAND]), NIGHT_LOGS["date once"], NIGHT_LOGS["changes"]]
)
@given(st.integers(0, 90), st.integers(0, 12), st.text('0123456789 ,;.:/"+-\neTZ', max_size=6))
def test_a_mutated_log_gives_stands_or_names_the_file(load, text, at, lost, gained):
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
