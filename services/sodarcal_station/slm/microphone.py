"""The driver that uses a calibrated microphone on a sound card as a sound level meter."""

from collections import deque
from itertools import pairwise

import numpy as np

from sodarcal.contract import config
from sodarcal.devices.sound_card import Samples, SoundCard, SoundCardError
from sodarcal.errors import InputError
from sodarcal.physics.weighting import a_weighting, band_edges_hz, power
from sodarcal.runtime.machine import Machine
from sodarcal_station.slm.meter import BAND_SHARE, MeterReading, measured_bands

MIN_READING_S = 0.05
"""Shorter readings cannot resolve the A weighting's slope at low frequencies."""
LATENCY_S = 0.25
"""More than the input latency of a card that is opened for low latency."""
BACKLOG_S = 5.0
STALLED_S = REOPEN_AFTER_S = 2.0
CLIPPING = 0.99


class Microphone:
    """A `Meter` whose every reading is the spectrum of two intervals under a sine window.

    The squares of overlapping sine windows add up to one, so a pulse has the same energy wherever
    it falls among the readings.
    """

    def __init__(self, settings: config.SlmConfig, machine: Machine) -> None:
        assert settings.card
        assert settings.full_scale_db is not None
        self.problem: str | None = None
        self._settings, self._channel = settings.card, settings.channel
        self._open_card, self._monotonic = machine.open_card, machine.monotonic
        rate_hz = settings.card.rate_hz
        self._hop = round(max(settings.poll_s, MIN_READING_S) * rate_hz)
        self._seconds = self._hop / rate_hz
        size = 2 * self._hop
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
        hertz = np.arange(self._hop + 1, dtype=np.float64) * rate_hz / size
        tones_hz = settings.frequencies_hz
        edges = [band_edges_hz(band) for band in measured_bands(tones_hz)]
        if edges[-1][1] > rate_hz / 2:
            raise InputError(
                f"slm.card.rate_hz is too low for a SODAR at {tones_hz[-1]:g} Hz: "
                f"it must be above {2 * edges[-1][1]:.0f}"
            )
        self._thirds = len(edges)
        if spacings_hz := [high - low for low, high in pairwise(tones_hz)]:
            # The rest of the spacing keeps out most of the next tone's spectrum.
            half_hz = min(min(spacings_hz) / 3, BAND_SHARE * tones_hz[0])
            edges += [(hz - half_hz, hz + half_hz) for hz in tones_hz]
        gains = [a_weighting(hertz), *((low <= hertz) & (hertz < high) for low, high in edges)]
        self._gains = np.array(gains) * power(settings.full_scale_db) / self._hop**2
        self._blocks: deque[tuple[float, Samples | None]] = deque()
        """Blocks with their times of arrival. None stands for samples that were lost."""
        self._max_blocks = BACKLOG_S * rate_hz / settings.card.block_frames
        self._samples = np.zeros(0, np.float32)
        self._stamps_s = np.zeros(0)
        self._card: SoundCard | None = None
        self._received_s = self._reopen_at_s = self._read_until_s = 0.0
        self._missed = True

    def read(self, now_s: float) -> list[MeterReading]:
        readings = []
        while self._blocks:
            self._received_s, block = self._blocks.popleft()
            if block is None:
                self._samples, self._stamps_s = self._samples[:0], self._stamps_s[:0]
                self._missed = True
                continue
            self._samples = np.append(self._samples, block)
            self._stamps_s = np.append(self._stamps_s, np.full(len(block), self._received_s))
            while len(self._samples) >= len(self._window):
                if reading := self._analyse():
                    readings.append(reading)
                self._samples = self._samples[self._hop :]
                self._stamps_s = self._stamps_s[self._hop :]
        self._supervise_card(now_s)
        return readings

    def wait_s(self, now_s: float) -> float:
        return self._seconds

    def close(self) -> None:
        if card := self._card:
            self._card = None
            card.close()

    def _on_block(self, recorded: Samples, _: Samples, lost: bool) -> None:
        if len(self._blocks) <= self._max_blocks:
            lost |= len(self._blocks) + 1 > self._max_blocks
            block = None if lost else recorded[:, self._channel - 1].copy()
            self._blocks.append((self._monotonic(), block))

    def _supervise_card(self, now_s: float) -> None:
        if self._card and now_s - self._received_s > STALLED_S:
            self.problem = f"the sound card {self._settings.device!r} is silent: is it plugged in?"
            self.close()
        if self._card is None and now_s >= self._reopen_at_s:
            self._reopen_at_s = now_s + REOPEN_AFTER_S
            self._blocks.append((now_s, None))
            try:
                self._card = self._open_card(self._settings, self._channel, 0, self._on_block)
            except SoundCardError as error:
                self.problem = str(error)
            self._received_s = now_s

    def _analyse(self) -> MeterReading | None:
        frame = self._samples[: len(self._window)]
        if not np.isfinite(frame).all() or frame.min() == frame.max():
            self.problem = f"the microphone on channel {self._channel} is silent: is it muted?"
            self._missed = True
            return None
        spectrum = np.abs(np.fft.rfft((frame - frame.mean()) * self._window)) ** 2
        a_weighted, *bands = (self._gains @ spectrum).tolist()
        block_s = self._settings.block_frames / self._settings.rate_hz
        latest_s = float(self._stamps_s[len(frame) - 1])
        gap_s = max(0.0, latest_s - self._read_until_s - self._seconds) if self._missed else None
        self.problem, self._missed, self._read_until_s = None, False, latest_s
        return MeterReading(
            seconds=self._seconds,
            earliest_s=float(self._stamps_s[0]) - block_s - LATENCY_S,
            latest_s=latest_s,
            a_weighted=a_weighted,
            thirds=tuple(bands[: self._thirds]),
            tones=tuple(bands[self._thirds :]),
            overloaded=bool(np.abs(frame).max() >= CLIPPING),
            gap_s=gap_s,
        )


build = Microphone
