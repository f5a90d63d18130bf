"""A tilted SODAR in any wind. It shares no code with the analysis, so no mistake can cancel.

A wind is a function from a held period's number and true heights to (u, v, w) in antenna axes.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from sodarcal.analysis import tilt
from sodarcal.profiles import Profiles, Stand, to_times

START = datetime(2026, 3, 14, 9, tzinfo=UTC)
BOTH_WAYS = (-25, 25) * 6
TOWARD = {"u": (1, 0, 0), "-u": (-1, 0, 0), "v": (0, 1, 0), "-v": (0, -1, 0)}
calibrate_without_echo = partial(tilt.calibrate, ground_echo_percent=0)
"""For steep angles: this SODAR has no ground, and σ should show what the data alone give."""


def power_law(exponent):
    return lambda height: (height / 100) ** exponent


def low_level_jet(height):
    return 1.2 * (height / 110) ** 0.6 * np.exp(0.3 * (1 - (height / 110) ** 2))


def weather(seed=0, speed=10.0, toward=90.0, shape=None, veer=0.05, w_noise=0.0, slope=0.0):
    """Speed and direction that wander freely between periods; `w_noise` at all heights alike."""
    shape = shape or power_law(0.2)

    def wind(period, height):
        gust, turn, lift = np.random.default_rng([seed, period]).normal(size=3)
        bearing = np.radians(toward + 8 * turn + veer * (height - 100))
        u, v = speed * np.exp(0.15 * gust) * shape(height) * [np.sin(bearing), np.cos(bearing)]
        return np.array([u, v, slope * u + w_noise * lift])

    return wind


def shower(wind, periods, fall):
    return lambda period, height: wind(period, height) - [[0], [0], [fall * (period in periods)]]


@dataclass
class Sodar:
    zenith: float = 17.4
    """True and reported angles may be arrays, with a value for each held period."""
    reported: float = 18.0
    beams: str = "three"
    first_azimuth: float = 0.0
    toward: str = "u"
    heights: tuple = tuple(range(30, 201, 10))
    noise: float = 0.0
    seed: int = 0
    period_s: float = 600.0
    spoil: object = None
    """Changes the radial speeds (period, beam, gate) in place before the SODAR combines them."""

    def run(self, wind, angles=BOTH_WAYS):
        """Profiles and stands: a period of movement, whose data are junk, before each held one."""
        true, reported = (np.broadcast_to(x, len(angles)) for x in (self.zenith, self.reported))
        heights = np.array(self.heights, float)
        radials = np.zeros((len(angles), len(self._beams(0)), len(heights)))
        for period, angle in enumerate(angles):
            pointing = zip(self._beams(true[period]), self._beams(reported[period]), strict=True)
            for number, (beam, believed) in enumerate(pointing):
                tilted = self._rotate(beam, angle)
                radials[period, number] = tilted @ wind(period, heights / believed[2] * tilted[2])
        radials += self.noise * np.random.default_rng(self.seed).normal(size=radials.shape)
        if self.spoil:
            self.spoil(radials)
        uvw = np.repeat(list(map(self._combine, radials, reported)), 2, axis=0)
        uvw[::2] = 5.0

        times = [START + timedelta(seconds=self.period_s * n) for n in range(len(uvw) + 1)]
        profiles = Profiles(
            start=to_times(times[:-1]),
            end=to_times(times[1:]),
            height_m=heights,
            by_gate={"u_ms": uvw[:, 0], "v_ms": uvw[:, 1], "w_ms": uvw[:, 2]},
            by_period={f"zenith_{axis}_deg": np.repeat(reported, 2).astype(float) for axis in "uv"},
            flags=np.zeros(uvw[:, 0].shape, np.uint32),
        )
        arrival = timedelta(seconds=self.period_s / 2)
        stands = [Stand(times[2 * n] + arrival, times[2 * n + 2], a) for n, a in enumerate(angles)]
        return profiles, stands

    def _beams(self, zenith):
        s, c = np.sin(np.radians(zenith)), np.cos(np.radians(zenith))
        around = np.radians(self.first_azimuth + np.array([0, 120, 240]))
        return np.array(
            {
                "three": [(s, 0, c), (0, s, c), (0, 0, 1)],
                "five": [(s, 0, c), (0, s, c), (0, 0, 1), (-s, 0, c), (0, -s, c)],
                "three-leaning": [(s * np.sin(a), s * np.cos(a), c) for a in around],
            }[self.beams]
        )

    def _rotate(self, beam, angle):
        """Rodrigues' formula, about the hinge."""
        hinge = np.cross((0, 0, 1), TOWARD[self.toward])
        s, c = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        return beam * c + np.cross(hinge, beam) * s + hinge * (hinge @ beam) * (1 - c)

    def _combine(self, radials, reported):
        if self.beams == "five":
            horizontal = (radials[:2] - radials[3:]) / (2 * np.sin(np.radians(reported)))
            return np.vstack([horizontal, radials[2]])
        return np.linalg.inv(self._beams(reported)) @ radials
