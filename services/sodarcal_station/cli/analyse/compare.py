"""`sodarcal compare`: a SODAR against a mast."""

from pathlib import Path
from textwrap import fill
from typing import Annotated, Any, Literal

from sodarcal.reports import comparison_wording as words
from sodarcal_station.cli.analyse.input_options import STAMP_HELP, InputOptions, Stamp
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_table

MAST, PAIRS, MARKS = "The reference", "The pairs", "Pass marks"
TERMS = "Standard uncertainties (1σ), for the speed bins"
MAX_CLOCK_OFFSET_MIN = 1_000_000
CLOCK_HELP = "How far the reference's clock is ahead. It is subtracted from its time stamps."
ZONE_HELP = "The reference's time zone, if not in its file."
VANE_HELP = "The wind vane's column: one for all heights, or one for each."


def _term(metavar: str, text: str) -> Any:
    return option(metavar, text, TERMS, min=0)


def compare(
    source: InputOptions,
    reference: Annotated[Path, option("FILE", "The mast's data: TOA5, NRG, Windographer or CSV.")],
    column: Annotated[list[str], option("NAME", "The reference's speed column, for each height.")],
    height: Annotated[
        list[float], option("M", "A cup's height, on the SODAR's scale. May be repeated.", min=1)
    ],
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
    direction_column: Annotated[list[str] | None, option("NAME", VANE_HELP, MAST)] = None,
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
    reference_uncertainty: Annotated[
        float | None, _term("PERCENT", "Of the cup: calibration, class, boom and logger.")
    ] = None,
    reference_uncertainty_ms: Annotated[
        float | None, _term("M/S", "A part of the cup's that does not grow with speed.")
    ] = None,
    mounting_uncertainty: Annotated[
        float | None, _term("PERCENT", "From the SODAR's mounting.")
    ] = None,
    flow_uncertainty: Annotated[
        float | None, _term("PERCENT", "From uneven flow across the beams.")
    ] = None,
    mast_distance: Annotated[
        float | None, _term("M", "From SODAR to mast. It adds 1 % × distance ÷ height.")
    ] = None,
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
    from sodarcal.pipelines.compare import compare

    summary = compare(
        source.inputs(),
        reference,
        column,
        height,
        reference_timezone=reference_timezone,
        reference_stamp=reference_stamp,
        reference_date_order=reference_date_order,
        clock_offset_min=clock_offset,
        direction_column=direction_column,
        vane_offset_deg=vane_offset,
        direction_sigma_column=direction_sigma_column,
        rain_column=rain_column,
        exclude_sector=exclude_sector,
        min_speed_ms=min_speed,
        max_speed_ms=max_speed,
        to_scalar=to_scalar,
        error_ratio=error_ratio,
        reference_uncertainty_percent=reference_uncertainty,
        reference_uncertainty_ms=reference_uncertainty_ms,
        mounting_uncertainty_percent=mounting_uncertainty,
        flow_uncertainty_percent=flow_uncertainty,
        mast_distance_m=mast_distance,
        slope_tolerance=slope_tolerance,
        min_r2=min_r2,
        max_direction_offset_deg=max_direction_offset,
        min_pairs=min_pairs,
        site=site,
        out=out,
    ).figures
    if as_json:
        print_json(summary)
    else:
        for one in summary["heights"]:
            print_table(
                words.rows(one).items(), {"Verdict": "green" if one["passed"] else "yellow"}
            )
            print_table([[""], *words.bin_table(one), [""]])
        print(fill(f"Each ± is one standard deviation. {words.BIN_LEGEND}", 79))
        if lacking := words.lacking(summary):
            print("\nStill lacking:", *lacking, sep="\n  ")
        if summary["report"]:
            print(f"\nReport: {summary['report']}")
    print_stderr("Warning", summary["warnings"])
