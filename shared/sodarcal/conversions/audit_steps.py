"""Between the audit's steps, the messages that carry them, and the scenarios that play them."""

import difflib
from dataclasses import astuple, fields

from sodarcal.analysis.audit.plan import AuditStep
from sodarcal.analysis.audit.settings import AuditPassMarks
from sodarcal.contract.config import Config
from sodarcal.contract.messages import EchoStep
from sodarcal.contract.scenario import EchoScenario, WindRow
from sodarcal.errors import InputError
from sodarcal.physics.wind_profiles import WindTable


def echo_of(step: AuditStep) -> EchoStep:
    rows = list(zip(*astuple(step.wind), strict=True)) if step.wind else None
    return EchoStep(
        name=step.name, test=step.test, wind=rows, noise_db=step.noise_db, level_db=step.level_db
    )


def step_of(echo: EchoStep) -> AuditStep:
    wind = WindTable(*zip(*echo.wind, strict=True)) if echo.wind else None
    return AuditStep(
        name=echo.name, test=echo.test, wind=wind, noise_db=echo.noise_db, level_db=echo.level_db
    )


def scenario_of(echo: EchoStep, usual: EchoScenario) -> EchoScenario | None:
    """None is silence."""
    if not echo.wind:
        return None
    rows = [WindRow(height_m=z, u_ms=u, v_ms=v, w_ms=w) for z, u, v, w in echo.wind]
    changes = {"noise_db": echo.noise_db, "level_db": usual.level_db + echo.level_db}
    return usual.model_copy(update={"wind": rows, "profile": None, **changes})


def pass_marks(config: Config) -> AuditPassMarks:
    marks = config.transponder.pass_marks if config.transponder else {}
    known = [field.name for field in fields(AuditPassMarks)]
    for name in marks.keys() - set(known):
        near = difflib.get_close_matches(name, known, 1) or known
        raise InputError(f"transponder.pass_marks.{name} is unknown: expected {', '.join(near)}")
    return AuditPassMarks(**marks)
