"""Statistics of arrays with missing values (NaN). An empty row gives NaN without a warning."""

import numpy as np

from sodarcal.profiles import Floats

SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution


def median(values: Floats, axis: int = -1) -> Floats:
    """Like `np.nanmedian`, but without its warning on empty rows and faster along short axes."""
    ordered = np.sort(values, axis=axis)  # gaps go last
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    below = np.take_along_axis(ordered, (count - 1) // 2, axis)
    above = np.take_along_axis(ordered, count // 2, axis)
    return np.squeeze((below + above) / 2, axis)


def scatter(residuals: Floats, axis: int = -1) -> Floats:
    """A robust standard deviation about zero, from the median absolute value."""
    return SIGMA_PER_MEDIAN_DEVIATION * median(np.abs(residuals), axis)


def mean(values: Floats, weights: Floats | float = 1.0, axis: int = -1) -> Floats:
    """The weighted mean of the finite values."""
    present = np.isfinite(values * weights)
    total = np.sum(np.where(present, values * weights, 0), axis)
    return ratio(total, np.sum(np.where(present, weights, 0), axis))


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """A quotient that is missing where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def normalise(log_weights: Floats) -> Floats:
    """Probabilities that sum to one, from their logarithms up to a constant."""
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())
