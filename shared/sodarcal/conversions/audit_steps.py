"""Converts audit steps to and from messages, and into the scenarios that the transponder plays."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, fields, replace
from itertools import pairwise
from math import inf, radians, sin, sqrt
from statistics import fmean
from typing import Any

from sodarcal.analysis.audit.plan import (
    FASTEST_MS,
    TESTS,
    WINDS_MS,
    AuditPassMarks,
    AuditSetup,
    AuditStep,
    plan,
)
from sodarcal.contract.config import Config
from sodarcal.contract.messages import EchoStep
from sodarcal.contract.records import EchoRecord
from sodarcal.contract.scenario import EchoScenario, WindRow
from sodarcal.errors import InputError
from sodarcal.physics.wind_profiles import WindTable

MAX_SHIFT = 0.45
"""Of the spacing of a SODAR's tones. Beyond a half, an echo is nearer to the next tone."""
SLOWEST_MS = 3


def plan_for(scenario: EchoScenario, tests: Collection[str] | None) -> list[AuditStep]:
    """The steps of these tests, or of all, with winds whose echoes stay near their own tones."""
    tones_hz, beams = sorted(set(scenario.frequencies_hz)), range(len(scenario.beams))
    spacing_hz = min((high - low for low, high in pairwise(tones_hz)), default=inf)
    radial_ms = MAX_SHIFT * spacing_hz * scenario.speed_of_sound_ms / (2 * tones_hz[-1])
    outward = sin(radians(max(scenario.zenith_deg(beam, tones_hz[-1]) for beam in beams)))
    fitting_ms = (radial_ms - max(w for _, _, w in WINDS_MS)) / max(outward, 0.01)
    fastest_ms = int(min(max(fitting_ms, SLOWEST_MS), FASTEST_MS))
    return plan(tests or TESTS, scenario.max_height_m, fastest_ms)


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


def to_setup(settings: Mapping[str, Any], spans: Sequence[EchoRecord]) -> AuditSetup:
    """What the transponder assumed, from a certificate's settings, and what it measured."""
    setup = AuditSetup(
        beams=tuple(map(tuple, settings["beams"])),
        sound_speed_ms=fmean(span.sound_speed_ms for span in spans),
        steering=settings.get("steering", "fixed"),
        **{name: settings[name] for name in ("frequency_hz", "equation", "max_height_m")},
    )
    if not (periods := [period for span in spans for period in span.periods or ()]):
        return setup
    return replace(
        setup,
        tones_hz=tuple(max(periods, key=lambda period: len(period.tones_hz)).tones_hz),
        lowest_m=max(setup.lowest_m, *(period.lowest_m for period in periods)),
        carrier_sigma_ms=sqrt(fmean(period.carrier_sigma_ms**2 for period in periods)),
    )


def pass_marks(config: Config) -> AuditPassMarks:
    """The audit's pass marks, with those in `transponder.pass_marks` replacing the defaults."""
    marks = config.transponder.pass_marks if config.transponder else {}
    known = [field.name for field in fields(AuditPassMarks)]
    for name in marks.keys() - set(known):
        near = difflib.get_close_matches(name, known, 1) or known
        raise InputError(f"transponder.pass_marks.{name} is unknown: expected {', '.join(near)}")
    return AuditPassMarks(**marks)
