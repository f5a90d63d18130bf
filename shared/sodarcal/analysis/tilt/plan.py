"""How long a calibration will take, by the joint estimate's own model of its errors.

A station stops when the σ that it states meets the target, and that σ depends on the scatter that
it happens to see. So many campaigns are drawn from the model, and each is given the σ that
`joint.fit` would state after every period, with the vertical wind linear in the beam angle.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis import robust
from sodarcal.analysis.tilt import joint
from sodarcal.analysis.tilt.antenna import TILT_AZIMUTH_DEG, Antenna
from sodarcal.analysis.tilt.column import Column
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.result import Beams, TiltToward
from sodarcal.errors import NoResultError
from sodarcal.physics.beams import lean
from sodarcal.profiles import Floats

# A usual SODAR over open land.
GATES_M = np.arange(30.0, 201, 10)
WIND_HEIGHT_M = 100.0
SHEAR_EXPONENT = 0.2
GATE_NOISE_MS = 0.05  # of one gate's radial speed, averaged over a period

CAMPAIGNS = 300
SHARES = (0.1, 0.5, 0.9)
HORIZONS = (48, 144)  # held periods; the second is over a day, and slower to draw
NUDGE_DEG = 0.25


@dataclass(frozen=True)
class Plan:
    wind_ms: float
    """At `WIND_HEIGHT_M`."""
    off_axis_deg: float = 0.0
    angles_deg: tuple[float, ...] = (-30.0, 20.0, 20.0, -30.0)
    hold_periods: int = 1
    target_sigma_deg: float = 0.2
    fewest_periods: int = 6
    """Held ones, before which the station does not stop."""
    zenith_deg: float = 18.0
    beams: Beams = "three"
    first_beam_azimuth_deg: float = 0.0
    tilt_toward: TiltToward = "u"
    noise_ms: float | None = None
    """The vertical wind's scatter between periods. None stands for any site."""

    @property
    def along_ms(self) -> float:
        return self.wind_ms * abs(float(np.cos(np.radians(self.off_axis_deg))))

    def wind_at_ms(self, height_m: Floats | float) -> Floats:
        return np.asarray(self.wind_ms * (height_m / WIND_HEIGHT_M) ** SHEAR_EXPONENT)

    def stands(self, held: int) -> NDArray[np.intp]:
        """Which of the angles each of so many held periods has."""
        return np.arange(held) // self.hold_periods % len(self.angles_deg)

    def beats(self, held: int) -> NDArray[np.intp]:
        """The periods that have passed by the end of each: every change of angle costs one."""
        moves = np.diff(np.take(self.angles_deg, self.stands(held)), prepend=0) != 0
        return np.cumsum(1 + moves)

    def periods(self, held: int) -> int:
        return int(self.beats(held)[-1])

    def cycles(self, held: int) -> int:
        return ceil(held / self.hold_periods / len(self.angles_deg))


@dataclass(frozen=True)
class Forecast:
    """Held periods that suffice in 1, 5 and 9 campaigns of 10. None is past the horizon."""

    lucky: int | None
    likely: int | None
    unlucky: int | None
    horizon: int
    last_sigma_deg: float
    """The likely σ at the horizon."""


def forecast(plan: Plan) -> Forecast:
    """For a steady wind, with no period lost to rain. Raises `NoResultError` for a hopeless one."""
    for horizon in HORIZONS:
        sigma_deg = stated_sigma_deg(plan, horizon)
        met = sigma_deg <= plan.target_sigma_deg
        met[: plan.fewest_periods - 1] = False
        finished = np.logical_or.accumulate(met).mean(axis=1)
        if finished[-1] >= SHARES[-1]:
            break
    lucky, likely, unlucky = (
        int(np.argmax(finished >= share)) + 1 if finished[-1] >= share else None for share in SHARES
    )
    return Forecast(lucky, likely, unlucky, horizon, float(np.median(sigma_deg[-1])))


def stated_sigma_deg(plan: Plan, held: int) -> Floats:
    """The σ after each of `held` periods, shaped (periods, campaigns). The draws are seeded."""
    model = _Model.of(plan, held)
    w_ms = model.draw(plan.noise_ms)
    # The posterior's first two moments, with one noise model after another mixed in.
    log_total, moments = np.full(w_ms.shape, -np.inf), np.zeros((2, *w_ms.shape))
    for log_prior, *noise in zip(joint.LOG_PRIOR, *_NOISES, strict=True):
        root = np.linalg.cholesky(model.covariance(*noise))
        white = np.linalg.solve(root, np.column_stack([model.lever, w_ms]))
        lever, surprise = white[:, :1], white[:, 1:]
        information = np.cumsum(lever**2, axis=0) + _VAGUE
        error_deg = np.cumsum(lever * surprise, axis=0) / information
        misfit = np.cumsum(surprise**2 + 2 * np.log(np.diag(root))[:, None], axis=0)
        log_weight = log_prior - (misfit - information * error_deg**2 + np.log(information)) / 2
        log_total = np.logaddexp(log_total, log_weight)
        own = np.array([error_deg, error_deg**2 + 1 / information])
        moments += np.exp(log_weight - log_total) * (own - moments)
    return np.asarray(np.sqrt(moments[1] - moments[0] ** 2 + joint.SYSTEMATIC_DEG**2))


_NOISES = np.array([joint.DRIFT_VARIANCE, joint.AIR_VARIANCE, joint.BEAM_VARIANCE])
_VAGUE = 12 / 28**2  # the information in knowing only that the angle is from 7° to 35°


@dataclass(frozen=True, eq=False)
class _Model:
    """The joint estimate's, for the held periods of a plan."""

    lever: Floats
    """What a degree of error in the beam angle adds to each period's vertical wind."""
    known: Floats
    """The covariance from the flow's slope, the bias and the gates' noise."""
    memory: Floats
    noise_gain: Floats

    @staticmethod
    def of(plan: Plan, held: int) -> "_Model":
        campaign, zenith_deg = _campaign(plan), plan.zenith_deg
        column = Column.of(campaign.wind(zenith_deg)[2], campaign.angle_deg)
        if not column.heard.all():
            raise NoResultError("at these angles the beams have no height in common")
        series = joint.Series.of(campaign, column, zenith_deg)
        below, above = series.w_ms(zenith_deg + np.array([-NUDGE_DEG, NUDGE_DEG]))
        gate_variance = GATE_NOISE_MS**2 * robust.ratio(
            series.noise_gain, np.isfinite(column.weights).sum(axis=1)
        )

        beat, stand = plan.beats(held), plan.stands(held)
        flow = series.design[stand, :3] * [joint.SLOPE, joint.SLOPE, joint.BIAS_MS]
        return _Model(
            lever=(above - below)[stand] / (2 * NUDGE_DEG),
            known=flow @ flow.T + np.diag(gate_variance[stand]),
            memory=np.exp(-np.abs(beat[:, None] - beat) / joint.DRIFT_PERIODS),
            noise_gain=series.noise_gain[stand],
        )

    def covariance(self, drift: float, air: float, beam: float) -> Floats:
        return self.known + drift * self.memory + np.diag(air + beam * self.noise_gain)

    def draw(self, noise_ms: float | None) -> Floats:
        """Vertical winds (periods, campaigns), each at a site of its own."""
        random = np.random.default_rng(0)
        sites = random.choice(_NOISES.T, CAMPAIGNS, p=robust.normalise(joint.LOG_SITES))
        if noise_ms is not None:  # how it divides into drift and noise is still open
            sites[:, :2] *= noise_ms**2 / sites[:, :2].sum(axis=1, keepdims=True)
        chance = random.normal(size=(len(self.lever), CAMPAIGNS))
        return np.column_stack(
            [
                np.linalg.cholesky(self.covariance(*site)) @ own
                for site, own in zip(sites, chance.T, strict=True)
            ]
        )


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
    return Campaign(
        antenna=antenna,
        tilt_toward=plan.tilt_toward,
        height_m=GATES_M,
        beat=np.arange(len(angle_deg), dtype=float),
        angle_deg=angle_deg,
        assumed_deg=assumed_deg,
        reported_deg=plan.zenith_deg,
        radial_ms=antenna.channels @ (share[..., None] * speed_ms),
    )
