"""What the echoes are like, to a receiver that shares no code with the engine."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import _receiver as rx
from sodarcal.contract.scenario import EchoScenario
from sodarcal.errors import InputError
from tests.echo.bench import RATE, answer, engine_for, feed


@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ({}, {"length_s": 0.03, "taper": 0, "hz": 4390.0}),
        ({"doppler": "simple"}, {"length_s": 0.2}),
        ({"beams": rx.LEANING}, {"length_s": 0.2, "taper": 0}),
        ({"method": "ssb"}, {"length_s": 0.03}),
        ({"method": "ssb", "beams": rx.FIVE}, {"taper": 0.2, "hz": 4700.0}),
    ],
)
def test_speed_and_range_are_right_from_15_m_up(keys, shape):
    scenario = rx.settings(**keys)
    beams = len(scenario["beams"])
    pulses = rx.train(3, beams, **shape)
    out = answer(scenario, rx.record(pulses, RATE, beams))
    heard = out, RATE, scenario, pulses[2 * beams :]
    assert rx.rms(rx.radial_errors_ms(*heard)) < 0.005
    assert np.abs(rx.range_errors_m(*heard)).max() < 0.5
    assert rx.first_height_m(out, RATE, scenario, pulses[-1]) < 10


@pytest.mark.parametrize("width_ms", [0.3, 0.6])
def test_noise_has_the_wanted_speed_and_width(width_ms):
    scenario, pulses = rx.settings(method="noise", spectral_width_ms=width_ms), rx.train(26)
    out = answer(scenario, rx.record(pulses, RATE, 1))
    gates = range(30, 190, 20)
    assert rx.rms(rx.radial_errors_ms(out, RATE, scenario, pulses[6:], gates, 20)) < 0.03
    widths = [rx.moments(out, RATE, scenario, pulses[8::3], z)[1] for z in gates]
    assert np.mean(widths) == pytest.approx(width_ms, rel=0.15)


def test_the_echo_has_its_level_and_fades_as_iso_9613_says():
    scenario = rx.settings(wind=[(0, 0, 0, 0)], humidity_percent=20, level_db=-40)
    pulses = rx.train(3, hz=4500.0)
    out = answer(scenario, rx.record(pulses, RATE, 3))

    def level_db(height_m):
        at = round((pulses[-1].centre_s + rx.delay_s(scenario, 2, height_m)) * RATE)
        return 20 * np.log10(rx.rms(out[at - 32 : at + 32, 2]))

    assert level_db(50) == pytest.approx(-40, abs=0.1)
    assert level_db(150) == pytest.approx(-40 - 20 * np.log10(3) - 2 * 100 * 0.1032, abs=0.1)
    assert not out[round((pulses[-1].centre_s + rx.delay_s(scenario, 2, 201)) * RATE) :].any()


def test_no_sample_passes_the_ceiling():
    engine = engine_for(rx.settings(level_db=-10, noise_db=10, ceiling_db=-20), 3)
    out = feed(engine, rx.record(rx.train(3), RATE, 3))
    assert 0.0999 < float(np.abs(out).max()) <= 0.1
    assert engine.counts.clipped == np.count_nonzero(np.abs(out) == np.abs(out).max())


def test_added_noise_has_its_level_and_a_recording_keeps_its_spectrum(tmp_path):
    soundfile.write(tmp_path / "site.wav", 0.1 * np.sin(np.arange(88200) * 2 * np.pi / 44.1), 44100)
    sound = rx.record(rx.train(3), RATE, 3)
    for site in (None, str(tmp_path / "site.wav")):
        noise = answer(rx.settings(noise_db=-6, noise_file=site), sound)[-RATE:, 0]
        assert 20 * np.log10(rx.rms(noise)) == pytest.approx(-42, abs=0.2)
    assert np.abs(np.fft.rfft(noise)).argmax() == 1000


@pytest.fixture(scope="module")
def busy():
    sound = rx.record(rx.train(3, interval_s=0.7), RATE, 1, tail_s=0.6)
    rx.add_lorry(sound, RATE, 4250)
    scenario = rx.settings(method="noise", noise_db=-20, max_height_m=100)
    return scenario, sound, answer(scenario, sound)


@settings(derandomize=True, max_examples=6, deadline=None)
@given(block=st.integers(17, 200_000))
def test_block_size_changes_no_sample(busy, block):
    scenario, sound, out = busy
    assert out.any()
    assert np.array_equal(answer(scenario, sound, block=block), out)


@settings(derandomize=True, max_examples=12, deadline=None)
@given(cut=st.integers(round(4.4 * RATE), round(4.6 * RATE)))
def test_a_sample_depends_on_earlier_input_only(busy, cut):
    scenario, sound, out = busy
    changed = sound.copy()
    changed[cut:] = 0
    other = answer(scenario, changed, block=len(sound))
    assert np.array_equal(other[: cut + 1], out[: cut + 1])
    assert not np.array_equal(other, out)


def test_the_output_is_advanced_by_the_delay_of_the_card():
    scenario, pulses, delay = rx.settings(), rx.train(3), RATE // 20
    out = answer(scenario, rx.record(pulses, RATE, 3), delay_frames=delay)
    heard = np.roll(out, delay, axis=0)
    assert np.abs(rx.range_errors_m(heard, RATE, scenario, pulses[6:])).max() < 0.5
    assert rx.first_height_m(heard, RATE, scenario, pulses[6]) < 15


def test_a_new_scenario_or_silence_starts_at_the_next_pulse():
    first, second = rx.settings(), rx.settings(wind=[(0, -30, 30, 1)], sound_speed_ms=345.0)
    pulses, engine = rx.train(5), engine_for(first, 1)
    cuts = [round((pulses[n].centre_s + 0.5) * RATE) for n in (6, 9)]
    parts = []
    for part, following in zip(
        np.split(rx.record(pulses, RATE, 1), cuts), [None, second, second], strict=True
    ):
        parts.append(feed(engine, part))
        engine.play(following and EchoScenario.model_validate(following))
    out = np.concatenate(parts)
    assert np.abs(rx.radial_errors_ms(out, RATE, first, pulses[6:7])).max() < 0.005
    assert not out[round(pulses[7].centre_s * RATE) : round(pulses[10].centre_s * RATE)].any()
    assert np.abs(rx.radial_errors_ms(out, RATE, second, pulses[10:])).max() < 0.005


def test_the_beams_cannot_change_while_it_runs():
    with pytest.raises(InputError, match="number of beams"):
        engine_for(rx.settings(), 1).play(EchoScenario.model_validate(rx.settings(rx.FIVE)))


@pytest.mark.parametrize("seed", range(2))
def test_noise_is_right_in_five_cycles_though_one_has_no_mirror_image(seed):
    scenario, pulses = rx.settings(method="noise"), rx.train(7)
    out = answer(scenario, rx.record(pulses, RATE, 3), seed=seed)
    assert rx.rms(rx.radial_errors_ms(out, RATE, scenario, pulses[6:])) < 0.03
