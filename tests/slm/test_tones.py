"""Several tones at a microphone: each one's level, and which beam it belongs to."""

from types import SimpleNamespace

import pytest

from sodarcal.contract.config import SlmConfig
from sodarcal.errors import InputError
from sodarcal_station.slm.beam_assignment import BeamAssigner
from sodarcal_station.slm.microphone import Microphone
from sodarcal_station.slm.pulses import PulseDetector
from tests.beam_scan.virtual import FIVE_TONES_HZ
from tests.slm.virtual import METEK, MICROPHONE, Shot, SodarSound

ORDER = ("tilted", "vertical", "marker")
TEN_HZ, FIFTEEN_HZ = tuple(range(1533, 2700, 120)), tuple(range(1193, 2600, 100))


def level_db(_, beam, tone_hz):
    """Each beam and tone has a level of its own."""
    return {"tilted": 95, "vertical": 85, "marker": 70}[beam] - abs(tone_hz - 1893) / 70


def listen(shots, seconds, levels=level_db):
    tones_hz = sorted({hz for shot in shots for hz in shot.tones_hz})
    sodar, clock = SodarSound(SimpleNamespace(pulse_db=levels), shots), SimpleNamespace(s=0)
    machine = SimpleNamespace(open_card=sodar.open_card, monotonic=lambda: clock.s)
    meter = Microphone(
        SlmConfig(**MICROPHONE, other_frequencies_hz=list({*tones_hz} - {1893})), machine
    )
    detector, assigner, named = PulseDetector(lambda _: None), BeamAssigner(ORDER), []
    for clock.s in range(seconds):
        sodar.play_until(clock.s, 0)
        for pulse in filter(None, map(detector.add, meter.read(clock.s))):
            named += assigner.add(pulse)
    return [(beam, dict(zip(tones_hz, p.tones_db, strict=True))) for beam, p in named], assigner


@pytest.mark.parametrize(
    "shots",
    [
        METEK,
        [Shot(beam, TEN_HZ, 0.1, 2) for beam in ORDER],
        [Shot(beam, TEN_HZ, 0.1, at_once=True) for beam in ORDER],
        [Shot(beam, FIFTEEN_HZ, 0.1, 2.5) for beam in ORDER] * 6 + [Shot("marker", (), 0, 7.3)],
    ],
    ids=["five in turn", "ten in turn", "ten at once", "fifteen with pauses"],
)
def test_each_tone_has_its_own_level_and_beam(shots):
    named, _ = listen(shots, round(26 * shots[0].next_s) + 8)
    assert len(named) >= 24
    for beam, levels_db in named:
        shorter_db = -2.31 if shots is METEK else 0  # 58.7 ms, spread over 0.1 s
        expected_db = {hz: level_db(0, beam, hz) + shorter_db for hz in levels_db}
        assert levels_db == pytest.approx(expected_db, abs=1)


def test_a_tone_that_a_beam_omits_does_not_get_its_neighbours_level():
    shots = [Shot("tilted", (1493, 1693, 2093, 2293)), *METEK[1:]]
    named, _ = listen(shots, 20)
    assert {(beam, hz) for beam, levels in named for hz in levels if not levels[hz]} == {
        ("tilted", 1893)
    }


def test_tones_in_a_null_do_not_split_their_pulse():
    def levels(_, beam, tone_hz):
        return level_db(_, beam, tone_hz) - 25 * (1600 < tone_hz < 2200)

    named, _ = listen([Shot(beam, FIVE_TONES_HZ, 0.12, 2) for beam in ORDER], 30, levels)
    assert len(named) >= 12
    assert all(levels_db[1493] and levels_db[2293] for _, levels_db in named)


@pytest.mark.parametrize(
    "shots",
    [
        [shot for shot in METEK for _ in range(4)],
        [Shot(beam, (hz,)) for beam in ORDER for hz in FIVE_TONES_HZ],
        [*METEK, Shot("tilted"), Shot("vertical")],
        [Shot(b, tone_s=s, next_s=20 * s) for b in ORDER for s in (0.04, 0.1)],
    ],
    ids=["repeats", "a tone at a time", "five beams", "short and long"],
)
def test_a_pattern_that_is_not_the_listed_one_names_no_pulse(shots):
    named, assigner = listen(shots, 30)
    assert (named, "pulse_order" in assigner.waiting_for) == ([], True)


def test_tones_whose_spectra_overlap_are_named():
    with pytest.raises(InputError, match="cannot separate 1893 from 1950 Hz"):
        SlmConfig(**MICROPHONE, other_frequencies_hz=[1950]).check_tones()
