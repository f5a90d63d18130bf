"""Finds and follows the SODAR's cycle of pulses, to assign each pulse of a scan to its beam.

The beams' order is found once, from their levels. After that it is followed by timing, because a
beam in a null is quieter than the marker. Levels are used again only after a break in the timing.
If such a beam is taken for the marker at the start, the analysis corrects the names or refuses.
"""

import math
from collections import deque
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
GOOD_FIT_DB = 3.0
"""The largest mean difference between a pulse's level and its beam's recent level in a match."""
MARGIN_DB = 6.0
RECHECK_CYCLES = 2
"""Cycles checked by level after a missing or stray pulse, since the SODAR may have paused."""
LOST_CYCLES = 3
"""After so many cycles without a match, the timing is dropped. The order is kept for the whole
scan, since finding it again at another angle could change the beams' names."""
CHECK_SETTINGS = "check that [slm] lists every tone, and every pulse in pulse_order"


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
    loudest_db: list[float] = [0.0] * 9  # unused, but release 0.1.0 needs one for each beam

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
        misfits_db = (
            MISFIT_DB if beam is None else abs(pulse.level_db - median(self.levels_db[beam]))
            for pulse, beam in zip(pulses, self.beams(pulses, start_s), strict=True)
        )
        return sum(min(MISFIT_DB, misfit_db) for misfit_db in misfits_db)

    def follow(self, pulses: Sequence[DetectedPulse]) -> None:
        """Update the levels and the timing from pulses that fit the cycle."""
        lateness_s = []
        for pulse in pulses:
            if found := self.slot(pulse, self.start_s):
                beam = found[0] % len(self.offsets_s)
                self.levels_db[beam] = [*self.levels_db[beam], pulse.level_db][-RECENT_LEVELS:]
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
    raise BeamOrderError(f"no steady cycle of {count} pulses has been heard: {CHECK_SETTINGS}")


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
    loudest_db = max(levels_db, key=max)
    if max(loudest_db) - min(loudest_db) > MISFIT_DB:  # several beams take turns in that slot
        return None
    return BeamCycle(
        start_s=times_s[0] + length_s * (CYCLES_TO_DETECT - 1) / 2,
        length_s=length_s,
        offsets_s=[time_s - times_s[0] for time_s in times_s],
        tolerance_s=tolerance_s,
        levels_db=levels_db,
    )


def _with_missing_marker(pulses: Sequence[DetectedPulse], count: int) -> BeamCycle | None:
    """A cycle of evenly spaced pulses with one always missing, which is put last."""
    if not (cycle := _steady_cycle(pulses, count - 1)):
        return None
    gaps_s, interval_s = cycle.gaps_s, cycle.length_s / count
    if abs(max(gaps_s) - 2 * interval_s) > cycle.tolerance_s / 2:
        return None
    cycle.renumber(gaps_s.index(max(gaps_s)))
    cycle.offsets_s.append(cycle.length_s - interval_s)
    cycle.levels_db.append([min(map(min, cycle.levels_db)) - MISFIT_DB])
    return cycle


def _quietest(levels_db: list[list[float]]) -> int:
    """The beam that is quietest in every cycle, so that one bad pulse cannot decide it."""
    quietest, *others = sorted(levels_db, key=max)
    if max(quietest) + QUIETER_DB > min(map(min, others)):
        raise BeamOrderError(
            "no pulse is clearly the quietest: check slm.pulse_order, turn the marker down, "
            "or start at another angle"
        )
    return levels_db.index(quietest)


def _after_the_pause(cycle: BeamCycle) -> int:
    *_, second_s, longest_s = sorted(cycle.gaps_s)
    if longest_s - second_s < cycle.tolerance_s:
        raise BeamOrderError("no pause marks the start of a cycle: add a marker beam")
    return cycle.gaps_s.index(longest_s)


class BeamAssigner:
    """Finds the SODAR's cycle of pulses, and keeps in sync with it."""

    def __init__(self, order: Sequence[str], cycle: BeamCycle | None = None) -> None:
        """With a `cycle`, it resumes a scan that was in progress."""
        self.cycle = cycle if cycle and len(cycle.offsets_s) == len(order) else None
        self._order = order
        self._recent: deque[DetectedPulse] = deque(maxlen=CYCLES_TO_DETECT * len(order))
        self._pending: list[DetectedPulse] = []
        self._last: list[DetectedPulse] = []
        self._wait_reason = f"no pulse has been heard: {CHECK_SETTINGS}"
        self._in_sync = False
        self._rechecks = self._failures = 0

    @property
    def waiting_for(self) -> str | None:
        """Why pulses cannot be assigned just now."""
        if self._in_sync:
            return None
        reason = "their rhythm was broken" if self.cycle else self._wait_reason
        return f"the beams' order is not known yet: {reason}"

    def lose_sync(self) -> None:
        """Drop the timing, after a gap of unknown length in the readings."""
        self._in_sync, self._pending, self._last = False, [], []
        self._recent.clear()

    def add(self, pulse: DetectedPulse) -> list[tuple[str, DetectedPulse]]:
        """Add a pulse. Once a cycle is complete, returns its pulses with their beams' names."""
        cycle, quiet_s = self.cycle, pulse.at_s - self._recent[-1].at_s if self._recent else 0.0
        if cycle and quiet_s > LOST_CYCLES * cycle.length_s:
            self.lose_sync()
        self._recent.append(pulse)
        if cycle is None:
            try:
                self.cycle = find_cycle(list(self._recent), self._order)
            except BeamOrderError as error:
                self._wait_reason = str(error)
                return []
            self._in_sync, self._failures = True, 0
            return self._named(self.cycle, list(self._recent))
        self._pending.append(pulse)
        if len(self._pending) < len(self._order):
            return []
        pulses, self._pending = self._pending, []
        if not self._keep_sync(cycle, pulses):
            self._failures += 1
            self._in_sync &= self._failures < LOST_CYCLES
            return []
        self._in_sync, self._failures = True, 0
        named = self._named(cycle, pulses)
        cycle.follow([pulse for _, pulse in named])
        return named

    def _keep_sync(self, cycle: BeamCycle, pulses: list[DetectedPulse]) -> bool:
        slots = [cycle.slot(pulse, cycle.start_s) for pulse in self._last + pulses]
        unbroken = all(a and b and b[0] == a[0] + 1 for a, b in pairwise(slots))
        self._last, self._rechecks = pulses[-1:], self._rechecks - 1 if unbroken else RECHECK_CYCLES
        if self._in_sync and self._rechecks <= 0:
            return True
        starts_s = [pulse.at_s - offset_s for pulse in pulses for offset_s in cycle.offsets_s]
        candidates = {cycle.beams(pulses, start_s): start_s for start_s in starts_s}
        (best_db, best_s), *others = sorted(
            (cycle.misfit_db(pulses, start_s), start_s) for start_s in candidates.values()
        )
        if self._in_sync and cycle.misfit_db(pulses, cycle.start_s) <= best_db + MISFIT_DB:
            in_sync = sum(beam is not None for beam in cycle.beams(pulses, cycle.start_s))
            return 2 * in_sync >= len(pulses)
        if best_db > GOOD_FIT_DB * len(pulses) or (others and others[0][0] < best_db + MARGIN_DB):
            return False
        cycle.start_s = best_s
        return True

    def _named(
        self, cycle: BeamCycle, pulses: list[DetectedPulse]
    ) -> list[tuple[str, DetectedPulse]]:
        beams = zip(cycle.beams(pulses, cycle.start_s), pulses, strict=True)
        return [(self._order[beam], pulse) for beam, pulse in beams if beam is not None]
