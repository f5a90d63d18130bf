"""The self-checks: parts of a campaign must give the same beam angle.

Each check adds one column to the fit, linearised at the estimate, and tests whether the data need
it. Its coefficient is the difference between two parts' beam angles.
"""

from dataclasses import dataclass, replace
from math import exp, hypot

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.tilt import error_terms
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.joint import Samples
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.regression import ErrorTerm, free
from sodarcal.analysis.tilt.result import ConsistencyCheck, Skew
from sodarcal.analysis.tilt.schedule import by_angle
from sodarcal.profiles import Floats

FAILING_SIGMAS = 2.8  # chance fails one check in 200
TOLERANCE_DEG = 0.1  # interpolation and an inclinometer's curvature do not average away
BLIND_DEG = 3.0  # a check whose σ is larger could not have failed
FEWEST_SAMPLES = 4
FEWEST_HEIGHTS = 4
MEASURED_SKEW_DEG = 1.0
CARRY_OVER_SIGMAS = 2.5
EVEN_ODDS_SIGMAS = 3.5  # at which chance is as likely a cause: few SODARs have this fault
CARRY_OVER_DECAY = 0.25  # from one sample to the next, in an exponential average


@dataclass(frozen=True)
class CarryOver:
    share_beyond: float
    """The share of a neighbouring stand's wind that the next samples may hold as well."""
    chance: float
    """The probability that the finding is only scatter."""


@dataclass(frozen=True, eq=False)
class SelfChecker:
    """A fitted campaign, and the questions that can be put to it."""

    campaign: Campaign
    column: HeightAverage
    series: Samples
    zenith_deg: float

    def checks(self, disturbed_deg: float | None) -> dict[str, ConsistencyCheck]:
        """`disturbed_deg` is a platform angle whose periods were so far off that they are out."""
        if len(self.campaign.angle_deg) < FEWEST_SAMPLES:
            too_few = ConsistencyCheck("cannot tell", "There were too few periods.")
            found = dict.fromkeys(("angles", "heights", "halves"), too_few)
        else:
            found = {"angles": self._angles(), "heights": self._heights(), "halves": self._halves()}
        if disturbed_deg is not None:
            found["angles"] = ConsistencyCheck(
                "fail",
                f"The periods at {disturbed_deg:.0f}° disagree so much with the others that they "
                "were left out. Rain, strong ground echo or a wrong angle in the log can do that.",
            )
        return found

    def skew(self) -> Skew | None:
        """From the data alone, if the wind turned enough to tell it from a beam angle."""
        column = error_terms.skew_column(self.campaign.angle_deg, self.series.across_ms)
        found = Skew(*self._coefficient(column, without=error_terms.SKEW))
        return found if found.sigma_deg <= MEASURED_SKEW_DEG else None

    def carry_over(self, neighbour_deg: Floats) -> CarryOver | None:
        """None if the samples beside a move hold no wind from the neighbouring stand's angle.

        `neighbour_deg` is NaN for the samples that are not beside the move.
        """
        if np.isnan(neighbour_deg).sum() < 2:
            return None
        column = error_terms.carry_over_column(self.campaign, neighbour_deg, self.series.along_ms)
        share, sigma = self._coefficient(column)
        if share < CARRY_OVER_SIGMAS * sigma:
            return None
        odds_of_chance = exp((EVEN_ODDS_SIGMAS**2 - (share / sigma) ** 2) / 2)
        return CarryOver(CARRY_OVER_DECAY * share, odds_of_chance / (1 + odds_of_chance))

    def echo_explains_angles(self) -> bool:
        """Whether the angles agree once ground echo is allowed for."""
        return self._angles(without="").verdict != "fail"

    def _angles(self, without: str = error_terms.ECHO) -> ConsistencyCheck:
        """Each angle against the rest. Ground echo is not allowed for, since this looks for it."""
        angle_deg, lever = self.campaign.angle_deg, self.series.lever(self.zenith_deg)
        groups = by_angle(angle_deg)
        if len(groups) < 3:
            return ConsistencyCheck(
                "cannot tell",
                "With two platform angles, an error at one of them fits some beam angle. "
                "A third angle would show it.",
            )
        lean_deg = self.campaign.lean_deg(self.zenith_deg).max(axis=1)
        groups.sort(key=lambda group: -lean_deg[group].mean())
        found = []
        for group in groups[: 1 if len(groups) == 3 else None]:  # three angles give one test
            here_deg = angle_deg[group].mean()
            far = max(groups, key=lambda other: abs(angle_deg[other].mean() - here_deg))
            column = group * (lever - lever[far].mean())
            found.append((*self._coefficient(column, without), here_deg))
        difference_deg, sigma_deg, here_deg = max(found, key=lambda one: abs(one[0]) / one[1])
        return _compare(
            difference_deg,
            sigma_deg,
            f"The platform angle of {here_deg:.0f}°",
            "the other angles",
            "Ground echo, a Doppler window or a filter in the SODAR can do that. Tilt less far.",
        )

    def _heights(self) -> ConsistencyCheck:
        weights = self.column.weights
        counted = np.flatnonzero(np.isfinite(weights).mean(axis=0) >= 0.5)
        if len(counted) < FEWEST_HEIGHTS:
            return ConsistencyCheck("cannot tell", "The beams had too few heights in common.")
        is_upper = np.arange(weights.shape[1]) >= counted[len(counted) // 2]
        lower, upper = (
            replace(self.column, weights=np.where(half, weights, np.nan))
            for half in (~is_upper, is_upper)
        )
        both = lower.heard & upper.heard
        campaign, series = self.campaign, self.series
        lower_ms, upper_ms = (campaign.w_ms(self.zenith_deg, half.mean) for half in (lower, upper))
        noise = replace(series.noise, known=lower.variance + upper.variance).select(both)
        flow = ErrorTerm(
            error_terms.FLOW, error_terms.flow_columns(series.across_ms, series.along_ms)[both]
        )
        lever = series.lever(self.zenith_deg)[both]
        return _compare(
            *noise.coefficient(lever, [flow], (upper_ms - lower_ms)[both]),
            f"The profile from {campaign.height_m[is_upper][0]:g} m up",
            "the heights below",
            "Fixed echoes, uneven flow or wrong gate heights can do that.",
        )

    def _halves(self) -> ConsistencyCheck:
        angle_deg, lever = self.campaign.angle_deg, self.series.lever(self.zenith_deg)
        is_later = np.arange(len(lever)) >= len(lever) / 2
        if min(np.ptp(angle_deg[is_later]), np.ptp(angle_deg[~is_later])) < np.ptp(angle_deg) / 2:
            return ConsistencyCheck("cannot tell", "The platform did not swing in both halves.")

        def centred(half: NDArray[np.bool_]) -> Floats:
            return np.asarray(half * (lever - lever[half].mean()))

        return _compare(
            *self._coefficient((centred(is_later) - centred(~is_later)) / 2),
            "The second half",
            "the first",
            "Check that the antenna, the inclinometer and the SODAR's settings stayed the same.",
        )

    def _coefficient(self, column: Floats, without: str = "") -> tuple[float, float]:
        series = self.series
        others = [term.as_normal() for term in series.terms if term.name != without]
        angle = free(series.lever(self.zenith_deg))
        return series.noise.coefficient(column, [angle, *others], series.w_ms(self.zenith_deg))


def _compare(
    difference_deg: float, sigma_deg: float, part: str, rest: str, causes: str
) -> ConsistencyCheck:
    if sigma_deg > BLIND_DEG:
        return ConsistencyCheck(
            "cannot tell", f"{part} cannot be compared with {rest} to {BLIND_DEG:g}°."
        )
    sigma_deg = hypot(sigma_deg, TOLERANCE_DEG)
    note = (
        f"{part} gives a beam angle {abs(difference_deg):.2f}° ± {sigma_deg:.2f}° "
        f"{'larger' if difference_deg > 0 else 'smaller'} than {rest}."
    )
    if abs(difference_deg) > FAILING_SIGMAS * sigma_deg:
        return ConsistencyCheck("fail", f"{note} {causes}", difference_deg, sigma_deg)
    return ConsistencyCheck("pass", note, difference_deg, sigma_deg)
