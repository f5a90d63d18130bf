"""Follows the SODAR's cycle, and says which pulses to answer, on which beams and at what carrier.

An echo from 15 m is due 90 ms after the pulse's centre, before a long pulse has ended. So the pulse
that is due is answered at its centre, as the cycle predicts it. Once it has ended and been
measured, that answer is confirmed, corrected or withdrawn. Any other pulse is answered only then.
"""

from collections import deque
from collections.abc import Iterator
from math import ceil, floor, hypot, inf
from typing import NamedTuple

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import MIN_AMPLITUDE, ON_TIME_S, STEADY_S, PulseCycle, Shot, Tone
from sodarcal.echo.cycle_detection import LEVEL_SPREAD, ONE_SHOT_S, Trial, detect_cycle, rank
from sodarcal.echo.judgement import MIN_APART_HZ
from sodarcal.echo.pulse_detection import NEGLIGIBLE, SAME_HZ, PulseDetector, Sound, ToneBurst
from sodarcal.echo.spectrogram import BAND, HOP_S, Spectrogram

HISTORY_BURSTS, MAX_SOUNDS = 400, 200_000
SEARCH_AFTER_S = 0.12
"""After an unexpected burst, the search for a cycle waits this long for the rest of its shot."""
TIMEOUT_CYCLES = 2
"""The lock is lost after this many cycles without a pulse, so one lost pulse does not end it."""
SAME_TIME_S = 0.0007
"""12 cm of range. An answer that is further off is corrected."""
PROMINENT = 0.2
"""Of the SODAR's loudest pulse. A fainter sound that is not like its pulses is not recorded."""
CLOCK_SIGMA = 25e-6
"""Of a sound card's clock against the SODAR's, which limits the use of a stated carrier."""


class Answer(NamedTuple):
    """A pulse to answer. If its `sound` has been answered before, this replaces that echo."""

    sound: Sound
    tone: Tone
    shot_s: float
    """The start of its shot, which ends the echoes of the shot before."""
    listen_s: float


class PulseTracker:
    """Keeps the cycle, and a record of the `sounds` that were heard and answered."""

    def __init__(self, spectrogram: Spectrogram, scenario: EchoScenario, inputs: int) -> None:
        self.scenario = scenario
        self.cycle: PulseCycle | None = None
        self.sounds: deque[Sound] = deque(maxlen=MAX_SOUNDS)
        self.rejected = self.bursts = 0
        self._spectrogram, self._inputs = spectrogram, inputs
        self._detector = PulseDetector(spectrogram, scenario)
        self._history: deque[ToneBurst] = deque(maxlen=HISTORY_BURSTS)
        self._search: Iterator[Trial | None] | None = None
        self._searched: list[ToneBurst] = []
        self._search_at_s, self._searched_s = inf, 0.0
        self._now_s = self._predicted_s = 0.0
        self._playable = False
        self._due: list[Tone] = []
        """The tones to come at `_step`, whose shot starts within `_window_s` of `_start_s`."""
        self._step, self._start_s, self._window_s = 0, inf, 0.0
        self._predicted: list[tuple[int, Answer]] = []

    @property
    def locked(self) -> bool:
        """Whether the cycle is known, and its pulses have been heard lately."""
        cycle = self.cycle
        return bool(cycle and self._now_s < self._timeout_s(cycle) + 1)

    def resync(self) -> None:
        """After a time jump, keep the cycle but wait for a pulse that shows the position in it."""
        self._detector.resync()
        self._history.clear()
        self._search, self._start_s, self._predicted = None, inf, []
        if self.cycle:
            self.cycle.lose_place()

    def step(self, now: int) -> list[Answer]:
        """The pulses to answer. Uses no input after spectrum `now`."""
        self._now_s, answers = now * self._spectrogram.hop_s, []
        for sound in self._detector.step(now, busy=self._now_s - self._predicted_s < 3 * HOP_S):
            answers += self._hear(sound)
        if self.cycle and self._now_s >= self._start_s - self._window_s:
            answers += self._predict(self.cycle, now)
        if now % 2 and (self._search or self._now_s > self._search_at_s):
            self._seek_cycle()
        return answers

    def _hear(self, sound: Sound) -> list[Answer]:
        """Record a sound, and answer it if it has a place in the cycle."""
        cycle, burst = self.cycle, sound if isinstance(sound, ToneBurst) else None
        if burst and burst.microphones:
            self.bursts += 1
            self._history.append(burst)
            start_s = cycle.start_s if cycle else 0
            tone = cycle and cycle.place(burst)
            usable = cycle and self._playable and self._now_s < cycle.start_s + cycle.period_s
            sure = cycle and cycle.order in ("loudness", "microphones") and not burst.doubtful
            if not (usable and sure and burst.expected):
                rested_s = self._searched_s + cycle.period_s if cycle and usable else 0
                soon_s = max(self._now_s + SEARCH_AFTER_S, rested_s)
                self._search_at_s = min(self._search_at_s, soon_s)
            if cycle and tone:
                return self._confirm(cycle, tone, burst, cycle.start_s != start_s)
        return self._reject(sound, burst if burst and burst.microphones else None)

    def _reject(self, sound: Sound, burst: ToneBurst | None) -> list[Answer]:
        """Record a sound that has no place, and withdraw an answer that mistook it for a pulse."""
        cycle, answers = self.cycle, []
        alike = cycle.alike(sound) if cycle else []
        level = max((tone.model.amplitude for _, tone in alike), default=0)
        if cycle and (predicted := self._prediction(sound, MIN_APART_HZ)):
            step, answer = predicted
            meant = answer.sound
            meant.clipped |= sound.clipped
            on_time = burst and abs(burst.centre_s - meant.centre_s) < STEADY_S
            loud = cycle.shot(step).heard or sound.amplitude > MIN_AMPLITUDE * meant.amplitude
            if (burst and alike and loud) or (on_time and abs(sound.hz - meant.hz) > SAME_HZ):
                self._predicted.remove(predicted)
                cycle.masked.discard(step)
                meant.beams, meant.amplitude, meant.length_s = (), 0.0, 0.0
                answers.append(answer)
            elif on_time:
                return []  # it is that pulse, which another sound has distorted
        # A faint copy of a pulse, while the SODAR listens, is its reflection.
        early = cycle is not None and cycle.is_early(sound.centre_s)
        least = MIN_AMPLITUDE * level * early if alike else self._detector.prominent
        in_band = abs(sound.hz / self.scenario.nominal_hz(sound.hz) - 1) < BAND
        if sound.amplitude > least or (cycle and in_band and self._is_lost_tone(cycle, sound)):
            self.sounds.append(_record(sound))
            self.rejected += self.locked and in_band
        unsure = cycle and cycle.order in ("assumed", "spacing")
        if unsure and 0 < level < MIN_AMPLITUDE * sound.amplitude:
            self.cycle = None  # a faint beam was taken for the microphone's own
        return answers

    def _is_lost_tone(self, cycle: PulseCycle, sound: Sound) -> bool:
        """Whether a sound came with a shot that lacks its tone, and is prominent in that shot.

        One microphone hears the other beams too faintly to go by the loudest pulse.
        """
        nominal_hz = self.scenario.nominal_hz
        for step in range(len(cycle.shots) + 1):
            shot, offset_s = cycle.shot(step), sound.centre_s - cycle.due_s(step)
            if shot.heard and any(abs(offset_s - t.offset_s) < ONE_SHOT_S for t in shot.tones):
                models = [tone.model for tone in shot.tones]
                is_loud = sound.amplitude > PROMINENT * max(model.amplitude for model in models)
                return is_loud and all(nominal_hz(m.hz) != nominal_hz(sound.hz) for m in models)
        return False

    def _confirm(
        self, cycle: PulseCycle, tone: Tone, burst: ToneBurst, opens: bool
    ) -> list[Answer]:
        """Check the predicted answer to a pulse against its measurement, or answer it now."""
        predicted = self._prediction(burst, SAME_HZ)
        sound = predicted[1].sound if predicted else _record(burst)
        before = sound.beams, sound.centre_s, sound.hz
        answer = self._answer(cycle, cycle.shot(0), tone, sound, cycle.start_s)
        sound.clipped, sound.amplitude = burst.clipped, burst.amplitude
        sound.doubtful |= burst.doubtful
        if predicted:
            self._predicted.remove(predicted)
        else:
            self.sounds.append(sound)
        if opens:
            self._predicted = [(0, a) for _, a in self._predicted if a.shot_s > cycle.start_s - 1]
            self._expect(cycle, 0)
        if self._step == 0 and tone in self._due:
            self._due.remove(tone)
        error = abs(before[2] - sound.hz) / (sound.sigma_hz + NEGLIGIBLE * sound.hz)
        error = max(error, abs(before[1] - burst.centre_s) / SAME_TIME_S)
        error = error if before[0] == sound.beams else inf
        if error > 10:  # about 1 m or 0.01 m/s
            sound.from_s = self._now_s - burst.centre_s
        if error > 1:
            sound.centre_s = burst.centre_s
        return [answer] if error > 1 else []

    def _prediction(self, sound: Sound, within_hz: float) -> tuple[int, Answer] | None:
        """The step and answer that were predicted at about a sound's time and frequency."""
        for step, answer in reversed(self._predicted):
            near_s = (sound.length_s + answer.sound.length_s) / 2 + ON_TIME_S / 2
            same_tone = abs(answer.sound.hz - sound.hz) < within_hz
            if same_tone and abs(answer.sound.centre_s - sound.centre_s) < near_s:
                return step, answer
        return None

    def _answer(
        self, cycle: PulseCycle, shot: Shot, tone: Tone, sound: Sound, start_s: float
    ) -> Answer:
        """Give a sound its beams and its carrier."""
        tone.carrier = tone.carrier or cycle.carrier(tone)
        scenario, (hz, sigma_hz, sound.hidden_hz) = self.scenario, tone.carrier
        nominal_hz = scenario.nominal_hz(hz)
        if scenario.carrier == "stated":
            sigma_hz, sound.hidden_hz = hypot(sigma_hz, sound.hidden_hz), 0.0
            off_hz = hypot(hz - nominal_hz, sigma_hz)
            clock_hz = off_hz if off_hz > 3 * sigma_hz else CLOCK_SIGMA * hz
            hz, sigma_hz = nominal_hz, min(off_hz, clock_hz)
        sound.hz, sound.sigma_hz, sound.doubtful = hz, sigma_hz, cycle.order == "assumed"
        if cycle.order == "microphones":
            sound.beams = tone.model.microphones
        else:
            sound.beams = tuple(
                beam
                for beam in shot.beams
                if nominal_hz in (scenario.beams[beam].frequencies_hz or [nominal_hz])
            )
        return Answer(sound, tone, start_s, shot.gap_s + ON_TIME_S + 2 * cycle.jitter_s)

    def _expect(self, cycle: PulseCycle, step: int) -> None:
        """Look for a shot's tones, except those that have been answered."""
        shot, start_s = cycle.shot(step), cycle.due_s(step)
        answered = [a.tone for _, a in self._predicted if abs(a.shot_s - start_s) < 2 * ON_TIME_S]
        self._due = sorted((t for t in shot.tones if t not in answered), key=lambda t: t.offset_s)
        self._step, self._start_s = step, start_s if start_s < self._timeout_s(cycle) else inf
        unsteady = step and shot.heard and cycle.jitter_s > 2 * SAME_TIME_S
        self._window_s = min(2 * cycle.jitter_s + STEADY_S, cycle.tolerance_s) if unsteady else 0.0

    def _timeout_s(self, cycle: PulseCycle) -> float:
        return cycle.start_s + TIMEOUT_CYCLES * cycle.period_s + ON_TIME_S

    def _predict(self, cycle: PulseCycle, now: int) -> list[Answer]:
        """Answer the tone that is due, if it has come. One for each spectrum spreads the cost."""
        if not self._due:
            self._expect(cycle, self._step + 1)
            return []
        shot, tone = cycle.shot(self._step), self._due[0]
        due_s = self._start_s + tone.offset_s
        centre_s = self._rising_centre_s(tone.model, now) if self._window_s else due_s
        if centre_s > self._now_s and self._now_s < due_s + self._window_s:
            return []
        del self._due[0]
        if centre_s > self._now_s or not cycle.predicts(self._step):
            return []
        if shot.heard and not self._is_there(tone.model, centre_s):
            return []
        self._start_s, self._window_s = centre_s - tone.offset_s, 0.0
        if shot.heard and self._step:
            cycle.masked.add(self._step)
        sound = Sound(centre_s, tone.model.hz, tone.model.amplitude, tone.model.length_s)
        answer = self._answer(cycle, shot, tone, sound, self._start_s)
        self.sounds.append(sound)
        self._predicted.append((self._step, answer))
        self._predicted_s, sound.from_s = self._now_s, self._now_s - centre_s
        return [answer]

    def _rising_centre_s(self, model: ToneBurst, now: int) -> float:
        """The centre of a pulse that has begun, from its rise through half amplitude."""
        hop_s, half = self._spectrogram.hop_s, model.outline.max() / 2
        first = now - ceil(model.length_s / hop_s)
        levels = self._spectrogram.envelopes(first, now + 1, model.bin)[:, model.microphones[0]]
        below = len(levels) - 1 - int((levels[::-1] < half).argmax())
        if below == len(levels) - 1:
            return inf
        rise = below + float((half - levels[below]) / (levels[below + 1] - levels[below]))
        return (first + rise) * hop_s + model.length_s / 2

    def _is_there(self, model: ToneBurst, centre_s: float) -> bool:
        """Whether the first half of the pulse was there, perhaps under another sound."""
        hop_s = self._spectrogram.hop_s
        first = floor((centre_s - 0.35 * model.length_s) / hop_s)
        levels = self._spectrogram.envelopes(first, ceil(centre_s / hop_s), model.bin).min(axis=0)
        least = max(MIN_AMPLITUDE * model.outline.max() / 2, levels.max() / LEVEL_SPREAD)
        return bool(levels[list(model.microphones)].max() > least)

    def _seek_cycle(self) -> None:
        """Do a piece of the search, and change to the cycle that it finds, if that is better."""
        if self._search is None:
            self._search_at_s, self._searched_s = inf, self._now_s
            self._searched = list(self._history)
            self._search = detect_cycle(self._searched, self.scenario, self._inputs)
        trial = next(self._search, False)
        if trial is not None:
            self._search = None
        if isinstance(trial, Trial) and self._prefers(trial):
            trial.cycle.missed = self.cycle.missed if self.cycle else 0
            self.cycle = cycle = trial.cycle
            for burst in self._searched:
                burst.expected = True
            for burst in sorted({*self._history} - {*self._searched}, key=lambda b: b.centre_s):
                cycle.place(burst)
            level = max(tone.model.amplitude for shot in cycle.shots for tone in shot.tones)
            self._detector.prominent, self._playable = PROMINENT * level, trial.rank[0]
            self._predicted = [(0, answer) for _, answer in self._predicted]
            self._expect(cycle, 1)

    def _prefers(self, trial: Trial) -> bool:
        if not (old := self.cycle):
            return True
        if not self.locked:
            return trial.rank[0]
        in_turn = sum(b.expected for b in self._searched if b.centre_s >= trial.since_s)
        old_rank = rank(old, self.scenario)
        return trial.rank > old_rank or (trial.rank == old_rank and trial.in_turn > in_turn)


def _record(sound: Sound) -> Sound:
    """A copy without the measurements, which are too large to keep."""
    return Sound(
        sound.centre_s, sound.hz, sound.amplitude, sound.length_s, sound.clipped, sound.doubtful
    )
