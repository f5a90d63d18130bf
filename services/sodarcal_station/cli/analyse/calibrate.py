"""`sodarcal calibrate`: the tilt calibration, offline."""

from dataclasses import replace
from typing import Annotated, Literal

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
from sodarcal_station.cli.output import print_calibration, print_json, tell

METHOD = "The instrument and the method"
SET_UP = "Imperfections of the set-up"


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("must be a number above zero")
    return value


@reads_sodar_files
def calibrate(
    source: InputOptions,
    as_json: AsJson = False,
    tilt_toward: Annotated[
        Literal["u", "-u", "v", "-v"],
        option(
            "AXIS",
            "Where a positive angle leans the antenna: u, -u, v or -v.",
            METHOD,
            case_sensitive=False,
        ),
    ] = "u",
    beams: Annotated[
        Literal["three", "five", "three-leaning"] | None,
        option(
            "LAYOUT",
            "three (one of them vertical), five or three-leaning.",
            METHOD,
            case_sensitive=False,
            show_default="as the format implies, else three",
        ),
    ] = None,
    first_beam_azimuth: Annotated[
        float,
        option("DEG", "One of three leaning beams, clockwise from +V.", METHOD, min=-360, max=360),
    ] = 0.0,
    target_sigma: Annotated[
        float,
        option("DEG", "The uncertainty that the verdict asks for.", METHOD, callback=_positive),
    ] = 0.2,
    row_spacing: Annotated[
        float | None,
        option(
            "M",
            "Of a phased array, to show the angle that it predicts.",
            METHOD,
            callback=_positive,
        ),
    ] = None,
    skew: Annotated[
        float,
        option(
            "DEG", "1σ of how far the antenna may be turned on the platform.", SET_UP, min=0, max=10
        ),
    ] = 1.0,
    inclinometer_gain: Annotated[
        float, option("PERCENT", "1σ of the inclinometer's gain error.", SET_UP, min=0, max=10)
    ] = 0.4,
    ground_echo: Annotated[
        float,
        option(
            "PERCENT",
            "1σ of the speed that a beam leaning 40° may lose to ground echo.",
            SET_UP,
            min=0,
            max=20,
        ),
    ] = 3.0,
    doppler_limit: Annotated[
        float | None,
        option(
            "M/S",
            "The largest radial speed that the leaning beams measure.",
            SET_UP,
            min=1,
            max=100,
            show_default="found from the data",
        ),
    ] = None,
    vertical_doppler_limit: Annotated[
        float | None,
        option(
            "M/S",
            "The largest radial speed that the vertical beam measures.",
            SET_UP,
            min=1,
            max=100,
            show_default="as the leaning beams",
        ),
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
        float, option("MINUTES", "Added to the tilt log's times.", SET_UP, min=-1440, max=1440)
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
    from sodarcal.reports.provenance import is_simulator

    if source.tilt_log is None:
        raise InputError("a calibration needs --tilt-log CSV: start,end,angle_deg for each stand")
    stated = stated_provenance(config, site, instrument, source.azimuth) if out else None
    stands, rain, reading = source.stands(), source.rain(), source.read()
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
        from sodarcal.reports.calibration import sodar_conditions, write_certificate

        provenance = replace(
            stated,
            instrument=stated.instrument or reading.profiles.instrument,
            name_in_files=reading.profiles.instrument,
            simulated=simulated,
            inputs=source.hashes(),
            conditions=sodar_conditions(calibration, reading.profiles),
            notes=[*reading.notes, *(f"Left out: {p}" for p in reading.problems)],
        )
        certificate = write_certificate(calibration, provenance, out)

    if simulated:
        tell("Note", ["These data are simulated."])
    if as_json:
        tell("Warning", calibration.warnings)
        extras = {"simulated": simulated, "certificate": certificate}
        print_json(calibration.summary() | extras)
    else:
        print_calibration(CalibrationFigures(**calibration.summary()))
        if certificate:
            print(f"\nCertificate: {certificate}")
