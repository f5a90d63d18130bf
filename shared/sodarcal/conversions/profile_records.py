"""Converts between the library's `Profiles` and the station's records of single periods."""

import hashlib
import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sodarcal.contract.records import ProfileRecord
from sodarcal.formats.merging import merge
from sodarcal.formats.station_records import period_of
from sodarcal.profiles import Flag, Floats, Profiles, to_datetime


def to_record(period: Profiles, file: str, earliest: datetime, latest: datetime) -> ProfileRecord:
    """The record of a single period. Its id is a hash of its values, whichever file held them."""
    # Heights that only other periods of the file have are not part of this one.
    gates = np.any([np.isfinite(values[0]) for values in period.by_gate.values()], axis=0)
    record = ProfileRecord(
        time=latest,
        earliest=earliest,
        start=to_datetime(period.start[0]),
        end=to_datetime(period.end[0]),
        instrument=period.instrument,
        beams=period.beams,
        file=file,
        height_m=period.height_m[gates].tolist(),
        by_gate={
            name: _with_none(values[0, gates])
            for name, values in sorted(period.by_gate.items())
            if np.isfinite(values).any()
        },
        by_period={
            name: float(values[0])
            for name, values in sorted(period.by_period.items())
            if np.isfinite(values[0])
        },
        flags=[Flag(int(bits)).text for bits in period.flags[0, gates]],
    )
    values = record.model_dump_json(include={"start", "end", "height_m", "by_gate", "by_period"})
    return record.model_copy(update={"id": hashlib.sha256(values.encode()).hexdigest()[:32]})


def from_records(records: Sequence[ProfileRecord]) -> Profiles:
    """Merge records into `Profiles`. A later record replaces one with the same start and gates."""
    return merge((period_of(vars(record)) for record in records), last_wins=True)


def _with_none(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
