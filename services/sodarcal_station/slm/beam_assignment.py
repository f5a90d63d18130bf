"""Says which beam each pulse of a scan belongs to.

Loudness finds the order once. After that the timing keeps it, because a beam in a null is quieter
than the marker. Only when the rhythm has been broken are the beams known again by their levels.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

from sodarcal_station.slm.cycle import (
    CYCLES_TO_FIND,
    MISFIT_DB,
    BeamCycle,
    UnknownOrderError,
    find_cycle,
)
from sodarcal_station.slm.pulses import DetectedPulse

GOOD_FIT_DB = 3.0
"""For each pulse, between its level and its beam's last."""
CLEARLY_DB = 6.0
DOUBTFUL_CYCLES = 2
"""After a pulse that is missing or astray, which may be a pause of the SODAR's."""
LOST_CYCLES, FORGOTTEN_CYCLES = 3, 20
"""Out of step for so long, the timing is no longer trusted, and then nor is anything else."""


class BeamAssigner:
    def __init__(
        self, order: Sequence[str], warn: Callable[[str], None], cycle: BeamCycle | None = None
    ) -> None:
        """With a `cycle` it takes up a scan that was under way."""
        self.cycle = cycle if cycle and len(cycle.offsets_s) == len(order) else None
        self._order, self._warn = order, warn
        self._recent: deque[DetectedPulse] = deque(maxlen=CYCLES_TO_FIND * len(order))
        self._held: list[DetectedPulse] = []
        self._last: list[DetectedPulse] = []
        self._obstacle = "no pulse has been heard"
        self._in_step = False
        self._doubts = self._failures = 0

    @property
    def waiting_for(self) -> str | None:
        if self._in_step:
            return None
        why = "their rhythm was broken" if self.cycle else self._obstacle
        return f"the beams' order is not known yet: {why}"

    def lose_step(self) -> None:
        """Time has passed that nobody measured."""
        self._in_step, self._held, self._last = False, [], []
        self._recent.clear()

    def hear(self, pulse: DetectedPulse) -> list[tuple[str, DetectedPulse]]:
        """Pulses with their beams' names, a cycle at a time."""
        cycle, quiet_s = self.cycle, pulse.at_s - self._recent[-1].at_s if self._recent else 0.0
        if cycle and quiet_s > LOST_CYCLES * cycle.length_s:
            self.lose_step()
        self._recent.append(pulse)
        if cycle is None:
            try:
                self.cycle = find_cycle(list(self._recent), self._order)
            except UnknownOrderError as error:
                self._obstacle = str(error)
                return []
            self._in_step, self._failures = True, 0
            return self._named(self.cycle, list(self._recent))
        self._held.append(pulse)
        if len(self._held) < len(self._order):
            return []
        pulses, self._held = self._held, []
        if not self._keep_step(cycle, pulses):
            self._failures += 1
            self._in_step &= self._failures < LOST_CYCLES
            self.cycle = cycle if self._failures < FORGOTTEN_CYCLES else None
            return []
        self._in_step, self._failures = True, 0
        named = self._named(cycle, pulses)
        cycle.follow([pulse for _, pulse in named])
        self._check_marker(cycle)
        return named

    def _keep_step(self, cycle: BeamCycle, pulses: list[DetectedPulse]) -> bool:
        slots = [cycle.slot(pulse, cycle.start_s) for pulse in self._last + pulses]
        unbroken = all(a and b and b[0] == a[0] + 1 for a, b in pairwise(slots))
        self._last, self._doubts = pulses[-1:], self._doubts - 1 if unbroken else DOUBTFUL_CYCLES
        if self._in_step and self._doubts <= 0:
            return True
        starts_s = [pulse.at_s - offset_s for pulse in pulses for offset_s in cycle.offsets_s]
        guesses = {cycle.beams(pulses, start_s): start_s for start_s in starts_s}
        (best_db, best_s), *others = sorted(
            (cycle.misfit_db(pulses, start_s), start_s) for start_s in guesses.values()
        )
        if self._in_step and cycle.misfit_db(pulses, cycle.start_s) <= best_db + MISFIT_DB:
            in_step = sum(beam is not None for beam in cycle.beams(pulses, cycle.start_s))
            return 2 * in_step >= len(pulses)
        if best_db > GOOD_FIT_DB * len(pulses) or (others and others[0][0] < best_db + CLEARLY_DB):
            return False
        cycle.start_s = best_s
        return True

    def _named(
        self, cycle: BeamCycle, pulses: list[DetectedPulse]
    ) -> list[tuple[str, DetectedPulse]]:
        beams = zip(cycle.beams(pulses, cycle.start_s), pulses, strict=True)
        return [(self._order[beam], pulse) for beam, pulse in beams if beam is not None]

    def _check_marker(self, cycle: BeamCycle) -> None:
        """A beam that began in a null passes for the marker, until it comes out."""
        if "marker" in self._order:
            marker, least_db = self._order.index("marker"), min(cycle.loudest_db)
            if cycle.loudest_db[marker] > least_db + CLEARLY_DB:
                cycle.renumber((cycle.loudest_db.index(least_db) - marker) % len(self._order))
                self._warn(
                    "what was taken for the marker has grown loud, so the pulses until now went to "
                    "the wrong beams: turn the marker down, and scan again"
                )
