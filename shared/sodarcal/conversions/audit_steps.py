"""Converts audit steps to and from messages, and into the scenarios that the transponder plays."""

import difflib
from dataclasses import astuple, fields

from sodarcal.analysis.audit.plan import AuditPassMarks, AuditStep
from sodarcal.contract.config import Config
from sodarcal.contract.messages import EchoStep
from sodarcal.contract.scenario import EchoScenario, WindRow
from sodarcal.errors import InputError
from sodarcal.physics.wind_profiles import WindTable


def to_echo_step(step: AuditStep) -> EchoStep:
    """An audit step as it is sent in messages."""
    rows = list(zip(*astuple(step.wind), strict=True)) if step.wind else None
    return EchoStep(**vars(step) | {"wind": rows})


def from_echo_step(echo: EchoStep) -> AuditStep:
    """The audit step that a message describes."""
    wind = WindTable(*zip(*echo.wind, strict=True)) if echo.wind else None
    return AuditStep(echo.name, echo.test, wind, echo.noise_db, echo.level_db)


def to_scenario(echo: EchoStep, base: EchoScenario) -> EchoScenario | None:
    """The `base` scenario with this step's wind and levels. None for a silent step."""
    if not echo.wind:
        return None
    rows = [WindRow(height_m=z, u_ms=u, v_ms=v, w_ms=w) for z, u, v, w in echo.wind]
    changes = {"noise_db": echo.noise_db, "level_db": base.level_db + echo.level_db}
    return base.model_copy(update={"wind": rows, "profile": None, **changes})


def pass_marks(config: Config) -> AuditPassMarks:
    """The audit's pass marks, with those in `transponder.pass_marks` replacing the defaults."""
    marks = config.transponder.pass_marks if config.transponder else {}
    known = [field.name for field in fields(AuditPassMarks)]
    for name in marks.keys() - set(known):
        near = difflib.get_close_matches(name, known, 1) or known
        raise InputError(f"transponder.pass_marks.{name} is unknown: expected {', '.join(near)}")
    return AuditPassMarks(**marks)
