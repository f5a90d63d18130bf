"""Converts between the library's `Profiles` and the station's records of single periods."""

import hashlib
import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sodarcal.contract.records import ProfileRecord
from sodarcal.profiles import Flag, Floats, Profiles, merge, to_datetime, to_times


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
    """Merge records into `Profiles`. Of two records of one period, the later one is used."""
    return merge(
        [
            Profiles(
                start=to_times([record.start]),
                end=to_times([record.end]),
                height_m=np.array(record.height_m),
                by_gate={name: np.array([row], float) for name, row in record.by_gate.items()},
                by_period={name: np.array([one], float) for name, one in record.by_period.items()},
                flags=np.array([[Flag.from_text(text) for text in record.flags]], np.uint32),
                instrument=record.instrument,
                beams=record.beams,
            )
            for record in records
        ]
    )


def _with_none(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
