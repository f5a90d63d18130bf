"""The sounds that the transponder plays.

Every sample is a function of its own number, so blocks may end anywhere.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil, cos, radians, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.limits import echo_s, radials_ms
from sodarcal.echo.pulse_detection import ToneBurst
from sodarcal.physics.absorption import absorption_db_per_m, echo_pressure
from sodarcal.physics.doppler import received_hz

STEP_S = 0.001
"""Of the tables of phase: 17 cm of range."""
FADE_S = 0.004
EARLIEST_S = 0.02
"""After the pulse's centre, at which an echo may start."""
NEAREST_M = 10.0
"""Within this range the level stops rising. The SODAR is still deaf from its own pulse."""
TURBULENCE_SAMPLES, TURBULENCE_RATE = 2**17, 128
"""The rate is in samples for each 1/σ of time, σ being the spectral width in hertz."""
QUADRATURE = 0.2
"""Of the noise, over its part in phase. Without any, every gate's spectrum would be symmetric and
its mean exact, but a SODAR that takes the highest line would find two, and choose by chance."""
EVEN_OVER, EVENINGS, COARSE_RATE = 0.4, 10, 16
"""The noise is evened over this much of 1/σ, so many times, at this rate."""
PULSE_SAMPLES = 64


@dataclass(frozen=True)
class CompiledScenario:
    """A scenario made ready to play, whatever the pulse's frequency proves to be."""

    scenario: EchoScenario
    ends_s: list[float]
    carrier_s: list[NDArray[np.float64]]
    """For each beam and each `STEP_S` of delay, the echo's cycles so far over the pulse's hertz.

    The frequency is integrated. Piper (2010, eq. 3.3.4) multiplies it by time, which doubles shear.
    """
    noise: NDArray[np.float32] | None

    @classmethod
    def prepare(
        cls, scenario: EchoScenario, noise: NDArray[np.float32] | None
    ) -> "CompiledScenario":
        ends_s, sound_ms, carriers = echo_s(scenario), scenario.speed_of_sound_ms, []
        for beam, end_s in zip(scenario.beams, ends_s, strict=True):
            delays_s = STEP_S * (0.5 + np.arange(ceil((end_s + FADE_S) / STEP_S) + 2))
            heights_m = delays_s * sound_ms * cos(radians(beam.zenith_deg)) / 2
            ratios = received_hz(
                1, radials_ms(scenario, beam, heights_m), sound_ms, scenario.doppler
            )
            carriers.append(STEP_S * np.concatenate([[0], np.cumsum(ratios)]))
        return cls(scenario, ends_s, carriers, noise)


@dataclass(frozen=True)
class Envelope:
    """A complex envelope of unit power, which repeats, and gives an echo its spectral width."""

    samples: NDArray[np.complex128]
    rate_hz: float
    start: float = 0.0
    mirrored: bool = False

    def at(self, delays_s: NDArray[np.float64]) -> NDArray[np.complex128]:
        values = _between(self.samples, self.start + delays_s * self.rate_hz)
        return values.conjugate() if self.mirrored else values


@cache
def turbulence() -> NDArray[np.complex128]:
    """Noise with a Gaussian spectrum of unit standard deviation, at `TURBULENCE_RATE`.

    Its power and its width are evened out along it, by turns with restoring that spectrum (after
    Pumplin 1985), so that no short draw is far from either.
    """
    count = TURBULENCE_SAMPLES * COARSE_RATE // TURBULENCE_RATE
    frequencies = np.fft.rfftfreq(count, 1 / COARSE_RATE)
    sizes = np.outer([1, QUADRATURE], np.exp(-(frequencies**2) / 4))
    smoothing = np.exp(-2 * (np.pi * EVEN_OVER * frequencies) ** 2)

    def local_rms(spectra: NDArray[np.complex128]) -> NDArray[np.float64]:
        power = (np.fft.irfft(spectra) ** 2).sum(axis=0)
        return np.sqrt(np.fft.irfft(np.fft.rfft(power) * smoothing))

    spectra = sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(sizes.shape))
    for _ in range(EVENINGS):
        rms = local_rms(spectra)
        pace = np.cumsum(local_rms(1j * frequencies * spectra) / rms)
        steps = np.linspace(pace[0], pace[-1], count)
        even = [np.interp(steps, pace, part / rms) for part in np.fft.irfft(spectra)]
        spectra = sizes * np.exp(1j * np.angle(np.fft.rfft(even)))
    in_phase, quadrature = np.fft.irfft(spectra, TURBULENCE_SAMPLES)
    samples: NDArray[np.complex128] = in_phase + 1j * quadrature
    return samples / sqrt(np.mean(np.abs(samples) ** 2))


def repeated_pulse(pulse: ToneBurst, hop_s: float) -> Envelope:
    """The recorded pulse, laid end to end with its flanks overlapping and its carrier unbroken."""
    hops = np.arange(len(pulse.baseband))
    spacing = pulse.length_s / hop_s
    times = spacing / PULSE_SAMPLES * np.arange(ceil(len(hops) / spacing) * PULSE_SAMPLES)
    copies = np.interp(times, hops, pulse.baseband, right=0).reshape(-1, PULSE_SAMPLES)
    samples = copies.sum(axis=0)
    return Envelope(samples / sqrt(np.mean(np.abs(samples) ** 2)), PULSE_SAMPLES / pulse.length_s)


@dataclass
class Echo:
    """The answer to one pulse. Times are in output samples."""

    score: CompiledScenario
    beam: int
    carrier_hz: float
    texture: Envelope | None
    rate_hz: float
    centre: float
    start: int
    stop: int

    def add_to(self, out: NDArray[np.float32], first: int) -> None:
        """Mix in its part of a block that starts at sample `first`."""
        start, stop = max(self.start, first), min(self.stop, first + len(out))
        if start >= stop:
            return
        samples = np.arange(start, stop)
        delays_s = (samples - self.centre) / self.rate_hz
        cycles = self.carrier_hz * _between(self.score.carrier_s[self.beam], delays_s / STEP_S)
        phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        wave = np.cos(phase)
        if self.texture:  # a single-sideband shift of the texture (Piper 2010, eq. 3.3.6)
            envelope = self.texture.at(delays_s)
            wave = envelope.real * wave - envelope.imag * np.sin(phase)
        fade = FADE_S * self.rate_hz
        if start - self.start < fade or self.stop - stop < fade:
            ramp = np.minimum(np.minimum(samples - self.start, self.stop - samples) / fade, 1)
            wave = wave * np.sin(np.pi / 2 * ramp) ** 2
        out[start - first : stop - first, self.beam] += wave * self._amplitude(delays_s)

    def _amplitude(self, delays_s: NDArray[np.float64]) -> NDArray[np.float64]:
        s = self.score.scenario
        db_per_m = absorption_db_per_m(
            self.carrier_hz, s.temperature_c, s.humidity_percent, s.pressure_kpa
        )
        stated_m = s.level_height_m / cos(radians(s.beams[self.beam].zenith_deg))
        stated = echo_pressure(np.array([max(stated_m, NEAREST_M)]), db_per_m)
        ranges_m = np.maximum(delays_s * s.speed_of_sound_ms / 2, NEAREST_M)
        peak = sqrt(2) * 10 ** (s.level_db / 20) / max(float(stated[0]), 1e-20)
        return peak * echo_pressure(ranges_m, db_per_m)


@dataclass
class NoiseSource:
    """The added noise, which runs from one pulse to the next on every channel."""

    samples: NDArray[np.float32]
    gain: float
    start: int
    stop: int

    def add_to(self, out: NDArray[np.float32], first: int) -> None:
        start, stop = max(self.start, first), min(self.stop, first + len(out))
        if start < stop:
            beams = out.shape[1]
            offsets = np.arange(beams) * len(self.samples) // beams
            places = np.arange(start, stop)[:, None] + offsets
            out[start - first : stop - first] += (
                self.gain * self.samples[places % len(self.samples)]
            )


def _between(table: NDArray[Any], places: NDArray[np.float64]) -> NDArray[Any]:
    """Linear interpolation in a table that repeats."""
    whole = places.astype(np.int64)
    below = table.take(whole, mode="wrap")
    return below + (places - whole) * (table.take(whole + 1, mode="wrap") - below)  # type: ignore[no-any-return]
