"""`sodarcal calibrate`: the tilt calibration, offline."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.analyse.certificate_options import (
    Instrument,
    Out,
    Settings,
    Simulated,
    Site,
    stated_provenance,
)
from sodarcal_station.cli.analyse.input_options import InputOptions, reads_sodar_files
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_calibration, print_json, print_stderr

METHOD = "The instrument and the method"
SET_UP = "Imperfections of the set-up"
BEAMS_HELP = "The beam layout: three (one of them vertical), five or three-leaning."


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


@reads_sodar_files
def calibrate(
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
        bool | None,
        switch(
            "--w-corrected/--no-w-corrected",
            "Whether the SODAR corrects U and V for W. By default the data decide.",
            SET_UP,
        ),
    ] = None,
    clock_offset: Annotated[
        float, option("MINUTES", "The shift to add to tilt log times.", SET_UP, min=-1440, max=1440)
    ] = 0.0,
    out: Out = None,
    config: Settings = None,
    site: Site = "",
    instrument: Instrument = "",
    simulated: Simulated = False,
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

    if source.tilt_log is None:
        raise InputError("a calibration needs --tilt-log CSV: start,end,angle_deg for each stand")
    stated = stated_provenance(config, site, instrument, source.azimuth) if out else None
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
    simulated = simulated or is_simulator(reading.profiles.instrument)
    certificate = None
    if out and stated:
        from sodarcal.reports.calibration import write_certificate

        provenance = replace(
            stated,
            instrument=stated.instrument or reading.profiles.instrument,
            name_in_files=reading.profiles.instrument,
            simulated=simulated,
            inputs=hash_files(inputs.paths()),
            notes=reading_notes(reading),
        )
        certificate = write_certificate(calibration, provenance, out, reading.profiles)

    if simulated:
        print_stderr("Note", ["These data are simulated."])
    if as_json:
        print_stderr("Warning", calibration.warnings)
        print_json(calibration.summary() | {"simulated": simulated, "certificate": certificate})
    else:
        print_calibration(CalibrationFigures(**calibration.summary()))
        if certificate:
            print(f"\nCertificate: {certificate}")
