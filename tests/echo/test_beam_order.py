"""Each pulse is answered on its own beam, whatever else the microphones hear."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import _receiver as rx
from tests.echo.bench import RATE, answer, engine_for, feed

SCENARIO = rx.settings()
microphones = pytest.mark.parametrize(
    ("channels", "others"),
    [(3, 0.3), (1, 0.2), (1, 0)],
    ids=["one for each beam", "a single one", "a single one that hears only its own beam"],
)


def assert_answered(out, pulses, scenario=SCENARIO):
    assert [rx.speakers(out, RATE, pulse) for pulse in pulses] == [[p.beam] for p in pulses]
    assert rx.rms(rx.radial_errors_ms(out, RATE, scenario, pulses, (30, 60, 90))) < 0.005


@microphones
def test_a_lost_pulse_costs_only_its_own_echo(channels, others):
    pulses, engine = rx.train(5), engine_for(SCENARIO, channels)
    lost = pulses.pop(9)
    out = feed(engine, rx.record(pulses, RATE, channels, others=others))
    assert_answered(out, pulses[6:])
    assert rx.speakers(out, RATE, lost) == []
    assert (engine.counts.missed, engine.counts.locked) == (1, True)


@microphones
@pytest.mark.parametrize("beep_hz", [1100, 4300])
def test_gusts_hum_and_a_lorry_change_nothing(channels, others, beep_hz):
    pulses = rx.train(4, taper=0.3)
    sound = rx.record(pulses, RATE, channels, others=others)
    rx.add_gusts(sound, RATE, np.arange(0, 17, 1.13))
    rx.add_lorry(sound, RATE, beep_hz)
    sound += 0.5 * np.sin(2 * np.pi * 50 / RATE * np.arange(len(sound)))[:, None]
    assert_answered(answer(SCENARIO, sound), pulses[6:])


@microphones
def test_an_imitation_of_the_pulse_at_the_wrong_time_is_rejected(channels, others):
    pulses, engine = rx.train(5), engine_for(SCENARIO, channels)
    imitation = replace(pulses[9], centre_s=pulses[10].centre_s + 0.7)
    out = feed(engine, rx.record([*pulses, imitation], RATE, channels, others=others))
    assert_answered(out, pulses[6:])
    assert engine.counts.rejected == 1


@microphones
@pytest.mark.parametrize("method", ["tone", "noise"])
def test_its_own_echo_is_not_taken_for_a_pulse(channels, others, method):
    pulses, engine = rx.train(6), engine_for(rx.settings(method=method), channels)
    sound = rx.record(pulses, RATE, channels, others=others)
    out, block = np.zeros((len(sound), 3), np.float32), 400
    for at in range(block, len(sound), block):
        leak = 0.2 * out[at - block : at].sum(axis=1, keepdims=True)
        engine.process(sound[at : at + block] + leak[: len(sound) - at], out[at : at + block])
    assert [rx.speakers(out, RATE, p) for p in pulses[6:]] == [[p.beam] for p in pulses[6:]]
    assert sum(engine.counts.answered) <= len(pulses) - 4


@microphones
@pytest.mark.parametrize(("after_s", "hz"), [(0.45, 4537.3), (0.8, 4480.0)])
def test_a_reflection_of_each_pulse_is_not_answered(channels, others, after_s, hz):
    pulses = rx.train(4)
    copies = [replace(pulse, centre_s=pulse.centre_s + after_s, hz=hz) for pulse in pulses]
    sound = rx.record(pulses, RATE, channels, others=others)
    sound += 0.15 * rx.record(copies, RATE, channels, others=others)[: len(sound)]
    assert_answered(answer(SCENARIO, sound), pulses[6:])


@microphones
@pytest.mark.parametrize("cut_s", [0.31, 1.0, 3.1])
def test_it_may_start_in_mid_cycle_or_mid_pulse(channels, others, cut_s):
    pulses = rx.train(5, start_s=0.3 - cut_s)
    out = answer(SCENARIO, rx.record(pulses, RATE, channels, others=others))
    assert_answered(out, [pulse for pulse in pulses if pulse.centre_s > 0.05][6:])


@microphones
def test_it_locks_again_after_the_sodar_pauses(channels, others):
    pulses = rx.train(3) + rx.train(2, start_s=28.6)
    assert_answered(answer(SCENARIO, rx.record(pulses, RATE, channels, others=others)), pulses[10:])


@microphones
def test_after_lost_frames_it_answers_only_once_it_knows_the_beam_again(channels, others):
    pulses, engine = rx.train(6), engine_for(SCENARIO, channels)
    sound = rx.record(pulses, RATE, channels, others=others)
    cut, gap = round(13.2 * RATE), round(1.4 * RATE)
    before = feed(engine, sound[:cut])
    engine.resync()
    out = np.concatenate([before, np.zeros((gap, 3)), feed(engine, sound[cut + gap :])])
    assert rx.speakers(out, RATE, pulses[11]) == [pulses[11].beam] * (channels == 3)
    assert_answered(out, pulses[13:])


@microphones
def test_a_short_and_a_long_pulse_are_both_answered(channels, others):
    pulses = rx.train(3, interval_s=2.1, length_s=0.04)
    pulses += rx.train(3, interval_s=2.1, start_s=1.0, length_s=0.18)
    out = answer(SCENARIO, rx.record(pulses, RATE, channels, others=others))
    assert_answered(out, pulses[6:9] + pulses[15:])


@microphones
@pytest.mark.parametrize("step_s", [0, 0.1])
def test_each_of_several_frequencies_has_its_own_echo(channels, others, step_s):
    scenario = rx.settings(frequency_hz=2000, other_frequencies_hz=[2600, 3200])
    trains = [
        rx.train(3, interval_s=1.6, start_s=0.3 + n * step_s, hz=hz)
        for n, hz in enumerate([2011.0, 2590.0, 3230.0])
    ]
    pulses = [pulse for train in trains for pulse in train]
    out = answer(scenario, rx.record(pulses, RATE, channels, others=others))
    spectrum, hz = np.fft.rfft(out, axis=0), np.fft.rfftfreq(len(out), 1 / RATE)
    for train in trains:
        wanted = np.exp(-(((hz - train[0].hz) / 300) ** 8))
        band = np.fft.irfft(spectrum * wanted[:, None], axis=0)
        assert rx.rms(rx.radial_errors_ms(band, RATE, scenario, train[6:], (60, 120))) < 0.005


@pytest.mark.parametrize("channels", [1, 3])
def test_an_unsteady_sodar_is_timed_pulse_by_pulse(channels):
    jitter = np.random.default_rng(0).uniform(-0.015, 0.015, 15)
    pulses = [replace(p, centre_s=p.centre_s + s) for p, s in zip(rx.train(5), jitter, strict=True)]
    out = answer(SCENARIO, rx.record(pulses, RATE, channels))
    assert np.abs(rx.range_errors_m(out, RATE, SCENARIO, pulses[6:])).max() < 0.5


def test_equal_pulses_are_counted_from_the_first_and_it_says_so():
    pulses, engine = rx.train(3), engine_for(SCENARIO, 1)
    assert_answered(feed(engine, rx.record(pulses, RATE, 1, others=1)), pulses[6:])
    assert "equally loud" in engine.pulses()["warnings"][0]


def test_it_falls_silent_and_unlocks_when_the_sodar_stops():
    engine = engine_for(SCENARIO, 1)
    out = feed(engine, rx.record(rx.train(3), RATE, 1, others=0, tail_s=15))
    assert not engine.counts.locked
    assert not out[-5 * RATE :].any()


def test_short_pulses_are_answered_wherever_they_fall_between_the_spectra():
    late_s = [0, 0.0125, 0.005, 0.0175]  # by halves of the 5 ms from one spectrum to the next
    pulses = [
        replace(pulse, centre_s=pulse.centre_s + late_s[n % 4])
        for n, pulse in enumerate(rx.train(5, length_s=0.022))
    ]
    assert_answered(answer(SCENARIO, rx.record(pulses, RATE, 3)), pulses[6:])


def test_a_faint_beams_rough_frequency_does_not_reach_its_echo():
    pulses = rx.train(4, length_s=0.05)
    faint = rx.record([pulse for pulse in pulses if pulse.beam], RATE, 1, others=0.05, noise=0)
    rx.add_reflections(faint, RATE, reverberation_s=0.2, level=0.3)
    sound = rx.record(pulses, RATE, 1, others=0, noise=1e-3) + faint
    assert_answered(answer(SCENARIO, sound), pulses[6:])
