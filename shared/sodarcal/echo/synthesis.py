"""Synthesises the echoes and the added noise that the transponder plays.

Each sample depends only on its index, so the output does not depend on the block size.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import ceil, cos, radians, sqrt
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.limits import echo_s, radials_ms
from sodarcal.echo.pulse_detection import ToneBurst
from sodarcal.errors import InputError
from sodarcal.physics.absorption import absorption_db_per_m, echo_pressure
from sodarcal.physics.doppler import received_hz

STEP_S = 0.001
"""The step of the phase tables: 17 cm of range."""
FADE_S = 0.004
EARLIEST_S = 0.02
"""The earliest start of an echo, after the pulse's centre."""
NEAREST_M = 10.0
"""Within this range the level stops rising. The SODAR cannot receive so soon after its pulse."""
TURBULENCE_SAMPLES, TURBULENCE_RATE = 2**17, 128
"""The rate is in samples for each 1/σ of time, σ being the spectral width in hertz."""
QUADRATURE = 0.2
"""The noise's quadrature part over its in-phase part. At zero each gate's spectrum would be
symmetric with an exact mean, but a SODAR that takes the highest line would pick one of two."""
EQUALISE_SPAN, EQUALISE_PASSES, COARSE_RATE = 0.4, 10, 16
"""The noise is equalised over this much of 1/σ, this many times, at this rate."""
PULSE_SAMPLES = 64

WHITE_SAMPLES = 1_000_003
"""A prime, so that the noise never repeats in step with a cycle of pulses."""
MIN_RECORDING_S, MAX_RECORDING_S = 1.0, 30.0


@dataclass(frozen=True)
class CompiledScenario:
    """A scenario's precomputed tables, which hold for any pulse frequency."""

    scenario: EchoScenario
    ends_s: list[float]
    carrier_s: list[NDArray[np.float64]]
    """For each beam and each `STEP_S` of delay, the echo's phase in cycles over the pulse's hertz.

    The frequency is integrated. Piper (2010, eq. 3.3.4) multiplies it by time, which doubles shear.
    """
    noise: NDArray[np.float32] | None


@dataclass(frozen=True)
class Envelope:
    """A complex envelope of unit power, which repeats, and gives an echo its spectral width."""

    samples: NDArray[np.complex128]
    rate_hz: float
    start: float = 0.0
    mirrored: bool = False

    def at(self, delays_s: NDArray[np.float64]) -> NDArray[np.complex128]:
        values = _interpolate(self.samples, self.start + delays_s * self.rate_hz)
        return values.conjugate() if self.mirrored else values


@dataclass
class Echo:
    """The echo of one pulse. Times are in output samples."""

    compiled: CompiledScenario
    beam: int
    carrier_hz: float
    envelope: Envelope | None
    rate_hz: float
    centre: float
    start: int
    stop: int

    def add_to(self, out: NDArray[np.float32], first: int) -> None:
        """Mix its share into a block that starts at sample `first`."""
        start, stop = max(self.start, first), min(self.stop, first + len(out))
        if start >= stop:
            return
        samples = np.arange(start, stop)
        delays_s = (samples - self.centre) / self.rate_hz
        carrier_s = _interpolate(self.compiled.carrier_s[self.beam], delays_s / STEP_S)
        cycles = self.carrier_hz * carrier_s
        phase = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        wave = np.cos(phase)
        if self.envelope:  # a single-sideband shift of the envelope (Piper 2010, eq. 3.3.6)
            baseband = self.envelope.at(delays_s)
            wave = baseband.real * wave - baseband.imag * np.sin(phase)
        fade = FADE_S * self.rate_hz
        if start - self.start < fade or self.stop - stop < fade:
            ramp = np.minimum(np.minimum(samples - self.start, self.stop - samples) / fade, 1)
            wave = wave * np.sin(np.pi / 2 * ramp) ** 2
        out[start - first : stop - first, self.beam] += wave * self._amplitude(delays_s)

    def _amplitude(self, delays_s: NDArray[np.float64]) -> NDArray[np.float64]:
        s = self.compiled.scenario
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
        """Mix its share into a block that starts at sample `first`."""
        start, stop = max(self.start, first), min(self.stop, first + len(out))
        if start < stop:
            beams = out.shape[1]
            offsets = np.arange(beams) * len(self.samples) // beams
            positions = (np.arange(start, stop)[:, None] + offsets) % len(self.samples)
            out[start - first : stop - first] += self.gain * self.samples[positions]


def compile_scenario(scenario: EchoScenario, rate_hz: float, seed: int) -> CompiledScenario:
    """Compute a scenario's phase tables and load its noise."""
    noise = _noise_loop(scenario, rate_hz, seed)
    ends_s, sound_ms, carriers = echo_s(scenario), scenario.speed_of_sound_ms, []
    for beam, end_s in zip(scenario.beams, ends_s, strict=True):
        delays_s = STEP_S * (0.5 + np.arange(ceil((end_s + FADE_S) / STEP_S) + 2))
        heights_m = delays_s * sound_ms * cos(radians(beam.zenith_deg)) / 2
        ratios = received_hz(1, radials_ms(scenario, beam, heights_m), sound_ms, scenario.doppler)
        carriers.append(STEP_S * np.concatenate([[0], np.cumsum(ratios)]))
    return CompiledScenario(scenario, ends_s, carriers, noise)


@cache
def turbulence() -> NDArray[np.complex128]:
    """Noise with a Gaussian spectrum of unit standard deviation, at `TURBULENCE_RATE`.

    Equalising its power and width over time alternates with restoring that spectrum (after
    Pumplin 1985), so that any short stretch has nearly the right power and width.
    """
    count = TURBULENCE_SAMPLES * COARSE_RATE // TURBULENCE_RATE
    frequencies = np.fft.rfftfreq(count, 1 / COARSE_RATE)
    sizes = np.outer([1, QUADRATURE], np.exp(-(frequencies**2) / 4))
    smoothing = np.exp(-2 * (np.pi * EQUALISE_SPAN * frequencies) ** 2)

    def local_rms(spectra: NDArray[np.complex128]) -> NDArray[np.float64]:
        power = (np.fft.irfft(spectra) ** 2).sum(axis=0)
        return np.sqrt(np.fft.irfft(np.fft.rfft(power) * smoothing))

    spectra = sizes * np.exp(2j * np.pi * np.random.default_rng(0).random(sizes.shape))
    for _ in range(EQUALISE_PASSES):
        rms = local_rms(spectra)
        pace = np.cumsum(local_rms(1j * frequencies * spectra) / rms)
        steps = np.linspace(pace[0], pace[-1], count)
        even = [np.interp(steps, pace, part / rms) for part in np.fft.irfft(spectra)]
        spectra = sizes * np.exp(1j * np.angle(np.fft.rfft(even)))
    in_phase, quadrature = np.fft.irfft(spectra, TURBULENCE_SAMPLES)
    samples: NDArray[np.complex128] = in_phase + 1j * quadrature
    return samples / sqrt(np.mean(np.abs(samples) ** 2))


def repeated_pulse(pulse: ToneBurst, hop_s: float) -> Envelope:
    """An envelope of the recorded pulse, repeated with overlapping flanks and continuous phase."""
    hops = np.arange(len(pulse.baseband))
    spacing = pulse.length_s / hop_s
    times = spacing / PULSE_SAMPLES * np.arange(ceil(len(hops) / spacing) * PULSE_SAMPLES)
    copies = np.interp(times, hops, pulse.baseband, right=0).reshape(-1, PULSE_SAMPLES)
    samples = copies.sum(axis=0)
    return Envelope(samples / sqrt(np.mean(np.abs(samples) ** 2)), PULSE_SAMPLES / pulse.length_s)


def _interpolate(table: NDArray[Any], positions: NDArray[np.float64]) -> NDArray[Any]:
    """Linear interpolation in a table that repeats."""
    whole = positions.astype(np.int64)
    below = table.take(whole, mode="wrap")
    return below + (positions - whole) * (table.take(whole + 1, mode="wrap") - below)  # type: ignore[no-any-return]


def _noise_loop(scenario: EchoScenario, rate_hz: float, seed: int) -> NDArray[np.float32] | None:
    """The noise that a scenario adds, as a loop of unit rms, or None if it adds none."""
    if scenario.noise_db is None:
        return None
    if scenario.noise_file is None:
        return _white(seed)
    path = Path(scenario.noise_file)
    changed = path.stat().st_mtime_ns if path.is_file() else None
    return _recording(path, changed, rate_hz, max(scenario.frequencies_hz))


@lru_cache(maxsize=1)
def _white(seed: int) -> NDArray[np.float32]:
    return np.random.default_rng(seed).standard_normal(WHITE_SAMPLES, np.float32)


@lru_cache(maxsize=1)
def _recording(
    path: Path, changed: int | None, rate_hz: float, pulse_hz: float
) -> NDArray[np.float32]:
    """The start of its first channel, resampled. `changed` makes the cache notice a new file."""
    from sodarcal.formats.wav import Recording

    try:
        with Recording(path) as wav:
            own_hz = wav.rate_hz
            samples = next(wav.blocks(round(MAX_RECORDING_S * own_hz)))[:, 0]
    except InputError as error:
        raise InputError(f"noise_file: {error}") from error
    if len(samples) < MIN_RECORDING_S * own_hz:
        raise InputError(f"noise_file: {path} is shorter than {MIN_RECORDING_S:g} s")
    if own_hz < 2 * pulse_hz:
        raise InputError(
            f"noise_file: {path} has no sound at {pulse_hz:g} Hz, "
            f"as its Nyquist frequency is {own_hz / 2:g} Hz"
        )
    if samples.min() == samples.max():
        raise InputError(f"noise_file: {path} is silent")
    spectrum = np.fft.rfft(samples - samples.mean())
    loop = np.fft.irfft(spectrum, round(len(samples) * rate_hz / own_hz))
    return (loop / loop.std()).astype(np.float32)  # type: ignore[no-any-return]
