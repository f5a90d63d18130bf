"""Builds the wide CSV's metadata in the IEA Wind Task 43 WRA data model."""

from datetime import date
from typing import Any

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.export import ExportMetadata
from sodarcal.formats.export.wide_csv import BY_GATE, FLAGS, ExportColumn, columns
from sodarcal.profiles import Flag, Profiles
from sodarcal.version import __version__

MODEL_VERSION = "1.3.0-2024.03"
NEEDS_POSITION = (
    "IEA Task 43 metadata must say where the SODAR is: give --latitude and --longitude, "
    "or a --config whose [site] has them"
)
MAKERS = {"AQ500": "AQSystem", "Triton": "SecondWind"}
"""Keyed by a word in the instrument's name. The model lists none of the other makers."""

Json = dict[str, Any]


def metadata(profiles: Profiles, info: ExportMetadata, today: date) -> Json:
    """The JSON document. Raises `InputError` without a position, which the model requires."""
    if info.position_deg is None:
        raise InputError(NEEDS_POSITION)
    dates = {  # in UTC, as the logger's offset states; brightwind fails on dates with a zone
        "date_from": str(profiles.start[0].astype("datetime64[s]")),
        "date_to": str(profiles.end.max().astype("datetime64[s]")),
    }
    points: dict[str, list[ExportColumn]] = {}
    for column in columns(profiles):
        points.setdefault(column.point, []).append(column)
    sensor, profiler = _calibrated_sensor(profiles), _profiler(profiles)
    turned_deg = profiler["device_orientation_deg"]
    location = {
        "name": info.site or profiles.instrument or "SODAR",
        "latitude_ddeg": info.position_deg[0],
        "longitude_ddeg": info.position_deg[1],
        "measurement_station_type_id": "sodar",
        "notes": " ".join(info.notes) or None,
        "vertical_profiler_properties": [profiler | dates],
        "logger_main_config": [_logger(profiles, info) | dates],
        "measurement_point": [_point(one, dates, sensor, turned_deg) for one in points.values()],
    }
    return {
        "author": f"sodarcal {__version__}",
        "organisation": info.organisation,
        "date": today.isoformat(),
        "version": MODEL_VERSION,
        "measurement_location": [location],
    }


def _profiler(profiles: Profiles) -> Json:
    """The north reference and the antenna's height are null, as no SODAR file gives them."""
    azimuths_deg = _distinct(profiles, "azimuth_deg")
    zeniths_deg = _distinct(profiles, "zenith_u_deg") + _distinct(profiles, "zenith_v_deg")
    note = None
    if zeniths_deg:
        span = " to ".join(f"{deg:g}" for deg in sorted({min(zeniths_deg), max(zeniths_deg)}))
        note = f"The SODAR assumed a beam zenith angle of {span} degrees."
    return {
        "device_datum_plane_height_m": None,
        "device_orientation_deg": azimuths_deg[0] % 360 if len(azimuths_deg) == 1 else None,
        "orientation_reference_id": None,
        "device_vertical_orientation": "upward",
        "notes": note,
    }


def _distinct(profiles: Profiles, name: str) -> list[float]:
    values = profiles.periods(name)
    return [float(value) for value in np.unique(values[np.isfinite(values)])]


def _logger(profiles: Profiles, info: ExportMetadata) -> Json:
    makers = (maker for word, maker in MAKERS.items() if word in profiles.instrument)
    minutes, seconds = divmod(info.period_s or 0, 60)
    return {
        "logger_oem_id": next(makers, "Other"),
        "logger_serial_number": profiles.instrument,
        "offset_from_utc_hrs": 0,
        "averaging_period_minutes": int(minutes) if minutes and not seconds else None,
        "timestamp_is_end_of_period": False,
    }


def _calibrated_sensor(profiles: Profiles) -> Json | None:
    """The slope and offset are left out, or a reader would apply them to the speeds again."""
    calibration = {
        "measurement_type_id": "wind_speed",
        "calibration_id": ", ".join(profiles.certificates) or None,
        "notes": profiles.correction_note,
    }
    sensor = {"sensor_type_id": "sodar", "calibration": [calibration]}
    return sensor if calibration["notes"] else None


def _point(
    point: list[ExportColumn], dates: Json, sensor: Json | None, turned_deg: float | None
) -> Json:
    first = point[0]
    is_corrected = (
        first.kind.measurement == "wind_speed" and first.kind != BY_GATE["reported_speed_ms"]
    )
    bits = ", ".join(f"{flag.value} {flag.text}" for flag in Flag)
    config = {"measurement_units_id": first.kind.unit, "height_m": first.height_m, **dates}
    if first.kind.measurement == "wind_direction":  # or a reader would turn it a second time
        config["offset"] = turned_deg
    config["column_name"] = [
        {"column_name": one.name, "statistic_type_id": one.kind.statistic, "is_ignored": False}
        for one in point
    ]
    return {
        "name": first.point,
        "measurement_type_id": first.kind.measurement,
        "height_m": first.height_m,
        "height_reference_id": "ground_level",
        "notes": f"The sum of: {bits}." if first.kind == FLAGS else None,
        "logger_measurement_config": [config],
        **({"sensor": [sensor | dates]} if sensor and is_corrected else {}),
    }
