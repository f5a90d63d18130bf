"""Adapts the commands' functions to callers in Python. `sodarcal` hands out the adapted ones.

Messages are written with the command line's flags. An argument has its flag's name, followed by any
unit, so a function's signature is enough to reword them.
"""

import logging
import re
from collections.abc import Callable, Container, Iterable
from dataclasses import is_dataclass, replace
from datetime import tzinfo
from functools import partial, wraps
from inspect import Parameter, Signature, signature
from numbers import Integral, Real
from os import PathLike
from typing import Any, Literal, get_args, get_origin, get_type_hints

from sodarcal.errors import NOTIFY, InputError, SodarcalError
from sodarcal.pipelines.inputs import listed, profiles_of, read_profiles
from sodarcal.profiles import Profiles
from sodarcal.reports.sanitize import printable

FLAG = re.compile(r"`[^`]*`|(?<!\S)--([a-z][a-z-]*)(?: (-?\d+(?:[.e+]+\d+)*|start\b|[A-Z]+\b))?")
"""A flag with any value after it, or a quoted command, which is left as it is."""
UNITS = ("", "_s", "_min", "_h", "_m", "_ms", "_deg", "_hz", "_percent")
WITH_MESSAGES = {"notes", "warnings", "problems", "what", "calibration"}
"""The fields of results that hold messages, or that hold something with messages."""
LIMITS = {
    "period_s|minutes|average_min": (1, 86400),
    "zenith_deg": (1, 45),
    ".*azimuth_deg|vane_offset_deg": (-360, 360),
    "latitude_deg": (-90, 90),
    "longitude_deg": (-180, 180),
    "utc_offset_h": (-12, 14),
    "clock_offset_min": (-1e6, 1e6),
    "error_ratio": (0.01, 100),
    "slope_tolerance|min_r2": (0, 1),
    "air_height_m|roughness_m|target_sigma_deg|row_spacing_m": (1e-5, 200),
    ".*_percent|(min|max)_speed_ms|.*_(accuracy_deg|uncertainty_ms)": (0, 100),
    "height_m|layer_m|mast_distance_m|max_direction_offset_deg": (0, 1e5),
}
"""The lowest and highest value of the arguments whose names match."""


def for_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with its arguments checked, and its messages reworded and logged."""
    spelled_out = _signature(function)
    reword = partial(in_python, parameters=spelled_out.parameters)

    def log(label: str, messages: Iterable[object]) -> None:
        for message in messages:
            logging.getLogger("sodarcal").warning("%s: %s", label, printable(reword(str(message))))

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        kwargs = spelled_out.bind(*args, **kwargs).arguments
        for name, value in kwargs.items():
            _check(spelled_out.parameters[name], value)
            kwargs[name] = str(value) if isinstance(value, tzinfo) else value
        if "note" in spelled_out.parameters:
            kwargs.setdefault("note", lambda text: log("Note", [text]))
        token = NOTIFY.set(log)
        try:
            if "profiles" in kwargs and not isinstance(kwargs["profiles"], Profiles):
                kwargs["profiles"] = profiles_of(kwargs["profiles"])
            result = function(**kwargs)
        except SodarcalError as error:
            error.args = (reword(str(error)),)
            raise
        finally:
            NOTIFY.reset(token)
        log("Warning", getattr(result, "warnings", ()))
        return _reworded(result, reword)

    vars(call).update(__signature__=spelled_out)
    call.__module__ = "sodarcal"  # where pickle finds it
    return call


def in_python(text: str, parameters: Container[str]) -> str:
    """The text with each flag replaced by its argument, among `parameters` or `read_profiles`'s."""

    def argument(match: re.Match[str]) -> str:
        names, value = [f"{match[1]}{unit}".replace("-", "_") for unit in UNITS], match[2]
        if match[1] == "clock-offset" and "clock_offset_s" in parameters:  # the flag takes minutes
            value = f"{60 * float(value):g}" if value and not value.isupper() else None
        value = repr(value) if value == "start" else value
        if own := [name for name in names if name in parameters]:
            return f"`{own[0]}={value}`" if value else f"`{own[0]}`"
        reading = [name for name in names if name in _READING]
        return f"`read_profiles({reading[0]}={value or '…'})`" if reading else match[0]

    return FLAG.sub(argument, text)


def _signature(function: Callable[..., Any]) -> Signature:
    """The signature, with the keys of `**options: Unpack[...]` as keyword arguments."""
    whole, parameters = signature(function), list[Parameter]()
    for one in whole.parameters.values():
        if one.kind != one.VAR_KEYWORD:
            parameters.append(one)
            continue
        for name, hint in get_type_hints(get_args(one.annotation)[0]).items():
            parameters.append(Parameter(name, one.KEYWORD_ONLY, default=None, annotation=hint))
    return whole.replace(parameters=parameters)


_READING = _signature(read_profiles).parameters


def _check(parameter: Parameter, value: object) -> None:
    """Refuse what the command line would: a number out of range, or a word that is no choice."""
    name, hints = parameter.name, (parameter.annotation, *get_args(parameter.annotation))
    choices = [one for hint in hints if get_origin(hint) is Literal for one in get_args(hint)]
    if choices and value not in (*choices, None):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    if name == "stands" and isinstance(value, str | PathLike):
        raise InputError("stands must be a list, which read_tilt_log gives from a path")
    kind, noun = (Integral, "whole number") if int in hints else (Real, "number")
    for names, (low, high) in LIMITS.items():
        for one in listed(value) if re.fullmatch(names, name) else ():
            if not (isinstance(one, kind) and low <= float(one) <= high):
                raise InputError(f"{name} must be a {noun} from {low:g} to {high:g}, not {one!r}")


def _reworded(value: Any, reword: Callable[[str], str]) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_reworded(one, reword) for one in value)
    if is_dataclass(value) and not isinstance(value, type):
        names = WITH_MESSAGES & vars(value).keys()
        return replace(value, **{name: _reworded(getattr(value, name), reword) for name in names})
    return reword(value) if isinstance(value, str) else value
