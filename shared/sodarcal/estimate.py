"""A measured value with its uncertainty."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """NaN where the data say nothing."""

    value: float = math.nan
    sigma: float = math.nan
    """One standard deviation."""

    @property
    def relative_sigma(self) -> float:
        return self.sigma / self.value

    def scaled(self, factor: float, plus: float = 0.0) -> "Estimate":
        return Estimate(self.value * factor + plus, self.sigma * abs(factor))
