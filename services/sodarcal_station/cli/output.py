"""What commands print: results on standard output, all else on standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sodarcal.reports import wording
from sodarcal.reports.plain import plain
from sodarcal.reports.plain import printable as printable

if TYPE_CHECKING:
    from sodarcal.formats import Reading

MAX_PROBLEMS_SHOWN = 50


def print_json(obj: object) -> None:
    """One JSON document, with null for whatever is not a finite number."""
    print(json.dumps(plain(obj), indent=2, allow_nan=False))


def one_line(text: str) -> str:
    """Text from the bus may not forge a line, or turn the writing's direction, either."""
    return "".join(sign if sign.isprintable() else "?" for sign in " ".join(text.split()))


def print_rows(rows: Iterable[Iterable[str]]) -> None:
    """A table without lines, whose first column holds the labels."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    table.add_column(style="dim", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    Console(highlight=False).print(table)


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


def tell_reading(reading: Reading) -> None:
    """What a reader assumed, and the records that it had to leave out."""
    tell("Note", reading.notes)
    tell("Damaged record left out", reading.problems[:MAX_PROBLEMS_SHOWN])
    if (more := len(reading.problems) - MAX_PROBLEMS_SHOWN) > 0:
        tell("Damaged records left out", [f"{more:,} more"])


def print_calibration(summary: Mapping[str, Any], true_zenith_deg: float | None = None) -> None:
    """A calibration's JSON summary for a person; beside the truth, if a simulation knows it."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 3))
    table.add_column(style="dim", no_wrap=True)

    def row(label: str, value: str, style: str = "") -> None:
        table.add_row(Text(printable(label)), Text(printable(value), style))

    row("Beam zenith angle", f"{wording.angle(summary)}  (one standard deviation)", "bold")
    if true_zenith_deg is not None:
        error_deg = summary["zenith_deg"] - true_zenith_deg
        sigmas = abs(error_deg) / summary["sigma_deg"]
        row("True angle", f"{true_zenith_deg:.2f}°  (error {error_deg:+.2f}°, {sigmas:.1f} σ)")
    row("The SODAR assumed", f"{summary['reported_zenith_deg']:.2f}°")
    if summary["predicted_zenith_deg"] is not None:
        row("Its array predicts", f"{summary['predicted_zenith_deg']:.2f}°")
    row("Speed factor", wording.speed_factor(summary), "bold")
    row("", wording.meaning(summary))
    row("Verdict", wording.verdict(summary), "green" if summary["meets_target"] else "yellow")
    table.add_row()
    row("Periods used", str(summary["periods_used"]))
    for what, counts in summary["left_out"].items():
        row(f"{what.capitalize()} left out", wording.counts(counts))
    for label, estimate in wording.pairwise(summary).items():
        if estimate:
            row(label, wording.angle(estimate))
    for warning in summary["warnings"]:
        row("Warning", warning, "yellow")
    Console(highlight=False).print(table)
