"""Collects the rows of a tidy CSV, in any order, and arranges them by period and height.

Every cell becomes a number: a time its milliseconds, flags their bits, and a text its index.
Most cells repeat the one above, so a column is parsed and stored once for each run of equal cells.
That takes under half the time of `numpy.loadtxt`. Irregular lines are split one at a time.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from itertools import pairwise
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal.formats.merging import check_size
from sodarcal.formats.reader import Problem
from sodarcal.formats.records import MAX_HEIGHT_M, MAX_QUANTITIES
from sodarcal.formats.table import MISSING, cells_of, signed_number_in, split_cells
from sodarcal.formats.times import YEAR_LAST, parse_time, to_utc
from sodarcal.profiles import Beams, Flag, Floats, Mask, Profiles
from sodarcal.quantities import KNOWN

Indices = NDArray[np.intp]

AND = " and "  # between the numbers of certificates
TEXTS = ("instrument", "beams", "certificates")
BEAMS = {layout: layout for layout in get_args(Beams)}
ALWAYS_BY_GATE = KNOWN["gates"]
"""Any other column belongs to the period if it never changes with height."""
UNITS = ("ms", "m", "deg", "c", "v", "percent")
"""Text is damage in a column whose name ends in a unit. In any other it is a user's remark."""
REMARK = math.inf
MAX_SOURCES = 1000
"""The most headers in a file, and the most instruments and corrections under a header."""
MAX_SPARSE_GATES, MIN_FILLED_SHARE = 100_000, 0.05
MAX_CACHED_CELLS = 2**17
MAX_CELL_BYTES, MIN_SORTED_CELLS = 256, 500
MIN_CHARACTERS_PER_COLUMN = 500
"""Less text than this is quicker to split line by line."""
FIRST_BYTES = np.array([256**count - 1 for count in range(9)], "<u8")
"""Masks that keep the first 0 to 8 bytes of a word."""
BACKWARD = "the period does not end after its start"


class _Cache(dict[str | bytes, float]):
    """Cells' values. A look-up here takes half the time of calling a cached function."""

    def __init__(self, parse: Callable[[str], float]) -> None:
        self._parse = parse

    def __missing__(self, cell: str | bytes) -> float:
        if len(self) > MAX_CACHED_CELLS:
            self.clear()
        text = cell if isinstance(cell, str) else cell.decode()
        if isinstance(cell, bytes) and '"' in text:
            text = ",".join(split_cells(text, ","))
        self[cell] = value = self._parse(text.strip().strip("'"))
        return value


class TidyTable:
    """The rows under one header."""

    def __init__(
        self, header: str, source: str, zone: tzinfo | None, day_first: Callable[[], bool | None]
    ) -> None:
        self._source, self._zone, self._day_first = source, zone, day_first
        self.separator = max(",;\t|", key=header.count)
        self._names = names = cells_of(header.lower().rstrip("\n"), self.separator)
        if len(names) > MAX_QUANTITIES:
            raise InputError(f"{source} has more than the limit of {MAX_QUANTITIES:,} columns")
        if repeated := {name for name in names if name and names.count(name) > 1}:
            raise InputError(f"{source}: two columns are named {min(repeated)}")
        if absent := {"start", "end", "height_m", "speed_ms"}.difference(names):
            raise InputError(f"{source}: no column is named just {min(absent)}")
        self._texts: dict[str, int] = {}
        time, number, remark = _Cache(self._time), _Cache(_number), _Cache(_number_or_remark)
        text = _Cache(lambda cell: self._texts.setdefault(cell, len(self._texts)))
        self._keys = dict.fromkeys(TEXTS, text) | {"start": time, "end": time}
        self._keys |= {"height_m": _Cache(_height), "flags": _Cache(_flags)}
        by_unit = dict.fromkeys(UNITS, number) | dict.fromkeys(("hz", "hpa"), _Cache(_thousands))
        self._parsers = [
            self._keys.get(name, by_unit.get(name.rpartition("_")[2], remark)).__getitem__
            for name in names
        ]
        self._start, self._end = names.index("start"), names.index("end")
        self._values = [bytearray() for _ in names]
        self._is_new: list[tuple[NDArray[np.uint8], int]] = []  # bits by column, and their count
        self.heights: set[float] = set()
        self.remarks: list[str] = []
        self.zoneless = False

    @property
    def size(self) -> int:
        """How many numbers are held."""
        return sum(map(len, self._values)) // 8

    def add(self, text: str, first: int) -> list[Problem]:
        """Add the lines of `text`, which are numbered from `first`. Returns the damaged ones."""
        if len(text) > MIN_CHARACTERS_PER_COLUMN * len(self._names):
            with suppress(ValueError):
                runs = zip(self._parsers, _runs_of_cells(text, self.separator), strict=True)
                self._store([(_parsed(parse, cells), is_new) for parse, (cells, is_new) in runs])
                return []
        rows, problems, lines = [], [], text.split("\n")
        for index, line in enumerate(lines):
            try:
                if line.strip(f'{self.separator} \t"'):
                    rows.append(self._parse_row(line, has_break=index < len(lines) - 1))
            except ValueError as error:
                problems.append(Problem(self._source, first + index, str(error)))
        if rows:
            self._store([(values, np.ones(len(rows), bool)) for values in np.array(rows, float).T])
        return problems

    def _parse_row(self, line: str, has_break: bool) -> list[float]:
        """Parse one row. Only a line that has its line break may omit an empty last cell."""
        cells, width = split_cells(line, self.separator), len(self._names)
        if len(cells) < width - has_break or "".join(cells[width:]).strip():
            raise ValueError(f"the row has {len(cells)} cells for {width} columns")
        row = [parse(cell) for parse, cell in zip(self._parsers, [*cells, ""], strict=False)]
        if row[self._start] >= row[self._end]:
            raise ValueError(BACKWARD)
        return row

    def _store(self, runs: Sequence[tuple[Floats, Mask]]) -> None:
        """Keep each column's value for each run, and which rows start a run."""
        if np.any(_expand(*runs[self._start]) >= _expand(*runs[self._end])):
            raise ValueError(BACKWARD)
        for stored, (values, _) in zip(self._values, runs, strict=True):
            stored += values.tobytes()
        self._is_new.append((np.packbits([is_new for _, is_new in runs], 1), len(runs[0][1])))
        self.heights.update(runs[self._names.index("height_m")][0].tolist())

    def _time(self, cell: str) -> float:
        try:
            moment = parse_time(cell, self._day_first() if YEAR_LAST.match(cell) else None)
            self.zoneless |= moment.tzinfo is None
            return round(1000 * to_utc(moment, self._zone).timestamp())
        except ValueError as error:
            raise ValueError(f"{cell[:40]!r} {error}") from None

    def _column(self, name: str, *, last_use: bool = False) -> Floats:
        """A value for each row. After its `last_use`, the column's memory is released."""
        values = np.frombuffer(self._values[col := self._names.index(name)])
        if last_use:
            self._values[col] = bytearray()
        return _expand(values, self._starts_run(col))

    def _starts_run(self, col: int) -> Mask:
        is_new = [np.unpackbits(bits[col], count=rows) for bits, rows in self._is_new]
        return np.concatenate(is_new).view(bool)

    def _groups(self, names: Sequence[str]) -> Indices:
        """Give the same number to rows that agree in these columns, in the order of the values."""
        is_new = np.any([self._starts_run(self._names.index(name)) for name in names], axis=0)
        group = np.zeros(is_new.sum(), np.intp)
        for name in names:
            group = _subdivide(group, self._column(name)[is_new])
        return _expand(group, is_new)

    def parts(self) -> Iterator[Profiles]:
        """The rows of each instrument. A gate that repeats comes in a repeat of its period."""
        if not self.heights:
            return
        texts = [name for name in TEXTS if name in self._names]
        quantities = [name for name in self._names if name and name not in self._keys]
        height_m = np.array(sorted(self.heights))
        gate = np.searchsorted(height_m, self._column("height_m", last_use=True))
        period = self._groups([*texts, "start", "end"])
        self._check_grid(period, quantities)
        if (repeats := self._repeats(period * len(height_m) + gate)).any():
            self._check_grid(period := _subdivide(period, repeats), quantities)
        del repeats
        shape = int(period.max()) + 1, len(height_m)
        gate += period * len(height_m)

        def on_gates(values: Floats | int, missing: float, dtype: type) -> NDArray[Any]:
            grid: NDArray[Any] = np.full(shape, missing, dtype)
            grid.ravel()[gate] = values
            return grid

        row = np.empty(shape[0], np.intp)  # one of each period's rows
        row[period] = np.arange(len(period))
        keys = {name: self._column(name, last_use=True)[row] for name in (*texts, "start", "end")}
        has_flags = "flags" in self._names
        flags = on_gates(self._column("flags", last_use=True) if has_flags else 0, 0, np.uint32)
        gates, periods = dict[str, Floats](), dict[str, Floats]()
        for name in quantities:
            values = self._column(name, last_use=True)
            if (is_remark := values == REMARK).any():
                self.remarks.append(name)
                if np.isnan(values := np.where(is_remark, np.nan, values)).all():
                    continue
            bits = values.view(np.int64)  # in which NaN equals NaN
            if name in ALWAYS_BY_GATE or np.any(bits[row][period] != bits):
                check_size(self._source, *shape, len(gates) + 1, len(periods))
                gates[name] = on_gates(values, np.nan, np.float64)
            else:
                periods[name] = values[row]
        start, end = (keys.pop(name).astype("datetime64[ms]") for name in ("start", "end"))
        whole = Profiles(start, end, height_m, gates, periods, flags)
        yield from self._by_source(whole, keys, on_gates(1, 0, bool))

    def _check_grid(self, period: Indices, quantities: Sequence[str]) -> None:
        periods, heights = int(period.max()) + 1, len(self.heights)
        check_size(self._source, periods, heights, len(ALWAYS_BY_GATE.intersection(quantities)))
        if periods * heights > max(MAX_SPARSE_GATES, len(period) / MIN_FILLED_SHARE):
            raise InputError(
                f"{self._source}: {len(period):,} rows fill less than the limit of "
                f"{MIN_FILLED_SHARE:.0%} of {periods:,} periods on {heights:,} heights"
            )

    def _repeats(self, gate: Indices) -> Indices:
        """Number the rows of each gate from 0, in an order that depends only on their values."""
        repeats, rows = np.zeros(len(gate), np.intp), np.flatnonzero((np.bincount(gate) > 1)[gate])
        # The last columns decide first. They hold a period's own values, which so stay together.
        for name in self._names if len(rows) else ():
            if name and name != "height_m":
                rows = rows[np.argsort(self._column(name)[rows], kind="stable")]
        rows = rows[np.argsort(gate[rows], kind="stable")]
        repeats[rows] = np.arange(len(rows)) - np.searchsorted(gate[rows], gate[rows])
        return repeats

    def _by_source(
        self, whole: Profiles, keys: dict[str, Floats], has_row: Mask
    ) -> Iterator[Profiles]:
        """Split where the instrument, its beams or its certificates change."""
        changes = {int(row) + 1 for key in keys.values() for row in np.flatnonzero(np.diff(key))}
        if len(changes) >= MAX_SOURCES:
            raise InputError(f"{self._source}: more than the limit of {MAX_SOURCES:,} instruments")
        texts = list(self._texts)
        for first, stop in pairwise([0, *sorted(changes), len(whole)]):
            said = dict.fromkeys(TEXTS, "") | {k: texts[int(v[first])] for k, v in keys.items()}
            part, used = whole.select(slice(first, stop)), has_row[first:stop].any(axis=0)
            gates: slice | Indices = slice(None) if used.all() else np.flatnonzero(used)
            yield replace(
                part,
                height_m=part.height_m[gates],
                by_gate={name: values[:, gates] for name, values in part.by_gate.items()},
                flags=part.flags[:, gates],
                instrument=said["instrument"],
                beams=BEAMS.get(said["beams"].lower()),
                certificates=tuple(filter(None, said["certificates"].split(AND))),
            )


def _runs_of_cells(text: str, separator: str) -> Iterator[tuple[NDArray[np.bytes_], Mask]]:
    """For each column, the cells that differ from the one above, and the rows that have them.

    Raises `ValueError` unless all lines are whole and have the same number of cells.
    """
    padded = text.encode() + bytes(MAX_CELL_BYTES + 8)
    data = np.frombuffer(padded, np.uint8)
    is_break, is_separator = data == ord("\n"), data == ord(separator)
    if '"' in text:
        is_separator &= ~np.logical_xor.accumulate(data == ord('"'))
    ends = np.flatnonzero(is_break | is_separator).reshape(np.count_nonzero(is_break), -1).T.copy()
    if not (text.endswith("\n") and is_break[ends[-1]].all()):
        raise ValueError("the lines are irregular")
    word_at = np.ndarray(len(data) - 7, "<u8", padded, strides=1)
    for before, end in pairwise([np.append(-1, ends[-1, :-1]), *ends]):
        size = end - (start := before + 1)
        if (widest := size.max()) > MAX_CELL_BYTES:
            raise ValueError("a cell is too long")
        offsets = np.arange(0, widest or 1, 8)[:, None]
        words = word_at[start + offsets] & FIRST_BYTES.take(size - offsets, mode="clip")
        is_new = np.append(True, np.any(words[:, 1:] != words[:, :-1], axis=0))
        cells = words.T.compress(is_new, axis=0).view(f"S{8 * len(words)}")
        yield cells.ravel(), is_new


def _parsed(parse: Callable[[bytes], float], cells: NDArray[np.bytes_]) -> Floats:
    """The cells' values. Short cells sort quickly as integers, so each is looked up only once."""
    if cells.itemsize > 8 or len(cells) < MIN_SORTED_CELLS:
        return np.fromiter(map(parse, cells.tolist()), float)
    distinct, index = np.unique(cells.view("<u8"), return_inverse=True)
    return np.fromiter(map(parse, distinct.view("S8").tolist()), float)[index]


def _expand(values: NDArray[Any], is_new: Mask) -> NDArray[Any]:
    """A value for each row, from one for each run."""
    return values if is_new.all() else values.repeat(np.diff(np.append(is_new, True).nonzero()[0]))


def _subdivide(group: Indices, values: Floats | Indices) -> Indices:
    """Split numbered groups of rows by their values, and number the new groups in order."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.unique(group * len(distinct) + index, return_inverse=True)[1]


def _number(cell: str) -> float:
    if (value := signed_number_in(cell)) is None:
        raise ValueError(f"{cell[:20]!r} is not a number")
    return value + 0.0


def _number_or_remark(cell: str) -> float:
    return REMARK if (value := signed_number_in(cell)) is None else value + 0.0


def _thousands(cell: str) -> float:
    """A frequency or a pressure, in which 4,500 and 1.013 can only mean thousands."""
    return _number(re.sub(r"^([1-9])[., ](\d{3})\b", r"\1\2", cell))


def _height(cell: str) -> float:
    if re.fullmatch(r"[1-9],\d{3}", cell):
        raise ValueError(f"the height {cell!r} may be in thousands; write it without the comma")
    if not 0 <= (height_m := _number(cell)) <= MAX_HEIGHT_M:
        raise ValueError(f"the height {cell[:20]!r} is not from 0 to {MAX_HEIGHT_M:,} m")
    return height_m


def _flags(cell: str) -> float:
    try:
        return 0 if MISSING.fullmatch(cell) else Flag.from_text(cell).value
    except KeyError as error:
        raise ValueError(f"there is no flag {str(error).lower()}") from None
