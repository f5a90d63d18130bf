"""Reads `station.toml`. It is apart from the runtime, so that it also works on Windows."""

from pathlib import Path

from sodarcal.contract.config import Config, parse_config
from sodarcal.formats.text import MIB, read_text


def load_config(path: Path) -> Config:
    """Read and check `station.toml`."""
    return parse_config(read_text(path, max_bytes=MIB, strict_encoding=True), path)
