"""Reads the station's history for the page: the most recent periods, and the certificates."""

import io
import re
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sodarcal.client.status import TITLES, summarize_result
from sodarcal.contract.messages import Result
from sodarcal.contract.records import NoiseRecord, ProfileRecord, ResultRecord, WeatherRecord
from sodarcal.contract.results import CalibrationFigures, figures_of
from sodarcal.errors import InputError
from sodarcal.reports import wording
from sodarcal.storage.archive import Archive, R, station_flags

END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)
UNREADABLE = (sqlite3.Error, InputError, ValidationError, OSError)
"""What a damaged archive raises. The recorder reports the damage."""
PERIODS = 144
"""A day of ten-minute periods."""
ADVISORY = frozenset(
    {"instrument_fault", "maker_warning", "off_level", "clock", "thermometer", "filled", "levelled"}
)
"""A copy of `sodarcal.profiles.ADVISORY`, since importing that would load numpy."""
MAX_CERTIFICATES = 100
_KINDS = TITLES | {"tilt-log": "Unfinished calibration"}
_FOLDER = re.compile(rf"\d{{8}}T\d{{6}}Z-({'|'.join(_KINDS)})")
_FILE = re.compile(r"\w[\w-]*\.(html|json|jsonl|csv)", re.ASCII)


def reading(data_dir: Path, now: datetime | None = None) -> AbstractContextManager[Archive | None]:
    """Open the archive, or give None if there is none yet. Records after `now` are left out."""
    archive = Archive.for_reading(data_dir, (lambda: now) if now else None)
    return closing(archive) if archive else nullcontext()


def newest(archive: Archive | None, kind: type[R], count: int) -> Iterator[R]:
    """Up to `count` records, newest first. They are read one by one, to keep memory low."""
    time = END_OF_TIME
    while archive and count > 0 and (last := archive.last_before(kind, time)):
        time = last[0].time
        records = archive.between(kind, time, time)[::-1][:count] or last
        count -= len(records)
        yield from records


def edition(data_dir: Path, now: datetime) -> str:
    """A short string that changes whenever a new period is archived."""
    with reading(data_dir, now) as archive:
        return "".join(profile.id[:8] for profile in newest(archive, ProfileRecord, 1))


def history(data_dir: Path, now: datetime) -> dict[str, Any]:
    """The recent periods, oldest first. Speeds are in dm/s, and only usable ones are given."""
    grids: dict[tuple[float, ...], int] = {}
    periods: dict[object, dict[str, Any]] = {}
    with reading(data_dir, now) as archive:
        rain_mm = {r.start: r.rain_mm for r in newest(archive, WeatherRecord, 2 * PERIODS)}
        noise_db = {r.start: r.laeq_db for r in newest(archive, NoiseRecord, 2 * PERIODS)}
        for profile in newest(archive, ProfileRecord, PERIODS):
            if archive and profile.start not in periods:  # of two records, the later one counts
                periods[profile.start] = _period(profile, archive, rain_mm.get(profile.start)) | {
                    "grid": grids.setdefault(tuple(profile.height_m), len(grids)),
                    "noise_db": _rounded(noise_db.get(profile.start)),
                }
    return {"grids": list(grids), "periods": list(periods.values())[::-1]}


def _period(profile: ProfileRecord, archive: Archive, rain_mm: float | None) -> dict[str, Any]:
    flags = [set(text.split()) - ADVISORY for text in profile.flags]
    all_flags = set(station_flags(profile, archive)).union(*flags)
    is_synthetic, tilted = "transponder" in all_flags, bool(all_flags & {"tilted", "moving"})
    taken_by = "transponder" if is_synthetic else "tilt" if tilted else None
    period = {
        "end": round(profile.time.timestamp(), 1),
        "length_s": (profile.end - profile.start).total_seconds(),
        "taken_by": taken_by,
        "rain_mm": _rounded(rain_mm),
        "battery_v": _rounded(profile.by_period.get("battery_v")),
    }
    if taken_by:
        return period
    missing: list[float | None] = [None] * len(flags)
    speeds_ms = profile.by_gate.get("speed_ms", missing)
    speeds = [
        None if speed_ms is None else "flagged" if flagged or rain_mm else round(10 * speed_ms)
        for speed_ms, flagged in zip(speeds_ms, flags, strict=True)
    ]
    directions_deg = [
        round(deg) if isinstance(speed, int) and deg is not None else None
        for speed, deg in zip(speeds, profile.by_gate.get("direction_deg", missing), strict=True)
    ]
    return period | {"speed": speeds, "direction_deg": directions_deg}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)


def find_file(data_dir: Path, folder: str, name: str) -> Path | None:
    """The path of a certificate's file. None for any other name, and for a link elsewhere."""
    if not (_FOLDER.fullmatch(folder) and _FILE.fullmatch(name) and len(name) < 100):
        return None
    path = (data_dir / "certificates").resolve() / folder / name
    return path if path.is_file() and path.resolve() == path else None


def zipped(data_dir: Path, folder: str) -> bytes | None:
    """A certificate's or a tilt log's whole folder as a ZIP file, if there is such a folder."""
    paths, content = _files(data_dir, folder), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as file:
        for path in paths:
            file.write(path, f"{folder}/{path.name}")
    return content.getvalue() if paths else None


def _files(data_dir: Path, folder: str) -> list[Path]:
    paths = (data_dir / "certificates" / folder).glob("*") if _FOLDER.fullmatch(folder) else ()
    return [path for path in paths if find_file(data_dir, folder, path.name)]


def certificates(data_dir: Path, latest: Iterable[Result]) -> list[dict[str, Any]]:
    """The certificates and tilt logs, newest first. `latest` may not be archived yet."""
    results = {_folder_of(result): result for result in latest}
    with suppress(*UNREADABLE), reading(data_dir) as archive:
        for record in newest(archive, ResultRecord, MAX_CERTIFICATES):
            fields = record.model_dump(include={"procedure", "time", "certificate"})
            result = Result.model_validate(record.figures | fields | {"id": record.command_id})
            results[_folder_of(result)] = result
    entries = []
    for folder in sorted((data_dir / "certificates").glob("*"), reverse=True)[:MAX_CERTIFICATES]:
        files = [path.name for path in _files(data_dir, folder.name)]
        if "certificate.html" in files or "run.json" in files:
            with suppress(ValueError):  # its name is not a valid date
                entries.append(_entry(folder.name, files, results.get(folder.name)))
    return entries


def _entry(folder: str, files: list[str], result: Result | None) -> dict[str, Any]:
    found, figures = (summarize_result(result), figures_of(result)) if result else (None, None)
    began, _, procedure = folder.partition("-")
    return {
        "folder": folder,
        "title": _KINDS[procedure],
        "began": datetime.fromisoformat(began).timestamp(),
        "tone": found.tone if found else "unknown",
        "finding": found and found.headline,
        "files": sorted(files),
        "factors": _factors(figures) if isinstance(figures, CalibrationFigures) else None,
    }


def _factors(figures: CalibrationFigures) -> dict[str, Any]:
    return {"own": wording.speed_factor(figures), "earlier": list(wording.history(figures))}


def _folder_of(result: Result) -> str:
    return Path(result.certificate).parent.name
