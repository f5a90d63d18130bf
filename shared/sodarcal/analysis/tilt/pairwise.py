"""Pairwise estimates of the beam angle, which assume the same wind in two periods.

Equations are those of Bradley (2010). All are for three beams of which one is vertical, and take
radial speeds at the same gate. A star marks the tilted period, as in the paper.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sodarcal.analysis import robust
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.result import AngleEstimate
from sodarcal.analysis.tilt.schedule import MIN_SWING_DEG, by_angle
from sodarcal.physics import LEVEL_DEG
from sodarcal.profiles import Floats

MIN_DIVISOR_MS = 0.5  # of the level period's radial speed, which both estimates divide by
PAIRS_FOR_A_VARIANCE = 3


@dataclass(frozen=True)
class Pairwise:
    """One pairwise estimate, from all gates together and from each gate."""

    overall: AngleEstimate | None = None
    by_gate: tuple[AngleEstimate | None, ...] = ()

    def at(self, gate: int) -> AngleEstimate | None:
        return self.by_gate[gate] if self.by_gate else None


def against_level(campaign: Campaign) -> tuple[Pairwise, Pairwise]:
    """The w = 0 and the full solution, each tilted period paired with the nearest level one."""
    is_level = np.abs(campaign.angle_deg) <= LEVEL_DEG
    has_level = np.isin(campaign.run, campaign.run[is_level])  # in its own run
    levels, tilted = np.flatnonzero(is_level), np.flatnonzero(~is_level & has_level)
    if not len(levels) or not len(tilted):
        return Pairwise(), Pairwise()
    midpoints = (campaign.time[levels[1:]] + campaign.time[levels[:-1]]) / 2
    level = levels[np.searchsorted(midpoints, campaign.time[tilted])]

    toward_beam = -1 if campaign.tilt_toward.startswith("-") else 1
    angle_deg = toward_beam * (campaign.angle_deg[tilted] - campaign.angle_deg[level])
    sin, cos = np.sin(np.radians(angle_deg))[:, None], np.cos(np.radians(angle_deg))[:, None]
    leaning, vertical = campaign.radial_ms[:, campaign.along], campaign.radial_ms[:, 2]
    r1, r3, r1_star, r3_star = leaning[level], vertical[level], leaning[tilted], vertical[tilted]
    r1 = np.where(np.abs(r1) > MIN_DIVISOR_MS, r1, np.nan)

    def solve(y: Floats, zenith: Callable[[Floats], Floats]) -> Pairwise:
        weights = sin**2 * _inverse_variance(y, angle_deg)
        return _summarise(robust.ratio(y, sin), weights, len(set(level)), zenith)

    y_32 = r1_star / r1 - cos
    y_31 = robust.ratio(r3**2 - 2 * r3 * r3_star * cos + r3_star**2, r1 * r3_star - r1_star * r3)
    w_zero = solve(y_32, lambda slope: np.arctan2(1, slope))
    return w_zero, solve(y_31, lambda slope: np.arcsin(1 / np.maximum(slope, 1)))


def second_beam(campaign: Campaign) -> AngleEstimate | None:
    """θ₂ by eq. 16, which holds between any two platform angles, so needs no level stand."""
    moved = (np.abs(np.diff(campaign.angle_deg)) >= MIN_SWING_DEG) & (np.diff(campaign.run) == 0)
    change = np.diff(campaign.radial_ms, axis=0)[moved]
    second, vertical = change[:, 1 - campaign.along], change[:, 2]
    cosines = robust.ratio(second, vertical)
    independent = (len(change) + 1) // 2  # successive pairs share a period
    found = _summarise(cosines, vertical**2, independent, lambda c: np.arccos(c.clip(0, 1))).overall
    return found if found and 0 < found.zenith_deg < 90 else None  # no angle has such a cosine


def _inverse_variance(y: Floats, angle_deg: Floats) -> Floats:
    """The weights of §7, from the variance of y at each gate and angle; equal for few pairs."""
    variance = np.empty_like(y)
    for same in by_angle(angle_deg):
        count = np.isfinite(y[same]).sum(axis=0)
        squares = np.nansum((y[same] - robust.mean(y[same], axis=0)) ** 2, axis=0)
        variance[same] = robust.ratio(squares, (count - 1) * (count >= PAIRS_FOR_A_VARIANCE))
    return 1 / np.where(np.all(variance > 0, axis=0), variance, 1)


def _summarise(
    slopes: Floats, weights: Floats, independent: int, zenith: Callable[[Floats], Floats]
) -> Pairwise:
    """Average the slopes (pairs, gates), taking the uncertainty from the scatter between pairs."""

    def estimate(slope: Floats, weight: Floats) -> AngleEstimate | None:
        pairs = np.isfinite(slope * weight).sum()
        if pairs < 2:
            return None
        mean = robust.mean(slope, weight)
        variance = robust.mean((slope - mean) ** 2, weight) * pairs / (pairs - 1)
        error = np.sqrt(variance / min(pairs, independent))
        centre, *ends = np.degrees(zenith(mean + error * np.array([0, -1, 1])))
        sigma_deg = float(np.max(np.abs(ends - centre)))
        impossible = sigma_deg == 0 and not 0 < centre < 90  # such as a cosine well above one
        return None if impossible else AngleEstimate(float(centre), sigma_deg)

    # As in §7, every height counts alike. They share their wind, so they are not more samples.
    shares = robust.ratio(weights, robust.mean(weights, axis=0))
    overall = estimate(robust.mean(slopes, shares), robust.mean(shares))
    return Pairwise(overall, tuple(map(estimate, slopes.T, weights.T)))
