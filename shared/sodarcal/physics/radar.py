"""The acoustic radar equation: the signal-to-noise ratio of an echo (Piper 2010, §2.4.3)."""

from dataclasses import dataclass

import numpy as np

from sodarcal.physics.absorption import REFERENCE_KPA, absorption_db_per_m, echo_pressure
from sodarcal.physics.air import ZERO_CELSIUS_K
from sodarcal.physics.radiator import Floats, Radiator, require_within

REFERENCE_W_PER_M2 = 1e-12
NOISE_HZ = 1000.0
THIRD_OCTAVE = 2 ** (1 / 6) - 2 ** (-1 / 6)  # a band's width over its centre frequency


@dataclass(frozen=True)
class RadarConditions:
    """The air, assumed equal at all heights, the transmitted power and the ambient noise."""

    temperature_c: float = 10.0
    humidity_percent: float = 70.0
    pressure_kpa: float = REFERENCE_KPA
    ct2: float = 1e-4
    """The structure parameter of temperature, in K² m^(-2/3). Typical, by Piper (2010, §1.4)."""
    power_w: float = 10.0  # acoustic power of a pulse
    noise_db: float = 30.0
    """Pink noise from all around, in the third of an octave at 1 kHz."""
    shielding_db: float = 20.0  # the baffle's attenuation of that noise

    def __post_init__(self) -> None:
        require_within("the temperature", self.temperature_c, -60, 60, "°C")
        require_within("the humidity", self.humidity_percent, 0, 100, "%")
        require_within("the pressure", self.pressure_kpa, 40, 120, "kPa")
        require_within("CT²", self.ct2, 1e-9, 10, "")
        require_within("the acoustic power", self.power_w, 0.001, 10_000, "W")
        require_within("the noise level", self.noise_db, -20, 140, "dB")
        require_within("the shielding", self.shielding_db, 0, 80, "dB")


def backscatter_per_m(wavelength_m: float, temperature_c: float, ct2: float) -> float:
    """The backscatter cross section per unit volume and steradian: 0.0039 k^⅓ CT² / T².

    Piper (2010, eq. 1.4.4) has about 1 / 4π of this, which does not go with eq. 1.4.3's 1 / z².
    """
    wavenumber = 2 * np.pi / wavelength_m
    return 0.0039 * float(np.cbrt(wavenumber)) * ct2 / (temperature_c + ZERO_CELSIUS_K) ** 2


def signal_over_noise_db(
    beam: Radiator, heights_m: Floats, gate_m: float, air: RadarConditions
) -> Floats:
    """The SNR of a pulse as long as a gate is deep (c τ / 2), in a spectral line of width 1 / τ.

    The echo is eq. 1.4.3 times the power sent. The beam pattern applies twice to the echo (out and
    back), and once to the noise.
    """
    cos_zenith = max(float(beam.axis[2]), 1e-3)
    depth_m = gate_m / cos_zenith
    one_way_sr, two_way_sr = beam.solid_angle_sr(2), beam.solid_angle_sr(4)
    db_per_m = absorption_db_per_m(
        beam.frequency_hz, air.temperature_c, air.humidity_percent, air.pressure_kpa
    )
    scattered = backscatter_per_m(beam.wavelength_m, air.temperature_c, air.ct2) * depth_m
    fading = echo_pressure(heights_m / cos_zenith, db_per_m) ** 2
    echo = air.power_w * scattered * fading * two_way_sr / one_way_sr

    band = REFERENCE_W_PER_M2 * 10 ** ((air.noise_db - air.shielding_db) / 10)
    per_hz = band / (THIRD_OCTAVE * NOISE_HZ) * NOISE_HZ / beam.frequency_hz
    noise = per_hz * beam.sound_speed_ms / (2 * depth_m) * one_way_sr / (2 * np.pi)
    return np.asarray(10 * np.log10(np.maximum(echo / noise, 1e-30)))
