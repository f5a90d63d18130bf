"""Finds the calibration runs in a station's archive, and extracts their records."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from sodarcal.contract.records import PeriodRecord, ProfileRecord, ResultRecord, StandRecord
from sodarcal.errors import NoResultError
from sodarcal.formats.logs import write_tilt_log
from sodarcal.storage.archive import Archive
from sodarcal.storage.archived_data import ArchivedData
from sodarcal.storage.archived_profiles import Span, opened

MIN_PERIODS = 12
"""A shorter run without a result is a false start, and is used only if there is no other."""
EVER = datetime(1970, 1, 2, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)


class _Run(NamedTuple):
    """A calibration's span on the station's clock, and the station's settings at that time."""

    since: datetime
    until: datetime
    settings: dict[str, Any]
    is_false_start: bool = False


def extract(
    path: Path,
    logged: Span | None,
    since: datetime | None,
    until: datetime | None,
    notify: Callable[[str, Iterable[object]], None],
) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Each run's files as text by name, and its settings.

    The runs are those between `since` and `until`, or else the newest. `logged` is the span of the
    user's own tilt log on the SODAR's clock, and takes the place of the archive's runs and stands.
    """
    with opened(path) as archive:
        if logged:
            records = archive.each(ProfileRecord)
            inside = [one for one in records if one.end > logged[0] and one.start < logged[1]]
            if not inside:
                raise NoResultError(f"{path} has no period in the time of the tilt log")
            span = min(one.earliest for one in inside), max(one.time for one in inside)
            yield ArchivedData.gather(archive, *span).texts(), {}
            return
        runs = _runs(archive)
        chosen = ([run for run in runs if not run.is_false_start] or runs)[-1:]
        if since or until:
            first, last = since or EVER[0], until or EVER[1]
            chosen = [
                run._replace(since=max(run.since, first), until=min(run.until, last))
                for run in runs
                if run.until > first and run.since < last
            ] or ([_Run(since, until, {})] if since and until else [])
        if len(runs) > len(chosen):
            notify("Note", [f"Runs began at {_starts(runs)}. --since and --until choose them."])
        held = []
        for run in chosen:
            data = ArchivedData.gather(archive, run.since, run.until)
            spans = archive.between(StandRecord, run.since, run.until)
            if stands := data.stands(spans + archive.first_from(StandRecord, run.until)):
                held.append(run)
                yield data.texts() | {"tilt.csv": write_tilt_log(stands)}, run.settings
        if not held:
            raise NoResultError(
                f"{path} holds no calibration{' in that time' if since or until else ''}. "
                "For other tilts, give --tilt-log, or both --since and --until"
            )
        notify("Note", [f"Using the archive's records from {_starts(held)}."])


def _runs(archive: Archive) -> list[_Run]:
    """The runs in order. One that left no result is found from the periods that it announced."""
    results = [one for one in archive.each(ResultRecord) if one.procedure == "calibration"]
    finished = [_Run(*one.span, one.settings) for one in results if one.span]
    runs = list(finished)
    for procedure, group in groupby(archive.each(PeriodRecord), lambda period: period.procedure):
        for periods in _without_result(list(group), results) if procedure == "calibrate" else ():
            length = periods[0].end - periods[0].start
            since, until = periods[0].time - length / 2, periods[-1].time + 1.5 * length
            until = min([until, *(run.since for run in finished if run.since > since)])
            earlier = [{}, *(run.settings for run in finished if run.since < since)]
            runs.append(_Run(since, until, earlier[-1], len(periods) < MIN_PERIODS))
    return sorted(runs, key=lambda run: run.since)


def _without_result(
    periods: list[PeriodRecord], results: list[ResultRecord]
) -> Iterator[list[PeriodRecord]]:
    """The parts of an unbroken series of periods that belong to no finished run."""
    first, length = periods[0].time, periods[0].end - periods[0].start
    # A run parks after its span, and ends a moment after its result is made.
    taken = [
        (one.span[0], one.time + length)
        for one in results
        if one.span and one.span[1] > first - length
    ]
    parts = groupby(periods, lambda one: any(start <= one.time <= end for start, end in taken))
    return (list(part) for is_taken, part in parts if not is_taken)


def _starts(runs: Iterable[_Run]) -> str:
    return ", ".join(f"{run.since:%Y-%m-%dT%H:%M:%SZ}" for run in runs)
