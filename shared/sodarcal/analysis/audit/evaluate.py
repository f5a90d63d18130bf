"""From the SODAR's reports of the held periods to the audit's verdict."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from sodarcal.analysis.audit import checks, disturbances, heights, model
from sodarcal.analysis.audit.fit import FaultFit, fit
from sodarcal.analysis.audit.plan import AuditStep, Test
from sodarcal.analysis.audit.readings import AuditReadings, gather
from sodarcal.analysis.audit.result import (
    AuditCheck,
    AuditEvaluation,
    AuditVerdict,
    BeamResponse,
    worst,
)
from sodarcal.analysis.audit.settings import AuditPassMarks, AuditSetup
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats, Profiles

DEFAULT_MARKS = AuditPassMarks()
TRANSPONDER_RANGE_M = 0.3
"""Its timing, and the fading of its echo across a gate."""
REFUSED_PERCENT = 50.0
NEEDS: dict[str, Test] = {
    "slope": "speeds",
    "vertical_slope": "speeds",
    "slope_by_height": "speeds",
    "bias_by_height": "speeds",
    "equation": "speeds",
    "vertical_leak": "speeds",
    "range": "profiles",
    "range_stretch": "profiles",
    "noise": "noise",
    "real_echo": "silence",
}
"""A check that is left open because its test was not played does not hold back a pass."""
REAL_ECHO_WARNING = (
    "The real air's echo pulls the SODAR away from the played wind, so the errors found need not "
    "be the SODAR's. Raise the echo's level or shield the antenna, and audit again."
)
REFUSAL_WARNING = (
    "The SODAR reported no wind for {:.0f} % of the clean echoes. It refuses them, as some do when "
    "the spectrum is too narrow, or it does not hear them. Try the method “noise”, a greater "
    "spectral width, or a higher level."
)


def audit(
    profiles: Profiles,
    held: Mapping[datetime, AuditStep],
    setup: AuditSetup,
    marks: AuditPassMarks = DEFAULT_MARKS,
) -> AuditEvaluation:
    """Judge a SODAR by the periods in `held`, through each of which one step was played whole.

    Raises `NoResultError` if the SODAR reported none of them, or has no gate within the echo.
    """
    readings = gather(profiles, held, setup)
    fitted = fit(readings, setup)
    beams = heights.beams(readings, fitted)
    steps = disturbances.step_results(readings, fitted)
    noise, real_echo = disturbances.noise_limit(steps), disturbances.real_echo(readings, fitted)
    share = fitted.mean_of(model.SIMPLE_SHARE)
    equation, equation_check = checks.equation(share, setup, marks.equation_error_ms)
    range_m = heights.widened(fitted.mean_of(model.RANGE_M), TRANSPONDER_RANGE_M)

    clean = [steps[index] for index in np.unique(readings.step_index[readings.clean])]
    reported = _mean_of_steps(np.array([step.reported_percent for step in clean]))
    accepted = checks.at_least(reported, marks.least_accepted_percent, "%")
    echo_check = checks.real_echo(real_echo, marks)
    own = _speed_checks(readings, fitted, beams, marks) | {
        "equation": equation_check,
        "range": checks.limit(range_m, marks.range_error_m, "m"),
        "range_stretch": checks.limit(
            fitted.mean_of(model.STRETCH).scaled(100), marks.range_stretch_percent, "%"
        ),
        "noise": checks.noise(noise, marks),
    }

    warnings = list(readings.notes)
    if accepted.verdict is AuditVerdict.FAIL:
        warnings.append(REFUSAL_WARNING.format(100 - reported.value))
    if not reported.value >= REFUSED_PERCENT and own["noise"].verdict is AuditVerdict.FAIL:
        own["noise"] = _withheld(own["noise"], "No clean echo to compare with")
    if echo_check.verdict is AuditVerdict.FAIL:
        warnings.append(REAL_ECHO_WARNING)
        own = {name: _withheld(check, "Spoilt by the real echo") for name, check in own.items()}
        if accepted.verdict is AuditVerdict.FAIL:
            accepted = _withheld(accepted, "Spoilt by the real echo")
        equation = None
    elif echo_check.verdict is AuditVerdict.CANNOT_TELL and real_echo.heard_percent > 0:
        own |= {
            name: _withheld(check, "May be the real echo's doing")
            for name, check in own.items()
            if check.verdict is AuditVerdict.FAIL
        }

    found = {"accepted": accepted, "real_echo": echo_check} | own
    played = {step.test for step in readings.steps}
    not_tested = tuple(
        name
        for name, test in NEEDS.items()
        if name in found and test not in played and found[name].verdict is AuditVerdict.CANNOT_TELL
    )
    # A real echo that matters is the site's failure and not the SODAR's.
    verdict = worst(
        AuditVerdict.CANNOT_TELL
        if (name, check.verdict) == ("real_echo", AuditVerdict.FAIL)
        else check.verdict
        for name, check in found.items()
        if name not in not_tested
    )
    return AuditEvaluation(
        verdict=verdict,
        checks=found,
        slope=heights.whole(fitted, readings.channels.leaning).slope,
        bias_ms=heights.whole(fitted, np.ones(3, bool)).bias_ms,
        beams=beams,
        doppler_equation=equation,
        simple_share=share,
        range_error_m=range_m,
        noise=noise,
        real_echo=real_echo,
        steps=steps,
        refused_steps=tuple(s.name for s in clean if s.reported_percent < REFUSED_PERCENT),
        not_tested=not_tested,
        warnings=tuple(warnings),
        setup=setup,
        marks=marks,
        readings=readings,
        played_ms=np.where(fitted.prediction.fair, fitted.prediction.played_ms, np.nan),
    )


def _speed_checks(
    readings: AuditReadings,
    fitted: FaultFit,
    beams: tuple[BeamResponse, ...],
    marks: AuditPassMarks,
) -> dict[str, AuditCheck]:
    leaning = [beam for beam in beams if beam.leaning]
    found = {"slope": checks.slope(leaning, marks.slope_percent)}
    if vertical := [beam for beam in beams if not beam.leaning]:
        found["vertical_slope"] = checks.slope(vertical, marks.vertical_slope_percent)
    if readings.channels.leak.any():
        leak = fitted.mean_of(model.LEAK).scaled(100)
        found["vertical_leak"] = checks.limit(leak, marks.vertical_leak_percent, "%")
    biases = {f"Beam {beam.name}": beam.whole.bias_ms for beam in beams}
    return found | {
        "bias": checks.worst_of(biases, marks.bias_ms, "m/s"),
        "slope_by_height": checks.by_height(leaning, "slope", 100, marks.height_slope_percent, "%"),
        "bias_by_height": checks.by_height(beams, "bias_ms", 1, marks.height_bias_ms, "m/s"),
        "scatter": checks.limit(_scatter_ms(readings, fitted), marks.scatter_ms, "m/s"),
    }


def _scatter_ms(readings: AuditReadings, fitted: FaultFit) -> Estimate:
    """The rms of what no fitted fault explains, wild gates included."""
    prediction, index = fitted.prediction, readings.step_index
    left = np.where(prediction.fair, readings.radial_ms - prediction.reported_ms, np.nan)
    steps = np.unique(index[readings.clean])
    square = _mean_of_steps(np.array([disturbances.mean(left[index == n] ** 2) for n in steps]))
    rms = math.sqrt(square.value)
    return Estimate(rms, math.sqrt(square.value + square.sigma) - rms)


def _mean_of_steps(values: Floats) -> Estimate:
    known = values[np.isfinite(values)]
    sigma = known.std(ddof=1) / math.sqrt(known.size) if known.size > 1 else math.nan
    return Estimate(disturbances.mean(known), float(sigma))


def _withheld(check: AuditCheck, reason: str) -> AuditCheck:
    return replace(check, verdict=AuditVerdict.CANNOT_TELL, note=reason)
