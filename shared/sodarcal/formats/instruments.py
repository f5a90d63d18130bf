"""Keeps the records of different SODARs apart, by the names in their files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sodarcal.errors import InputError
from sodarcal.profiles import Profiles, Times

MAX_LISTED = 10


class InstrumentFilter:
    """Passes the records of one SODAR, and raises `InputError` if there are several.

    `sodar` has the names of the one to read: several if it was renamed. If it is empty, the records
    may give one name and no other. If it is None, all names are taken for one SODAR's.
    """

    def __init__(self, source: str, sodar: Sequence[str] | None) -> None:
        self._source, self._sodar = source, sodar
        self._wanted = set(map(_key, [sodar] if isinstance(sodar, str) else sodar or ()))
        self._periods: dict[str, list[Times]] = defaultdict(list)

    def pick(self, parts: Iterable[Profiles]) -> Iterator[Profiles]:
        """The parts to merge. The checks below need all of them to have been taken."""
        for part in filter(len, parts):
            self._periods[part.instrument].append(np.column_stack([part.start, part.end]))
            if self._is_wanted(part.instrument):
                yield part

    def check_names(self) -> list[str]:
        """Notes on the records that were left out or have no name."""
        used = [*filter(self._is_wanted, self._periods)]
        named, others = set(map(_key, used)) - {""}, self._periods.keys() - used
        if others and not used:
            raise InputError(f"{self._source}: --sodar names none of {self._listed(others)}")
        if len(named) > 1 and not self._wanted and self._sodar is not None:
            raise InputError(
                f"{self._source}: the records are of different instruments: {self._listed(used)}. "
                "Pick one with --sodar NAME. If one SODAR was renamed, give --sodar for each name"
            )
        notes = [f"Left out by --sodar: {self._listed(others)}."] if others else []
        if named and "" in used:
            notes.append(f"The records that name no SODAR were taken for {joint_name(used)!r}.")
        return notes

    def check_times(self) -> None:
        """Raise `InputError` if records with different names overlap in time."""
        used = [*filter(self._is_wanted, self._periods)]
        if len(set(map(_key, used))) < 2:
            return
        rows = [np.concatenate(self._periods[name]) for name in used]
        start, end = np.concatenate(rows).T
        order = np.argsort(start)
        keys = np.repeat([*map(_key, used)], [*map(len, rows)])[order]
        overlaps = start[order][1:] < np.maximum.accumulate(end[order])[:-1]
        if np.any(overlaps & (keys[1:] != keys[:-1])):
            raise InputError(
                f"{self._source}: the records are of different instruments, as they differ at the "
                f"same times: {self._listed(used)}. Pick one with --sodar NAME"
            )

    def _is_wanted(self, name: str) -> bool:
        return not self._wanted or _key(name) in self._wanted

    def _listed(self, names: Iterable[str]) -> str:
        texts = []
        for name in sorted(names):
            times = np.concatenate(self._periods[name])
            days = np.datetime_as_string([times.min(), times.max()], "D")
            texts.append(f"{name[:80]!r} ({' to '.join(dict.fromkeys(days))})")
        return " and ".join(texts[:MAX_LISTED] + ["others"] * (len(texts) > MAX_LISTED))


def joint_name(names: Iterable[str]) -> str:
    """The names in alphabetical order, each in one spelling."""
    spellings = {_key(name): name for name in sorted(filter(None, names), reverse=True)}
    return ", ".join(spellings[key] for key in sorted(spellings))


def _key(name: str) -> str:
    return " ".join(name.casefold().split())
