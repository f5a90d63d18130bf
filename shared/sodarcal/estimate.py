"""A measured value with its uncertainty."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value and its standard deviation. Both are NaN if unknown."""

    value: float = math.nan
    sigma: float = math.nan

    @property
    def relative_sigma(self) -> float:
        return self.sigma / self.value

    def scaled(self, factor: float, plus: float = 0.0) -> "Estimate":
        return Estimate(self.value * factor + plus, self.sigma * abs(factor))
