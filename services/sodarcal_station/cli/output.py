"""What commands print: results on standard output, all else on standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from sodarcal.reports import wording
from sodarcal.reports.sanitize import plain
from sodarcal.reports.sanitize import printable as printable

if TYPE_CHECKING:
    from sodarcal.contract.results import AuditFigures, BeamScanFigures, CalibrationFigures
    from sodarcal.formats import ReadResult
    from sodarcal.formats.mast import SeriesReadResult
    from sodarcal.profiles import Profiles

MAX_PROBLEMS_SHOWN = 50
LONGEST_LABEL = 36
"""A user's name for a row, such as an obstacle's, wraps beyond it."""


def print_json(obj: object) -> None:
    """One JSON document, with null for whatever is not a finite number."""
    print(json.dumps(plain(obj), indent=2, allow_nan=False))


def one_line(text: str) -> str:
    """Text from the bus may not forge a line, or turn the writing's direction, either."""
    return "".join(sign if sign.isprintable() else "?" for sign in " ".join(text.split()))


def print_table(rows: Iterable[Sequence[str]], styles: Mapping[str, str] | None = None) -> None:
    """A table without lines. Its first column holds the labels, by which `styles` picks rows."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    table.add_column(style="dim", max_width=LONGEST_LABEL)
    for label, *cells in rows:
        style = (styles or {}).get(label, "")
        table.add_row(Text(printable(label)), *(Text(printable(cell), style) for cell in cells))
    Console(highlight=False).print(table)


def print_rows(rows: Iterable[Iterable[str]]) -> None:
    """`print_table` for text from the bus."""
    print_table([one_line(cell) for cell in row] for row in rows)


def print_tidy(profiles: Profiles) -> None:
    from sodarcal.formats.tidy import write_tidy

    with suppress(BrokenPipeError):  # `| head` has seen enough
        sys.stdout.writelines(write_tidy(profiles))


def tell(label: str, messages: Iterable[object]) -> None:
    for message in messages:
        print(printable(f"{label}: {message}"), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def tell_reading(reading: ReadResult | SeriesReadResult) -> None:
    """What a reader assumed, and the records that it had to leave out."""
    tell("Note", reading.notes)
    tell("Damaged record left out", reading.problems[:MAX_PROBLEMS_SHOWN])
    if (more := len(reading.problems) - MAX_PROBLEMS_SHOWN) > 0:
        tell("Damaged records left out", [f"{more:,} more"])


def print_calibration(figures: CalibrationFigures, true_zenith_deg: float | None = None) -> None:
    """Print a calibration's table, warnings included."""
    verdict = "green" if figures.meets_target else "yellow"
    styles = {"Beam zenith angle": "bold", "Speed factor": "bold", "Warning": "yellow"}
    print_table(wording.rows(figures, true_zenith_deg), styles | {"Verdict": verdict})


def print_audit(figures: AuditFigures) -> None:
    """Print an audit's verdict and checks."""
    from sodarcal.reports.audit_wording import rows

    print_rows(rows(figures))


def print_beam_scan(figures: BeamScanFigures) -> None:
    """Print a beam scan's table, with a column for each beam."""
    from sodarcal.reports.beam_scan_wording import table

    heads = ["", *(f"{name.capitalize()} beam" for name in figures.beams)]
    print_rows([heads, *([label, *cells] for label, cells in table(figures).items())])
    print("Each ± is one standard deviation.")
