"""Reads and flags the SODAR files, tilt log and rain log that an analysis is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import chain, filterfalse
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack, cast

import numpy as np

from sodarcal.analysis import quality
from sodarcal.analysis.periods import in_intervals
from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError, notify
from sodarcal.formats import files as sodar_files
from sodarcal.formats.files import find_files, merge_files, parse_files
from sodarcal.formats.logs import read_rain_log, read_tilt_log
from sodarcal.formats.reader import ReadResult
from sodarcal.formats.sodar import ReadOptions, with_geometry
from sodarcal.profiles import Origin, Profiles, Stand, without_checks

if TYPE_CHECKING:
    from sodarcal.contract.records import WeatherRecord

MAX_PROBLEMS_SHOWN = 50
Paths = str | Path | Iterable[str | Path]
Data = Profiles | ReadResult | Paths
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

    @staticmethod
    def of(data: "Data | SodarInputs") -> "SodarInputs":
        """The inputs for a public function's `data`: profiles, or the paths of files."""
        data = data.profiles if isinstance(data, ReadResult) else data
        if not isinstance(data, Profiles):
            return SodarInputs.of_files(data, {}, (), ())
        options: ReadOptions = {"timezone": data.origin.timezone}
        return _InMemory(data.origin.paths, options, notify=notify, profiles=_validated(data))

    @staticmethod
    def of_files(
        paths: "Paths | SodarInputs", given: Mapping[str, Any], tilt_log: Paths, rain_log: Paths
    ) -> "SodarInputs":
        """The inputs for paths, the reading options among `given`, and the tilt and rain logs."""
        if isinstance(paths, SodarInputs):
            return paths
        options = {name: given[name] for name in ReadOptions.__annotations__ if name in given}
        options |= {"sodar": listed(given["sodar"])} if "sodar" in given else {}
        files, tilt_logs, rain_logs = map(path_list, (paths, tilt_log, rain_log))
        return SodarInputs(files, cast(ReadOptions, options), tilt_logs, rain_logs, notify)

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
                reading = sodar_files.read_profiles(self.files, progress=progress, **self.options)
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

    def read_flagged(self, check: bool = True) -> ReadResult:
        """The profiles with the quality checks' flags. The findings are added to the notes."""
        stands, rain, reading = self.stands(), self.rain(), self.read()
        profiles, findings, added = reading.profiles, [], None
        if check:
            checked = quality.check(profiles, stands=stands, rain=rain, now=datetime.now(UTC))
            flags = checked.profiles.flags ^ profiles.flags
            added = replace(profiles, by_gate={}, by_period={}, flags=flags)
            profiles, findings = checked.profiles, [finding.text for finding in checked.findings]
        self.notify("Flagged", findings)
        paths, zone = [path.absolute() for path in self.named()], self.options.get("timezone")
        origin = Origin(paths, zone, stands, rain, reading.notes, reading.problems, added)
        profiles = replace(profiles, origin=origin)
        return replace(reading, profiles=profiles, notes=[*reading.notes, *findings])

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


@dataclass(frozen=True, kw_only=True)
class _InMemory(SodarInputs):
    """Profiles that were already read. Their `files` are known only so that none is overwritten."""

    profiles: Profiles

    def read_flagged(self, check: bool = True) -> ReadResult:
        return ReadResult(self.profiles, self.profiles.origin.problems, self.profiles.origin.notes)

    def read(self) -> ReadResult:
        return replace(self.read_flagged(), profiles=without_checks(self.profiles))

    def stands(self) -> Sequence[Stand]:
        return self.profiles.origin.stands

    def rain(self) -> list[Span]:
        return list(self.profiles.origin.rain)

    def paths(self) -> list[Path]:
        return []


def read_profiles(
    paths: Paths,
    *,
    tilt_log: Paths = (),
    rain_log: Paths = (),
    check: bool = True,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[ReadOptions],
) -> ReadResult:
    """Read SODAR files, folders or a station's archive, and flag them as `sodarcal read` does.

    The logs mark tilted and rainy periods. Without `check`, only the files' own flags are set.
    `progress` is called with the share read so far. `sodar` picks one of several instruments.
    The others give what files may not state: their `timezone`, which end of its period a `stamp`
    marks, the `period_s`, the beams' assumed `zenith_deg`, and the antenna's `azimuth_deg`.
    """
    inputs = SodarInputs.of_files(paths, options, tilt_log, rain_log)
    bar = nullcontext(progress or _ignore)
    return replace(inputs, progress_bar=lambda: bar).read_flagged(check)


def check(data: Data, stands: Sequence[Stand] = (), *, rain: Sequence[Span] = ()) -> Profiles:
    """Run the quality checks on profiles that you built or changed.

    The flags that earlier checks added on reading are set anew, and all others stay. `stands` and
    the spells of `rain` add to any logs that the profiles were read with.
    """
    profiles = profiles_of(data)
    old = profiles.origin
    stands = sorted({*old.stands, *stands}, key=lambda stand: stand.start)
    origin = replace(old, stands=stands, rain=[*old.rain, *rain])
    return SodarInputs.read_flagged(SodarInputs.of(replace(profiles, origin=origin))).profiles


def profiles_of(data: Data) -> Profiles:
    """The profiles in `data`. Those read from paths are checked."""
    return SodarInputs.of(data).read_flagged().profiles


def _validated(given: Profiles) -> Profiles:
    """Profiles that a user may have built, as arrays of the types that the analyses expect."""
    start, end = (np.asarray(times, "datetime64[ms]") for times in (given.start, given.end))
    height_m, flags = np.asarray(given.height_m, float), np.asarray(given.flags, np.uint32)
    by_gate, by_period = (
        {name: np.asarray(values, float) for name, values in quantities.items()}
        for quantities in (given.by_gate, given.by_period)
    )
    if not flags.size:
        raise InputError("the profiles hold no period")
    shape = start.size, height_m.size
    for arrays, right in (
        ({"flags": flags, **by_gate}, shape),
        ({"end": end, **by_period}, shape[:1]),
    ):
        if wrong := [name for name, values in arrays.items() if values.shape != right]:
            raise InputError(f"the profiles' {wrong[0]} must have the shape {right}")
    if not (np.all(start[1:] >= start[:-1]) and np.all(np.diff(height_m) > 0)):
        raise InputError("the profiles' start and height_m must ascend")
    gates: dict[str, Any] = {"height_m": height_m, "by_gate": by_gate, "flags": flags}
    return replace(given, start=start, end=end, by_period=by_period, **gates)


def listed(values: object) -> list[Any]:
    """An argument that takes none, one or many values, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


def path_list(paths: Paths) -> list[Path]:
    """One path or many, as a list."""
    is_data = any(hasattr(paths, name) for name in ("read", "columns", "data_vars"))
    found: list[Any] = [paths] if is_data else listed(paths)  # a table would give its names
    for path in found:
        if not isinstance(path, str | PathLike):
            raise InputError(f"this needs the paths of files, and not a {type(path).__name__}")
    return [Path(path) for path in found]


def _is_weather(log: Path) -> bool:
    return log.suffix == ".jsonl"
