"""Reads wind profiles from netCDF files by the CF conventions' standard names.

SciPy reads the classic formats. netCDF-4 needs the netCDF4 library, which is an extra.
"""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.export.netcdf import NAMES, attributes_of
from sodarcal.formats.mast import spacing_s
from sodarcal.formats.merging import check_size
from sodarcal.formats.quantities import Unit, derived_wind, plain_units, unit_of
from sodarcal.formats.reader import Parsed, ParseOptions
from sodarcal.formats.records import BAD_HEIGHTS, MAX_HEIGHT_M
from sodarcal.formats.tidy_table import BEAMS
from sodarcal.formats.times import OFFSET, YEARS, time_zone
from sodarcal.physics.air import ZERO_CELSIUS_K
from sodarcal.profiles import Flag, Floats, Profiles, Times

NAME = "CF netCDF"
CLASSIC, MODERN = (b"CDF\x01", b"CDF\x02"), (b"CDF\x05", b"\x89HDF")

QUANTITIES = {standard: name for name, (standard, _) in NAMES.items()}
QUANTITIES["wind_to_direction"] = "direction_deg"
WIND = ("speed_ms", "direction_deg", "east_ms", "north_ms")
SIGMAS = {name: f"sigma_{name}" for name in ("speed_ms", "direction_deg", "w_ms")}
SIGMA = re.compile(r"standard.dev|sigma|(?<![a-z])(sd|std|stdev|stddev)(?![a-z])")
OTHER_STATISTIC = re.compile(r"maximum|minimum|variance|median|uncertainty|_m(in|ax)\b|\bm(in|ax)_")
TIME_UNITS = re.compile(
    r"(\w+?)s? since (\d{1,4})-(\d\d?)-(\d\d?)(?:[t ]+(\d\d?)(?::(\d\d?)(?::([\d.]+))?)?)?"
    rf" *(?P<zone>z|utc|gmt|{OFFSET}|\d\d?:\d\d)?"
)
SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "sec": 1}
SECONDS |= {"s": 1, "minute": 60, "min": 60, "hour": 3600, "hr": 3600, "h": 3600, "day": 86_400}
MORE_UNITS = {"km": Unit("_m", 1000), "radian": Unit("_deg", 180 / np.pi)}
MORE_UNITS["K"] = Unit("_c", zero=ZERO_CELSIUS_K)
FIRST_GREGORIAN_YEAR = 1583
DEFAULT_FILLS = {"i2": -32767, "i4": -(2**31) + 1, "f4": 9.96921e36, "f8": 9.969209968386869e36}
GOOD = re.compile(r"(?<![a-z])(?<!not_)(good|pass|ok|valid|usable|no_qc|not_evaluated)")
DOUBTFUL = re.compile("suspect|question|warn|indeterminate")


def recognises_file(path: Path) -> bool:
    """Whether the file starts as netCDF does."""
    return _signature(path) in CLASSIC + MODERN


def _signature(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(4)
    return b""


def read(path: Path, options: ParseOptions) -> Parsed:
    """Read the wind, its quality flags and, from sodarcal's own export, every other quantity."""
    try:
        # SciPy warns if an error leaves its memory map in use, and numpy of absurd numbers.
        with warnings.catch_warnings(action="ignore"), _open(path) as file:
            profiles, notes = _WindFile(file, options).read()
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"{path} is a damaged or unfinished netCDF file ({error})") from None
    return Parsed([profiles], notes=notes)


def _open(path: Path) -> Any:
    if _signature(path) in CLASSIC:
        from scipy.io import netcdf_file

        return netcdf_file(path, mmap=True)
    try:
        from netCDF4 import Dataset
    except ImportError:
        remedy = "install sodarcal with its extra: pip install 'sodarcal[netcdf4]'"
        raise InputError(f"{path} is netCDF-4 or HDF5; to read it, {remedy}") from None
    file = Dataset(path)
    file.set_auto_maskandscale(False)
    return file


class _WindFile:
    """The variables of an open file. No data are read before their dimensions are checked."""

    def __init__(self, file: Any, options: ParseOptions) -> None:
        self._file, self._options, self._notes = file, options, list[str]()
        self._variables: Mapping[str, Any] = file.variables
        self._is_own = bool(re.search(r"sodarcal \S+ export", _text(file, "history")))

    def _error(self, what: str) -> InputError:
        return InputError(f"{self._options.source}: {what}")

    def read(self) -> tuple[Profiles, list[str]]:
        """The profiles, and notes on what was assumed."""
        names = self._quantities()
        winds = [names[name] for name in ("speed_ms", "east_ms") if name in names]
        if not ("speed_ms" in names or {"east_ms", "north_ms"} <= names.keys()):
            wanted = "wind_speed, or eastward_wind and northward_wind"
            raise self._error(f"no variable of mean wind has the standard_name {wanted}")
        wind = max(winds, key=lambda key: len(self._variables[key].shape))
        time, height = self._axes = self._find_axes(self._variables[wind].dimensions)
        shape = _size(self._variables[time]), _size(self._variables[height])
        check_size(self._options.source, *shape, 1)
        if not 0 < _size(self._variables[wind]) == shape[0] * shape[1]:
            raise self._error(f"{wind} is empty, or has other dimensions than {time} and {height}")
        height_m = self._heights(height)
        order = np.argsort(height_m)
        if not (np.all(np.diff(height_m[order]) > 0) and 0 <= min(height_m) <= MAX_HEIGHT_M):
            raise self._error(BAD_HEIGHTS)
        by_gate, by_period = dict[str, Floats](), {}
        for name, key in names.items():
            if name not in WIND and name != key and not self._unit(name, key):
                self._notes.append(
                    f"{self._options.source}: {key} has no known unit, and is left out."
                )
            elif (values := self._on_axes(key, time, height)) is not None:
                check_size(self._options.source, *shape, len(by_gate) + 1)
                by_gate[name] = self._in_our_unit(name, key, values)[:, order]
            elif (
                name in (key, "temperature_c") and (values := self._on_axes(key, time)) is not None
            ):
                by_period[name.removeprefix("period_")] = self._in_our_unit(name, key, values)
        by_gate |= derived_wind(by_gate, 0)
        flags = self._flags(wind, shape)[:, order]
        profiles = Profiles(*self._periods(time), height_m[order], by_gate, by_period, flags)
        if not self._is_own:
            parts = (_text(self._file, key) for key in ("instrument", "serial_number"))
            return replace(profiles, instrument=" ".join(parts).strip()), self._notes
        return replace(
            profiles,
            instrument=_text(self._file, "source").removeprefix("SODAR").strip(),
            beams=BEAMS.get(_text(self._file, "beams")),
            certificates=tuple(filter(None, _text(self._file, "calibration_id").split(", "))),
        ), self._notes

    def _quantities(self) -> dict[str, str]:
        """The variable that holds each of our quantities."""
        rivals: dict[str, list[str]] = {}
        for key, variable in self._variables.items():
            standard = _text(variable, "standard_name")
            name = QUANTITIES.get(standard)
            said = f"{key} {_text(variable, 'cell_methods')} {_text(variable, 'long_name')}".lower()
            if self._is_own and not standard and key != "time_bounds":
                name = key
            elif SIGMA.search(said):
                name = SIGMAS.get(name or "")
            elif OTHER_STATISTIC.search(said) and name != "gust_speed_ms":
                name = None
            if name:
                rivals.setdefault(name, []).append(key)
        for name, keys in rivals.items():  # a sensor at the ground has fewer dimensions
            most = max(len(self._variables[key].shape) for key in keys)
            keys[:] = [key for key in keys if len(self._variables[key].shape) == most]
            keys[:] = [key for key in keys if key in QUANTITIES][:1] or keys
            if len(keys) > 1 and name in WIND:
                raise self._error(f"{keys[0]} and {keys[1]} could both be {name}; remove one")
        return {name: keys[0] for name, keys in rivals.items() if len(keys) == 1}

    def _find_axes(self, dimensions: tuple[str, ...]) -> tuple[str, str]:
        """The time and height of a variable. One along a dimension is preferred to a scalar."""
        near = {
            key: one
            for key, one in self._variables.items()
            if len(one.shape) < 2 and set(one.dimensions) <= set(dimensions)
        }
        keys = sorted(near, key=lambda key: (not near[key].shape, key not in dimensions))
        if not (times := [key for key in keys if " since " in _text(near[key], "units")]):
            raise self._error("the wind has no time with units such as 'seconds since 2026-01-01'")
        kinds = {key: _text(near[key], "standard_name") or key.lower() for key in keys}
        heights = [key for key in keys if kinds[key] in ("height", "altitude")]
        heights.sort(key=lambda key: (not near[key].shape, kinds[key] != "height"))
        if not heights or (kinds[heights[0]] == "altitude" and not near[heights[0]].shape):
            raise self._error("the wind has no coordinate with the standard_name height")
        return times[0], heights[0]

    def _heights(self, key: str) -> Floats:
        variable = self._variables[key]
        height_m = self._in_our_unit("height_m", key, _numbers(variable)).ravel()
        said = _text(variable, "standard_name") or f"{key} {_text(variable, 'long_name')}".lower()
        if not re.search("altitude|sea.level|msl", said):
            return height_m
        for wanted in ("surface_altitude", "altitude"):
            for other, one in self._variables.items():
                if _text(one, "standard_name") == wanted and _size(one) == 1 and other != key:
                    ground_m = self._in_our_unit("height_m", other, _numbers(one)).item()
                    self._notes.append(
                        f"{self._options.source}: heights are its altitudes less {ground_m:g} m, "
                        f"the value of {other}."
                    )
                    return (height_m - ground_m).round(2)
        raise self._error(f"{key} is above sea level, and no surface_altitude gives the ground's")

    def _on_axes(self, key: str, *axes: str) -> Floats | None:
        """A variable's values along the coordinates `axes`, or None if it has other dimensions."""
        variable = self._variables[key]
        wanted = [name for axis in axes for name in self._variables[axis].dimensions]
        shape = [_size(self._variables[axis]) for axis in axes]
        if not set(wanted) <= set(variable.dimensions) or _size(variable) != math.prod(shape):
            return None
        order = [variable.dimensions.index(name) for name in wanted]
        return np.moveaxis(_numbers(variable), order, range(len(order))).reshape(shape)

    def _unit(self, name: str, key: str) -> Unit | None:
        """The conversion of a variable to our quantity `name`, if its unit is known."""
        written = _text(self._variables[key], "units")
        unit = MORE_UNITS.get(written) or unit_of(plain_units(written))
        return unit if unit.suffix and name.endswith(unit.suffix) else None

    def _in_our_unit(self, name: str, key: str, values: Floats) -> Floats:
        variable = self._variables[key]
        if self._is_own and (
            name == key or _text(variable, "units") == attributes_of(name)["units"]
        ):
            return values
        if not (unit := self._unit(name, key)):
            raise self._error(f"the unit {_text(variable, 'units')[:40]!r} of {key} is unknown")
        values = (values - unit.zero) * unit.factor
        if name != "direction_deg":
            return values
        turn_deg = 180 * (_text(variable, "standard_name") == "wind_to_direction")
        is_turned = (values >= -180) & (values <= 360 if turn_deg else values < 0)
        return np.where(is_turned, ((values + turn_deg) % 360).round(6), values)

    def _periods(self, key: str) -> tuple[Times, Times]:
        time, options = self._variables[key], self._options
        bounds = self._variables.get(_text(time, "bounds"))
        if bounds is not None and bounds.shape == (*time.shape, 2):
            seconds = np.sort(self._unix_s(time, _numbers(bounds, exact=True)).reshape(-1, 2))
        else:
            if not options.stamp and _text(time, "long_name").lower().startswith(
                ("start", "begin")
            ):
                options = replace(options, stamp="start")
            stamp_s = self._unix_s(time, _numbers(time, exact=True)).reshape(-1, 1)
            period_s = options.period_s or spacing_s(stamp_s[:, 0])
            seconds = stamp_s + period_s * np.array([0, 1] if options.stamp == "start" else [-1, 0])
            self._notes += options.clock_notes("netCDF files without time bounds", zoned=True)
            if not options.period_s:
                self._notes.append(f"A period was taken as {period_s:g} s; --period gives another.")
        years = 1970 + seconds / (365.25 * 86_400)
        if not np.all((years >= YEARS.start) & (years < YEARS.stop) & (np.diff(seconds) > 0)):
            raise self._error(
                f"a period of {key} is missing, empty or not in {YEARS[0]}–{YEARS[-1]}"
            )
        start, end = np.round(1000 * seconds.T).astype("datetime64[ms]")
        return start, end

    def _unix_s(self, time: Any, values: Floats) -> Floats:
        units, calendar = _text(time, "units"), _text(time, "calendar").lower() or "standard"
        found = TIME_UNITS.fullmatch(units.lower())
        if not found or found[1] not in SECONDS:
            raise self._error(f"the time's unit {units[:60]!r} is unknown")
        year, month, day, hour, minute, second = (float(one or 0) for one in found.groups()[1:7])
        is_gregorian = calendar in ("standard", "gregorian") and year >= FIRST_GREGORIAN_YEAR
        if not (is_gregorian or calendar == "proleptic_gregorian"):
            raise self._error(f"{units[:60]!r} in the {calendar[:20]} calendar is not Gregorian")
        zone = time_zone(re.sub(r"^(?=\d)", "+", found["zone"] or "utc")) or UTC
        epoch = datetime(int(year), int(month), int(day), tzinfo=zone)
        epoch += timedelta(hours=hour, minutes=minute, seconds=second)
        return epoch.timestamp() + values * SECONDS[found[1]]

    def _flags(self, wind: str, shape: tuple[int, int]) -> Any:
        """Our own flags by name. Another's code is an error unless it is 0, good or doubtful."""
        flags = np.zeros(shape, np.uint32)
        keys = _text(self._variables[wind], "ancillary_variables").split()
        for key in ["quality_flag"] if self._is_own else keys:
            variable = self._variables.get(key)
            if not (meanings := _text(variable, "flag_meanings").lower().split()):
                continue
            if (codes := self._on_axes(key, *self._axes)) is None:
                codes = self._on_axes(key, self._axes[0])
            if codes is None:
                raise self._error(f"{key} has other dimensions than {wind}")
            bits = np.nan_to_num(codes).astype(np.int64).reshape(shape[0], -1)
            masks = getattr(variable, "flag_masks", [-1] * len(meanings))
            values = np.ravel(getattr(variable, "flag_values", masks)).astype(np.int64)
            verdicts = _text(variable, "flag_assessments").lower().split() or meanings
            for mask, value, verdict in zip(np.ravel(masks), values, verdicts, strict=True):
                flag = Flag.MAKER_WARNING if DOUBTFUL.search(verdict) else Flag.MAKER_ERROR
                if self._is_own:
                    flag = Flag.from_text(verdict)
                elif GOOD.search(verdict) or (value == 0 and not re.search("bad|fail", verdict)):
                    continue
                flags |= (bits & int(mask) == value) * np.uint32(flag)
        return flags


def _size(variable: Any) -> int:
    return math.prod(map(int, variable.shape))


def _text(holder: Any, attribute: str) -> str:
    value = getattr(holder, attribute, "")
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _numbers(variable: Any, *, exact: bool = False) -> Floats:
    """A variable's unpacked values, with NaN for its fill values and outside its valid range."""
    raw = np.array(variable[...], ndmin=1)
    fill = getattr(variable, "_FillValue", DEFAULT_FILLS.get(raw.dtype.str[1:], np.nan))
    codes = np.append(getattr(variable, "missing_value", np.nan), fill).astype(float)
    is_missing = np.isin(raw, codes.astype(raw.dtype) if raw.dtype.kind == "f" else codes)
    if _text(variable, "_Unsigned").lower() == "true" and raw.dtype.kind == "i":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    values = raw.astype(float) if exact else _decimal(raw)
    scale, offset = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
    unpacked = values * _decimal(scale) + _decimal(offset)
    ends = getattr(variable, "valid_min", -np.inf), getattr(variable, "valid_max", np.inf)
    for sign, end in zip((-1, 1), getattr(variable, "valid_range", ends), strict=True):
        # CF wants the range packed, but a fraction beside packed integers cannot be.
        judged = unpacked if np.asarray(end).dtype.kind == "f" != raw.dtype.kind else values
        is_missing |= sign * judged > sign * _decimal(end)
    return np.where(is_missing | np.isinf(unpacked), np.nan, unpacked)


def _decimal(stored: Any) -> Floats:
    """Single precision is rounded to its seven digits, so that 11.62 is not 11.6199998."""
    values: Floats = np.array(stored, float)
    if np.asarray(stored).dtype.str[1:] != "f4":
        return values
    power = 10 ** (6 - np.floor(np.log10(np.clip(abs(values), 1e-38, 1e38))))
    return np.asarray(np.round(values * power) / power)
