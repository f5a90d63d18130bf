"""`sodarcal plan`: how long a calibration will take."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal.errors import NoResultError
from sodarcal.reports.wording import duration
from sodarcal_station.cli.operate.control import Angles, Hold, HoldSeconds, Target, angle_list
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json, print_rows, print_stderr

if TYPE_CHECKING:
    from sodarcal.analysis.tilt.plan import Forecast, Plan

NOISE_HELP = "The vertical wind's scatter in ten-minute means: about 0.1, or 0.25 in convection."
LABELS = {"likely": "Likely", "lucky": "One time in ten, by", "unlucky": "Nine times in ten, by"}


def plan(
    wind: Annotated[float, option("M/S", "The wind speed at 100 m.", min=0, max=60)],
    off_axis: Annotated[
        float, option("DEG", "The angle between the wind and the tilt.", min=-360, max=360)
    ] = 0,
    angles: Angles = None,
    target_sigma: Target = None,
    hold: Hold = None,
    hold_s: HoldSeconds = None,
    period: Annotated[
        float | None, option("SECONDS", "The SODAR's averaging time.", min=1, max=7200)
    ] = None,
    zenith: Annotated[float | None, option("DEG", "The rough beam angle.", min=8, max=34)] = None,
    noise: Annotated[
        float | None, option("M/S", NOISE_HELP, min=0, max=2, show_default="any site")
    ] = None,
    config: Annotated[
        Path | None, option("FILE", "A station.toml, for its defaults and limits.")
    ] = None,
    by_hand: Annotated[bool, switch("--by-hand", "Allow five minutes for each move.")] = False,
    as_json: AsJson = False,
) -> None:
    """Forecast how long a calibration will take in a given wind.

    By default: a station's own angles and holds, a target of 0.2°, periods of 600 s and a beam
    at 18°. With --angles or --by-hand it chooses the hold, unless one is given.

    Examples:
      sodarcal plan --wind 8
      sodarcal plan --wind 9 --angles -8,8 --by-hand
      sodarcal plan --wind 10 --off-axis 20 --angles -28,0 --hold 2 --target-sigma 0.25
    """
    from sodarcal.analysis.tilt.plan import Plan
    from sodarcal.pipelines.plan import calibration_settings, for_station, forecast_with_warnings
    from sodarcal.pipelines.stop_rule import MIN_PERIODS
    from sodarcal.storage.config_file import load_config

    station = load_config(config) if config else None
    settings = calibration_settings(
        station,
        angles_deg=angle_list(angles),
        target_sigma_deg=target_sigma,
        hold_periods=hold,
        hold_s=hold_s,
    )
    period_s = period or (station.sodar.period_s if station else 600.0)
    planned = Plan(
        wind,
        tuple(settings.angles_deg),
        settings.periods_per_hold(period_s),
        period_s,
        off_axis,
        settings.target_sigma_deg,
        MIN_PERIODS,
        noise_ms=noise,
        by_hand=by_hand,
    )
    planned = for_station(planned, station) if station else planned
    planned = replace(planned, zenith_deg=zenith or planned.zenith_deg)

    choose = bool(angles or by_hand) and not {"hold_s", "hold_periods"} & settings.model_fields_set
    found, warnings = forecast_with_warnings(planned, settings, station, choose_hold=choose)
    planned = found.plan
    if found.likely is None:
        print_stderr("Warning", warnings)
        raise NoResultError(
            f"σ would likely still be {found.last_sigma_deg:.2f}° after {found.horizon} held "
            f"periods ({duration(planned.periods(found.horizon) * period_s)}), and the target is "
            f"{planned.target_sigma_deg:g}°. {_hold(found)} Time does not reduce what σ allows for "
            "ground echo at steep angles, for skew in an oblique wind, or for the inclinometer's "
            "gain. Try a looser target, more wind, or other angles."
        )
    cases = {"likely": found.likely, "lucky": found.lucky, "unlucky": found.unlucky}
    spans = {name: _span(planned, held) if held else None for name, held in cases.items()}
    if as_json:
        day = dict(zip(("lucky", "likely", "unlucky"), found.day_sigma_deg, strict=False)) or None
        chosen = {"hold_periods": planned.hold_periods, "day_sigma_deg": day}
        print_json({"along_tilt_ms": planned.along_ms, **chosen, **spans, "warnings": warnings})
    else:
        _print(found, cases)
    print_stderr("Warning", warnings)


def _span(plan: "Plan", held: int) -> dict[str, float]:
    periods = plan.periods(held)
    hours = periods * plan.period_s / 3600
    return {"held_periods": held, "periods": periods, "cycles": plan.cycles(held), "hours": hours}


def _hold(found: "Forecast") -> str:
    plan, day_deg = found.plan, found.day_sigma_deg
    option = "" if plan.by_hand else f" (--hold-s {plan.hold_periods * plan.real_period_s:g})"
    hold = f"Hold each angle for {duration(plan.hold_periods * plan.period_s)}{option}."
    if not day_deg or day_deg[1] <= plan.target_sigma_deg:
        return hold
    lucky, likely, unlucky = (f"±{sigma_deg:.2f}°" for sigma_deg in day_deg)
    return f"{hold} A working day of 8 h likely gives {likely} ({lucky} to {unlucky})."


def _print(found: "Forecast", cases: dict[str, int | None]) -> None:
    plan, horizon = found.plan, found.horizon
    angles = ", ".join(f"{angle:g}°" for angle in plan.angles_deg)
    wind = f"{plan.along_ms:.1f} m/s along the tilt"
    print(f"To ±{plan.target_sigma_deg:g}° at {angles}, in {wind}:\n")
    rows = []
    for name, held in cases.items():
        more, periods = "" if held else "over ", plan.periods(held or horizon)
        counts = f"{more}{periods} periods, {held or horizon} of them held"
        rows.append([LABELS[name], f"{more}{duration(periods * plan.period_s)}", counts])
    print_rows(rows)
    narrower = " Knowing the site's --noise narrows the range." if plan.noise_ms is None else ""
    print(f"\n{_hold(found)}\nRain and lulls add to it.{narrower}")
