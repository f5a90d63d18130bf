"""Generates echo audio as microphone audio arrives, for the sound card and `sodarcal echo`."""

from dataclasses import dataclass, replace
from math import ceil, inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import synthesis
from sodarcal.echo.cycle import ON_TIME_S, PulseCycle
from sodarcal.echo.judgement import Judgement, judge
from sodarcal.echo.limits import check, frequency_problem, interval_problem
from sodarcal.echo.measurements import describe
from sodarcal.echo.pulse_detection import SAME_HZ, Sound
from sodarcal.echo.pulse_tracker import MAX_SOUNDS, Answer, PulseTracker
from sodarcal.echo.spectrogram import MAX_HOPS_AT_ONCE, Spectrogram
from sodarcal.echo.synthesis import CompiledScenario, Echo, Envelope, NoiseSource
from sodarcal.errors import InputError


@dataclass(frozen=True)
class EngineCounts:
    """Running counts since the engine was created."""

    answered: tuple[int, ...]
    """For each beam."""
    missed: int
    """Pulses that were due and did not come."""
    rejected: int
    """Bursts in the SODAR's band that were not its pulses."""
    clipped: int
    """Samples held at the ceiling."""
    locked: bool
    """Whether the beam order is known."""
    problem: str | None = None
    """Why the pulses, as measured, cannot be answered."""


class EchoEngine:
    """Answers a SODAR's pulses. One thread calls `process`; any thread may call the rest.

    `delay_frames` is the card's round trip, by which the output is advanced.
    """

    def __init__(
        self,
        scenario: EchoScenario,
        rate_hz: float,
        inputs: int,
        *,
        delay_frames: int = 0,
        seed: int = 0,
    ) -> None:
        check(scenario, rate_hz, inputs)
        self.rate_hz, self.inputs = rate_hz, inputs
        self._seed, self._random = seed, np.random.default_rng(seed)
        self._turbulence = synthesis.turbulence()
        self._spectrogram = Spectrogram(scenario.frequencies_hz, rate_hz, inputs)
        self._tracker = PulseTracker(self._spectrogram, scenario, inputs)
        self._echoes: dict[Echo, Answer] = {}
        self._noises: list[NoiseSource] = []
        self._unpaired: list[tuple[CompiledScenario, int, Sound, Envelope]] = []
        self._shot_s = -inf
        self._answered, self._clipped = [0] * len(scenario.beams), 0
        self._problem: str | None = None
        self._frames_lost = False
        self._ceiling = _ceiling(scenario)
        self._next: CompiledScenario | None = None
        self.set_delay(delay_frames)
        self.play(scenario)

    def play(self, scenario: EchoScenario | None) -> None:
        """Answer with another scenario from the next pulse on, or with silence for None."""
        if scenario is None:
            self._next = None
            return
        current = self._tracker.scenario
        if len(scenario.beams) != len(current.beams):
            raise InputError("the number of beams cannot change while the transponder runs")
        if scenario.frequencies_hz != current.frequencies_hz:
            raise InputError("frequency_hz cannot change while the transponder runs")
        check(scenario, self.rate_hz, self.inputs)
        compiled = synthesis.compile_scenario(scenario, self.rate_hz, self._seed)
        self._tracker.scenario, self._next = scenario, compiled

    def set_delay(self, frames: float, drift: float = 0.0) -> None:
        """Give the card's round trip as it is now, and the frames that it gains in each frame.

        It drifts if the output has a clock of its own, which also shifts the echo's frequency.
        """
        self._delay = frames - drift * self._spectrogram.frames, drift

    def resync(self) -> None:
        """Report lost frames. Output stops until a pulse shows the position in the cycle again."""
        self._frames_lost = True

    @property
    def counts(self) -> EngineCounts:
        """The running counts, and whether the engine is locked."""
        tracker = self._tracker
        counts = tracker.cycle.missed if tracker.cycle else 0, tracker.rejected, self._clipped
        return EngineCounts(tuple(self._answered), *counts, tracker.locked, self._problem)

    @property
    def time_s(self) -> float:
        """The length of the input so far, which is the clock of `judge`."""
        return self._spectrogram.frames / self.rate_hz

    def judge(self, start_s: float | None = None, end_s: float = inf) -> Judgement:
        """Judge the pulses between two values of `time_s`. A pulse is known 0.5 s after its centre.

        Without `start_s`, the pulses before the first answer do not count, for up to two cycles.
        """
        sounds, cycle = list(self._tracker.sounds), self._tracker.cycle
        span = [sound for sound in sounds if (start_s or 0) <= sound.centre_s < end_s]
        first = next((sound for sound in sounds if sound.beams), None)
        if start_s is None and cycle and first:
            tones = [tone.model for shot in cycle.shots if shot.heard for tone in shot.tones]
            own_s = [s.centre_s for s in sounds if s is first or any(map(s.sounds_like, tones))]
            third_s = max(own_s[0] + 2 * cycle.period_s - ON_TIME_S, *own_s[: 2 * len(tones)])
            until_s = min(third_s, first.centre_s + cycle.period_s / len(cycle.shots) / 2)
            span = [s for s in span if s.centre_s > until_s or (s.beams and s.timely)]
        delay = self._spectrogram.known_at(0) + np.polyval(
            self._delay[::-1], self._spectrogram.frames
        )
        judgement = judge(span, self._tracker.scenario, float(delay) / self.rate_hz)
        if self._problem:
            judgement.causes.insert(0, f"The last pulses went unanswered. {self._problem}.")
        if len(sounds) == MAX_SOUNDS and (start_s or 0) <= sounds[0].centre_s:
            judgement.causes.append(f"Only the last {MAX_SOUNDS:,} sounds could be judged.")
        return judgement

    def pulses(self) -> dict[str, Any]:
        """Measurements of the SODAR's recent pulses and their nominal values, as plain data."""
        tracker, hop_s = self._tracker, self._spectrogram.hop_s
        return describe(tracker.cycle, tracker.scenario, hop_s, tracker.bursts)

    def process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        """Analyse `block` (frames, inputs), and fill `out` (frames, beams) for the same frames."""
        if self._frames_lost:
            self._frames_lost = False
            self._tracker.resync()
            self._echoes, self._noises = {}, []
        out.fill(0)
        max_frames = MAX_HOPS_AT_ONCE * self._spectrogram.hop
        for offset in range(0, len(block), max_frames):
            self._process(block[offset : offset + max_frames], out[offset : offset + max_frames])

    def _process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        spectrogram, tracker = self._spectrogram, self._tracker
        first = spectrogram.frames
        for spectrum in spectrogram.append(block):
            for answer in tracker.step(spectrum):
                self._answer(tracker.cycle, answer, spectrogram.known_at(spectrum))
        self._render(out, first)

    def _render(self, out: NDArray[np.float32], first: int) -> None:
        if not self._echoes and not self._noises:
            return
        sources: list[Echo | NoiseSource] = [*self._echoes, *self._noises]
        for source in sources:
            source.add_to(out, first)
        stop = first + len(out)
        self._echoes = {echo: answer for echo, answer in self._echoes.items() if echo.stop > stop}
        self._noises = [noise for noise in self._noises if noise.stop > stop]
        if clipped := np.count_nonzero(np.abs(out) > self._ceiling):
            self._clipped += int(clipped)
            np.clip(out, -self._ceiling, self._ceiling, out=out)

    def _answer(self, cycle: PulseCycle | None, answer: Answer, now: int) -> None:
        """Start a pulse's echoes at sample `now`, and end those that they replace."""
        sound, compiled, rate_hz = answer.sound, self._next, self.rate_hz
        replaced = {}
        for echo, earlier in list(self._echoes.items()):
            if earlier.sound is sound and echo.stop > now + synthesis.FADE_S * rate_hz + 1:
                replaced[echo.beam] = echo
                self._answered[echo.beam] -= 1
                echo.end(now)
            elif sound.beams:
                # A SODAR listens until it sends that tone again, or turns to another beam.
                other_shot = answer.shot_s - earlier.shot_s > 2 * ON_TIME_S
                if abs(echo.hz - sound.hz) < SAME_HZ if echo.beam in sound.beams else other_shot:
                    echo.end(now)
        if not (cycle and sound.beams):
            return
        if answer.shot_s - self._shot_s > 2 * ON_TIME_S:
            self._shot_s = answer.shot_s
            self._begin_shot(cycle, answer, now)
        if compiled is None:
            return
        if sound.hz * compiled.top_ratio >= rate_hz / 2:
            self._problem = frequency_problem(compiled.scenario, rate_hz, sound.hz)
        if self._problem:
            sound.beams = ()
            return

        offset, drift = self._delay
        centre, out_hz = (sound.centre_s * rate_hz - offset) / (1 + drift), rate_hz / (1 + drift)
        start = max(now, ceil(centre + synthesis.EARLIEST_S * rate_hz))
        for beam in sound.beams:
            old = replaced.get(beam)
            envelope = old.envelope if old else self._envelope(compiled, beam, answer)
            echo = Echo(compiled, beam, sound.hz, envelope, out_hz, centre, start)
            if old:
                echo.continue_from(old)
            self._echoes[echo] = answer
            self._answered[beam] += 1

    def _begin_shot(self, cycle: PulseCycle, answer: Answer, now: int) -> None:
        for noise in self._noises:
            noise.stop = min(noise.stop, now)
        if compiled := self._next:
            scenario = compiled.scenario
            self._problem = interval_problem(scenario, cycle)
            if compiled.noise is not None and scenario.noise_db is not None and not self._problem:
                gain = 10 ** ((scenario.level_db + scenario.noise_db) / 20)
                stop = now + int(answer.listen_s * self.rate_hz)
                self._noises.append(NoiseSource(compiled.noise, gain, now, stop))
            self._ceiling = _ceiling(scenario)

    def _envelope(self, compiled: CompiledScenario, beam: int, answer: Answer) -> Envelope | None:
        scenario, sound = compiled.scenario, answer.sound
        if scenario.method == "tone":
            return None
        if scenario.method == "ssb":
            return synthesis.repeated_pulse(answer.tone.model, self._spectrogram.hop_s)
        # A stretch of noise has a random frequency error. Its mirror image, played on the next
        # such pulse, has the opposite error.
        self._unpaired = [one for one in self._unpaired if one[0] is compiled]
        for n, (_, its_beam, its_sound, envelope) in enumerate(self._unpaired):
            if its_beam == beam and its_sound.sounds_like(sound):
                del self._unpaired[n]
                return replace(envelope, mirrored=True)
        width_hz = 2 * sound.hz * scenario.spectral_width_ms / scenario.speed_of_sound_ms
        start = self._random.uniform(0, len(self._turbulence))
        envelope = Envelope(self._turbulence, width_hz * synthesis.TURBULENCE_RATE, start)
        if beam == 0 or self._answered[0]:  # so that all beams pair the same two cycles
            self._unpaired.append((compiled, beam, sound, envelope))
        return envelope


def _ceiling(scenario: EchoScenario) -> np.float32:
    """The ceiling as an amplitude, rounded down so that a 32-bit sample cannot exceed it."""
    return np.float32(10 ** (scenario.ceiling_db / 20) * (1 - 2**-23))
