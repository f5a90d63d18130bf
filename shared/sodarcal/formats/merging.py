"""Merges records into one `Profiles`, with a result that does not depend on their order.

The records are stacked, a row for each, and then the rows that have the same start are merged.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats.instruments import InstrumentFilter, joint_name
from sodarcal.formats.quantities import without_codes
from sodarcal.formats.reader import MAX_GATES, MAX_HEIGHTS, MAX_VALUES, ReadResult
from sodarcal.profiles import Floats, Mask, Profiles

GEOMETRY = ("zenith_u_deg", "zenith_v_deg", "azimuth_deg")
"""A period has one value of each, so records that differ in them cannot share it."""
ROUNDING = 1e-6
"""Values this close are equal, as a copy in single precision is."""

Rows = NDArray[np.intp]
Layout = tuple[tuple[float, ...], tuple[str, ...], tuple[str, ...]]
"""A part's heights, and the names in its `by_gate` and `by_period`."""


@dataclass
class _Buffers:
    """The row numbers and the bytes of the parts with one layout. `None` is the key of the flags.

    A buffer grows in place and becomes an array without a copy, so no value is in memory twice.
    """

    rows: list[int] = field(default_factory=list)
    data: dict[str | None, bytearray] = field(default_factory=lambda: defaultdict(bytearray))


def merge(parts: Iterable[Profiles], *, last_wins: bool = False) -> Profiles:
    """The profiles of `join`, whatever instruments the parts name."""
    return _one_row_each(_stack(parts, "The records"), last_wins)[0]


def join(
    parts: Iterable[Profiles],
    source: str,
    sodar: Sequence[str] | None = (),
    *,
    last_wins: bool = False,
) -> ReadResult:
    """Merge the parts of one instrument, with notes on what was repeated or dropped.

    Missing-value codes become NaN. Records with the same start are merged gate by gate, and a gate
    at which they disagree comes whole from the fullest one. With `last_wins`, as in an archive, a
    record replaces an earlier one that has any of its gates. `InstrumentFilter` explains `sodar`.
    """
    instruments = InstrumentFilter(source, sodar)
    stack = _stack(instruments.pick(parts), source)
    notes = instruments.check_names()
    profiles, dropped = _one_row_each(stack, last_wins)
    if dropped.any() or np.any(profiles.start[1:] < profiles.end[:-1]):
        instruments.check_times()
    repeats = f"{source}: {len(stack) - len(profiles):,} of {len(stack):,} periods repeat a start"
    if dropped.any():
        notes.append(
            f"{repeats}. Different data were dropped in {dropped.sum():,}, first at "
            f"{profiles.start[dropped][0].item():%Y-%m-%d %H:%M} UTC, in favour of the "
            f"{'later' if last_wins else 'fuller'} record."
        )
    elif len(profiles) < len(stack):
        notes.append(f"{repeats}, and were merged without loss.")
    return ReadResult(profiles, notes=notes)


def _stack(parts: Iterable[Profiles], source: str) -> Profiles:
    """A row for each record, in the order given. Raises `InputError` as soon as it is too large."""
    parts = filter(len, parts)
    first = list(islice(parts, 2))
    if not first:
        return ReadResult().profiles
    is_alone = len(first) == 1 and _ascends(first[0])
    layouts: dict[Layout, _Buffers] = defaultdict(_Buffers)
    heights, gate_names, period_names = set[float](), set[str](), set[str]()
    times, labels, count = [], set(), 0
    for part in chain(first, parts):
        layout = tuple(part.height_m.tolist()), tuple(part.by_gate), tuple(part.by_period)
        if layout not in layouts:
            heights.update(layout[0])
            gate_names.update(part.by_gate)
            period_names.update(part.by_period)
        check_size(source, count + len(part), len(heights), len(gate_names), len(period_names))
        if is_alone:
            return replace(part, by_gate={**part.by_gate}, by_period={**part.by_period})
        buffers = layouts[layout]
        buffers.rows += range(count, count := count + len(part))
        buffers.data[None] += np.ascontiguousarray(part.flags, np.uint32).data
        for name, values in {**part.by_period, **part.by_gate}.items():
            buffers.data[name] += np.ascontiguousarray(values, np.float64).data
        times.append((part.start, part.end))
        labels.add((part.instrument, part.beams, part.certificates))
    height_m = np.array(sorted(heights), np.float64)

    def gather(name: str | None, missing: Any, *, by_gate: bool = True) -> NDArray[Any]:
        shape, dtype = (count, len(height_m) if by_gate else 1), type(missing)
        if len(layouts) == 1:
            return np.frombuffer(buffers.data.pop(name), dtype).reshape(shape)
        values = np.full(shape, missing)
        for (own_m, _, _), own in layouts.items():
            if name in own.data:
                cells = np.c_[own.rows], np.searchsorted(height_m, own_m) if by_gate else 0
                values[cells] = np.frombuffer(own.data.pop(name), dtype).reshape(len(own.rows), -1)
        return values

    fullest = sorted(layouts, key=lambda layout: (-len(layout[1] + layout[2]), layout))
    by_gate = dict.fromkeys(name for _, names, _ in fullest for name in names)
    by_period = dict.fromkeys(name for *_, own in fullest for name in own if name not in by_gate)
    instruments, beams, certificates = map(set, zip(*labels, strict=True))
    return Profiles(
        start=np.concatenate([start for start, _ in times]),
        end=np.concatenate([end for _, end in times]),
        height_m=height_m,
        by_gate={name: gather(name, np.nan) for name in by_gate},
        by_period={name: gather(name, np.nan, by_gate=False)[:, 0] for name in by_period},
        flags=gather(None, np.uint32(0)),
        instrument=joint_name(instruments),
        beams=beams.pop() if len(beams) == 1 else None,
        certificates=tuple(dict.fromkeys(chain(*sorted(certificates)))),
    )


def check_size(source: str, periods: int, heights: int, by_gate: int, by_period: int = 0) -> None:
    """Raise `InputError` if profiles with these counts of quantities would be too large."""
    for size, limit, what in (
        (heights, MAX_HEIGHTS, "heights"),
        (periods * heights, MAX_GATES, "gates"),
        (periods * (heights * by_gate + by_period), MAX_VALUES, "values"),
    ):
        if size > limit:
            raise InputError(
                f"{source}: {periods:,} periods on {heights:,} different heights are too many; "
                f"the limit is {limit:,} {what}"
            )


def _ascends(profiles: Profiles) -> bool:
    return bool(np.all(profiles.start[1:] > profiles.start[:-1]))


def _change_each(stack: Profiles, change: Callable[[str, Floats], Floats]) -> None:
    """Replace one quantity at a time, so that the old arrays are freed meanwhile."""
    for quantities in (stack.by_gate, stack.by_period):
        assert isinstance(quantities, dict)
        for name, values in quantities.items():
            quantities[name] = change(name, values)


def _one_row_each(stack: Profiles, last_wins: bool) -> tuple[Profiles, Mask]:
    """The periods in order, and which of them lost data. This uses `stack` up."""
    _change_each(stack, without_codes)
    if _ascends(stack):
        return stack, np.zeros(len(stack), bool)
    starts, kept, counts = np.unique(stack.start, return_index=True, return_counts=True)
    repeated, dropped = counts > 1, np.zeros(len(starts), bool)
    if repeated.any():
        rows = np.flatnonzero(np.isin(stack.start, starts[repeated]))
        ranks = [-rows] if last_wins else _ranks(stack, rows)
        rows = rows[np.lexsort([*ranks, stack.start[rows]])]
        kept[repeated], dropped[repeated] = _merge_rows(stack, rows, last_wins)
    _change_each(stack, lambda _, values: values[kept])
    return replace(stack, start=starts, end=stack.end[kept], flags=stack.flags[kept]), dropped


def _ranks(stack: Profiles, rows: Rows) -> list[NDArray[Any]]:
    """Keys that sort the better record first. The last key counts most.

    The usual length of period wins, then the shorter, then the record with more speeds or values.
    A checksum settles ties, since to prefer the larger value or the smaller would bias means.
    """
    periods = np.unique(np.column_stack([stack.start, stack.end]).view(np.int64), axis=0)
    lengths, uses = np.unique(np.diff(periods), return_counts=True)
    length = (stack.end - stack.start)[rows].view(np.int64)
    checksums, filled = [0] * len(rows), np.zeros(len(rows), int)
    flags = stack.flags.astype(np.float64)
    for values in (flags, *stack.by_gate.values(), *stack.by_period.values()):
        table = values[rows].reshape(len(rows), -1)
        checksums = [zlib.crc32(row.data, crc) for row, crc in zip(table, checksums, strict=True)]
        filled += np.isfinite(table).sum(axis=1)
    speeds = np.isfinite(stack.gates("speed_ms")[rows]).sum(axis=1)
    return [np.array(checksums), -filled, -speeds, length, -uses[np.searchsorted(lengths, length)]]


def _merge_rows(stack: Profiles, rows: Rows, last_wins: bool) -> tuple[Rows, Mask]:
    """Merge each period's rows, which come best first, into its first row.

    Returns those first rows, and whether each period lost a value.
    """
    _, first, period = np.unique(stack.start[rows], return_index=True, return_inverse=True)
    count, best = len(rows), rows[first][period]

    def lowest(penalty: NDArray[Any]) -> Rows:
        """For each period and column, the first of its rows with the lowest penalty."""
        return np.minimum.reduceat(np.arange(count)[:, None] + count * penalty, first) % count

    fits = stack.end[rows] == stack.end[best]
    for angle_deg in map(stack.periods, GEOMETRY):
        fits &= ~_differ(angle_deg[rows], angle_deg[best])
    has_values = np.zeros(stack.flags[rows].shape, bool)
    for values in stack.by_gate.values():
        has_values |= np.isfinite(values[rows])
    if last_wins:
        fits &= ~(has_values & (rows[lowest(~has_values)][period] != rows[:, None])).any(axis=1)
    has_speed = np.isfinite(stack.gates("speed_ms")[rows])
    leader = lowest(np.where(fits[:, None], 2 - has_values - has_speed, 3))[period]
    agrees = np.repeat(fits[:, None], len(stack.height_m), axis=1)
    for values in stack.by_gate.values():
        agrees &= ~_differ(values[rows], np.take_along_axis(values[rows], leader, 0))

    lost = np.zeros(count, bool)
    columns = [(values[:, None], fits[:, None]) for values in stack.by_period.values()]
    for values, allowed in [*columns, *((values, agrees) for values in stack.by_gate.values())]:
        own = values[rows]
        usable = np.where(allowed, own, np.nan)
        values[rows[first]] = np.take_along_axis(usable, lowest(np.isnan(usable)), 0)
        lost |= (_differ(own, values[best]) | (np.isnan(values[best]) > np.isnan(own))).any(axis=1)
    stack.flags[rows[first]] = np.bitwise_or.reduceat(stack.flags[rows] * agrees, first)
    return rows[first], np.logical_or.reduceat(lost, first)


def _differ(one: Floats, other: Floats) -> Mask:
    """Where both have a value, and not the same."""
    return np.asarray(np.abs(one - other) > ROUNDING * np.abs(one))
