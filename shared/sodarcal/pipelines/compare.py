"""Compares SODAR files with a mast's file, at one height or several, and writes the report."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sodarcal.analysis import comparison
from sodarcal.analysis.comparison import ComparisonPassMarks as Marks
from sodarcal.analysis.sectors import Sector
from sodarcal.display import Rows
from sodarcal.errors import InputError
from sodarcal.formats.mast import read_series
from sodarcal.pipelines.inputs import Data, SodarInputs, listed
from sodarcal.pipelines.result import CommandResult
from sodarcal.reports import comparison_wording as words

OTHER_FILE_TYPE = re.compile(r"\.(pdf|docx?|odt|xlsx?|ods|csv|txt|md|json|nc|png|jpe?g|svg|zip)")


@dataclass(frozen=True, eq=False, repr=False)
class MastComparison(CommandResult):
    """The first height's main figures, and whether all heights meet the pass marks."""

    heights: Sequence[comparison.Comparison]
    pairs: int
    slope: float
    offset_ms: float
    r2: float
    passed: bool

    def _headline(self) -> str:
        return f"{self.pairs:,} pairs, slope {self.slope:.3f}, R² {self.r2:.4f}"

    def _rows(self) -> Rows:
        return [row for one in self.figures["heights"] for row in words.rows(one).items()]


def compare(
    data: Data | SodarInputs,
    reference: str | Path,
    column: str | Iterable[str],
    height_m: float | Iterable[float],
    *,
    out: str | Path | None = None,
    site: str = "",
    reference_timezone: str | None = None,
    reference_stamp: Literal["start", "end"] | None = None,
    reference_date_order: Literal["dmy", "mdy"] | None = None,
    clock_offset_min: float = 0.0,
    direction_column: str | Iterable[str] | None = None,
    vane_offset_deg: float = 0.0,
    direction_sigma_column: str | None = None,
    rain_column: str | None = None,
    exclude_sector: str | Iterable[str] | None = None,
    min_speed_ms: float = 0.0,
    max_speed_ms: float = 90.0,
    to_scalar: bool = False,
    error_ratio: float = 1.0,
    reference_uncertainty_percent: float | None = None,
    reference_uncertainty_ms: float | None = None,
    mounting_uncertainty_percent: float | None = None,
    flow_uncertainty_percent: float | None = None,
    mast_distance_m: float | None = None,
    slope_tolerance: float = Marks.slope_tolerance,
    min_r2: float = Marks.min_r2,
    max_direction_offset_deg: float = Marks.max_direction_offset_deg,
    min_pairs: int = Marks.min_pairs,
) -> MastComparison:
    """Compare each `column` of a mast's file with the SODAR at its height.

    `data` is `Profiles`, or paths. `out` is an HTML file for the report, or a folder for the page
    and its JSON. A sector is text, such as "340-20". `sodarcal compare --help` explains the rest.
    """
    inputs, reference, out = SodarInputs.of(data), Path(reference), Path(out) if out else None
    columns, heights_m, direction_columns = map(listed, (column, height_m, direction_column))
    sectors = [Sector.parse(str(text)) for text in listed(exclude_sector)]
    edges_deg = [(one.from_deg, one.to_deg) for one in sectors]
    criteria = comparison.PairCriteria(edges_deg, min_speed_ms, max_speed_ms, to_scalar)
    marks = Marks(slope_tolerance, min_r2, max_direction_offset_deg, min_pairs)
    of_cup = reference_uncertainty_percent, reference_uncertainty_ms
    others = mounting_uncertainty_percent, flow_uncertainty_percent, mast_distance_m
    stated = comparison.StatedUncertainty(*of_cup, *others)
    count = len(heights_m)
    if not count or len(columns) != count:
        raise InputError(f"give one column for each height, not {len(columns)} for {count}")
    if len(direction_columns) not in (0, 1, count):
        raise InputError("give one direction column, or one for each height")
    if direction_sigma_column and not to_scalar:
        raise InputError("--direction-sigma-column is used only with --to-scalar")
    if out and not out.is_dir():
        if OTHER_FILE_TYPE.fullmatch(out.suffix.lower()):
            raise InputError(
                f"cannot write {out}: the report is a web page, which a browser can print as PDF; "
                f"name it {out.with_suffix('.html').name}, or name a folder"
            )
        inputs.check_outputs(out, other_inputs=[reference])

    zone, order = reference_timezone or inputs.options.get("timezone"), reference_date_order
    mast = read_series(
        reference, timezone=zone, stamp=reference_stamp, date_order=order, options="--reference-"
    )
    inputs.notify_reading(mast.notes, mast.problems)
    find = mast.series.find
    speeds, vanes = [*map(find, columns)], [*map(find, direction_columns)]
    if len(set(speeds)) < count:
        raise InputError(f"each height needs a column of its own, but got {', '.join(speeds)}")
    sigma, gauge = (find(name) if name else None for name in (direction_sigma_column, rain_column))
    sodar, results = inputs.read_flagged(), []
    for index, (speed, at_m) in enumerate(zip(speeds, heights_m, strict=True)):
        vane = vanes[index % len(vanes)] if vanes else None
        cup = comparison.Reference(
            mast.series, speed, vane, sigma, gauge, clock_offset_min, vane_offset_deg
        )
        results.append(
            comparison.compare(sodar.profiles, cup, at_m, criteria, marks, error_ratio, stated)
        )

    report = None
    if out:
        from sodarcal.reports.comparison import write_report
        from sodarcal.reports.provenance import Provenance, hash_files, reading_notes

        hashes = hash_files([reference]) | hash_files(inputs.paths())
        notes = reading_notes(mast, sodar)
        provenance = Provenance(sodar.profiles.instrument, site, inputs=hashes, notes=notes)
        report = write_report(results, provenance, out)
    found: dict[str, Any] = comparison.summarise(results) | {"report": report}
    main = (found[key] for key in ("pairs", "slope", "offset_ms", "r2", "passed"))
    return MastComparison(found, found["warnings"], results, *main)
