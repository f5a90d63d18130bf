"""A SODAR's cycle, a repeating pattern of shots with their beams and tones, and the place in it.

A shot is what the SODAR sends before it listens. Steps count shots from the last one heard.
"""

from collections import deque
from dataclasses import dataclass, field
from math import hypot, inf, sqrt
from statistics import median_low
from typing import Literal, NamedTuple

from sodarcal.echo.carrier import combine, trusted
from sodarcal.echo.pulse_detection import NEGLIGIBLE, Sound, ToneBurst

Order = Literal["assumed", "spacing", "loudness", "microphones"]
"""How the beams are identified, the least sure first: by assuming that the first pulse is the first
beam; by even spacing after the first beam, where not all are heard; by the first being loudest; or
by a microphone in each."""

ON_TIME_S = 0.08
"""How far from its due time a steady SODAR's pulse may come."""
MAX_JITTER = 0.45
"""Of the shortest interval. Beyond it, a late shot cannot be told from the one after."""
STEADY_S = 0.005
MIN_AMPLITUDE = 0.4
"""Of a tone's typical amplitude. Less is noise, a reflection, or another beam."""
FIRST_BEAM_LEAD = 1.26
"""2 dB. With one microphone, the first beam is the one that is this much louder than the rest."""
BURSTS_KEPT, GAPS_KEPT, ERRORS_KEPT = 16, 7, 12


@dataclass(eq=False)
class Tone:
    """One pulse of a shot, with the recent bursts detected there."""

    offset_s: float
    """From the start of the shot, which is the centre of its first pulse."""
    model: ToneBurst
    bursts: deque[ToneBurst] = field(default_factory=lambda: deque(maxlen=BURSTS_KEPT))
    carrier: tuple[float, float, float] | None = None
    """As it was estimated after the last burst."""


@dataclass(eq=False)
class Shot:
    """One position in the cycle. If it is not `heard`, its tones are those of the first beam."""

    beams: tuple[int, ...]
    tones: list[Tone]
    gap_s: float
    """The usual time until the next shot."""
    heard: bool = True
    gaps_s: deque[float] = field(default_factory=lambda: deque(maxlen=GAPS_KEPT))

    def tone_of(self, burst: ToneBurst) -> Tone | None:
        """Its tone that the burst resembles."""
        return next((tone for tone in self.tones if burst.resembles(tone.model)), None)


class _Fit(NamedTuple):
    """A shot that a burst could belong to, and how late it would then be."""

    step: int
    late_s: float
    tone: Tone


class PulseCycle:
    """The shots in order, the first beam's first. It follows the bursts given to `place`."""

    def __init__(self, shots: list[Shot], order: Order) -> None:
        self.shots, self._order = shots, order
        self.at, self.start_s = -1, -inf
        """The index and start of the last shot heard."""
        self.masked: set[int] = set()
        """The steps at which there was a sound like the shot's, whether or not it was measured."""
        self.missed = 0
        self._errors_s: deque[float] = deque(maxlen=ERRORS_KEPT)
        self._silences: set[str] = {"skip"} if order == "assumed" else set()
        """What a silent slot has turned out to be: a beam's "skip", or a "pause" of the cycle."""
        self._unplaced, self._unplaced_s = 0, -inf
        self._counting = False
        """Whether a shot has been placed by counting, since the last that was recognised."""

    @property
    def order(self) -> Order:
        return self._order if all(shot.heard for shot in self.shots) else "spacing"

    @property
    def period_s(self) -> float:
        return sum(shot.gap_s for shot in self.shots)

    @property
    def jitter_s(self) -> float:
        """The furthest that recent shots were from their due times."""
        return max(self._errors_s, default=0.0)

    @property
    def tolerance_s(self) -> float:
        """How far from its due time a shot still counts as on time."""
        most_s = MAX_JITTER * self._least_gap_s
        known = len(self._errors_s) >= ERRORS_KEPT // 2
        return min(ON_TIME_S + 2 * self.jitter_s, most_s) if known else most_s

    def shot(self, step: int) -> Shot:
        return self.shots[(self.at + step) % len(self.shots)]

    def due_s(self, step: int) -> float:
        """When a shot is expected to start."""
        return self.start_s + sum(self.shot(earlier).gap_s for earlier in range(step))

    def alike(self, sound: Sound) -> list[tuple[Shot, Tone]]:
        """The tones with a sound's frequency and length, on any beam."""
        heard = (shot for shot in self.shots if shot.heard)
        return [(s, tone) for s in heard for tone in s.tones if sound.sounds_like(tone.model)]

    def is_early(self, time_s: float) -> bool:
        """Whether the SODAR is still listening after the last shot, heard or not."""
        passed_s = [s for s in map(self.due_s, range(self._next)) if s < time_s - ON_TIME_S]
        return time_s - max([self.start_s, *passed_s]) < self._least_gap_s - self.tolerance_s

    def predicts(self, step: int) -> bool:
        """Whether a sound at this step's due time would be its shot."""
        sure = self.order == "microphones" or not self.shot(step).heard
        return sure or (not self._unplaced and (step <= self._next or self._silences == {"skip"}))

    def carrier(self, tone: Tone) -> tuple[float, float, float]:
        """As `combine`, for the recent pulses that agree with a tone's last."""
        last = (tone.bursts[-1] if tone.bursts else tone.model).reading
        # A reflection moves the peaks of one tone's pulses equally, so they show a change best.
        step_hz = 6 * last.peak_noise_hz + 2 * last.misfit_hz + NEGLIGIBLE * last.hz
        steady = [burst.reading for burst in tone.bursts if abs(burst.hz - last.peak_hz) < step_hz]
        readings = trusted(steady or [last])
        hz, *sigmas_hz = own = combine(readings)
        if (sigma_hz := hypot(*sigmas_hz)) < NEGLIGIBLE * hz:
            return own
        for _, other in self.alike(tone.model):
            # One microphone hears the other beams faintly, and so with stronger reflections.
            ratio = other.model.amplitude / tone.model.amplitude
            if other is tone or ratio < MIN_AMPLITUDE:
                continue
            leeway = 3 * sqrt(max(ratio, 1))
            near = trusted([burst.reading for burst in list(other.bursts)[-BURSTS_KEPT // 2 :]])
            readings += [r for r in near if abs(r.hz - hz) < leeway * hypot(sigma_hz, r.sigma_hz)]
        return combine(readings)

    def lose_place(self) -> None:
        """After a time jump, wait for a shot that can be recognised."""
        self.at, self.start_s = -1, -inf

    def place(self, burst: ToneBurst) -> Tone | None:
        """Move to a burst's shot, and return its tone. None if it has no place, or no sure one."""
        shot, offset_s = self.shot(0), burst.centre_s - self.start_s
        tone = shot.tone_of(burst)
        if not tone and offset_s < shot.gap_s / 2:
            # A tone of another shot may have been left out of this one, or too faint, until now.
            usual = any(abs(t.offset_s - offset_s) < ON_TIME_S for _, t in self.alike(burst))
            if usual and burst.microphones == shot.tones[0].model.microphones:
                shot.tones.append(tone := Tone(offset_s, burst))
        if not tone or abs(offset_s - tone.offset_s) > ON_TIME_S:
            tone = self._advance(burst)
        else:
            burst.expected = True
        if tone:
            tone.bursts.append(burst)
            tone.carrier = None
            # The burst of median length, so that one distorted pulse never becomes the model.
            last = sorted(list(tone.bursts)[-3:], key=lambda burst: burst.length_s)
            tone.model = last[len(last) // 2]
        return tone

    @property
    def _next(self) -> int:
        """The step of the next shot that should be heard."""
        step = 1
        while step in self.masked or not self.shot(step).heard:
            step += 1
        return step

    @property
    def _least_gap_s(self) -> float:
        return min(shot.gap_s for shot in self.shots)

    def _advance(self, burst: ToneBurst) -> Tone | None:
        """Decide which later shot a burst opens: by its sound, its time, or by counting."""
        fits, tolerance_s = self._fits(burst), self.tolerance_s
        start_s = burst.centre_s - min((fit.tone.offset_s for fit in fits), default=0)
        if fits:  # a sound that seemed to be a shot may have been this one
            self.masked = {n for n in self.masked if self.due_s(n) + tolerance_s < start_s}
        turns = {self.shot(fit.step).beams for fit in fits}
        recognised = len(turns) == 1 and (self.order != "spacing" or 0 in min(turns))
        recognised |= self.order == "microphones"
        timely = [fit for fit in fits if abs(fit.late_s) < tolerance_s]
        if not fits or (self.is_early(start_s) and not timely):
            return None
        timed = min(timely, key=lambda fit: abs(fit.late_s), default=None)
        in_turn = self.shot(self._next + self._unplaced)
        counted = next((fit for fit in fits if self.shot(fit.step) is in_turn), None)
        lost, fit = self.start_s == -inf, None
        if lost:
            if recognised or self.order == "assumed":
                fit = min(fits, key=lambda fit: fit.step)
        elif timed and timed.step <= self._next and not self._unplaced:
            fit = timed
        elif recognised:
            fit = counted or timed or min(fits, key=lambda f: (self.at + f.step) % len(self.shots))
            waited = burst.centre_s - self.due_s(self._next) > tolerance_s
            if bool(counted) != bool(timed) and (waited or self._unplaced):
                self._silences.add("pause" if counted else "skip")
            elif self._unplaced and not counted:
                self._silences = {"pause", "skip"}
            restarted = burst.centre_s - self.start_s > self.period_s and not self._unplaced
            burst.doubtful = self._counting and not (counted or timed or restarted)
        elif not self._unplaced:
            # The shot is late. It is the next one only if there was no room for a silent slot.
            no_room = burst.centre_s < self.due_s(self._next + 1) - tolerance_s
            if counted and (no_room or self._silences == {"pause"}):
                fit = counted
            elif not counted or self._silences == {"skip"}:
                fit = timed
            if self.order == "assumed":
                fit = fit or counted
        if fit is None:
            burst.doubtful = self._counting and not (counted or timed or self._unplaced)
            if burst.centre_s - self._unplaced_s > self._least_gap_s / 2:
                self._unplaced, self._unplaced_s = self._unplaced + 1, burst.centre_s
            return None
        if not lost:
            burst.doubtful |= self._time(fit, burst.centre_s - fit.tone.offset_s, fit is timed)
        shot, tone = self.shot(fit.step), fit.tone
        if not shot.heard:
            shot.tones, shot.heard = [tone := Tone(tone.offset_s, burst)], True
        self.at, self.start_s = self.shots.index(shot), burst.centre_s - tone.offset_s
        burst.expected = fit in (counted, timed) or lost
        self.masked, self._unplaced, self._counting = set(), 0, not recognised
        return tone

    def _fits(self, burst: ToneBurst) -> list[_Fit]:
        """The shots that have a tone like the burst, and as loud, each at its nearest time."""
        alike = [(0 in shot.beams, tone.model.amplitude) for shot, tone in self.alike(burst)]
        own = min((level for first, level in alike if first), default=0.0)
        rest = max((level for first, level in alike if not first), default=own / 4)
        by_level = self._order == "loudness" and own > FIRST_BEAM_LEAD * rest
        loud = burst.amplitude > sqrt(own * rest)
        fits, due_s, period_s = [], self.start_s, self.period_s
        for step in range(1, len(self.shots) + 1):
            shot, due_s = self.shot(step), due_s + self.shot(step - 1).gap_s
            if (tone := shot.tone_of(burst)) and not (by_level and loud != (0 in shot.beams)):
                late_s = burst.centre_s - tone.offset_s - due_s
                cycles = max(round(late_s / period_s), 0) if late_s < inf else 0
                least = MIN_AMPLITUDE / 2 if by_level and not loud else MIN_AMPLITUDE
                as_loud = least < burst.amplitude / tone.model.amplitude < 1 / least
                late_s -= cycles * period_s
                if as_loud if shot.heard else abs(late_s) < 2 * STEADY_S + self.jitter_s:
                    fits.append(_Fit(step + cycles * len(self.shots), late_s, tone))
        return fits

    def _time(self, fit: _Fit, start_s: float, on_time: bool) -> bool:
        """Adjust the intervals up to a shot. Returns whether unheard ones were mistimed."""
        step = fit.step if on_time else (fit.step - 1) % len(self.shots) + 1
        passed = [self.shot(earlier) for earlier in range(min(step, 2 * len(self.shots)))]
        if step <= self._next and not self._unplaced:
            late_s = start_s - self.due_s(step)
            stretch = 1 + late_s / (self.due_s(step) - self.start_s)
            if len(passed[0].gaps_s) > 1 and abs(late_s) < MAX_JITTER * passed[0].gap_s:
                self._errors_s.append(abs(late_s))
            for shot in passed:
                shot.gaps_s += [shot.gap_s] * (not shot.gaps_s) + [shot.gap_s * stretch]
                shot.gap_s = median_low(shot.gaps_s)
        elif on_time:
            silent = sum(s.heard and n not in self.masked for n, s in enumerate(passed)) - 1
            self.missed += max(silent - self._unplaced, 0)
        return abs(fit.late_s) > STEADY_S and not all(shot.heard for shot in passed)
