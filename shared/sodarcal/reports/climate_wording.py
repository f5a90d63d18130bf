"""The wind report's leading figures in words, the same on the terminal and on the page."""

import math
from dataclasses import dataclass

from sodarcal.analysis.climate import Climate
from sodarcal.analysis.climate.roughness import LogLaw
from sodarcal.analysis.climate.shear import FEWEST_DAYS, TARGET, Exponent

POINTS = ("N", "NNE", "ENE", "E", "ESE", "SSE", "S", "SSW", "WSW", "W", "WNW", "NNW")
MOSTLY_PERCENT = 80
NOTABLE_PERCENT = 5
CAMPAIGN_DAYS = 21
"""The least in which the IEA expects the shear to settle."""
KEPT_FLAGS = {
    "clock": "The SODAR's clock is wrong for {share}. They are left out of the daily cycles.",
    "thermometer": "The SODAR's thermometer is suspect for {share}. "
    "It steers the beams, so these speeds may be biased.",
    "off_level": "The SODAR stood off level for {share}, which may bias them.",
    "instrument_fault": "The SODAR reported a fault of its own for {share}.",
}
VAGUE_FACTOR = 10
"""A roughness known no better than this could be that of any land."""


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    remark: str


def headlines(climate: Climate) -> list[Headline]:
    main, rose, shear, fitted = climate.main, climate.rose, climate.shear, climate.roughness
    found = climate.availability
    if main is None:
        return []
    at = f"at {main.height_m:g} m"
    mostly_m = found.height_m[found.usable_percent >= MOSTLY_PERCENT]
    reach = f"up to {mostly_m[-1]:g} m" if len(mostly_m) else "at no height"
    lines = [
        Headline(
            f"Mean speed {at}",
            f"{main.mean_ms:.2f} m/s",
            f"of {count(main.periods, 'period')}; at most {main.highest_ms:.1f} m/s",
        ),
        Headline(
            f"Availability {at}",
            f"{main.usable_percent:.1f} %",
            f"of recorded periods; {MOSTLY_PERCENT} % {reach}",
        ),
    ]
    if rose:
        point = POINTS[int(rose.percent.sum(axis=1).argmax())]
        remark = f"{rose.prevailing} in {rose.prevailing_percent:.0f} % of periods"
        lines.append(Headline(f"Prevailing wind {at}", point, remark))
    if shear:
        layer = f"{shear.height_m[0]:g}–{shear.height_m[-1]:g} m"
        lines.append(
            Headline(f"Shear, {layer}", f"α = {exponent(shear.exponent)}", verdict(shear.exponent))
        )
    if fitted:
        law = fitted.plain
        if law.plausible and law.roughness_factor < VAGUE_FACTOR:
            lines.append(
                Headline(
                    "Roughness length",
                    length(law.roughness_m),
                    f"{roughness_bounds(law)}, with no displacement",
                )
            )
        else:
            why = "its bounds are too wide" if law.plausible else "no neutral log law fits"
            lines.append(Headline("Roughness length", "Not established", why))
    stretches = count(len(found.stretches), "stretch", "stretches")
    share = f"{found.recorded_percent:.0f} % of the time"
    within = "from first to last" if len(found.stretches) == 1 else f"within {stretches}"
    lines.append(
        Headline(
            "Recorded",
            duration(found.recorded_h),
            f"{count(found.periods, 'period')}: {share} {within}",
        )
    )
    return lines


def cautions(climate: Climate, damaged: int) -> list[str]:
    """What a reader must know before quoting the leading figures."""
    found, said = climate.availability, []
    for one in found.flagged:
        share = f"{one.percent:.3g} % of the reported speeds"
        if one.flag in KEPT_FLAGS:
            said.append(KEPT_FLAGS[one.flag].format(share=share))
        elif one.left_out and one.percent >= NOTABLE_PERCENT:
            said.append(f"{share} are left out, flagged as {one.flag.replace('_', ' ')}.")
    if damaged:
        said.append(f"Left out as damaged: {count(damaged, 'record')}.")
    asked_m, main = climate.settings.height_m, climate.main
    if main and asked_m is not None and asked_m != main.height_m:
        said.append(f"The nearest usable gate to {asked_m:g} m is at {main.height_m:g} m.")
    if main and found.recorded_h < 24 * CAMPAIGN_DAYS:
        said.append(
            f"A record of {duration(found.recorded_h)} shows weather, and not the site's climate."
        )
    return said


def count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def duration(hours: float) -> str:
    if hours < 1:
        return f"{hours * 60:.3g} min"
    return f"{hours:.3g} h" if hours < 72 else f"{hours / 24:,.1f} days"


def exponent(found: Exponent) -> str:
    bounds = f" ± {found.half_width:.3f}" if math.isfinite(found.half_width) else ""
    return f"{found.mean:z.3f}{bounds}".replace("-", "−")


def verdict(found: Exponent) -> str:
    if found.reached:
        return f"the 95 % bounds have reached ±{TARGET:g}"
    if found.half_width <= TARGET:
        return (
            f"±{TARGET:g} not established: {count(found.days, 'day')} of the {FEWEST_DAYS} needed"
        )
    if math.isfinite(found.half_width):
        return f"the 95 % bounds have not reached ±{TARGET:g}"
    return f"{count(found.periods, 'period')}: too few for bounds"


def length(metres: float) -> str:
    """To two figures, as far as a roughness can be."""
    if not math.isfinite(metres):
        return "–"
    if not 1e-6 <= metres < 1000:
        return "< 0.000001 m" if metres < 1 else "> 1000 m"
    return f"{metres:.{max(0, 1 - math.floor(math.log10(metres)))}f} m"


def roughness_bounds(law: LogLaw) -> str:
    if not law.roughness_factor < VAGUE_FACTOR**2:
        return "no useful bounds"
    low, high = law.roughness_m / law.roughness_factor, law.roughness_m * law.roughness_factor
    return f"{length(low).removesuffix(' m')} to {length(high)}"
