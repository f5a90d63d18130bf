"""Lists and finds the certificates in the data folder, and their input files."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from sodarcal.client.status import TITLES, StatusLine, summarize_result
from sodarcal.contract.messages import Result
from sodarcal.contract.records import ResultRecord
from sodarcal_station.dashboard.history import UNREADABLE, newest, reading

MAX_LISTED = 100
_FOLDER = re.compile(rf"\d{{8}}T\d{{6}}Z-({'|'.join(TITLES)})")
_FILE = re.compile(r"\w[\w-]*\.(html|json|jsonl|csv)", re.ASCII)


def find_file(data_dir: Path, folder: str, name: str) -> Path | None:
    """The path of a certificate's file. None for any other name, and for a link elsewhere."""
    if not (_FOLDER.fullmatch(folder) and _FILE.fullmatch(name) and len(name) < 100):
        return None
    path = (data_dir / "certificates").resolve() / folder / name
    return path if path.is_file() and path.resolve() == path else None


def listing(data_dir: Path, latest: Iterable[Result]) -> list[dict[str, Any]]:
    """The certificates, newest first. `latest` are results that may not be archived yet."""
    findings = {_folder_of(result): summarize_result(result) for result in latest}
    with suppress(*UNREADABLE), reading(data_dir) as archive:
        for record in newest(archive, ResultRecord, MAX_LISTED):
            fields = record.model_dump(include={"procedure", "time", "certificate"})
            result = Result.model_validate(record.figures | fields | {"id": record.command_id})
            findings[_folder_of(result)] = summarize_result(result)
    entries = []
    for folder in sorted((data_dir / "certificates").glob("*"), reverse=True)[:MAX_LISTED]:
        files = [f.name for f in folder.glob("*") if find_file(data_dir, folder.name, f.name)]
        if "certificate.html" in files:
            with suppress(ValueError):  # its name is not a valid date
                entries.append(_entry(folder.name, files, findings.get(folder.name)))
    return entries


def _entry(folder: str, files: list[str], found: StatusLine | None) -> dict[str, Any]:
    began, _, procedure = folder.partition("-")
    return {
        "folder": folder,
        "title": TITLES[procedure],
        "began": datetime.fromisoformat(began).timestamp(),
        "tone": found.tone if found else "unknown",
        "finding": found and found.headline,
        "files": sorted(files),
    }


def _folder_of(result: Result) -> str:
    return Path(result.certificate).parent.name
