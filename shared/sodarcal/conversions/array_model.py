"""Builds the acoustic model of the SODAR's speaker array from the station's configuration."""

from sodarcal.contract.config import Config
from sodarcal.physics.air import sound_speed_ms
from sodarcal.physics.arrays import Array, layout

DEFAULT_TEMPERATURE_C = 15.0
"""The standard atmosphere's, for a station with no thermometer."""


def array_model(config: Config, temperature_c: float | None = None) -> Array | None:
    """The array, steered to the nominal zenith angle. None if the settings do not describe it."""
    if not (config.slm and config.beam_scan and (array := config.beam_scan.array)):
        return None
    return Array(
        layout(array.layout, array.spacing_m),
        array.diameter_m,
        config.slm.frequency_hz,
        sound_speed_ms(DEFAULT_TEMPERATURE_C if temperature_c is None else temperature_c),
        steer_deg=config.beam_scan.nominal_zenith_deg,
    )
