"""Converts `Profiles` for pandas and xarray, which are the optional extra `notebook`."""

from importlib import import_module
from typing import Any

import numpy as np

from sodarcal.formats.export.netcdf import FLAGS, USABLE, attributes_of
from sodarcal.profiles import ADVISORY, Flag, Profiles

GATES = ("start", "height_m")


def to_xarray(profiles: Profiles, keep_flagged: bool) -> Any:
    """See `Profiles.to_xarray`."""
    xarray, arrays = _load("xarray"), _arrays(profiles, keep_flagged)
    attributes = {name: attributes_of(name) for name in (*arrays, "height_m")}
    attributes |= {"flags": FLAGS, "usable": USABLE}
    variables = {name: (GATES[: one.ndim], one, attributes[name]) for name, one in arrays.items()}
    coordinates = {
        name: ("start", times.astype("datetime64[ns]"), {"long_name": f"period's {name}, UTC"})
        for name, times in (("start", profiles.start), ("end", profiles.end))
    } | {"height_m": ("height_m", profiles.height_m, attributes["height_m"])}
    about = {"instrument": profiles.instrument, "calibration": profiles.correction_note}
    return xarray.Dataset(variables, coordinates, about)


def to_dataframe(profiles: Profiles, keep_flagged: bool) -> Any:
    """See `Profiles.to_dataframe`."""
    pandas, heights = _load("pandas"), len(profiles.height_m)
    columns = {
        "start": pandas.to_datetime(profiles.start.repeat(heights), utc=True),
        "end": pandas.to_datetime(profiles.end.repeat(heights), utc=True),
        "height_m": np.tile(profiles.height_m, len(profiles)),
    }
    for name, values in _arrays(profiles, keep_flagged).items():
        columns[name] = values.flatten() if values.ndim == 2 else values.repeat(heights)
    bits, codes = np.unique(columns["flags"], return_inverse=True)
    columns["flags"] = pandas.Categorical.from_codes(codes, [Flag(int(one)).text for one in bits])
    return pandas.DataFrame(columns, copy=False)


def _arrays(profiles: Profiles, keep_flagged: bool) -> dict[str, Any]:
    shown = keep_flagged | (profiles.flags & (~ADVISORY).value == 0)
    names = ("speed_ms", "direction_deg", "w_ms", *profiles.by_gate)
    arrays: dict[str, Any] = {name: np.where(shown, profiles.gates(name), np.nan) for name in names}
    arrays |= {"flags": profiles.flags.copy(), "usable": profiles.usable}
    for name, values in profiles.by_period.items():
        arrays[f"period_{name}" if name in arrays else name] = values.copy()
    return arrays


def _load(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(f"this needs {package}: install the extra sodarcal[notebook]") from error
