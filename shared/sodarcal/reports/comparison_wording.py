"""A mast comparison's figures as text, shared by the terminal and the report."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

Summary = Mapping[str, Any]

CHECKS = {
    "pairs": ("Pairs", "{:,.0f}"),
    "slope_through_origin": ("Slope through 0", "{:.3f}"),
    "r2": ("R²", "{:.4f}"),
    "direction_offset_deg": ("Direction offset", "{:+.1f}°"),
    "clock_offset_min": ("Clock offset", "{:g} min"),
}
BIN_COLUMNS = {
    "speed_ms": ("m/s", ".1f"),
    "pairs": ("Pairs", ","),
    "bias_percent": ("Dev.", "+.2f"),
    "statistical_percent": ("s/√n", ".2f"),
    "reference_percent": ("Ref.", ".2f"),
    "other_percent": ("Other", ".2f"),
    "combined_percent": ("Total", ".2f"),
    "binning_bias_percent": ("Binning", "+.2f"),
}
BIN_LEGEND = (
    "The bins' values are in % of the reference's speed. Dev. is SODAR minus reference, s/√n its "
    "standard error, and Other the stated terms for mounting, flow and distance. Total (1σ) adds "
    "these and Ref. in quadrature. Binning is the part of Dev. to expect from the reference's "
    "noise. Correction is advised where Dev., with and without that part, exceeds the other terms "
    "combined; a lone bin may do so by chance. Thin bins, and those biased by a limit on speed, "
    "have no total."
)
TERMS = {
    "reference_percent": ("Reference's uncertainty", "%"),
    "reference_ms": ("Reference's uncertainty, fixed part", "m/s"),
    "mounting_percent": ("SODAR's mounting", "%"),
    "flow_percent": ("Uneven flow", "%"),
    "distance_m": ("Distance to the mast", "m"),
}


def rows(summary: Summary) -> dict[str, str]:
    """One height's table for a terminal or a notebook, by label."""
    reference = {"Reference": f"{summary['column']} at {summary['height_m']:g} m"}
    return reference | results(summary) | conditions(summary) | {"Verdict": verdict(summary)}


def results(summary: Summary) -> dict[str, str]:
    """The fitted values and their σ, by label."""

    def measured(value: str, sigma: str, style: str, unit: str = "") -> str:
        return _minus(f"{summary[value]:{style}} ± {summary[sigma]:{style.lstrip('+')}}{unit}")

    through_origin = measured("slope_through_origin", "slope_through_origin_sigma", ".3f")
    rows = {
        "Slope": measured("slope", "slope_sigma", ".3f"),
        "Offset": measured("offset_ms", "offset_sigma_ms", "+.2f", " m/s"),
        "Slope through the origin": through_origin,
        "R²": f"{summary['r2']:.4f}",
        "Mean bias": measured("bias_ms", "bias_sigma_ms", "+.2f", " m/s"),
        "Scatter about the line": f"{summary['scatter_ms']:.2f} m/s",
    }
    if summary["direction_offset_deg"] is not None:
        offset = measured("direction_offset_deg", "direction_offset_sigma_deg", "+.1f", "°")
        rows["Direction offset"] = offset
    return rows | {"Reference's clock": clock(summary)}


def conditions(summary: Summary) -> dict[str, str]:
    """Which data were compared and which were left out, by label."""
    gates = [f"{gate_m:g}" for gate_m in summary["gates_m"]]
    selection = summary["selection"]
    rows = {
        "Pairs": f"{summary['pairs']:,}, each {summary['period_s'] / 60:g} min",
        "SODAR's gates": f"{' and '.join(gates)} m{', interpolated' if len(gates) > 1 else ''}",
        "SODAR's period": f"{summary['sodar_period_s'] / 60:.4g} min",
        "Reference's period": f"{summary['reference_period_s'] / 60:.4g} min",
        "SODAR's mean": f"{summary['mean_sodar_ms']:.2f} m/s",
        "Reference's mean": f"{summary['mean_reference_ms']:.2f} m/s",
    }
    if sectors := selection["excluded_sectors_deg"]:
        rows["Excluded sectors"] = ", ".join(f"{first:g}–{last:g}°" for first, last in sectors)
    if "speed out of range" in summary["left_out"]:
        rows["Speeds kept"] = f"{selection['min_speed_ms']:g}–{selection['max_speed_ms']:g} m/s"
    if summary["scalar_factor"]:
        rows["Vector to scalar"] = f"× {summary['scalar_factor']:.4f} (median)"
    if summary["vane_offset_deg"]:
        rows["Added to the vane"] = _minus(f"{summary['vane_offset_deg']:+g}°")
    return rows | {f"Left out: {why}": f"{count:,}" for why, count in summary["left_out"].items()}


def bin_table(summary: Summary) -> list[list[str]]:
    """The speed bins, under a row of headings."""
    table = [[*(heading for heading, _ in BIN_COLUMNS.values()), "Correction"]]
    for row in summary["by_speed"]:
        cells = [
            "–" if row[key] is None else _minus(format(row[key], style))
            for key, (_, style) in BIN_COLUMNS.items()
        ]
        table.append([*cells, {True: "advised", False: "no", None: "–"}[row["correction_advised"]]])
    return table


def stated_terms(summary: Summary) -> dict[str, str]:
    """The terms of the uncertainty that the user stated, by label."""
    stated = summary["stated_uncertainty"]
    return {
        label: "not stated" if stated[key] is None else f"{stated[key]:g} {unit}"
        for key, (label, unit) in TERMS.items()
    }


def lacking(summary: Summary) -> list[str]:
    """What the comparison at all of its heights still lacks, in sentences."""
    stated, found = summary["stated_uncertainty"], []
    unstated = {key: label for key, (label, _) in TERMS.items() if stated[key] is None}
    of_reference = [unstated.pop(key, None) for key in ("reference_percent", "reference_ms")]
    if all(of_reference):
        found.append("The reference's uncertainty. Without it there is no total, and no advice.")
    elif unstated:
        found.append(f"Left out of the total, as not stated: {', '.join(unstated.values())}.")
    if count := summary["heights_lacking"]:
        found.append(f"Heights: {count} more.")
    if summary["period_s"] != 600:
        found.append(f"Ten-minute means: these are of {summary['period_s'] / 60:g} min.")
    for one in summary["heights"]:
        lack = one["lacking"]
        parts = [f"{lack['hours']:.1f} more hours"] if lack["hours"] else []
        parts += [
            f"{kind} bins at {_runs(lack[f'{kind}_bins_ms'])} m/s"
            for kind in ("empty", "thin")
            if lack[f"{kind}_bins_ms"]
        ]
        if parts:
            found.append(f"At {one['height_m']:g} m: {'; '.join(parts)}.")
    return found


def _runs(centres_ms: list[float]) -> str:
    """Bins of 0.5 m/s, with neighbours joined: 4, 14.5–16."""
    groups = groupby(enumerate(centres_ms), lambda item: 2 * item[1] - item[0])
    runs = [[f"{centre:g}" for _, centre in group] for _, group in groups]
    return ", ".join(run[0] if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs)


def clock(summary: Summary) -> str:
    """How far the reference's clock is from the SODAR's."""
    offset_min, applied_min = summary["clock_offset_min"], summary["clock_offset_applied_min"]
    after = _minus(f", after taking off {applied_min:g} min") if applied_min else ""
    if offset_min is None:
        return f"not checked{after}"
    if not offset_min:
        return f"no offset found (± {max(summary['clock_offset_sigma_min'], 1):.0f} min){after}"
    return f"{abs(offset_min):g} min {'ahead' if offset_min > 0 else 'behind'}{after}; not applied"


def check_cells(check: Summary) -> tuple[str, str, str]:
    """A check's name, value and pass mark."""
    name, style = CHECKS[check["name"]]
    value, low, high = (_minus(style.format(check[key] or 0)) for key in ("value", "min", "max"))
    mark = f"≥ {low}" if check["max"] is None else low if low == high else f"{low} to {high}"
    return name, value, mark


def verdict(summary: Summary) -> str:
    """Whether every pass mark is met, and if not, which are missed."""
    missed = [CHECKS[check["name"]][0] for check in summary["checks"] if not check["passed"]]
    names = ", ".join(name if name == "R²" else name.lower() for name in missed)
    return f"Misses the mark for {names}" if missed else "Meets every pass mark"


def _minus(text: str) -> str:
    return text.replace("-", "−")
