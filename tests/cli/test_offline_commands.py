import csv
import hashlib
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from sodarcal.contract.results import CalibrationFigures
from sodarcal.version import __version__
from sodarcal_station.__main__ import main
from sodarcal_station.cli.output import print_calibration, print_json
from tests.cli.campaign import TRUE_ZENITH_DEG, write_campaign
from tests.formats.wind_tables import record, records


@pytest.fixture
def sodarcal(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sodarcal", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def calibrate(sodarcal, tmp_path):
    def run(*options, **campaign):
        wind, log = write_campaign(tmp_path, **campaign)
        return sodarcal("calibrate", wind, "--tilt-log", log, *options)

    return run


def test_json_is_alone_on_standard_output_and_notes_go_to_standard_error(calibrate):
    run = calibrate("--json")
    result = json.loads(run.out)
    assert run.status == 0
    assert result["zenith_deg"] == pytest.approx(TRUE_ZENITH_DEG, abs=0.2)
    assert result["pairwise"] == {"w_zero": None, "full": None}
    assert "read as UTC" in run.err


@pytest.mark.parametrize(
    ("name", "true_deg"), [("both-ways", 17.45), ("one-way", 18.60), ("paper-schedule", 18.32)]
)
def test_real_wind_with_a_virtual_tilt_gives_its_angle(sodarcal, real_data, name, true_deg):
    folder = real_data / "campaigns" / name
    run = sodarcal("calibrate", folder / "wind.dat", "--tilt-log", folder / "tilt.csv", "--json")
    result = json.loads(run.out)
    assert abs(result["zenith_deg"] - true_deg) < 2 * result["sigma_deg"] < 1.5


def test_two_instruments_are_refused_until_one_is_picked(sodarcal, calibrate, tmp_path):
    other, out = tmp_path / "other.dat", tmp_path / "out"
    other.write_text(records(12, station="OTHER"))
    for run in (calibrate(other), sodarcal("read", tmp_path / "wind.dat", other)):
        assert (run.status, "'OTHER'" in run.err, "'SITE'" in run.err) == (2, True, True)
    run = calibrate(other, "--sodar", "site", "--instrument", "ASC 4000", "--out", out, "--json")
    assert json.loads(run.out)["zenith_deg"] == pytest.approx(TRUE_ZENITH_DEG, abs=0.2)
    document = json.loads((out / "certificate.json").read_text())
    assert (document["instrument"], document["name_in_files"]) == ("ASC 4000", "SITE")
    assert sodarcal("verify", out).status == 0


def test_a_wide_uncertainty_is_a_result_marked_as_too_imprecise(calibrate):
    run = calibrate("--target-sigma", "0.001")
    assert run.status == 0
    assert "Too imprecise for the ±0.001° target" in run.out


def test_the_table_has_the_checks_and_the_budget(calibrate):
    table = " ".join(calibrate().out.split())
    assert "Check between angles could not be made" in table
    assert "type B ground echo" in table


def test_what_is_stated_of_the_set_up_reaches_the_result(calibrate):
    options = "--skew 2 --inclinometer-gain 0.1 --ground-echo 0 --doppler-limit 20 "
    options += "--vertical-doppler-limit 15 --w-corrected --json"
    assert json.loads(calibrate(*options.split()).out)["settings"] == {
        "skew_sigma_deg": 2,
        "inclinometer_gain_percent": 0.1,
        "ground_echo_percent": 0,
        "doppler_limit_ms": 20,
        "vertical_doppler_limit_ms": 15,
        "w_corrected": True,
        "clock_offset_s": 0,
    }


def test_a_clock_offset_moves_the_tilt_log(calibrate):
    result = json.loads(calibrate("--clock-offset", "20", "--json").out)
    assert (result["settings"]["clock_offset_s"], result["periods_used"]) == (1200, 10)


def test_a_platform_that_never_moved_is_status_3(calibrate):
    run = calibrate("--json", angles_deg=[0] * 8)
    assert (run.status, run.out) == (3, "")
    assert "No result: " in run.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--timezone", "Mars"], "unknown time zone"),
        (["--target-sigma", "nan"], "above zero"),
        (["--skew", "nan"], "--skew"),
        (["--ground-echo", "21"], "--ground-echo"),
        (["--doppler-limit", "0"], "--doppler-limit"),
        (["--clock-offset", "inf"], "--clock-offset"),
        (["--tilt-toward", "north"], "north"),
        (["missing.dat"], "cannot read missing.dat"),
    ],
)
def test_bad_usage_or_input_is_status_2_with_the_cause(calibrate, options, cause):
    run = calibrate(*options)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err


def test_the_simulators_files_give_a_simulated_certificate_under_any_name(calibrate, tmp_path):
    run = calibrate("--out", tmp_path / "out", "--instrument", "Unit 7", station="SIMULATED")
    certificate = json.loads((tmp_path / "out/certificate.json").read_text())
    assert str(tmp_path / "out/certificate.html") in run.out
    assert (certificate["simulated"], certificate["instrument"]) == (True, "Unit 7")
    assert certificate["conditions"]["sodar_temperature_c"] == -3.5
    digest = hashlib.sha256((tmp_path / "wind.dat").read_bytes()).hexdigest()
    assert certificate["inputs"]["wind.dat"] == digest


def test_read_reports_a_damaged_record_and_prints_the_rest(sodarcal, tmp_path):
    (tmp_path / "wind.dat").write_text(record(0).replace("140", "1?0") + record(1))
    run = sodarcal("read", tmp_path / "wind.dat")
    assert run.status == 0
    assert "wind.dat, line 5: NU '1?0' is not a number" in run.err
    assert [row["u_ms"] for row in csv.DictReader(run.out.splitlines())] == ["4", "5", "6", "7"]


def test_read_ends_quietly_when_its_output_pipe_is_closed(tmp_path):
    (tmp_path / "wind.dat").write_text(records(600))
    command = [sys.executable, "-m", "sodarcal_station", "read", "--timezone=UTC", "wind.dat"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        assert process.stdout.readline().startswith(b"start,end,height_m")
        process.stdout.close()
        assert all(line.startswith(b"Flagged: ") for line in process.stderr)
        assert process.wait() == 0


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (OSError(5, "Input/output error"), 2, "Error: Input/output error"),
        (ZeroDivisionError(), 1, "A bug in sodarcal"),
    ],
)
def test_no_failure_ends_in_a_traceback(calibrate, monkeypatch, failure, status, message):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("sodarcal.analysis.tilt.calibrate", fail)
    run = calibrate()
    assert run.status == status
    assert message in run.err


def test_the_version_is_printed(sodarcal):
    assert sodarcal("--version").out == f"sodarcal {__version__}\n"


def test_help_needs_no_heavy_library():
    code = "import sys, sodarcal_station.cli; print({'numpy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_json_has_null_and_never_nan(capsys):
    print_json({"a": [np.nan, np.float64("inf"), np.int64(3)]})
    assert json.loads(capsys.readouterr().out) == {"a": [None, None, 3]}


def test_a_summary_from_json_prints_beside_the_truth(calibrate, capsys):
    summary = json.loads(calibrate("--json").out) | {"zenith_deg": 17.3, "sigma_deg": 0.2}
    print_calibration(CalibrationFigures.parse(summary), true_zenith_deg=17.0)
    assert "17.00°  (error +0.30°, 1.5 σ)" in capsys.readouterr().out
