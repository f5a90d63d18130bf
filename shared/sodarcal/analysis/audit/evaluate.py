"""Evaluates an audit: from the SODAR's reports of the played steps to a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from sodarcal.analysis.audit import checks, disturbances, model
from sodarcal.analysis.audit.fit import FaultFit, beam_responses, fit, mean_response, widened
from sodarcal.analysis.audit.plan import AuditPassMarks, AuditSetup, AuditStep, Test
from sodarcal.analysis.audit.readings import AuditReadings, gather
from sodarcal.analysis.audit.result import (
    AuditCheck,
    AuditEvaluation,
    BeamResponse,
    NoiseLimit,
    Verdict,
)
from sodarcal.estimate import Estimate
from sodarcal.profiles import Floats, Profiles

DEFAULT_MARKS = AuditPassMarks()
TRANSPONDER_RANGE_M = 0.3
"""The transponder's range uncertainty, from its timing and its echo's fading across a gate."""
REFUSED_PERCENT = 50.0
REQUIRED_TESTS: dict[str, Test] = {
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
"""The test that each check needs. A check undecided for lack of it does not prevent a pass."""
REAL_ECHO_WARNING = (
    "The real air's echo pulls the SODAR away from the played wind, so the errors found need not "
    "be the SODAR's. Raise the echo's level or shield the antenna, and audit again."
)
REFUSAL_WARNING = (
    "The SODAR reported no wind for {:.0f} % of the clean echoes. It rejects them, as some do when "
    "the spectrum is too narrow, or it does not receive them. Try the method “noise”, a greater "
    "spectral width, or a higher level."
)
ANGLE_DOUBT = (
    "The errors may come from the scenario, since the vertical wind does not confirm the leaning "
    "beams' slope. Check steering, that every tone is listed and answered, and that zenith_deg is "
    "the angle which the SODAR assumes at frequency_hz."
)
CONFIRMING_SIGMAS = 3.0


def audit(
    profiles: Profiles,
    held: Mapping[datetime, AuditStep],
    setup: AuditSetup,
    marks: AuditPassMarks = DEFAULT_MARKS,
) -> AuditEvaluation:
    """Evaluate the periods in `held`, which maps each start to the step played throughout it.

    Raises `NoResultError` if the SODAR reported none of them, or has no gate within the echo.
    """
    setup = setup.at_mean_tone()
    readings = gather(profiles, held, setup)
    fitted = fit(readings, setup)
    beams = beam_responses(readings, fitted)
    steps = tuple(disturbances.step_results(readings, fitted))
    noise, real_echo = disturbances.noise_limit(steps), disturbances.real_echo(readings, fitted)
    share = fitted.mean_of(model.SIMPLE_SHARE)
    equation, equation_check = checks.equation(share, setup, marks.equation_error_ms)
    range_m = widened(fitted.mean_of(model.RANGE_M), TRANSPONDER_RANGE_M)

    clean = [steps[index] for index in np.unique(readings.step_index[readings.clean])]
    reported = _mean_of_steps(np.array([step.reported_percent for step in clean]))
    accepted = checks.at_least(reported, marks.least_accepted_percent)
    echo_check = checks.real_echo(real_echo, marks)
    stretch = fitted.mean_of(model.STRETCH).scaled(100)
    own = _speed_checks(readings, fitted, beams, marks) | {
        "equation": equation_check,
        "range": checks.limit(range_m, marks.range_error_m, "m"),
        "range_stretch": checks.limit(stretch, marks.range_stretch_percent, "%"),
        "noise": checks.noise(noise, marks),
    }

    warnings = list(readings.notes)
    if accepted.verdict is Verdict.FAIL:
        warnings.append(REFUSAL_WARNING.format(100 - reported.value))
    if not reported.value >= REFUSED_PERCENT and own["noise"].verdict is Verdict.FAIL:
        own["noise"] = _undecided(own["noise"], "No clean echo to compare with")
    if echo_check.verdict is Verdict.FAIL:
        warnings.append(REAL_ECHO_WARNING)
        own = {name: _undecided(check, "Spoilt by the real echo") for name, check in own.items()}
        if accepted.verdict is Verdict.FAIL:
            accepted = _undecided(accepted, "Spoilt by the real echo")
        equation = None
    elif echo_check.verdict is Verdict.CANNOT_TELL and real_echo.heard_percent > 0:
        for name, check in own.items():
            if check.verdict is Verdict.FAIL:
                own[name] = _undecided(check, "May be caused by the real echo")

    found = {"accepted": accepted, "real_echo": echo_check} | own
    doubt = None
    if _angles_in_doubt(readings, setup, fitted, own["slope"]):
        for name, check in found.items():
            is_blamed = check.verdict is Verdict.FAIL and name != "real_echo"
            if is_blamed or (name == "slope" and check.verdict is Verdict.PASS):
                found[name], doubt = _undecided(check, "The angles are in doubt"), ANGLE_DOUBT
    played = {step.test for step in readings.steps}
    unplayed = [name for name, test in REQUIRED_TESTS.items() if test not in played]
    undecided = {name for name, check in found.items() if check.verdict is Verdict.CANNOT_TELL}
    not_tested = tuple(name for name in unplayed if name in undecided)
    # A real echo that matters is the site's failure and not the SODAR's.
    verdicts = {name: check.verdict for name, check in found.items() if name not in not_tested}
    if echo_check.verdict is Verdict.FAIL:
        verdicts["real_echo"] = Verdict.CANNOT_TELL
    return AuditEvaluation(
        verdict=(verdict := checks.worst(verdicts.values())),
        doubt=doubt if verdict is Verdict.CANNOT_TELL else None,
        checks=found,
        slope=mean_response(fitted, readings.channels.leaning).slope,
        bias_ms=mean_response(fitted, np.ones(3, bool)).bias_ms,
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
        played_ms=np.where(fitted.prediction.valid, fitted.prediction.played_ms, np.nan),
    )


def void_audit(
    profiles: Profiles,
    held: Mapping[datetime, AuditStep],
    setup: AuditSetup,
    marks: AuditPassMarks,
    doubt: str,
) -> AuditEvaluation:
    """The result "cannot tell" with no figures, for echoes that cannot be trusted."""
    unknown = np.full(profiles.flags.shape, np.nan)
    blank = replace(profiles, by_gate=dict.fromkeys(("u_ms", "v_ms", "w_ms"), unknown))
    result = audit(blank, held, setup, marks)
    undecided = {
        name: _undecided(replace(check, estimate=Estimate()), "The echoes are in doubt")
        for name, check in result.checks.items()
    }
    return replace(
        result,
        verdict=Verdict.CANNOT_TELL,
        doubt=doubt,
        checks=undecided,
        real_echo=replace(result.real_echo, heard_percent=math.nan),
        noise=NoiseLimit(),
        steps=(),
        refused_steps=(),
        not_tested=(),
        warnings=(),
    )


def _angles_in_doubt(
    readings: AuditReadings, setup: AuditSetup, fitted: FaultFit, slope: AuditCheck
) -> bool:
    """Whether the leaning beams' slope could come from the scenario and not from the SODAR.

    That is so with several tones, whose angles and weights no file gives, or if the file's angle
    is not the scenario's. The vertical wind needs no angle, and a wrong Doppler scale shows in it.
    """
    leaning = readings.channels.leaning
    if len(setup.tones_hz) < 2 and not readings.notes:
        return False
    if leaning.all():
        return slope.verdict is not Verdict.PASS
    gain, vertical = (fitted.mean_of(model.GAINS, among) for among in (leaning, ~leaning))
    apart, reach = abs(gain.value - vertical.value), math.hypot(gain.sigma, vertical.sigma)
    if apart > CONFIRMING_SIGMAS * reach + slope.mark / 100:
        return True
    is_confirmed = abs(vertical.value) > CONFIRMING_SIGMAS * vertical.sigma
    return slope.verdict is not Verdict.PASS and not is_confirmed


def _speed_checks(
    readings: AuditReadings, fitted: FaultFit, beams: Sequence[BeamResponse], marks: AuditPassMarks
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
    """The rms residual of the fit, outliers included."""
    prediction, index = fitted.prediction, readings.step_index
    left = np.where(prediction.valid, readings.radial_ms - prediction.reported_ms, np.nan)
    steps = np.unique(index[readings.clean])
    square = _mean_of_steps(np.array([disturbances.mean(left[index == n] ** 2) for n in steps]))
    rms = math.sqrt(square.value)
    return Estimate(rms, math.sqrt(square.value + square.sigma) - rms)


def _mean_of_steps(values: Floats) -> Estimate:
    known = values[np.isfinite(values)]
    sigma = known.std(ddof=1) / math.sqrt(known.size) if known.size > 1 else math.nan
    return Estimate(disturbances.mean(known), float(sigma))


def _undecided(check: AuditCheck, reason: str) -> AuditCheck:
    return replace(check, verdict=Verdict.CANNOT_TELL, note=reason)
