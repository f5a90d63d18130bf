"""An audit's figures as text, shared by the terminal, the dashboard and the certificate."""

import math

from sodarcal.contract.results import AuditCheckResult, AuditFigures

TITLES = {
    "accepted": "Acceptance of clean echoes",
    "real_echo": "Pull of the real echo",
    "slope": "Slope error, leaning beams",
    "vertical_slope": "Slope error, vertical beam",
    "vertical_leak": "Vertical wind left in U and V",
    "bias": "Bias",
    "slope_by_height": "Slope of any one height",
    "bias_by_height": "Bias of any one height",
    "scatter": "Unexplained scatter",
    "equation": "Doppler equation's error at 30 m/s",
    "range": "Range error",
    "range_stretch": "Range error's growth with height",
    "noise": "Noise at which it fails",
}
AT_LEAST, AT_MOST = ("accepted", "noise"), ("scatter",)


def figure(value: float | None, sigma: float | None, unit: str = "", max_digits: int = 4) -> str:
    """A value ± σ, rounded to two significant digits of σ if they start with 1 or 2, else one."""
    if value is None:
        return "–"
    text = f"{value:z.3g}"
    if sigma:
        digits = -math.floor(math.log10(min(max(sigma / 3, 10**-max_digits), 1)))
        text = f"{value:z.{digits}f} ± {sigma:.{digits}f}"
    return f"{text} {unit}".strip().replace("-", "−")


def mark(name: str, check: AuditCheckResult) -> str:
    """A check's pass mark, with its sign and unit."""
    sign = "≥ " if name in AT_LEAST else "≤ " if name in AT_MOST else "± "
    return "–" if check.mark is None else f"{sign}{check.mark:g} {check.unit}".replace("-", "−")


def reason(figures: AuditFigures) -> str:
    """The reason for the audit's verdict, in a sentence."""
    verdicts = {name: check.verdict for name, check in _tested(figures).items()}
    if figures.verdict == "pass":
        untested = f"; {len(figures.not_tested)} were not tested" if figures.not_tested else ""
        return f"On {len(verdicts)} checks{untested}."
    if figures.doubt:
        return "The transponder's echoes are in doubt."
    if figures.verdict == "cannot tell" and verdicts.get("real_echo") == "fail":
        return "The real echo is too strong."
    if figures.verdict == "cannot tell" and set(verdicts.values()) == {"pass"}:
        return "The audit is incomplete."
    causes = [TITLES.get(name, name) for name in verdicts if verdicts[name] == figures.verdict]
    first, *more = causes or ["No reason is given"]
    return first + (f", and {len(more)} more." if more else ".")


def rows(figures: AuditFigures) -> list[list[str]]:
    """The table for a terminal: the verdict, then each check that was tested."""
    table = [["Verdict", figures.verdict, reason(figures)]]
    for name, check in _tested(figures).items():
        found = f"{figure(check.value, check.sigma, check.unit)}, against {mark(name, check)}"
        table.append([TITLES.get(name, name), check.verdict, found])
    return table


def _tested(figures: AuditFigures) -> dict[str, AuditCheckResult]:
    return {name: check for name, check in figures.checks.items() if name not in figures.not_tested}
