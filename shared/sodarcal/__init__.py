"""Calibrate a SODAR without a mast.

The names in `__all__` are the public Python API, and every module beneath is private. They load on
first use, so that a service pays only for what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sodarcal.errors import InputError, NoResultError, SodarcalError
from sodarcal.version import __version__

if TYPE_CHECKING:
    from sodarcal.analysis.tilt import Calibration, calibrate
    from sodarcal.formats.files import read_profiles
    from sodarcal.formats.logs import read_tilt_log
    from sodarcal.profiles import Profiles, Stand

_MODULES = {
    "Calibration": "analysis.tilt",
    "Profiles": "profiles",
    "Stand": "profiles",
    "calibrate": "analysis.tilt",
    "read_profiles": "formats.files",
    "read_tilt_log": "formats.logs",
}
__all__ = [
    "Calibration",
    "InputError",
    "NoResultError",
    "Profiles",
    "SodarcalError",
    "Stand",
    "__version__",
    "calibrate",
    "read_profiles",
    "read_tilt_log",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
