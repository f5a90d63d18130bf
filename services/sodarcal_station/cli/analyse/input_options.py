"""The arguments that every command on SODAR files shares, and the reading and flagging of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError
from sodarcal_station.cli.lazy_group import with_options
from sodarcal_station.cli.options import option
from sodarcal_station.cli.output import progress_bar, tell, tell_reading

if TYPE_CHECKING:
    from sodarcal.formats import ReadResult
    from sodarcal.profiles import Stand

PANEL = "What the files may not say"


def _note(text: str) -> None:
    tell("Note", [text])


@dataclass(frozen=True)
class InputOptions:
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE", help="SODAR files, gzipped or not; folders; or an archive.sqlite."
        ),
    ]
    timezone: Annotated[
        str | None,
        option(
            "ZONE", "Of times that name none: Europe/London, +01:00.", PANEL, show_default="UTC"
        ),
    ] = None
    stamp: Annotated[
        Literal["start", "end"] | None,
        option("start|end", "Which end of its period a stamp marks.", PANEL, case_sensitive=False),
    ] = None
    period: Annotated[
        float | None, option("SECONDS", "The averaging time.", PANEL, min=1, max=86400)
    ] = None
    zenith: Annotated[
        float | None, option("DEG", "The beam angle that the SODAR assumes.", PANEL, min=1, max=45)
    ] = None
    azimuth: Annotated[
        float | None,
        option("DEG", "The bearing of the antenna's +V axis.", PANEL, min=-360, max=360),
    ] = None

    tilt_log: Annotated[
        Path | None,
        option("CSV", "A row of start,end,angle_deg for each stand of the platform.", PANEL),
    ] = None
    rain_log: Annotated[
        Path | None, option("CSV", "A gauge's rows of start,end,rain_mm.", PANEL)
    ] = None

    def read(self) -> "ReadResult":
        """As the files have it. What was assumed and what is damaged go to standard error."""
        reading = self._read()
        tell_reading(reading)
        return reading

    def read_flagged(self) -> "ReadResult":
        """With the quality checks' flags, and their findings among the notes."""
        from sodarcal.analysis.quality import check

        stands, rain, reading = self.stands(), self.rain(), self.read()
        checked = check(reading.profiles, stands=stands, rain=rain, now=datetime.now(UTC))
        findings = [finding.text for finding in checked.findings]
        tell("Flagged", findings)
        return replace(reading, profiles=checked.profiles, notes=[*reading.notes, *findings])

    def stands(self) -> "Sequence[Stand]":
        from sodarcal.formats.tilt_log import read_tilt_log

        log = self.tilt_log
        return read_tilt_log(log, timezone=self.timezone, note=_note) if log else []

    def rain(self) -> list[tuple[datetime, datetime]]:
        from sodarcal.formats.rain_log import read_rain_log

        log = self.rain_log
        return read_rain_log(log, timezone=self.timezone, note=_note) if log else []

    def protect_from(self, *targets: Path, also: Iterable[Path | None] = ()) -> None:
        """Refuses to have an output written over these files, or over the inputs in `also`."""
        logs = filter(None, (self.tilt_log, self.rain_log, *also))
        check_targets(targets, [*self.files, *logs])

    def hashes(self) -> dict[str, str]:
        from sodarcal.formats.files import find_files
        from sodarcal.reports.provenance import hash_files

        return hash_files([*find_files(self.files), *filter(None, (self.tilt_log, self.rain_log))])

    def _read(self) -> "ReadResult":
        from sodarcal.formats.files import read_profiles
        from sodarcal.formats.geometry import with_geometry

        if any(path.suffix in (".sqlite", ".db") for path in self.files):
            from sodarcal.storage.archived_profiles import read_archive

            if len(self.files) > 1:
                raise InputError("a station's archive is read by itself, without other files")
            return with_geometry(read_archive(self.files[0]), self.zenith, self.azimuth)
        with progress_bar("ReadResult") as progress:
            return read_profiles(
                self.files,
                progress=progress,
                timezone=self.timezone,
                stamp=self.stamp,
                period_s=self.period,
                zenith_deg=self.zenith,
                azimuth_deg=self.azimuth,
            )


reads_sodar_files = with_options(InputOptions)
