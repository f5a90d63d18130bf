"""`sodarcal array`, `element` and `near-field`, which model the beam of a SODAR's loudspeakers.

`siting` shares their options and their printing.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sodarcal.errors import InputError
from sodarcal_station.cli.options import AsJson, option, switch
from sodarcal_station.cli.output import print_json, print_stderr, print_table

if TYPE_CHECKING:
    from sodarcal.physics.arrays import Array

Rows = Iterator[tuple[str, str]]
DRY_AIR_AT_15_C_MS = 340.0
LOBES_SHOWN = 4
RING_PEAKS = 12
"""More equal lobes than this are a ring, as around a single piston: no lattice has so many."""
VOLUME, AIR = "The measuring volume", "Signal over noise"


def _plot_file(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("must end in .png, .svg or .pdf")
    return path


LAYOUTS = "square:N, rectangle:NxM, diamond:12, staggered:12, or a file of x_m,y_m"
Layout = Annotated[str, option("NAME|CSV", f"The elements' layout: {LAYOUTS}.")]
Spacing = Annotated[float | None, option("M", "The elements' centre spacing, in a named layout.")]
Diameter = Annotated[float, option("M", "An element's diameter, as a piston; 0 for a point.")]
Element = Annotated[
    Path | None, option("CSV", "An element's measured angle_deg,level_db, to replace the piston.")
]
Frequency = Annotated[float, option("HZ", "The frequency of the sound.")]
SoundSpeed = Annotated[float, option("M/S", "The speed of sound.")]
Plot = Annotated[
    Path | None,
    option("FILE", "A plot to write: PNG, SVG or PDF.", dir_okay=False, callback=_plot_file),
]


def build_array(
    name: str,
    spacing_m: float | None,
    diameter_m: float,
    frequency_hz: float,
    sound_speed_ms: float,
    steer_deg: float,
    azimuth_deg: float,
    element: Path | None,
) -> "Array":
    """The array that the options describe. `name` is a named layout or a file of positions."""
    from sodarcal.formats.acoustic_tables import read_element_pattern, read_positions
    from sodarcal.physics.arrays import Array, layout

    if Path(name).exists() or any(mark in name for mark in "./"):
        positions_m = read_positions(name)
        if spacing_m is not None:
            print_stderr("Note", ["The file's positions are in metres, so --spacing is not used."])
    elif spacing_m is None:
        raise InputError(f"{name[:60]!r} is not a file, and a named layout needs --spacing")
    else:
        positions_m = layout(name, spacing_m)
    pattern = read_element_pattern(element) if element else None
    return Array(
        positions_m, diameter_m, frequency_hz, sound_speed_ms, steer_deg, azimuth_deg, pattern
    )


def show(summary: Mapping[str, Any], rows: Rows, as_json: bool, plot: Path | None) -> None:
    """Print the summary as JSON, or else its rows as a table."""
    if as_json:
        print_stderr("Warning", summary["warnings"])
        print_json({**summary, "plot": plot})
        return
    warnings = [("Warning", warning) for warning in summary["warnings"]]
    print_table([*rows, *warnings], {"Warning": "yellow"})
    if plot:
        print(f"\nPlot: {plot}")


def _figure(value: float, spec: str, unit: str) -> str:
    """A number with its unit, or "none" for NaN."""
    return "none" if isnan(value) else f"{value:{spec}}{unit}"


def degrees(angles_deg: Iterable[float]) -> str:
    """A sorted list of bearings in whole degrees, without repeats."""
    return ", ".join(f"{angle}°" for angle in sorted({round(a) % 360 for a in angles_deg}))


def _beam_rows(summary: Mapping[str, Any]) -> Rows:
    """The table rows for a beam's width, peak and side lobes."""
    x, y = (_figure(summary[f"fwhm_{axis}_deg"], ".2f", "°") for axis in "xy")
    yield "Beam width", f"{x} in x, {y} in y  (at half pressure)"
    peak = f"{summary['peak_zenith_deg']:.2f}° from the vertical"
    if round(summary["peak_zenith_deg"], 2):
        peak += f", at azimuth {degrees([summary['peak_azimuth_deg']])}"
    yield "Peak", peak
    alike: dict[str, list[float]] = {}
    for lobe in summary["side_lobes"]:
        kind = f"{lobe['level_db']:+.1f} dB at {lobe['zenith_deg']:.1f}°"
        alike.setdefault(kind, []).append(lobe["azimuth_deg"])
    lobes = []
    for kind, azimuths in alike.items():
        where = "all round" if len(azimuths) > RING_PEAKS else f"azimuth {degrees(azimuths)}"
        lobes.append(f"{kind}, {where}")
    yield "Side lobes", "\n".join(lobes[:LOBES_SHOWN]) or "none"


def array(
    layout: Layout,
    diameter: Diameter,
    frequency: Frequency,
    spacing: Spacing = None,
    sound_speed: SoundSpeed = DRY_AIR_AT_15_C_MS,
    steer: Annotated[float, option("DEG", "The steering angle from the vertical.")] = 0.0,
    steer_azimuth: Annotated[float, option("DEG", "The azimuth, clockwise from +y to +x.")] = 90.0,
    element: Element = None,
    as_json: AsJson = False,
    plot: Plot = None,
    height: Annotated[float, option("M", "The height of a gate's centre.", VOLUME)] = 100.0,
    gate: Annotated[float, option("M", "The gate's depth.", VOLUME)] = 10.0,
    rotor_diameter: Annotated[float, option("M", "A turbine's rotor diameter.", VOLUME)] = 80.0,
    hub_height: Annotated[float, option("M", "The turbine's hub height.", VOLUME)] = 90.0,
    wind: Annotated[float, option("M/S", "The wind speed through the rotor.", VOLUME)] = 10.0,
    cycle: Annotated[float, option("SECONDS", "The time to pulse every beam once.", VOLUME)] = 6.0,
    temperature: Annotated[float, option("C", "The air temperature.", AIR)] = 10.0,
    humidity: Annotated[float, option("PERCENT", "The relative humidity.", AIR)] = 70.0,
    pressure: Annotated[float, option("KPA", "The air pressure.", AIR)] = 101.325,
    ct2: Annotated[float, option("CT2", "The temperature turbulence, in K² m^(-2/3).", AIR)] = 1e-4,
    power: Annotated[float, option("W", "The acoustic power of a pulse.", AIR)] = 10.0,
    noise_level: Annotated[float, option("DB", "The noise in the 1 kHz third-octave.", AIR)] = 30.0,
    shielding: Annotated[float, option("DB", "The baffle's noise reduction.", AIR)] = 20.0,
) -> None:
    """Model an array's beam, the air that it measures, and its signal over noise.

    Effective volumes are 7 to 8 % below Piper's table 2.3.2, whose cones are too wide.

    Examples:
      sodarcal array --layout square:4 --spacing 0.1 --diameter 0.1 --frequency 4500
      sodarcal array --layout horns.csv --diameter 0.08 --frequency 2100 --plot beam.png
    """
    from sodarcal.analysis.acoustics.performance import Performance
    from sodarcal.physics.radar import RadarConditions
    from sodarcal.physics.volume import Rotor

    model = build_array(
        layout, spacing, diameter, frequency, sound_speed, steer, steer_azimuth, element
    )
    rotor = Rotor(rotor_diameter, hub_height)
    air = RadarConditions(temperature, humidity, pressure, ct2, power, noise_level, shielding)
    performance = Performance(
        model,
        height_m=height,
        gate_m=gate,
        rotor=rotor,
        speed_ms=wind,
        cycle_s=cycle,
        conditions=air,
    )
    summary = performance.summary()
    if plot:
        from sodarcal.reports.acoustic_figures import plot_array

        plot_array(performance, plot)
    show(summary, _array_rows(summary), as_json, plot)


def _array_rows(summary: Mapping[str, Any]) -> Rows:
    volume, rotor, ratio = summary["volume"], summary["rotor"], summary["signal_over_noise"]
    air = ratio["conditions"]
    yield from _beam_rows(summary)
    yield "Near field", f"out to {summary['near_field_limit_m']:.2f} m"
    yield "", ""
    yield "Gate", f"{volume['gate_m']:g} m deep, at {volume['height_m']:g} m"
    yield "Beam's cross section", _figure(volume["area_m2"], ",.0f", " m²")
    yield "Cone section", _figure(volume["cone_m3"], ",.0f", " m³  (2 h tan(width / 2) across)")
    yield "Effective volume", _figure(volume["effective_m3"], ",.0f", " m³")
    share = _figure(100 * rotor["share"], ".2f", " %")
    size = f"{rotor['diameter_m']:g} m across, hub at {rotor['hub_height_m']:g} m"
    yield "Share of a rotor's air", f"{share}  ({size}, {rotor['speed_ms']:g} m/s)"
    yield "", ""
    yield "Signal over noise", f"{ratio['at_gate_db']:+.0f} dB for one pulse in that gate"
    best_hz, best_db = ratio["best_frequency_hz"], ratio["at_best_frequency_db"]
    yield "Best frequency there", f"{best_hz:,g} Hz  ({best_db:+.0f} dB)"
    weather = f"{air['temperature_c']:g} °C, {air['humidity_percent']:g} % humidity"
    noise = f"{air['noise_db']:g} dB of noise less {air['shielding_db']:g} dB of shielding"
    yield "Assuming", f"{weather}, CT² {air['ct2']:g}, {air['power_w']:g} W,\n{noise}"


def element(
    file: Annotated[Path, typer.Argument(metavar="CSV", help="The pattern: angle_deg,level_db.")],
    frequency: Frequency,
    sound_speed: SoundSpeed = DRY_AIR_AT_15_C_MS,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Fit a loudspeaker's effective diameter to its measured pattern.

    Example:
      sodarcal element horn.csv --frequency 4500 --plot horn.png
    """
    from sodarcal.analysis.acoustics.element import fit_element
    from sodarcal.formats.acoustic_tables import read_element_pattern

    fit = fit_element(read_element_pattern(file), frequency, sound_speed)
    summary = fit.summary()
    if plot:
        from sodarcal.reports.acoustic_figures import plot_element

        plot_element(fit, plot)
    show(summary, _element_rows(summary), as_json, plot)


def _element_rows(fit: Mapping[str, Any]) -> Rows:
    diameter = f"{fit['diameter_m']:.4f} ± {fit['sigma_m']:.4f} m"
    yield "Effective diameter", f"{diameter}  (one standard deviation)"
    yield "Axis", f"at {fit['axis_deg']:+.1f}°"
    yield "Misfit", f"{fit['rms_db']:.2f} dB rms"
    yield "Levels used", f"{fit['points_used']} of {fit['points']}, on the main lobe"


def near_field(
    file: Annotated[
        Path,
        typer.Argument(metavar="CSV", help="Rows of x_m,y_m with level_db,phase_deg or real,imag."),
    ],
    frequency: Frequency,
    sound_speed: SoundSpeed = DRY_AIR_AT_15_C_MS,
    distance: Annotated[float | None, option("M", "The distance from source to plane.")] = None,
    source_width: Annotated[
        float | None, option("M", "The source's width. With --distance, it gives the valid angle.")
    ] = None,
    phase_lag: Annotated[bool, switch("--phase-lag", "The file's phase grows with delay.")] = False,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find the far-field pattern from a plane of near-field measurements.

    Phase is taken to fall with delay, as in an FFT. The wrong sign mirrors a steered beam.

    Example:
      sodarcal near-field plane.csv --frequency 2100 --distance 0.1 --source-width 0.8
    """
    from sodarcal.analysis.acoustics.near_field import PressurePlane
    from sodarcal.formats.acoustic_tables import read_near_field

    if (distance is None) != (source_width is None):
        raise InputError("give both --distance and --source-width, or neither")
    positions_m, pressures = read_near_field(file)
    pressures = pressures.conj() if phase_lag else pressures
    plane = PressurePlane.from_points(positions_m, pressures, frequency, sound_speed)
    valid_deg = None
    if distance is not None and source_width is not None:
        valid_deg = plane.valid_zenith_deg(distance, source_width)
    summary = plane.summary(valid_deg)
    if plot:
        from sodarcal.reports.acoustic_figures import plot_near_field

        plot_near_field(plane, valid_deg, plot)
    show(summary, _near_field_rows(summary), as_json, plot)


def _near_field_rows(summary: Mapping[str, Any]) -> Rows:
    yield from _beam_rows(summary)
    along_x, along_y = summary["grid"]
    yield "Grid", f"{along_x} × {along_y} points, {summary['step_m']:.4g} m apart"
    yield "Grid's frequency limit", f"{summary['max_frequency_hz']:,.0f} Hz"
    yield "Level at the rim", f"{summary['rim_db']:.0f} dB re the loudest point"
    if summary["valid_zenith_deg"]:
        yield "Valid", f"out to {summary['valid_zenith_deg']:.0f}° from the vertical"
