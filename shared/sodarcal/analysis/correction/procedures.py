"""Flags the periods that a calibration or an audit took, from the certificates and a tilt log."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from sodarcal.analysis.correction.speeds import by_kind
from sodarcal.analysis.periods import in_intervals
from sodarcal.analysis.quality.instrument import stand_index, tilted_and_moving
from sodarcal.analysis.tilt import ExclusionReason
from sodarcal.certificates import CalibrationCertificate, Certificate
from sodarcal.physics import LEVEL_DEG
from sodarcal.profiles import Flag, Floats, Profiles, Stand

OVERRUN = timedelta(seconds=1)
"""A transponder starts before the first period that an audit counts, and stops after the last."""


def flag_procedures(
    profiles: Profiles, certificates: Sequence[Certificate], log: Sequence[Stand] = ()
) -> tuple[Profiles, Floats]:
    """The profiles with these flags, and the platform's angle in each period: NaN if unknown.

    The log is shifted by a calibration's clock offset if that matches it to the certificate.
    """
    audit, by_axis = by_kind(certificates)
    calibrations = by_axis.values()
    rows = [row for calibration in calibrations for row in calibration.timetable]
    held = [row for row in rows if math.isfinite(row.angle_deg)]
    certified_deg = _angle_deg(profiles, held)

    def disagreement_deg(stands: Sequence[Stand]) -> Floats:
        return abs(_angle_deg(profiles, stands) - certified_deg)

    shifts = [timedelta(), *(timedelta(seconds=one.clock_offset_s) for one in calibrations)]
    logs = [[Stand(s.start + by, s.end + by, s.angle_deg) for s in log] for by in shifts]
    log = max(logs, key=lambda stands: int(np.sum(disagreement_deg(stands) <= LEVEL_DEG)))
    angle_deg = np.where(np.isnan(certified_deg), _angle_deg(profiles, log), certified_deg)

    moving = tilted_and_moving(profiles, held)[1] | tilted_and_moving(profiles, log)[1]
    if not log:  # only a log tells a pause from a series of short stands
        moving |= stand_index(profiles, sorted(rows, key=lambda row: row.start)) >= 0
    moving &= np.isnan(angle_deg)
    moving |= disagreement_deg(log) > LEVEL_DEG
    moving |= in_intervals(profiles, [span for one in calibrations for span in _mistimed(one)])
    played = [(audit.began - OVERRUN, audit.measured + OVERRUN)] if audit else []
    flags = profiles.flags.copy()
    flags[(abs(angle_deg) > LEVEL_DEG) & ~moving] |= np.uint32(Flag.TILTED)
    flags[moving] |= np.uint32(Flag.MOVING)
    flags[in_intervals(profiles, played)] |= np.uint32(Flag.TRANSPONDER)
    return replace(profiles, flags=flags), angle_deg


def _angle_deg(profiles: Profiles, stands: Sequence[Stand]) -> Floats:
    stands = sorted(stands, key=lambda stand: stand.start)
    return np.array([*(s.angle_deg for s in stands), np.nan])[stand_index(profiles, stands)]


def _mistimed(calibration: CalibrationCertificate) -> Iterator[tuple[datetime, datetime]]:
    """The times that may hold wind from another stand, including any beyond the campaign's ends."""
    yield from (
        (p.start, p.end) for p in calibration.timetable if p.reason == ExclusionReason.TIMING
    )
    if error := timedelta(seconds=calibration.clock_error_s):
        for edge in (calibration.began, calibration.measured):
            yield min(edge, edge + error), max(edge, edge + error)
