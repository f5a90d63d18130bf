"""Reads a user's file as text, whatever its encoding, line ends and compression."""

import codecs
import gzip
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from sodarcal.errors import InputError

MIB = 2**20
MAX_FILE_BYTES = 512 * MIB
"""Twice a year of 39-gate wind tables."""
MAX_PACKING = 200
"""Gzip shrinks real data far less than this, and repeated text up to 1000 times."""
MAX_LINE = 4 * MIB
MAX_SHORT_LINES, SHORT_LINE = 2_000_000, 14
"""A spreadsheet can save a million empty rows. A time and one number take 14 characters."""

BLOCK_BYTES = MIB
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
REPLACED = {
    "\ufeff": "",  # joined files keep their marks in the middle
    "\x1a": "",  # DOS programs end a file with Ctrl-Z
    "\xa0": " ",  # word processors and spreadsheets put in no-break spaces and minus signs
    "\u2212": "-",
    "\0": " ",  # a power cut leaves a run of NULs, and a space keeps the digits around it apart
    "\r\n": "\n",
    "\r": "\n",
}
CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1f]")
MAX_CONTROLS = 0.05 * SAMPLE_BYTES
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
    text = "".join(read_blocks(path, max_bytes))
    if strict_encoding:
        data = b"".join(_chunks(path, max_bytes, lambda _: None))
        if not _evident_encoding(data[:SAMPLE_BYTES]):
            _refuse_other_code_pages(data, text, path)
    return text


def read_blocks(
    path: str | Path,
    max_bytes: int = MAX_FILE_BYTES,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[str]:
    """The text of `read_text` in blocks of whole lines. `progress` is given the share read."""
    rest, short_lines = "", 0
    for text in _decoded(_chunks(path, max_bytes, progress), path):
        text = re.sub("\0+", "\0", rest + text) if "\0" in text else rest + text
        cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        block, rest = _cleaned(text[:cut]), text[cut:]
        if SHORT_LINE * block.count("\n", 0, SAMPLE_BYTES) > SAMPLE_BYTES:
            short_lines += block.count("\n")
        if len(rest) > MAX_LINE:
            raise InputError(f"{path} has a line over the limit of {MAX_LINE:,} characters")
        if short_lines > MAX_SHORT_LINES:
            raise InputError(
                f"{path} has too many empty or short lines: the limit is {MAX_SHORT_LINES:,}"
            )
        if block:
            yield block
    if last := _cleaned(rest.rstrip("\0")):
        yield last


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


def _chunks(path: str | Path, max_bytes: int, progress: Callable[[float], None]) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzipped."""
    limit = f"the limit is {max_bytes / MIB:,g} MiB"
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; name the files in it")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device; save its content to a file first")
        if status.st_size > max_bytes:
            raise InputError(f"{path} is too large: {status.st_size / MIB:,.1f} MiB, and {limit}")
        with Path(path).open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek().startswith(GZIP) else raw
            while data := file.read(BLOCK_BYTES):
                if file.tell() > max_bytes:
                    raise InputError(f"{path} is too large unpacked: {limit}")
                if file.tell() > MAX_PACKING * max(raw.tell(), MIB // 8):
                    raise InputError(
                        f"{path} is too large unpacked: the limit is {MAX_PACKING} times its size"
                    )
                progress(raw.tell() / max(raw.tell(), status.st_size))
                yield data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or unfinished gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def _decoded(chunks: Iterator[bytes], path: str | Path) -> Iterator[str]:
    """Decode incrementally, which holds back an incomplete last character."""
    head = next(chunks, b"")
    for signature, kind in NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{path} is not a text file: it is {kind}")
    if any(mark.startswith(head) for mark in BYTE_ORDER_MARKS):
        return
    encoding = _evident_encoding(head[:SAMPLE_BYTES])
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "strict")
    for data in chain([head], chunks):
        try:
            text = decoder.decode(data)
        except UnicodeDecodeError:
            # Code pages agree on digits and Latin letters, so a wrong one can spoil only a name.
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(data)
        if data is head and len(CONTROL_CHARACTER.findall(text, 0, SAMPLE_BYTES)) > MAX_CONTROLS:
            raise InputError(f"{path} is not a text file: it holds binary data")
        yield text


def _cleaned(text: str) -> str:
    for old, new in REPLACED.items():
        if old[0] in text:  # much faster than a `replace` that finds nothing
            text = text.replace(old, new)
    return text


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
