"""A certificate's folder: its JSON, its page, and the input files whose hashes it states."""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from sodarcal.errors import InputError
from sodarcal.formats.text import MIB, read_text

JSON, PAGE = "certificate.json", "certificate.html"
MAX_JSON_BYTES = 32 * MIB
NOT_IN_NAMES = re.compile(r'[<>:"\\|?*\x00-\x1f\ud800-\udfff]')
"""Characters that Windows or macOS does not allow in a file's name."""


def load(folder: Path) -> dict[str, Any]:
    """The folder's `certificate.json`. Raises `InputError` if it is none."""
    try:
        document = json.loads(read_text(folder / JSON, max_bytes=MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{folder / JSON} is not valid JSON: {error}") from None
    match document:
        case {"schema": str(), "software": {"version": str()}, "inputs": dict(), "result": dict()}:
            return dict(document)
    raise InputError(f"{folder / JSON} is not one of sodarcal's certificates")


def number_of(document: Mapping[str, Any]) -> str:
    """A certificate's number: its date, and a hash of all but itself and the page's hash."""
    content = {key: one for key, one in document.items() if key not in ("number", "page_sha256")}
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()
    return f"{str(document.get('issued'))[:10].replace('-', '')}-{digest[:6].hex('-', 2).upper()}"


def file_in(folder: Path, name: str) -> Path | None:
    """The file of this name. None if it is missing, or if the name or a link leads outside."""
    with suppress(OSError, ValueError, RuntimeError):
        if not (NOT_IN_NAMES.search(name) or name.startswith("/") or ".." in name.split("/")):
            path = folder / name
            if path.resolve().is_relative_to(folder.resolve()) and path.is_file():
                return path
    return None


def sha256(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_numbered(document: Mapping[str, Any]) -> bool:
    """Whether a certificate has a number that `number_of` made. Those of 0.1.0 have none."""
    version = document.get("schema_version")
    is_later = isinstance(version, int) and version > 1 and "number" in document
    return not is_later and not {"number", "page_sha256", "sources"}.isdisjoint(document)


def check(folder: Path, document: Mapping[str, Any]) -> tuple[dict[str, Path], dict[str, str]]:
    """The inputs that are as certified, and a sentence for each file that is not, by name."""
    hashes, files, changes = dict(document["inputs"]), {}, {}
    if is_numbered(document):
        hashes[PAGE] = document.get("page_sha256")
        if document.get("number") != number_of(document):
            changes[JSON] = f"{JSON} has been changed: it does not match its number."
    for name, digest in hashes.items():
        if not (path := file_in(folder, name)):
            changes[name] = f"{name} is missing from the folder."
        elif sha256(path) != digest:
            changes[name] = f"{name} has been changed: it does not match its SHA-256."
        elif name != PAGE:
            files[name] = path
    return files, changes


def copies(folder: Path) -> list[Path]:
    """The inputs that the folder's certificate copied into it, and that are unchanged since."""
    with suppress(InputError, OSError, KeyError, TypeError):
        document = load(folder)
        paths = {name: file_in(folder, name) for name in document["copies"]}
        return [at for name, at in paths.items() if at and sha256(at) == document["inputs"][name]]
    return []


def place(contents: Mapping[Path, bytes], folder: Path) -> tuple[dict[Path, str], dict[str, bytes]]:
    """Each input's name in `folder`, and the copies that must be written for that.

    An input that lies in the folder stays where it is. A copy replaces only an earlier
    certificate's copy, and otherwise gets a number after its name.
    """
    names: dict[Path, str] = {}
    for path in contents:
        with suppress(ValueError):  # it lies elsewhere
            if file_in(folder, name := path.resolve().relative_to(folder.resolve()).as_posix()):
                names[path] = name
    # Names are compared without their case, as Windows and macOS compare them.
    taken = {name.lower() for name in (JSON, PAGE, *names.values())}
    old = {path.name for path in copies(folder)}
    taken |= {path.name.lower() for path in folder.glob("*") if path.name not in old}
    new: dict[str, bytes] = {}
    for path, content in contents.items():
        stem, dot, suffix = NOT_IN_NAMES.sub("_", path.name).partition(".")
        numbered = (f"{stem}{n}{dot}{suffix}" for n in chain([""], count(-2, -1)))
        while path not in names:
            if (name := next(numbered)).lower() not in taken:
                names[path], new[name] = name, content
                taken.add(name.lower())
            elif content == (new.get(name) or ((at := file_in(folder, name)) and at.read_bytes())):
                names[path] = name
    return names, new
