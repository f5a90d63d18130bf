"""A SODAR's cycle: which pulse goes on which beam, and when.

Pulses are numbered on from the first slot, through as many cycles as the SODAR runs.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from statistics import fmean, median
from typing import Literal

from sodarcal.echo.pulse_detection import SAME_HZ, ToneBurst

Order = Literal["microphones", "loudness", "spacing", "assumed"]
"""How the beams are told apart: by a microphone in each; by the first being the loudest; by even
spacing after the first, which alone is heard; or by taking the first pulse heard as the first."""

ON_TIME_S = 0.08
"""How far from its time a pulse is still the one that was due."""
WEAKEST = 0.4
"""Of a slot's usual amplitude. Less is noise, a reflection, or another beam."""
SOUNDS_KEPT = 24
SMOOTHING = 4
"""The intervals follow this many cycles."""
ONE_SHOT_S = 0.35
"""Tones that follow each other this closely on a beam share one listening time."""
ONE_CARRIER_HZ = 4.0
CARRIER_SOUNDS = 6
"""Of each slot. More would average better, and follow a drifting oscillator later."""


@dataclass(eq=False)
class Slot:
    beam: int
    model: ToneBurst
    """What its pulse sounds like. A beam that is not heard borrows the first beam's."""
    gap_s: float
    """Until the next slot."""
    sounds: deque[ToneBurst] = field(default_factory=lambda: deque(maxlen=SOUNDS_KEPT))
    hits: int = 0
    """Pulses that came when the cycle said."""


@dataclass(eq=False)
class PulseCycle:
    slots: list[Slot]
    order: Order
    anchor_s: float
    anchor: int = 0
    """The pulse that was last heard, at `anchor_s`."""
    jitter_s: float = 0.0
    """How far recent pulses were from their times."""

    @property
    def period_s(self) -> float:
        return sum(slot.gap_s for slot in self.slots)

    @property
    def heard(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.sounds]

    def slot(self, pulse: int) -> Slot:
        return self.slots[pulse % len(self.slots)]

    def due_s(self, pulse: int) -> float:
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
        return min(pulse + len(self.slots) * (late > 0) for late, pulse in self.around(time_s))

    def nearest(self, sound: ToneBurst) -> tuple[float, int] | None:
        """Of the pulses that a sound could be: how far off the nearest is, and which it is."""
        fitting = [
            (abs(late), pulse)
            for late, pulse in self.around(sound.centre_s)
            if self._could_be(sound, self.slot(pulse))
        ]
        return min(fitting, default=None)

    def identifies(self, slot: Slot) -> bool:
        """Whether a slot's pulse is known by its sound alone, whenever it comes."""
        return self.order in ("microphones", "assumed") or slot.beam == 0

    def _could_be(self, sound: ToneBurst, slot: Slot) -> bool:
        if not slot.sounds or not sound.resembles(slot.model):
            return False
        if self.order in ("microphones", "assumed"):
            loud_enough = sound.amplitude > WEAKEST * slot.model.amplitude
            return loud_enough and sound.channel == slot.model.channel
        levels = sorted(s.model.amplitude for s in self.heard if s.model.resembles(slot.model))
        faint = levels[-2] if len(levels) > 1 else levels[-1] / 4
        return (sound.amplitude > sqrt(levels[-1] * faint)) == (slot.beam == 0)

    def confirm(self, pulse: int, sound: ToneBurst) -> None:
        """A pulse came on time. Stretch the intervals that led to it toward what they were."""
        slot, span_s = self.slot(pulse), self.due_s(pulse) - self.anchor_s
        slot.hits += 1
        self.jitter_s += (abs(sound.centre_s - self.anchor_s - span_s) - self.jitter_s) / SMOOTHING
        if span_s > ON_TIME_S:
            excess = (sound.centre_s - self.anchor_s) / span_s - 1
            for passed in range(self.anchor, min(pulse, self.anchor + len(self.slots))):
                self.slot(passed).gap_s *= 1 + excess / min(slot.hits, SMOOTHING)
        slot.sounds.append(sound)
        slot.model = typical(list(slot.sounds)[-3:])
        self.restart(pulse, sound)

    def restart(self, pulse: int, sound: ToneBurst) -> None:
        self.anchor, self.anchor_s = pulse, sound.centre_s

    def room_s(self, pulse: int) -> float:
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
        # A single microphone hears the other beams faintly, and their frequencies only roughly.
        apart_hz = ONE_CARRIER_HZ if self.order == "microphones" else SAME_HZ
        sounds = [
            sound
            for other in self.slots
            if abs(other.model.frequency_hz - slot.model.frequency_hz) < apart_hz
            for sound in list(other.sounds)[-CARRIER_SOUNDS:]
        ] or [slot.model]
        # The Cramér-Rao bound on a tone's frequency falls with amplitude and length^1.5.
        precisions = [sound.amplitude * sound.length_s**1.5 for sound in sounds]
        enough = max(precisions) / 3
        hz = sorted(s.frequency_hz for s, p in zip(sounds, precisions, strict=True) if p > enough)
        return fmean(hz[len(hz) // 4 : len(hz) - len(hz) // 4]) if len(hz) > 3 else median(hz)


def typical(sounds: list[ToneBurst]) -> ToneBurst:
    """The one of middle length, so that a single spoiled pulse never becomes the model."""
    return sorted(sounds, key=lambda sound: sound.length_s)[len(sounds) // 2]
