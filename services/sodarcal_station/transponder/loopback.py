"""Measures a sound card's delay from output to input, over a cable between two spare channels."""

from itertools import count

import numpy as np
from numpy.typing import NDArray

MAX_DELAY_S = 0.5
PROBE_FRAMES = 1024
PROBE_LEVEL = 0.25
MIN_CORRELATION = 0.5
"""Correlation of the probe with what came back. Noise on an open input gives about 0.15."""
_SEEDS = count()


class Loopback:
    """Measures a card's delay from output to input, over a cable between two spare channels.

    It plays a noise probe and counts frames until it returns. PortAudio's times are unreliable.
    """

    def __init__(self, rate_hz: int) -> None:
        frames = round(MAX_DELAY_S * rate_hz) + PROBE_FRAMES
        # Never the same noise twice: after an overrun, the last probe may still be on its way.
        random = np.random.default_rng(next(_SEEDS))
        self._probe = np.zeros(frames, np.float32)
        self._probe[:PROBE_FRAMES] = random.choice([-PROBE_LEVEL, PROBE_LEVEL], PROBE_FRAMES)
        self._recorded = np.zeros(frames, np.float32)
        self._at = 0

    @property
    def finished(self) -> bool:
        return self._at == len(self._recorded)

    def exchange(self, recorded: NDArray[np.float32], played: NDArray[np.float32]) -> None:
        """Play and record one block. Called from the audio callback."""
        span = slice(self._at, min(self._at + len(recorded), len(self._recorded)))
        frames = span.stop - span.start
        played[:frames], self._recorded[span] = self._probe[span], recorded[:frames]
        self._at = span.stop

    def delay_frames(self) -> int | None:
        """The measured delay, or None if the probe did not come back."""
        size = 2 * len(self._recorded)
        spectrum = np.fft.rfft(self._recorded, size) * np.fft.rfft(self._probe, size).conj()
        match = np.abs(np.fft.irfft(spectrum))[: len(self._recorded) - PROBE_FRAMES]
        delay = int(match.argmax())
        best = np.linalg.norm(self._probe) * np.linalg.norm(self._recorded[delay:][:PROBE_FRAMES])
        return delay if match[delay] > MIN_CORRELATION * best else None
