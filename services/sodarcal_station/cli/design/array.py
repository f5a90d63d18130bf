"""`sodarcal array`: models a loudspeaker array's beam and range."""

from collections.abc import Mapping
from typing import Annotated, Any

from sodarcal_station.cli.design import acoustics as shared
from sodarcal_station.cli.design.acoustics import figure
from sodarcal_station.cli.options import AsJson, option

VOLUME, AIR = "The measuring volume", "Signal over noise"


def array(
    layout: shared.Layout,
    diameter: shared.Diameter,
    frequency: shared.Frequency,
    spacing: shared.Spacing = None,
    sound_speed: shared.SoundSpeed = shared.DRY_AIR_AT_15_C_MS,
    steer: Annotated[float, option("DEG", "The steering angle from the vertical.")] = 0.0,
    steer_azimuth: Annotated[float, option("DEG", "The azimuth, clockwise from +y to +x.")] = 90.0,
    element: shared.Element = None,
    as_json: AsJson = False,
    plot: shared.Plot = None,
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

    performance = Performance(
        shared.build_array(
            layout, spacing, diameter, frequency, sound_speed, steer, steer_azimuth, element
        ),
        height_m=height,
        gate_m=gate,
        rotor=Rotor(rotor_diameter, hub_height),
        speed_ms=wind,
        cycle_s=cycle,
        conditions=RadarConditions(
            temperature, humidity, pressure, ct2, power, noise_level, shielding
        ),
    )
    summary = performance.summary()
    if plot:
        from sodarcal.reports.acoustic_figures import plot_array

        plot_array(performance, plot)
    shared.show(summary, _rows(summary), as_json, plot)


def _rows(summary: Mapping[str, Any]) -> shared.Rows:
    volume, rotor, ratio = summary["volume"], summary["rotor"], summary["signal_over_noise"]
    air = ratio["conditions"]
    yield from shared.beam_rows(summary)
    yield "Near field", f"out to {summary['near_field_limit_m']:.2f} m"
    yield "", ""
    yield "Gate", f"{volume['gate_m']:g} m deep, at {volume['height_m']:g} m"
    yield "Beam's cross section", figure(volume["area_m2"], ",.0f", " m²")
    yield "Cone section", figure(volume["cone_m3"], ",.0f", " m³  (2 h tan(width / 2) across)")
    yield "Effective volume", figure(volume["effective_m3"], ",.0f", " m³")
    yield (
        "Share of a rotor's air",
        f"{figure(100 * rotor['share'], '.2f', ' %')}  ({rotor['diameter_m']:g} m across, "
        f"hub at {rotor['hub_height_m']:g} m, {rotor['speed_ms']:g} m/s)",
    )
    yield "", ""
    yield "Signal over noise", f"{ratio['at_gate_db']:+.0f} dB for one pulse in that gate"
    yield (
        "Best frequency there",
        f"{ratio['best_frequency_hz']:,g} Hz  ({ratio['at_best_frequency_db']:+.0f} dB)",
    )
    yield (
        "Assuming",
        f"{air['temperature_c']:g} °C, {air['humidity_percent']:g} % humidity, CT² {air['ct2']:g}, "
        f"{air['power_w']:g} W,\n{air['noise_db']:g} dB of noise less {air['shielding_db']:g} dB "
        "of shielding",
    )
