"""Wide tables, as portals, spreadsheets and sodarcal's export write them."""

import random

import numpy as np
import pytest

from sodarcal.errors import InputError
from sodarcal.formats.export.wide_csv import write_wide
from sodarcal.formats.files import read_profiles
from sodarcal.formats.sodar import parse
from tests.export.winds import assert_same, random_winds


def table(headings, cells, time="Time"):
    return f"{time},{headings}\n" + "".join(f"2026-05-17 08:{m}0,{cells}\n" for m in range(3))


def first_period(text, **options):
    profiles = parse(text, "f", **options).profiles
    return {name: values[0].tolist() for name, values in profiles.by_gate.items()}


@pytest.mark.parametrize(
    "headings",
    [
        "ws50,wd50,w50",
        "WS_50,WD_50,W_50",
        "Speed 50m (m/s),Direction 50m (°),Vertical wind speed 50m [m s-1]",
        "Spd_50m_Avg,Dir_50m,vws_50m",
        "Wind Speed (50 m),WindDir50m,50m upward",
    ],
)
def test_usual_headings(headings):
    text = table(headings, "7.5,270,(0.2)")
    wind = first_period(text)
    assert (wind["speed_ms"], wind["direction_deg"], wind["w_ms"]) == ([7.5], [270], [-0.2])
    assert parse(text, "f").profiles.height_m.tolist() == [50]


@pytest.mark.parametrize(
    "text",
    [
        table("Speed 50m (km/h)", "36"),
        table("ws50_kph", "36"),
        table("ws50\n,km/h", "36"),
        "Speeds in km/h\n" + table("ws50", "36"),
        table("Speed 50m (knots)", "19.43844"),
    ],
)
def test_a_unit_in_the_header_is_obeyed(text):
    assert first_period(text)["speed_ms"] == [pytest.approx(10)]


def test_the_zone_the_stamp_and_the_period():
    def span(time, **options):
        profiles = parse(table("ws50", "5", time), "f", **options).profiles
        return f"{profiles.start[0].item():%H:%M}-{profiles.end[0].item():%H:%M}"

    assert span("Time (UTC+1)", timezone="+05:00") == "07:00-07:10"
    assert span("Time", timezone="+05:00", stamp="end", period_s=300) == "02:55-03:00"
    assert span("End time") == "07:50-08:00"


def test_components_give_speed_and_direction():
    wind = first_period(table("U_50m,V_50m,ws80,wd80", "3,-4,9,90"))
    assert (wind["speed_ms"], wind["direction_deg"]) == ([5, 9], [323.1, 90])


@pytest.mark.parametrize(
    "other",
    [
        *("ws50_sd", "Speed 50m StdDev", "σ speed 50m", "ws50max", "Min speed 50m", "Gust 50m"),
        *("Spd_50m_var", "sdws50", "Speed 50m (%)", "Vertical speed 50m", "Spd_50m_W"),
    ],
)
def test_no_other_column_is_taken_for_the_mean(other):
    wind = first_period(table(f"{other},ws50", "1,7"))
    assert wind["speed_ms"] == [7]
    assert ("w_ms" in wind) == other.startswith("Vertical")
    with pytest.raises(InputError):
        parse(table(other, "1"), "f")


@pytest.mark.parametrize(
    ("headings", "named"),
    [
        ("ws50,Speed 50m", "'ws50' and 'Speed 50m'"),
        ("Spd80mN,Spd80mS", "Spd80mN"),
        ("ws50,Speed 80m (bft)", "bft"),
        ("ws50,v80", "v80"),
        ("ws1,ws2", "ws1"),
    ],
)
def test_an_ambiguous_heading_is_named(headings, named):
    with pytest.raises(InputError, match=named):
        parse(table(headings, "1,7"), "f")


def test_joined_tables_need_the_same_header():
    first, later = table("ws50,wd50", "7,90"), table("ws50,wd50", "7,90").replace(" 08", " 09")
    assert len(parse(first + later, "f").profiles) == 6
    with pytest.raises(InputError, match="line 5: the header changes"):
        parse(first + later.replace("ws50,wd50", "wd50,ws50"), "f")


def test_what_may_be_a_mast_is_remarked_on_and_not_read_from_a_folder(tmp_path):
    (tmp_path / "mast.csv").write_text(table("Spd_80m,Dir_78m", "7,90"))
    (tmp_path / "sodar.csv").write_text(table("ws50,w50", "6,0"))
    assert "may be a mast's" in " ".join(read_profiles([tmp_path / "mast.csv"]).notes)
    reading = read_profiles([tmp_path])
    assert reading.profiles.height_m.tolist() == [50]
    assert "may be a mast's" in " ".join(reading.notes)


def test_no_real_mast_passes_for_a_sodar(real_data):
    for path in (real_data / "mast").iterdir():
        with pytest.raises(InputError):
            read_profiles([path])


@pytest.mark.parametrize("seed", range(6))
def test_the_export_reads_back_equal_in_any_order_of_rows(seed):
    header, *rows = write_wide(profiles := random_winds(seed))
    random.Random(seed).shuffle(rows)
    reading = parse(header + "".join(rows), "f")
    assert not reading.problems
    assert_same(reading.profiles, profiles)
    assert reading.profiles.correction_note == profiles.correction_note


def test_conflicting_rows_give_one_result_in_any_order():
    header, *rows = table("ws50", "5").splitlines(keepends=True)
    rows.append(rows[1].replace(",5", ",6"))
    one, two = (parse(header + "".join(order), "f") for order in (rows, rows[::-1]))
    np.testing.assert_equal(one.profiles.by_gate, two.profiles.by_gate)
    assert "repeat" in " ".join(one.notes)


def test_two_sites_in_one_table_are_refused_and_two_copies_are_not():
    one, other = table("site,ws50", "A,5"), table("site,ws50", "B,9")
    with pytest.raises(InputError, match="several sites"):
        parse(one + other.partition("\n")[2], "f")
    assert len(parse(one + one, "f").profiles) == 3


def test_a_known_heading_above_text_is_named():
    assert "'wd50' (not numbers)" in " ".join(parse(table("ws50,wd50", "5,NNE"), "f").notes)
