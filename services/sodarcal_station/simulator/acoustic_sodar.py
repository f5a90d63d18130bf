"""Simulates a three-beam SODAR in sound: it sends pulses and finds the wind in the echoes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal_station.simulator.atmosphere import Air
from sodarcal_station.simulator.sodar import Floats, VirtualAntenna, WindReport

REACH_HZ = 45.0
"""A peak's moments are taken this far to either side of it: about 1.7 m/s at 4.5 kHz."""
DETECTION_SIGMAS = 8.0
"""How far above the noise's own scatter the power within that reach must stand."""

BEAMS = 3
PULSE_S = 0.06
PULSE_PEAK = 0.5
PAUSE_S = 0.05
"""The silence before each pulse, so that even the first one can be detected."""
MIN_SOUND_SPEED_MS = 315.0
"""At -26 °C. The pulses are spaced so that the top gate's echo arrives even then."""
SPARE_RANGE_M = 10.0
MAX_RADIAL_MS = 16.0
"""The peak is sought within this speed, either way."""
OWN_NOISE_DB = -110.0
"""Of the receiver, rms re full scale."""
REFERENCE_RANGE_M = 50.0
REAL_WIDTH_MS = 0.4
REAL_LOSS_DB_M = 0.04
"""The air's absorption, about right at 4.5 kHz."""


@dataclass(frozen=True)
class Peaks:
    """The frequency, width and signal-to-noise ratio of each spectrum's peak."""

    hz: Floats
    """NaN where nothing stands out of the noise."""
    width_hz: Floats
    """One standard deviation, without the share of the gate's window."""
    snr_db: Floats


@dataclass(frozen=True)
class Receiver:
    """How the SODAR turns sound into wind. The defaults have no fault."""

    averaging: Literal["spectra", "peaks"] = "spectra"
    """Find the peak of the mean spectrum, or the mean of each pulse's peak (Piper 2010, §2.7)."""
    equation: Literal["two-way", "simple"] = "two-way"
    gain_error: float = 0.0
    """0.03 makes every speed read 3 % high."""
    range_error_m: float = 0.0
    """How far above its stated height each gate really is."""
    narrowest_ms: float = 0.0
    """A spectrum with a smaller standard deviation is rejected, as too narrow for a real echo."""
    real_echo_db: float | None = None
    """The true air's echo from 50 m, rms re full scale. None under a perfect roof."""

    def __post_init__(self) -> None:
        if self.averaging not in ("spectra", "peaks"):
            raise InputError(f"a SODAR averages spectra or peaks, not {self.averaging!r}")
        if self.equation not in ("two-way", "simple"):
            raise InputError(f"the Doppler equation is two-way or simple, not {self.equation!r}")


class AcousticSodar:
    """Pulses on U, V and W in turn. A period holds the pulses whose listening time ends in it."""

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
        interval_s = math.ceil(10 * (PAUSE_S + PULSE_S + 2 * farthest_m / MIN_SOUND_SPEED_MS)) / 10
        self._interval: int = round(interval_s * rate_hz)
        self._time_s = np.arange(self._interval) / rate_hz - PAUSE_S - PULSE_S / 2
        """From the pulse's centre."""
        edge = np.clip((PULSE_S / 2 - np.abs(self._time_s)) / (0.2 * PULSE_S), 0, 1)
        carrier = np.sin(2 * np.pi * antenna.frequency_hz * self._time_s)
        pulse = PULSE_PEAK * np.sin(np.pi / 2 * edge) ** 2 * carrier
        self._cycle = np.kron(np.eye(BEAMS), pulse[:, None]).astype(np.float32)

        self._sent = self._received = 0
        self._current = np.zeros(self._interval, np.float32)
        self._echoes: list[list[NDArray[np.float32]]] = [[] for _ in range(BEAMS)]

    @property
    def cycle_frames(self) -> int:
        """The length of one pulse on each beam, with the listening time after each."""
        return BEAMS * self._interval

    def transmit(self, frames: int) -> NDArray[np.float32]:
        """The next frames at a microphone in each of the U, V and W beams, shaped (frames, 3)."""
        first, self._sent = self._sent, self._sent + frames
        return self._cycle.take(np.arange(first, self._sent) % self.cycle_frames, axis=0)

    def receive(self, block: NDArray[np.float32]) -> None:
        """Take the speakers' next frames. Only the beam that last pulsed is recorded."""
        while len(block):
            pulse, offset = divmod(self._received, self._interval)
            part, block = block[: self._interval - offset], block[self._interval - offset :]
            self._current[offset : offset + len(part)] = part[:, pulse % BEAMS]
            self._received += len(part)
            if offset + len(part) == self._interval:
                self._echoes[pulse % BEAMS].append(self._current.copy())

    def end_period(self, air: Air) -> WindReport:
        """The wind in the echoes since the last call; NaN where none was found or accepted."""
        receiver, sent_hz = self.receiver, self.antenna.frequency_hz
        sound_ms = 331.3 * math.sqrt(1 + air.temperature_c / 273.15)
        radial_ms = np.full((BEAMS, len(self._height_m)), np.nan)
        snr_db = np.zeros_like(radial_ms)
        for beam, pulses in enumerate(self._echoes):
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
        band = np.abs(hz - sent_hz) < 2 * sent_hz * MAX_RADIAL_MS / sound_ms
        spectra = np.fft.rfft(sound[:, frames] * gain.astype(np.float32), size)[..., band]
        power = np.abs(spectra).astype(float) ** 2

        window_hz = self.rate_hz / (length * math.sqrt(3))
        if self.receiver.averaging == "peaks":
            return _mean_of_peaks(power, hz[band], window_hz)
        return _spectral_peaks(power.mean(axis=0), hz[band], window_hz, len(power))

    def _real_echoes(self, air: Air, beam: int, pulses: int, sound_ms: float) -> Floats:
        """Narrow-band noise that follows the true wind up the true beam; of rms 1 from 50 m."""
        sent_hz, time_s = self.antenna.frequency_hz, self._time_s
        zenith = math.radians(self.antenna.true_zenith_deg) if beam < 2 else 0.0
        range_m = np.maximum(time_s, PULSE_S) * sound_ms / 2
        wind_ms = air.wind_ms(range_m * math.cos(zenith))
        radial_ms = wind_ms[beam] * math.sin(zenith) + wind_ms[2] * math.cos(zenith)
        echo_hz = sent_hz * (sound_ms - radial_ms) / (sound_ms + radial_ms)
        loss_db = 2 * REAL_LOSS_DB_M * (range_m - REFERENCE_RANGE_M)
        level = (time_s > PULSE_S) * REFERENCE_RANGE_M / range_m * 10 ** (-loss_db / 20)

        offset_hz = np.fft.fftfreq(len(time_s), 1 / self.rate_hz)
        shape = np.exp(-((offset_hz * sound_ms / (4 * sent_hz * REAL_WIDTH_MS)) ** 2))
        lines = np.flatnonzero(shape > 1e-3)
        real, imaginary = self._random.standard_normal((2, pulses, len(lines)))
        spectra = np.zeros((pulses, len(time_s)), np.complex64)
        spectra[:, lines] = (real + 1j * imaginary) * shape[lines] / np.linalg.norm(shape)
        carrier = level * np.exp(2j * np.pi * np.cumsum(echo_hz) / self.rate_hz)
        return np.asarray((np.fft.ifft(spectra, norm="forward") * carrier).real, float)


def _spectral_peaks(power: Floats, hz: Floats, window_hz: float, averaged: int) -> Peaks:
    """The centroid about the strongest peak of each spectrum, which lies along the last axis.

    `window_hz` is the standard deviation of a pure tone's spectrum, and `averaged` the number of
    pulses behind each spectrum.
    """
    floor = np.median(power, axis=-1, keepdims=True) / (1 - 0.31 / averaged)  # to the mean of χ²
    excess = power - floor
    centre = hz[np.argmax(power, axis=-1)]
    for _ in range(2):
        near = np.abs(hz - centre[..., None]) < REACH_HZ
        total = np.maximum(np.sum(excess * near, axis=-1), np.finfo(np.float32).tiny)
        centre = np.clip((excess * near) @ hz / total, hz[0], hz[-1])
    variance = np.sum(excess * near * (hz - centre[..., None]) ** 2, axis=-1) / total
    snr = total / (floor[..., 0] * near.sum(axis=-1))
    independent = averaged * 2 * REACH_HZ / (2 * np.sqrt(np.pi) * window_hz)
    found = snr > DETECTION_SIGMAS / np.sqrt(independent)
    width_hz = np.sqrt(np.maximum(variance - window_hz**2, 0))
    return Peaks(np.where(found, centre, np.nan), width_hz, 10 * np.log10(1 + snr))


def _mean_of_peaks(power: Floats, hz: Floats, window_hz: float) -> Peaks:
    """From spectra shaped (pulses, gates, lines): the mean of the largest cluster of peaks.

    At least half of the pulses must belong to it.
    """
    single = _spectral_peaks(power, hz, window_hz, averaged=1)
    agree = np.abs(single.hz[:, None] - single.hz) < REACH_HZ
    member = np.take_along_axis(agree, agree.sum(axis=1).argmax(axis=0)[None, None], axis=0)[0]
    count = member.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(member, values, 0).sum(axis=0) / np.maximum(count, 1), float)

    centre = mean(single.hz)
    width_hz = np.sqrt(mean(single.width_hz**2 + (single.hz - centre) ** 2))
    found = 2 * count >= len(power)
    return Peaks(np.where(found, centre, np.nan), width_hz, single.snr_db.mean(axis=0))
