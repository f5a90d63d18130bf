"""Reads and flags the SODAR files, tilt log and rain log that an analysis is given."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from sodarcal.analysis import quality
from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError
from sodarcal.formats.files import find_files, read_profiles
from sodarcal.formats.logs import read_rain_log, read_tilt_log
from sodarcal.formats.reader import ReadResult
from sodarcal.formats.sodar import ReadOptions, with_geometry
from sodarcal.profiles import Stand

MAX_PROBLEMS_SHOWN = 50
ProgressBar = AbstractContextManager[Callable[[float], None]]


@dataclass(frozen=True)
class SodarInputs:
    """The input files of an analysis, and how to read them."""

    files: Sequence[Path]
    """SODAR files and folders, or one station archive."""
    options: ReadOptions = field(default_factory=ReadOptions)
    tilt_logs: Sequence[Path] = ()
    rain_logs: Sequence[Path] = ()
    notify: Callable[[str, Iterable[object]], None] = lambda _label, _messages: None
    """Receives messages for the user as they arise, with a label such as "Note" or "Warning"."""
    progress_bar: Callable[[], ProgressBar] = lambda: nullcontext(lambda _: None)

    def read(self) -> ReadResult:
        """The profiles as the files have them, without quality checks."""
        if any(path.suffix in (".sqlite", ".db") for path in self.files):
            from sodarcal.storage.archived_profiles import read_archive

            if len(self.files) > 1:
                raise InputError("a station's archive is read by itself, without other files")
            angles_deg = self.options.get("zenith_deg"), self.options.get("azimuth_deg")
            reading = with_geometry(read_archive(self.files[0]), *angles_deg)
        else:
            with self.progress_bar() as progress:
                reading = read_profiles(self.files, progress=progress, **self.options)
        self.notify_reading(reading.notes, reading.problems)
        return reading

    def read_flagged(self) -> ReadResult:
        """The profiles with the quality checks' flags. The findings are added to the notes."""
        stands, rain, reading = self.stands(), self.rain(), self.read()
        checked = quality.check(reading.profiles, stands=stands, rain=rain, now=datetime.now(UTC))
        findings = [finding.text for finding in checked.findings]
        self.notify("Flagged", findings)
        return replace(reading, profiles=checked.profiles, notes=[*reading.notes, *findings])

    def stands(self) -> Sequence[Stand]:
        """The stands of all tilt logs in order of time, each of them once."""
        zone = self.options.get("timezone")
        logs = [read_tilt_log(log, timezone=zone, note=self._note) for log in self.tilt_logs]
        return sorted(dict.fromkeys(chain(*logs)), key=lambda stand: stand.start)

    def rain(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each spell of rain in the rain logs."""
        zone = self.options.get("timezone")
        logs = [read_rain_log(log, timezone=zone, note=self._note) for log in self.rain_logs]
        return list(chain(*logs))

    def check_outputs(self, *outputs: Path, other_inputs: Iterable[Path | None] = ()) -> None:
        """Raise `InputError` if an output would overwrite an input."""
        check_targets(outputs, [*self.files, *self._logs(), *filter(None, other_inputs)])

    def paths(self) -> list[Path]:
        """Every input file, including the logs and the files inside folders."""
        return [*find_files(self.files), *self._logs()]

    def notify_reading(self, notes: Sequence[str], problems: Sequence[object]) -> None:
        """Pass on what a reader assumed, and the damaged records that it left out."""
        self.notify("Note", notes)
        self.notify("Damaged record left out", problems[:MAX_PROBLEMS_SHOWN])
        if (more := len(problems) - MAX_PROBLEMS_SHOWN) > 0:
            self.notify("Damaged records left out", [f"{more:,} more"])

    def _logs(self) -> list[Path]:
        return [*self.tilt_logs, *self.rain_logs]

    def _note(self, text: str) -> None:
        self.notify("Note", [text])
