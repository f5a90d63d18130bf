"""A certificate's folder: what goes into it, and what `sodarcal verify` makes of it."""

import json
import math
import shutil
import subprocess
import sys
from datetime import timedelta
from functools import wraps
from types import SimpleNamespace

import pytest

from sodarcal.formats import certificate_folder
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log, write_scan, write_tilt_log
from sodarcal.pipelines import certify
from sodarcal.profiles import Stand
from sodarcal.reports import calibration
from sodarcal_station.__main__ import main
from tests.beam_scan.virtual import simulated
from tests.cli.campaign import write_campaign
from tests.formats.wind_tables import record
from tests.released.test_stored import RELEASES, unpack

pytestmark = pytest.mark.slow

CALIBRATE = "calibrate wind.dat --tilt-log tilt.csv"
SCAN = "beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6"


@pytest.fixture
def sodarcal(monkeypatch, capsys, tmp_path):
    """Runs a command beside a small campaign. A calibration's plots are slow, and left blank."""
    monkeypatch.chdir(tmp_path)
    write_campaign(tmp_path, angles_deg=(-25, 25) * 3)
    for name in ("wind_and_tilt", "fit", "by_height"):
        monkeypatch.setattr(calibration, name, wraps(getattr(calibration, name))(lambda _: ""))

    def run(words, *more):
        monkeypatch.setattr(sys, "argv", ["sodarcal", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        figures = json.loads(out) if out.startswith("{") else None
        return SimpleNamespace(status=stop.value.code, out=out, err=err, json=figures)

    return run


def names(folder):
    return {path.name for path in folder.iterdir()} - {"certificate.html", "certificate.json"}


def edit(folder, change, *, renumber=False):
    document = certificate_folder.load(folder)
    change(document)
    if renumber:
        document["number"] = certificate_folder.number_of(document)
    (folder / "certificate.json").write_text(json.dumps(document))


def assert_budgets_add_up(folder, *sigmas):
    document = certificate_folder.load(folder)
    assert [one["sigma"] for one in document["uncertainty"]][: len(sigmas)] == pytest.approx(
        sigmas, rel=1e-5
    )
    for one in document["uncertainty"]:
        total = math.hypot(*(part["sigma"] for part in one["budget"]))
        assert one["expanded"] == pytest.approx(2 * total)
    page = (folder / "certificate.html").read_text()
    assert f'content: "Certificate {document["number"]}"' in page
    assert f"End of certificate {document['number']}" in page
    assert "Decision rule" in page


def test_a_moved_folder_verifies_without_the_originals(sodarcal, tmp_path):
    (tmp_path / "rain.csv").write_text("start,end,rain_mm\n2026-05-17 08:21,2026-05-17 08:22,1\n")
    options = "--rain-log rain.csv --timezone +00:00 --zenith 17 --skew 2 --clock-offset 20"
    result = sodarcal(f"{CALIBRATE} {options} --out out --json").json
    assert result["left_out"]["periods"]["rain"] == 1
    assert_budgets_add_up(tmp_path / "out", result["sigma_deg"], result["speed_factor_sigma"])
    for name in ("wind.dat", "tilt.csv", "rain.csv"):
        (tmp_path / name).unlink()
    (tmp_path / "out").rename(tmp_path / "moved")
    run = sodarcal("verify moved --json")
    assert (run.status, run.json["verdict"], run.json["not_checked"]) == (0, "verified", [])
    assert run.json["figures"]["zenith_deg"]["recomputed"] == result["zenith_deg"]
    assert "no signature" in run.err


def test_each_change_fails_and_is_named(sodarcal, tmp_path):
    sodarcal(f"{CALIBRATE} --out out")

    def append(name):
        return lambda at: (at / name).write_bytes((at / name).read_bytes() + b"\n")

    def link_outside(at):
        (at / "tilt.csv").unlink()
        (at / "tilt.csv").symlink_to(tmp_path / "tilt.csv")

    def forged(change):
        return lambda at: edit(at, change, renumber=True)

    def outside(name):
        return forged(lambda one: one["inputs"].update({name: one["inputs"]["tilt.csv"]}))

    changes = [
        (append("wind.dat"), "wind.dat has been changed"),
        (append("certificate.html"), "certificate.html has been changed"),
        (lambda at: (at / "tilt.csv").unlink(), "tilt.csv is missing"),
        (link_outside, "tilt.csv is missing"),
        (lambda at: edit(at, lambda one: one.update(customer="B")), "does not match its number"),
        (lambda at: edit(at, lambda one: one.pop("number")), "does not match its number"),
        (forged(lambda one: one["result"].update(speed_factor=1.0)), "result.speed_factor is 1.0"),
        (forged(lambda one: one["result"]["warnings"].clear()), "result.warnings.0"),
        (forged(lambda one: one["settings"].update(ground_echo_percent=0)), "result.sigma_deg"),
        (outside("../tilt.csv"), "missing"),
        (outside(str(tmp_path / "tilt.csv")), "missing"),
        (forged(lambda one: one["sources"][0].update(files=["../wind.dat"])), "cannot be worked"),
        (forged(lambda one: one.update(settings={"skew_sigma_deg": "x"})), "cannot be worked"),
    ]
    for number, (change, words) in enumerate(changes):
        change(shutil.copytree(tmp_path / "out", tmp_path / str(number)))
        run = sodarcal("verify --json", number)
        assert (run.status, run.json["verdict"]) == (3, "failed"), words
        assert words in " ".join(run.json["differences"])


def test_rounding_is_no_difference_and_another_releases_result_is_not_confirmed(sodarcal, tmp_path):
    def scale(factor, version=None):
        def change(document):
            document["result"]["zenith_deg"] *= factor
            document["software"]["version"] = version or document["software"]["version"]

        edit(tmp_path / "out", change, renumber=True)
        run = sodarcal("verify out --json")
        return run.status, run.json["verdict"]

    sodarcal(f"{CALIBRATE} --out out")
    assert scale(1 + 1e-9) == (0, "verified")
    assert scale(1, "9.0") == (0, "verified")
    assert scale(1.01) == (3, "not confirmed")


@pytest.mark.parametrize("text", [None, "{", "[]", '{"schema": "sodarcal.audit"}'])
def test_a_folder_without_a_certificate_is_bad_input(sodarcal, tmp_path, text):
    if text:
        (tmp_path / "certificate.json").write_text(text)
    run = sodarcal("verify .")
    assert run.status == 2 and "certificate.json" in run.err


def test_certificates_of_the_first_release_are_checked_as_far_as_they_can_be(sodarcal, tmp_path):
    folders = sorted((unpack(RELEASES[0], tmp_path / "old") / "certificates").iterdir())
    tilt, audit, scan = (sodarcal("verify --json", folder) for folder in folders)
    assert [run.status for run in (tilt, audit, scan)] == [3, 0, 0]
    assert [run.json["verdict"] for run in (tilt, audit)] == ["not confirmed", "partly checked"]
    angle = tilt.json["figures"]["zenith_deg"]
    assert angle["recomputed"] == pytest.approx(angle["stated"], abs=0.1)
    assert "the page" in scan.json["not_checked"][0]
    archived = sodarcal("calibrate old/archive.sqlite --json")
    assert archived.json["zenith_deg"] == angle["recomputed"]
    logged = sodarcal("calibrate old/archive.sqlite --out out --tilt-log", folders[0] / "tilt.csv")
    assert logged.status == sodarcal("verify out").status == 0
    assert len(read_profiles([tmp_path / "out/profiles.jsonl"]).profiles) == 11
    assert sodarcal("calibrate old/archive.sqlite --since 2027-01-01").status == 3
    (folders[1] / "echoes.jsonl").write_text("")
    assert sodarcal("verify --json", folders[1]).json["verdict"] == "failed"


def test_a_scans_certificate_verifies_and_states_only_what_was_given(sodarcal, tmp_path):
    (tmp_path / "scan.csv").write_text(write_scan(simulated(2)[2]))
    model = "--layout square:5 --spacing 0.06 --diameter 0.06 --frequency 4500 --steer 17.5"
    stated = "--issuer", "<b>Lab", "--equipment", "Meter; 17; 0.5 dB"
    beam = sodarcal(f"{SCAN} {model} --out out --json", *stated).json["beams"]["tilted"]
    assert_budgets_add_up(tmp_path / "out", beam["sigma_deg"], beam["fwhm_sigma_deg"])
    page = (tmp_path / "out/certificate.html").read_text()
    assert "<dd>&lt;b&gt;Lab</dd>" in page and "Customer</dt><dd>not stated" in page
    assert "<th>Meter</th><td>17</td><td>0.5 dB</td><td>not stated</td>" in page
    assert sodarcal("verify out").status == 0


def test_copies_keep_apart_spare_the_users_files_and_go_when_stale(sodarcal, tmp_path):
    lines, out = (tmp_path / "wind.dat").read_text().splitlines(True), tmp_path / "out"
    half = len(lines) // 2
    texts = {"a/Wind.dat": lines[:half], "b/wind.dat": lines[half:], "b/later.dat": record(99)}
    for name, text in {**texts, "b/notes.txt": "calm", "out/tilt.csv": "mine"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("".join(text))
    assert sodarcal("calibrate a b --tilt-log tilt.csv --out out").status == 0
    assert names(out) == {"Wind.dat", "wind-2.dat", "tilt.csv", "tilt-2.csv"}
    assert sodarcal("verify out").status == 0
    first = certificate_folder.load(out)["number"]

    (out / "wind-2.dat").write_text("edited")
    shutil.copy(tmp_path / "wind.dat", out / "own.dat")
    for _ in range(2):
        sodarcal("calibrate out/own.dat --tilt-log tilt.csv --out out")
        assert names(out) == {"own.dat", "wind-2.dat", "tilt.csv", "tilt-2.csv"}
        assert first != (first := certificate_folder.load(out)["number"])
    run = sodarcal("verify out --json")
    assert (run.status, run.json["other_files"]) == (0, ["tilt.csv", "wind-2.dat"])
    sodarcal(f"{CALIBRATE} --out out")
    assert (out / "own.dat").exists() and (out / "tilt.csv").read_text() == "mine"


def test_copies_in_a_subfolder_are_not_read_as_data(sodarcal, tmp_path):
    for _ in range(2):
        run = sodarcal("calibrate . --tilt-log tilt.csv --out out")
        assert names(tmp_path / "out") == {"wind.dat", "tilt.csv"}
        assert "repeat" not in run.err


def test_an_input_that_grows_meanwhile_is_refused(sodarcal, tmp_path, monkeypatch):
    def evaluate(*arguments, real=certify.evaluate):
        found = real(*arguments)
        (tmp_path / "wind.dat").write_text((tmp_path / "wind.dat").read_text() + record(6))
        return found

    monkeypatch.setattr(certify, "evaluate", evaluate)
    assert "wind.dat changed while" in sodarcal(f"{CALIBRATE} --out out").err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", [CALIBRATE, SCAN])
def test_a_pdf_is_refused_with_the_way_to_one(sodarcal, tmp_path, command):
    run = sodarcal(f"{command} --out x.PDF")
    assert run.status == 2 and "print that to a PDF" in run.err
    assert not (tmp_path / "x.PDF").exists()


def test_a_page_alone_can_be_written_twice_and_brings_no_copies(sodarcal, tmp_path):
    assert [sodarcal(f"{CALIBRATE} --out to/x.html").status for _ in range(2)] == [0, 0]
    assert names(tmp_path / "to") == {"x.html"}


@pytest.mark.parametrize(
    ("options", "percent", "is_raised"),
    [
        ("", 0.33, False),
        ("--inclinometer-gain 0.1", 0.33, True),
        ("--inclinometer-gain 1", 1, False),
    ],
)
def test_the_gain_allowance_covers_the_inclinometers_accuracy(
    sodarcal, options, percent, is_raised
):
    run = sodarcal(f"{CALIBRATE} --inclinometer-accuracy 0.2 {options} --json")
    assert run.json["settings"]["inclinometer_gain_percent"] == percent
    assert ("was raised from 0.1 %" in run.err) == is_raised


@pytest.fixture
def thursday(tmp_path):
    """The campaign three days later, with a tilt log that is ten minutes early."""
    (tmp_path / "thu.dat").write_text((tmp_path / "wind.dat").read_text().replace("/17/", "/20/"))
    shift = timedelta(days=3, minutes=-10)
    stands = read_tilt_log(tmp_path / "tilt.csv")
    later = [Stand(one.start + shift, one.end + shift, one.angle_deg) for one in stands]
    (tmp_path / "thu.csv").write_text(write_tilt_log(later))
    return "calibrate thu.dat --tilt-log thu.csv --clock-offset 10 --out thursday"


def test_folders_join_with_their_own_settings_and_count_no_period_twice(
    sodarcal, thursday, tmp_path
):
    monday = sodarcal(f"{CALIBRATE} --out monday --customer B --skew 2 --json").json
    sodarcal(thursday)
    week = sodarcal("calibrate monday thursday --out week --json").json
    assert week["periods_used"] == 2 * monday["periods_used"] == 12
    assert week["zenith_deg"] == pytest.approx(monday["zenith_deg"], abs=0.1)
    assert week["settings"]["skew_sigma_deg"] == 2
    assert certificate_folder.load(tmp_path / "week")["customer"] == "B"
    assert "<th>2</th><td>2026-05-20 08:00</td>" in (tmp_path / "week/certificate.html").read_text()
    assert sodarcal("verify week").status == 0
    assert sodarcal("calibrate week monday --json").json["zenith_deg"] == week["zenith_deg"]
    logs = "--tilt-log tilt.csv --tilt-log tilt.csv"
    assert sodarcal(f"calibrate thursday wind.dat {logs} --json").json["periods_used"] == 12


def test_runs_that_do_not_belong_together_are_refused(sodarcal, thursday, tmp_path):
    def refusal(command="calibrate monday thursday"):
        run = sodarcal(command)
        assert run.status == 2
        return run.err

    sodarcal(f"{CALIBRATE} --out monday --instrument A")
    sodarcal(f"{thursday} --instrument B")
    assert "'A' and 'B'" in refusal()
    sodarcal(f"{thursday} --first-beam-azimuth 90")
    assert "first_beam_azimuth_deg" in refusal()
    assert "'u' and 'v'" in refusal("calibrate monday thu.dat --tilt-log thu.csv --tilt-toward v")
    sodarcal(f"{CALIBRATE} --timezone UTC --zenith 17 --out thursday")
    assert "repeats a run" in refusal()
    (tmp_path / "thu.dat").write_text((tmp_path / "thu.dat").read_text().replace("SITE", "OTHER"))
    sodarcal(thursday)
    assert "'OTHER' (2026-05-" in refusal()
    assert ") and 'SITE'" in refusal(f"{CALIBRATE} thu.dat --tilt-log thu.csv")
    (tmp_path / "monday/tilt.csv").write_text("")
    assert "tilt.csv has been changed" in refusal()


def test_the_demo_overwrites_no_real_data(sodarcal):
    run = sodarcal("demo --out .")
    assert run.status == 2 and "would overwrite wind.dat" in run.err


def test_certifying_and_verifying_need_no_posix_module(tmp_path):
    write_campaign(tmp_path)
    (tmp_path / "s.toml").write_text("station.name = 't'\nsodar.folder = '.'")
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['fcntl', 'termios', 'pwd', 'grp', 'pty']))\n"
        "from sodarcal_station.cli import app\n"
        f"for words in ['{CALIBRATE} --config s.toml --out out', 'verify out']:\n"
        "    app(words.split(), standalone_mode=False)"
    )
    assert b"verified" in subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
