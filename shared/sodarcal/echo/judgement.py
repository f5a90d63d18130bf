"""Judges whether the echoes of a span of time can be trusted, from the sounds that were heard."""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from math import hypot
from statistics import median

import numpy as np

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle_detection import group
from sodarcal.echo.pulse_detection import SAME_HZ, Sound

MIN_ANSWERED, MAX_ERROR_MS = 0.9, 0.01
MIN_APART_HZ = 110.0
"""Tones 120 Hz apart can be separated."""
IN_STEP_S, IN_STEP_SHARE, IN_STEP_COUNT = 0.1, 0.75, 3
"""A sound is the SODAR's if most of its kind come at one time after or before an answered pulse."""


@dataclass(frozen=True)
class ToneCount:
    """How many pulses of one tone were heard and answered on one beam, counted from 1."""

    beam: int
    frequency_hz: float
    heard: int
    answered: int


@dataclass(frozen=True)
class Judgement:
    """How well the pulses of a span of time were answered."""

    causes: list[str]
    """Why the span is not clean, a sentence for each cause."""
    tones: list[ToneCount]
    carrier_sigma_ms: float
    """The largest uncertainty of a beam's carrier, as a radial speed that all heights share."""
    carrier_doubtful: bool
    """Whether the pulses give reason to think that a carrier is over 0.01 m/s off."""
    lowest_m: float
    """The range from which nine echoes in ten were right. Below it they may be missing."""

    @property
    def clean(self) -> bool:
        """Whether the SODAR may be judged by these echoes, allowing for `carrier_sigma_ms`."""
        return not self.causes


def judge(sounds: list[Sound], scenario: EchoScenario, delay_s: float) -> Judgement:
    """Count the answers for each beam and tone, against all that was heard from the SODAR."""
    answered = sorted((sound for sound in sounds if sound.beams), key=lambda sound: sound.centre_s)
    kinds = [kind[0] for kind in group(answered, Sound.sounds_like)]
    unanswered = [sound for sound in sounds if not sound.beams and sound.amplitude]
    lost = {sound for sound in unanswered if any(map(sound.sounds_like, kinds))}
    others = list(_in_step([s for s in unanswered if s not in lost], answered, scenario))
    by_tone = _tones([*answered, *lost])
    tones = [count for tone in by_tone for count in _counts(tone)]

    causes = [] if answered else ["No pulse was answered."]
    if clipped := sum(sound.clipped for sound in (chain(*by_tone, *others) if kinds else sounds)):
        causes.append(f"The input is clipped in {clipped} pulses: lower the microphones' gain.")
    if any(sound.doubtful for sound in sounds):
        causes.append(
            "Some pulses may have had another beam's echo. One microphone cannot tell the beams "
            "apart if they are equally loud or out of turn: give each beam its own."
        )
    worst = min(tones, key=lambda count: count.answered / count.heard, default=None)
    if worst and worst.answered < MIN_ANSWERED * worst.heard:
        causes.append(
            f"Only {worst.answered} of {worst.heard} pulses at {worst.frequency_hz:.0f} Hz on beam "
            f"{worst.beam} were answered. The rest came out of turn, or their beam was unknown."
        )
    shots = Counter({c.beam: c.answered for c in sorted(tones, key=lambda c: c.answered)})
    beam = min(range(1, len(scenario.beams) + 1), key=shots.__getitem__)
    if 3 * (shots[beam] + 1) <= max(shots.values(), default=0):
        causes.append(f"Beam {beam} was seldom heard: check its microphone.")
    if others:
        causes.append(
            f"Sounds near {_list(tone[0].hz for tone in others)} Hz came with the pulses, and were "
            "not answered. The scenario may lack these tones, which `sodarcal listen` finds, or "
            "they are too close to others, or not shaped like pulses, as in strong reverberation."
        )
    heard_hz = [count.frequency_hz for count in tones]
    listed_hz = scenario.frequencies_hz[scenario.steering == "phased" :]  # which need not be sent
    unheard = set(listed_hz) - set(map(scenario.nominal_hz, heard_hz))
    if close := [hz for hz in unheard if any(abs(hz - other) < MIN_APART_HZ for other in heard_hz)]:
        causes.append(f"The tones at {_list(close)} Hz are too close to others to be separated.")

    half_ms, sigmas_ms = scenario.speed_of_sound_ms / 2, [(0.0, 0.0)]
    for alike in chain(*(group(tone, lambda a, b: a.beams == b.beams) for tone in by_tone)):
        shown, hidden = np.mean([(s.sigma_hz, s.hidden_hz) for s in alike], axis=0).tolist()
        sigmas_ms.append((half_ms * shown / alike[0].hz, half_ms * hidden / alike[0].hz))
    sigma_ms = max(hypot(*pair) for pair in sigmas_ms)
    doubtful = any(hypot(2 * shown, hidden) > MAX_ERROR_MS for shown, hidden in sigmas_ms)
    from_s = float(np.quantile([sound.from_s for sound in answered] or [0], 0.9))
    return Judgement(causes, tones, sigma_ms, doubtful, half_ms * (from_s + delay_s))


def _tones(sounds: list[Sound]) -> list[list[Sound]]:
    tones = group(sounds, lambda a, b: abs(a.hz - b.hz) < SAME_HZ)
    return sorted(tones, key=lambda tone: tone[0].hz)


def _counts(tone: list[Sound]) -> list[ToneCount]:
    """An unanswered pulse has no known beam, so it counts against the one with the fewest."""
    heard = Counter(beam for sound in tone for beam in sound.beams)
    answered = Counter(beam for sound in tone if sound.timely for beam in sound.beams)
    for _ in range(sum(not sound.beams for sound in tone) if heard else 0):
        heard[min(heard, key=heard.__getitem__)] += 1
    hz = median(sound.hz for sound in tone)
    return [ToneCount(beam + 1, hz, heard[beam], answered[beam]) for beam in sorted(heard)]


def _in_step(
    sounds: list[Sound], answered: list[Sound], scenario: EchoScenario
) -> Iterator[list[Sound]]:
    """The tones among these sounds that keep time with the answered pulses."""
    times_s, own_hz = [s.centre_s for s in answered], {round(s.hz) for s in answered}
    for tone in _tones(sounds) if answered else []:
        is_listed = abs(tone[0].hz - scenario.nominal_hz(tone[0].hz)) < SAME_HZ
        if not is_listed and any(abs(tone[0].hz - n * f) < SAME_HZ for f in own_hz for n in (2, 3)):
            continue  # a loudspeaker's distortion
        offsets_s = []
        for sound in tone:
            after = bisect(times_s, sound.centre_s)
            around_s = times_s[max(after - 1, 0) : after + 1]
            offsets_s.append(min((sound.centre_s - time_s for time_s in around_s), key=abs))
        usual_s = median(map(abs, offsets_s))
        count = sum(abs(abs(offset_s) - usual_s) < IN_STEP_S for offset_s in offsets_s)
        if count >= max(IN_STEP_COUNT, IN_STEP_SHARE * len(tone)):
            yield tone


def _list(frequencies_hz: Iterable[float]) -> str:
    return ", ".join(f"{hz:.0f}" for hz in sorted(frequencies_hz))
