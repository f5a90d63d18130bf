"""`sodarcal listen` finds the settings that `echo` and a station then accept."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import tomli_w
from typer.testing import CliRunner

from benchmarks import _receiver as rx
from benchmarks._sodar_patterns import METEK_HZ, RATE, cases
from sodarcal.contract.config import parse_config
from sodarcal.echo import listening
from sodarcal.echo.files import echo_file, load_scenario
from sodarcal.errors import InputError, NoResultError
from sodarcal_station.cli import app

pytestmark = pytest.mark.slow

CASES = cases(4)
EXAMPLE = Path(__file__).parents[2] / "deploy" / "station.toml"


def test_it_completes_a_scenario_with_which_the_echoes_are_right(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, base = CASES["five tones in turn, phased"], Path("base.toml")
    soundfile.write("in.wav", case.sound(1), RATE)
    base.write_text(tomli_w.dumps(case.scenario() | {"other_frequencies_hz": []}))
    command = ["listen", "in.wav", "--scenario", "base.toml", "--out", "heard.toml", "--json"]
    report = json.loads(CliRunner().invoke(app, command).stdout)
    assert [pulse["beam"] for pulse in report["pulses"]] == np.repeat([1, 2, 3], 5).tolist()

    heard = load_scenario(Path("heard.toml"))
    assert heard.frequencies_hz == [1493, *(hz + 1.3 for hz in METEK_HZ[1:])]
    assert (heard.pulse_s, heard.interval_s) == pytest.approx((0.0587, 0.9), abs=0.004)
    assert not echo_file(Path("in.wav"), Path("out.wav"), heard)["warnings"]
    assert case.score(soundfile.read("out.wav")[0]) == pytest.approx((1, 0, 0), abs=0.005)

    with pytest.raises(InputError, match="never overwritten"):
        listening.listen_to(Path("in.wav"), None, None, base, 60)


def test_it_finds_beams_that_are_sent_at_once():
    report = listening.find_settings(CASES["opposite beams at once"].sound(5), RATE, None)
    assert report["settings"]["beam_order"] == [[1, 4], [2, 5], [3]]


def test_a_reversing_alarm_is_not_taken_for_a_tone():
    sound = CASES["one tone"].sound(1)
    rx.add_lorry(sound, RATE, 1200, length_s=0.2, every_s=0.71)
    settings = listening.find_settings(sound, RATE, None)["settings"]
    assert (settings["frequency_hz"], settings["other_frequencies_hz"]) == (3001.3, [])


def test_it_says_when_it_cannot_count_the_beams_or_hears_no_pulses():
    report = listening.find_settings(CASES["one tone"].sound(1, others=1), RATE, None)
    assert "cannot count" in report["warnings"][0]
    assert "interval_s" not in report["settings"]
    with pytest.raises(NoResultError, match="no cycle of pulses"):
        listening.find_settings(CASES["one tone"].sound(1, level=0)[: 3 * RATE], RATE, None)


def test_it_listens_to_the_stations_card_and_the_station_accepts_its_lines(tmp_path, monkeypatch):
    sound = np.pad(CASES["each beam twice"].sound(3), [(0, 0), (0, 1)])

    def open_card(settings, inputs, outputs, callback):
        for block in sound[: len(sound) // 1024 * 1024].reshape(-1, 1024, inputs):
            callback(block, played := np.ones((1024, outputs), np.float32), False)
            assert not played.any()
        return SimpleNamespace(close=lambda: None)

    monkeypatch.setattr(listening, "open_card", open_card)
    config, text = tmp_path / "station.toml", EXAMPLE.read_text()
    config.write_text(text.replace("# rate_hz = 48000", f"rate_hz = {RATE}", 1))
    lines = listening.listen_to(None, config, None, None, 20)["toml"]
    before, heading, rest = text.partition("[transponder.scenario]\n")
    pasted = before + heading + lines + rest[rest.index("\n\n") :]
    scenario = parse_config(pasted, config).transponder.scenario
    assert (scenario.frequency_hz, scenario.max_height_m) == (3001.3, 220)
    assert scenario.beam_order == [[1], [1], [2], [2], [3], [3]]
