"""Compares each figure of an audit with its pass mark."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sodarcal.analysis.audit.plan import AuditPassMarks, AuditSetup
from sodarcal.analysis.audit.result import AuditCheck, BeamResponse, NoiseLimit, RealEcho, Verdict
from sodarcal.estimate import Estimate
from sodarcal.physics import doppler
from sodarcal.physics.doppler import Equation

COVERAGE_FACTOR = 2.0
"""A verdict needs this many standard deviations between the value and its mark: about 95 %."""
SIMPLE_SHARES: dict[Equation, float] = {"two-way": 0.0, "simple": 1.0}
EQUATION_SIGMAS = 3.0
EQUATION_SLACK = 0.15
"""A share of the equations' difference, allowed for a peak finder that is not quite linear."""
STORM_MS = 30.0
ONE_OF_MANY_SIGMAS = 3.5
"""The margin to fail one of about fifty heights and beams, of which a few exceed 2σ by chance."""
FALSE_ALARM_PERCENT = 2.0
"""Wind in up to this share of silent gates is a peak finder's false alarms, not an echo."""


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The worst of the verdicts; "cannot tell" if there are none."""
    return max(verdicts, key=list(Verdict).index, default=Verdict.CANNOT_TELL)


def _within(estimate: Estimate, mark: float, to_fail: float = COVERAGE_FACTOR) -> Verdict:
    """Whether the value is shown to lie within ± `mark`, or beyond it by `to_fail` σ."""
    if abs(estimate.value) + COVERAGE_FACTOR * estimate.sigma <= mark:
        return Verdict.PASS
    if abs(estimate.value) - to_fail * estimate.sigma > mark:
        return Verdict.FAIL
    return Verdict.CANNOT_TELL


def limit(estimate: Estimate, mark: float, unit: str, note: str = "") -> AuditCheck:
    """Check that an estimate lies within ± `mark`."""
    return AuditCheck(_within(estimate, mark), estimate, mark, unit, note)


def worst_of(estimates: Mapping[str, Estimate], mark: float, unit: str) -> AuditCheck:
    """Check each named estimate, and return the worst, with its name in the note."""
    check = _worst([limit(estimate, mark, unit, name) for name, estimate in estimates.items()])
    return check if math.isfinite(check.estimate.value) else replace(check, note="")


def slope(beams: Sequence[BeamResponse], mark: float) -> AuditCheck:
    """Check the slope error of these beams, in percent."""
    errors = {f"Beam {beam.name}": beam.whole.slope.scaled(100, plus=-100) for beam in beams}
    return worst_of(errors, mark, "%")


def by_height(
    beams: Sequence[BeamResponse], figure: str, scale: float, mark: float, unit: str
) -> AuditCheck:
    """Check how far any height departs from its beam's median."""
    checks = []
    for beam in beams:
        cells = {z: getattr(line, figure) for z, line in beam.by_height.items()}
        known = {z: cell for z, cell in cells.items() if math.isfinite(cell.value)}
        middle = float(np.median([cell.value for cell in known.values()] or [math.nan]))
        for height_m, cell in known.items():
            apart = cell.scaled(scale, plus=-scale * middle)
            verdict = _within(apart, mark, to_fail=ONE_OF_MANY_SIGMAS)
            note = f"Beam {beam.name} at {height_m:g} m"
            checks.append(AuditCheck(verdict, apart, mark, unit, note))
    return _worst(checks or [limit(Estimate(), mark, unit)])


def _worst(checks: Sequence[AuditCheck]) -> AuditCheck:
    verdict = worst(check.verdict for check in checks)
    tied = [check for check in checks if check.verdict is verdict]
    return max(tied, key=lambda check: np.nan_to_num(abs(check.estimate.value), nan=-1))


def at_least(percent: Estimate, mark: float) -> AuditCheck:
    """Check that a share in percent reaches `mark`."""
    return AuditCheck(_within(percent.scaled(-1, plus=100), 100 - mark), percent, mark, "%")


def equation(share: Estimate, setup: AuditSetup, mark: float) -> tuple[Equation | None, AuditCheck]:
    """The Doppler equation, if only one fits, and a check of its error at `STORM_MS`."""
    outward = math.sin(math.radians(max(zenith for zenith, _ in setup.beams)))
    sent_hz, sound_ms = setup.frequency_hz, setup.sound_speed_ms
    echo_hz = doppler.received_hz(sent_hz, -STORM_MS * outward, sound_ms, "two-way")
    simple_ms = -doppler.radial_ms(sent_hz, echo_hz, sound_ms, "simple") / outward - STORM_MS
    error = share.scaled(simple_ms)

    reach = EQUATION_SIGMAS * share.sigma + EQUATION_SLACK
    fitting = [name for name, own in SIMPLE_SHARES.items() if not abs(share.value - own) > reach]
    if len(fitting) == 1:
        verdict = Verdict.PASS if SIMPLE_SHARES[fitting[0]] * simple_ms <= mark else Verdict.FAIL
        return fitting[0], AuditCheck(verdict, error, mark, "m/s", f"The {fitting[0]} equation")
    if fitting:
        return None, AuditCheck(Verdict.CANNOT_TELL, error, mark, "m/s", "Either equation fits")
    return None, limit(error, mark, "m/s", "Neither equation fits")


def noise(found: NoiseLimit, marks: AuditPassMarks) -> AuditCheck:
    """Check the noise limit by the steps on either side, which bound it better than its σ."""
    mark = marks.least_noise_db
    verdict = Verdict.CANNOT_TELL
    if found.survived_db >= mark:
        verdict = Verdict.PASS
    elif found.failed_db <= mark:
        verdict = Verdict.FAIL
    bounds = {"held at": found.survived_db, "failed at": found.failed_db}
    note = ", ".join(f"{what} {db:+g} dB" for what, db in bounds.items() if math.isfinite(db))
    return AuditCheck(verdict, found.level_db, mark, "dB", note[:1].upper() + note[1:])


def real_echo(found: RealEcho, marks: AuditPassMarks) -> AuditCheck:
    """Check how far the real air's echo pulls the reported wind from the played one."""
    mark = marks.real_echo_pull_percent
    if found.heard_percent <= FALSE_ALARM_PERCENT:
        return AuditCheck(Verdict.PASS, Estimate(), mark, "%", "No echo in silence")
    note = f"Echo in {found.heard_percent:.0f} % of silent gates"
    return limit(found.pull_percent, mark, "%", note if math.isfinite(found.heard_percent) else "")
