"""How commands declare their options."""

import math
from typing import Annotated, Any

import typer


def option(metavar: str, what: str, panel: str | None = None, **more: Any) -> Any:
    """`metavar` is the unit of a number. `panel` is the title under which help lists it."""
    more.setdefault("callback", _finite)
    return typer.Option(metavar=metavar, help=what, rich_help_panel=panel, **more)


def switch(name: str, what: str, panel: str | None = None) -> Any:
    return typer.Option(name, help=what, rich_help_panel=panel)


def _finite(value: object) -> object:
    """For options that lack a `min` or a `max`."""
    if isinstance(value, float) and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a number")
    return value


AsJson = Annotated[bool, switch("--json", "Print one JSON object.")]
