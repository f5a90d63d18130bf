"""When to end a calibration that has completed a cycle of angles, on a station or by hand."""

import math

from sodarcal.contract.results import CalibrationFigures

MIN_PERIODS = 6
"""A run does not end on fewer periods, since their σ is itself too uncertain."""
NEGLIGIBLE_SHARE = 1 / 3
"""A type A part of σ that is this share of the type B part adds 5 % to σ."""


def stop_remark(
    figures: CalibrationFigures, periods_at_target: int | None
) -> tuple[str | None, int | None]:
    """None to go on, "" to end at the target, or why more periods would not reach it.

    Also returns `periods_at_target` for the next call: those used when σ first met the target
    but a check failed.
    """
    used, target_deg, remark = figures.periods_used, figures.target_sigma_deg, None
    type_a_deg, type_b_deg = sigma_parts(figures)
    if used < MIN_PERIODS:
        return None, periods_at_target
    if figures.meets_target:
        remark = ""
    elif figures.sigma_deg <= target_deg:
        periods_at_target = periods_at_target or used
        if used >= 2 * periods_at_target:
            remark = f"a check of the result still failed after {used} periods"
    elif type_b_deg >= target_deg and type_a_deg <= NEGLIGIBLE_SHARE * type_b_deg:
        parts = [part for part in figures.budget or () if part.type == "B"]
        remark = (
            f"more periods would not reach the target: {type_b_deg:.2f}° of σ does not fall "
            f"with time, and its largest part is {max(parts, key=lambda one: one.sigma_deg).name}"
        )
    return remark, periods_at_target


def sigma_parts(figures: CalibrationFigures) -> tuple[float, float]:
    """The type A and type B parts of σ. An estimate that was stored with no budget is all A."""
    type_b_deg = math.hypot(*(part.sigma_deg for part in figures.budget or () if part.type == "B"))
    return math.sqrt(max(0, figures.sigma_deg**2 - type_b_deg**2)), type_b_deg
