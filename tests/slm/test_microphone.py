from types import SimpleNamespace

import numpy as np
import pytest

from sodarcal.contract import config
from sodarcal.contract.config.instruments import SoundCardConfig
from sodarcal.devices.sound_card import SoundCardError
from sodarcal.errors import InputError
from sodarcal.physics.weighting import decibels
from sodarcal_station.slm.microphone import Microphone
from sodarcal_station.slm.pulses import PulseDetector
from tests.slm.test_weighting import A_DB, BANDS

RATE_HZ, BLOCK, FULL_SCALE_DB = 48000, 1024, 120


class Bench:
    def __init__(self, rate_hz=RATE_HZ):
        self.now_s, self.plugged = 50.0, True
        card = SoundCardConfig(device="UMIK", rate_hz=rate_hz)
        settings = config.SlmConfig(
            driver="microphone", card=card, channel=2, full_scale_db=120, frequency_hz=4500
        )
        self.meter = Microphone(
            settings, SimpleNamespace(open_card=self.open_card, monotonic=lambda: self.now_s)
        )
        self.meter.read(self.now_s)

    def open_card(self, settings, inputs, outputs, callback):
        if not self.plugged:
            raise SoundCardError("no sound card is named 'UMIK'")
        self.callback = callback
        return SimpleNamespace(close=lambda: None)

    def play(self, samples, lost_block=None, attended=True):
        readings = []
        for number in range(len(samples) // BLOCK):
            heard = np.zeros((BLOCK, 2), np.float32)
            heard[:, 1] = samples[number * BLOCK :][:BLOCK]
            self.now_s += BLOCK / RATE_HZ
            self.callback(heard, heard[:, :0], number == lost_block)
            readings += self.meter.read(self.now_s) if attended else []
        return readings

    def wait(self, seconds):
        self.now_s += seconds
        return self.meter.read(self.now_s)


def tone(hertz, level_db, seconds=0.5):
    phase = 2 * np.pi * hertz * np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    return np.sqrt(2) * 10 ** ((level_db - FULL_SCALE_DB) / 20) * np.sin(phase)


def with_pulse(level_db, start_s):
    samples = np.random.default_rng(1).normal(0, 1e-4, int(1.5 * RATE_HZ))
    pulse = tone(4500, level_db, 0.1)
    samples[round(start_s * RATE_HZ) :][: len(pulse)] += pulse
    return samples.clip(-1, 1)


def pulses_in(readings):
    return list(filter(None, map(PulseDetector(lambda _: None).add, readings)))


def test_tones_from_31_hz_to_20_khz_read_as_the_standards_table_says():
    for band, weighting_db in zip(BANDS[5:], A_DB[5:], strict=True):
        reading = Bench().play(tone(10 ** (band / 10), 94, 0.25))[0]
        assert decibels(reading.a_weighted) == pytest.approx(94 + weighting_db, abs=0.3), band


@pytest.mark.parametrize(("hertz", "place"), [(3150, 0), (4400, 1), (4540, 2), (6300, 3)])
def test_a_tone_is_in_its_own_third_octave_only(hertz, place):
    levels_db = [decibels(third) for third in Bench().play(tone(hertz, 80))[0].thirds]
    assert levels_db.pop(place) == pytest.approx(80, abs=0.02)
    assert max(levels_db) < 45


@pytest.mark.parametrize("start_s", [0.6, 0.625, 0.65, 0.69])
def test_a_pulse_has_one_level_wherever_it_falls_and_lies_within_its_bounds(start_s):
    [pulse] = pulses_in(Bench().play(with_pulse(90, start_s)))
    assert pulse.whole
    assert pulse.level_db == pytest.approx(90, abs=0.05)
    assert pulse.earliest_s < 50 + start_s < 50.1 + start_s < pulse.latest_s


def test_a_clipped_pulse_and_one_with_lost_samples_are_not_whole():
    [clipped] = pulses_in(Bench().play(with_pulse(119, 0.6)))
    [cut] = pulses_in(Bench().play(with_pulse(90, 0.6), lost_block=29))
    assert not clipped.whole
    assert not cut.whole


def test_a_backlog_is_bounded_and_leaves_a_known_gap():
    bench = Bench()
    bench.play(tone(1000, 60, 8), attended=False)
    assert len(bench.meter.read(bench.now_s)) < 52
    assert bench.play(tone(1000, 60))[0].gap_s == pytest.approx(3.1, abs=0.2)


def test_a_muted_stalled_or_missing_card_is_named_and_comes_back():
    bench = Bench()
    assert bench.play(np.zeros(RATE_HZ)) == []
    assert "muted" in bench.meter.problem
    bench.plugged = False
    assert bench.wait(3) == []
    assert "no sound card" in bench.meter.problem
    bench.plugged = True
    bench.wait(3)
    bench.wait(3)
    assert "plugged in" in bench.meter.problem
    assert bench.play(tone(1000, 60))
    assert bench.meter.problem is None


def test_a_rate_too_low_for_the_sodars_band_is_refused():
    with pytest.raises(InputError, match="above 14159"):
        Bench(rate_hz=8000)
