"""The data folder: its disk, its owner and its databases. Nothing here leaves a file behind."""

import os
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal.storage import archive, store
from sodarcal.storage.database import find_damage, version_of
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped, warning
from sodarcal_station.doctor.remedies import REMEDIES

VERIFY_S = 15.0
"""A full archive takes minutes to read from an SD card."""
AS_OWNER = "Run the doctor as the services' user, or as root."


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if os.path.lexists(place))


def check_disk(config: Config, machine: Machine) -> Findings:
    station = config.station
    place = nearest_existing(station.data_dir)
    if not place.is_dir():
        yield fault(f"{place} is not a folder", "Correct station.data_dir.")
        return
    free_mb = machine.free_bytes(place) / 1e6
    if os.statvfs(place).f_flag & os.ST_RDONLY:
        yield fault(f"{place} is mounted read-only", "`dmesg` says why: the card may be failing.")
    elif not os.access(place, os.W_OK | os.X_OK):
        remedy = f"Give {station.data_dir} to the services' user, and run the doctor as that user."
        yield fault(f"this user cannot write to {place}", remedy)
    if free_mb < station.min_free_mb:
        text = f"only {free_mb:,.0f} MB is free, below station.min_free_mb: nothing will tilt"
        yield fault(text, REMEDIES["disk"])
    elif free_mb - station.min_free_mb < station.archive_mb - _archive_mb(station.data_dir):
        text = f"{free_mb:,.0f} MB is free, which runs out before the archive reaches its limit"
        yield warning(text, "Free some space, or lower station.archive_mb.")
    else:
        yield ok(f"{free_mb:,.0f} MB is free for {station.data_dir}")
    if place == station.data_dir and (owner := place.stat().st_uid):
        files = [*place.glob("archive.sqlite*"), *place.glob("services"), *place.glob("services/*")]
        if foreign := [file for file in files if _is_foreign(file, owner)]:
            yield fault(
                f"{foreign[0]} does not belong to the folder's owner, so a service cannot open it",
                f"chown -R --reference={place} {place}",
            )


def check_databases(config: Config) -> Findings:
    folder = config.station.data_dir
    if os.path.lexists(folder) and not os.access(folder, os.R_OK | os.X_OK):
        yield skipped(f"this user cannot look into {folder}", AS_OWNER)
        return
    files = dict.fromkeys(sorted(folder.glob("services/*.sqlite")), len(store.MIGRATIONS))
    files |= dict.fromkeys(folder.glob(archive.FILE_NAME), len(archive.MIGRATIONS))
    sound = []
    for path, newest in files.items():
        if finding := _verify(path, newest):
            yield finding
        else:
            sound.append(path.stem)
    if sound:
        yield ok(f"sound, and of a known version: {', '.join(sound)}")
    elif not files:
        yield skipped(f"there are none in {folder} yet: the services make them")
    for path in sorted([*folder.glob("*.damaged-*"), *folder.glob("services/*.damaged-*")]):
        if not path.name.endswith(("-wal", "-shm")):
            yield warning(
                f"{path} was found damaged, and set aside",
                "Rescue its rows with `sqlite3 FILE .recover`, move it away, and suspect the card.",
            )


def open_untouched(path: Path) -> sqlite3.Connection:
    """Even a reader would make a -wal and a -shm file, which the service might not get to open."""
    in_use = path.with_name(f"{path.name}-wal").exists()
    manner = "readonly_shm=1" if in_use else "immutable=1"
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&{manner}", uri=True)


def _verify(path: Path, newest: int) -> Finding | None:
    try:
        with closing(open_untouched(path)) as database:
            timer = threading.Timer(VERIFY_S, database.interrupt)
            timer.daemon = True
            timer.start()
            try:
                damage = find_damage(database)
            finally:
                timer.cancel()
            if damage is None:
                version_of(database, path, newest)
                return None
    except InputError as error:
        return fault(str(error), "Install that release again, or move the file away.")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_INTERRUPT:
            text = f"{path} is too large to verify in {VERIFY_S:g} s"
            return skipped(text, "Its service verifies it at every start.")
        return skipped(f"{path} cannot be read: {error}", AS_OWNER)
    service = "recorder" if path.name == archive.FILE_NAME else path.stem
    return fault(
        f"{path} is damaged: {damage}",
        f"Restart the {service} service, which sets it aside and begins a new one.",
    )


def _archive_mb(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.glob(archive.FILE_NAME)) / 1e6


def _is_foreign(file: Path, owner: int) -> bool:
    try:
        return file.stat().st_uid != owner
    except FileNotFoundError:  # a service's draft, renamed since it was listed
        return False
