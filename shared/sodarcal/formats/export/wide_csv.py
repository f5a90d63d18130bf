"""Wide CSV, with a row for each period, and its cleaning file: both as brightwind loads them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sodarcal.formats.export.columns import WIND_SENSORS, columns
from sodarcal.formats.tidy import BATCH_PERIODS, number_cells
from sodarcal.profiles import ADVISORY, Flag, Profiles, Times


def write_wide(profiles: Profiles) -> Iterator[str]:
    """The CSV in pieces. A stamp is its period's start, in UTC since brightwind drops offsets."""
    table, stamps = columns(profiles), _stamps(profiles.start)
    yield ",".join(["Timestamp", *(column.name for column in table)]) + "\n"
    for first in range(0, len(profiles), BATCH_PERIODS):
        rows = slice(first, first + BATCH_PERIODS)
        cells = number_cells(np.column_stack([column.values[rows] for column in table]))
        for row, stamp in enumerate(stamps[rows]):
            yield f"{stamp},{','.join(cells[row * len(table) : (row + 1) * len(table)])}\n"


def write_cleaning(profiles: Profiles) -> Iterator[str]:
    """A row for each sensor and run of periods whose flags make them unusable. Stop is outside."""
    yield "Sensor,Start,Stop,Reason\n"
    # A period may run a little into the next, whose stamp must stay outside.
    stop = np.minimum(profiles.end, np.append(profiles.start[1:], profiles.end[-1]))
    starts, stops = _stamps(profiles.start), _stamps(stop)
    after_gap = np.greater(profiles.start[1:] - stop[:-1], (stop - profiles.start)[:-1] // 2)

    def runs(bits: NDArray[np.uint32]) -> Iterator[tuple[slice, str]]:
        firsts = np.flatnonzero(np.append(True, after_gap | (bits[1:] != bits[:-1]))).tolist()
        for first, after in zip(firsts, [*firsts[1:], len(bits)], strict=True):
            if bits[first]:
                reason = Flag(int(bits[first])).text
                yield slice(first, after), f"{starts[first]},{stops[after - 1]},{reason}\n"

    unusable = profiles.flags & (~ADVISORY).value
    everywhere = np.bitwise_and.reduce(unusable, axis=1)
    yield from (f"All,{cells}" for _, cells in runs(everywhere))
    wind = [column for column in columns(profiles) if column.kind.sensor in WIND_SENSORS]
    for gate, height_m in enumerate(profiles.height_m):
        has_value: dict[str, NDArray[np.bool_]] = {}
        for column in wind:
            if column.height_m == height_m:
                known = np.isfinite(column.values)
                has_value[column.point] = known | has_value.get(column.point, False)
        for periods, cells in runs(unusable[:, gate] * (everywhere == 0)):
            for point, known in has_value.items():
                if known[periods].any():  # brightwind takes its time over every row
                    yield f"{point},{cells}"


def _stamps(times: Times) -> list[str]:
    """All of one form, or pandas would not take them for times."""
    whole = np.all(times == times.astype("datetime64[s]"))
    return [f"{text}Z" for text in np.datetime_as_string(times, "s" if whole else "ms")]
