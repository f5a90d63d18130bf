"""Corrects wind speeds by certificates and a site factor (Piper 2010, §5.2; certificates.md).

A SODAR's errors are undone in the reverse of the order in which they arise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import hypot, sqrt

import numpy as np

from sodarcal.analysis.tilt.levelling import TILT_AZIMUTH_DEG
from sodarcal.certificates import AuditCertificate, CalibrationCertificate, Certificate
from sodarcal.errors import InputError, NoResultError
from sodarcal.estimate import Estimate
from sodarcal.physics import doppler
from sodarcal.physics.beams import direction
from sodarcal.profiles import Floats, Profiles

ByAxis = dict[str, CalibrationCertificate]

REPORTED, UNCERTAINTY = "reported_speed_ms", "speed_uncertainty_ms"
SCALED_WITH_SPEED = (
    *("speed_ms", "vector_speed_ms", "gust_speed_ms"),
    *("cluster_speed_ms", "cluster_east_ms", "cluster_north_ms"),
    *("sigma_speed_ms", "sigma_u_ms", "sigma_v_ms", "sigma_along_ms", "sigma_across_ms"),
)
DECIMALS = 3
OWN_SLOPE_SIGMAS = 3.0
"""W gets its own slope only if that differs by this many σ from the leaning beams' better one."""
SHARE_RELATIVE_SIGMA = 0.5
"""The relative σ of `share_in_speed_factor`, which ignores the shear and the fit's weights."""


@dataclass(frozen=True)
class CorrectionTerm:
    """A row of the budget: one step's effect on the mean of the usable speeds, or else of all."""

    name: str
    factor: float
    sigma_percent: float  # one standard deviation; systematic, so it does not average out


@dataclass(frozen=True, eq=False)
class Correction:
    """The corrected profiles, with their uncertainty budget."""

    profiles: Profiles
    terms: list[CorrectionTerm]
    total: CorrectionTerm
    warnings: list[str]


def correct(
    profiles: Profiles, certificates: Sequence[Certificate], site_factor: Estimate | None = None
) -> Correction:
    """Apply an audit, a calibration for one axis or for each, and a flow model's factor.

    `check_applicability` says whether the certificates belong to the data.
    """
    if profiles.by_gate.keys() & {REPORTED, UNCERTAINTY}:
        raise InputError("these data are already corrected; give the SODAR's own files")
    audit, by_axis = by_kind(certificates)
    usable = profiles.usable if profiles.usable.any() else profiles.gates("speed_ms") >= 0
    if not profiles.gates("speed_ms")[usable].any():
        raise NoResultError("no gate has a wind speed to correct")
    reported_ms = before_ms = _wind_ms(profiles)
    speed_ms, terms, variance = profiles.gates("speed_ms"), [], np.zeros(usable.shape)

    def term(name: str, old_ms: Floats, new_ms: Floats, sigma: Floats | float) -> CorrectionTerm:
        old, new = old_ms[usable].sum(), new_ms[usable].sum()
        sigma_percent = float(100 * (sigma * new_ms)[usable].sum() / new)
        return CorrectionTerm(name, float(new / old), sigma_percent)

    for name, wind_ms, relative_sigma in _steps(reported_ms, audit, by_axis, site_factor):
        new_ms = speed_ms * _gain(before_ms, wind_ms)
        terms.append(term(name, speed_ms, new_ms, relative_sigma))
        variance += relative_sigma**2
        speed_ms, before_ms = new_ms, wind_ms
    total = term("Together", profiles.gates("speed_ms"), speed_ms, np.sqrt(variance))
    corrected = _with_wind(profiles, reported_ms, before_ms, np.sqrt(variance))
    site = {"site_factor": np.full(len(profiles), site_factor.value)} if site_factor else {}
    numbers = tuple(one.number for one in certificates)
    corrected = replace(corrected, by_period={**profiles.by_period, **site}, certificates=numbers)
    return Correction(corrected, terms, total, list(_omissions(audit, by_axis)))


def by_kind(certificates: Sequence[Certificate]) -> tuple[AuditCertificate | None, ByAxis]:
    """The audit, and the calibrations by the axis of their beam."""
    audits = [one for one in certificates if isinstance(one, AuditCertificate)]
    calibrations = [one for one in certificates if isinstance(one, CalibrationCertificate)]
    by_axis = {one.tilt_toward[-1]: one for one in calibrations}
    if len(audits) > 1 or len(by_axis) < len(calibrations):
        twice = "audits" if len(audits) > 1 else "calibrations of one beam"
        raise InputError(f"two {twice} would correct the same error twice; give only one of them")
    return audits[0] if audits else None, by_axis


def _steps(
    wind_ms: Floats, audit: AuditCertificate | None, by_axis: ByAxis, site_factor: Estimate | None
) -> Iterator[tuple[str, Floats, Floats | float]]:
    """Each step's name, the wind (periods, heights, UVW) after it, and its relative σ."""
    if audit:
        slope, vertical = audit.slope, _own_vertical_slope(audit) or audit.slope
        wind_ms = wind_ms / [slope.value, slope.value, vertical.value]
        yield "Doppler scale", wind_ms, slope.relative_sigma
        if audit.equation == "simple":
            wind_ms = by_two_way_equation(wind_ms, audit)
        # Not knowing the equation leaves anything from none to all of the difference.
        equation_sigma: Floats | float = 0.0
        if audit.equation is None:
            equation_sigma = abs(_gain(wind_ms, by_two_way_equation(wind_ms, audit)) - 1) / sqrt(3)
        yield "Doppler equation", wind_ms, equation_sigma
    if by_axis:
        factors = [angle_factor(one, audit) for _, one in sorted(by_axis.items())]
        on_u, on_v = factors[0], factors[-1]
        wind_ms = wind_ms * [on_u.value, on_v.value, 1]
        sigma: Floats | float = on_u.relative_sigma
        if len(factors) > 1:
            u_share = np.sin(np.arctan2(wind_ms[..., 0], wind_ms[..., 1])) ** 2
            sigma = np.hypot(u_share * on_u.relative_sigma, (1 - u_share) * on_v.relative_sigma)
        yield "Beam angle", wind_ms, sigma
    if site_factor:
        wind_ms = wind_ms * [site_factor.value, site_factor.value, 1]
        yield "Site", wind_ms, site_factor.relative_sigma


def with_audit(wind_ms: Floats, audit: AuditCertificate | None) -> Floats:
    """Winds (..., UVW) after the audit's steps alone."""
    return [wind_ms, *(after_ms for _, after_ms, _ in _steps(wind_ms, audit, {}, None))][-1]


def _own_vertical_slope(audit: AuditCertificate) -> Estimate | None:
    if (vertical := audit.vertical_slope) is None:
        return None
    limit = OWN_SLOPE_SIGMAS * hypot(vertical.sigma, audit.slope.sigma)
    return vertical if abs(vertical.value - audit.slope.value) > limit else None


def angle_factor(calibration: CalibrationCertificate, audit: AuditCertificate | None) -> Estimate:
    """The speed factor, without the part due to errors that the audit already corrects."""
    factor = calibration.speed_factor
    if audit is None:
        return factor
    vertical = _own_vertical_slope(audit) or audit.slope
    share = share_in_speed_factor(calibration, audit, vertical.value / audit.slope.value)
    return Estimate(factor.value / (1 + share), hypot(factor.sigma, SHARE_RELATIVE_SIGMA * share))


def _omissions(audit: AuditCertificate | None, by_axis: ByAxis) -> Iterator[str]:
    if audit is None:
        yield "Without an audit, the Doppler scale is taken as right, and is not in the budget."
    elif audit.equation is None:
        yield "The audit could not tell the Doppler equation, so the difference is an uncertainty."
    if not by_axis:
        yield "Without a calibration, the beam angle is taken as right, and is not in the budget."
    elif audit and _own_vertical_slope(audit):
        yield (
            "The vertical beam's slope differs from the leaning beams'. The error that this caused "
            "in the calibration is removed from its speed factor."
        )


def _wind_ms(profiles: Profiles) -> Floats:
    """The wind (periods, heights, UVW). A speed without components is split equally in U and V."""
    u_ms, v_ms, w_ms = (profiles.gates(f"{axis}_ms") for axis in "uvw")
    known = np.isfinite(u_ms) & np.isfinite(v_ms)
    equal_ms = profiles.gates("speed_ms") / sqrt(2)
    horizontal = [np.where(known | np.isnan(equal_ms), one, equal_ms) for one in (u_ms, v_ms)]
    return np.asarray(np.nan_to_num(np.stack([*horizontal, w_ms], axis=-1)))


def _gain(old_ms: Floats, new_ms: Floats) -> Floats:
    old, new = (np.hypot(wind[..., 0], wind[..., 1]) for wind in (old_ms, new_ms))
    return np.asarray(np.divide(new, old, out=np.ones_like(old), where=old > 0))


def _with_wind(profiles: Profiles, old_ms: Floats, new_ms: Floats, sigma: Floats) -> Profiles:
    """Scale and turn the reported speed and direction, since they may be scalar means."""
    gain, reported = _gain(old_ms, new_ms), profiles.by_gate
    old_deg, new_deg = (np.degrees(np.arctan2(w[..., 0], w[..., 1])) for w in (old_ms, new_ms))
    changed = {name: reported[name] * gain for name in reported.keys() & SCALED_WITH_SPEED}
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


DERIVATIVE_STEP = 1e-3


def by_two_way_equation(wind_ms: Floats, audit: AuditCertificate) -> Floats:
    """Convert winds (..., UVW) from the simple Doppler equation to the two-way one, by beam."""
    return _convert_equation(wind_ms, _beams(audit), audit.sound_speed_ms, "simple", "two-way")


def share_in_speed_factor(
    calibration: CalibrationCertificate, audit: AuditCertificate, vertical_gain: float
) -> float:
    """The relative increase of a calibration's speed factor due to the errors that an audit found.

    They are the simple equation, and `vertical_gain`, the vertical beam's slope over the leaning
    ones'. Each differs between the stands, so the calibration takes a part of it for a wrong
    angle. That part depends on the platform's angles. This repeats the fit on those errors.
    """
    angle_deg, along_ms = np.array(calibration.periods).reshape(-1, 2).T
    if len(set(angle_deg)) < 2:
        return 0.0
    toward_deg = TILT_AZIMUTH_DEG[calibration.tilt_toward]
    wind_ms = along_ms[:, None] * direction(90 - angle_deg, toward_deg)
    up = direction(-angle_deg, toward_deg)
    beams = _beams(audit)
    used: doppler.Equation = audit.equation or "two-way"
    misread_ms = _convert_equation(wind_ms, beams, audit.sound_speed_ms, "two-way", used)
    gains = np.where(beams[:, 2] == 1, vertical_gain, 1)
    misread_ms = misread_ms @ beams.T * gains @ np.linalg.pinv(beams).T
    nudged_ms = wind_ms @ beams.T @ np.linalg.pinv(_beams(audit, 1 + DERIVATIVE_STEP)).T
    error_ms, per_factor_ms = np.vecdot(misread_ms, up), np.vecdot(nudged_ms, up) / DERIVATIVE_STEP
    # Like the calibration, the fit allows for a slope of the flow and a bias.
    design = np.column_stack([per_factor_ms, along_ms, np.ones_like(along_ms)])
    return -float(np.linalg.lstsq(design, error_ms)[0][0])


def _beams(audit: AuditCertificate, speed_factor: float = 1.0) -> Floats:
    zenith_deg, azimuth_deg = np.array(audit.beams).T
    sine = np.sin(np.radians(zenith_deg)) / speed_factor
    return direction(np.degrees(np.arcsin(sine)), azimuth_deg)


def _convert_equation(
    wind_ms: Floats, beams: Floats, sound_ms: float, was: doppler.Equation, to: doppler.Equation
) -> Floats:
    # A rejected gate can hold any number, but no echo comes from air near the speed of sound.
    radial_ms = np.clip(wind_ms @ beams.T, -sound_ms / 2, sound_ms / 2)
    echo = doppler.received_hz(1.0, radial_ms, sound_ms, was)
    change_ms = doppler.radial_ms(1.0, echo, sound_ms, to) - radial_ms
    return np.asarray(wind_ms + change_ms @ np.linalg.pinv(beams).T)
