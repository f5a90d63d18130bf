"""The arguments and options that every command on SODAR files shares."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sodarcal_station.cli.options import option
from sodarcal_station.cli.output import print_stderr, progress_bar

if TYPE_CHECKING:
    from sodarcal.formats.sodar import ReadOptions
    from sodarcal.pipelines.inputs import SodarInputs

PANEL = "What the files may not state"
Stamp = Literal["start", "end"] | None
STAMP_HELP = "Which end of its period a time stamp marks."
FILES_HELP = "SODAR files, gzipped or not; folders; or an archive.sqlite."
SODAR_HELP = "The SODAR to read, by its name in the files. If it was renamed, repeat for each name."


@dataclass(frozen=True)
class InputOptions:
    """The files to read and the options for reading them, as given on the command line."""

    files: Annotated[list[Path], typer.Argument(metavar="FILE", help=FILES_HELP)]
    timezone: Annotated[
        str | None,
        option("ZONE", "The files' time zone: Europe/London, +01:00.", PANEL, show_default="UTC"),
    ] = None
    stamp: Annotated[Stamp, option("start|end", STAMP_HELP, PANEL, case_sensitive=False)] = None
    period: Annotated[
        float | None, option("SECONDS", "The SODAR's averaging time.", PANEL, min=1, max=86400)
    ] = None
    zenith: Annotated[
        float | None, option("DEG", "The beam angle that the SODAR assumes.", PANEL, min=1, max=45)
    ] = None
    azimuth: Annotated[
        float | None,
        option("DEG", "The bearing of the antenna's +V axis.", PANEL, min=-360, max=360),
    ] = None
    sodar: Annotated[list[str] | None, option("NAME", SODAR_HELP, PANEL)] = None
    tilt_log: Annotated[
        list[Path] | None,
        option("CSV", "A row of start,end,angle_deg for each stand. May be repeated.", PANEL),
    ] = None
    rain_log: Annotated[
        list[Path] | None, option("CSV", "A rain gauge's rows of start,end,rain_mm.", PANEL)
    ] = None

    def inputs(self) -> "SodarInputs":
        """The library's form of these options, with its messages sent to standard error."""
        from sodarcal.pipelines.inputs import SodarInputs

        options: ReadOptions = {
            "timezone": self.timezone,
            "stamp": self.stamp,
            "period_s": self.period,
            "zenith_deg": self.zenith,
            "azimuth_deg": self.azimuth,
        }
        if self.sodar:
            options["sodar"] = self.sodar
        bar = partial(progress_bar, "Reading")
        logs = self.tilt_log or [], self.rain_log or []
        return SodarInputs(self.files, options, *logs, print_stderr, bar)
