import csv
import json
import sys
from dataclasses import replace
from datetime import date, datetime
from types import SimpleNamespace

import jsonschema
import numpy as np
import pytest
import xarray

from sodarcal import atomic_write
from sodarcal.errors import InputError
from sodarcal.formats.export import ExportMetadata, iea43
from sodarcal.formats.export.wide_csv import write_cleaning, write_wide
from sodarcal.formats.files import read_profiles
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag
from sodarcal_station.__main__ import main
from tests.export.winds import FIRST, winds

PLACE = ("--latitude", 69.65, "--longitude", -18.96, "--site", "Ålesund")
SPEEDS = np.array([[5.0, 6.0], [5.2, 6.2], [5.4, 6.4], [5.6, 6.6], [5.8, np.nan], [6.0, 7.0]])


@pytest.fixture
def export(monkeypatch, capsys, tmp_path):
    """Exports an hour with a tilt, rain at 10 m, and a hole at 100 m."""
    flags = np.zeros((6, 2), int)
    flags[1], flags[2:4, 0] = Flag.TILTED, Flag.RAIN
    hour = winds(SPEEDS, heights=(10, 100), flags=flags, sigma_speed_ms=SPEEDS / 10)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/wind.csv").write_text("".join(write_tidy(hour)), "utf-8")

    def run(out, *options, source="in/wind.csv"):
        arguments = ["sodarcal", "export", source, "--out", out, *options]
        monkeypatch.setattr(sys, "argv", [str(one) for one in arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return SimpleNamespace(status=stop.value.code, **capsys.readouterr()._asdict())

    return run


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_flagged_values_stay_and_the_cleaning_file_names_them(export, tmp_path):
    assert export("wide.csv").status == 0
    table = rows(tmp_path / "wide.csv")
    assert table[2]["Timestamp"] == "2026-05-17T08:20:00Z"
    assert [row["Spd_10m"] for row in table] == ["5", "", "5.4", "5.6", "5.8", "6"]
    assert int(table[2]["Flags_10m"]) == Flag.RAIN
    assert [list(row.values()) for row in rows(tmp_path / "wide.cleaning.csv")] == [
        ["All", "2026-05-17T08:10:00Z", "2026-05-17T08:20:00Z", "tilted"],
        ["Spd_10m", "2026-05-17T08:20:00Z", "2026-05-17T08:40:00Z", "rain"],
        ["Dir_10m", "2026-05-17T08:20:00Z", "2026-05-17T08:40:00Z", "rain"],
    ]
    assert not list(tmp_path.glob("*.json"))


def test_tilted_wind_is_written_only_when_asked_for(export, tmp_path):
    assert "left empty" in export("wide.csv").err
    assert "not the real wind" in export("wide.csv", "--keep-calibration-wind").err
    assert rows(tmp_path / "wide.csv")[1]["Spd_10m"] == "5.2"


def test_cleaning_stops_before_the_stamp_of_an_overlapping_period():
    hour = winds([5, 5], flags=[Flag.RAIN, 0])
    late = np.timedelta64(1500, "ms")
    hour = replace(hour, start=hour.start + np.arange(2) * late, end=hour.end + 2 * late)
    stop = list(write_cleaning(hour))[1].split(",")[2]
    assert np.datetime64(stop[:-1]) == hour.start[1]
    assert len({len(line.split(",")[0]) for line in list(write_wide(hour))[1:]}) == 1


def test_xarray_decodes_times_bounds_names_and_flags(export, tmp_path):
    assert export("wind.nc", *PLACE).status == 0
    data = xarray.load_dataset(tmp_path / "wind.nc")
    assert data.time[0] == FIRST
    assert data.time_bounds[-1, 1] == FIRST + np.timedelta64(1, "h")
    assert (data.latitude, data.title) == (69.65, "SODAR wind profiles at Ålesund")
    assert (data.wind_speed.standard_name, data.wind_speed.units) == ("wind_speed", "m s-1")
    real = np.where(np.arange(6)[:, None] == 1, np.nan, SPEEDS)
    np.testing.assert_allclose(data.wind_speed, real, rtol=1e-6)
    np.testing.assert_allclose(data.eastward_wind, real, rtol=1e-6)
    flags = data.quality_flag
    masks = dict(zip(flags.flag_meanings.split(), flags.flag_masks, strict=True))
    assert np.argwhere(flags.values & masks["rain"]).tolist() == [[2, 0], [3, 0]]
    assert data.usable.sum("time").values.tolist() == [3, 4]


def test_averaged_tidy_csv_reads_back(export, tmp_path):
    run = export("hour.csv", "--format", "tidy", "--average", 60, "--min-coverage", 50)
    assert "scalar mean" in run.err
    hour = read_profiles([tmp_path / "hour.csv"]).profiles
    assert hour.gates("speed_ms").tolist() == [[5.6, 6.5]]


def test_filled_gaps_are_flagged(export, tmp_path):
    assert export("wide.csv", "--fill-gaps").status == 0
    row = rows(tmp_path / "wide.csv")[4]
    assert (float(row["Spd_100m"]), int(row["Flags_100m"])) == (pytest.approx(6.8), Flag.FILLED)


@pytest.mark.parametrize(
    ("source", "minutes"),
    [
        ("asc/WHPS_20140302_one_record.txt", None),
        ("scintec/sodar.20230404.mnd", 60),
    ],
)
def test_metadata_is_valid_and_names_every_column(export, tmp_path, real_data, source, minutes):
    options = ["--average", minutes] if minutes else []
    assert export("wide.csv", *PLACE, *options, source=real_data / source).status == 0
    metadata = json.loads((tmp_path / "wide.iea43.json").read_text())
    schema = json.loads((real_data / "schemas/iea43_wra_data_model.schema.json").read_bytes())
    jsonschema.validate(metadata, schema, format_checker=jsonschema.FormatChecker())
    (location,) = metadata["measurement_location"]
    assert location["logger_main_config"][0]["averaging_period_minutes"] == (minutes or 15)
    assert location["logger_main_config"][0]["offset_from_utc_hrs"] == 0
    assert datetime.fromisoformat(location["logger_main_config"][0]["date_from"]).tzinfo is None
    named = [
        column["column_name"]
        for point in location["measurement_point"]
        for column in point["logger_measurement_config"][0]["column_name"]
    ]
    assert sorted(["Timestamp", *named]) == sorted(rows(tmp_path / "wide.csv")[0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["site.json"], "--latitude and --longitude"),
        (["wind.nc", "--latitude", 50], "give both"),
        (["wind.nc", "--latitude", "nan", "--longitude", 0], "--latitude"),
        (["wind.txt"], "give --format"),
        (["wind.xlsx"], "does not end in .csv"),
        (["wind.xlsx", "--format", "csv"], "does not write a .xlsx file"),
        (["wind.NC", "--format", "tidy"], "does not write a .NC file"),
        (["wind.csv", "--format", "netcdf"], "does not write a .csv file"),
        (["wind.nc", "--min-coverage", 50], "goes with --average"),
        (["wind.nc", "--average", 25], "no multiple"),
        (["in", "--format", "csv"], "is not a file"),
        (["in/wind.csv/wind.nc"], "cannot write in/wind.csv/wind.nc"),
    ],
)
def test_bad_usage_is_explained_and_writes_nothing(export, tmp_path, arguments, cause):
    run = export(*arguments)
    assert (run.status, cause in run.err) == (2, True), run.err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize("source", ["in", "in/wind.csv"])
@pytest.mark.parametrize("out", ["in/wind.csv", "link.csv"])
def test_an_input_is_never_replaced(export, tmp_path, source, out):
    (tmp_path / "link.cleaning.csv").symlink_to("in/wind.csv")
    before = (tmp_path / "in/wind.csv").read_bytes()
    assert "is among the inputs" in export(out, source=source).err
    assert (tmp_path / "in/wind.csv").read_bytes() == before


def test_a_tilt_log_is_an_input_too(export, tmp_path):
    (tmp_path / "tilt.csv").write_text("start,end,angle_deg\n")
    assert "is among the inputs" in export("tilt.csv", "--tilt-log", "tilt.csv").err


def test_a_full_disk_leaves_the_last_export_whole(tmp_path):
    def until_full():
        yield "half"
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(InputError, match="No space"):
        atomic_write.write_all(
            {
                tmp_path / "a": atomic_write.text(["new"]),
                tmp_path / "b": atomic_write.text(until_full()),
            }
        )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_stations_settings_name_and_place_the_site_unless_options_do(export, tmp_path):
    (tmp_path / "station.toml").write_text(
        'station = {name = "a", site = "Ridge"}\nsodar.folder = "."\n'
        "site = {latitude_deg = 53.5, longitude_deg = -2.25}"
    )

    def place(*options):
        assert export("site.json", "--config", "station.toml", *options).status == 0
        [site] = json.loads((tmp_path / "site.json").read_text())["measurement_location"]
        return site["latitude_ddeg"], site["longitude_ddeg"], site["name"]

    assert place() == (53.5, -2.25, "Ridge")
    assert place(*PLACE) == PLACE[1::2]


@pytest.fixture
def corrected(tmp_path):
    """An hour at one height, corrected to within 2 %."""
    speed_ms = SPEEDS[:, 0]
    more = {"speed_uncertainty_ms": 0.02 * speed_ms, "reported_speed_ms": speed_ms / 1.05}
    hour = winds(speed_ms, by_period={"site_factor": [1.02] * 6}, **more)
    text = "".join(write_tidy(replace(hour, certificates=("C-17",))))
    (tmp_path / "corrected.csv").write_text(text, "utf-8")
    return tmp_path / "corrected.csv"


def test_the_uncertainty_is_exported_and_does_not_fall_in_a_mean(export, corrected, tmp_path):
    for out in ("wide.csv", "hour.nc"):
        assert export(out, "--average", 60, source=corrected).status == 0
    (row,) = rows(tmp_path / "wide.csv")
    assert (row["Spd_40m"], row["Spd_40m_uncertainty"]) == ("5.5", "0.11")
    data = xarray.load_dataset(tmp_path / "hour.nc")
    assert data.speed_uncertainty_ms.values.tolist() == [[pytest.approx(0.11)]]
    assert data.reported_speed_ms.dims == ("time", "height")
    assert data.calibration_id == "C-17"
    assert "certificate C-17 and a site factor of 1.02" in data.calibration


def test_metadata_names_the_calibration_without_a_slope_to_apply(export, corrected, tmp_path):
    assert export("site.json", *PLACE, source=corrected).status == 0
    (location,) = json.loads((tmp_path / "site.json").read_text())["measurement_location"]
    (point,) = (point for point in location["measurement_point"] if "sensor" in point)
    (calibration,) = point["sensor"][0]["calibration"]
    assert (point["name"], calibration["calibration_id"]) == ("Spd_40m", "C-17")
    assert "uncertainty of 2 %" in calibration["notes"]
    assert "slope" not in calibration | point["logger_measurement_config"][0]


def test_metadata_says_that_directions_are_already_turned():
    hour = winds([5], by_period={"azimuth_deg": [93]})
    document = iea43.metadata(hour, ExportMetadata(position_deg=(53, -2)), date(2026, 6, 1))
    (location,) = document["measurement_location"]
    (point,) = (point for point in location["measurement_point"] if point["name"] == "Dir_40m")
    assert location["vertical_profiler_properties"][0]["device_orientation_deg"] == 93
    assert point["logger_measurement_config"][0]["offset"] == 93


def test_metadata_of_corrected_data_is_valid(export, corrected, tmp_path, real_data):
    assert export("site.json", *PLACE, source=corrected).status == 0
    schema = json.loads((real_data / "schemas/iea43_wra_data_model.schema.json").read_bytes())
    jsonschema.validate(json.loads((tmp_path / "site.json").read_text()), schema)


def test_data_that_are_corrected_in_part_say_so(corrected, tmp_path):
    later = winds([5.0] * 8).select(slice(6, None))
    (tmp_path / "later.csv").write_text("".join(write_tidy(later)), "utf-8")
    both = read_profiles([corrected, tmp_path / "later.csv"]).profiles
    assert both.correction_note.startswith("Only 6 of the 8 speeds are already corrected")
    assert later.correction_note == ""


def test_the_summary_comes_first_on_standard_output(export):
    summary, wrote = export("wind.nc").out.splitlines()
    assert summary.endswith("% of the gates are usable.")
    assert summary[0].isdigit()
    assert wrote.startswith("Wrote ")
