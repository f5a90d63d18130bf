"""Helpers that declare command-line options, singly or in groups that commands share."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, panel: str | None = None, **more: Any) -> Any:
    """An option with a value. `metavar` shows a number's unit, and `panel` is its help section."""
    more.setdefault("callback", _finite)
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, **more)


def switch(name: str, text: str, panel: str | None = None) -> Any:
    """An option without a value."""
    return typer.Option(name, help=text, rich_help_panel=panel)


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter that is a dataclass by its fields, after the command's own options."""
    declared = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        one.name: one.annotation for one in declared if is_dataclass(one.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(**{field: arguments.pop(field) for field in fields[name]})
        command(**arguments)

    own = [one for one in declared if one.name not in groups]
    shared = [one for group in fields.values() for one in group.values()]
    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own, *shared)]
    vars(wrapper).update(__signature__=inspect.Signature(parameters))
    wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
    return wrapper


def _finite(value: object) -> object:
    """Reject NaN and infinity, which Typer accepts as floats."""
    if isinstance(value, float) and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a number")
    return value


AsJson = Annotated[bool, switch("--json", "Print one JSON object.")]
