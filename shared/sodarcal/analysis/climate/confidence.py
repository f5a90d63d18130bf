"""Confidence bounds on the mean of an autocorrelated series.

The variance of a mean is set by the series' slowest variations, measured by its first few
cosine components, which are nearly independent, so that Student's t applies: the equal-weighted
cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
"""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from sodarcal.profiles import Floats, Times

CONFIDENCE = 0.95
MIN_PERIODS = 12  # fewer cannot show the autocorrelation
MIN_COSINES, MAX_COSINES = 2, 30
DAYS_PER_COSINE = 2
"""Weather lasts for days, however quickly the turbulence on top of it decorrelates. So only
variations slower than four days count, once the record is long enough.
"""


def half_width(values: Floats, times: Times) -> float:
    """Half the width of the 95 % interval of the mean of a time series; NaN if it is too short."""
    if len(values) < MIN_PERIODS:
        return np.nan
    days = len(np.unique(times.astype("datetime64[D]")))
    flat_part = len(values) / _correlation_time(values) / np.pi  # the spectrum is level up to here
    count = int(np.clip(min(flat_part, days / DAYS_PER_COSINE), MIN_COSINES, MAX_COSINES))
    slowest = dct(values, norm="ortho")[1 : count + 1]
    return float(stdtrit(count, (1 + CONFIDENCE) / 2) * np.sqrt(np.mean(slowest**2) / len(values)))


def _correlation_time(values: Floats) -> float:
    """The integrated autocorrelation time: how many values count as one independent value."""
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(values)]
    if covariance[0] <= 0:
        return 1.0
    return max(1.0, float(2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1))
