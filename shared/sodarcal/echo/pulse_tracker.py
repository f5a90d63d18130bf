"""Keeping in step with the SODAR.

An echo from 15 m is due 90 ms after the pulse's centre, when a long pulse has not even ended. So
there are two paths. The slow one measures whole pulses, and keeps the cycle. The fast one looks
only for the pulse that is due, and times it by fitting its known outline to what has come so far.
"""

from collections import deque
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import ON_TIME_S, WEAKEST, PulseCycle
from sodarcal.echo.cycle_detection import STEADY, learn
from sodarcal.echo.limits import interval_problem
from sodarcal.echo.pulse_detection import REACH, Peak, ToneBurst, find_peaks, measure
from sodarcal.echo.spectrogram import Spectrogram

SCAN_HOPS, STEP_HOPS = 20, 5
"""The slow path scans every 100 ms, and does one other job every 25 ms, to spread its cost."""
SLOW_S = 0.65
"""How long after a pulse the slow path may take to measure it."""
MOST_PEAKS = 10
SOUNDS_REMEMBERED = 120
LOOK_S = 0.02
"""How much of a pulse after its centre is waited for, if the card's delay leaves time."""
CLEAN_FIT, FAIR_FIT = 0.995, 0.95
"""The share of the envelope's energy that the outline explains."""
STEADY_S, FAIR_TIMING_S = 0.002, 0.01
"""A cycle as steady as the first is believed over a fair fit that is within the second of it."""
PATIENCE_CYCLES = 2
"""Without a pulse, after which the order counts as lost. One lost pulse is less."""
COASTING_CYCLES = 6
"""For as long as this, the cycle is trusted while other sounds cover its pulses."""


class TrackedPulse(NamedTuple):
    """A pulse to answer."""

    pulse: int
    centre_s: float


class PulseTracker:
    def __init__(self, ear: Spectrogram, scenario: EchoScenario, inputs: int) -> None:
        self.scenario = scenario
        self.cycle: PulseCycle | None = None
        self.locked = False
        self.missed = self.rejected = self.sounds = 0
        self._ear, self._inputs = ear, inputs
        self._peaks: deque[Peak] = deque(maxlen=MOST_PEAKS)
        self._history: deque[ToneBurst] = deque(maxlen=SOUNDS_REMEMBERED)
        self._stray: ToneBurst | None = None
        self._deaf_until = -REACH
        self._pulse, self._due_s = 0, 0.0
        self._called_s = self._heard_s = -1.0

    def resync(self) -> None:
        """Time has jumped. Keep the cycle, but wait for a pulse that shows the place in it."""
        self.locked, self._stray = False, None
        self._peaks.clear()
        self._history.clear()
        self._deaf_until = self._ear.newest + REACH // 2

    def step(self, now: int, delay_s: float) -> list[TrackedPulse]:
        """Act on what is known once spectrum `now` is whole, and on nothing later."""
        if now % SCAN_HOPS == 0:
            first = now + 1 - REACH - SCAN_HOPS
            peaks = find_peaks(self._ear, first, first + SCAN_HOPS)
            self._peaks.extend(p for p in peaks[:MOST_PEAKS] if p.spectrum > self._deaf_until)
        elif now % STEP_HOPS == 0:
            self._think(now * self._ear.hop_s)
        calls, look_s = [], max(LOOK_S - delay_s, 0.0)
        while self.locked and self.cycle and now * self._ear.hop_s > self._due_s + look_s:
            if (centre_s := self._time_pulse(self.cycle, now, look_s)) is not None:
                calls.append(TrackedPulse(self._pulse, centre_s))
                self._called_s = centre_s
                if self.cycle.slot(self._pulse).sounds:
                    self._heard_s = centre_s
            elif now * self._ear.hop_s < self._due_s + look_s + ON_TIME_S:
                break
            else:
                self.missed += 1
            self._pulse += 1
            self._due_s = self.cycle.due_s(self._pulse)
            self.locked = self._is_in_step(self.cycle)
        return calls

    def _is_in_step(self, cycle: PulseCycle) -> bool:
        ready_s = self._due_s - ON_TIME_S - SLOW_S
        return (
            ready_s - max(cycle.anchor_s, self._heard_s) < PATIENCE_CYCLES * cycle.period_s
            and ready_s - cycle.anchor_s < COASTING_CYCLES * cycle.period_s
        )

    def _think(self, now_s: float) -> None:
        if self._stray:
            stray, self._stray = self._stray, None
            self._reconsider(stray, now_s)
        elif self._peaks:
            peak = self._peaks.popleft()
            stale = now_s - peak.spectrum * self._ear.hop_s > SLOW_S + ON_TIME_S
            if not stale and (sound := measure(self._ear, peak)):
                self._place(sound)
            else:
                self.rejected += peak.prominent

    def _place(self, sound: ToneBurst) -> None:
        self.sounds += 1
        self._history.append(sound)
        cycle = self.cycle if self.locked else None
        if cycle and interval_problem(self.scenario, cycle):
            cycle = None  # it may be a false one, of reflections or beeps: keep looking
        if cycle and (nearest := cycle.nearest(sound)) and nearest[0] < ON_TIME_S:
            cycle.confirm(nearest[1], sound)
            self._due_s = cycle.due_s(self._pulse)
            if not _established(cycle) and _outshouts(sound, cycle):
                self.cycle, self.locked = None, False
        else:
            self._stray = sound

    def _reconsider(self, sound: ToneBurst, now_s: float) -> None:
        """A sound that was not due: a new cycle, the old one after a pause, or an intruder."""
        old, new = self.cycle, learn(list(self._history), self.scenario, self._inputs)
        if new and (old is None or self._prefers(new, old)):
            self._follow(new, now_s)
        elif old and not _established(old) and _outshouts(sound, old):
            self.cycle, self.locked = None, False
        elif old and (nearest := old.nearest(sound)) and self._resumes(old, nearest[1], sound):
            old.restart(nearest[1], sound)
            self._follow(old, now_s)
        elif self.locked:
            self.rejected += 1

    def _prefers(self, new: PulseCycle, old: PulseCycle) -> bool:
        related = any(a.model.resembles(b.model) for a in new.slots for b in old.slots)
        (new_beams, new_playable, _), (old_beams, old_playable, _) = map(self._merit, (new, old))
        if new_playable > old_playable and (new_beams or not old_beams):
            return True
        if new_beams > old_beams and not related:
            return True
        hears_more = new_beams and len(new.heard) > len(old.heard)
        if self.locked and new_playable < old_playable and not hears_more:
            return False
        if _established(old):
            proven = sum(len(slot.sounds) - 1 for slot in new.heard) > len(new.heard)
            silent_s = new.anchor_s - old.anchor_s
            return proven and (related or silent_s > PATIENCE_CYCLES * old.period_s)
        return related or not self.locked or self._merit(new) > self._merit(old)

    def _merit(self, cycle: PulseCycle) -> tuple[bool, bool, float]:
        """A lorry has no beams and beeps too often, and an echo is fainter than its pulse."""
        has_beams = cycle.order != "assumed" and len(cycle.heard) > 1
        playable = interval_problem(self.scenario, cycle) is None
        return has_beams, playable, max(slot.model.amplitude for slot in cycle.slots)

    def _resumes(self, cycle: PulseCycle, pulse: int, sound: ToneBurst) -> bool:
        """While the SODAR keeps time, an imitation of its pulse must not move the cycle."""
        if not cycle.identifies(cycle.slot(pulse)):
            return False
        awaited = cycle.anchor + 1
        while not cycle.slot(awaited).sounds:
            awaited += 1
        return not self.locked or sound.centre_s > cycle.due_s(awaited) - ON_TIME_S

    def _follow(self, cycle: PulseCycle, now_s: float) -> None:
        self.cycle, self.locked = cycle, True
        self._pulse = cycle.first_after(max(now_s - ON_TIME_S, self._called_s + ON_TIME_S))
        self._due_s = cycle.due_s(self._pulse)

    def _time_pulse(self, cycle: PulseCycle, now: int, look_s: float) -> float | None:
        """The centre of the pulse that is due, if it has come."""
        slot = cycle.slot(self._pulse)
        if not slot.sounds:
            return self._due_s
        hop_s, model = self._ear.hop_s, slot.model
        outline = model.outline[: floor(model.outline_centre + look_s / hop_s) + 1]
        first = ceil((self._due_s - ON_TIME_S) / hop_s - model.outline_centre) - 1
        envelopes = self._ear.envelopes(first, now + 1, model.bin)
        windows = sliding_window_view(envelopes[:, model.channel], len(outline))
        products, energy = windows @ outline, outline @ outline
        fits = products**2 / (energy * np.einsum("ij,ij->i", windows, windows) + 1e-60)
        fits[products < WEAKEST * energy / 2] = 0
        best = int(fits.argmax())

        def is_there(lag: int) -> bool:
            levels = outline @ envelopes[lag : lag + len(outline)] / energy
            return bool(levels[model.channel] > max(WEAKEST, levels.max() / STEADY))

        if fits[best] > FAIR_FIT and best == len(fits) - 1:
            return None  # it is still arriving
        lag, fit = _summit(fits, best)
        if fit > FAIR_FIT and is_there(best):
            centre_s = (first + lag + model.outline_centre) * hop_s
            steady = cycle.jitter_s < STEADY_S and abs(centre_s - self._due_s) < FAIR_TIMING_S
            return self._due_s if steady and fit <= CLEAN_FIT else centre_s
        # Another sound may cover the pulse. If there is enough to hold it, trust the cycle.
        on_time = round(self._due_s / hop_s - model.outline_centre) - first
        if on_time < len(fits) - 2 and _is_covered(windows[on_time], outline):
            return self._due_s if is_there(on_time) else None
        return None


def _summit(fits: NDArray[np.float64], best: int) -> tuple[float, float]:
    """The lag and the fit between hops, where a short pulse fits far better than at either."""
    if not 0 < best < len(fits) - 1:
        return best, 0.0
    early, top, late = fits[best - 1 : best + 2].tolist()
    step = (late - early) / (2 * (2 * top - early - late))
    return best + step, top + (late - early) * step / 4


def _is_covered(window: NDArray[np.float64], outline: NDArray[np.float64]) -> bool:
    """Whether the band is full from the pulse's start, as it is not for a pulse that is late."""
    body = outline > outline.max() / 2
    return bool(np.mean(window[body] > WEAKEST * outline[body]) > 0.8)


def _established(cycle: PulseCycle) -> bool:
    return sum(slot.hits for slot in cycle.heard) > len(cycle.heard)


def _outshouts(sound: ToneBurst, cycle: PulseCycle) -> bool:
    """A single microphone that starts in mid-cycle may take a faint beam for its own."""
    levels = [slot.model.amplitude for slot in cycle.heard if slot.model.resembles(sound)]
    return len(levels) == 1 and cycle.order == "spacing" and sound.amplitude > STEADY * levels[0]
