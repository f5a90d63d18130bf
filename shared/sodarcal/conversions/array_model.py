"""The model of the station's array, from its configuration."""

from sodarcal.contract.config import Config
from sodarcal.physics.air import sound_speed_ms
from sodarcal.physics.arrays import Array, layout

USUAL_TEMPERATURE_C = 15.0
"""The standard atmosphere's, for a station with no thermometer."""


def array_model(config: Config, temperature_c: float | None = None) -> Array | None:
    """Steered as the leaning beam is meant to be. None if the array is not described."""
    if not (config.slm and config.beam_scan and (array := config.beam_scan.array)):
        return None
    return Array(
        layout(array.layout, array.spacing_m),
        array.diameter_m,
        config.slm.frequency_hz,
        sound_speed_ms(USUAL_TEMPERATURE_C if temperature_c is None else temperature_c),
        steer_deg=config.beam_scan.nominal_zenith_deg,
    )
