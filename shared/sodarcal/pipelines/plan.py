"""Forecasts a calibration's duration from a station's settings, and warns of its limits."""

from dataclasses import replace

from pydantic import ValidationError

from sodarcal.analysis.tilt.plan import Forecast, Plan, forecast, recommend
from sodarcal.analysis.tilt.result import TiltSettings
from sodarcal.contract.config import CalibrationConfig, Config, TiltConfig
from sodarcal.contract.validation import explain
from sodarcal.errors import InputError

MAX_TILT_DEG = 60.0
"""No platform's limits may lie beyond this angle."""
LOW_GATES_M = 40.0
"""A typical height of the three lowest gates, whose wind the station compares with its limit."""


def calibration_settings(station: Config | None, **given: object) -> CalibrationConfig:
    """The station's settings or the defaults, overridden by those `given` that are not None."""
    changes = {key: value for key, value in given.items() if value is not None}
    try:
        CalibrationConfig.model_validate(changes)
    except ValidationError as error:
        raise InputError("; ".join(explain(error, CalibrationConfig))) from None
    settings = (station.calibration if station else CalibrationConfig()).model_copy(update=changes)
    for angle_deg in settings.angles_deg:
        if station and station.tilt:
            station.tilt.check_reach(angle_deg)
        elif abs(angle_deg) > MAX_TILT_DEG:
            raise InputError(
                f"{angle_deg:g}° is out of range: at most {MAX_TILT_DEG:g}° either way"
            )
    return settings


def for_station(plan: Plan, station: Config) -> Plan:
    """The plan with the beams, tilt axis and allowances of a station."""
    sodar = station.sodar
    plan = replace(
        plan,
        zenith_deg=sodar.zenith_deg or plan.zenith_deg,
        beams=sodar.beams or plan.beams,
        first_beam_azimuth_deg=sodar.first_beam_azimuth_deg,
    )
    if tilt := station.tilt:
        echo_percent = station.calibration.ground_echo_percent
        allowances = TiltSettings(tilt.skew_sigma_deg, tilt.inclinometer.gain_percent, echo_percent)
        plan = replace(plan, tilt_toward=tilt.toward, settings=allowances)
    return plan


def forecast_with_warnings(
    plan: Plan, settings: CalibrationConfig, station: Config | None, *, choose_hold: bool
) -> tuple[Forecast, list[str]]:
    """The forecast, and a warning for each limit of a station that the plan would run into."""
    found = recommend(plan) if choose_hold else forecast(plan)
    if plan.by_hand:
        return found, []
    plan, tilt, warnings = found.plan, station.tilt if station else None, []
    max_ms = tilt.max_wind_ms if tilt else TiltConfig.model_fields["max_wind_ms"].default
    if plan.along_ms < settings.min_wind_ms:
        warnings.append(
            f"a station would wait: {plan.along_ms:.1f} m/s along the tilt is under its "
            f"calibration.min_wind_ms of {settings.min_wind_ms:g}"
        )
    if (low_ms := float(plan.wind_at_ms(LOW_GATES_M))) > max_ms:
        warnings.append(
            f"a station would stay level: about {low_ms:.1f} m/s in the lowest gates is over its "
            f"tilt.max_wind_ms of {max_ms:g}"
        )
    cycles = plan.cycles(found.unlucky or found.horizon)
    if station and found.likely and cycles > settings.cycles:
        how = "will likely" if plan.cycles(found.likely) > settings.cycles else "may"
        warnings.append(
            f"the station's {settings.cycles} cycles {how} end short of the target: "
            f"give `start calibration` --target-sigma {plan.target_sigma_deg:g} --cycles {cycles}"
        )
    return found, warnings
