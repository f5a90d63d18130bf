"""Undoes a SODAR's errors in the reverse of the order in which it makes them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np

from sodarcal.analysis.correction import equation
from sodarcal.certificates import AuditCertificate, CalibrationCertificate, Certificate
from sodarcal.errors import InputError, NoResultError
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats, Profiles

REPORTED, UNCERTAINTY = "reported_speed_ms", "speed_uncertainty_ms"
FOLLOW_THE_SPEED = (
    *("speed_ms", "vector_speed_ms", "gust_speed_ms"),
    *("cluster_speed_ms", "cluster_east_ms", "cluster_north_ms"),
    *("sigma_speed_ms", "sigma_u_ms", "sigma_v_ms", "sigma_along_ms", "sigma_across_ms"),
)
DECIMALS = 3
OWN_SLOPE_SIGMAS = 3.0
"""Beams share one Doppler scale, which the leaning ones give best, unless W's is this far off."""
SHARE_DOUBT = 0.5
"""Of `equation.share_in_speed_factor`, which knows neither the shear nor the fit's weights."""


@dataclass(frozen=True)
class CorrectionTerm:
    """A line of the budget: what a step does to the mean of the usable speeds, or else of all."""

    name: str
    factor: float
    sigma_percent: float
    """One standard deviation. It is systematic, and does not average out."""


@dataclass(frozen=True, eq=False)
class Correction:
    profiles: Profiles
    terms: list[CorrectionTerm]
    total: CorrectionTerm
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Step:
    name: str
    wind_ms: Floats
    """(periods, heights, UVW), after this step."""
    relative_sigma: Floats | float


def correct(
    profiles: Profiles, certificates: Sequence[Certificate], site_factor: Estimate | None = None
) -> Correction:
    """Apply an audit, a calibration for one axis or for each, and a flow model's factor.

    `admit` says whether the certificates belong to the data.
    """
    if profiles.by_gate.keys() & {REPORTED, UNCERTAINTY}:
        raise InputError("these data are already corrected; give the SODAR's own files")
    audit, by_axis = _sorted(certificates)
    usable = profiles.usable if profiles.usable.any() else profiles.gates("speed_ms") >= 0
    if not profiles.gates("speed_ms")[usable].any():
        raise NoResultError("no gate has a wind speed to correct")
    reported_ms = before_ms = _wind_ms(profiles)
    speed_ms, terms, variance = profiles.gates("speed_ms"), [], np.zeros(usable.shape)

    def term(name: str, old_ms: Floats, new_ms: Floats, sigma: Floats | float) -> CorrectionTerm:
        old, new = old_ms[usable].sum(), new_ms[usable].sum()
        return CorrectionTerm(
            name, float(new / old), float(100 * (sigma * new_ms)[usable].sum() / new)
        )

    for step in _steps(reported_ms, audit, by_axis, site_factor):
        new_ms = speed_ms * _gain(before_ms, step.wind_ms)
        terms.append(term(step.name, speed_ms, new_ms, step.relative_sigma))
        variance += step.relative_sigma**2
        speed_ms, before_ms = new_ms, step.wind_ms
    total = term("Together", profiles.gates("speed_ms"), speed_ms, np.sqrt(variance))
    corrected = _with_wind(profiles, reported_ms, before_ms, np.sqrt(variance))
    return Correction(corrected, terms, total, list(_omissions(audit, by_axis)))


def _sorted(
    certificates: Sequence[Certificate],
) -> tuple[AuditCertificate | None, dict[str, CalibrationCertificate]]:
    audits = [one for one in certificates if isinstance(one, AuditCertificate)]
    calibrations = [one for one in certificates if isinstance(one, CalibrationCertificate)]
    by_axis = {one.tilt_toward[-1]: one for one in calibrations}
    if len(audits) > 1 or len(by_axis) < len(calibrations):
        twice = "audits" if len(audits) > 1 else "calibrations of one beam"
        raise InputError(f"two {twice} would correct the same error twice; give the one that holds")
    return audits[0] if audits else None, by_axis


def _steps(
    wind_ms: Floats,
    audit: AuditCertificate | None,
    by_axis: dict[str, CalibrationCertificate],
    site_factor: Estimate | None,
) -> Iterator[_Step]:
    if audit:
        slope, vertical = audit.slope, _own_vertical_slope(audit) or audit.slope
        wind_ms = wind_ms / [slope.value, slope.value, vertical.value]
        yield _Step("Doppler scale", wind_ms, slope.relative_sigma)
        if audit.equation == "simple":
            wind_ms = equation.by_two_way_equation(wind_ms, audit)
        # Not knowing the equation leaves anything from none to all of the difference.
        doubt: Floats | float = 0.0
        if audit.equation is None:
            doubt = abs(_gain(wind_ms, equation.by_two_way_equation(wind_ms, audit)) - 1) / sqrt(3)
        yield _Step("Doppler equation", wind_ms, doubt)
    if by_axis:
        factors = [_angle_factor(one, audit) for _, one in sorted(by_axis.items())]
        on_u, on_v = factors[0], factors[-1]
        wind_ms = wind_ms * [on_u.value, on_v.value, 1]
        sigma: Floats | float = on_u.relative_sigma
        if len(factors) > 1:
            u_share = np.sin(np.arctan2(wind_ms[..., 0], wind_ms[..., 1])) ** 2
            sigma = np.hypot(u_share * on_u.relative_sigma, (1 - u_share) * on_v.relative_sigma)
        yield _Step("Beam angle", wind_ms, sigma)
    if site_factor:
        wind_ms = wind_ms * [site_factor.value, site_factor.value, 1]
        yield _Step("Site", wind_ms, site_factor.relative_sigma)


def _own_vertical_slope(audit: AuditCertificate) -> Estimate | None:
    vertical, leaning = audit.vertical_slope, audit.slope
    if vertical is None:
        return None
    differs = abs(vertical.value - leaning.value) > OWN_SLOPE_SIGMAS * hypot(
        vertical.sigma, leaning.sigma
    )
    return vertical if differs else None


def _angle_factor(calibration: CalibrationCertificate, audit: AuditCertificate | None) -> Estimate:
    """The speed factor, less what it holds of errors that the audit corrects already."""
    factor = calibration.speed_factor
    if audit is None:
        return factor
    vertical = _own_vertical_slope(audit) or audit.slope
    share = equation.share_in_speed_factor(calibration, audit, vertical.value / audit.slope.value)
    return Estimate(factor.value / (1 + share), hypot(factor.sigma, SHARE_DOUBT * share))


def _omissions(
    audit: AuditCertificate | None, by_axis: dict[str, CalibrationCertificate]
) -> Iterator[str]:
    if audit is None:
        yield "Without an audit, the Doppler scale is taken as right, and is not in the budget."
    elif audit.equation is None:
        yield "The audit could not tell the Doppler equation, so the difference is an uncertainty."
    if not by_axis:
        yield "Without a calibration, the beam angle is taken as right, and is not in the budget."
    elif audit and _own_vertical_slope(audit):
        yield (
            "The vertical beam's slope differs from the leaning beams'. What the calibration took "
            "of that for a wrong angle is taken out of its speed factor."
        )


def _wind_ms(profiles: Profiles) -> Floats:
    """(periods, heights, UVW). A speed without components is shared equally between the axes."""
    u_ms, v_ms, w_ms = (profiles.gates(f"{axis}_ms") for axis in "uvw")
    known = np.isfinite(u_ms) & np.isfinite(v_ms)
    equal_ms = profiles.gates("speed_ms") / sqrt(2)
    horizontal = [np.where(known | np.isnan(equal_ms), one, equal_ms) for one in (u_ms, v_ms)]
    return np.asarray(np.nan_to_num(np.stack([*horizontal, w_ms], axis=-1)))


def _gain(old_ms: Floats, new_ms: Floats) -> Floats:
    old, new = (np.hypot(wind[..., 0], wind[..., 1]) for wind in (old_ms, new_ms))
    return np.asarray(np.divide(new, old, out=np.ones_like(old), where=old > 0))


def _with_wind(profiles: Profiles, old_ms: Floats, new_ms: Floats, sigma: Floats) -> Profiles:
    """The reported speed and direction are scaled and turned, since they may be scalar means."""
    gain, reported = _gain(old_ms, new_ms), profiles.by_gate
    old_deg, new_deg = (np.degrees(np.arctan2(w[..., 0], w[..., 1])) for w in (old_ms, new_ms))
    changed = {name: reported[name] * gain for name in reported.keys() & FOLLOW_THE_SPEED}
    has_components = np.isfinite(profiles.gates("u_ms") + profiles.gates("v_ms"))
    for index, axis in enumerate("uvw"):
        if (name := f"{axis}_ms") in reported:
            known = np.isfinite(reported[name])
            if axis != "w":
                known &= has_components | np.isnan(reported["speed_ms"])
            changed[name] = np.where(known, new_ms[..., index], reported[name] * gain)
    turn_deg = np.where(has_components, new_deg - old_deg, 0)
    if {"east_ms", "north_ms"} <= reported.keys():
        wind = (reported["north_ms"] + 1j * reported["east_ms"]) * np.exp(1j * np.radians(turn_deg))
        changed |= {"east_ms": gain * wind.imag, "north_ms": gain * wind.real}
    changed[UNCERTAINTY] = abs(changed["speed_ms"]) * sigma
    changed = {name: values.round(DECIMALS) for name, values in changed.items()}
    changed["direction_deg"] = ((profiles.gates("direction_deg") + turn_deg) % 360).round(2) % 360
    first = {UNCERTAINTY: changed[UNCERTAINTY], REPORTED: reported["speed_ms"]}
    return replace(profiles, by_gate=first | dict(reported) | changed)
