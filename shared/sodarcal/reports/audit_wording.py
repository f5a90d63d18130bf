"""An audit's summary in words."""

import math

from sodarcal.reports.wording import Summary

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


def figure(value: float | None, sigma: float | None, unit: str = "", most_digits: int = 4) -> str:
    """To the digit of σ: two figures of it if they start with 1 or 2, else one."""
    if value is None:
        return "–"
    digits = min(max(-math.floor(math.log10(sigma / 3)), 0), most_digits) if sigma else 0
    text = f"{value:z.{digits}f} ± {sigma:.{digits}f}" if sigma else f"{value:z.3g}"
    return f"{text} {unit}".strip().replace("-", "−")


def mark(name: str, check: Summary) -> str:
    sign = "≥ " if name in AT_LEAST else "≤ " if name in AT_MOST else "± "
    return f"{sign}{check['mark']:g} {check['unit']}".replace("-", "−")


def reason(summary: Summary) -> str:
    """Why the audit's verdict is what it is, in a sentence."""
    checks, verdict = summary["checks"], summary["verdict"]
    judged = {name: check for name, check in checks.items() if name not in summary["not_tested"]}
    if verdict == "pass":
        untested = len(summary["not_tested"])
        return f"On {len(judged)} checks" + (f"; {untested} were not tested." if untested else ".")
    if verdict == "cannot tell" and checks["real_echo"]["verdict"] == "fail":
        return "The real echo is too strong."
    first, *more = (name for name, check in judged.items() if check["verdict"] == verdict)
    return TITLES[first] + (f", and {len(more)} more." if more else ".")
