"""Readers and writers of users' files: SODAR data, mast data, logs, certificates and exports.

The names here are imported on first use, so that a service that needs only `formats.text` does
not load numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sodarcal.formats.files import read_profiles
    from sodarcal.formats.logs import read_tilt_log, write_tilt_log
    from sodarcal.formats.reader import Problem, ReadResult
    from sodarcal.formats.sodar import parse
    from sodarcal.formats.text import read_text

__all__ = [
    "Problem",
    "ReadResult",
    "parse",
    "read_profiles",
    "read_text",
    "read_tilt_log",
    "write_tilt_log",
]


def __getattr__(name: str) -> object:
    if name in __all__:
        for submodule in ("text", "reader", "sodar", "files", "logs"):
            if hasattr(module := import_module(f"{__name__}.{submodule}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
