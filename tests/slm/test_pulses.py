"""Finding pulses in readings and sorting them by beam, at a real SODAR's pace."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.physics.weighting import decibels, power
from sodarcal_station.slm.beam_assignment import BeamAssigner, BeamCycle
from sodarcal_station.slm.meter import MeterReading
from sodarcal_station.slm.pulses import DetectedPulse, PulseDetector

QUIET = power(30)
ORDER = ("tilted", "vertical", "marker")


def find(tonal, broadband=None):
    ambient, readings = [], []
    for n, extra in enumerate(tonal):
        noise = QUIET + (broadband[n] if broadband else 0)
        thirds = (noise, noise + extra, noise)
        readings.append(MeterReading(0.1, n / 10, (n + 1) / 10, 15 * noise + extra, thirds))
    return list(filter(None, map(PulseDetector(ambient.append).add, readings))), ambient


@given(st.floats(0, 1), st.floats(45, 120))
def test_a_pulse_that_straddles_two_readings_is_whole_and_not_ambient(share, level_db):
    parts = [share * power(level_db), (1 - share) * power(level_db)]
    [pulse], ambient = find([0] * 5 + parts + [0] * 5)
    assert pulse.whole
    assert pulse.level_db == pytest.approx(level_db, abs=0.01)
    assert {reading.in_band for reading in ambient} == {QUIET}


def test_reverberation_is_not_ambient():
    pulses, ambient = find([0] * 5 + [power(100 - 4 * n) for n in range(25)] + [0] * 5)
    assert len(pulses) == 1
    assert decibels(max(reading.in_band for reading in ambient)) < 31


def test_a_weak_pulse_after_a_lull_does_not_swallow_the_next():
    lull = [0, 0, 0, -0.3 * QUIET] + [0] * 12
    pulses, _ = find([0] * 4 + [4 * QUIET] + [0] * 5 + [power(90)] + [0] * 5, broadband=lull)
    assert [pulse.at_s for pulse in pulses] == pytest.approx([0.45, 1.05], abs=0.02)


def test_a_bang_and_a_lasting_tone_are_ambient():
    pulses, ambient = find([0] * 12, broadband=[0] * 5 + [power(80)] + [0] * 6)
    assert (pulses, len(ambient)) == ([], 10)
    pulses, ambient = find([0] * 5 + [power(60)] * 30)
    assert (pulses, len(ambient)) == ([], 33)


def cycles(levels_db, gaps_s=(2, 2, 2), order=ORDER, start_s=0.0, seed=0):
    """(beam, pulse) for rows of levels, in which None is a pulse that is not heard."""
    jitter, at_s = random.Random(seed), start_s
    for row in levels_db:
        for beam, level_db, gap_s in zip(order, row, gaps_s, strict=True):
            if level_db is not None:
                heard_s = at_s + jitter.uniform(-0.05, 0.05)
                yield beam, DetectedPulse(heard_s, 0.1, 0, 0, level_db + jitter.gauss(0, 0.3), True)
            at_s += gap_s


def sort(pulses, assigner=None):
    """How many were rightly and wrongly named. A stray that falls in step cannot be told."""
    assigner, truth = (
        assigner or BeamAssigner(ORDER),
        {pulse: beam for beam, pulse in pulses},
    )
    named = [(truth[pulse], beam) for heard in truth for beam, pulse in assigner.add(heard)]
    verdicts = [true == beam for true, beam in named if true != "stray"]
    return verdicts.count(True), verdicts.count(False)


def scan():
    """Each beam passes through a null, below the marker and out of hearing."""
    tilted = [85, 92, 97, 100, 97, 92, 85, 75, 58, None, 60, 76, 82]
    vertical = [80, 82, 74, 55, None, 62, 76, 85, 92, 97, 100, 97, 92]
    return [(t, v, 65) for t, v in zip(tilted, vertical, strict=True) for _ in range(10)]


@pytest.mark.parametrize("first", range(3))
def test_the_order_is_found_from_any_pulse_and_kept_through_nulls(first):
    pulses = list(cycles(scan()))[first:]
    right, wrong = sort(pulses)
    assert (wrong, len(pulses) - right < 3) == (0, True)


@pytest.mark.parametrize("seed", range(20))
def test_the_order_is_kept_through_lost_pulses_and_strays(seed):
    luck = random.Random(seed)
    heard = [pulse for pulse in cycles(scan(), seed=seed) if luck.random() > 0.05]
    strays = [
        ("stray", DetectedPulse(luck.uniform(0, 780), 0.1, 0, 0, luck.uniform(50, 90), True))
        for _ in range(15)
    ]
    right, wrong = sort(sorted(heard + strays, key=lambda pair: pair[1].at_s))
    assert right > 0.7 * len(heard)
    assert wrong == 0


@pytest.mark.parametrize("pause_s", [0.7, 2, 4, 9.1, 60])
def test_the_order_is_found_again_after_the_sodar_pauses(pause_s):
    before = [(90, 80, 65)] * 6 + [(90, 55, 65)] * 6
    after = cycles([(90, 55, 65)] * 10, start_s=72 + pause_s)
    right, wrong = sort([*cycles(before), *after])
    assert (wrong, right >= 60) == (0, True)


def test_a_cycle_that_drifts_is_followed():
    rows = [(90, 80, 65)]
    pulses, start_s = [], 0.0
    for n in range(200):
        gap_s = 2 + n * 0.0003
        pulses += cycles(rows, (gap_s,) * 3, start_s=start_s, seed=n)
        start_s += 3 * gap_s
    assert sort(pulses) == (600, 0)


def test_a_restart_uses_the_saved_order_though_a_beam_is_in_a_null():
    first = BeamAssigner(ORDER)
    sort(cycles([(90, 80, 65)] * 6 + [(95, 55, 65)] * 6), first)
    second = BeamAssigner(ORDER, BeamCycle.model_validate_json(first.cycle.model_dump_json()))
    assert sort(cycles([(95, 55, 65)] * 5, start_s=3.3), second) == (15, 0)


def test_a_marker_too_quiet_to_detect_is_found_by_its_empty_slot():
    right, wrong = sort(cycles([(80, 90, None)] * 6 + [(80, 90, 60)] * 6))
    assert (wrong, right >= 28) == (0, True)


def test_without_a_marker_the_cycle_starts_after_its_pause():
    order = ("vertical", "other", "tilted")
    pulses = list(cycles([(70, 90, 80)] * 9, (1.5, 1.5, 2.2), order))[1:-2]
    assert sort(pulses, BeamAssigner(order)) == (24, 0)


@pytest.mark.parametrize(
    ("order", "levels_db", "why"),
    [
        (ORDER, (90, 66, 65), "clearly the quietest"),
        (ORDER, (90, None, None), "clearly the quietest"),
        (("tilted", "vertical", "other"), (90, 80, 60), "no pause"),
    ],
)
def test_an_ambiguous_order_is_not_guessed(order, levels_db, why):
    assigner = BeamAssigner(order)
    assert sort(cycles([levels_db] * 15, order=order), assigner) == (0, 0)
    assert why in assigner.waiting_for


def test_the_order_is_not_found_anew_at_another_angle():
    before, after = cycles([(90, 80, 65)] * 6), cycles([(55, 95, 65)] * 40, start_s=100)
    assigner = BeamAssigner(ORDER)
    assert sort([*before, *after], assigner) == (18, 0)
    assert "rhythm was broken" in assigner.waiting_for
