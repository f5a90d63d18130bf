"""Which calibration runs are found in an archive."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace as Record

import pytest

from sodarcal.contract.records import PeriodRecord
from sodarcal.storage.archived_runs import _runs

FIRST, PERIOD = datetime(2026, 5, 1, tzinfo=UTC), timedelta(minutes=10)


def at(period):
    return FIRST + period * PERIOD


@pytest.mark.parametrize(
    ("idle", "since", "until", "made", "spans"),
    [
        ((), 19.5, 38, 39, [(-0.5, 19.5), (19.5, 38)]),  # stopped, then finished
        ((), -0.1, 18, 18.5, [(-0.1, 18), (19.5, 40.5)]),  # finished, then stopped
        ((), -0.1, 10, 38.5, [(-0.1, 10)]),  # it waited long before it gave up
        ((19,), -0.1, 18, 99, [(-0.1, 18), (19.5, 40.5)]),  # its certificate was written late
    ],
)
def test_a_stopped_run_is_found_next_to_a_finished_one(idle, since, until, made, spans):
    periods = [
        Record(time=at(n), start=at(n), end=at(n + 1), procedure=None if n in idle else "calibrate")
        for n in range(40)
    ]
    result = Record(
        procedure="calibration", span=(at(since), at(until)), time=at(made), settings={}
    )
    archive = Record(each=lambda kind: periods if kind is PeriodRecord else [result])
    assert [run[:2] for run in _runs(archive)] == [(at(start), at(end)) for start, end in spans]
