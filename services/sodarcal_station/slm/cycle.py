"""Finds and follows the SODAR's cycle of pulses: when each beam sounds, and how loud it is."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import ClassVar

from pydantic import BaseModel

from sodarcal_station.slm.pulses import DetectedPulse

CYCLES_TO_DETECT = 4
QUIETER_DB = 3.0
"""The marker must be the quietest pulse by this much."""
RECENT_LEVELS = 5
"""Levels kept for each beam. Their median follows the scan and ignores two bad pulses."""
MISFIT_DB = 10.0
"""The most that one pulse can count against a candidate order, however wrong it is."""
PHASE_GAIN, LENGTH_GAIN = 0.5, 0.1
"""The shares of a timing error that are corrected. They settle in a few cycles, without ringing."""


class BeamOrderError(Exception):
    """The beams' order cannot be determined, for the reason given."""


class BeamCycle(BaseModel):
    """The timing and levels of the beams. Slot n from `start_s` is beam n % len(offsets_s)."""

    storage_key: ClassVar[str] = "Cycle"
    start_s: float
    length_s: float
    offsets_s: list[float]
    tolerance_s: float
    levels_db: list[list[float]]
    loudest_db: list[float]

    @property
    def gaps_s(self) -> list[float]:
        """The time before each beam's pulse."""
        return [b - a for a, b in pairwise([self.offsets_s[-1] - self.length_s, *self.offsets_s])]

    def slot(self, pulse: DetectedPulse, start_s: float) -> tuple[int, float] | None:
        """The pulse's slot and its lateness, for a cycle from `start_s`. None if it fits none."""
        for beam, offset_s in enumerate(self.offsets_s):
            since_s = pulse.at_s - start_s - offset_s
            cycles = round(since_s / self.length_s)
            if abs(late_s := since_s - cycles * self.length_s) <= self.tolerance_s:
                return cycles * len(self.offsets_s) + beam, late_s
        return None

    def beams(self, pulses: Sequence[DetectedPulse], start_s: float) -> tuple[int | None, ...]:
        """Each pulse's beam. None for one that fits no slot, or shares its slot with another."""
        slots = [found[0] if (found := self.slot(pulse, start_s)) else None for pulse in pulses]
        count = len(self.offsets_s)
        return tuple(None if n is None or slots.count(n) > 1 else n % count for n in slots)

    def misfit_db(self, pulses: Sequence[DetectedPulse], start_s: float) -> float:
        """How badly the pulses' levels match their beams', for a cycle from `start_s`."""
        return sum(
            MISFIT_DB
            if beam is None
            else min(MISFIT_DB, abs(pulse.level_db - median(self.levels_db[beam])))
            for pulse, beam in zip(pulses, self.beams(pulses, start_s), strict=True)
        )

    def follow(self, pulses: Sequence[DetectedPulse]) -> None:
        """Update the levels and the timing from pulses that fit the cycle."""
        lateness_s = []
        for pulse in pulses:
            if found := self.slot(pulse, self.start_s):
                beam = found[0] % len(self.offsets_s)
                levels_db = [*self.levels_db[beam], pulse.level_db][-RECENT_LEVELS:]
                self.levels_db[beam] = levels_db
                self.loudest_db[beam] = max(self.loudest_db[beam], min(levels_db))
                lateness_s.append(found[1])
        if lateness_s:
            cycles = math.floor((pulses[-1].at_s - self.start_s) / self.length_s)
            self.start_s += cycles * self.length_s + PHASE_GAIN * fmean(lateness_s)
            self.length_s += LENGTH_GAIN * fmean(lateness_s) / max(1, cycles)

    def renumber(self, first: int) -> None:
        """Make that beam the cycle's first."""
        shift_s = self.offsets_s[first]
        self.start_s += shift_s
        offsets_s = self.offsets_s[first:] + self.offsets_s[:first]
        self.offsets_s = [(offset_s - shift_s) % self.length_s for offset_s in offsets_s]
        self.levels_db = self.levels_db[first:] + self.levels_db[:first]
        self.loudest_db = self.loudest_db[first:] + self.loudest_db[:first]


def find_cycle(pulses: Sequence[DetectedPulse], order: Sequence[str]) -> BeamCycle:
    """The cycle of the newest pulses. Raises `BeamOrderError` if any are missing or stray."""
    count = len(order)
    if cycle := _steady_cycle(pulses, count):
        if count > 1 and "marker" in order:
            cycle.renumber((_quietest(cycle.levels_db) - order.index("marker")) % count)
        elif count > 1:
            cycle.renumber(_after_the_pause(cycle))
        return cycle
    if "marker" in order and count > 2 and (cycle := _with_missing_marker(pulses, count)):
        cycle.renumber(count - 1 - order.index("marker"))
        return cycle
    raise BeamOrderError(f"no steady cycle of {count} pulses has been heard")


def _steady_cycle(pulses: Sequence[DetectedPulse], count: int) -> BeamCycle | None:
    run = pulses[-CYCLES_TO_DETECT * count :]
    if len(run) < CYCLES_TO_DETECT * count:
        return None
    by_beam = [run[beam::count] for beam in range(count)]
    lengths_s = [b.at_s - a.at_s for same in by_beam for a, b in pairwise(same)]
    length_s = fmean(lengths_s)
    times_s = [fmean(pulse.at_s for pulse in same) for same in by_beam]
    gap_s = min(b - a for a, b in pairwise([times_s[-1] - length_s, *times_s]))
    # A reading blurs a pulse's time, and a SODAR's computer does not keep perfect time either.
    tolerance_s = min(1.5 * median(pulse.blur_s for pulse in run) + 0.03 * gap_s, 0.4 * gap_s)
    if any(abs(one_s - length_s) > tolerance_s for one_s in lengths_s):
        return None
    levels_db = [[pulse.level_db for pulse in same] for same in by_beam]
    return BeamCycle(
        start_s=times_s[0] + length_s * (CYCLES_TO_DETECT - 1) / 2,
        length_s=length_s,
        offsets_s=[time_s - times_s[0] for time_s in times_s],
        tolerance_s=tolerance_s,
        levels_db=levels_db,
        loudest_db=[min(levels) for levels in levels_db],
    )


def _with_missing_marker(pulses: Sequence[DetectedPulse], count: int) -> BeamCycle | None:
    """A cycle of evenly spaced pulses with one always missing, which is put last."""
    if not (cycle := _steady_cycle(pulses, count - 1)):
        return None
    gaps_s, interval_s = cycle.gaps_s, cycle.length_s / count
    if abs(max(gaps_s) - 2 * interval_s) > cycle.tolerance_s / 2:
        return None
    cycle.renumber(gaps_s.index(max(gaps_s)))
    marker_db = min(cycle.loudest_db) - MISFIT_DB
    cycle.offsets_s.append(cycle.length_s - interval_s)
    cycle.levels_db.append([marker_db])
    cycle.loudest_db.append(marker_db)
    return cycle


def _quietest(levels_db: list[list[float]]) -> int:
    """The beam that is quietest in every cycle, so that one bad pulse cannot decide it."""
    quietest, *others = sorted(levels_db, key=max)
    if max(quietest) + QUIETER_DB > min(map(min, others)):
        raise BeamOrderError(
            "no pulse is clearly the quietest: turn the marker down, or start at another angle"
        )
    return levels_db.index(quietest)


def _after_the_pause(cycle: BeamCycle) -> int:
    *_, second_s, longest_s = sorted(cycle.gaps_s)
    if longest_s - second_s < cycle.tolerance_s:
        raise BeamOrderError("no pause marks the start of a cycle: add a marker beam")
    return cycle.gaps_s.index(longest_s)
