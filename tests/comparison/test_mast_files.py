from contextlib import suppress
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.analysis.comparison import Reference
from sodarcal.errors import InputError
from sodarcal.formats.mast import read_series

PLAIN = "time,speed,dir\n2026-03-14 09:00,5.5,10\n2026-03-14 09:10,6.5,20\n2026-03-14 09:20,7,30\n"
TOA5 = (
    '"TOA5","Hill","CR1000"\n"TIMESTAMP","RECORD","speed"\n"TS","RN","m/s"\n"","","Avg"\n'
    '"2026-03-14 09:10:00",1,5.5\n"2026-03-14 09:20:00",2,6.5\n"2026-03-14 09:30:00",3,"NAN"\n'
)
NRG = (
    "NRG Export Service\nTime Zone:\tUTC+5:30\nDate:\t2026-01-01 00:00:00\n\nData\n"
    "Timestamp\tSpeed\n2026-03-14 14:30:00\t5.5\n2026-03-14 14:40:00\t6.5\n"
)
WINDOGRAPHER = (
    "Created by Windographer\n\nTime stamps indicate the middle of the time step.\n\n"
    "Date/Time\tSpeed [m/s]\n2026-03-14 09:05\t5.5\n2026-03-14 09:15\t6.5\n"
)
XL2 = (
    "XL2 Broadband Logging:\n\n# Hardware Configuration\n\tTime Zone:\tUTC+01:00 (Europe/Oslo)\n"
    "\tLog-Interval: \t00:10:00\n\n# Broadband LOG Results\n\tDate \tTime \tTimer \tspeed \tPause\n"
    "\t[YYYY-MM-DD]\t[hh:mm:ss]\t[hh:mm:ss]\t[dB]\t\n\t2026-03-14 \t10:10:00 \t00:10:00 \t5.5 \t\n"
    "\t2026-03-14 \t10:20:00 \t00:20:00 \t6.5 \t\n\t2026-03-14 \t10:30:00 \t00:30:00 \t-.- \t\n\n"
    "# Broadband LOG Results over whole log period\n\t2026-03-14 \t10:40:00 \t00:30:00 \t9.9\n"
)
KINDS = {
    "plain": PLAIN,
    "toa5": TOA5,
    "nrg": NRG,
    "windographer": WINDOGRAPHER,
    "xl2": XL2,
    "decimal commas": "Mast 3\n\nDatum;Zeit;SPEED\n14.03.2026;09:00;5,5\n;;\n14.03.2026;09:10;6,5",
    "both ends": "start,end,speed\n"
    "2026-03-14T09:00Z,2026-03-14T09:10Z,5.5\n2026-03-14T09:10Z,2026-03-14T09:20Z,6.5\n",
    "named end": "speed,period_end\n5.5,3/14/2026 9:10 AM\n6.5,3/14/2026 9:20 AM\n",
    "zone in the name": "Time (UTC-1),speed\n2026-03-14 08:00,5.5\n2026-03-14 08:10,6.5\n",
    "parts": "year,month,day,hour,minute,speed\n2026,3,14,9,0,5.5\n2026,3,14,9,10,6.5\n",
    "unix": "timestamp,speed\n1773478800,5.5\n1773479400,6.5\n",
    "spaces": "time speed\n2026-03-14 09:00  5.5\n2026-03-14 09:10  6.5\n",
    "units": PLAIN.replace("dir\n", "dir\n,-,-\n").replace("5.5", "５．５"),
    "index": ",speed\n2026-03-14 09:10:00,6.5\n2026-03-14 09:00:00,5.5\n",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mast") / "mast.csv"

    def written(text, **options):
        path.write_text(text, encoding="utf-8")
        return read_series(path, **options)

    return written


@pytest.mark.parametrize(
    ("file", "rows", "start", "seconds", "column", "first", "unit"),
    [
        ("mast/camp*", 188, "2016-01-09T15:20", 600, "spd80mn", 8.37, "Metres/Second"),
        ("mast/nrg_0*", 240, "2022-03-17T11:10", 60, "Ch3_Anem_10.00m__Avg", 0.35, "m/s"),
        ("mast/nrg_9*", 6, "2025-06-16T05:00", 600, "Ch407_Gust_m/s", 1.8848, "m/s"),
        ("mast/toa5*", 144, "2015-06-17T00:00", 600, "Uz_Avg", -0.0209, "m/s"),
        ("mast/windo*", 188, "2016-01-09T15:30", 600, "Dir78mS", 114.2, None),
        ("xl2/*123_Log*", 186, "2016-06-28T20:05:08", 1, "LZFmin_dt", 54.3, "dB"),
        ("xl2/*Report*", 1, "2016-06-28T20:08:08", 6, "LCPKmax", 72.9, "dB"),
        ("xl2/*RTA*", 186, "2016-06-28T20:05:08", 1, "LZeq_dt_4000Hz", 10.9, "dB"),
    ],
)
def test_real_files_read_as_they_are_written(
    real_data, file, rows, start, seconds, column, first, unit
):
    reading = read_series(next(real_data.glob(file)))
    series = reading.series
    assert (len(series), series.start[0], reading.problems) == (rows, np.datetime64(start), [])
    assert series.end[0] - series.start[0] == np.timedelta64(seconds, "s")
    assert (series.column(column)[0], series.units.get(series.find(column))) == (first, unit)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_same_periods(read, kind):
    reading = read(KINDS[kind])
    assert reading.series.start[0] == np.datetime64("2026-03-14T09:00")
    assert reading.series.end[1] == np.datetime64("2026-03-14T09:20")
    assert list(reading.series.column("speed")[:2]) == [5.5, 6.5]
    assert reading.series.end[-1] <= np.datetime64("2026-03-14T09:30")
    assert not reading.problems


def test_assumptions_are_reported_and_options_replace_them(read):
    assert ["--timezone" in note for note in read(PLAIN).notes] == [True, False]
    reading = read(PLAIN, timezone="+02:00", stamp="end")
    assert (reading.series.start[0], reading.notes) == (np.datetime64("2026-03-14T06:50"), [])


@pytest.mark.parametrize("code", ["NAN", "-9999", "9999.0", "-999.9", "999.9", "", "#N/A", "-7999"])
def test_missing_value_codes_are_missing(read, code):
    reading = read(PLAIN.replace("6.5", code))
    assert np.isnan(reading.series.column("speed")).tolist() == [False, True, False]


def test_a_pressure_of_999_is_a_pressure(read):
    series = read(PLAIN.replace("5.5", "1001").replace("6.5", "999")).series
    assert series.column("speed")[1] == 999


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [("6.5", "6.x5"), ("6.5,20", "6."), ("6.5", "6,5"), ("09:10", "09:70"), ("6.5", '"6.5')],
)
def test_a_damaged_row_costs_that_row(read, sound, damaged):
    reading = read(PLAIN.replace(sound, damaged))
    assert list(reading.series.column("speed")) == [5.5, 7]
    assert [problem.line for problem in reading.problems] == [3]


def test_joined_files_keep_each_period_once(read):
    reading = read(TOA5 + TOA5)
    assert (len(reading.series), reading.problems) == (3, [])
    assert "3 rows repeat" in reading.notes[0]


def test_of_rows_with_one_time_the_same_one_is_kept_in_any_order(read):
    rows = ["2026-03-14 09:00,1,", "2026-03-14 09:00,2,20", "2026-03-14 09:00,3,30"]
    readings = [read("\n".join(["time,speed,dir", *order, ""])) for order in permutations(rows)]
    assert {one.series.column("speed").item() for one in readings} in ({2}, {3})
    assert "Different data were dropped" in readings[0].notes[0]


def test_a_row_may_lack_its_empty_last_cells_unless_it_looks_cut(read):
    reading = read(PLAIN.replace(",20\n", "\n") + "2026-03-14 09:30,8.0\n2026-03-14 09:40,9")
    assert list(reading.series.column("speed")) == [5.5, 6.5, 7, 8]
    assert np.isnan(reading.series.column("dir")).tolist() == [False, True, False, True]
    assert [problem.line for problem in reading.problems] == [6]


def test_gaps_do_not_stretch_a_period(read):
    stamps = [f"2026-03-14 {m // 60:02}:{m % 60:02},5" for m in (0, 25, 50, 55, 80, 105, 130)]
    series = read("\n".join(["time,speed", *stamps, ""])).series
    assert set(series.end - series.start) == {np.timedelta64(5, "m")}


@pytest.mark.parametrize(
    ("title", "column", "unit"),
    [
        ("[Channel01],\nUnits,mph\n[Channel02],\nUnits,Degrees", "Average Speed", "mph"),
        ("Channel #,1\nUnits,m/s\nChannel #,2\nUnits,knots", "CH2Avg", "knots"),
        ("Wind speeds are in km/h", "Spd80mS", "km/h"),
        ("Speed units: mph", "speed (m/s)", "m/s"),
        ("Calm threshold = 2 mph", "speed", "m/s"),
    ],
)
def test_a_unit_that_the_title_states_applies(read, title, column, unit):
    series = read(f"{title}\n\n{PLAIN.replace('speed', column)}").series
    assert Reference(series, column).unit()[0] == unit


def test_a_title_with_two_units_of_speed_is_refused(read):
    with pytest.raises(InputError, match="speeds in mph and m/s"):
        Reference(read(f"Units,mph\nUnits,m/s\n{PLAIN}").series, "speed").unit()


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("Time Zone,CET", 8),
        ("Site time zone: America/Denver", 15),
        ("Time offset (hrs),2", 7),
        ("UTC offset,-5.0", 14),
        ("GMT Offset: 3", 6),
        ("All times are UTC+1", 8),
        ("TimeZone=(UTC-07:00) Mountain Time", 16),
        ("Time zone,", 9),
    ],
)
def test_a_zone_that_the_title_states_applies(read, title, hour):
    assert read(f"{title}\n{PLAIN}").series.start[0].item().hour == hour


@pytest.mark.parametrize("title", ["Time zone: CST", "Offset from UTC (minutes): 60"])
def test_a_stated_zone_that_cannot_be_read_asks_for_the_option(read, title):
    with pytest.raises(InputError, match="is unknown; give --timezone"):
        read(f"{title}\n{PLAIN}")
    assert read(f"{title}\n{PLAIN}", timezone="-06:00").series.start[0].item().hour == 15


def test_an_ambiguous_date_order_asks_for_the_option(read):
    text = PLAIN.replace("2026-03-14", "03/04/2026")
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(text)
    assert read(text, date_order="mdy").series.start[0] == np.datetime64("2026-03-04T09:00")
    assert read(text, date_order="dmy").series.start[0] == np.datetime64("2026-04-03T09:00")


def test_rows_that_run_through_midnight_settle_the_date_order(read):
    reading = read("time,speed\n03/04/2026 23:50,5\n03/05/2026,6\n")
    assert reading.series.start[1] == np.datetime64("2026-03-05T00:00")
    assert "month first" in reading.notes[0]


def test_a_missing_column_is_named_with_the_nearest(read):
    with pytest.raises(InputError, match=r"'sped'. Did you mean speed\? It has speed, dir"):
        read(PLAIN).series.column("sped")


@pytest.mark.parametrize("text", ["", "a,b\n1,2\n", "time,speed\n", PLAIN.partition("\n")[2]])
def test_a_file_without_a_table_of_times_is_refused(read, text):
    with pytest.raises(InputError, match=r"mast\.csv"):
        read(text)


@pytest.mark.parametrize("text", [PLAIN, TOA5, NRG, WINDOGRAPHER, XL2, KINDS["both ends"]])
@given(at=st.floats(0, 1), cut=st.integers(0, 30), junk=st.text('019.,;:-+/"#\t\n TZe', max_size=6))
def test_a_mutated_file_gives_ordered_periods_or_a_clear_error(read, text, at, cut, junk):
    index = round(at * len(text))
    with suppress(InputError):
        series = read(text[:index] + junk + text[index + cut :]).series
        assert np.all(series.start[1:] > series.start[:-1]) and np.all(series.end > series.start)
        for values in series.columns.values():
            assert len(values) == len(series) and not np.isinf(values).any()


def test_a_file_that_may_end_within_its_last_number_says_so(read):
    assert "within its last value" in read(PLAIN[:-2]).notes[0]
    assert "within its last value" not in " ".join(read(PLAIN[:-1]).notes)
