"""For each way in which real SODARs pulse, the echoes are right or the fault is named."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import _receiver as rx
from benchmarks._sodar_patterns import GAP_S, RATE, Case, cases, send
from benchmarks.echo import through_card, through_files
from sodarcal.errors import InputError
from tests.echo.bench import engine_for, feed

pytestmark = pytest.mark.slow

CASES = cases(4)
TURNS = [0, 1, 2]


def run(case, microphones, **options):
    out, warnings = through_files(case.scenario(), case.sound(microphones, **options), RATE)
    return *case.score(out), " ".join(warnings)


@pytest.mark.parametrize(
    ("name", "microphones"),
    [
        ("five tones in turn, phased", 1),
        ("five tones at once, 120 Hz apart", 1),
        ("15 tones at once", 3),
        ("one beam omits a tone", 1),
        ("a pause after every fourth shot", 1),
        ("every fifth shot is skipped", 1),
        ("every fifth shot is skipped", 3),
        ("opposite beams at once", 5),
        ("opposite beams at once, in beam_order", 1),
        ("three short, then three long", 1),
        ("each beam twice", 1),
        ("200 ms of jitter", 1),
        ("a step of 20 Hz", 1),
        ("a reflection", 1),
        ("reverberation", 3),
    ],
)
def test_every_pulse_has_the_right_echo(name, microphones):
    answered, error_ms, wrong, warnings = run(CASES[name], microphones)
    assert (answered, wrong) == (1, 0)
    assert error_ms < 0.005
    assert not warnings


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("clipped input", "input is clipped"),
        ("two tones 40 Hz apart", "too close"),
        ("a tone that the scenario lacks", "Sounds near 2600 Hz"),
    ],
)
def test_what_cannot_be_answered_is_named(name, words):
    assert words in run(CASES[name], 3)[-1]


@pytest.mark.parametrize("late_s", [0, 0.005])
def test_a_pulse_is_answered_wherever_a_dip_before_its_tail_falls(late_s):
    tones = send(TURNS * 4, (2000, 2300), late_s=late_s, length_s=0.06, taper=0.2)
    spoilt = [pulse for pulse in tones if pulse.beam == 1 and pulse.hz < 2100]

    def add_tails(sound, rate_hz):
        for pulse in spoilt:
            tail = replace(pulse, centre_s=pulse.centre_s + 0.048, length_s=0.03)
            rx.add_burst(sound, rate_hz, tail, [0, 0.07, 0])

    assert run(Case(tones, spoil=add_tails), 3)[0] == 1


@pytest.mark.parametrize(("microphones", "hz"), [(1, 2300), (3, 3000)])
def test_a_misshapen_tone_is_named_on_a_faint_beam_and_at_twice_another(microphones, hz):
    def is_spoilt(pulse):
        return pulse.beam == 1 and pulse.hz > 2000

    pulses = send(TURNS * 6, (1500, hz), step_s=0.1)
    pulses = [replace(p, length_s=0.36, taper=0.1) if is_spoilt(p) else p for p in pulses]
    answered, _, _, warnings = run(Case(pulses), microphones, others=0.1)
    assert answered < 0.9
    assert "were not answered" in warnings


def test_clipping_below_full_scale_is_named_and_a_pure_tone_is_not():
    case = Case(send(TURNS * 3, (1998.7,), taper=0))  # four samples to a wave, so peaks repeat
    assert not run(case, 1, noise=0)[-1]
    clipped = replace(CASES["one tone"], spoil=lambda sound, _: sound.clip(-0.1, 0.1, out=sound))
    assert "input is clipped" in run(clipped, 1)[-1]


def test_one_microphone_does_not_guess_which_beams_are_sent_at_once():
    with pytest.raises(InputError, match="beam_order"):
        run(CASES["opposite beams at once"], 1)


def test_beams_sent_at_once_get_only_their_own_tones():
    case = CASES["opposite beams with their own tones"]
    scenario = case.scenario()
    for number, beam in enumerate(scenario["beams"]):
        beam["frequencies_hz"] = [3300 if number > 2 else 3000]
    out, warnings = through_files(scenario, case.sound(1), RATE)
    assert case.score(out) == pytest.approx((1, 0, 0), abs=0.005)
    assert not warnings
    stray = replace(case.pulses[-5], hz=3301.3)
    assert np.isnan(rx.pulse_error_ms(out, RATE, case.scenario(), stray, [50]))


def test_one_microphone_does_not_guess_the_beam_after_a_first_silent_slot():
    answered, _, wrong, warnings = run(Case(send([*TURNS * 3, 0, None, 1, 2, *TURNS])), 1)
    assert (answered, wrong) == (7 / 9, 0)
    assert "Only" in warnings


def test_a_span_is_judged_by_its_own_pulses():
    case = Case(send([*TURNS * 4, 0, 1, 1, 2, *TURNS * 3]))
    engine = engine_for(case.scenario(), 1, RATE)
    feed(engine, case.sound(1))
    assert "another beam's echo" in engine.judge(12 * GAP_S, 18 * GAP_S).causes[0]
    assert "Only" in engine.judge(0, 12 * GAP_S).causes[0]
    later = engine.judge(19 * GAP_S, engine.time_s)
    assert later.clean
    assert [(one.beam, one.heard, one.answered) for one in later.tones] == [
        (beam, 2, 2) for beam in (1, 2, 3)
    ]


def test_a_microphone_that_fails_is_named():
    def unplug(sound, rate_hz):
        sound[8 * rate_hz :, 1] = 0

    assert "answered" in run(Case(send(TURNS * 5), spoil=unplug), 3)[-1]


def test_a_stated_carrier_is_played_and_checked():
    brief = Case(send(TURNS * 3, length_s=0.06), {"carrier": "stated", "frequency_hz": 3001.3})
    assert run(brief, 1) == (1, pytest.approx(0, abs=0.002), 0, "")
    _, error_ms, _, warnings = run(replace(brief, keys={"carrier": "stated"}), 1)
    assert error_ms == pytest.approx(1.3 / 3000 * rx.SOUND_MS / 2, abs=0.002)
    assert "not at the stated frequencies" in warnings


def test_the_carriers_uncertainty_covers_a_reflection_that_noise_hides():
    case = CASES["a reflection"]
    engine = engine_for(case.scenario(), 3, RATE)
    _, error_ms, _ = case.score(feed(engine, case.sound(3, noise=0.01)))
    assert 0.003 < error_ms < 3 * engine.judge().carrier_sigma_ms


def test_a_live_session_follows_an_output_clock_that_is_100_ppm_slow():
    case = replace(cases(9)["one tone"], unjudged=12)
    answered, error_ms, wrong = case.score(*through_card(case.scenario(), case.sound(1), 100))
    assert (answered, wrong) == (1, 0)
    assert error_ms < 0.005
