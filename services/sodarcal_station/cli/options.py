"""Helpers that declare command-line options."""

import math
from typing import Annotated, Any

import typer


def option(metavar: str, text: str, panel: str | None = None, **more: Any) -> Any:
    """An option with a value. `metavar` shows a number's unit, and `panel` is its help section."""
    more.setdefault("callback", _finite)
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, **more)


def switch(name: str, text: str, panel: str | None = None) -> Any:
    """An option without a value."""
    return typer.Option(name, help=text, rich_help_panel=panel)


def _finite(value: object) -> object:
    """Reject NaN and infinity, which Typer accepts as floats."""
    if isinstance(value, float) and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a number")
    return value


AsJson = Annotated[bool, switch("--json", "Print one JSON object.")]
