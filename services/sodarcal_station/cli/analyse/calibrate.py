"""`sodarcal calibrate` and `beam-scan`, which find beam angles from files and certify them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sodarcal_station.cli.analyse.input_options import InputOptions
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_beam_scan, print_calibration, print_json, print_stderr

if TYPE_CHECKING:
    from sodarcal.pipelines.result import CommandResult
    from sodarcal.reports.provenance import Provenance

PANEL = "The certificate"
MODEL = "The array, to show its model beside the scan"
METHOD = "The instrument and the method"
SET_UP = "Imperfections of the set-up"
BEAMS_HELP = "The beam layout: three (one of them vertical), five or three-leaning."
OUT_HELP = "The folder for the certificate and its inputs, or a .html file for the page alone."
EQUIPMENT_HELP = "Equipment, as 'name; serial number; uncertainty; certificate'. May be repeated."
EARLIER_HELP = "An earlier certificate of this SODAR, to test for a change. May be repeated."
ARCHIVE = "The runs to take from an archive; by default the newest"
W_HELP = "Whether the SODAR corrects U and V for W. By default the data decide."


@dataclass(frozen=True)
class CertificateOptions:
    """Where to write a certificate, and what it states besides the result."""

    out: Annotated[Path | None, option("DIR", OUT_HELP, PANEL)] = None
    config: Annotated[
        Path | None,
        option("FILE", "A station.toml, for its names, equipment and site record only.", PANEL),
    ] = None
    site: Annotated[str, option("NAME", "The site's name.", PANEL)] = ""
    instrument: Annotated[str, option("NAME", "The SODAR's model and serial number.", PANEL)] = ""
    issuer: Annotated[str, option("TEXT", "The issuer's name and address.", PANEL)] = ""
    customer: Annotated[str, option("TEXT", "The customer's name and address.", PANEL)] = ""
    signatory: Annotated[str, option("TEXT", "The name and role of who will sign.", PANEL)] = ""
    equipment: Annotated[list[str] | None, option("TEXT", EQUIPMENT_HELP, PANEL)] = None
    simulated: Annotated[bool, switch("--simulated", "Mark the data as simulated.", PANEL)] = False

    def provenance(self, azimuth_deg: float | None = None) -> "Provenance":
        """The names and site record that the user gave. An option overrides the settings file."""
        from sodarcal.pipelines.beam_angles import stated_provenance

        return stated_provenance(vars(self), azimuth_deg)


def _positive(metavar: str, help_text: str, default: str = "") -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not 0 < value < float("inf"):
            raise typer.BadParameter("must be a number above zero")
        return value

    return option(metavar, help_text, METHOD, callback=check, show_default=default)


def _allowance(metavar: str, error: str, maximum: float, default: str) -> Any:
    help_text = f"The 1σ allowance for {error}."
    return option(metavar, help_text, SET_UP, min=0, max=maximum, show_default=default)


def _doppler_limit(beams: str, default: str) -> Any:
    help_text = f"The largest radial speed that {beams} can measure."
    return option("M/S", help_text, SET_UP, min=1, max=100, show_default=default)


_choice = partial(option, panel=METHOD, case_sensitive=False)


@dataclass(frozen=True)
class MethodOptions:
    """The settings of a tilt calibration, as given on the command line."""

    tilt_toward: Annotated[
        Literal["u", "-u", "v", "-v"] | None,
        _choice("AXIS", "Where a positive angle leans: toward u, -u, v or -v.", show_default="u"),
    ] = None
    beams: Annotated[
        Literal["three", "five", "three-leaning"] | None,
        _choice("LAYOUT", BEAMS_HELP, show_default="as the format implies, else three"),
    ] = None
    first_beam_azimuth: Annotated[
        float | None,
        option("DEG", "One leaning beam's angle clockwise from +V.", METHOD, min=-360, max=360),
    ] = None
    target_sigma: Annotated[
        float | None, _positive("DEG", "The largest σ that meets the target.", "0.2")
    ] = None
    row_spacing: Annotated[
        float | None, _positive("M", "A phased array's row spacing, to predict its beam angle.")
    ] = None
    skew: Annotated[float | None, _allowance("DEG", "the antenna's skew", 10, "1")] = None
    inclinometer_accuracy: Annotated[
        float | None,
        option(
            "DEG", "The inclinometer's largest error, which sets its gain.", SET_UP, min=0, max=5
        ),
    ] = None
    inclinometer_gain: Annotated[
        float | None, _allowance("PERCENT", "the inclinometer's gain", 10, "0.4")
    ] = None
    ground_echo: Annotated[
        float | None, _allowance("PERCENT", "speed lost to ground echo at a lean of 40°", 20, "3")
    ] = None
    doppler_limit: Annotated[
        float | None, _doppler_limit("the leaning beams", "found from the data")
    ] = None
    vertical_doppler_limit: Annotated[
        float | None, _doppler_limit("the vertical beam", "as the leaning beams")
    ] = None
    w_corrected: Annotated[
        bool | None, switch("--w-corrected/--no-w-corrected", W_HELP, SET_UP)
    ] = None
    clock_offset: Annotated[
        float, option("MINUTES", "The shift to add to tilt log times.", SET_UP, min=-1440, max=1440)
    ] = 0.0

    def settings(self) -> dict[str, Any]:
        """The settings under the library's names."""
        return {
            "tilt_toward": self.tilt_toward,
            "beams": self.beams,
            "first_beam_azimuth_deg": self.first_beam_azimuth,
            "target_sigma_deg": self.target_sigma,
            "row_spacing_m": self.row_spacing,
            "skew_sigma_deg": self.skew,
            "inclinometer_accuracy_deg": self.inclinometer_accuracy,
            "inclinometer_gain_percent": self.inclinometer_gain,
            "ground_echo_percent": self.ground_echo,
            "doppler_limit_ms": self.doppler_limit,
            "vertical_doppler_limit_ms": self.vertical_doppler_limit,
            "w_corrected": self.w_corrected,
        }


def calibrate(
    method: MethodOptions,
    certificate: CertificateOptions,
    source: InputOptions,
    as_json: AsJson = False,
    earlier: Annotated[list[Path] | None, option("CERTIFICATE", EARLIER_HELP, PANEL)] = None,
    since: Annotated[str | None, option("TIME", "From this UTC time: 2026-05-17.", ARCHIVE)] = None,
    until: Annotated[str | None, option("TIME", "Up to this: 2026-05-24T18:00.", ARCHIVE)] = None,
) -> None:
    """Find the true beam angle from SODAR files and a tilt log.

    A period counts only if it lies inside one stand, a time in which the platform stood still.
    A station's archive, and the folders of certificates and unfinished runs, bring their own
    stands and settings.

    Examples:
      sodarcal calibrate wind.dat --tilt-log tilt.csv
      sodarcal calibrate *.dat --tilt-log tilt.csv --config station.toml --out report
      sodarcal calibrate monday thursday --out week
    """
    from sodarcal.contract.results import CalibrationFigures
    from sodarcal.pipelines.beam_angles import certify

    given = method.settings() | vars(certificate)
    given.update(clock_offset_s=60 * method.clock_offset, since=since, until=until, earlier=earlier)
    result = certify(source.inputs(), **given)
    print_stderr("Warning", result.warnings if as_json else [])
    _print(result, as_json, lambda figures: print_calibration(CalibrationFigures(**figures)))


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
    frequency: Annotated[
        float | None, option("HZ", "The pulses' frequency, or the main one of several.")
    ] = None,
    steer: Annotated[
        float | None, option("DEG", "The tilted beam's steering angle.", MODEL)
    ] = None,
    sound_speed: Annotated[float, option("M/S", "The speed of sound.", MODEL)] = 340.0,
) -> None:
    """Find each beam's angle and width from sound levels.

    A beam is tilted or vertical. A positive platform angle leans the array toward the microphone.
    For a SODAR with several tones, add the column frequency_hz.

    Examples:
      sodarcal beam-scan scan.csv --distance 2.6 --height 7 --arm 0.6
      sodarcal beam-scan scan.csv --distance 4 --height 7 --arm 1 --out report
    """
    from sodarcal.contract.results import BeamScanFigures
    from sodarcal.pipelines.beam_angles import beam_scan

    given = vars(certificate).copy()
    given.update(layout=layout, spacing_m=spacing, diameter_m=diameter, steer_deg=steer)
    given.update(frequency_hz=frequency, sound_speed_ms=sound_speed)
    result = beam_scan(file, distance_m=distance, height_m=height, arm_m=arm, **given)
    _print(result, as_json, lambda figures: print_beam_scan(BeamScanFigures(**figures)))
    print_stderr("Warning", result.warnings)


def _print(result: "CommandResult", as_json: bool, table: Callable[[dict[str, Any]], None]) -> None:
    if as_json:
        print_json(result.figures)
    else:
        table(result.figures)
        if page := result.figures["certificate"]:
            print(f"\nCertificate: {page}")
