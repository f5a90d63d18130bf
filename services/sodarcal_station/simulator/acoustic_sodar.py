"""A three-beam SODAR that really listens: it sends pulses and finds the wind in what comes back."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal_station.simulator.atmosphere import Air
from sodarcal_station.simulator.peak_estimation import Peaks, find_peaks, mean_of_peaks
from sodarcal_station.simulator.sodar import VirtualAntenna, WindReport

Floats = NDArray[np.float64]

BEAMS = 3
PULSE_S = 0.06
PULSE_PEAK = 0.5
PAUSE_S = 0.05
"""Before each pulse, so that the very first one too rises out of silence."""
SLOWEST_SOUND_MS = 315.0
"""At -26 °C. The pulses are spaced so that the top gate is heard even then."""
SPARE_RANGE_M = 10.0
FASTEST_RADIAL_MS = 16.0
"""The peak is sought within this speed, either way."""
OWN_NOISE_DB = -110.0
"""Of the receiver, rms re full scale."""
REFERENCE_RANGE_M = 50.0
REAL_WIDTH_MS = 0.4
REAL_LOSS_DB_M = 0.04
"""The air's absorption, about right at 4.5 kHz."""


@dataclass(frozen=True)
class Receiver:
    """How the SODAR turns sound into wind. The defaults are those of a healthy one."""

    averaging: Literal["spectra", "peaks"] = "spectra"
    """Find the peak of the mean spectrum, or the mean of each pulse's peak (Piper 2010, §2.7)."""
    equation: Literal["two-way", "simple"] = "two-way"
    gain_error: float = 0.0
    """0.03 makes every speed read 3 % high."""
    range_error_m: float = 0.0
    """How far above its label each gate really listens."""
    narrowest_ms: float = 0.0
    """A spectrum with a smaller standard deviation than this is refused as no echo of the air."""
    real_echo_db: float | None = None
    """The true air's echo from 50 m, rms re full scale. None under a perfect roof."""

    def __post_init__(self) -> None:
        if self.averaging not in ("spectra", "peaks"):
            raise InputError(f"a SODAR averages spectra or peaks, not {self.averaging!r}")
        if self.equation not in ("two-way", "simple"):
            raise InputError(f"the Doppler equation is two-way or simple, not {self.equation!r}")


class AcousticSodar:
    """Pulses on U, V and W in turn. A period holds the pulses that were heard out within it."""

    def __init__(
        self, seed: int, antenna: VirtualAntenna, receiver: Receiver, rate_hz: int = 16000
    ) -> None:
        if 2.2 * antenna.frequency_hz > rate_hz:
            raise InputError(f"{rate_hz} samples a second cannot carry {antenna.frequency_hz} Hz")
        self.antenna, self.receiver, self.rate_hz = antenna, receiver, rate_hz
        self._random = np.random.default_rng([seed, 5])
        self._height_m = np.array(antenna.heights_m, dtype=float)
        self._gate_m = float(np.median(np.diff(self._height_m)))
        self._cos = np.cos(np.radians([antenna.reported_zenith_deg] * 2 + [0]))

        farthest_m = (self._height_m[-1] + self._gate_m + SPARE_RANGE_M) / self._cos[0]
        interval_s = math.ceil(10 * (PAUSE_S + PULSE_S + 2 * farthest_m / SLOWEST_SOUND_MS)) / 10
        self._interval: int = round(interval_s * rate_hz)
        self._time_s = np.arange(self._interval) / rate_hz - PAUSE_S - PULSE_S / 2
        """From the pulse's centre."""
        edge = np.clip((PULSE_S / 2 - np.abs(self._time_s)) / (0.2 * PULSE_S), 0, 1)
        carrier = np.sin(2 * np.pi * antenna.frequency_hz * self._time_s)
        pulse = PULSE_PEAK * np.sin(np.pi / 2 * edge) ** 2 * carrier
        self._cycle = np.kron(np.eye(BEAMS), pulse[:, None]).astype(np.float32)

        self._sent = self._received = 0
        self._hearing = np.zeros(self._interval, np.float32)
        self._heard: list[list[NDArray[np.float32]]] = [[] for _ in range(BEAMS)]

    @property
    def cycle_frames(self) -> int:
        """Of one pulse on each beam, with the listening after it."""
        return BEAMS * self._interval

    def transmit(self, frames: int) -> NDArray[np.float32]:
        """What a microphone in each of the U, V and W beams hears next, shaped (frames, 3)."""
        first, self._sent = self._sent, self._sent + frames
        return self._cycle.take(np.arange(first, self._sent) % self.cycle_frames, axis=0)

    def receive(self, block: NDArray[np.float32]) -> None:
        """The speakers' next frames. The SODAR hears only the beam on which it last pulsed."""
        while len(block):
            pulse, at = divmod(self._received, self._interval)
            part, block = block[: self._interval - at], block[self._interval - at :]
            self._hearing[at : at + len(part)] = part[:, pulse % BEAMS]
            self._received += len(part)
            if at + len(part) == self._interval:
                self._heard[pulse % BEAMS].append(self._hearing.copy())

    def end_period(self, air: Air) -> WindReport:
        """The wind in all that was heard since the last call; NaN where it is none, or refused."""
        receiver, sent_hz = self.receiver, self.antenna.frequency_hz
        sound_ms = 331.3 * math.sqrt(1 + air.temperature_c / 273.15)
        radial_ms = np.full((BEAMS, len(self._height_m)), np.nan)
        snr_db = np.zeros_like(radial_ms)
        for beam, pulses in enumerate(self._heard):
            if not pulses:
                continue
            sound = np.array(pulses)
            sound += 10 ** (OWN_NOISE_DB / 20) * self._random.standard_normal(sound.shape, "f4")
            if receiver.real_echo_db is not None:
                strength = 10 ** (receiver.real_echo_db / 20)
                sound += strength * self._real_echoes(air, beam, len(sound), sound_ms)
            peaks = self._find_peaks(sound, beam, sound_ms)
            mean_hz = sent_hz if receiver.equation == "simple" else (sent_hz + peaks.hz) / 2
            speed_ms = (1 + receiver.gain_error) * sound_ms * (sent_hz - peaks.hz) / (2 * mean_hz)
            refused = peaks.width_hz * sound_ms / (2 * sent_hz) < receiver.narrowest_ms
            radial_ms[beam], snr_db[beam] = np.where(refused, np.nan, speed_ms), peaks.snr_db
            pulses.clear()

        assumed = np.radians(self.antenna.reported_zenith_deg)
        horizontal = (radial_ms[:2] - radial_ms[2] * np.cos(assumed)) / np.sin(assumed)
        return WindReport(np.vstack([horizontal, radial_ms[2]]), snr_db, air.temperature_c)

    def _find_peaks(self, sound: NDArray[np.float32], beam: int, sound_ms: float) -> Peaks:
        """Cut each pulse's echo into gates, under Hann windows that overlap by half."""
        frames_per_m = 2 * self.rate_hz / (sound_ms * self._cos[beam])
        length = round(2 * self._gate_m * frames_per_m)
        middle = (self._height_m + self.receiver.range_error_m) * frames_per_m
        first = np.round(middle - self._time_s[0] * self.rate_hz - (length - 1) / 2).astype(int)
        frames = np.clip(first[:, None] + np.arange(length), 0, self._interval - 1)
        # The gain rises with range, or the near end of a gate would outweigh the far one.
        gain = np.hanning(length) * np.maximum(self._time_s[frames], 0)
        size = 1 << length.bit_length()
        hz = np.fft.rfftfreq(size, 1 / self.rate_hz).astype(float)
        sent_hz = self.antenna.frequency_hz
        band = np.abs(hz - sent_hz) < 2 * sent_hz * FASTEST_RADIAL_MS / sound_ms
        spectra = np.fft.rfft(sound[:, frames] * gain.astype(np.float32), size)[..., band]
        power = np.abs(spectra).astype(float) ** 2

        window_hz = self.rate_hz / (length * math.sqrt(3))
        if self.receiver.averaging == "peaks":
            return mean_of_peaks(power, hz[band], window_hz)
        return find_peaks(power.mean(axis=0), hz[band], window_hz, len(power))

    def _real_echoes(self, air: Air, beam: int, pulses: int, sound_ms: float) -> Floats:
        """Narrow-band noise that follows the true wind up the true beam; of rms 1 from 50 m."""
        sent_hz, time_s = self.antenna.frequency_hz, self._time_s
        zenith = math.radians(self.antenna.true_zenith_deg) if beam < 2 else 0.0
        range_m = np.maximum(time_s, PULSE_S) * sound_ms / 2
        wind_ms = air.wind_ms(range_m * math.cos(zenith))
        radial_ms = wind_ms[beam] * math.sin(zenith) + wind_ms[2] * math.cos(zenith)
        heard_hz = sent_hz * (sound_ms - radial_ms) / (sound_ms + radial_ms)
        loss_db = 2 * REAL_LOSS_DB_M * (range_m - REFERENCE_RANGE_M)
        level = (time_s > PULSE_S) * REFERENCE_RANGE_M / range_m * 10 ** (-loss_db / 20)

        offset_hz = np.fft.fftfreq(len(time_s), 1 / self.rate_hz)
        shape = np.exp(-((offset_hz * sound_ms / (4 * sent_hz * REAL_WIDTH_MS)) ** 2))
        lines = np.flatnonzero(shape > 1e-3)
        real, imaginary = self._random.standard_normal((2, pulses, len(lines)))
        spectra = np.zeros((pulses, len(time_s)), np.complex64)
        spectra[:, lines] = (real + 1j * imaginary) * shape[lines] / np.linalg.norm(shape)
        carrier = level * np.exp(2j * np.pi * np.cumsum(heard_hz) / self.rate_hz)
        return np.asarray((np.fft.ifft(spectra, norm="forward") * carrier).real, float)
