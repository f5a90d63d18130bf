import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats.logs import read_scan, write_scan
from sodarcal.pipelines.verify import verify
from sodarcal.pulses import BEAMS, Pulses
from tests.beam_scan.virtual import FIVE_TONES_HZ, Rig, five_tones, simulated

pytestmark = pytest.mark.slow

MODEL = "--layout square:5 --spacing 0.06 --diameter 0.06 --frequency 4500 --steer 17.5"


@pytest.fixture
def beam_scan(tmp_path):
    def run(pulses, options=""):
        (tmp_path / "scan.csv").write_text(write_scan(pulses))
        words = f"beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6 {options}".split()
        command = [sys.executable, "-m", "sodarcal_station", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_the_json_and_the_certificate_agree(beam_scan, tmp_path):
    field, _, pulses = simulated(2)
    beams = json.loads(beam_scan(pulses, f"--json --out out --site <b> {MODEL}").stdout)["beams"]
    zenith_deg = beams["tilted"]["zenith_deg"]
    assert zenith_deg == pytest.approx(field.truth("tilted").zenith_deg, abs=0.2)
    assert json.loads((tmp_path / "out/certificate.json").read_text())["result"]["beams"] == beams
    page = (tmp_path / "out/certificate.html").read_text()
    assert f"{zenith_deg:.2f}° ± " in page and page.count(">Model<") == 2
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_each_tone_is_on_the_terminal_and_the_certificate(beam_scan, tmp_path):
    run = beam_scan(five_tones(0, pulses=3)[1], "--frequency 1693 --out out")
    page = (tmp_path / "out/certificate.html").read_text()
    assert all(f"{hz} Hz" in text for hz in FIVE_TONES_HZ for text in (run.stdout, page))
    assert "at 1693 Hz." in page
    assert verify(tmp_path / "out").verdict == "verified"


def test_a_missed_beam_is_a_warning_on_the_terminal_and_the_certificate(beam_scan, tmp_path):
    run = beam_scan(simulated(0, angles_deg=range(-5, 21))[2], "--out out")
    assert run.returncode == 0 and "Zenith angle" in run.stdout
    assert "missed the peak" in run.stderr
    assert "missed the peak" in (tmp_path / "out/certificate.html").read_text()


@pytest.mark.parametrize(
    ("options", "status", "words"), [("", 3, "too little"), ("--steer 15", 2, "--layout")]
)
def test_the_exit_status_tells_no_result_from_bad_usage(beam_scan, options, status, words):
    run = beam_scan(Rig(span_deg=(10, 11)).scan(0), options)
    assert run.returncode == status and words in run.stderr


@given(
    st.lists(st.tuples(st.floats(-90, 90), st.sampled_from(BEAMS), st.floats(0, 140)), min_size=1)
)
def test_a_written_scan_reads_back(tmp_path_factory, rows):
    path, pulses = tmp_path_factory.getbasetemp() / "scan.csv", Pulses(*zip(*rows, strict=True))
    path.write_text(write_scan(pulses))
    assert read_scan(path) == pulses


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1,north,90", "line 2: beam 'north'"),
        ("1,tilted,", "line 2: level_db is empty"),
        ("100,tilted,90", "line 2: angle_deg 100"),
        ("1,Marker,60", "has no pulses"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    (tmp_path / "scan.csv").write_text(f"angle_deg,beam,level_db\n{row}\n")
    with pytest.raises(InputError, match=words):
        read_scan(tmp_path / "scan.csv")


@pytest.mark.parametrize("heading", ["frequency_hz", "Frequency (Hz)", "freq", "Tone Hz"])
def test_the_tones_column_is_read_by_any_usual_name_and_written_back(tmp_path, heading):
    path = tmp_path / "scan.csv"
    path.write_text(f"angle_deg;{heading};beam;level_db\n1;1493 Hz;tilted;90\n1;1693,5;marker;60\n")
    pulses = read_scan(path)
    assert pulses == Pulses((1, 1), ("tilted", "marker"), (90, 60), (1493, 1693.5))
    path.write_text(write_scan(pulses))
    assert read_scan(path) == pulses


@pytest.mark.parametrize(
    ("tones", "words"),
    [
        ([1493, ""], "line 3: frequency_hz is empty"),
        ([1.493], "not from 100"),
        (range(990, 1010), "nominal"),
    ],
)
def test_a_bad_tone_is_named(tmp_path, tones, words):
    rows = "".join(f"1,tilted,90,{tone}\n" for tone in tones)
    (tmp_path / "scan.csv").write_text(f"angle_deg,beam,level_db,frequency_hz\n{rows}")
    with pytest.raises(InputError, match=words):
        read_scan(tmp_path / "scan.csv")
