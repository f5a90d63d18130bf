"""`sodarcal correct`: applies certificates and a site factor to SODAR files."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_tidy

if TYPE_CHECKING:
    from sodarcal.analysis.correction import Correction
    from sodarcal.estimate import Estimate


@reads_sodar_files
def correct(
    source: InputOptions,
    certificate: Annotated[
        list[Path], option("JSON", "A calibration's or audit's certificate. Repeat for both.")
    ],
    site_factor: Annotated[
        float | None, option("F", "A flow model's speed at the turbine over the SODAR's.")
    ] = None,
    site_factor_sigma: Annotated[
        float | None, option("S", "The site factor's σ: 0.002 for 0.2 %.")
    ] = None,
    fill_gaps: Annotated[
        bool, switch("--fill-gaps", "Interpolate up to three periods, and flag them.")
    ] = False,
    simulated: Annotated[
        bool, switch("--simulated", "The data are simulated, as the certificate's were.")
    ] = False,
    out: Annotated[
        Path | None,
        option("CSV", "The file to write.", dir_okay=False, show_default="standard output"),
    ] = None,
    as_json: Annotated[
        bool, switch("--json", "Print the budget as one JSON object, not the CSV.")
    ] = False,
) -> None:
    """Correct SODAR files by their certificates, with an uncertainty for each speed.

    Examples:
      sodarcal correct march/ --certificate report/certificate.json --out march.csv
      sodarcal correct march/ --certificate tilt.json --certificate audit.json \\
          --site-factor 1.02 --site-factor-sigma 0.002 --out march.csv
    """
    from sodarcal.pipelines.correct import correct_files

    # In `--certificate a.json b.json` the second arrives among the files.
    paths = [*certificate, *(path for path in source.files if path.suffix.lower() == ".json")]
    inputs = replace(source, files=[one for one in source.files if one not in paths]).inputs()
    site = _site_factor(site_factor, site_factor_sigma)
    result, summary = correct_files(inputs, paths, site, fill_gaps, simulated, out)
    if as_json:
        print_json(summary)
    elif out:
        print(f"{_budget(result)}\n\nCorrected data: {out}")
    else:
        print(_budget(result), file=sys.stderr)
        print_tidy(result.profiles)


def _site_factor(value: float | None, sigma: float | None) -> "Estimate | None":
    from sodarcal.estimate import Estimate

    if value is None and sigma is None:
        return None
    if value is None or sigma is None:
        raise InputError("--site-factor and --site-factor-sigma go together: the budget needs both")
    if not (0.5 <= value < 2 and 0 <= sigma < 0.2):
        raise InputError(
            "--site-factor must be from 0.5 to below 2, and --site-factor-sigma from 0 to below "
            "0.2. They are ratios: 2 % ± 0.2 % faster is 1.02 and 0.002"
        )
    return Estimate(value, sigma)


def _budget(result: "Correction") -> str:
    lines = [f"{'':18}{'factor':>8}{'uncertainty':>14}"]
    for term in (*result.terms, result.total):
        lines.append(f"{term.name:18}{term.factor:8.4f}{term.sigma_percent:12.2f} %")
    lines += [
        "",
        "For the mean of the usable speeds; one standard deviation. It does not average out,",
        "and leaves out a single period's scatter and the bias of complex flow.",
    ]
    return "\n".join(lines)
