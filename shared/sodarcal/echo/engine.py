"""Generates echo audio as microphone audio arrives, for the sound card and `sodarcal echo`."""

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
from sodarcal.echo.pulse_tracker import PulseTracker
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
        self.rate_hz, self.inputs, self.delay_frames = rate_hz, inputs, delay_frames
        self._seed, self._random = seed, np.random.default_rng(seed)
        self._turbulence = synthesis.turbulence()
        self._spectrogram = Spectrogram(scenario.frequencies_hz, rate_hz, inputs)
        self._tracker = PulseTracker(self._spectrogram, scenario, inputs)
        self._sources: list[Echo | NoiseSource] = []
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
        current = self._tracker.scenario
        if len(scenario.beams) != len(current.beams):
            raise InputError("the number of beams cannot change while the transponder runs")
        if scenario.frequencies_hz != current.frequencies_hz:
            raise InputError("frequency_hz cannot change while the transponder runs")
        check(scenario, self.rate_hz, self.inputs)
        compiled = synthesis.compile_scenario(scenario, self.rate_hz, self._seed)
        self._tracker.scenario, self._next = scenario, (compiled, highest_ratio(scenario))

    def resync(self) -> None:
        """Report lost frames. Output stops until a pulse shows the position in the cycle again."""
        self._frames_lost = True

    @property
    def counts(self) -> EngineCounts:
        """The running counts, and whether the engine is locked."""
        tracker = self._tracker
        counts = tracker.missed, tracker.rejected, self._clipped
        return EngineCounts(tuple(self._answered), *counts, tracker.locked, self._problem)

    def pulses(self) -> dict[str, Any]:
        """Measurements of the SODAR's recent pulses and their nominal values, as plain data."""
        tracker, hop_s = self._tracker, self._spectrogram.hop_s
        return describe(tracker.cycle, tracker.scenario, hop_s, tracker.bursts)

    def process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        """Analyse `block` (frames, inputs), and fill `out` (frames, beams) for the same frames."""
        if self._frames_lost:
            self._frames_lost = False
            self._tracker.resync()
            self._sources.clear()
        out.fill(0)
        max_frames = MAX_HOPS_AT_ONCE * self._spectrogram.hop
        for offset in range(0, len(block), max_frames):
            self._process(block[offset : offset + max_frames], out[offset : offset + max_frames])

    def _process(self, block: NDArray[np.float32], out: NDArray[np.float32]) -> None:
        spectrogram, tracker = self._spectrogram, self._tracker
        first = done = spectrogram.frames
        for spectrum in spectrogram.append(block):
            for pulse, centre_s in tracker.step(spectrum, self.delay_frames / self.rate_hz):
                now = spectrogram.known_at(spectrum)
                self._render(out[done - first : now - first], done)
                done = now
                if tracker.cycle:
                    self._answer(tracker.cycle, pulse, centre_s, now)
        self._render(out[done - first :], done)

    def _render(self, out: NDArray[np.float32], first: int) -> None:
        if not self._sources:
            return
        for source in self._sources:
            source.add_to(out, first)
        self._sources = [source for source in self._sources if source.stop > first + len(out)]
        if clipped := np.count_nonzero(np.abs(out) > self._ceiling):
            self._clipped += int(clipped)
            np.clip(out, -self._ceiling, self._ceiling, out=out)

    def _answer(self, cycle: PulseCycle, pulse: int, centre_s: float, now: int) -> None:
        for source in self._sources:
            if isinstance(source, NoiseSource):
                source.stop = now
        if (prepared := self._next) is None:
            return
        compiled, top_ratio = prepared
        scenario, slot, rate_hz = compiled.scenario, cycle.slot(pulse), self.rate_hz
        carrier_hz = cycle.carrier_hz(slot)
        if carrier_hz * top_ratio >= rate_hz / 2:
            self._problem = frequency_problem(scenario, rate_hz, carrier_hz)
        else:
            self._problem = interval_problem(scenario, cycle)
        if self._problem:
            return

        centre = centre_s * rate_hz - self.delay_frames
        listen_s = cycle.listen_s(pulse)
        start = max(now, ceil(centre + synthesis.EARLIEST_S * rate_hz))
        stop = int(centre + min(compiled.ends_s[slot.beam] + synthesis.FADE_S, listen_s) * rate_hz)
        envelope = self._envelope(compiled, cycle, slot, carrier_hz)
        echo = Echo(compiled, slot.beam, carrier_hz, envelope, rate_hz, centre, start, stop)
        self._sources.append(echo)
        if compiled.noise is not None and scenario.noise_db is not None:
            gain = 10 ** ((scenario.level_db + scenario.noise_db) / 20)
            noise_stop = now + int((listen_s + ON_TIME_S) * rate_hz)
            self._sources.append(NoiseSource(compiled.noise, gain, now, noise_stop))
        self._ceiling = _ceiling(scenario)
        self._answered[slot.beam] += 1

    def _envelope(
        self, compiled: CompiledScenario, cycle: PulseCycle, slot: Slot, carrier_hz: float
    ) -> Envelope | None:
        scenario = compiled.scenario
        if scenario.method == "tone":
            return None
        if scenario.method == "ssb":
            alike = (other.model for other in cycle.slots if other.model.resembles(slot.model))
            loudest = max(alike, key=lambda burst: burst.amplitude)
            return synthesis.repeated_pulse(loudest, self._spectrogram.hop_s)
        # A stretch of noise has a random frequency error. Its mirror image, played on the slot's
        # next pulse, has the opposite error.
        unpaired = self._unpaired.pop(slot, None)
        if unpaired and unpaired[0] is compiled:
            return replace(unpaired[1], mirrored=True)
        width_hz = 2 * carrier_hz * scenario.spectral_width_ms / scenario.speed_of_sound_ms
        start = self._random.uniform(0, len(self._turbulence))
        envelope = Envelope(self._turbulence, width_hz * synthesis.TURBULENCE_RATE, start)
        self._unpaired = {s: self._unpaired[s] for s in cycle.slots if s in self._unpaired}
        if slot.beam == 0 or self._answered[0]:  # so that all beams pair the same two cycles
            self._unpaired[slot] = compiled, envelope
        return envelope


def _ceiling(scenario: EchoScenario) -> np.float32:
    """The ceiling as an amplitude, rounded down so that a 32-bit sample cannot exceed it."""
    return np.float32(10 ** (scenario.ceiling_db / 20) * (1 - 2**-23))
