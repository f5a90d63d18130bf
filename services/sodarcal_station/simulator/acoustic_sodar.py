"""Simulates a SODAR in sound: it sends pulses and finds the wind in the echoes."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sodarcal.errors import InputError
from sodarcal_station.simulator.atmosphere import Air
from sodarcal_station.simulator.makes import MAKES, PulsePattern
from sodarcal_station.simulator.sodar import Floats, VirtualAntenna, WindReport

REACH_HZ = 45.0
"""A peak's moments are taken this far to either side of it: about 1.7 m/s at 4.5 kHz."""
DETECTION_SIGMAS = 8.0
"""How far above the noise's own scatter the power within that reach must stand."""

PULSE_PEAK = 0.5
CROSSTALK = 0.1
"""What a microphone hears of the other beams."""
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
NEAREST_ECHO_S = 0.06
REAL_WIDTH_MS = 0.4
REAL_LOSS_DB_M = 0.04
"""The air's absorption, about right at 4.5 kHz."""


class PeakSearch(NamedTuple):
    """A spectrum's lines, those that may be a peak's top, and the widths about a peak."""

    hz: Floats
    allowed: NDArray[np.bool_]
    reach_hz: float
    window_hz: float
    """The standard deviation of a pure tone's spectrum."""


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


@dataclass(frozen=True)
class Pulse:
    """One tone of a shot."""

    beam: int
    hz: int
    time_s: Floats
    """Of each frame of the shot, from this pulse's centre."""
    deaf_s: float
    """When the shot's last tone ends, on the same scale."""


class AcousticSodar:
    """Pulses on its beams in turn. A period holds the shots whose listening time ends in it.

    It finds a wind from each tone at that tone's angle, and reports their mean.
    """

    def __init__(
        self,
        seed: int,
        antenna: VirtualAntenna,
        receiver: Receiver,
        rate_hz: int = 16000,
        pattern: PulsePattern = MAKES["asc"],
    ) -> None:
        self._tones_hz = tones_hz = pattern.tones_hz or [antenna.frequency_hz]
        if 2.2 * max(tones_hz) > rate_hz:
            raise InputError(f"{rate_hz} samples a second cannot carry {max(tones_hz)} Hz")
        self.antenna, self.receiver, self.rate_hz = antenna, receiver, rate_hz
        self._azimuths_deg, self.beams = pattern.azimuths_deg, len(pattern.azimuths_deg)
        self._random = np.random.default_rng([seed, 5])
        self._height_m = np.array(antenna.heights_m, dtype=float)
        self._gate_m = float(np.median(np.diff(self._height_m)))
        self._half_spacing_hz = min(np.diff(sorted(tones_hz)) / 2, default=math.inf)

        upward = self._directions(min(tones_hz), antenna.reported_zenith_deg)[0, 2]
        echo_s = (
            2 * (self._height_m[-1] + self._gate_m + SPARE_RANGE_M) / upward / MIN_SOUND_SPEED_MS
        )
        sending_s = max(pattern.lengths_s) * (1 if pattern.at_once else len(tones_hz))
        self._interval: int = round(math.ceil(10 * (PAUSE_S + sending_s + echo_s)) / 10 * rate_hz)
        shots = list(product(pattern.lengths_s, range(self.beams)))
        cycle = np.zeros((len(shots) + pattern.pauses, self._interval, self.beams), np.float32)
        self._shots = [self._compose(pattern, *shot, cycle[n]) for n, shot in enumerate(shots)]
        self._cycle = cycle.reshape(-1, self.beams)
        self.cycle_frames = len(self._cycle)

        self._sent = self._received = 0
        self._current = np.zeros(self._interval, np.float32)
        self._echoes: list[list[NDArray[np.float32]]] = [[] for _ in shots]

    def _compose(
        self, pattern: PulsePattern, length_s: float, beam: int, sound: NDArray[np.float32]
    ) -> list[Pulse]:
        """Add a shot to the microphones' `sound`, and return its pulses."""
        pulses, step_s = [], 0 if pattern.at_once else length_s
        peak = PULSE_PEAK / (len(self._tones_hz) if pattern.at_once else 1)
        heard = np.where(np.arange(self.beams) == beam, peak, CROSSTALK * peak)
        for n, hz in enumerate(sorted(self._tones_hz)):
            if (beam, hz) not in pattern.dropped:
                time_s = np.arange(len(sound)) / self.rate_hz - PAUSE_S - length_s / 2 - n * step_s
                edge = np.clip((length_s / 2 - np.abs(time_s)) / (0.2 * length_s), 0, 1)
                wave = np.sin(np.pi / 2 * edge) ** 2 * np.sin(2 * np.pi * hz * time_s)
                sound += np.outer(wave, heard)
                later_s = (len(self._tones_hz) - 1 - n) * step_s
                pulses.append(Pulse(beam, hz, time_s, length_s / 2 + later_s))
        return pulses

    def _directions(self, hz: float, zenith_deg: float) -> Floats:
        """Each beam's unit vector at a tone, if the first tone leans by `zenith_deg`."""
        leans = np.array([azimuth is not None for azimuth in self._azimuths_deg])
        out = leans * math.sin(math.radians(zenith_deg)) * self._tones_hz[0] / hz
        turn = np.radians([azimuth or 0 for azimuth in self._azimuths_deg])
        return np.column_stack([out * np.sin(turn), out * np.cos(turn), np.sqrt(1 - out**2)])

    def transmit(self, frames: int) -> NDArray[np.float32]:
        """The next frames at a microphone in each beam, shaped (frames, beams)."""
        first, self._sent = self._sent, self._sent + frames
        return self._cycle.take(np.arange(first, self._sent) % self.cycle_frames, axis=0)

    def receive(self, block: NDArray[np.float32]) -> None:
        """Take the speakers' next frames. Only the beam that last pulsed is recorded."""
        while len(block):
            slot, offset = divmod(self._received % self.cycle_frames, self._interval)
            part, block = block[: self._interval - offset], block[self._interval - offset :]
            self._current[offset : offset + len(part)] = part[:, slot % self.beams]
            self._received += len(part)
            if offset + len(part) == self._interval and slot < len(self._shots):
                self._echoes[slot].append(self._current.copy())

    def end_period(self, air: Air) -> WindReport:
        """The wind in the echoes since the last call; NaN where none was found or accepted."""
        receiver, sound_ms = self.receiver, 331.3 * math.sqrt(1 + air.temperature_c / 273.15)
        shape = len(self._shots) // self.beams, len(self._tones_hz), self.beams, len(self._height_m)
        radial_ms, snr_db = np.full(shape, np.nan), np.zeros(shape)
        for slot, (pulses, echoes) in enumerate(zip(self._shots, self._echoes, strict=True)):
            if not echoes:
                continue
            sound = np.array(echoes)
            sound += 10 ** (OWN_NOISE_DB / 20) * self._random.standard_normal(sound.shape, "f4")
            if receiver.real_echo_db is not None:
                real = sum(self._real_echoes(air, pulse, len(sound), sound_ms) for pulse in pulses)
                sound += 10 ** (receiver.real_echo_db / 20) * real
            for pulse in pulses:
                at = slot // self.beams, self._tones_hz.index(pulse.hz), pulse.beam
                radial_ms[at], snr_db[at] = self._measure(sound, pulse, sound_ms)
            echoes.clear()

        winds_ms = []
        for hz, of_tone_ms in zip(self._tones_hz, _mean(radial_ms), strict=True):
            to_wind = np.linalg.pinv(self._directions(hz, self.antenna.reported_zenith_deg))
            if self._azimuths_deg[-1] is None:
                to_wind[2] = np.eye(self.beams)[-1]
            lacks = (np.abs(to_wind) > 1e-9) @ np.isnan(of_tone_ms)
            winds_ms.append(np.where(lacks, np.nan, to_wind @ np.nan_to_num(of_tone_ms)))
        snr = snr_db.max(axis=(0, 1))[[0, 1, -1]]
        return WindReport(_mean(np.array(winds_ms)), snr, air.temperature_c)

    def _measure(
        self, sound: NDArray[np.float32], pulse: Pulse, sound_ms: float
    ) -> tuple[Floats, Floats]:
        """One tone's radial speed and SNR in each gate. The gates' Hann windows overlap by half."""
        receiver, sent_hz = self.receiver, pulse.hz
        upward = self._directions(sent_hz, self.antenna.reported_zenith_deg)[pulse.beam, 2]
        frames_per_m = 2 * self.rate_hz / (sound_ms * upward)
        length = round(2 * self._gate_m * frames_per_m)
        middle = (self._height_m + receiver.range_error_m) * frames_per_m
        first = np.round(middle - pulse.time_s[0] * self.rate_hz - (length - 1) / 2).astype(int)
        frames = np.clip(first[:, None] + np.arange(length), 0, self._interval - 1)
        # The gain rises with range, or the near end of a gate would outweigh the far one.
        gain = np.hanning(length) * np.maximum(pulse.time_s[frames], 0)
        size = 1 << length.bit_length()
        hz = np.fft.rfftfreq(size, 1 / self.rate_hz).astype(float)
        limit_hz = min(2 * sent_hz * MAX_RADIAL_MS / sound_ms, self._half_spacing_hz)
        reach_hz = min(REACH_HZ, self._half_spacing_hz / 3)
        band = np.abs(hz - sent_hz) < limit_hz + reach_hz
        spectra = np.fft.rfft(sound[:, frames] * gain.astype(np.float32), size)[..., band]
        power = np.abs(spectra).astype(float) ** 2

        window_hz = self.rate_hz / (length * math.sqrt(3))
        search = PeakSearch(hz[band], np.abs(hz[band] - sent_hz) < limit_hz, reach_hz, window_hz)
        if receiver.averaging == "peaks":
            peaks = _mean_of_peaks(power, search)
        else:
            peaks = _spectral_peaks(power.mean(axis=0), search, len(power))
        mean_hz = sent_hz if receiver.equation == "simple" else (sent_hz + peaks.hz) / 2
        speed_ms = (1 + receiver.gain_error) * sound_ms * (sent_hz - peaks.hz) / (2 * mean_hz)
        refused = peaks.width_hz * sound_ms / (2 * sent_hz) < receiver.narrowest_ms
        refused |= pulse.time_s[frames[:, 0]] < pulse.deaf_s
        return np.where(refused, np.nan, speed_ms), peaks.snr_db

    def _real_echoes(self, air: Air, pulse: Pulse, count: int, sound_ms: float) -> Floats:
        """Narrow-band noise that follows the true wind up the true beam; of rms 1 from 50 m."""
        sent_hz, time_s = pulse.hz, pulse.time_s
        beam = self._directions(sent_hz, self.antenna.true_zenith_deg)[pulse.beam]
        range_m = np.maximum(time_s, NEAREST_ECHO_S) * sound_ms / 2
        radial_ms = beam @ air.wind_ms(range_m * beam[2])
        echo_hz = sent_hz * (sound_ms - radial_ms) / (sound_ms + radial_ms)
        loss_db = 2 * REAL_LOSS_DB_M * (range_m - REFERENCE_RANGE_M)
        level = (time_s > NEAREST_ECHO_S) * REFERENCE_RANGE_M / range_m * 10 ** (-loss_db / 20)

        offset_hz = np.fft.fftfreq(len(time_s), 1 / self.rate_hz)
        shape = np.exp(-((offset_hz * sound_ms / (4 * sent_hz * REAL_WIDTH_MS)) ** 2))
        lines = np.flatnonzero(shape > 1e-3)
        real, imaginary = self._random.standard_normal((2, count, len(lines)))
        spectra = np.zeros((count, len(time_s)), np.complex64)
        spectra[:, lines] = (real + 1j * imaginary) * shape[lines] / np.linalg.norm(shape)
        carrier = level * np.exp(2j * np.pi * np.cumsum(echo_hz) / self.rate_hz)
        return np.asarray((np.fft.ifft(spectra, norm="forward") * carrier).real, float)


def _mean(values: Floats) -> Floats:
    """Along the first axis, of the values that are known."""
    return np.asarray(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan), float)


def _spectral_peaks(power: Floats, search: PeakSearch, averaged: int) -> Peaks:
    """The centroid about the strongest peak of each spectrum, which lies along the last axis.

    `averaged` is the number of pulses behind each spectrum.
    """
    hz, allowed, reach_hz, window_hz = search
    floor = np.median(power, axis=-1, keepdims=True) / (1 - 0.31 / averaged)  # to the mean of χ²
    excess = power - floor
    centre = hz[np.argmax(power * allowed, axis=-1)]
    for _ in range(2):
        near = np.abs(hz - centre[..., None]) < reach_hz
        total = np.maximum(np.sum(excess * near, axis=-1), np.finfo(np.float32).tiny)
        centre = np.clip((excess * near) @ hz / total, hz[0], hz[-1])
    variance = np.sum(excess * near * (hz - centre[..., None]) ** 2, axis=-1) / total
    snr = total / (floor[..., 0] * near.sum(axis=-1))
    independent = averaged * 2 * reach_hz / (2 * np.sqrt(np.pi) * window_hz)
    found = snr > DETECTION_SIGMAS / np.sqrt(independent)
    found &= (hz[allowed][0] < centre) & (centre < hz[allowed][-1])  # else another tone's skirt
    width_hz = np.sqrt(np.maximum(variance - window_hz**2, 0))
    return Peaks(np.where(found, centre, np.nan), width_hz, 10 * np.log10(1 + snr))


def _mean_of_peaks(power: Floats, search: PeakSearch) -> Peaks:
    """From spectra shaped (pulses, gates, lines): the mean of the largest cluster of peaks.

    At least half of the pulses must belong to it.
    """
    single = _spectral_peaks(power, search, averaged=1)
    agree = np.abs(single.hz[:, None] - single.hz) < search.reach_hz
    member = np.take_along_axis(agree, agree.sum(axis=1).argmax(axis=0)[None, None], axis=0)[0]
    count = member.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(member, values, 0).sum(axis=0) / np.maximum(count, 1), float)

    centre = mean(single.hz)
    width_hz = np.sqrt(mean(single.width_hz**2 + (single.hz - centre) ** 2))
    found = 2 * count >= len(power)
    return Peaks(np.where(found, centre, np.nan), width_hz, single.snr_db.mean(axis=0))
