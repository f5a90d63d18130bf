"""`sodarcal compare`: a SODAR against a mast."""

from pathlib import Path
from typing import Annotated, Literal

from sodarcal.errors import InputError
from sodarcal.reports import comparison_wording as words
from sodarcal_station.cli.analyse.input_options import STAMP_HELP, InputOptions, Stamp
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_table

MAST, PAIRS, MARKS = "The reference", "The pairs", "Pass marks"
MAX_CLOCK_OFFSET_MIN = 1_000_000
CLOCK_HELP = "How far the reference's clock is ahead. It is subtracted from its time stamps."
ZONE_HELP = "The reference's time zone, if not in its file."


def compare(
    source: InputOptions,
    reference: Annotated[Path, option("FILE", "The mast's data: TOA5, NRG, Windographer or CSV.")],
    column: Annotated[str, option("NAME", "The reference's column of wind speed.")],
    height: Annotated[float, option("M", "The cup's height, on the SODAR's scale.", min=1)],
    as_json: AsJson = False,
    out: Annotated[
        Path | None, option("PATH", "A report: NAME.html, or a folder for page and JSON.")
    ] = None,
    site: Annotated[str, option("NAME", "The site's name, for the report.")] = "",
    reference_stamp: Annotated[
        Stamp, option("start|end", STAMP_HELP, MAST, case_sensitive=False)
    ] = None,
    reference_timezone: Annotated[
        str | None, option("ZONE", ZONE_HELP, MAST, show_default="--timezone")
    ] = None,
    reference_date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        option("dmy|mdy", "The order of day and month in dates.", MAST, case_sensitive=False),
    ] = None,
    clock_offset: Annotated[
        float,
        option("MINUTES", CLOCK_HELP, MAST, min=-MAX_CLOCK_OFFSET_MIN, max=MAX_CLOCK_OFFSET_MIN),
    ] = 0,
    direction_column: Annotated[str | None, option("NAME", "The wind vane's column.", MAST)] = None,
    vane_offset: Annotated[
        float, option("DEG", "An angle to add to the vane's directions.", MAST, min=-360, max=360)
    ] = 0,
    direction_sigma_column: Annotated[
        str | None, option("NAME", "The column of the vane's σ, for --to-scalar.", MAST)
    ] = None,
    rain_column: Annotated[
        str | None, option("NAME", "A column that is above 0 in rain.", MAST)
    ] = None,
    exclude_sector: Annotated[
        list[str] | None,
        option("FROM-TO", "A sector to leave out, clockwise: 340-20. May be repeated.", PAIRS),
    ] = None,
    min_speed: Annotated[
        float, option("M/S", "A pair's lowest mean speed.", PAIRS, min=0, max=90)
    ] = 0,
    max_speed: Annotated[
        float, option("M/S", "A pair's highest mean speed.", PAIRS, min=0, max=90)
    ] = 90,
    to_scalar: Annotated[
        bool, switch("--to-scalar", "Convert the SODAR's vector means to scalar means.", PAIRS)
    ] = False,
    error_ratio: Annotated[
        float, option("R", "The SODAR's random error over the cup's.", PAIRS, min=0.01, max=100)
    ] = 1,
    slope_tolerance: Annotated[
        float, option("SHARE", "How far the slope through 0 may be from 1.", MARKS, min=0, max=1)
    ] = 0.03,
    min_r2: Annotated[
        float, option("R2", "The lowest R² that passes.", MARKS, min=0, max=1)
    ] = 0.97,
    max_direction_offset: Annotated[
        float, option("DEG", "The largest direction offset that passes.", MARKS, min=0, max=180)
    ] = 10,
    min_pairs: Annotated[int, option("N", "The fewest pairs that pass.", MARKS, min=0)] = 600,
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
    inputs = source.inputs()
    inputs.notify_reading(mast.notes, mast.problems)
    names = (direction_column, direction_sigma_column, rain_column)
    vane, vane_sigma, gauge = (mast.series.find(name) if name else None for name in names)
    speed = mast.series.find(column)
    sodar = inputs.read_flagged()
    cup = comparison.Reference(
        mast.series, speed, vane, vane_sigma, gauge, clock_offset, vane_offset
    )
    criteria = comparison.PairCriteria(sectors, min_speed, max_speed, to_scalar)
    marks = comparison.ComparisonPassMarks(slope_tolerance, min_r2, max_direction_offset, min_pairs)
    result = comparison.compare(sodar.profiles, cup, height, criteria, marks, error_ratio)

    report = None
    if out:
        from sodarcal.reports.comparison import write_report
        from sodarcal.reports.provenance import Provenance, hash_files, reading_notes

        hashes = hash_files([reference]) | hash_files(inputs.paths())
        notes = reading_notes(mast, sodar)
        provenance = Provenance(sodar.profiles.instrument, site, inputs=hashes, notes=notes)
        report = write_report(result, provenance, out)

    summary = result.summary
    if as_json:
        print_json({**summary, "report": report})
    else:
        rows = [*words.results(summary).items(), *words.conditions(summary).items()]
        style = "green" if summary["passed"] else "yellow"
        print_table([*rows, ("Verdict", words.verdict(summary))], {"Verdict": style})
        print("Each ± is one standard deviation.")
        if report:
            print(f"\nReport: {report}")
    print_stderr("Warning", summary["warnings"])
