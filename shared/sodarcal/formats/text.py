"""Reads a user's file as text, whatever its encoding, line ends and compression."""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from sodarcal.errors import InputError

MIB = 2**20
MAX_FILE_BYTES = 512 * MIB
"""Twice a year of 39-gate wind tables. A file is held in memory whole."""

BLOCK_CHARACTERS = MIB
SAMPLE_BYTES = 4096
"""How much of a file's start is used to detect its encoding."""

BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
GZIP = b"\x1f\x8b"
NOT_TEXT = {
    GZIP: "gzipped twice",
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\x89HDF": "a netCDF or HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"RIFF": "a sound or video file",
    b"SQLite format": "an SQLite database",
}
CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1f]")
MAX_CONTROL_SHARE = 0.05
"""Random bytes are 10 % control characters; text with a damaged patch has far fewer."""
WESTERN = re.compile(r"(?<=[A-Za-z])[À-ÿŒœ]{1,2}|[À-ÿŒœ]{1,2}(?=[A-Za-z])|[à°±µ²×–—‘’“”…]")
"""Accents among Latin letters, and common signs. Other scripts decode as long runs of accents."""


def read_text(
    path: str | Path, *, max_bytes: int = MAX_FILE_BYTES, strict_encoding: bool = False
) -> str:
    """A text file's content, however it was saved or gzipped, with every line ending in `\\n`.

    A file that is still being written may end anywhere, even within a character. As an ASCII
    file grows, the text that was already returned stays the same. With `strict_encoding`, as for
    settings, a code page is not guessed unless the words are clearly Western European.
    """
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; name the files in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device; save its content to a file first")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path} is too large: {status.st_size / MIB:,.1f} MiB, "
                f"and the limit is {max_bytes / MIB:,g} MiB"
            )
        data = _unzipped(Path(path).read_bytes(), path, max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    text = decode(data, os.fspath(path))
    if strict_encoding and not _evident_encoding(data[:SAMPLE_BYTES]):
        _refuse_other_code_pages(data, text, path)
    return text


def read_blocks(
    path: Path, max_bytes: int, progress: Callable[[float], None] = lambda _: None
) -> Iterator[str]:
    """A file's text in blocks of whole lines, for a file that is too large for `read_text`."""
    try:
        with path.open("rb") as raw:
            size, file = (
                path.stat().st_size,
                gzip.GzipFile(fileobj=raw) if raw.peek()[:2] == GZIP else raw,
            )
            encoding = _evident_encoding(file.peek(SAMPLE_BYTES)[:SAMPLE_BYTES]) or "utf-8"
            errors = "as-windows-1252" if encoding == "utf-8" else "replace"
            with io.TextIOWrapper(file, encoding, errors) as text:
                while block := text.read(BLOCK_CHARACTERS) + text.readline(BLOCK_CHARACTERS):
                    if max(size, file.tell()) > max_bytes:
                        limit = f"{max_bytes / MIB:,g} MiB, unpacked"
                        raise InputError(f"{path} is too large: the limit is {limit}")
                    yield _cleaned(block)
                    progress(raw.tell() / size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or unfinished gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as-windows-1252", _as_windows_1252)


def _refuse_other_code_pages(data: bytes, text: str, path: str | Path) -> None:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        is_mixed = not data.decode(errors="ignore").isascii()  # or by chance, in another script
        if is_mixed or not WESTERN.sub("", text).isascii():
            line = 1 + data.count(b"\n", 0, error.start)
            raise InputError(
                f"{path}, line {line}: this is not UTF-8, and its code page cannot be determined; "
                "save the file as UTF-8"
            ) from None


def _unzipped(data: bytes, path: str | Path, max_bytes: int) -> bytes:
    if not data.startswith(GZIP):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            data = file.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or unfinished gzip file: {error}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is too large unpacked: the limit is {max_bytes / MIB:,g} MiB")
    return data


def decode(data: bytes, source: str) -> str:
    """Decode `data` by the rules of `read_text`."""
    for signature, kind in NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{source} is not a text file: it is {kind}")
    text = _characters(data)
    if len(CONTROL_CHARACTER.findall(text, 0, SAMPLE_BYTES)) > MAX_CONTROL_SHARE * SAMPLE_BYTES:
        raise InputError(f"{source} is not a text file: it holds binary data")
    return _cleaned(text)


def _cleaned(text: str) -> str:
    # Joined files keep their marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\x1a", "")
    # Word processors and spreadsheets put in no-break spaces and typographic minus signs.
    text = text.replace("\xa0", " ").replace("\u2212", "-")
    if "\0" in text:
        # A power cut leaves a run of NULs. A space keeps the digits on its two sides apart.
        text = re.sub("\0+", " ", text.rstrip("\0"))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _characters(data: bytes) -> str:
    """Decode incrementally, which holds back an incomplete last character."""
    if any(mark.startswith(data) for mark in BYTE_ORDER_MARKS):
        return ""
    if encoding := _evident_encoding(data[:SAMPLE_BYTES]):
        return codecs.getincrementaldecoder(encoding)("replace").decode(data)
    try:
        return codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # Code pages agree on digits and Latin letters, so a wrong one can spoil only a name.
        return data.decode("cp1252", "replace")


def _evident_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the NUL in every other byte of UTF-16."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(odd - even) > pairs / 2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
