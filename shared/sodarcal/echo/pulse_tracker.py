"""Follows the SODAR's cycle, and times each pulse early enough to answer it.

An echo from 15 m is due 90 ms after the pulse's centre, before a long pulse has ended. So there
are two paths. The slow one measures whole pulses and updates the cycle. The fast one looks only for
the pulse that is due, and times it by fitting its known outline to the part received so far.
"""

from collections import deque
from math import ceil, floor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import MIN_AMPLITUDE, ON_TIME_S, PulseCycle
from sodarcal.echo.cycle_detection import LEVEL_SPREAD, detect_cycle
from sodarcal.echo.limits import interval_problem
from sodarcal.echo.pulse_detection import REACH, Peak, ToneBurst, find_peaks, measure
from sodarcal.echo.spectrogram import Spectrogram

SCAN_HOPS, STEP_HOPS = 20, 5
"""The slow path scans every 100 ms, and does one other job every 25 ms, to spread its cost."""
SLOW_S = 0.65
"""How long after a pulse the slow path may take to measure it."""
MAX_PEAKS = 10
HISTORY_BURSTS = 120
LOOK_S = 0.02
"""How much of a pulse after its centre is waited for, if the card's delay leaves time."""
CLEAN_FIT, FAIR_FIT = 0.995, 0.95
"""The share of the envelope's energy that the outline explains."""
STEADY_S, FAIR_TIMING_S = 0.002, 0.01
"""With jitter under the first, the due time is preferred to a fair fit within the second of it."""
TIMEOUT_CYCLES = 2
"""The lock is lost after this many cycles without a pulse, so one lost pulse does not end it."""
COASTING_CYCLES = 6
"""How long the cycle is trusted while other sounds mask its pulses."""


class PulseTracker:
    """Keeps the cycle, and reports each pulse as it arrives while `locked` to that cycle."""

    def __init__(self, spectrogram: Spectrogram, scenario: EchoScenario, inputs: int) -> None:
        self.scenario = scenario
        self.cycle: PulseCycle | None = None
        self.locked = False
        self.missed = self.rejected = self.bursts = 0
        self._spectrogram, self._inputs = spectrogram, inputs
        self._peaks: deque[Peak] = deque(maxlen=MAX_PEAKS)
        self._history: deque[ToneBurst] = deque(maxlen=HISTORY_BURSTS)
        self._stray: ToneBurst | None = None
        self._ignore_until = -REACH
        self._pulse, self._due_s = 0, 0.0
        self._reported_s = self._detected_s = -1.0

    def resync(self) -> None:
        """After a time jump, keep the cycle but wait for a pulse that shows the position in it."""
        self.locked, self._stray = False, None
        self._peaks.clear()
        self._history.clear()
        self._ignore_until = self._spectrogram.newest + REACH // 2

    def step(self, now: int, delay_s: float) -> list[tuple[int, float]]:
        """The number and centre of each pulse to answer. Uses no input after spectrum `now`."""
        if now % SCAN_HOPS == 0:
            first = now + 1 - REACH - SCAN_HOPS
            peaks = find_peaks(self._spectrogram, first, first + SCAN_HOPS)
            self._peaks.extend(p for p in peaks[:MAX_PEAKS] if p.spectrum > self._ignore_until)
        elif now % STEP_HOPS == 0:
            self._slow_step(now * self._spectrogram.hop_s)
        tracked, look_s = [], max(LOOK_S - delay_s, 0.0)
        while self.locked and self.cycle and now * self._spectrogram.hop_s > self._due_s + look_s:
            if (centre_s := self._time_pulse(self.cycle, now, look_s)) is not None:
                tracked.append((self._pulse, centre_s))
                self._reported_s = centre_s
                if self.cycle.slot(self._pulse).bursts:
                    self._detected_s = centre_s
            elif now * self._spectrogram.hop_s < self._due_s + look_s + ON_TIME_S:
                break
            else:
                self.missed += 1
            self._pulse += 1
            self._due_s = self.cycle.due_s(self._pulse)
            self.locked = self._holds_lock(self.cycle)
        return tracked

    def _holds_lock(self, cycle: PulseCycle) -> bool:
        ready_s = self._due_s - ON_TIME_S - SLOW_S
        return (
            ready_s - max(cycle.anchor_s, self._detected_s) < TIMEOUT_CYCLES * cycle.period_s
            and ready_s - cycle.anchor_s < COASTING_CYCLES * cycle.period_s
        )

    def _slow_step(self, now_s: float) -> None:
        if self._stray:
            stray, self._stray = self._stray, None
            self._handle_stray(stray, now_s)
        elif self._peaks:
            peak = self._peaks.popleft()
            stale = now_s - peak.spectrum * self._spectrogram.hop_s > SLOW_S + ON_TIME_S
            if not stale and (burst := measure(self._spectrogram, peak)):
                self._match(burst)
            else:
                self.rejected += peak.prominent

    def _match(self, burst: ToneBurst) -> None:
        self.bursts += 1
        self._history.append(burst)
        cycle = self.cycle if self.locked else None
        if cycle and interval_problem(self.scenario, cycle):
            cycle = None  # it may be a false one, of reflections or beeps: keep looking
        if cycle and (nearest := cycle.nearest(burst)) and nearest[0] < ON_TIME_S:
            cycle.confirm(nearest[1], burst)
            self._due_s = cycle.due_s(self._pulse)
            if not _established(cycle) and _is_louder(burst, cycle):
                self.cycle, self.locked = None, False
        else:
            self._stray = burst

    def _handle_stray(self, burst: ToneBurst, now_s: float) -> None:
        """Decide if an unexpected burst is a new cycle, the old one resuming, or interference."""
        old, new = self.cycle, detect_cycle(list(self._history), self.scenario, self._inputs)
        if new and (old is None or self._prefers(new, old)):
            self._lock(new, now_s)
        elif old and not _established(old) and _is_louder(burst, old):
            self.cycle, self.locked = None, False
        elif old and (nearest := old.nearest(burst)) and self._resumes(old, nearest[1], burst):
            old.restart(nearest[1], burst)
            self._lock(old, now_s)
        elif self.locked:
            self.rejected += 1

    def _prefers(self, new: PulseCycle, old: PulseCycle) -> bool:
        related = any(a.model.resembles(b.model) for a in new.slots for b in old.slots)
        (new_beams, new_playable, _), (old_beams, old_playable, _) = map(self._rank, (new, old))
        if new_playable > old_playable and (new_beams or not old_beams):
            return True
        if new_beams > old_beams and not related:
            return True
        more_slots = new_beams and len(new.detected) > len(old.detected)
        if self.locked and new_playable < old_playable and not more_slots:
            return False
        if _established(old):
            proven = sum(len(slot.bursts) - 1 for slot in new.detected) > len(new.detected)
            silent_s = new.anchor_s - old.anchor_s
            return proven and (related or silent_s > TIMEOUT_CYCLES * old.period_s)
        return related or not self.locked or self._rank(new) > self._rank(old)

    def _rank(self, cycle: PulseCycle) -> tuple[bool, bool, float]:
        """Rank a cycle. A reversing alarm has no beams and beeps too often; an echo is faint."""
        has_beams = cycle.order != "assumed" and len(cycle.detected) > 1
        playable = interval_problem(self.scenario, cycle) is None
        return has_beams, playable, max(slot.model.amplitude for slot in cycle.slots)

    def _resumes(self, cycle: PulseCycle, pulse: int, burst: ToneBurst) -> bool:
        """Whether a burst restarts the cycle. An imitation must not, while the SODAR keeps time."""
        if not cycle.identifies(cycle.slot(pulse)):
            return False
        awaited = cycle.anchor + 1
        while not cycle.slot(awaited).bursts:
            awaited += 1
        return not self.locked or burst.centre_s > cycle.due_s(awaited) - ON_TIME_S

    def _lock(self, cycle: PulseCycle, now_s: float) -> None:
        self.cycle, self.locked = cycle, True
        self._pulse = cycle.first_after(max(now_s - ON_TIME_S, self._reported_s + ON_TIME_S))
        self._due_s = cycle.due_s(self._pulse)

    def _time_pulse(self, cycle: PulseCycle, now: int, look_s: float) -> float | None:
        """The centre of the pulse that is due, if it has come."""
        slot = cycle.slot(self._pulse)
        if not slot.bursts:
            return self._due_s
        hop_s, model = self._spectrogram.hop_s, slot.model
        outline = model.outline[: floor(model.outline_centre + look_s / hop_s) + 1]
        first = ceil((self._due_s - ON_TIME_S) / hop_s - model.outline_centre) - 1
        envelopes = self._spectrogram.envelopes(first, now + 1, model.bin)
        windows = sliding_window_view(envelopes[:, model.channel], len(outline))
        products, energy = windows @ outline, outline @ outline
        fits = products**2 / (energy * np.einsum("ij,ij->i", windows, windows) + 1e-60)
        fits[products < MIN_AMPLITUDE * energy / 2] = 0
        best = int(fits.argmax())

        def is_there(lag: int) -> bool:
            levels = outline @ envelopes[lag : lag + len(outline)] / energy
            return bool(levels[model.channel] > max(MIN_AMPLITUDE, levels.max() / LEVEL_SPREAD))

        if fits[best] > FAIR_FIT and best == len(fits) - 1:
            return None  # it is still arriving
        lag, fit = _interpolate_peak(fits, best)
        if fit > FAIR_FIT and is_there(best):
            centre_s = (first + lag + model.outline_centre) * hop_s
            steady = cycle.jitter_s < STEADY_S and abs(centre_s - self._due_s) < FAIR_TIMING_S
            return self._due_s if steady and fit <= CLEAN_FIT else centre_s
        # Another sound may cover the pulse. If there is enough to hold it, trust the cycle.
        on_time = round(self._due_s / hop_s - model.outline_centre) - first
        masked = on_time < len(fits) - 2 and _is_masked(windows[on_time], outline)
        return self._due_s if masked and is_there(on_time) else None


def _interpolate_peak(fits: NDArray[np.float64], best: int) -> tuple[float, float]:
    """The lag and the fit between hops, where a short pulse fits far better than at either."""
    if not 0 < best < len(fits) - 1:
        return best, 0.0
    early, top, late = fits[best - 1 : best + 2].tolist()
    step = (late - early) / (2 * (2 * top - early - late))
    return best + step, top + (late - early) * step / 4


def _is_masked(window: NDArray[np.float64], outline: NDArray[np.float64]) -> bool:
    """Whether the band is full from the pulse's start, as it is not for a pulse that is late."""
    body = outline > outline.max() / 2
    return bool(np.mean(window[body] > MIN_AMPLITUDE * outline[body]) > 0.8)


def _established(cycle: PulseCycle) -> bool:
    return sum(slot.hits for slot in cycle.detected) > len(cycle.detected)


def _is_louder(burst: ToneBurst, cycle: PulseCycle) -> bool:
    """Whether a louder burst shows that a faint beam was taken for the microphone's own."""
    levels = [slot.model.amplitude for slot in cycle.detected if slot.model.resembles(burst)]
    only_one = len(levels) == 1 and cycle.order == "spacing"
    return only_one and burst.amplitude > LEVEL_SPREAD * levels[0]
