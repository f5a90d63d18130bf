"""The sound of a SODAR's pulses at a microphone, as a sound card delivers it."""

from itertools import cycle
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from tests.beam_scan.virtual import FIVE_TONES_HZ

RATE_HZ, BLOCK, FULL_SCALE_DB = 8000, 800, 125
MICROPHONE = {
    "driver": "microphone",
    "card": {"device": "mast", "rate_hz": RATE_HZ, "block_frames": BLOCK},
    "full_scale_db": FULL_SCALE_DB,
    "frequency_hz": 1893,
}


class Shot(NamedTuple):
    """One pulse, and the time until the next. Its tones come in turn, unless `at_once`."""

    beam: str
    tones_hz: tuple = FIVE_TONES_HZ
    tone_s: float = 0.0587
    next_s: float = 1.0
    at_once: bool = False


METEK = [Shot("tilted"), Shot("vertical"), Shot("marker")]


class SodarSound:
    """Repeats a list of shots, at the levels of a sound field. Tones start and end abruptly."""

    def __init__(self, field, shots):
        self._field, self._shots, self._random = field, cycle(shots), np.random.default_rng(0)
        self._unplayed = self._random.normal(0, _amplitude(50), RATE_HZ // 2)
        self._seconds, self._callback = 0.0, None

    def open_card(self, settings, inputs, outputs, callback):
        self._callback = callback
        return SimpleNamespace(close=lambda: None)

    def play_until(self, seconds, platform_deg):
        while self._seconds + BLOCK / RATE_HZ <= seconds + 1e-6:
            self._seconds += BLOCK / RATE_HZ
            while len(self._unplayed) < BLOCK:
                self._unplayed = np.append(self._unplayed, self._next_shot(platform_deg))
            block, self._unplayed = self._unplayed[:BLOCK, None], self._unplayed[BLOCK:]
            if self._callback:
                self._callback(block.astype(np.float32), block[:, :0], False)

    def _next_shot(self, platform_deg):
        shot, random = next(self._shots), self._random
        samples = random.normal(0, _amplitude(50), round(shot.next_s * RATE_HZ))
        times_s = np.arange(round(shot.tone_s * RATE_HZ)) / RATE_HZ
        for place, tone_hz in enumerate(shot.tones_hz):
            peak = np.sqrt(2) * _amplitude(self._field.pulse_db(platform_deg, shot.beam, tone_hz))
            tone = peak * np.sin(2 * np.pi * (tone_hz * times_s + random.random()))
            samples[0 if shot.at_once else place * len(tone) :][: len(tone)] += tone
        return samples


def _amplitude(level_db):
    return 10 ** ((level_db - FULL_SCALE_DB) / 20)
