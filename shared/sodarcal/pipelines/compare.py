"""Compares SODAR files with a mast's file, at one height or several, and writes the report."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from sodarcal.analysis import comparison
from sodarcal.errors import InputError
from sodarcal.formats.mast import read_series
from sodarcal.pipelines.inputs import SodarInputs

OTHER_FILE_TYPE = re.compile(r"\.(pdf|docx?|odt|xlsx?|ods|csv|txt|md|json|nc|png|jpe?g|svg|zip)")


def compare_with_mast(
    inputs: SodarInputs,
    reference: Path,
    columns: Sequence[str],
    heights_m: Sequence[float],
    *,
    reference_timezone: str | None = None,
    reference_stamp: Literal["start", "end"] | None = None,
    reference_date_order: Literal["dmy", "mdy"] | None = None,
    clock_offset_min: float = 0.0,
    direction_columns: Sequence[str] = (),
    vane_offset_deg: float = 0.0,
    direction_sigma_column: str | None = None,
    rain_column: str | None = None,
    criteria: comparison.PairCriteria | None = None,
    marks: comparison.ComparisonPassMarks | None = None,
    error_ratio: float = 1.0,
    stated: comparison.StatedUncertainty | None = None,
    site: str = "",
    out: Path | None = None,
) -> dict[str, Any]:
    """Compare each of `columns` with the SODAR at its height. Returns what `--json` prints.

    `out` is an HTML file for the report, or a folder for the page and its JSON.
    """
    count = len(heights_m)
    if not count or len(columns) != count:
        raise InputError(f"give one column for each height, not {len(columns)} for {count}")
    if len(direction_columns) not in (0, 1, count):
        raise InputError("give one direction column, or one for each height")
    if direction_sigma_column and not (criteria and criteria.to_scalar):
        raise InputError("direction_sigma_column is used only with to_scalar")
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
    for index, (speed, height_m) in enumerate(zip(speeds, heights_m, strict=True)):
        vane = vanes[index % len(vanes)] if vanes else None
        cup = comparison.Reference(
            mast.series, speed, vane, sigma, gauge, clock_offset_min, vane_offset_deg
        )
        results.append(
            comparison.compare(sodar.profiles, cup, height_m, criteria, marks, error_ratio, stated)
        )

    report = None
    if out:
        from sodarcal.reports.comparison import write_report
        from sodarcal.reports.provenance import Provenance, hash_files, reading_notes

        hashes = hash_files([reference]) | hash_files(inputs.paths())
        notes = reading_notes(mast, sodar)
        provenance = Provenance(sodar.profiles.instrument, site, inputs=hashes, notes=notes)
        report = write_report(results, provenance, out)
    return comparison.summarise(results) | {"report": report}
