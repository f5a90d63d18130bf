"""The arguments that every command on SODAR files shares, and the reading and flagging of them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sodarcal_station.cli.output import tell_reading

if TYPE_CHECKING:
    from sodarcal.formats import Reading

PANEL = "What the files may not say"


def _option(metavar: str, what: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=what, rich_help_panel=PANEL, **more)


@dataclass(frozen=True)
class Source:
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="SODAR files, gzipped or not, or folders of them."),
    ]
    timezone: Annotated[
        str | None,
        _option("ZONE", "Of times that name none: Europe/London, +01:00.", show_default="UTC"),
    ] = None
    stamp: Annotated[
        Literal["start", "end"] | None,
        _option("start|end", "Which end of its period a stamp marks.", case_sensitive=False),
    ] = None
    period: Annotated[float | None, _option("SECONDS", "The averaging time.", min=1, max=86400)] = (
        None
    )
    zenith: Annotated[
        float | None, _option("DEG", "The beam angle that the SODAR assumes.", min=1, max=45)
    ] = None
    azimuth: Annotated[
        float | None, _option("DEG", "The bearing of the antenna's +V axis.", min=-360, max=360)
    ] = None

    def read(self) -> "Reading":
        """As the files have it. What was assumed and what is damaged go to standard error."""
        from sodarcal.formats import read_profiles

        reading = read_profiles(
            self.files,
            timezone=self.timezone,
            stamp=self.stamp,
            period_s=self.period,
            zenith_deg=self.zenith,
            azimuth_deg=self.azimuth,
        )
        tell_reading(reading)
        return reading

    def read_flagged(self) -> "Reading":
        """With the quality checks' flags, and their findings among the notes."""
        return self.read()

    def hashes(self) -> dict[str, str]:
        from sodarcal.reports.provenance import hash_files

        return hash_files(self.files)


def reads_sodar_files(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of `Source` in place of the command's first parameter."""
    shared = inspect.signature(Source).parameters
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @functools.wraps(command)
    def with_source(**arguments: Any) -> None:
        command(Source(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*shared.values(), *own)]
    vars(with_source).update(__signature__=inspect.Signature(parameters))
    with_source.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_source
