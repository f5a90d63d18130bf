"""Writes CF netCDF, in the 64-bit offset format that every netCDF library reads."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sodarcal.formats.export import ExportMetadata
from sodarcal.profiles import Flag, Floats, Profiles
from sodarcal.version import __version__

GATES = ("time", "height")
NAMES = {
    "speed_ms": ("wind_speed", "horizontal wind speed"),
    "direction_deg": ("wind_from_direction", "direction that the wind comes from"),
    "east_ms": ("eastward_wind", "wind toward the east"),
    "north_ms": ("northward_wind", "wind toward the north"),
    "w_ms": ("upward_air_velocity", "vertical wind speed"),
    "gust_speed_ms": ("wind_speed_of_gust", "gust speed"),
    "temperature_c": ("air_temperature", "temperature by the SODAR's thermometer"),
}
"""CF standard names, which also name their variables, and long names."""
LONG_NAMES = {
    "u_ms": "wind along the antenna's U axis",
    "v_ms": "wind along the antenna's V axis",
    "vector_speed_ms": "length of the mean horizontal wind vector",
    "speed_uncertainty_ms": "systematic standard uncertainty of the corrected wind speed",
    "reported_speed_ms": "horizontal wind speed before correction",
    "coverage_percent": "share of the period that has usable wind",
}
UNITS = {
    "ms": "m s-1",
    "deg": "degree",
    "m": "m",
    "c": "degree_Celsius",
    "k": "K",
    "mv": "mV",
    "hz": "Hz",
    "hpa": "hPa",
    "percent": "percent",
    "m2s2": "m2 s-2",
    "m2s3": "m2 s-3",
    "k2m23": "K2 m^(-2/3)",  # UDUNITS has no fractional powers, and would misread "m-2/3"
    "db": "dB",
    "dba": "dB",
    "mm": "mm",
    "s": "s",
}
"""Keyed by the last word of a quantity's name. `v` and `w` are left out, as they name beams."""
OTHER_UNITS = {"battery_v": "V", "power_w": "W", "shear_per_s": "s-1"}
NO_UNIT = {"comment": "A count, a code, a ratio, or a number on the maker's own scale."}
FLAGS = {
    "standard_name": "quality_flag",
    "long_name": "why a value deserves suspicion",
    "flag_masks": np.array([flag.value for flag in Flag], np.int32),
    "flag_meanings": " ".join(flag.text for flag in Flag),
}
USABLE = {
    "standard_name": "quality_flag",
    "long_name": "whether there is a wind that is fit for statistics",
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "unusable usable",
}


def write_netcdf(profiles: Profiles, info: ExportMetadata, now: datetime, path: Path) -> None:
    """Write every quantity with its flags to `path`. `now` goes into the history attribute."""
    from scipy.io import netcdf_file

    with netcdf_file(path, "w", version=2) as file:
        _set_attributes(
            file,
            Conventions="CF-1.8",
            title=f"SODAR wind profiles{info.site and ' at '}{info.site}",
            institution=info.organisation,
            source=f"SODAR {profiles.instrument}".strip(),
            history=f"{now:%Y-%m-%dT%H:%M:%SZ} sodarcal {__version__} export",
            comment="\n".join(["Flagged values are kept: select by `usable`.", *info.notes]),
            beams=profiles.beams or "",
            calibration=profiles.correction_note,
            calibration_id=", ".join(profiles.certificates),
        )
        _add_coordinates(file, profiles, info)
        position = "latitude longitude" if info.position_deg else ""
        for name, values in {**profiles.by_gate, **_east_and_north(profiles)}.items():
            more = {"coordinates": position, "ancillary_variables": "quality_flag usable"}
            _add_quantity(file, name, GATES, values, **more)
        for name, values in profiles.by_period.items():
            name = f"period_{name}" if name in profiles.by_gate else name
            _add_quantity(file, name, ("time",), values, coordinates=position)
        _set_attributes(_add(file, "quality_flag", "i4", GATES, profiles.flags), **FLAGS)
        _set_attributes(_add(file, "usable", "i1", GATES, profiles.usable), **USABLE)


def _east_and_north(profiles: Profiles) -> dict[str, Floats]:
    """East and north components, since the SODAR's own U and V are in the antenna's axes."""
    length = profiles.by_gate.get("vector_speed_ms", profiles.gates("speed_ms"))
    bearing = np.radians(profiles.gates("direction_deg"))
    return {"east_ms": -length * np.sin(bearing), "north_ms": -length * np.cos(bearing)}


def _add_coordinates(file: Any, profiles: Profiles, info: ExportMetadata) -> None:
    for name, size in {"time": len(profiles), "height": len(profiles.height_m), "nv": 2}.items():
        file.createDimension(name, size)
    bounds = np.column_stack([profiles.start, profiles.end])
    bounds_ms = bounds.astype("datetime64[ms]").astype(np.int64)
    _set_attributes(
        _add(file, "time", "f8", ("time",), bounds_ms[:, 0]),
        standard_name="time",
        long_name="start of the averaging period, in UTC",
        units="milliseconds since 1970-01-01 00:00:00",
        calendar="standard",
        axis="T",
        bounds="time_bounds",
    )
    _add(file, "time_bounds", "f8", ("time", "nv"), bounds_ms)
    height = _add(file, "height", "f8", ("height",), profiles.height_m)
    _set_attributes(height, standard_name="height", units="m", positive="up", axis="Z")
    position = {"latitude": "degrees_north", "longitude": "degrees_east"}
    for (name, units), deg in zip(position.items(), info.position_deg or (), strict=False):
        _set_attributes(_add(file, name, "f8", (), deg), standard_name=name, units=units)


def attributes_of(name: str) -> dict[str, Any]:
    """A quantity's CF attributes."""
    stem, _, ending = name.rpartition("_")
    plain_name = LONG_NAMES.get(name, (stem if ending in UNITS else name).replace("_", " "))
    standard_name, long_name = NAMES.get(name, ("", plain_name))
    units = OTHER_UNITS.get(name) or UNITS.get(ending)
    found = {"standard_name": standard_name, "long_name": long_name, "units": units or "1"}
    return {key: text for key, text in found.items() if text} | ({} if units else NO_UNIT)


def _add_quantity(file: Any, name: str, axes: tuple[str, ...], values: Floats, **more: str) -> None:
    attributes = attributes_of(name)
    standard_name = attributes.get("standard_name")
    if standard_name and name not in ("gust_speed_ms", "direction_deg"):
        more["cell_methods"] = "time: mean"
    variable_name = standard_name or re.sub(r"\W", "_", name, flags=re.ASCII)
    while variable_name in file.variables or variable_name in ("quality_flag", "usable"):
        variable_name += "_2"
    variable = _add(file, variable_name, "f4", axes, values)
    _set_attributes(variable, _FillValue=np.float32(np.nan), **attributes, **more)


def _add(file: Any, name: str, dtype: str, axes: tuple[str, ...], values: ArrayLike) -> Any:
    variable = file.createVariable(name, np.dtype(dtype), axes)
    with np.errstate(over="ignore"):
        variable.data[...] = values
    return variable


def _set_attributes(target: Any, **attributes: object) -> None:
    """Set attributes, except empty text. Text is encoded as UTF-8, since SciPy would use ASCII."""
    for name, value in attributes.items():
        if not isinstance(value, str):
            setattr(target, name, value)
        elif value:
            setattr(target, name, value.encode(errors="replace"))
