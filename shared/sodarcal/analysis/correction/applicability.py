"""Checks that certificates belong to the data that they are to correct."""

from collections.abc import Iterator, Sequence

import numpy as np

from sodarcal.certificates import AuditCertificate, CalibrationCertificate, Certificate
from sodarcal.errors import InputError
from sodarcal.profiles import Profiles, to_times

VALIDITY = np.timedelta64(366, "D")
GENERIC_NAMES = {"", "metek", "remtech", "triton"}  # what readers give for files without a name
OTHER_SETTING_DEG = 1.5  # the seasons move a phased array's angle by less


def check_applicability(
    profiles: Profiles, certificates: Sequence[Certificate], *, simulated: bool
) -> list[str]:
    """Return warnings, or raise `InputError` if one does not apply. `simulated` is of the data."""
    for certificate in certificates:
        if certificate.simulated and not simulated:
            raise InputError(
                f"{certificate.source} was made from simulated data, and cannot correct real data"
            )
        _require_same_instrument(profiles.instrument, certificate)
    return [f"{one.source} {text}." for one in certificates for text in _cautions(profiles, one)]


def _require_same_instrument(instrument: str, certificate: Certificate) -> None:
    """Files that were merged list all of their names."""
    known = (certificate.name_in_files, certificate.instrument or certificate.name_in_files)
    if any(_names(instrument) <= _names(names) for names in known):
        return
    owner = repr(certificate.instrument) if certificate.instrument else "an unnamed SODAR"
    if certificate.name_in_files not in ("", certificate.instrument):
        owner += f" ({certificate.name_in_files!r} in its files)"
    data = f"are from {instrument!r}" if instrument else "name no instrument"
    raise InputError(
        f"{certificate.source} is another instrument's certificate: it is for {owner}, "
        f"and these files {data}"
    )


def _names(instrument: str) -> set[str]:
    return {name.strip().casefold() for name in instrument.split(", ")}


def _cautions(profiles: Profiles, certificate: Certificate) -> Iterator[str]:
    if _names(profiles.instrument) <= GENERIC_NAMES:
        yield "cannot be shown to be this SODAR's, since the files give no name or serial number"
    if far := np.sum(abs(profiles.start - to_times([certificate.measured])[0]) > VALIDITY):
        yield (
            f"dates from {certificate.measured:%Y-%m-%d}, more than 12 months from "
            f"{far:,} of the {len(profiles):,} periods"
        )
    if isinstance(certificate, AuditCertificate) and certificate.verdict != "pass":
        yield (
            f"has the verdict '{certificate.verdict}', and of an audit's findings only the slope "
            "and the Doppler equation are corrected"
        )
    if isinstance(certificate, CalibrationCertificate):
        for name in certificate.failed_checks:
            yield (
                f"failed its check of agreement between {name}: its speed factor may be wrong "
                "by more than its uncertainty"
            )
        if not certificate.meets_target and not certificate.failed_checks:
            percent = 100 * certificate.speed_factor.relative_sigma
            yield f"missed its target: its speed factor is uncertain by {percent:.1f} %"
        if not certificate.has_budget:
            yield (
                "has no budget, so its uncertainty leaves out the mounting, the inclinometer and "
                "ground echo. Run `sodarcal calibrate` on its inputs again to include them"
            )
        then_deg = certificate.reported_zenith_deg
        now_deg = profiles.periods(f"zenith_{certificate.tilt_toward[-1]}_deg")
        if other := np.sum(abs(now_deg - then_deg) > OTHER_SETTING_DEG):
            yield (
                f"is for a beam set to {then_deg:.1f}°, and {other:,} of the "
                f"{len(profiles):,} periods have another setting"
            )
