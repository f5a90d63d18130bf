"""Measures the card's delay from output to input, over a cable between two spare channels."""

from itertools import count

import numpy as np
from numpy.typing import NDArray

LONGEST_DELAY_S = 0.5
PROBE_FRAMES = 1024
PROBE_LEVEL = 0.25
LEAST_LIKENESS = 0.5
"""Correlation of the probe with what came back. Noise on an open input gives about 0.15."""
_SEEDS = count()


class Loopback:
    """PortAudio's own time stamps cannot be trusted with this, so frames are counted."""

    def __init__(self, rate_hz: int) -> None:
        frames = round(LONGEST_DELAY_S * rate_hz) + PROBE_FRAMES
        # Never the same noise twice: after an overrun, the last probe may still be on its way.
        noise = np.random.default_rng(next(_SEEDS)).choice(
            [-PROBE_LEVEL, PROBE_LEVEL], PROBE_FRAMES
        )
        self._probe = np.zeros(frames, np.float32)
        self._probe[:PROBE_FRAMES] = noise
        self._heard = np.zeros(frames, np.float32)
        self._at = 0

    @property
    def finished(self) -> bool:
        return self._at == len(self._heard)

    def exchange(self, heard: NDArray[np.float32], played: NDArray[np.float32]) -> None:
        """In the callback: one block of the two channels."""
        span = slice(self._at, min(self._at + len(heard), len(self._heard)))
        frames = span.stop - span.start
        played[:frames], self._heard[span] = self._probe[span], heard[:frames]
        self._at = span.stop

    def delay_frames(self) -> int | None:
        """None if the probe did not come back."""
        size = 2 * len(self._heard)
        spectrum = np.fft.rfft(self._heard, size) * np.fft.rfft(self._probe, size).conj()
        match = np.abs(np.fft.irfft(spectrum))[: len(self._heard) - PROBE_FRAMES]
        delay = int(match.argmax())
        best = np.linalg.norm(self._probe) * np.linalg.norm(self._heard[delay:][:PROBE_FRAMES])
        return delay if match[delay] > LEAST_LIKENESS * best else None
