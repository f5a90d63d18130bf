"""Reads and flags the SODAR files, tilt log and rain log that an analysis is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import chain, filterfalse
from pathlib import Path
from typing import TYPE_CHECKING, Self

from sodarcal.analysis import quality
from sodarcal.analysis.periods import in_intervals
from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError
from sodarcal.formats.files import find_files, merge_files, parse_files, read_profiles
from sodarcal.formats.logs import read_rain_log, read_tilt_log
from sodarcal.formats.reader import ReadResult
from sodarcal.formats.sodar import ReadOptions, with_geometry
from sodarcal.profiles import Stand

if TYPE_CHECKING:
    from sodarcal.contract.records import WeatherRecord

MAX_PROBLEMS_SHOWN = 50
Span = tuple[datetime, datetime]
ProgressBar = AbstractContextManager[Callable[[float], None]]


def _ignore(*_: object) -> None:
    """The default receiver of messages and progress. Unlike a lambda, it can be pickled."""


def _no_bar() -> ProgressBar:
    return nullcontext(_ignore)


@dataclass(frozen=True)
class SodarInputs:
    """The input files of an analysis, and how to read them."""

    files: Sequence[Path]
    """SODAR files and folders, or one station archive."""
    options: ReadOptions = field(default_factory=ReadOptions)
    tilt_logs: Sequence[Path] = ()
    rain_logs: Sequence[Path] = ()
    notify: Callable[[str, Iterable[object]], None] = _ignore
    """Receives messages for the user as they arise, with a label such as "Note" or "Warning"."""
    progress_bar: Callable[[], ProgressBar] = _no_bar
    clock_offset_s: float = 0.0
    """What a calibration adds to the times in the tilt logs."""

    @classmethod
    def written(cls, folder: Path, texts: Mapping[str, str]) -> Self:
        """Write a station's records into `folder`, under the names that its certificates use."""
        folder.mkdir(exist_ok=True)
        paths = {name: folder / name for name in texts}
        for name, path in paths.items():
            path.write_bytes(texts[name].encode())
        tilt_logs = [paths.pop("tilt.csv")] if "tilt.csv" in paths else []
        rain_logs = [paths.pop("weather.jsonl")]
        return cls(list(paths.values()), tilt_logs=tilt_logs, rain_logs=rain_logs)

    def archive(self) -> Path | None:
        """The station's archive, if that is the input."""
        archives = [path for path in self.files if path.suffix in (".sqlite", ".db")]
        if archives and len(self.files) > 1:
            raise InputError("a station's archive is read by itself, without other files")
        return archives[0] if archives else None

    def read(self) -> ReadResult:
        """The profiles as the files have them, without quality checks."""
        if archive := self.archive():
            from sodarcal.storage.archived_profiles import read_archive

            angles_deg = self.options.get("zenith_deg"), self.options.get("azimuth_deg")
            reading = read_archive(archive, sodar=self.options.get("sodar") or ())
            reading = with_geometry(reading, *angles_deg)
        else:
            with self.progress_bar() as progress:
                reading = read_profiles(self.files, progress=progress, **self.options)
        self.notify_reading(reading.notes, reading.problems)
        return reading

    def read_during(self, spans: Sequence[Span]) -> tuple[list[Path], ReadResult]:
        """The files that were named or have a period in `spans`, and their profiles."""
        files = find_files(self.files)
        with self.progress_bar() as progress:
            pieces = list(parse_files(files, progress, self.options))
        parts = ((path, part) for path, piece in pieces for part in piece.parts)
        during = {path for path, part in parts if in_intervals(part, spans).any()}
        unused = files.keys() - {*during, *self.files} if during else set()
        used = (replace(piece, parts=()) if path in unused else piece for path, piece in pieces)
        reading = merge_files(used, self.options)
        self.notify_reading(reading.notes, reading.problems)
        return [path for path in files if path not in unused], reading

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

    def rain(self) -> list[Span]:
        """The start and end of each spell of rain in the rain logs."""
        zone, tables = self.options.get("timezone"), filterfalse(_is_weather, self.rain_logs)
        logs = [read_rain_log(log, timezone=zone, note=self._note) for log in tables]
        return [*chain(*logs), *((one.middle, one.middle) for one in self.weather() if one.rain_mm)]

    def weather(self) -> list["WeatherRecord"]:
        """The records of the rain logs that are a station's `weather.jsonl`."""
        if not (logs := list(filter(_is_weather, self.rain_logs))):
            return []
        from sodarcal.contract.records import WeatherRecord  # pydantic is slow to import
        from sodarcal.storage.archived_data import read_records

        return [record for log in logs for record in read_records(log, WeatherRecord)]

    def check_outputs(self, *outputs: Path, other_inputs: Iterable[Path | None] = ()) -> None:
        """Raise `InputError` if an output would overwrite an input."""
        check_targets(outputs, [*self.named(), *filter(None, other_inputs)])

    def named(self) -> list[Path]:
        """The files, folders and logs as they were given."""
        return [*self.files, *self.tilt_logs, *self.rain_logs]

    def paths(self) -> list[Path]:
        """Every input file, including the logs and the files inside folders."""
        return [*find_files(self.files), *self.tilt_logs, *self.rain_logs]

    def notify_reading(self, notes: Sequence[str], problems: Sequence[object]) -> None:
        """Pass on what a reader assumed, and the damaged records that it left out."""
        self.notify("Note", notes)
        self.notify("Damaged record left out", problems[:MAX_PROBLEMS_SHOWN])
        if (more := len(problems) - MAX_PROBLEMS_SHOWN) > 0:
            self.notify("Damaged records left out", [f"{more:,} more"])

    def _note(self, text: str) -> None:
        self.notify("Note", [text])


def _is_weather(log: Path) -> bool:
    return log.suffix == ".jsonl"
