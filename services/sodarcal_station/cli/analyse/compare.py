"""`sodarcal compare`: a SODAR against a mast."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from sodarcal.errors import InputError
from sodarcal.reports import comparison_wording as words
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json, print_table, tell, tell_reading

MAST, PAIRS, MARKS = "The reference", "The pairs", "Pass marks"
MAX_CLOCK_OFFSET_MIN = 1_000_000


@reads_sodar_files
def compare(
    source: InputOptions,
    reference: Annotated[Path, option("FILE", "TOA5, NRG, Windographer or plain CSV.")],
    column: Annotated[str, option("NAME", "The reference's column of wind speed.")],
    height: Annotated[float, option("M", "The cup's, as the SODAR counts it.", min=1)],
    as_json: AsJson = False,
    out: Annotated[
        Path | None, option("PATH", "A report: NAME.html, or a folder for page and JSON.")
    ] = None,
    site: Annotated[str, option("NAME", "For the report.")] = "",
    reference_stamp: Annotated[
        Literal["start", "end"] | None,
        option("start|end", "Which end of its period a stamp marks.", MAST, case_sensitive=False),
    ] = None,
    reference_timezone: Annotated[
        str | None, option("ZONE", "If its file names none.", MAST, show_default="--timezone")
    ] = None,
    reference_date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        option("dmy|mdy", "In dates such as 03/04/2026.", MAST, case_sensitive=False),
    ] = None,
    clock_offset: Annotated[
        float,
        option(
            "MINUTES",
            "Its clock runs this far ahead: take that off its stamps.",
            MAST,
            min=-MAX_CLOCK_OFFSET_MIN,
            max=MAX_CLOCK_OFFSET_MIN,
        ),
    ] = 0,
    direction_column: Annotated[str | None, option("NAME", "Its vane.", MAST)] = None,
    vane_offset: Annotated[
        float, option("DEG", "Added to the vane's directions.", MAST, min=-360, max=360)
    ] = 0,
    direction_sigma_column: Annotated[
        str | None, option("NAME", "The vane's standard deviation, for --to-scalar.", MAST)
    ] = None,
    rain_column: Annotated[str | None, option("NAME", "Above 0 in rain.", MAST)] = None,
    exclude_sector: Annotated[
        list[str] | None, option("FROM-TO", "Clockwise, as 340-20. May be repeated.", PAIRS)
    ] = None,
    min_speed: Annotated[float, option("M/S", "Of a pair's mean.", PAIRS, min=0, max=90)] = 0,
    max_speed: Annotated[float, option("M/S", "Of a pair's mean.", PAIRS, min=0, max=90)] = 90,
    to_scalar: Annotated[
        bool,
        switch(
            "--to-scalar", "Turn the SODAR's vector means into scalar means, as a cup's are.", PAIRS
        ),
    ] = False,
    error_ratio: Annotated[
        float, option("R", "The SODAR's random error over the cup's.", PAIRS, min=0.01, max=100)
    ] = 1,
    slope_tolerance: Annotated[
        float, option("SHARE", "Of the slope through the origin.", MARKS, min=0, max=1)
    ] = 0.03,
    min_r2: Annotated[float, option("R2", "The least R².", MARKS, min=0, max=1)] = 0.97,
    max_direction_offset: Annotated[
        float, option("DEG", "Either way.", MARKS, min=0, max=180)
    ] = 10,
    min_pairs: Annotated[int, option("N", "The fewest pairs.", MARKS, min=0)] = 600,
) -> None:
    """Compare a SODAR with a mast, over the periods that both measured.

    A clock offset is reported, and applied only by --clock-offset.

    Example:
      sodarcal compare sodar/ --reference mast.dat --column Spd80m --height 80 --out mast.html
    """
    from sodarcal.analysis import comparison
    from sodarcal.analysis.sectors import Sector
    from sodarcal.formats.mast import read_series

    if min_speed >= max_speed:
        raise InputError("--min-speed must be below --max-speed")
    if direction_sigma_column and not to_scalar:
        raise InputError("--direction-sigma-column is used only with --to-scalar")
    sectors = [(one.from_deg, one.to_deg) for one in map(Sector.parse, exclude_sector or ())]
    mast = read_series(
        reference,
        timezone=reference_timezone or source.timezone,
        stamp=reference_stamp,
        date_order=reference_date_order,
        options="--reference-",
    )
    tell_reading(mast)
    names = (direction_column, direction_sigma_column, rain_column)
    vane, vane_sigma, gauge = (mast.series.find(name) if name else None for name in names)
    speed = mast.series.find(column)
    sodar = source.read_flagged()
    result = comparison.compare(
        sodar.profiles,
        comparison.Reference(
            mast.series, speed, vane, vane_sigma, gauge, clock_offset, vane_offset
        ),
        height,
        comparison.PairCriteria(sectors, min_speed, max_speed, to_scalar),
        comparison.ComparisonPassMarks(slope_tolerance, min_r2, max_direction_offset, min_pairs),
        error_ratio,
    )

    report = None
    if out:
        from sodarcal.reports.comparison import write_report
        from sodarcal.reports.provenance import Provenance, hash_files

        damage = [f"Left out: {problem}" for problem in (*mast.problems, *sodar.problems)]
        provenance = Provenance(
            sodar.profiles.instrument,
            site,
            inputs=hash_files([reference]) | source.hashes(),
            notes=[*mast.notes, *sodar.notes, *damage],
        )
        report = write_report(result, provenance, out)

    if as_json:
        print_json({**result.summary, "report": report})
    else:
        _print_table(result.summary, report)
    tell("Warning", result.summary["warnings"])


def _print_table(summary: Mapping[str, Any], report: Path | None) -> None:
    rows = words.results(summary) | words.conditions(summary) | {"Verdict": words.verdict(summary)}
    print_table(rows.items(), {"Verdict": "green" if summary["passed"] else "yellow"})
    print("Each ± is one standard deviation.")
    if report:
        print(f"\nReport: {report}")
