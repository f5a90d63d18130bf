"""`sodarcal calibrate` and `beam-scan`, which find beam angles from files and certify them."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.input_options import InputOptions
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_beam_scan, print_calibration, print_json, print_stderr

if TYPE_CHECKING:
    from sodarcal.reports.provenance import Provenance

PANEL = "The certificate"
MODEL = "The array, to show its model beside the scan"
METHOD = "The instrument and the method"
SET_UP = "Imperfections of the set-up"
BEAMS_HELP = "The beam layout: three (one of them vertical), five or three-leaning."
OUT_HELP = "The folder for certificate.html and certificate.json."
W_HELP = "Whether the SODAR corrects U and V for W. By default the data decide."


@dataclass(frozen=True)
class CertificateOptions:
    """Where to write a certificate, and what it states besides the result."""

    out: Annotated[Path | None, option("DIR", OUT_HELP, PANEL, file_okay=False)] = None
    config: Annotated[
        Path | None,
        option("FILE", "A station.toml, for its site record and its names only.", PANEL),
    ] = None
    site: Annotated[str, option("NAME", "The site's name.", PANEL)] = ""
    instrument: Annotated[str, option("NAME", "The SODAR's model and serial number.", PANEL)] = ""
    simulated: Annotated[bool, switch("--simulated", "Mark the data as simulated.", PANEL)] = False

    def provenance(self, azimuth_deg: float | None = None) -> "Provenance":
        """The names and site record that the user gave. An option overrides the settings file."""
        from sodarcal.reports.provenance import provenance_of
        from sodarcal.storage.config_file import load_config

        stated = provenance_of(load_config(self.config) if self.config else None, azimuth_deg)
        print_stderr("Warning", stated.site_record["remarks"] if stated.site_record else [])
        instrument, site = self.instrument or stated.instrument, self.site or stated.site
        return replace(stated, instrument=instrument, site=site, simulated=self.simulated)


def _positive(metavar: str, help_text: str) -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not 0 < value < float("inf"):
            raise typer.BadParameter("must be a number above zero")
        return value

    return option(metavar, help_text, METHOD, callback=check)


def _allowance(metavar: str, error: str, maximum: float) -> Any:
    return option(metavar, f"The 1σ allowance for {error}.", SET_UP, min=0, max=maximum)


def _doppler_limit(beams: str, default: str) -> Any:
    help_text = f"The largest radial speed that {beams} can measure."
    return option("M/S", help_text, SET_UP, min=1, max=100, show_default=default)


_choice = partial(option, panel=METHOD, case_sensitive=False)


def calibrate(
    certificate: CertificateOptions,
    source: InputOptions,
    as_json: AsJson = False,
    tilt_toward: Annotated[
        Literal["u", "-u", "v", "-v"],
        _choice("AXIS", "The axis toward which a positive angle leans: u, -u, v or -v."),
    ] = "u",
    beams: Annotated[
        Literal["three", "five", "three-leaning"] | None,
        _choice("LAYOUT", BEAMS_HELP, show_default="as the format implies, else three"),
    ] = None,
    first_beam_azimuth: Annotated[
        float,
        option("DEG", "One leaning beam's angle clockwise from +V.", METHOD, min=-360, max=360),
    ] = 0.0,
    target_sigma: Annotated[float, _positive("DEG", "The largest σ that meets the target.")] = 0.2,
    row_spacing: Annotated[
        float | None, _positive("M", "A phased array's row spacing, to predict its beam angle.")
    ] = None,
    skew: Annotated[float, _allowance("DEG", "the antenna's skew on the platform", 10)] = 1.0,
    inclinometer_gain: Annotated[float, _allowance("PERCENT", "the inclinometer's gain", 10)] = 0.4,
    ground_echo: Annotated[
        float, _allowance("PERCENT", "the speed that a beam leaning 40° loses to ground echo", 20)
    ] = 3.0,
    doppler_limit: Annotated[
        float | None, _doppler_limit("the leaning beams", "found from the data")
    ] = None,
    vertical_doppler_limit: Annotated[
        float | None, _doppler_limit("the vertical beam", "as the leaning beams")
    ] = None,
    w_corrected: Annotated[
        bool | None, switch("--w-corrected/--no-w-corrected", W_HELP, SET_UP)
    ] = None,
    clock_offset: Annotated[
        float, option("MINUTES", "The shift to add to tilt log times.", SET_UP, min=-1440, max=1440)
    ] = 0.0,
) -> None:
    """Find the true beam angle from SODAR files and a tilt log.

    A period counts only if it lies inside one stand, a time in which the platform stood still.

    Examples:
      sodarcal calibrate wind.dat --tilt-log tilt.csv
      sodarcal calibrate *.dat --tilt-log tilt.csv --config station.toml --out report
    """
    from sodarcal.analysis import tilt
    from sodarcal.contract.results import CalibrationFigures
    from sodarcal.reports.provenance import hash_files, is_simulator, reading_notes

    if not source.tilt_log:
        raise InputError("a calibration needs --tilt-log CSV: start,end,angle_deg for each stand")
    stated = certificate.provenance(source.azimuth) if certificate.out else None
    inputs = source.inputs()
    stands, rain, reading = inputs.stands(), inputs.rain(), inputs.read()
    calibration = tilt.calibrate(
        reading.profiles,
        stands,
        rain=rain,
        tilt_toward=tilt_toward,
        beams=beams,
        first_beam_azimuth_deg=first_beam_azimuth,
        target_sigma_deg=target_sigma,
        row_spacing_m=row_spacing,
        skew_sigma_deg=skew,
        inclinometer_gain_percent=inclinometer_gain,
        ground_echo_percent=ground_echo,
        doppler_limit_ms=doppler_limit,
        vertical_doppler_limit_ms=vertical_doppler_limit,
        w_corrected=w_corrected,
        clock_offset_s=60 * clock_offset,
    )
    simulated = certificate.simulated or is_simulator(reading.profiles.instrument)
    page = None
    if certificate.out and stated:
        from sodarcal.reports.calibration import write_certificate

        provenance = replace(
            stated,
            instrument=stated.instrument or reading.profiles.instrument,
            name_in_files=reading.profiles.instrument,
            simulated=simulated,
            inputs=hash_files(inputs.paths()),
            notes=reading_notes(reading),
        )
        page = write_certificate(
            calibration, provenance, certificate.out, reading.profiles, first_beam_azimuth
        )

    if simulated:
        print_stderr("Note", ["These data are simulated."])
    if as_json:
        print_stderr("Warning", calibration.warnings)
        print_json(calibration.summary() | {"simulated": simulated, "certificate": page})
    else:
        print_calibration(CalibrationFigures(**calibration.summary()))
        if page:
            print(f"\nCertificate: {page}")


def beam_scan(
    certificate: CertificateOptions,
    file: Annotated[
        Path, typer.Argument(metavar="CSV", help="A row of angle_deg,beam,level_db for each pulse.")
    ],
    distance: Annotated[float, option("M", "The horizontal distance from hinge to microphone.")],
    height: Annotated[float, option("M", "The microphone's height above the hinge.")],
    arm: Annotated[
        float, option("M", "The distance from the hinge to the array's centre, away from the mast.")
    ],
    as_json: AsJson = False,
    layout: Annotated[
        str | None, option("NAME", "The layout, such as square:4; x lies along the tilt.", MODEL)
    ] = None,
    spacing: Annotated[float | None, option("M", "The spacing of the elements.", MODEL)] = None,
    diameter: Annotated[float | None, option("M", "An element's diameter.", MODEL)] = None,
    frequency: Annotated[float | None, option("HZ", "The pulses' frequency.", MODEL)] = None,
    steer: Annotated[
        float | None, option("DEG", "The tilted beam's steering angle.", MODEL)
    ] = None,
    sound_speed: Annotated[float, option("M/S", "The speed of sound.", MODEL)] = 340.0,
) -> None:
    """Find each beam's angle and width from sound levels.

    A beam is tilted or vertical. A positive platform angle leans the array toward the microphone.

    Examples:
      sodarcal beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6
      sodarcal beam-scan scan.csv --distance 4 --height 7 --arm 1 --out report
    """
    from sodarcal.analysis.beam_scan import ScanGeometry, analyse
    from sodarcal.contract.results import BeamScanFigures
    from sodarcal.formats.logs import read_scan
    from sodarcal.physics import arrays

    geometry, model = ScanGeometry(distance, height, arm), None
    match layout, spacing, diameter, frequency, steer:
        case str(name), float(spacing_m), float(diameter_m), float(frequency_hz), float(steer_deg):
            positions_m = arrays.layout(name, spacing_m)
            model = arrays.Array(positions_m, diameter_m, frequency_hz, sound_speed, steer_deg)
        case given if any(value is not None for value in given):
            raise InputError(
                "the model needs all of --layout, --spacing, --diameter, --frequency and --steer"
            )
    scan = analyse(read_scan(file), geometry, model=model)
    page = None
    if certificate.out:
        from sodarcal.reports.beam_scan import write_certificate
        from sodarcal.reports.provenance import hash_files

        provenance = replace(certificate.provenance(), inputs=hash_files([file]))
        page = write_certificate(scan, provenance, certificate.out)

    if as_json:
        print_json(scan.summary() | {"simulated": certificate.simulated, "certificate": page})
    else:
        print_beam_scan(BeamScanFigures(**scan.summary()))
        if page:
            print(f"\nCertificate: {page}")
    print_stderr("Warning", scan.warnings)
