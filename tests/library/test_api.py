import inspect
import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from typer.testing import CliRunner

import sodarcal
from sodarcal import Flag, InputError
from sodarcal.api import in_python
from sodarcal.formats.tidy import write_tidy
from sodarcal.quantities import require_known
from sodarcal.reports.sanitize import json_safe
from sodarcal_station.cli import app
from tests.cli.campaign import TRUE_ZENITH_DEG, write_campaign
from tests.climate.synthetic import power_law, profiles, red_noise

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
FUNCTIONS = [one for name in sodarcal.__all__ if inspect.isfunction(one := getattr(sodarcal, name))]


def command(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The variables that the manual's code leaves, and its files' paths."""
    home = tmp_path_factory.mktemp("tutorial")
    (home / "out/demo").mkdir(parents=True)
    wind, log = write_campaign(home / "out/demo")
    names = {"wind_file": wind, "log": log, "certificate": home / "out/certified", "home": home}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
        for code in re.findall(r"(?s)```python\n(.*?)```", text):
            exec(code, names)
    pyplot.close("all")
    return names


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A day's profiles, and a mast that reads 2 % less at 100 m, on a clock 30 minutes ahead."""
    speed_ms = power_law(0.2, 9 + red_noise(np.random.default_rng(0), 144, 3))
    made, mast = profiles(speed_ms), tmp_path_factory.mktemp("site") / "mast.csv"
    rows = zip(made.start + np.timedelta64(30, "m"), speed_ms[:, 7] / 1.02, strict=True)
    mast.write_text("time,<i>cup\n" + "".join(f"{time},{speed:.3f}\n" for time, speed in rows))
    return made, mast


def test_the_tutorial_runs_as_written(tutorial):
    assert tutorial["result"].zenith_deg == pytest.approx(TRUE_ZENITH_DEG, abs=0.1)
    assert 7 < tutorial["mean_ms"].sel(height_m=80) < 11
    assert "given in Python" in (tutorial["home"] / "out/wind.html").read_text(encoding="utf-8")


def test_profiles_are_flagged_as_the_command_flags_them_unless_told_not_to(tutorial):
    wind, log = tutorial["wind_file"], tutorial["log"]
    assert "".join(write_tidy(tutorial["profiles"])) == command("read", wind, "--tilt-log", log)
    assert (sodarcal.read_profiles(wind).profiles.flags & Flag.RAIN).any()
    assert not sodarcal.read_profiles(wind, check=False).profiles.flags.any()


def test_check_flags_as_reading_does_and_anew_after_a_change(tutorial):
    wind, stands = tutorial["wind_file"], sodarcal.read_tilt_log(tutorial["log"])
    checked = sodarcal.check(sodarcal.read_profiles(wind), stands)  # it had taken tilts for rain
    np.testing.assert_equal(checked.flags, tutorial["profiles"].flags)
    made = profiles(power_law(0.2, np.linspace(6, 9, 9)))
    made.by_gate["speed_ms"][4, 3], made.flags[0, 0] = 30, Flag.MAKER_ERROR
    made = sodarcal.check(replace(made, start=made.start.astype("M8[ns]"), end=[*made.end]))
    assert np.argwhere(~made.usable).tolist() == [[0, 0], [4, 3]]
    made.by_gate["speed_ms"][4, 3] = made.by_gate["speed_ms"][3, 3] + 0.1
    assert np.argwhere(~sodarcal.check(made).usable).tolist() == [[0, 0]]


def test_a_reading_or_a_path_serves_for_profiles_and_a_zone_for_its_name(tutorial):
    wind, reading = tutorial["wind_file"], tutorial["reading"]
    found = sodarcal.calibrate(wind, sodarcal.read_tilt_log(tutorial["log"]))
    assert found.zenith_deg == tutorial["result"].zenith_deg
    assert sodarcal.plot.time_height(reading, ax=Figure().add_subplot()).has_data()
    east = sodarcal.fill_gaps(sodarcal.read_profiles(wind, timezone=ZoneInfo("Asia/Tokyo")))
    assert reading.profiles.start[0] - east.start[0] == np.timedelta64(9, "h")


def test_a_real_files_weak_gates_are_not_usable(real_data):
    read = sodarcal.read_profiles((real_data / "triton").glob("TritonExport_2017*")).profiles
    assert read.gates("speed_ms")[read.usable].max() == pytest.approx(9.3, abs=0.05)


@pytest.mark.parametrize("has_rain", [False, True])
def test_the_first_releases_script_gives_the_commands_result(tutorial, tmp_path, has_rain):
    wind, log, rain = tutorial["wind_file"], tutorial["log"], tmp_path / "rain.csv"
    raw, wind = sodarcal.read_profiles(wind, check=False).profiles, tmp_path / "wind.csv"
    faulty = replace(raw, by_period={**raw.by_period, "humidity_percent": np.full(12, 150.0)})
    wind.write_text("".join(write_tidy(faulty)))  # the checks flag it, and the command does not
    stands, logs = sodarcal.read_tilt_log(log), [rain] * has_rain
    rain.write_text(f"start,end,rain_mm\n{stands[2].start},{stands[2].end},1\n")
    found = sodarcal.calibrate(sodarcal.read_profiles([wind], rain_log=logs).profiles, stands)
    options = ["--tilt-log", log, *(["--rain-log", rain] * has_rain), "--json"]
    printed = json.loads(command("calibrate", wind, *options))
    assert json_safe(found.summary()).items() <= printed.items()
    assert found.periods_used == 12 - has_rain


def test_correcting_undoes_checks_that_took_a_tilt_for_rain_and_keeps_the_users_flags(tutorial):
    wind, certificate = tutorial["wind_file"], tutorial["certificate"]
    read = sodarcal.read_profiles(wind).profiles
    corrected = sodarcal.correct(read, certificate, level=True).profiles
    printed = command("correct", wind, "--certificate", certificate, "--level")
    assert "".join(write_tidy(corrected)) == printed
    read.flags[3, 2] |= np.uint32(Flag.STUCK)
    flags = sodarcal.correct(read.select(slice(1, None)), certificate).profiles.flags
    assert np.argwhere(flags & (Flag.RAIN | Flag.STUCK)).tolist() == [[2, 2]]


def test_the_file_that_profiles_came_from_is_not_overwritten(tutorial):
    with pytest.raises(InputError, match="among the inputs; give `out`"):
        sodarcal.export(tutorial["wind"], tutorial["wind_file"], format="tidy")


def test_tables_hide_flagged_values_and_say_what_flags_and_units_mean():
    made = profiles(np.full((3, 10), 8.0), battery_v=np.array([12.0, 13, 14]))
    made.by_gate["speed_ms"][1, 2], made.flags[1, 2] = 25, Flag.SPIKE | Flag.CLOCK
    made.flags[0] = Flag.CLOCK
    data, table = made.to_xarray(), made.to_dataframe()
    assert data.speed_ms.mean() == table.speed_ms.mean() == 8
    assert data.speed_ms.count() == table.usable.sum() == 29
    assert (data.speed_ms.dims, data.speed_ms.units) == (("start", "height_m"), "m s-1")
    meanings = dict(zip(data.flags.flag_meanings.split(), data.flags.flag_masks, strict=True))
    assert data.flags[1, 2] == meanings["spike"] + meanings["clock"]
    row = made.to_dataframe(keep_flagged=True).iloc[12]
    assert list(row[["height_m", "speed_ms", "flags", "battery_v"]]) == [50, 25, "spike clock", 13]
    assert row.start.isoformat() == "2024-03-01T00:10:00+00:00"


def test_without_xarray_the_error_names_the_extra(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"sodarcal\[notebook\]"):
        site[0].to_xarray()


def test_a_mistyped_quantity_is_refused_and_a_missing_one_is_nan(site):
    with pytest.raises(InputError, match="did you mean 'speed_ms'"):
        site[0].gates("speed")
    with pytest.raises(InputError, match=r"use gates\('w_ms'\)"):
        site[0].periods("w_ms")
    assert np.isnan(site[0].gates("snr_w")).all()


@pytest.mark.parametrize("maker", ["aq500", "asc", "metek", "remtech", "scintec", "triton"])
def test_every_quantity_of_real_files_is_known_for_other_sodars(real_data, maker):
    last = max((real_data / maker).iterdir(), key=lambda path: path.stat().st_size)
    read = sodarcal.read_profiles(last, check=False).profiles
    for kind, names in (("gates", read.by_gate), ("periods", read.by_period)):
        for name in names:
            require_known(name, kind, ())


def test_messages_name_arguments_and_are_logged(site, tutorial, caplog):
    result = sodarcal.compare(*site, "<i>cup", 100)
    assert "`clock_offset_min=30` applies it" in result.warnings[0]
    assert result.warnings[0] in caplog.text
    assert "`reference_timezone` names another" in caplog.text
    assert "`timezone` names another" in sodarcal.read_profiles(tutorial["wind_file"]).notes[0]
    applied = sodarcal.compare(*site, ["<i>cup"], np.array([100]), clock_offset_min=30)
    assert json.loads(json.dumps(applied.summary()))["clock_offset_min"] == 0
    assert (applied.pairs, applied.slope) == (144, pytest.approx(1.02, abs=0.001))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("give --clock-offset -2.5.", "give `clock_offset_s=-150`."),
        ("give it as --zenith, or", "give it as `read_profiles(zenith_deg=…)`, or"),
        ("; --stamp start takes", "; `read_profiles(stamp='start')` takes"),
        ("`sodarcal calibrate --beams five` on a--beams.dat",) * 2,
    ],
)
def test_a_flag_becomes_the_argument_of_the_function_that_has_it(text, expected):
    assert in_python(text, inspect.signature(sodarcal.calibrate).parameters) == expected


def test_every_flag_in_the_librarys_messages_has_an_argument():
    names = {name for function in FUNCTIONS for name in inspect.signature(function).parameters}
    folders = [ROOT / "shared/sodarcal" / name for name in ("analysis", "formats", "pipelines")]
    texts = [path.read_text(encoding="utf-8") for one in folders for path in one.rglob("*.py")]
    flags = {flag for text in texts for flag in re.findall(r"[ \"](--[a-z-]+[a-z])[ ,.;]", text)}
    assert len(flags) > 30
    of_others = {"--json", "--help", "--date-order", "--cycles"}
    assert {flag for flag in flags if in_python(flag, names) == flag} <= of_others


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: sodarcal.read_profiles("a", stamp="End"), "stamp must be 'start' or 'end'"),
        (lambda _: sodarcal.read_profiles("a", zenith_deg=np.nan), "zenith_deg must be a number"),
        (lambda made: sodarcal.average(made, 7.5), "minutes must be a whole number"),
        (lambda made: sodarcal.certify(made), "paths of files, and not a Profiles"),
        (lambda made: sodarcal.report(made, sea=True), "`sea` need `weather_log`"),
        (lambda made: sodarcal.report(made.select(slice(0))), "no period"),
        (lambda made: sodarcal.check(made.select([1, 0])), "must ascend"),
        (lambda made: sodarcal.check(replace(made, flags=[0])), "flags must have the shape"),
        (lambda made: sodarcal.report(made.to_dataframe()), "not a DataFrame"),
        (lambda made: sodarcal.calibrate(made, "tilt.csv"), "read_tilt_log"),
    ],
)
def test_a_bad_argument_is_named(site, call, message):
    with pytest.raises(InputError, match=message):
        call(site[0])


def test_signatures_and_dir_show_what_is_there():
    assert dir(sodarcal) == sorted(sodarcal.__all__)
    for function in FUNCTIONS:
        assert "**" not in str(inspect.signature(function))
        assert pickle.loads(pickle.dumps(function)) is function
    with pytest.raises(TypeError, match="time_zone"):
        sodarcal.read_profiles("a", time_zone="UTC")


def test_results_show_themselves_briefly_with_text_escaped(site, tutorial):
    made, files = replace(site[0], instrument="<i>S"), tutorial["wind_file"]
    compared = sodarcal.compare(*site, "<i>cup", 100)
    assert "&lt;i&gt;S" in made._repr_html_()
    assert "&lt;i&gt;cup" in compared._repr_html_()
    for result in (
        *(made, compared, tutorial["reading"], sodarcal.report(made)),
        sodarcal.certify(files, tilt_log=tutorial["log"]),
        sodarcal.correct(files, tutorial["certificate"]),
        sodarcal.verify(tutorial["certificate"]),
    ):
        assert len(repr(result)) < 120
        assert "<td" in result._repr_html_()
        assert "<i>" not in result._repr_html_()


def test_plots_draw_on_the_axes_given_and_leave_matplotlib_alone(site):
    before, plot = dict(mpl.rcParams), sodarcal.plot
    drawn = dict.fromkeys([plot.time_height, plot.profile, plot.speed_distribution], site[0])
    drawn[plot.comparison] = sodarcal.compare(*site, "<i>cup", 100)
    for draw, data in drawn.items():
        assert draw(data, ax=(ax := Figure().add_subplot())) is ax
        assert ax.has_data()
    assert plot.rose(site[0], ax=(ax := Figure().add_subplot())) is ax
    assert sum(bar.get_height() for bar in ax.child_axes[0].patches) == pytest.approx(100)
    assert (dict(mpl.rcParams), pyplot.get_fignums()) == (before, [])


def test_a_beam_scan_gives_the_commands_result(tmp_path):
    angles_deg, path = np.arange(-12.0, 13), tmp_path / "scan.csv"
    rows = (f"{angle},vertical,{90 - 6 * (angle / 8) ** 2:.1f}\n" for angle in angles_deg)
    path.write_text("angle_deg,beam,level_db\n" + "".join(rows))
    scan = sodarcal.beam_scan(str(path), distance_m=0.1, height_m=7, arm_m=0)
    options = "--distance", 0.1, "--height", 7, "--arm", 0, "--json"
    assert scan.summary() == json.loads(command("beam-scan", path, *options))
    assert scan.beams["vertical"].fwhm_deg == pytest.approx(16, abs=0.5)
    assert "Zenith angle" in scan._repr_html_()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sodarcal, sys; print({'numpy', 'pydantic', 'pandas'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
