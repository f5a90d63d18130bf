"""`sodarcal plan`: how long a calibration will take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sodarcal.errors import InputError, NoResultError
from sodarcal.reports.wording import duration
from sodarcal_station.cli.operate.start import Angles, Hold, HoldSeconds, Target, angle_list
from sodarcal_station.cli.options import AsJson
from sodarcal_station.cli.output import print_json, print_rows, tell

if TYPE_CHECKING:
    from sodarcal.analysis.tilt.plan import Forecast, Plan
    from sodarcal.contract.config import CalibrationConfig, Config

STEEPEST_DEG = 60.0
"""No platform's limits may lie beyond it."""
LOW_GATES_M = 40.0
"""The station goes by the wind in its three lowest gates, for its limit."""


def _number(metavar: str, what: str, least: float, most: float, **more: Any) -> Any:
    def is_number(value: float | None) -> float | None:
        if value != value:
            raise typer.BadParameter("must be a number")
        return value

    return typer.Option(metavar=metavar, help=what, min=least, max=most, callback=is_number, **more)


def plan(
    wind: Annotated[float, _number("M/S", "The wind's speed at 100 m.", 0, 60)],
    off_axis: Annotated[float, _number("DEG", "Between the wind and the tilt.", -360, 360)] = 0,
    angles: Angles = None,
    target_sigma: Target = None,
    hold: Hold = None,
    hold_s: HoldSeconds = None,
    period: Annotated[
        float | None, _number("SECONDS", "The SODAR's averaging time.", 1, 7200)
    ] = None,
    zenith: Annotated[float | None, _number("DEG", "Its beam angle, roughly.", 8, 34)] = None,
    noise: Annotated[
        float | None,
        _number(
            "M/S",
            "The vertical wind's scatter in ten-minute means: about 0.1, or 0.25 in convection.",
            0,
            2,
            show_default="any site",
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take defaults and limits from a station.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Forecast how long a calibration will take in a given wind.

    By default: a station's own angles and holds, a target of 0.2°, periods of 600 s and a beam
    at 18°.

    Examples:
      sodarcal plan --wind 8
      sodarcal plan --wind 10 --off-axis 20 --angles -28,0 --hold 2 --target-sigma 0.25
    """
    from dataclasses import replace

    from sodarcal.analysis.tilt.plan import Plan, forecast
    from sodarcal.analysis.tilt.result import TiltSettings
    from sodarcal.runtime.runner import load_config
    from sodarcal_station.conductor.calibration import FEWEST_PERIODS

    station = load_config(config) if config else None
    usual = _settings(
        station,
        angles_deg=angle_list(angles),
        target_sigma_deg=target_sigma,
        hold_periods=hold,
        hold_s=hold_s,
    )
    period_s = period or (station.sodar.period_s if station else 600.0)
    wanted = Plan(
        wind,
        tuple(usual.angles_deg),
        usual.periods_per_hold(period_s),
        period_s,
        off_axis,
        usual.target_sigma_deg,
        FEWEST_PERIODS,
        noise_ms=noise,
    )
    if station:
        wanted = replace(
            wanted,
            zenith_deg=station.sodar.zenith_deg or wanted.zenith_deg,
            beams=station.sodar.beams or wanted.beams,
            first_beam_azimuth_deg=station.sodar.first_beam_azimuth_deg,
        )
    if station and (tilt := station.tilt):
        stated = TiltSettings(
            tilt.skew_sigma_deg, tilt.inclinometer.gain_percent, usual.ground_echo_percent
        )
        wanted = replace(wanted, tilt_toward=tilt.toward, settings=stated)
    wanted = replace(wanted, zenith_deg=zenith or wanted.zenith_deg)

    found = forecast(wanted)
    warnings = _warnings(wanted, found, usual, station)
    if found.likely is None:
        tell("Warning", warnings)
        raise NoResultError(
            f"σ would likely still be {found.last_sigma_deg:.2f}° after {found.horizon} held "
            f"periods ({duration(wanted.periods(found.horizon) * period_s)}), and the target is "
            f"{wanted.target_sigma_deg:g}°. Time does not reduce what σ allows for ground echo at "
            "steep angles, for skew in an oblique wind, or for the inclinometer's gain. Try a "
            "looser target, more wind, or other angles."
        )
    cases = {"likely": found.likely, "lucky": found.lucky, "unlucky": found.unlucky}
    spans = {name: _span(wanted, held, period_s) if held else None for name, held in cases.items()}
    if as_json:
        print_json({"along_tilt_ms": wanted.along_ms, **spans, "warnings": warnings})
    else:
        _print(wanted, cases, found.horizon, period_s)
    tell("Warning", warnings)


def _settings(station: "Config | None", **given: object) -> "CalibrationConfig":
    from pydantic import ValidationError

    from sodarcal.contract.config import CalibrationConfig
    from sodarcal.contract.validation import explain

    changes = {key: value for key, value in given.items() if value is not None}
    try:
        CalibrationConfig.model_validate(changes)
    except ValidationError as error:
        raise InputError("; ".join(explain(error, CalibrationConfig))) from None
    usual = (station.calibration if station else CalibrationConfig()).model_copy(update=changes)
    for angle_deg in usual.angles_deg:
        if station and station.tilt:
            station.tilt.check_reach(angle_deg)
        elif abs(angle_deg) > STEEPEST_DEG:
            raise InputError(
                f"{angle_deg:g}° is out of range: at most {STEEPEST_DEG:g}° either way"
            )
    return usual


def _span(plan: "Plan", held: int, period_s: float) -> dict[str, float]:
    periods = plan.periods(held)
    return {
        "held_periods": held,
        "periods": periods,
        "cycles": plan.cycles(held),
        "hours": periods * period_s / 3600,
    }


def _warnings(
    plan: "Plan", found: "Forecast", usual: "CalibrationConfig", station: "Config | None"
) -> list[str]:
    from sodarcal.contract.config import TiltConfig

    tilt, warnings = station.tilt if station else None, []
    most_ms = tilt.max_wind_ms if tilt else TiltConfig.model_fields["max_wind_ms"].default
    if plan.along_ms < usual.min_wind_ms:
        warnings.append(
            f"the station would wait: {plan.along_ms:.1f} m/s along the tilt is under its "
            f"calibration.min_wind_ms of {usual.min_wind_ms:g}"
        )
    if (low_ms := float(plan.wind_at_ms(LOW_GATES_M))) > most_ms:
        warnings.append(
            f"the station would stay level: about {low_ms:.1f} m/s in the lowest gates is over its "
            f"tilt.max_wind_ms of {most_ms:g}"
        )
    if found.likely and (cycles := plan.cycles(found.unlucky or found.horizon)) > usual.cycles:
        how = "will likely" if plan.cycles(found.likely) > usual.cycles else "may"
        warnings.append(
            f"the station's {usual.cycles} cycles {how} end short of the target: "
            f"give `start calibration` --target-sigma {plan.target_sigma_deg:g} --cycles {cycles}"
        )
    return warnings


def _print(plan: "Plan", cases: dict[str, int | None], horizon: int, period_s: float) -> None:
    labels = {
        "likely": "Likely",
        "lucky": "One time in ten, by",
        "unlucky": "Nine times in ten, by",
    }
    angles = ", ".join(f"{angle:g}°" for angle in plan.angles_deg)
    print(
        f"To ±{plan.target_sigma_deg:g}° at {angles}, in {plan.along_ms:.1f} m/s along the tilt:\n"
    )
    rows = []
    for name, held in cases.items():
        more, periods = "" if held else "over ", plan.periods(held or horizon)
        counts = f"{more}{periods} periods, {held or horizon} of them held"
        rows.append([labels[name], f"{more}{duration(periods * period_s)}", counts])
    print_rows(rows)
    narrower = " Knowing the site's --noise narrows the range." if plan.noise_ms is None else ""
    print(f"\nRain and lulls add to it.{narrower}")
