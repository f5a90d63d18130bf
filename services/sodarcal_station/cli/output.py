"""Prints results on standard output, and messages and progress on standard error."""

from __future__ import annotations

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from sodarcal.reports import wording
from sodarcal.reports.sanitize import json_safe, printable

if TYPE_CHECKING:
    from sodarcal.contract.results import BeamScanFigures, CalibrationFigures
    from sodarcal.profiles import Profiles

MAX_LABEL_WIDTH = 36
"""A longer label, such as the name of an obstacle, is wrapped."""


def print_json(obj: object) -> None:
    """Print one JSON document, with null for NaN and infinity."""
    print(json.dumps(json_safe(obj), indent=2, allow_nan=False))


def one_line(text: str) -> str:
    """Make text from MQTT safe to print: no line breaks, control or text-direction characters."""
    return "".join(char if char.isprintable() else "?" for char in " ".join(text.split()))


def print_table(rows: Iterable[Sequence[str]], styles: Mapping[str, str] | None = None) -> None:
    """Print a table without lines. `styles` is keyed by the labels in the first column."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    table.add_column(style="dim", max_width=MAX_LABEL_WIDTH)
    for label, *cells in rows:
        style = (styles or {}).get(label, "")
        table.add_row(Text(printable(label)), *(Text(printable(cell), style) for cell in cells))
    Console(highlight=False).print(table)


def print_rows(rows: Iterable[Iterable[str]]) -> None:
    """Like `print_table`, with each cell passed through `one_line`."""
    print_table([one_line(cell) for cell in row] for row in rows)


def print_tidy(profiles: Profiles) -> None:
    """Print profiles as tidy CSV, in UTF-8 as in a file."""
    from sodarcal.formats.tidy import write_tidy

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
    with suppress(BrokenPipeError):  # as when piped into `head`
        sys.stdout.writelines(write_tidy(profiles))


def print_stderr(label: str, messages: Iterable[object]) -> None:
    """Print each message on standard error, after `label`."""
    for message in messages:
        print(printable(f"{label}: {message}"), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. The bar is shown only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def print_calibration(figures: CalibrationFigures, true_zenith_deg: float | None = None) -> None:
    """Print a calibration's table, warnings included."""
    verdict = "green" if figures.meets_target else "yellow"
    styles = {"Beam zenith angle": "bold", "Speed factor": "bold", "Warning": "yellow"}
    print_table(wording.rows(figures, true_zenith_deg), styles | {"Verdict": verdict})


def print_beam_scan(figures: BeamScanFigures) -> None:
    """Print a beam scan's table, with a column for each beam."""
    from sodarcal.reports.beam_scan_wording import table, tone_table

    heads = ["", *(f"{name.capitalize()} beam" for name in figures.beams)]
    print_rows([heads, *([label, *cells] for label, cells in table(figures).items())])
    if tones := tone_table(figures):
        print()
        print_rows(tones)
    print("Each ± is one standard deviation.")
