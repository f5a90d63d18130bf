"""Scans of lobes that are not the simulator's, with geometry worked out by other means."""

from dataclasses import dataclass

import numpy as np

from sodarcal.analysis.beam_scan import Pulses, ScanGeometry
from sodarcal_station.simulator.sound_field import ScanSite, SoundField

THIRTY_DEGREES = ScanGeometry(4.0, 7.0, 0.8)
SITE = ScanGeometry(ScanSite.distance_m, ScanSite.height_m, ScanSite.arm_m)
FIVE_TONES_HZ = (1493, 1693, 1893, 2093, 2293)
"""A METEK's, of which the middle one leans 19°."""


def gaussian(offset_deg, zenith_deg, width_deg):
    return -6.02 * (2 * offset_deg / width_deg) ** 2


def baffled(offset_deg, zenith_deg, width_deg):
    """One flank is a fifth wider than the other."""
    return gaussian(offset_deg / (1 + 0.09 * np.tanh(4 * offset_deg / width_deg)), 0, width_deg)


def four_rows(offset_deg, zenith_deg, width_deg):
    """Side lobes 11 dB down, and elements that pull the peak inside the steering angle."""
    sine = np.sin(np.radians(zenith_deg + offset_deg))
    phase = 0.98 * (sine - np.sin(np.radians(zenith_deg))) / np.sin(np.radians(width_deg / 2))
    rows = np.cos(phase / 2) * np.cos(phase) * (np.abs(phase) < 1.5 * np.pi)  # no grating lobe
    return 20 * np.log10(np.abs(rows) + 1e-9) - 15 * sine**2


@dataclass(frozen=True)
class Rig:
    shape: object = four_rows
    zenith_deg: float = 16.0
    width_deg: float = 15.0
    geometry: ScanGeometry = THIRTY_DEGREES
    span_deg: tuple = (0, 36)
    step_deg: float = 1.0
    pulses: int = 10
    sway_deg: float = 0.28
    scatter_db: float = 0.3
    spoilt_share: float = 0.1
    stand_error_deg: float = 0.0
    echo_db: float = -200.0
    floor_db: float = -60.0
    on_grid: bool = True

    def truth(self):
        offset_deg = np.arange(-25, 25, 0.002)
        level_db = self.shape(offset_deg, self.zenith_deg, self.width_deg)
        within = offset_deg[level_db > level_db.max() - 6.02]
        return self.zenith_deg + offset_deg[level_db.argmax()], np.ptp(within)

    def scan(self, seed, beam="tilted"):
        random, site = np.random.default_rng(seed), self.geometry
        stands = np.arange(self.span_deg[0], self.span_deg[1] + 1e-9, self.step_deg)
        angle = np.repeat(stands, self.pulses)
        if not self.on_grid:
            angle = angle + random.uniform(-0.5, 0.5, len(angle)) * self.step_deg
        true = angle + np.repeat(random.normal(0, self.stand_error_deg, len(stands)), self.pulses)
        # In the platform's own axes: the real part along its normal, the imaginary toward the mast
        seen = complex(site.height_m, site.distance_m) * np.exp(-1j * np.radians(true))
        seen += 1j * site.arm_m
        direction = np.angle(seen, deg=True) + random.normal(0, self.sway_deg, len(angle))
        level = self.shape(direction - self.zenith_deg, self.zenith_deg, self.width_deg)
        lag = 2 * np.pi * (true / random.uniform(2, 12) + random.random())
        pressure = np.abs(10 ** (level / 20) + 10 ** (self.echo_db / 20) * np.exp(1j * lag))
        power = (pressure * abs(seen[0]) / np.abs(seen)) ** 2 + 10 ** (self.floor_db / 10)
        level = 95 + 10 * np.log10(power) + random.normal(0, self.scatter_db, len(angle))
        spoilt = random.random(len(angle)) < self.spoilt_share
        level += spoilt * random.choice([-1, 1], len(angle)) * random.uniform(1, 12, len(angle))
        return Pulses(angle.tolist(), [beam] * len(angle), level.round(1).tolist())


def simulated(seed, zenith_deg=17.5, angles_deg=range(-5, 39), pulses=10):
    """The simulator's sound field, its geometry, and a scan of both beams."""
    field = SoundField(seed, ScanSite(), zenith_deg)
    rows = [
        (angle, beam, round(field.pulse_db(angle, beam), 1))
        for angle in angles_deg
        for beam in ("tilted", "vertical") * pulses
    ]
    return field, SITE, Pulses(*zip(*rows, strict=True))


def five_tones(seed, zenith_deg=19.0, angles_deg=range(-14, 39), pulses=10):
    """The sound field of a phased array with five tones, and a scan of both beams at each."""
    field = SoundField(seed, ScanSite(), zenith_deg, FIVE_TONES_HZ[2])
    rows = [
        (angle, beam, round(field.pulse_db(angle, beam, hz), 1), hz)
        for angle in angles_deg
        for beam in ("tilted", "vertical") * pulses
        for hz in FIVE_TONES_HZ
    ]
    return field, Pulses(*zip(*rows, strict=True))
