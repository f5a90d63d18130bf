"""The causal, block-by-block engine behind both the sound card and `sodarcal echo`."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import synthesis
from sodarcal.echo.cycle import ON_TIME_S, PulseCycle, Slot
from sodarcal.echo.limits import check, frequency_problem, highest_ratio, interval_problem
from sodarcal.echo.measurements import describe
from sodarcal.echo.noise import noise_loop
from sodarcal.echo.pulse_tracker import PulseTracker, TrackedPulse
from sodarcal.echo.spectrogram import MOST_HOPS_AT_ONCE, Spectrogram
from sodarcal.echo.synthesis import (
    EARLIEST_S,
    FADE_S,
    CompiledScenario,
    Echo,
    Envelope,
    NoiseSource,
)
from sodarcal.errors import InputError


@dataclass(frozen=True)
class EngineCounts:
    """Running counts, since the engine was made."""

    answered: tuple[int, ...]
    """For each beam."""
    missed: int
    """Pulses that were due and did not come."""
    rejected: int
    """Sounds in the SODAR's band that were not its pulses."""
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
        self.rate_hz, self.inputs, self.delay_frames = rate_hz, inputs, delay_frames
        self._seed, self._random = seed, np.random.default_rng(seed)
        self._turbulence = synthesis.turbulence()
        self._ear = Spectrogram(scenario.frequencies_hz, rate_hz, inputs)
        self._follower = PulseTracker(self._ear, scenario, inputs)
        self._voices: list[Echo | NoiseSource] = []
        self._unpaired: dict[Slot, tuple[CompiledScenario, Envelope]] = {}
        self._answered, self._clipped = [0] * len(scenario.beams), 0
        self._problem: str | None = None
        self._frames_lost = False
        self._ceiling = _ceiling(scenario)
        self._next: tuple[CompiledScenario, float] | None = None
        self.play(scenario)

    def play(self, scenario: EchoScenario | None) -> None:
        """Answer with another scenario from the next pulse on, or with silence for None."""
        if scenario is None:
            self._next = None
            return
        current = self._follower.scenario
        if len(scenario.beams) != len(current.beams):
            raise InputError("the number of beams cannot change while the transponder runs")
        if scenario.frequencies_hz != current.frequencies_hz:
            raise InputError("frequency_hz cannot change while the transponder runs")
        check(scenario, self.rate_hz, self.inputs)
        score = CompiledScenario.prepare(scenario, noise_loop(scenario, self.rate_hz, self._seed))
        self._follower.scenario, self._next = scenario, (score, highest_ratio(scenario))

    def resync(self) -> None:
        """Frames were lost. Fall silent until a pulse shows the place in the cycle again."""
        self._frames_lost = True

    @property
    def tally(self) -> EngineCounts:
        follower = self._follower
        counts = follower.missed, follower.rejected, self._clipped
        return EngineCounts(tuple(self._answered), *counts, follower.locked, self._problem)

    def pulses(self) -> dict[str, Any]:
        """The SODAR's recent pulses as measured, against nominal, as plain data."""
        follower = self._follower
        return describe(follower.cycle, follower.scenario, self._ear.hop_s, follower.sounds)

    def process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        """Hear `block` (frames, inputs), and fill `out` (frames, beams) for the same frames."""
        if self._frames_lost:
            self._frames_lost = False
            self._follower.resync()
            self._voices.clear()
        out.fill(0)
        most = MOST_HOPS_AT_ONCE * self._ear.hop
        for at in range(0, len(block), most):
            self._process(block[at : at + most], out[at : at + most])

    def _process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        ear, follower = self._ear, self._follower
        first = done = ear.frames
        for spectrum in ear.hear(block):
            for call in follower.step(spectrum, self.delay_frames / self.rate_hz):
                now = ear.known_at(spectrum)
                self._render(out[done - first : now - first], done)
                done = now
                if follower.cycle:
                    self._answer(follower.cycle, call, now)
        self._render(out[done - first :], done)

    def _render(self, out: NDArray[np.float32], first: int) -> None:
        if not self._voices:
            return
        for voice in self._voices:
            voice.add_to(out, first)
        self._voices = [voice for voice in self._voices if voice.stop > first + len(out)]
        if held := np.count_nonzero(np.abs(out) > self._ceiling):
            self._clipped += int(held)
            np.clip(out, -self._ceiling, self._ceiling, out=out)

    def _answer(self, cycle: PulseCycle, call: TrackedPulse, now: int) -> None:
        for voice in self._voices:
            if isinstance(voice, NoiseSource):
                voice.stop = now
        if (prepared := self._next) is None:
            return
        score, top_ratio = prepared
        scenario, slot, rate_hz = score.scenario, cycle.slot(call.pulse), self.rate_hz
        carrier_hz = cycle.carrier_hz(slot)
        if carrier_hz * top_ratio >= rate_hz / 2:
            self._problem = frequency_problem(scenario, rate_hz, carrier_hz)
        else:
            self._problem = interval_problem(scenario, cycle)
        if self._problem:
            return

        centre, room_s = call.centre_s * rate_hz - self.delay_frames, cycle.room_s(call.pulse)
        start = max(now, ceil(centre + EARLIEST_S * rate_hz))
        stop = int(centre + min(score.ends_s[slot.beam] + FADE_S, room_s) * rate_hz)
        texture = self._texture(score, cycle, slot, carrier_hz)
        self._voices.append(
            Echo(score, slot.beam, carrier_hz, texture, rate_hz, centre, start, stop)
        )
        if score.noise is not None and scenario.noise_db is not None:
            gain = 10 ** ((scenario.level_db + scenario.noise_db) / 20)
            self._voices.append(
                NoiseSource(score.noise, gain, now, now + int((room_s + ON_TIME_S) * rate_hz))
            )
        self._ceiling = _ceiling(scenario)
        self._answered[slot.beam] += 1

    def _texture(
        self, score: CompiledScenario, cycle: PulseCycle, slot: Slot, carrier_hz: float
    ) -> Envelope | None:
        scenario = score.scenario
        if scenario.method == "tone":
            return None
        if scenario.method == "ssb":
            alike = (other.model for other in cycle.slots if other.model.resembles(slot.model))
            return synthesis.repeated_pulse(max(alike, key=lambda s: s.amplitude), self._ear.hop_s)
        # A draw of noise is off the wanted frequency by chance. Its mirror image, on the slot's
        # next pulse, is off by as much the other way.
        unpaired = self._unpaired.pop(slot, None)
        if unpaired and unpaired[0] is score:
            return replace(unpaired[1], mirrored=True)
        width_hz = 2 * carrier_hz * scenario.spectral_width_ms / scenario.speed_of_sound_ms
        start = self._random.uniform(0, len(self._turbulence))
        texture = Envelope(self._turbulence, width_hz * synthesis.TURBULENCE_RATE, start)
        self._unpaired = {s: self._unpaired[s] for s in cycle.slots if s in self._unpaired}
        if slot.beam == 0 or self._answered[0]:  # so that all beams pair the same two cycles
            self._unpaired[slot] = score, texture
        return texture


def _ceiling(scenario: EchoScenario) -> np.float32:
    """Rounded down, as a 32-bit sample must not pass it either."""
    return np.float32(10 ** (scenario.ceiling_db / 20) * (1 - 2**-23))
