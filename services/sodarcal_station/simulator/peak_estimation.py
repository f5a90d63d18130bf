"""The listening SODAR's two ways from spectra to a frequency (Piper 2010, §2.7)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

REACH_HZ = 45.0
"""A peak's moments are taken this far to either side of it: about 1.7 m/s at 4.5 kHz."""
DETECTION_SIGMAS = 8.0
"""How far above the noise's own scatter the power within that reach must stand."""


@dataclass(frozen=True)
class Peaks:
    hz: Floats
    """NaN where nothing stands out of the noise."""
    width_hz: Floats
    """One standard deviation, without the share of the gate's window."""
    snr_db: Floats


def find_peaks(power: Floats, hz: Floats, window_hz: float, averaged: int) -> Peaks:
    """The centroid about the strongest peak of each spectrum, which lies along the last axis.

    `window_hz` is the standard deviation of a pure tone's spectrum, and `averaged` the number of
    pulses behind each spectrum.
    """
    floor = np.median(power, axis=-1, keepdims=True) / (1 - 0.31 / averaged)  # to the mean of χ²
    excess = power - floor
    centre = hz[np.argmax(power, axis=-1)]
    for _ in range(2):
        near = np.abs(hz - centre[..., None]) < REACH_HZ
        total = np.maximum(np.sum(excess * near, axis=-1), np.finfo(np.float32).tiny)
        centre = np.clip((excess * near) @ hz / total, hz[0], hz[-1])
    variance = np.sum(excess * near * (hz - centre[..., None]) ** 2, axis=-1) / total
    snr = total / (floor[..., 0] * near.sum(axis=-1))
    independent = averaged * 2 * REACH_HZ / (2 * np.sqrt(np.pi) * window_hz)
    found = snr > DETECTION_SIGMAS / np.sqrt(independent)
    width_hz = np.sqrt(np.maximum(variance - window_hz**2, 0))
    return Peaks(np.where(found, centre, np.nan), width_hz, 10 * np.log10(1 + snr))


def mean_of_peaks(power: Floats, hz: Floats, window_hz: float) -> Peaks:
    """From spectra shaped (pulses, gates, lines): the mean of the largest cluster of peaks.

    At least half of the pulses must belong to it.
    """
    single = find_peaks(power, hz, window_hz, averaged=1)
    agree = np.abs(single.hz[:, None] - single.hz) < REACH_HZ
    member = np.take_along_axis(agree, agree.sum(axis=1).argmax(axis=0)[None, None], axis=0)[0]
    count = member.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(member, values, 0).sum(axis=0) / np.maximum(count, 1), float)

    centre = mean(single.hz)
    return Peaks(
        hz=np.where(2 * count >= len(power), centre, np.nan),
        width_hz=np.sqrt(mean(single.width_hz**2 + (single.hz - centre) ** 2)),
        snr_db=single.snr_db.mean(axis=0),
    )
