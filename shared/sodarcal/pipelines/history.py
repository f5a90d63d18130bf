"""Compares a calibration's speed factor with the earlier ones of that instrument.

Type B parts count as independent, since the site, the mounting or the inclinometer may have
changed. Where they are shared they cancel, and the test errs toward finding no change.
"""

from collections.abc import Mapping
from datetime import datetime
from math import hypot
from pathlib import Path
from typing import Any

from sodarcal.analysis.correction.applicability import GENERIC_NAMES, OTHER_SETTING_DEG
from sodarcal.analysis.tilt import Calibration
from sodarcal.analysis.tilt.checks import FAILING_SIGMAS
from sodarcal.certificates import CalibrationCertificate
from sodarcal.errors import InputError
from sodarcal.formats.certificates import read_certificate
from sodarcal.profiles import to_times
from sodarcal.reports.provenance import Provenance
from sodarcal.reports.sanitize import json_safe

MAX_EARLIER = 10
DETECTABLE_SIGMAS = FAILING_SIGMAS + 1.645  # a change of this size is found 19 times in 20
SHOWN = ("number", "measured", "speed_factor", "speed_factor_sigma")
FOUND = ("difference", "difference_sigma", "detectable")
KEPT = (
    *("number", "measured", "instrument", "name_in_files", "simulated", "failed_checks"),
    *("beams", "tilt_toward", "first_beam_azimuth_deg", "reported_zenith_deg", "has_budget"),
)
Earlier = Mapping[str, Any]
"""A row of a certificate's `settings.earlier`. From an archive alone, it has only `SHOWN`."""


def read_earlier(path: Path) -> Earlier:
    """Read a calibration's certificate. Raises `InputError` if it is none, or has been edited."""
    if not isinstance(one := read_certificate(path), CalibrationCertificate):
        raise InputError(f"{path} is not the certificate of a tilt calibration")
    return {name: json_safe(getattr(one, name)) for name in KEPT} | {
        "speed_factor": one.speed_factor.value,
        "speed_factor_sigma": one.speed_factor.sigma,
    }


def other_instrument(earlier: Earlier, own: Provenance) -> str | None:
    """Why the earlier certificate cannot be taken for this instrument's, if it cannot."""
    if "instrument" not in earlier:  # it is listed, but not compared
        return None
    if earlier["simulated"] != own.simulated:
        return "one is from simulated data, and the other from real data"
    then = earlier["name_in_files"], earlier["instrument"]
    now = own.name_in_files, own.instrument or own.name_in_files
    both_are_named = then[0] != then[1] and now[0] != now[1]  # by the user, besides the files
    pairs = list(zip(then, now, strict=True)) if both_are_named else [(then[0], now[0])]
    for old, new in pairs:
        if old.casefold().split() != new.casefold().split():
            return f"it is for {old!r}, and this one for {new!r}"
    if all(old.casefold() in GENERIC_NAMES for old, _ in pairs):
        return "the files do not name the SODAR, so both certificates need the same --instrument"
    return None


def compare(earlier: Earlier, now: Calibration, first_beam_deg: float | None) -> dict[str, Any]:
    """A row of the result's `history`: the earlier factor, and whether this one differs from it."""
    row = {key: earlier[key] for key in SHOWN} | dict.fromkeys(FOUND)
    if reason := _not_comparable(earlier, now, first_beam_deg):
        return row | {"verdict": "not compared", "note": f"Not compared, since {reason}."}
    difference = now.speed_factor - earlier["speed_factor"]
    sigma = hypot(now.speed_factor_sigma, earlier["speed_factor_sigma"])
    if not earlier["has_budget"]:  # release 0.1.0 left type B out, so this result's stands in
        type_b_deg = hypot(*(part.sigma_deg for part in now.budget if part.type == "B"))
        sigma = hypot(sigma, now.speed_factor_sigma * type_b_deg / now.sigma_deg)
    found, detectable = f"{difference:+z.3f} ± {sigma:.3f}", DETECTABLE_SIGMAS * sigma
    if abs(difference) > FAILING_SIGMAS * sigma:
        row |= {"verdict": "changed", "note": f"Changed by {found}."}
    else:
        note = f"No change found ({found}). A change of {detectable:.3f} would show 19 times in 20."
        row |= {"verdict": "no change found", "note": note}
    return row | dict(zip(FOUND, (difference, sigma, detectable), strict=True))


def _not_comparable(earlier: Earlier, now: Calibration, first_beam_deg: float | None) -> str | None:
    if "instrument" not in earlier:
        return "its certificate, which names the instrument, cannot be read"
    is_turned = earlier["first_beam_azimuth_deg"] not in (None, first_beam_deg)
    beam = earlier["beams"], earlier["tilt_toward"][-1]
    if is_turned or beam != (now.beams, now.tilt_toward[-1]):
        return "it is of another beam or tilt axis"
    if abs(earlier["reported_zenith_deg"] - now.reported_zenith_deg) > OTHER_SETTING_DEG:
        return f"its beam was set to {earlier['reported_zenith_deg']:.1f}°"
    if to_times([datetime.fromisoformat(earlier["measured"])])[0] > now.periods.start[0]:
        return "it did not end before this one began, and may share periods with it"
    if earlier["failed_checks"] or any(one.verdict == "fail" for one in now.checks.values()):
        return f"{'it' if earlier['failed_checks'] else 'this result'} failed a check"
    return None
