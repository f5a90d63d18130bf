"""`sodarcal correct`: applies certificates and a site factor to SODAR files."""

import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal import atomic_write
from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_json, print_tidy, tell

if TYPE_CHECKING:
    from sodarcal.analysis.correction import Correction
    from sodarcal.estimate import Estimate


@reads_sodar_files
def correct(
    source: InputOptions,
    certificate: Annotated[
        list[Path], option("JSON", "Of a calibration or an audit. Repeat it for both.")
    ],
    site_factor: Annotated[
        float | None, option("F", "A flow model's speed at the turbine over the SODAR's.")
    ] = None,
    site_factor_sigma: Annotated[
        float | None, option("S", "Its standard deviation: 0.002 for 0.2 %.")
    ] = None,
    fill_gaps: Annotated[
        bool, switch("--fill-gaps", "Interpolate up to three periods, and flag them.")
    ] = False,
    simulated: Annotated[
        bool, switch("--simulated", "The data are simulated, as the certificate's were.")
    ] = False,
    out: Annotated[
        Path | None, option("CSV", "Write there.", dir_okay=False, show_default="standard output")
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
    from sodarcal.analysis import correction, quality
    from sodarcal.formats.certificates import read_certificate
    from sodarcal.formats.tidy import write_tidy
    from sodarcal.reports.provenance import is_simulator

    # In `--certificate a.json b.json` the second arrives among the files.
    paths = [*certificate, *(path for path in source.files if path.suffix.lower() == ".json")]
    source = replace(source, files=[path for path in source.files if path not in paths])
    site = _site_factor(site_factor, site_factor_sigma)
    certificates = [read_certificate(path) for path in paths]
    if out:
        source.protect_from(out, also=[Path(one.source) for one in certificates])

    profiles = source.read_flagged().profiles
    simulated = simulated or is_simulator(profiles.instrument)
    warnings = correction.admit(profiles, certificates, simulated=simulated)
    filled = quality.fill_gaps(profiles) if fill_gaps else profiles
    gates_filled = int((filled.flags != profiles.flags).sum())
    result = correction.correct(filled, certificates, site)
    warnings += result.warnings
    tell("Note", [f"Gates filled by interpolation: {gates_filled:,}."] if fill_gaps else [])
    tell("Note", ["These data are simulated."] if simulated else [])
    tell("Warning", warnings)

    if out:
        atomic_write.write_all({out: atomic_write.text(write_tidy(result.profiles))})
    if as_json:
        print_json(
            {
                "instrument": profiles.instrument,
                "simulated": simulated,
                "certificates": [one.source for one in certificates],
                "periods": len(profiles),
                "gates_usable": int(filled.usable.sum()),
                "gates_filled": gates_filled,
                "factor": result.total.factor,
                "sigma_percent": result.total.sigma_percent,
                "budget": [asdict(term) for term in result.terms],
                "warnings": warnings,
                "out": out,
            }
        )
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
