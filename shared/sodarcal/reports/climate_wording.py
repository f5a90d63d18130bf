"""The wind report's main figures and warnings as text, shared by the terminal and the page."""

import math
from dataclasses import dataclass

from sodarcal.analysis.climate import WindClimate
from sodarcal.analysis.climate.roughness import VAGUE_FACTOR, LogLaw
from sodarcal.analysis.climate.shear import MIN_DAYS, TARGET, ShearExponent
from sodarcal.reports.wording import count

COMPASS_POINTS = ("N", "NNE", "ENE", "E", "ESE", "SSE", "S", "SSW", "WSW", "W", "WNW", "NNW")
GOOD_AVAILABILITY_PERCENT = 80
MIN_WARNING_PERCENT = 5
MIN_SELECTION_BIAS_PERCENT = 2
TABLE_COLUMNS = 13
CAMPAIGN_DAYS = 21
"""The shortest campaign in which the IEA expects the mean shear to converge."""
KEPT_FLAGS = {
    "clock": "The SODAR's clock is wrong for {share}. They are left out of the daily cycles.",
    "thermometer": "The SODAR's thermometer is suspect for {share}. "
    "It steers the beams, so these speeds may be biased.",
    "off_level": "The SODAR stood off level for {share}, which may bias them.",
    "instrument_fault": "The SODAR reported a fault of its own for {share}.",
}
NOT_ESTABLISHED = "Not established"


@dataclass(frozen=True)
class Headline:
    """One of the main figures, as the text of a tile or a table row."""

    label: str
    value: str
    remark: str


def headlines(climate: WindClimate) -> list[Headline]:
    """The main figures, or none if no height has enough usable data."""
    main, found = climate.main, climate.availability
    if main is None:
        return []
    at = f"at {main.height_m:g} m"
    available_m = found.height_m[found.usable_percent >= GOOD_AVAILABILITY_PERCENT]
    reach = f"as high as {available_m[-1]:g} m" if len(available_m) else "at no height"
    stretches = len(found.stretches)
    span = "from first to last" if stretches == 1 else f"within {stretches} stretches"
    speed_remark = f"of {count(main.periods, 'period')}; maximum {main.highest_ms:.1f}"
    availability_remark = f"of recorded periods; {GOOD_AVAILABILITY_PERCENT} % {reach}"
    coverage = f"{found.recorded_percent:.0f} % of the time {span}"
    recorded_remark = f"{count(found.periods, 'period')}: {coverage}"
    if fit := climate.distribution and climate.distribution.main:
        speed_remark += f"; Weibull A {fit.scale_ms:.1f} m/s, k {fit.shape:.1f}"
    return [
        Headline(f"Mean speed {at}", f"{main.mean_ms:.2f} m/s", speed_remark),
        Headline(f"Prevailing wind {at}", *_prevailing(climate)),
        Headline(f"Availability {at}", f"{main.usable_percent:.1f} %", availability_remark),
        _shear(climate),
        Headline("Roughness length", *_roughness(climate)),
        Headline("Recorded", duration(found.recorded_h), recorded_remark),
    ]


def _prevailing(climate: WindClimate) -> tuple[str, str]:
    if not (rose := climate.rose):
        return NOT_ESTABLISHED, "the files give no direction"
    point = COMPASS_POINTS[int(rose.percent.sum(axis=1).argmax())]
    return point, f"{rose.prevailing} in {rose.prevailing_percent:.0f} % of periods"


def _shear(climate: WindClimate) -> Headline:
    if not (shear := climate.shear):
        return Headline("Shear", NOT_ESTABLISHED, _as_remark(climate.missing["shear"]))
    label, found = f"Shear, {shear.height_m[0]:g}–{shear.height_m[-1]:g} m", shear.exponent
    if math.isnan(found.half_width):
        remark = f"α = {exponent(found)} in only {count(found.periods, 'period')}"
        return Headline(label, NOT_ESTABLISHED, remark)
    return Headline(label, f"α = {exponent(found)}", verdict(found))


def _roughness(climate: WindClimate) -> tuple[str, str]:
    if not (fitted := climate.roughness):
        why = _as_remark(climate.missing["roughness"])
        return NOT_ESTABLISHED, why if climate.shear else "as for the shear"
    law, displaced = fitted.plain, fitted.displaced
    significant = displaced and displaced.displacement_m > 2 * displaced.displacement_half_width_m
    if displaced and displaced.established and significant:
        law = displaced
    if not law.established:
        why = "its bounds are too wide" if law.plausible else "no neutral log law fits"
        return NOT_ESTABLISHED, why
    over = f", displaced by {law.displacement_m:.1f} m" if law.displacement_m else ""
    condition = "in neutral air" if fitted.neutral else "if the windiest periods were neutral"
    return length(law.roughness_m), f"{roughness_bounds(law)}{over}, {condition}"


def _as_remark(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:-1]


def by_height(climate: WindClimate) -> list[tuple[float, float, float]]:
    """Height, availability and mean speed, at as many of the mean profile's heights as fit."""
    if not (profile := climate.profile) or not climate.main:
        return []
    found, stride = climate.availability, math.ceil(len(profile.height_m) / TABLE_COLUMNS)
    usable = dict(zip(found.height_m, found.usable_percent, strict=True))
    first = int(profile.height_m.searchsorted(climate.main.height_m)) % stride
    pairs = list(zip(profile.height_m, profile.speed_ms, strict=True))[first::stride]
    return [(height_m, usable[height_m], speed_ms) for height_m, speed_ms in pairs]


def warnings(climate: WindClimate, damaged: int) -> list[str]:
    """What a reader must know before quoting the main figures."""
    found, messages = climate.availability, []
    for one in found.flagged:
        share = f"{one.percent:.3g} % of the reported speeds"
        if one.flag in KEPT_FLAGS:
            messages.append(KEPT_FLAGS[one.flag].format(share=share))
        elif one.left_out and one.percent >= MIN_WARNING_PERCENT:
            messages.append(f"{share} are left out, flagged as {one.flag.replace('_', ' ')}.")
    if sum("left out, flagged" in text for text in messages) > 1:
        messages.append("These shares overlap where a speed has several flags.")
    if damaged:
        messages.append(f"Left out as damaged: {count(damaged, 'record')}.")
    asked_m, main = climate.settings.height_m, climate.main
    if main and asked_m is not None and asked_m != main.height_m:
        messages.append(f"The nearest usable gate to {asked_m:g} m is at {main.height_m:g} m.")
    fit = climate.distribution.main if climate.distribution else None
    if fit and abs(bias := fit.selection_bias_percent) >= MIN_SELECTION_BIAS_PERCENT:
        messages.append(
            f"Availability at {fit.height_m:g} m depends on the wind: the mean speed and the "
            f"Weibull A may be about {abs(bias):.0f} % too {'high' if bias > 0 else 'low'}."
        )
    if main and found.recorded_h < 24 * CAMPAIGN_DAYS:
        recorded = duration(found.recorded_h)
        messages.append(f"A record of {recorded} shows weather, and not the site's climate.")
    return messages


def duration(hours: float) -> str:
    """A length of time in minutes, hours or days."""
    if hours < 1:
        return f"{hours * 60:.2g} min"
    return f"{hours:.3g} h" if hours < 72 else f"{hours / 24:,.1f} days"


def exponent(found: ShearExponent) -> str:
    """A shear exponent, with its 95 % bounds if there are any."""
    bounds = f" ± {max(found.half_width, 0.001):.3f}" if math.isfinite(found.half_width) else ""
    return f"{found.mean:z.3f}{bounds}".replace("-", "−")


def verdict(found: ShearExponent) -> str:
    """Whether the shear exponent's bounds have reached the target."""
    if found.reached:
        return f"the 95 % bounds have reached ±{TARGET:g}"
    if found.half_width <= TARGET:
        return f"±{TARGET:g} not established: {count(found.days, 'day')} of the {MIN_DAYS} needed"
    if math.isfinite(found.half_width):
        return f"the 95 % bounds have not reached ±{TARGET:g}"
    return f"{count(found.periods, 'period')}: too few for bounds"


def length(metres: float) -> str:
    """A roughness length, to two significant digits."""
    if not math.isfinite(metres):
        return "–"
    if not 1e-6 <= metres < 1000:
        return "< 0.000001 m" if metres < 1 else "> 1000 m"
    return f"{metres:.{max(0, 1 - math.floor(math.log10(metres)))}f} m"


def roughness_bounds(law: LogLaw) -> str:
    """The 95 % bounds of a roughness length."""
    if not law.roughness_factor < VAGUE_FACTOR**2:
        return "no useful bounds"
    low, high = law.roughness_m / law.roughness_factor, law.roughness_m * law.roughness_factor
    return f"{length(low).removesuffix(' m')} to {length(high)}"
