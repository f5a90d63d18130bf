"""Tidy CSV: a row for each period and height, and a column for each quantity."""

from collections.abc import Iterator

import numpy as np

from sodarcal.profiles import Flag, Floats, Profiles, Times

ALWAYS = ("speed_ms", "direction_deg", "w_ms")
BATCH_PERIODS = 500
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_tidy(profiles: Profiles) -> Iterator[str]:
    """The CSV in pieces, so that a year of it never has to be in memory. Missing is empty."""
    others = [name for name in profiles.by_gate if name not in ALWAYS]
    names = ["start", "end", "height_m", *ALWAYS, "flags", *others, *profiles.by_period]
    texts = {"beams": profiles.beams} if profiles.beams else {}
    yield ",".join([*names, *texts, "instrument"]) + "\n"
    for first in range(0, len(profiles), BATCH_PERIODS):
        part = profiles.select(slice(first, first + BATCH_PERIODS))
        heights = len(part.height_m)
        of_period = [number_cells(values) for values in part.by_period.values()]
        of_period += [[text_cell(text)] * len(part) for text in (*texts.values(), part.instrument)]
        flag_text = {bits: Flag(bits).text for bits in np.unique(part.flags).tolist()}
        columns = [
            _for_each_height([*zip(_times(part.start), _times(part.end), strict=True)], heights),
            number_cells(part.height_m) * len(part),
            *(number_cells(part.gates(name)) for name in ALWAYS),
            [flag_text[bits] for bits in part.flags.ravel().tolist()],
            *(number_cells(part.gates(name)) for name in others),
            _for_each_height([*zip(*of_period, strict=True)], heights),
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def text_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text, even if it looks like a formula."""
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    if any(special in text for special in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _for_each_height(periods: list[tuple[str, ...]], heights: int) -> list[str]:
    return [cells for cells in map(",".join, periods) for _ in range(heights)]


def number_cells(values: Floats) -> list[str]:
    """A SODAR's values repeat, so each distinct one is formatted once."""
    distinct, index = np.unique(values.ravel(), return_inverse=True)
    texts = ["" if np.isnan(value) else f"{value + 0.0:.15g}" for value in distinct]
    return list(np.array(texts, object)[index])


def _times(times: Times) -> list[str]:
    return [f"{text.removesuffix('.000')}Z" for text in np.datetime_as_string(times, "ms")]
