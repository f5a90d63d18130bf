"""Calibrate a SODAR without a mast.

The names in `__all__` are the public Python API, and every module beneath, except `plot`, is
private. They load on first use, so that a service pays only for what it needs.
"""

from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING

from sodarcal.errors import InputError, NoResultError, SodarcalError
from sodarcal.version import __version__

if TYPE_CHECKING:
    from sodarcal import plot
    from sodarcal.analysis.quality import fill_gaps
    from sodarcal.analysis.tilt import Calibration, calibrate
    from sodarcal.formats.logs import read_tilt_log
    from sodarcal.pipelines.beam_angles import beam_scan, certify
    from sodarcal.pipelines.compare import compare
    from sodarcal.pipelines.convert import average, correct, export
    from sodarcal.pipelines.inputs import check, read_profiles
    from sodarcal.pipelines.verify import verify
    from sodarcal.pipelines.wind_report import report
    from sodarcal.profiles import Flag, Profiles, Stand

_MODULES = {
    "analysis.quality": "fill_gaps",
    "analysis.tilt": "Calibration calibrate",
    "formats.logs": "read_tilt_log",
    "pipelines.beam_angles": "beam_scan certify",
    "pipelines.compare": "compare",
    "pipelines.convert": "average correct export",
    "pipelines.inputs": "check read_profiles",
    "pipelines.verify": "verify",
    "pipelines.wind_report": "report",
    "profiles": "Flag Profiles Stand",
}
__all__ = ["InputError", "NoResultError", "SodarcalError", "__version__"]
__all__ += ["Calibration", "Flag", "Profiles", "Stand", "plot", "read_profiles", "read_tilt_log"]
__all__ += ["average", "check", "compare", "correct", "export", "fill_gaps", "report"]
__all__ += ["beam_scan", "calibrate", "certify", "verify"]


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("sodarcal.plot")
    for module in (module for module, names in _MODULES.items() if name in names.split()):
        found = getattr(import_module(f"sodarcal.{module}"), name)
        if isinstance(found, FunctionType):
            found = import_module("sodarcal.api").for_python(found)
        return globals().setdefault(name, found)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
