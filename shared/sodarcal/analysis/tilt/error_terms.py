"""The error terms of the tilt fit: what an imperfect SODAR, platform or site adds to W.

Each has a prior. The data narrow it where they can separate the term from the beam angle. Where
they cannot, the prior goes into the uncertainty budget.
"""

from dataclasses import replace

import numpy as np

from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.regression import ErrorTerm
from sodarcal.analysis.tilt.result import TiltSettings
from sodarcal.profiles import Floats

FLOW = "flow slope and inclinometer zero"
GAIN = "inclinometer gain"
SKEW = "antenna skew"
ECHO = "ground echo"
BEAM_BIAS = "bias of one beam"
CARRY_OVER = "wind from a neighbouring stand"
SLOPE = 0.04  # of the flow, along and across the tilt: 2.3°
W_BIAS_MS = 0.2
ZERO_DEG = 0.5
BEAM_BIAS_MS = 0.004  # about what rounding to 0.01 m/s can hide
ECHO_LEAN_DEG = 40.0  # from the vertical, where `TiltSettings.ground_echo_percent` applies

# Multiples of the stated prior, and their probabilities: a few set-ups are far worse than most.
SKEW_SCALES = ((1.0, 0.95), (3.0, 0.05))
ECHO_SCALES = ((0.35, 0.6), (1.0, 0.33), (3.0, 0.07))


def all_terms(
    campaign: Campaign, average: HeightAverage, zenith_deg: float, settings: TiltSettings
) -> list[ErrorTerm]:
    """The error terms for a beam at about `zenith_deg`."""
    wind_ms = average.mean(campaign.wind(zenith_deg))
    across_ms, along_ms, _ = wind_ms
    w_ms = campaign.w_ms(zenith_deg, average.mean)

    def if_tilted_by(more_deg: Floats | float) -> Floats:
        tilted = replace(campaign, angle_deg=campaign.angle_deg + more_deg)
        return tilted.w_ms(zenith_deg, average.mean) - w_ms

    gain = if_tilted_by(campaign.angle_deg * settings.inclinometer_gain_percent / 100)
    flow = np.column_stack([flow_columns(across_ms, along_ms), if_tilted_by(ZERO_DEG)])
    skew = settings.skew_sigma_deg * skew_column(campaign.angle_deg, across_ms)
    echo = settings.ground_echo_percent / 100 * _echo_columns(campaign, zenith_deg, wind_ms)
    return [
        ErrorTerm(FLOW, shared_and_by_run(flow, campaign)),
        ErrorTerm(GAIN, gain[:, None]),
        ErrorTerm(SKEW, skew[:, None], SKEW_SCALES),
        ErrorTerm(ECHO, echo, ECHO_SCALES),
        ErrorTerm(BEAM_BIAS, BEAM_BIAS_MS * campaign.upward_gain(zenith_deg)),
    ]


def with_strong_echo(terms: list[ErrorTerm]) -> list[ErrorTerm]:
    """The terms with the widest prior of ground echo, so that the steepest angles count little."""
    return [replace(t, scales=((ECHO_SCALES[-1][0], 1.0),)) if t.name == ECHO else t for t in terms]


def flow_columns(across_ms: Floats, along_ms: Floats) -> Floats:
    """The effect on W of a sloping flow, across and along the tilt, and of a constant bias."""
    return np.column_stack([SLOPE * across_ms, SLOPE * along_ms, np.full_like(along_ms, W_BIAS_MS)])


def shared_and_by_run(columns: Floats, campaign: Campaign) -> Floats:
    """The columns for an effect that several runs may share, or each have for itself."""
    runs = campaign.runs
    return np.hstack([columns, *(columns * run[:, None] for run in runs if len(runs) > 1)])


def skew_column(angle_deg: Floats, across_ms: Floats) -> Floats:
    """The effect on W of each degree by which the antenna is turned clockwise on the platform."""
    return np.asarray(-np.radians(across_ms) * np.sin(np.radians(angle_deg)))


def carry_over_column(campaign: Campaign, neighbour_deg: Floats, along_ms: Floats) -> Floats:
    """The effect on W if samples were measured wholly at `neighbour_deg`; zero where it is NaN."""
    swing = np.sin(np.radians(neighbour_deg - campaign.angle_deg))
    return np.asarray(np.nan_to_num(swing) * along_ms)


def _echo_columns(campaign: Campaign, zenith_deg: float, wind_ms: Floats) -> Floats:
    """The effect on W if a beam loses all of its speed at `ECHO_LEAN_DEG`.

    The loss is counted from the lean of a level SODAR's beams, since what they lose there is part
    of the effective angle. How it grows is not known, so it has a linear and a steep part, and
    each may differ between the two sides of the platform.
    """
    beams = campaign.beams(zenith_deg)
    radial_ms = np.einsum("pbx,xp->pb", beams[..., :2], wind_ms[:2])
    w_ms = -radial_ms * (campaign.upward_gain(zenith_deg) @ campaign.antenna.channels)
    beyond_deg = np.maximum(campaign.lean_deg(zenith_deg) - zenith_deg, 0)
    reach = beyond_deg / max(ECHO_LEAN_DEG - zenith_deg, 10)
    growths = 0.28 * reach, 0.96 * reach**2.5
    sides = 0.8, 0.6 * np.sign(beams[..., 1])
    columns = [np.sum(w_ms * growth * side, axis=1) for growth in growths for side in sides]
    return np.column_stack(columns)
