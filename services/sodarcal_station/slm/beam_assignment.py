"""Assigns each pulse of a beam scan to its beam.

The beams' order is found once, from their levels. After that it is followed by timing, because a
beam in a null is quieter than the marker. Levels are used again only after a break in the timing.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

from sodarcal_station.slm.cycle import (
    CYCLES_TO_DETECT,
    MISFIT_DB,
    BeamCycle,
    BeamOrderError,
    find_cycle,
)
from sodarcal_station.slm.pulses import DetectedPulse

GOOD_FIT_DB = 3.0
"""The largest mean difference between a pulse's level and its beam's recent level in a match."""
MARGIN_DB = 6.0
RECHECK_CYCLES = 2
"""Cycles checked by level after a missing or stray pulse, since the SODAR may have paused."""
LOST_CYCLES, DISCARD_CYCLES = 3, 20
"""After so many cycles without a match, the timing is dropped, and later the whole cycle."""


class BeamAssigner:
    """Finds the SODAR's cycle of pulses, and keeps in sync with it."""

    def __init__(
        self, order: Sequence[str], warn: Callable[[str], None], cycle: BeamCycle | None = None
    ) -> None:
        """With a `cycle`, it resumes a scan that was in progress."""
        self.cycle = cycle if cycle and len(cycle.offsets_s) == len(order) else None
        self._order, self._warn = order, warn
        self._recent: deque[DetectedPulse] = deque(maxlen=CYCLES_TO_DETECT * len(order))
        self._pending: list[DetectedPulse] = []
        self._last: list[DetectedPulse] = []
        self._wait_reason = "no pulse has been heard"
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
            self.cycle = cycle if self._failures < DISCARD_CYCLES else None
            return []
        self._in_sync, self._failures = True, 0
        named = self._named(cycle, pulses)
        cycle.follow([pulse for _, pulse in named])
        self._check_marker(cycle)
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

    def _check_marker(self, cycle: BeamCycle) -> None:
        """Correct the order if a beam that began in a null was mistaken for the marker."""
        if "marker" in self._order:
            marker, min_db = self._order.index("marker"), min(cycle.loudest_db)
            if cycle.loudest_db[marker] > min_db + MARGIN_DB:
                cycle.renumber((cycle.loudest_db.index(min_db) - marker) % len(self._order))
                self._warn(
                    "what was taken for the marker has grown loud, so the pulses until now went to "
                    "the wrong beams: turn the marker down, and scan again"
                )
