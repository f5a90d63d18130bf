"""`sodarcal echo`, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import tomli_w

from benchmarks import _receiver as rx
from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import check
from sodarcal.echo.files import echo_file, load_scenario
from sodarcal.errors import InputError

RATE = 16000


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(folder, scenario, sound, rate_hz=RATE, subtype="FLOAT"):
    (folder / "wind.toml").write_text(tomli_w.dumps(scenario))
    soundfile.write(folder / "in.wav", sound, rate_hz, subtype)


def run(*options):
    command = ["echo", "in.wav", "out.wav", "--scenario", "wind.toml", *options]
    return subprocess.run(
        [sys.executable, "-m", "sodarcal_station", *command], capture_output=True, text=True
    )


def refusal(folder):
    with pytest.raises(InputError) as caught:
        echo_file(folder / "in.wav", folder / "out.wav", load_scenario(folder / "wind.toml"))
    assert {path.name for path in folder.iterdir()} <= {"in.wav", "wind.toml"}
    return str(caught.value)


@pytest.mark.parametrize(("rate_hz", "subtype"), [(44100, "PCM_16"), (96000, "PCM_24")])
def test_a_receiver_measures_the_wind_in_the_file(folder, rate_hz, subtype):
    scenario, pulses = rx.settings(pulse_s=0.2, interval_s=1.4), rx.train(3, taper=0.5)
    sound = rx.record(pulses, rate_hz, 1)
    write(folder, scenario, sound, rate_hz, subtype)
    done = run("--json")
    assert done.returncode == 0, done.stderr

    out, out_hz = soundfile.read("out.wav")
    assert (out_hz, out.shape) == (rate_hz, (len(sound), 3))
    assert soundfile.info("out.wav").subtype == "FLOAT"
    assert rx.rms(rx.radial_errors_ms(out, rate_hz, scenario, pulses[6:])) < 0.005
    assert np.abs(rx.range_errors_m(out, rate_hz, scenario, pulses[6:])).max() < 0.5

    report = json.loads(done.stdout)
    first = report["pulses"][0]
    assert first["frequency_hz"] == pytest.approx(4537.3, abs=0.02)
    assert (first["length_s"], first["flank_s"]) == pytest.approx((0.1, 0.025), abs=0.004)
    assert report["interval_s"] == pytest.approx(1.4, abs=0.001)
    assert len(report["warnings"]) == 1
    assert "length" in done.stderr


def test_the_text_output_lists_the_pulses(folder):
    write(folder, rx.settings(), rx.record(rx.train(3), RATE, 1, others=0))
    printed = run().stdout
    assert "4537.30 ±" in printed
    assert printed.count("not heard") == 2


def test_a_file_without_pulses_exits_2_and_keeps_an_old_output(folder):
    sound = 0.01 * np.random.default_rng(0).standard_normal((15 * RATE, 1))
    rx.add_gusts(sound, RATE, [1, 4, 7, 10])
    rx.add_lorry(sound, RATE, 4400)
    write(folder, rx.settings(), sound)
    (folder / "out.wav").write_text("old")
    done = run()
    assert (done.returncode, done.stdout) == (2, "")
    assert "no pulses" in done.stderr
    assert (folder / "out.wav").read_text() == "old"


@pytest.mark.parametrize(
    ("keys", "channels", "words"),
    [
        ({"frequency_hz": 9000}, 3, "Nyquist"),
        ({"frequency_hz": 7700, "wind": [(0, 0, 0, -10)]}, 3, "Nyquist"),
        ({"max_height_m": 400}, 3, "beyond the pulse interval of 1.40 s"),
        ({"max_height_m": 400}, 1, "beyond the pulse interval of 1.40 s"),
        ({"interval_s": 1.0}, 3, "beyond the pulse interval of 1.00 s"),
        ({}, 2, "too few input channels"),
        ({"frequency_hz": 3000}, 3, "no pulses"),
        ({"method": "sine"}, 3, "method should be 'tone', 'ssb' or 'noise'"),
        ({"max_height": 100}, 3, "did you mean max_height_m?"),
        ({"beams": []}, 3, "beams"),
        ({"beam_order": [[1], [2]]}, 3, "beam_order must name beams 1 to 3"),
        ({"beam_order": [[2], [3], [1]]}, 3, "turns to beam 1"),
        ({"steering": "phased", "other_frequencies_hz": [1200]}, 3, "leans beam 1 beyond 60°"),
        ({"wind": [(5, 0, 0, 0), (5, 1, 1, 1)]}, 3, "two rows at height_m = 5"),
        ({"profile": {"shape": "ekman", "speed_ms": 9}}, 3, "given twice"),
        ({"noise_db": 0, "noise_file": "gone.wav"}, 3, "noise_file: cannot read"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(folder, keys, channels, words):
    write(folder, rx.settings(**keys), rx.record(rx.train(3), RATE, channels))
    assert words in refusal(folder)


def test_a_misspelt_key_of_a_beam_is_named(folder):
    write(folder, rx.settings() | {"beams": [{"zenith_deg": 0, "azimuth": 9}]}, np.zeros(9))
    assert "beams.0.azimuth is unknown: did you mean azimuth_deg?" in refusal(folder)


def test_damaged_sound_is_refused(folder):
    write(folder, rx.settings(), np.array([0, np.nan]))
    assert "not a finite number" in refusal(folder)
    write(folder, rx.settings(), np.zeros(0))
    assert "no samples" in refusal(folder)
    (folder / "in.wav").write_text("height_m,speed_ms\n")
    assert "not a WAV file" in refusal(folder)


def test_too_few_loudspeakers_are_refused():
    with pytest.raises(InputError, match="too few output channels: 2 for 3 beams"):
        check(EchoScenario.model_validate(rx.settings()), 48000, 1, 2)


@pytest.mark.parametrize("shape", ["constant", "linear", "power-law", "reversal", "ekman"])
def test_a_named_profile_survives_json_and_gives_its_wind(shape):
    profile = {"shape": shape, "speed_ms": 10, "direction_deg": 270}
    scenario = EchoScenario.model_validate(rx.settings(wind=[], profile=profile))
    assert EchoScenario.model_validate_json(scenario.model_dump_json()) == scenario
    assert scenario.wind_table().at(90) == pytest.approx([10, 0, 0], abs=1.01)
