"""Checks of the station's computer: its disk, databases and clock. They write no file."""

import json
import os
import sqlite3
import threading
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal.reports.wording import duration
from sodarcal.runtime.clock import LEAD_S
from sodarcal.runtime.machine import Machine
from sodarcal.storage import archive, store
from sodarcal.storage.database import find_damage, version_of
from sodarcal_station.doctor.findings import (
    REMEDIES,
    Finding,
    Findings,
    fault,
    ok,
    skipped,
    warning,
)

VERIFY_TIMEOUT_S = 15.0  # a full archive takes minutes to read from an SD card
OWNER_REMEDY = "Run the doctor as the services' user, or as root."


def nearest_existing(path: Path) -> Path:
    """The path itself if it exists, or else its closest ancestor that does."""
    return next(existing for existing in (path, *path.parents) if os.path.lexists(existing))


def check_disk(config: Config, machine: Machine) -> Findings:
    """Check that the data folder is writable, has enough free space, and has one owner."""
    station = config.station
    existing = nearest_existing(station.data_dir)
    if not existing.is_dir():
        yield fault(f"{existing} is not a folder", "Correct station.data_dir.")
        return
    free_mb = machine.free_bytes(existing) / 1e6
    archive_mb = sum(file.stat().st_size for file in station.data_dir.glob(archive.FILE_NAME)) / 1e6
    if os.statvfs(existing).f_flag & os.ST_RDONLY:
        remedy = "`dmesg` says why: the card may be failing."
        yield fault(f"{existing} is mounted read-only", remedy)
    elif not os.access(existing, os.W_OK | os.X_OK):
        remedy = f"Give {station.data_dir} to the services' user, and run the doctor as that user."
        yield fault(f"this user cannot write to {existing}", remedy)
    if free_mb < station.min_free_mb:
        text = f"only {free_mb:,.0f} MB is free, below station.min_free_mb: nothing will tilt"
        yield fault(text, REMEDIES["disk"])
    elif free_mb - station.min_free_mb < station.archive_mb - archive_mb:
        text = f"{free_mb:,.0f} MB is free, which runs out before the archive reaches its limit"
        yield warning(text, "Free some space, or lower station.archive_mb.")
    else:
        yield ok(f"{free_mb:,.0f} MB is free for {station.data_dir}")
    if existing == station.data_dir and (owner := existing.stat().st_uid):
        files = chain(*map(existing.glob, (f"{archive.FILE_NAME}*", "services", "services/*")))
        if foreign := [file for file in files if _is_foreign(file, owner)]:
            yield fault(
                f"{foreign[0]} does not belong to the folder's owner, so a service cannot open it",
                f"chown -R --reference={existing} {existing}",
            )


def check_databases(config: Config) -> Findings:
    """Check the integrity and the version of the archive and of each service's database."""
    folder = config.station.data_dir
    if os.path.lexists(folder) and not os.access(folder, os.R_OK | os.X_OK):
        yield skipped(f"this user cannot look into {folder}", OWNER_REMEDY)
        return
    files = dict.fromkeys(sorted(folder.glob("services/*.sqlite")), len(store.MIGRATIONS))
    files |= dict.fromkeys(folder.glob(archive.FILE_NAME), len(archive.MIGRATIONS))
    intact = []
    for path, latest_version in files.items():
        if finding := _verify(path, latest_version):
            yield finding
        else:
            intact.append(path.stem)
    if intact:
        yield ok(f"intact, and of a known version: {', '.join(intact)}")
    elif not files:
        yield skipped(f"there are none in {folder} yet: the services make them")
    for path in sorted([*folder.glob("*.damaged-*"), *folder.glob("services/*.damaged-*")]):
        if not path.name.endswith(("-wal", "-shm")):
            remedy = "Rescue its rows with `sqlite3 FILE .dump`, move it away, and check the card."
            yield warning(f"{path} was found damaged, and set aside", remedy)


def open_for_inspection(path: Path) -> sqlite3.Connection:
    """Open read-only, even if in use, making no -wal or -shm file that locks the service out."""
    in_use = path.with_name(f"{path.name}-wal").exists()
    access = "readonly_shm=1" if in_use else "immutable=1"
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&{access}", uri=True)


def _verify(path: Path, latest_version: int) -> Finding | None:
    try:
        with closing(open_for_inspection(path)) as database:
            timer = threading.Timer(VERIFY_TIMEOUT_S, database.interrupt)
            timer.daemon = True
            timer.start()
            try:
                damage = find_damage(database)
            finally:
                timer.cancel()
            if damage is None:
                version_of(database, path, latest_version)
                return None
    except InputError as error:
        return fault(str(error), "Install that release again, or move the file away.")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_INTERRUPT:
            text = f"{path} is too large to verify in {VERIFY_TIMEOUT_S:g} s"
            return skipped(text, "Its service verifies it at every start.")
        return skipped(f"{path} cannot be read: {error}", OWNER_REMEDY)
    service = "recorder" if path.name == archive.FILE_NAME else path.stem
    remedy = f"Restart the {service} service, which sets it aside and begins a new one."
    return fault(f"{path} is damaged: {damage}", remedy)


def _is_foreign(file: Path, owner: int) -> bool:
    try:
        return file.stat().st_uid != owner
    except FileNotFoundError:  # a service's temporary file, renamed since it was listed
        return False


def check_clock(config: Config, machine: Machine) -> Findings:
    """Check the computer's clock, and compare it with the time that the services last saved."""
    now = machine.now()
    stamp, remedy = f"{now:%Y-%m-%d %H:%M:%S} UTC", REMEDIES["recorder/clock"]
    if machine.synced():
        yield ok(f"{stamp}, set by a time service")
    elif now.timestamp() < Path(__file__).stat().st_mtime - 86400:
        yield fault(f"it reads {stamp}, which is before sodarcal was installed", remedy)
    else:
        yield warning(f"it reads {stamp}, but no time service has set it", remedy)
    with suppress(OSError, ValueError, LookupError, TypeError):  # the services ignore a bad file
        saved = json.loads((config.station.data_dir / "services" / "clock.json").read_bytes())
        if (lead_s := saved["time_s"] - now.timestamp()) > LEAD_S:
            yield warning(
                f"it has been set back: the station's stamps are {duration(lead_s)} ahead of it",
                "Correct the clock if it is wrong. The stamps run 1 % slow until it catches up.",
            )
