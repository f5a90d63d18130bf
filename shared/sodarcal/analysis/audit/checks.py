"""Each figure against its pass mark."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sodarcal.analysis.audit.result import (
    COVERAGE_FACTOR,
    AuditCheck,
    AuditVerdict,
    BeamResponse,
    NoiseLimit,
    RealEcho,
    worst,
)
from sodarcal.analysis.audit.settings import AuditPassMarks, AuditSetup
from sodarcal.estimate import Estimate
from sodarcal.physics import doppler
from sodarcal.physics.doppler import Equation

SHARES: dict[Equation, float] = {"two-way": 0.0, "simple": 1.0}
EQUATION_SIGMAS = 3.0
EQUATION_SLACK = 0.15
"""Of the way between the equations: room for a peak finder that is not quite linear."""
STORM_MS = 30.0
ONE_OF_MANY_SIGMAS = 3.5
"""To fail one of some fifty heights and beams, of which a few stray by 2σ by chance."""
UNHEARD_PERCENT = 2.0
"""Of the gates in silence: a peak finder's false alarms, not an echo."""


def _within(estimate: Estimate, mark: float, to_fail: float = COVERAGE_FACTOR) -> AuditVerdict:
    """Whether the value is shown to lie within ± `mark`, or beyond it by `to_fail` σ."""
    if abs(estimate.value) + COVERAGE_FACTOR * estimate.sigma <= mark:
        return AuditVerdict.PASS
    if abs(estimate.value) - to_fail * estimate.sigma > mark:
        return AuditVerdict.FAIL
    return AuditVerdict.CANNOT_TELL


def limit(estimate: Estimate, mark: float, unit: str, note: str = "") -> AuditCheck:
    return AuditCheck(_within(estimate, mark), estimate, mark, unit, note)


def worst_of(estimates: Mapping[str, Estimate], mark: float, unit: str) -> AuditCheck:
    """Of several beams, named in the note."""
    check = _worst([limit(estimate, mark, unit, name) for name, estimate in estimates.items()])
    return check if math.isfinite(check.estimate.value) else replace(check, note="")


def slope(beams: Sequence[BeamResponse], mark: float) -> AuditCheck:
    errors = {f"Beam {beam.name}": beam.whole.slope.scaled(100, plus=-100) for beam in beams}
    return worst_of(errors, mark, "%")


def by_height(
    beams: Sequence[BeamResponse], figure: str, scale: float, mark: float, unit: str
) -> AuditCheck:
    """How far any height that has a value departs from its beam's median."""
    checks = []
    for beam in beams:
        cells = {z: getattr(line, figure) for z, line in beam.by_height.items()}
        known = {z: cell for z, cell in cells.items() if math.isfinite(cell.value)}
        middle = float(np.median([cell.value for cell in known.values()] or [math.nan]))
        for height_m, cell in known.items():
            apart = cell.scaled(scale, plus=-scale * middle)
            verdict = _within(apart, mark, to_fail=ONE_OF_MANY_SIGMAS)
            checks.append(
                AuditCheck(verdict, apart, mark, unit, f"Beam {beam.name} at {height_m:g} m")
            )
    return _worst(checks or [limit(Estimate(), mark, unit)])


def _worst(checks: Sequence[AuditCheck]) -> AuditCheck:
    verdict = worst(check.verdict for check in checks)
    return max(
        (check for check in checks if check.verdict is verdict),
        key=lambda check: np.nan_to_num(abs(check.estimate.value), nan=-1),
    )


def at_least(estimate: Estimate, mark: float, unit: str, note: str = "") -> AuditCheck:
    """For a share in percent."""
    return AuditCheck(
        _within(estimate.scaled(-1, plus=100), 100 - mark), estimate, mark, unit, note
    )


def equation(share: Estimate, setup: AuditSetup, mark: float) -> tuple[Equation | None, AuditCheck]:
    """The one equation that fits, if only one does, and what it costs in a storm."""
    outward = math.sin(math.radians(max(zenith for zenith, _ in setup.beams)))
    sent_hz, sound_ms = setup.frequency_hz, setup.sound_speed_ms
    echo_hz = doppler.received_hz(sent_hz, -STORM_MS * outward, sound_ms, "two-way")
    simple_ms = -doppler.radial_ms(sent_hz, echo_hz, sound_ms, "simple") / outward - STORM_MS
    error = share.scaled(simple_ms)

    reach = EQUATION_SIGMAS * share.sigma + EQUATION_SLACK
    fitting = [name for name, value in SHARES.items() if not abs(share.value - value) > reach]
    if len(fitting) == 1:
        verdict = AuditVerdict.PASS if SHARES[fitting[0]] * simple_ms <= mark else AuditVerdict.FAIL
        return fitting[0], AuditCheck(verdict, error, mark, "m/s", f"The {fitting[0]} equation")
    if fitting:
        return None, AuditCheck(
            AuditVerdict.CANNOT_TELL, error, mark, "m/s", "The data leave it open"
        )
    return None, limit(error, mark, "m/s", "Neither equation fits")


def noise(found: NoiseLimit, marks: AuditPassMarks) -> AuditCheck:
    """By the steps on either side of the limit, which bound it more surely than its σ."""
    mark = marks.least_noise_db
    verdict = AuditVerdict.CANNOT_TELL
    if found.survived_db >= mark:
        verdict = AuditVerdict.PASS
    elif found.failed_db <= mark:
        verdict = AuditVerdict.FAIL
    bounds = {"held at": found.survived_db, "failed at": found.failed_db}
    note = ", ".join(f"{what} {db:+g} dB" for what, db in bounds.items() if math.isfinite(db))
    return AuditCheck(verdict, found.level_db, mark, "dB", note[:1].upper() + note[1:])


def real_echo(found: RealEcho, marks: AuditPassMarks) -> AuditCheck:
    mark = marks.real_echo_pull_percent
    if found.heard_percent <= UNHEARD_PERCENT:
        return AuditCheck(AuditVerdict.PASS, Estimate(), mark, "%", "Not heard in silence")
    heard = f"Heard in {found.heard_percent:.0f} % of silent gates"
    return limit(found.pull_percent, mark, "%", heard if math.isfinite(found.heard_percent) else "")
