"""Synthesises the echoes and the added noise that the transponder plays.

Each sample depends only on its index, so the output does not depend on the block size.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import ceil, cos, radians, sin, sqrt
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.limits import highest_ratio
from sodarcal.echo.pulse_detection import ToneBurst
from sodarcal.errors import InputError
from sodarcal.physics.absorption import absorption_db_per_m, echo_pressure
from sodarcal.physics.beams import direction
from sodarcal.physics.doppler import received_hz

STEP_S, ENVELOPE_STEP = 0.002, 4
"""The step of an echo's tables is 34 cm of range, or this many of its envelope's samples."""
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
    top_ratio: float
    """The echo's highest frequency over the pulse's."""
    heights_m: NDArray[np.float64]
    outward_ms: NDArray[np.float64]
    """By beam and height, the horizontal wind along the beam's azimuth."""
    upward_ms: NDArray[np.float64]
    noise: NDArray[np.float32] | None


@dataclass(frozen=True)
class Envelope:
    """A complex envelope of unit power, which repeats, and gives an echo its spectral width."""

    samples: NDArray[np.complex128]
    rate_hz: float
    start: float = 0.0
    mirrored: bool = False

    def at(self, delays_s: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Its values at these times after the pulse's centre, by linear interpolation."""
        positions = self.start + delays_s * self.rate_hz
        whole = positions.astype(np.int64)
        below = self.samples.take(whole, mode="wrap")
        values = below + (positions - whole) * (self.samples.take(whole + 1, mode="wrap") - below)
        return values.conjugate() if self.mirrored else values


class Echo:
    """The echo of one pulse on one beam. `centre`, `start` and `stop` count output samples."""

    def __init__(
        self,
        compiled: CompiledScenario,
        beam: int,
        hz: float,
        envelope: Envelope | None,
        rate_hz: float,
        centre: float,
        start: int,
    ) -> None:
        s, sound_ms = compiled.scenario, compiled.scenario.speed_of_sound_ms
        zenith = radians(s.zenith_deg(beam, hz))
        end_s = 2 * s.max_height_m / (sound_ms * cos(zenith)) + FADE_S
        self.beam, self.hz, self.envelope = beam, hz, envelope
        self.start, self.stop = start, int(centre + end_s * rate_hz)
        self._fade = FADE_S * rate_hz

        step_s = min(STEP_S, ENVELOPE_STEP / envelope.rate_hz) if envelope else STEP_S
        delays_s = np.arange(0, end_s + step_s, step_s)
        self._times = centre + delays_s * rate_hz
        ranges_m = delays_s * (sound_ms / 2)
        radials = sin(zenith) * compiled.outward_ms[beam] + cos(zenith) * compiled.upward_ms
        middles_m = ranges_m - step_s * sound_ms / 4
        radials = np.interp(middles_m, compiled.heights_m / cos(zenith), radials)
        # The frequency is integrated. Piper (2010, eq. 3.3.4) multiplies it by time, which
        # doubles shear.
        self._cycles = received_hz(hz * step_s, radials, sound_ms, s.doppler).cumsum()

        db_per_m = absorption_db_per_m(hz, s.temperature_c, s.humidity_percent, s.pressure_kpa)
        ranges_m[0] = s.level_height_m / cos(zenith)  # never played, so it holds the reference
        pressures = echo_pressure(np.maximum(ranges_m, NEAREST_M), db_per_m)
        pressures *= sqrt(2) * 10 ** (s.level_db / 20) / max(pressures[0], 1e-20)
        self._gains = pressures * envelope.at(delays_s) if envelope else pressures

    def continue_from(self, other: "Echo") -> None:
        """Start at the phase of the echo that it corrects, so that the change is not heard."""
        own, its = (np.interp(self.start, echo._times, echo._cycles) for echo in (self, other))
        self._cycles += its - own

    def end(self, now: int) -> None:
        """Fade out from sample `now`."""
        self.stop = min(self.stop, now + ceil(self._fade))

    def add_to(self, out: NDArray[np.float32], first: int) -> None:
        """Mix its share into a block that starts at sample `first`."""
        start, stop = max(self.start, first), min(self.stop, first + len(out))
        if start >= stop:
            return
        samples = np.arange(start, stop, dtype=float)
        cycles = np.interp(samples, self._times, self._cycles)
        phase = (cycles - np.floor(cycles)).astype(np.float32) * np.float32(2 * np.pi)
        gains = np.interp(samples, self._times, self._gains)
        wave = gains.real * np.cos(phase)
        if self.envelope:  # a single-sideband shift of the envelope (Piper 2010, eq. 3.3.6)
            wave -= gains.imag * np.sin(phase)
        if start - self.start < self._fade or self.stop - stop < self._fade:
            edges = np.minimum(samples - self.start, self.stop - samples).astype(np.float32)
            wave *= np.sin(np.pi / 2 * np.minimum(edges / self._fade, 1)) ** 2
        out[start - first : stop - first, self.beam] += wave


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
            beams, size = out.shape[1], len(self.samples)
            offsets = (start + np.arange(beams) * size // beams) % size
            noise = self.samples.take(offsets[:, None] + np.arange(stop - start), mode="wrap")
            out[start - first : stop - first] += self.gain * noise.T


def compile_scenario(scenario: EchoScenario, rate_hz: float, seed: int) -> CompiledScenario:
    """Compute a scenario's wind tables and load its noise."""
    table, noise = scenario.wind_table(), _noise_loop(scenario, rate_hz, seed)
    heights_m = np.array(table.height_m, float)
    winds = table.at(heights_m).T
    outward_ms = direction(90, [beam.azimuth_deg for beam in scenario.beams]) @ winds
    top_ratio = highest_ratio(scenario)
    return CompiledScenario(scenario, top_ratio, heights_m, outward_ms, winds[2], noise)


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
    """The recorded pulse's outline, repeated with overlapping flanks."""
    hops = np.arange(len(pulse.outline))
    spacing = pulse.length_s / hop_s
    times = spacing / PULSE_SAMPLES * np.arange(ceil(len(hops) / spacing) * PULSE_SAMPLES)
    copies = np.interp(times, hops, pulse.outline, right=0).reshape(-1, PULSE_SAMPLES)
    samples = copies.sum(axis=0) + 0j
    return Envelope(samples / sqrt(np.mean(np.abs(samples) ** 2)), PULSE_SAMPLES / pulse.length_s)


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
