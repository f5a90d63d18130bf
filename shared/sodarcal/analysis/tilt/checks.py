"""Consistency checks of a tilt calibration: parts of a campaign must give the same beam angle.

Each check adds one column to the fit, linearised at the estimate, and tests whether the data need
it. Its coefficient is the difference between two parts' beam angles.
"""

from dataclasses import dataclass, replace
from math import exp, hypot
from statistics import NormalDist

import numpy as np

from sodarcal.analysis.tilt import error_terms, joint
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.regression import ErrorTerm, free
from sodarcal.analysis.tilt.result import ConsistencyCheck, Skew
from sodarcal.analysis.tilt.schedule import by_angle
from sodarcal.profiles import Floats, Mask

FAILING_SIGMAS = 2.8  # one check in 200 fails by chance
TOLERANCE_DEG = 0.1  # interpolation and an inclinometer's curvature do not average away
MAX_SIGMA_DEG = 3.0  # a check with a larger σ could not have failed
MIN_SAMPLES = 4
MIN_HEIGHTS = 4
MEASURED_SKEW_DEG = 1.0
CARRY_OVER_SIGMAS = 2.5
EVEN_ODDS_SIGMAS = 3.5  # where chance and the fault are equally likely, as few SODARs have it
CARRY_OVER_DECAY = 0.25  # from one sample to the next, in an exponential average


@dataclass(frozen=True, eq=False)
class FittedCampaign:
    """A campaign with its joint fit, and the consistency checks of that fit."""

    campaign: Campaign
    average: HeightAverage
    samples: joint.Samples
    solution: joint.JointSolution

    @property
    def zenith_deg(self) -> float:
        return self.solution.estimate.zenith_deg

    def refit(self, terms: list[ErrorTerm]) -> "FittedCampaign":
        """The same samples, fitted with other error terms."""
        samples = replace(self.samples, terms=terms)
        return replace(self, samples=samples, solution=joint.fit(samples))

    def checks(self, disturbed_deg: float | None) -> dict[str, ConsistencyCheck]:
        """Run all checks. `disturbed_deg` is a platform angle left out for its outliers."""
        if len(self.campaign.angle_deg) < MIN_SAMPLES:
            too_few = ConsistencyCheck("cannot tell", "There were too few periods.")
            found = dict.fromkeys(("angles", "heights", "halves"), too_few)
        else:
            found = {"angles": self._angles(), "heights": self._heights(), "halves": self._halves()}
        if self.campaign.breaks:
            found["runs"] = self._runs()
        if disturbed_deg is not None:
            found["angles"] = ConsistencyCheck(
                "fail",
                f"The periods at {disturbed_deg:.0f}° disagree so much with the others that they "
                "were left out. Rain, strong ground echo or a wrong angle in the log can do that.",
            )
        return found

    def skew(self) -> Skew | None:
        """The skew from the data alone, if the wind turned enough to measure it."""
        column = error_terms.skew_column(self.campaign.angle_deg, self.samples.across_ms)
        found = Skew(*self._coefficient(column, without=error_terms.SKEW))
        return found if found.sigma_deg <= MEASURED_SKEW_DEG else None

    def carry_over(self, neighbour_deg: Floats) -> tuple[float, float] | None:
        """Test whether the samples beside a move hold wind from the neighbouring stand.

        If so, returns the share of it that the next samples may hold too, and the probability that
        the finding is only scatter. `neighbour_deg` is NaN for samples not beside the move.
        """
        if np.isnan(neighbour_deg).sum() < 2:
            return None
        column = error_terms.carry_over_column(self.campaign, neighbour_deg, self.samples.along_ms)
        share, sigma = self._coefficient(column)
        if share < CARRY_OVER_SIGMAS * sigma:
            return None
        odds_of_chance = exp((EVEN_ODDS_SIGMAS**2 - (share / sigma) ** 2) / 2)
        return CARRY_OVER_DECAY * share, odds_of_chance / (1 + odds_of_chance)

    def echo_explains_angles(self) -> bool:
        """Whether the angles agree once ground echo is allowed for."""
        return self._angles(without="").verdict != "fail"

    def _angles(self, without: str = error_terms.ECHO) -> ConsistencyCheck:
        """Each angle against the rest. Ground echo is not allowed for, since this looks for it."""
        angle_deg, sensitivity = self.campaign.angle_deg, self.samples.sensitivity(self.zenith_deg)
        groups = by_angle(angle_deg)
        if len(groups) < 3:
            return ConsistencyCheck(
                "cannot tell",
                "With two platform angles, an error at one of them fits some beam angle. "
                "A third angle would show it.",
            )
        lean_deg = self.campaign.lean_deg(self.zenith_deg).max(axis=1)
        groups.sort(key=lambda group: -lean_deg[group].mean())
        runs, found = self.campaign.runs, []
        side = np.copysign(1, np.array(runs) @ self.samples.along_ms) @ runs  # of each run's wind
        for group in groups[: 1 if len(groups) == 3 else None]:  # three angles give one test
            here_deg = angle_deg[group].mean()
            far = max(groups, key=lambda other: abs(angle_deg[other].mean() - here_deg))
            column = group * (sensitivity - side * (side * sensitivity)[far].mean())
            found.append((*self._coefficient(column, without), here_deg))
        difference_deg, sigma_deg, here_deg = max(found, key=lambda one: abs(one[0]) / one[1])
        part = f"The platform angle of {here_deg:.0f}°"
        hint = "Ground echo, a Doppler window or a filter in the SODAR can do that. Tilt less far."
        return _compare(difference_deg, sigma_deg, part, "the other angles", hint)

    def _heights(self) -> ConsistencyCheck:
        weights = self.average.weights
        counted = np.flatnonzero(np.isfinite(weights).mean(axis=0) >= 0.5)
        if len(counted) < MIN_HEIGHTS:
            return ConsistencyCheck("cannot tell", "The beams had too few heights in common.")
        is_upper = np.arange(weights.shape[1]) >= counted[len(counted) // 2]
        lower, upper = (
            replace(self.average, weights=np.where(half, weights, np.nan))
            for half in (~is_upper, is_upper)
        )
        both = lower.has_data & upper.has_data
        campaign, samples = self.campaign, self.samples
        lower_ms, upper_ms = (campaign.w_ms(self.zenith_deg, half.mean) for half in (lower, upper))
        noise = replace(samples.noise, known=lower.variance + upper.variance).select(both)
        flow = error_terms.flow_columns(samples.across_ms, samples.along_ms)
        flow = error_terms.shared_and_by_run(flow, campaign)[both]
        sensitivity = samples.sensitivity(self.zenith_deg)[both]
        difference_ms = (upper_ms - lower_ms)[both]
        found = noise.coefficient(sensitivity, [ErrorTerm(error_terms.FLOW, flow)], difference_ms)
        part = f"The profile from {campaign.height_m[is_upper][0]:g} m up"
        hint = "Fixed echoes, uneven flow or wrong gate heights can do that."
        return _compare(*found, part, "the heights below", hint)

    def _halves(self) -> ConsistencyCheck:
        angle_deg, sensitivity = self.campaign.angle_deg, self.samples.sensitivity(self.zenith_deg)
        is_later = np.arange(len(sensitivity)) >= len(sensitivity) / 2
        if min(np.ptp(angle_deg[is_later]), np.ptp(angle_deg[~is_later])) < np.ptp(angle_deg) / 2:
            return ConsistencyCheck("cannot tell", "The platform did not swing in both halves.")

        def centred(half: Mask) -> Floats:
            return np.asarray(half * (sensitivity - sensitivity[half].mean()))

        found = self._coefficient((centred(is_later) - centred(~is_later)) / 2)
        hint = "Check that the antenna, the inclinometer and the SODAR's settings stayed the same."
        return _compare(*found, "The second half", "the first", hint)

    def _runs(self) -> ConsistencyCheck:
        """Each run against the others, and the runs after each gap against those before it."""
        samples, numbers = self.samples, np.unique(self.campaign.run) + 1
        if len(numbers) < 2:
            return ConsistencyCheck("cannot tell", "Only one of the runs could be used.")
        columns = samples.sensitivity(self.zenith_deg)[:, None] * np.transpose(self.campaign.runs)
        terms = [term.as_normal() for term in samples.terms]
        w_ms = samples.w_ms(self.zenith_deg)
        own_deg, covariance = samples.noise.coefficients(columns, terms, w_ms)
        # The information about the runs' differences, once their common angle is left open.
        information = np.linalg.inv(covariance)
        information -= np.outer(information.sum(0), information.sum(0)) / information.sum()
        parts = {(f"Run {n}", "the rest"): numbers == n for n in numbers}
        for n in numbers[2:-1]:
            parts[f"The time from run {n} on", "the time before"] = numbers >= n
        found = []
        for names, part in parts.items():
            variance = 1 / float(part @ information @ part)
            found.append((variance * float(part @ information @ own_deg), variance**0.5, *names))
        worst = max(found, key=lambda one: abs(one[0]) / hypot(one[1], TOLERANCE_DEG))
        # With more runs, one of them differs by chance more often.
        sigmas = -NormalDist().inv_cdf(NormalDist().cdf(-FAILING_SIGMAS) / (len(numbers) - 1))
        hint = "If the SODAR was remounted or changed, give only the runs since then."
        return _compare(*worst, hint, sigmas)

    def _coefficient(self, column: Floats, without: str = "") -> tuple[float, float]:
        samples = self.samples
        others = [term.as_normal() for term in samples.terms if term.name != without]
        angle = free(samples.sensitivity(self.zenith_deg))
        return samples.noise.coefficient(column, [angle, *others], samples.w_ms(self.zenith_deg))


def _compare(
    difference_deg: float,
    sigma_deg: float,
    part: str,
    rest: str,
    hint: str,
    sigmas: float = FAILING_SIGMAS,
) -> ConsistencyCheck:
    if sigma_deg > MAX_SIGMA_DEG:
        note = f"{part} cannot be compared with {rest} to {MAX_SIGMA_DEG:g}°."
        return ConsistencyCheck("cannot tell", note)
    sigma_deg = hypot(sigma_deg, TOLERANCE_DEG)
    note = (
        f"{part} gives a beam angle {abs(difference_deg):.2f}° ± {sigma_deg:.2f}° "
        f"{'larger' if difference_deg > 0 else 'smaller'} than {rest}."
    )
    if abs(difference_deg) > sigmas * sigma_deg:
        return ConsistencyCheck("fail", f"{note} {hint}", difference_deg, sigma_deg)
    return ConsistencyCheck("pass", note, difference_deg, sigma_deg)
