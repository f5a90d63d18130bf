"""Forecasts how long a tilt calibration will take, from the joint fit's own error model.

A station stops when its stated σ meets the target, and that σ depends on the scatter that it
happens to see. So many campaigns of a fault-free SODAR are drawn from the model, and each is given
the σ that `joint.fit` would state after every sample, with the vertical wind linear in the angle.
"""

from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import error_terms, joint, regression, schedule
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import TILT_AZIMUTH_DEG, Antenna, Campaign
from sodarcal.analysis.tilt.regression import ErrorTerm, NoisePrior
from sodarcal.analysis.tilt.result import TiltSettings, TiltToward
from sodarcal.errors import NoResultError
from sodarcal.physics.beams import lean
from sodarcal.profiles import Beams, Floats

# A typical SODAR over open land.
GATES_M = np.arange(30.0, 201, 10)
WIND_HEIGHT_M = 100.0
SHEAR_EXPONENT = 0.2
GATE_NOISE_MS = 0.05  # of one gate's radial speed, averaged over ten minutes
MOVE_DEG_S = 1.0
MOVE_BY_HAND_S = 300.0  # to jack the trailer, secure it and read the level
WORKING_DAY_S = 8 * 3600
HOLDS_MIN = (20, 30, 50, 80, 110)  # with a ten-minute period for the move, a round time each
ALLOWED_DELAY, ALLOWED_DELAY_BY_HAND = 0.1, 0.3  # the share of time that fewer moves may cost
ALLOWED_NOISE_MS = regression.TYPICAL_NOISE_MS * [1.5, 1, 1]
"""σ allows for more drift than is typical, because a day is too short to measure it."""

PRIOR_INFORMATION = 12 / 28**2  # from knowing only that the angle is from 7° to 35°
CAMPAIGNS = 300
SHARES = (0.1, 0.5, 0.9)
HORIZONS = (48, 144)  # samples; the second is over a day, and slower to draw


@dataclass(frozen=True)
class Plan:
    """The wind, the schedule of angles and the SODAR of a planned calibration."""

    wind_ms: float  # at WIND_HEIGHT_M
    angles_deg: tuple[float, ...]
    hold_periods: int = 1
    period_s: float = 600.0
    off_axis_deg: float = 0.0
    target_sigma_deg: float = 0.2
    min_periods: int = 6  # held ones; a station also completes its first cycle before it stops
    settings: TiltSettings = field(default_factory=TiltSettings)
    zenith_deg: float = 18.0
    beams: Beams = "three"
    first_beam_azimuth_deg: float = 0.0
    tilt_toward: TiltToward = "u"
    noise_ms: float | None = None
    """The vertical wind's scatter between ten-minute means. None draws from all sites."""
    by_hand: bool = False

    @property
    def real_period_s(self) -> float:
        """A simulator's short period stands for ten minutes."""
        return self.period_s * schedule.SAMPLE_S / schedule.sample_s(self.period_s)

    @property
    def least_held(self) -> int:
        return max(self.min_periods, len(self.angles_deg) * self.hold_periods)

    @property
    def along_ms(self) -> float:
        return self.wind_ms * abs(float(np.cos(np.radians(self.off_axis_deg))))

    def wind_at_ms(self, height_m: Floats | float) -> Floats:
        return np.asarray(self.wind_ms * (height_m / WIND_HEIGHT_M) ** SHEAR_EXPONENT)

    @property
    def samples_per_stand(self) -> int:
        return schedule.sample_count(self.hold_periods, self.period_s)

    def held(self, samples: int) -> NDArray[np.intp]:
        """The held periods that have passed by the end of each sample."""
        return np.arange(1, samples + 1) * self.hold_periods // self.samples_per_stand

    def stands(self, held: int) -> NDArray[np.intp]:
        """The index into `angles_deg` of each of the first `held` held periods."""
        return np.arange(held) // self.hold_periods % len(self.angles_deg)

    def elapsed(self, held: int) -> NDArray[np.intp]:
        """The periods that have passed by the end of each held one. A move costs at least one."""
        move_deg = np.abs(np.diff(np.take(self.angles_deg, self.stands(held)), prepend=0))
        move_s = MOVE_BY_HAND_S * (move_deg > 0) if self.by_hand else move_deg / MOVE_DEG_S
        return np.cumsum(1 + np.ceil(move_s / self.real_period_s).astype(int))

    def times_s(self, samples: int) -> Floats:
        """The real time that has passed by the end of each sample."""
        held = self.held(samples)
        return np.asarray(self.elapsed(held[-1])[held - 1] * self.real_period_s)

    def periods(self, held: int) -> int:
        return int(self.elapsed(held)[-1])

    def cycles(self, held: int) -> int:
        return ceil(held / self.hold_periods / len(self.angles_deg))


@dataclass(frozen=True)
class Forecast:
    """Held periods that suffice in 1, 5 and 9 campaigns of 10; None if beyond the horizon."""

    plan: Plan
    lucky: int | None
    likely: int | None
    unlucky: int | None
    horizon: int
    last_sigma_deg: float  # the median σ at the horizon
    day_sigma_deg: list[float]
    """The σ that 1, 5 and 9 campaigns of 10 reach in a working day; empty beyond the horizon."""


def recommend(plan: Plan) -> Forecast:
    """Forecast with the longest hold that is about as quick as any; the forecast's plan has it.

    Short holds lose time to moves. In long ones, a drifting vertical wind looks like a beam angle.
    """
    # Two periods, so that a running average shows; two cycles in a day, so that halves compare.
    holds = sorted({max(2, round(60 * minutes / plan.real_period_s)) for minutes in HOLDS_MIN})
    longest = WORKING_DAY_S / plan.real_period_s / (2 * len(plan.angles_deg))
    plans = [
        replace(plan, hold_periods=hold) for hold in holds if hold < longest or hold == holds[0]
    ]
    times_s = np.array([_typical_time_s(one) for one in plans])
    limit_s = times_s.min() * (1 + (ALLOWED_DELAY_BY_HAND if plan.by_hand else ALLOWED_DELAY))
    return forecast(plans[np.flatnonzero(times_s <= limit_s)[-1]])


def forecast(plan: Plan) -> Forecast:
    """Forecast for a steady wind without rain. Raises `NoResultError` for unusable angles."""
    for samples in HORIZONS:
        held, sigma_deg = plan.held(samples), stated_sigma_deg(plan, samples)
        met = (sigma_deg <= plan.target_sigma_deg) & (held >= plan.least_held)[:, None]
        finished = np.logical_or.accumulate(met).mean(axis=1)
        if finished[-1] >= SHARES[-1]:
            break
    lucky, likely, unlucky = (
        int(held[np.argmax(finished >= share)]) if finished[-1] >= share else None
        for share in SHARES
    )
    in_a_day = np.sum(plan.times_s(samples) <= WORKING_DAY_S)
    day_deg = np.quantile(sigma_deg[in_a_day - 1], SHARES) if 0 < in_a_day < samples else ()
    last_deg = float(np.median(sigma_deg[-1]))
    return Forecast(plan, lucky, likely, unlucky, int(held[-1]), last_deg, [*map(float, day_deg)])


def stated_sigma_deg(plan: Plan, samples: int) -> Floats:
    """The σ after each sample, shaped (samples, campaigns). The draws are seeded."""
    per_deg, terms, noise = _error_model(plan, samples)
    w_ms = _draw_w_ms(noise, plan.noise_ms)
    design = np.column_stack([term.columns for term in terms])
    # The posterior's first two moments, with one model after another mixed in.
    log_total, moments = np.full(w_ms.shape, -np.inf), np.zeros((2, *w_ms.shape))
    for scales, log_chance in zip(*regression.prior_scales(terms), strict=True):
        of_terms = design * scales**2 @ design.T
        for log_prior, variances in zip(regression.LOG_PRIOR, regression.VARIANCES, strict=True):
            root = np.linalg.cholesky(of_terms + noise.covariance(variances))
            white = np.linalg.solve(root, np.column_stack([per_deg, w_ms]))
            sensitivity, innovation = white[:, :1], white[:, 1:]
            information = np.cumsum(sensitivity**2, axis=0) + PRIOR_INFORMATION
            error_deg = np.cumsum(sensitivity * innovation, axis=0) / information
            misfit = np.cumsum(innovation**2 + 2 * np.log(np.diag(root))[:, None], axis=0)
            misfit += np.log(information) - information * error_deg**2
            log_weight = log_prior + log_chance - misfit / 2
            log_total = np.logaddexp(log_total, log_weight)
            own = np.array([error_deg, error_deg**2 + 1 / information])
            moments += np.exp(log_weight - log_total) * (own - moments)
    return np.asarray(np.sqrt(moments[1] - moments[0] ** 2))


def _typical_time_s(plan: Plan) -> float:
    """Roughly the time to the target in typical noise, extrapolated if over a working day."""
    samples = HORIZONS[0]
    per_deg, terms, noise = _error_model(plan, samples)
    design = np.column_stack([term.as_normal().columns for term in terms])
    root = np.linalg.cholesky(design @ design.T + noise.covariance(ALLOWED_NOISE_MS**2))
    information = np.cumsum(np.linalg.solve(root, per_deg) ** 2) + PRIOR_INFORMATION
    shortfall, times_s = (
        np.maximum(plan.target_sigma_deg**-2 / information, 1),
        plan.times_s(samples),
    )
    met = (shortfall == 1) & (plan.held(samples) >= plan.least_held)
    return float(
        (times_s * shortfall)[np.argmax(met | (times_s >= min(WORKING_DAY_S, times_s[-1])))]
    )


def _error_model(plan: Plan, samples: int) -> tuple[Floats, list[ErrorTerm], NoisePrior]:
    """The joint fit's sensitivity to the angle, error terms and noise, for a plan's samples."""
    campaign, zenith_deg = _campaign(plan), plan.zenith_deg
    average = HeightAverage.of(campaign.wind(zenith_deg)[2], campaign.angle_deg)
    if not average.has_data.all():
        raise NoResultError("at these angles the beams have no height in common")
    at_angles = joint.Samples.of(campaign, average, zenith_deg, plan.settings)
    gate_variance = GATE_NOISE_MS**2 * at_angles.noise.beam / np.isfinite(average.weights).sum(1)

    held = plan.held(samples)
    stand, time = plan.stands(held[-1])[held - 1], plan.times_s(samples) / schedule.SAMPLE_S
    # In a steady wind, only the echo's scale can be learnt from the data.
    terms = [one if one.name == error_terms.ECHO else one.as_normal() for one in at_angles.terms]
    terms = [replace(term, columns=term.columns[stand]) for term in terms]
    air, beam = 1 / campaign.duration[stand], at_angles.noise.beam[stand]
    noise = NoisePrior(time, gate_variance[stand], drift=np.ones_like(air), air=air, beam=beam)
    return at_angles.sensitivity(zenith_deg)[stand], terms, noise


def _draw_w_ms(noise: NoisePrior, noise_ms: float | None) -> Floats:
    """Draw vertical winds (samples, campaigns), each campaign at a random site."""
    random = np.random.default_rng(0)
    sites = random.choice(regression.VARIANCES, CAMPAIGNS, p=robust.normalise(regression.LOG_SITES))
    if noise_ms is not None:  # its split into drift and white noise stays random
        sites[:, :2] *= noise_ms**2 / sites[:, :2].sum(axis=1, keepdims=True)
    normal = random.normal(size=(CAMPAIGNS, len(noise.time)))
    roots = (np.linalg.cholesky(noise.covariance(site)) for site in sites)
    return np.column_stack([root @ own for root, own in zip(roots, normal, strict=True)])


def _campaign(plan: Plan) -> Campaign:
    """What a faultless SODAR measures at each of the plan's angles."""
    antenna = Antenna.of(plan.beams, plan.first_beam_azimuth_deg)
    angle_deg = np.array(plan.angles_deg, float)
    assumed_deg = np.full((len(angle_deg), 2), plan.zenith_deg)
    level = antenna.directions(assumed_deg, TILT_AZIMUTH_DEG[plan.tilt_toward])
    beams = lean(level, angle_deg[:, None])
    if np.any(beams[..., 2] <= 0):
        raise NoResultError("at these angles a beam points at the ground")
    off_axis = np.radians(plan.off_axis_deg)
    share = beams @ [np.sin(off_axis), np.cos(off_axis), 0]
    speed_ms = plan.wind_at_ms((beams[..., 2] / level[..., 2])[..., None] * GATES_M)
    sample_s = plan.hold_periods * plan.period_s / plan.samples_per_stand
    return Campaign(
        antenna=antenna,
        tilt_toward=plan.tilt_toward,
        height_m=GATES_M,
        time=np.arange(len(angle_deg), dtype=float),
        duration=np.full(len(angle_deg), sample_s / schedule.sample_s(plan.period_s)),
        angle_deg=angle_deg,
        assumed_deg=assumed_deg,
        reported_deg=plan.zenith_deg,
        radial_ms=antenna.channels @ (share[..., None] * speed_ms),
    )
