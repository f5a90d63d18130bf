"""The model of a SODAR's pulse cycle: which pulse goes on which beam, and when.

Pulses are numbered consecutively from the first slot, across cycles.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean, median
from typing import Literal

from sodarcal.echo.pulse_detection import SAME_HZ, ToneBurst

Order = Literal["microphones", "loudness", "spacing", "assumed"]
"""How the beams are identified: by a microphone in each; by the first being loudest; by even
spacing after the first, the only one detected; or by assuming the first pulse is the first beam."""

ON_TIME_S = 0.08
"""How far from its due time a pulse may come and still be accepted."""
MIN_AMPLITUDE = 0.4
"""Of a slot's typical amplitude. Less is noise, a reflection, or another beam."""
BURSTS_KEPT = 24
SMOOTHING = 4
"""The number of cycles over which the intervals are smoothed."""
ONE_SHOT_S = 0.35
"""Tones that follow each other this closely on a beam share one listening time."""
ONE_CARRIER_HZ = 4.0
CARRIER_BURSTS = 6
"""Bursts averaged for each slot. More would reduce noise, but lag a drifting oscillator."""


@dataclass(eq=False)
class Slot:
    """One position in the cycle, with the recent bursts detected there."""

    beam: int
    model: ToneBurst
    """Its typical burst. A beam that is not detected uses the first beam's."""
    gap_s: float
    """The time until the next slot."""
    bursts: deque[ToneBurst] = field(default_factory=lambda: deque(maxlen=BURSTS_KEPT))
    hits: int = 0
    """The number of pulses that came on time."""


@dataclass(eq=False)
class PulseCycle:
    """The slots of a cycle in order, timed from the last pulse detected."""

    slots: list[Slot]
    order: Order
    anchor_s: float
    anchor: int = 0
    """The number of the last pulse detected, which came at `anchor_s`."""
    jitter_s: float = 0.0
    """How far recent pulses were from their due times."""

    @property
    def period_s(self) -> float:
        return sum(slot.gap_s for slot in self.slots)

    @property
    def detected(self) -> list[Slot]:
        """The slots in which a pulse has been detected."""
        return [slot for slot in self.slots if slot.bursts]

    def slot(self, pulse: int) -> Slot:
        return self.slots[pulse % len(self.slots)]

    def due_s(self, pulse: int) -> float:
        """When a pulse's centre is expected."""
        cycles, rest = divmod(pulse - self.anchor, len(self.slots))
        gaps = (self.slot(self.anchor + n).gap_s for n in range(rest))
        return self.anchor_s + cycles * self.period_s + sum(gaps)

    def around(self, time_s: float) -> Iterator[tuple[float, int]]:
        """For each slot, how late `time_s` is for its nearest pulse, and that pulse."""
        period_s, due_s = self.period_s, self.anchor_s
        for pulse in range(self.anchor, self.anchor + len(self.slots)):
            cycles = round((time_s - due_s) / period_s)
            yield time_s - due_s - cycles * period_s, pulse + cycles * len(self.slots)
            due_s += self.slot(pulse).gap_s

    def first_after(self, time_s: float) -> int:
        """The number of the first pulse due at or after `time_s`."""
        return min(pulse + len(self.slots) * (late > 0) for late, pulse in self.around(time_s))

    def nearest(self, burst: ToneBurst) -> tuple[float, int] | None:
        """The time error and number of the nearest pulse that this burst could be."""
        around = self.around(burst.centre_s)
        fitting = [(abs(late), n) for late, n in around if self._could_be(burst, self.slot(n))]
        return min(fitting, default=None)

    def identifies(self, slot: Slot) -> bool:
        """Whether a slot's pulse can be recognised without its timing."""
        return self.order in ("microphones", "assumed") or slot.beam == 0

    def _could_be(self, burst: ToneBurst, slot: Slot) -> bool:
        if not slot.bursts or not burst.resembles(slot.model):
            return False
        if self.order in ("microphones", "assumed"):
            loud_enough = burst.amplitude > MIN_AMPLITUDE * slot.model.amplitude
            return loud_enough and burst.channel == slot.model.channel
        levels = sorted(s.model.amplitude for s in self.detected if s.model.resembles(slot.model))
        faint = levels[-2] if len(levels) > 1 else levels[-1] / 4
        return (burst.amplitude > sqrt(levels[-1] * faint)) == (slot.beam == 0)

    def confirm(self, pulse: int, burst: ToneBurst) -> None:
        """Record a pulse that came on time, and adjust the intervals that led up to it."""
        slot, span_s = self.slot(pulse), self.due_s(pulse) - self.anchor_s
        slot.hits += 1
        self.jitter_s += (abs(burst.centre_s - self.anchor_s - span_s) - self.jitter_s) / SMOOTHING
        if span_s > ON_TIME_S:
            excess = (burst.centre_s - self.anchor_s) / span_s - 1
            for passed in range(self.anchor, min(pulse, self.anchor + len(self.slots))):
                self.slot(passed).gap_s *= 1 + excess / min(slot.hits, SMOOTHING)
        slot.bursts.append(burst)
        slot.model = typical(list(slot.bursts)[-3:])
        self.restart(pulse, burst)

    def restart(self, pulse: int, burst: ToneBurst) -> None:
        """Time the cycle from this burst, taken as that pulse."""
        self.anchor, self.anchor_s = pulse, burst.centre_s

    def listen_s(self, pulse: int) -> float:
        """How long the SODAR listens after a pulse."""
        waited_s = 0.0
        for later in range(pulse + 1, pulse + len(self.slots) + 1):
            gap_s = self.slot(later - 1).gap_s
            waited_s += gap_s
            if gap_s > ONE_SHOT_S or self.slot(later).beam != self.slot(pulse).beam:
                break
        return waited_s

    def carrier_hz(self, slot: Slot) -> float:
        """A slot's frequency, from the best recent pulses of every slot that shares it."""
        # A single microphone picks up other beams faintly, so their frequencies are imprecise.
        apart_hz = ONE_CARRIER_HZ if self.order == "microphones" else SAME_HZ
        bursts = [
            burst
            for other in self.slots
            if abs(other.model.frequency_hz - slot.model.frequency_hz) < apart_hz
            for burst in list(other.bursts)[-CARRIER_BURSTS:]
        ] or [slot.model]
        # The Cramér-Rao bound on a tone's frequency falls with amplitude and length^1.5.
        precisions = [burst.amplitude * burst.length_s**1.5 for burst in bursts]
        enough = max(precisions) / 3
        hz = sorted(s.frequency_hz for s, p in zip(bursts, precisions, strict=True) if p > enough)
        return fmean(hz[len(hz) // 4 : len(hz) - len(hz) // 4]) if len(hz) > 3 else median(hz)


def typical(bursts: list[ToneBurst]) -> ToneBurst:
    """The burst of median length, so that one distorted pulse never becomes the model."""
    return sorted(bursts, key=lambda burst: burst.length_s)[len(bursts) // 2]
