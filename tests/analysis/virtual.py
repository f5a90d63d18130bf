"""A tilted SODAR in any wind. It shares no code with the analysis, so no mistake can cancel.

A wind is a function from a held period's number and true heights to (u, v, w) in antenna axes.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise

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


def weather(
    seed=0, speed=10.0, toward=90.0, shape=None, veer=0.05, w_noise=0.0, slope=0.0, turning=8
):
    """Speed and direction that wander freely between periods; `w_noise` at all heights alike."""
    shape = shape or power_law(0.2)

    def wind(period, height):
        gust, turn, lift = np.random.default_rng([seed, period]).normal(size=3)
        bearing = np.radians(toward + turning * turn + veer * (height - 100))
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
    hold: int = 2
    skew: float = 0.0
    """Of the antenna on the platform, clockwise."""
    echo: object = None
    """The share of its speed that a beam loses, as a function of its lean from the vertical."""
    corrects_for_w: bool = True
    spoil: object = None
    """Changes the radial speeds (period, beam, gate) in place before the SODAR combines them."""

    def run(self, wind, angles=BOTH_WAYS):
        """Profiles and stands: a period of movement, whose data are junk, before each held one."""
        uvw = np.repeat(self._measure(wind, np.array(angles)[:, None]), 2, axis=0)
        uvw[::2] = 5.0
        reported = np.repeat(np.broadcast_to(self.reported, len(angles)), 2)
        profiles, times = self._profiles(uvw, reported)
        arrival = timedelta(seconds=self.period_s / 2)
        stands = [Stand(times[2 * n] + arrival, times[2 * n + 2], a) for n, a in enumerate(angles)]
        return profiles, stands

    def run_stands(self, wind, angles):
        """As `run`, with `hold` periods at each angle. A move takes 40 s of the period before."""
        each, moved = self.hold + 1, np.clip(np.arange(0.5, 30) * self.period_s / 30 / 40, 0, 1)
        paths = [
            before + (angle - before) * moved if first else [angle]
            for before, angle in pairwise([0, *angles])
            for first in np.arange(each) == 0
        ]
        zenith = np.repeat(np.broadcast_to(self.zenith, len(angles)), each)
        uvw = replace(self, zenith=zenith)._measure(wind, paths)
        profiles, times = self._profiles(uvw, np.full(len(uvw), self.reported))
        move = timedelta(seconds=40)
        return profiles, [
            Stand(times[each * n] + move, times[each * (n + 1)], a) for n, a in enumerate(angles)
        ]

    def _measure(self, wind, paths):
        """U, V and W of each period, through which the platform took the angles of its path."""
        true, reported = (np.broadcast_to(x, len(paths)) for x in (self.zenith, self.reported))
        heights = np.array(self.heights, float)
        radials = np.zeros((len(paths), len(self._beams(0)), len(heights)))
        for period, path in enumerate(paths):
            pointing = zip(self._beams(true[period]), self._beams(reported[period]), strict=True)
            for number, (beam, believed) in enumerate(pointing):
                for angle, count in zip(*np.unique(path, return_counts=True), strict=True):
                    tilted = self._rotate(beam, angle)
                    radial = tilted @ wind(period, heights / believed[2] * tilted[2])
                    loss = self.echo(np.degrees(np.arccos(tilted[2]))) if self.echo else 0
                    radials[period, number] += radial * (1 - loss) * count / len(path)
        radials += self.noise * np.random.default_rng(self.seed).normal(size=radials.shape)
        if self.spoil:
            self.spoil(radials)
        return np.array(list(map(self._combine, radials, reported)))

    def _profiles(self, uvw, reported):
        times = [START + timedelta(seconds=self.period_s * n) for n in range(len(uvw) + 1)]
        return Profiles(
            start=to_times(times[:-1]),
            end=to_times(times[1:]),
            height_m=np.array(self.heights, float),
            by_gate={"u_ms": uvw[:, 0], "v_ms": uvw[:, 1], "w_ms": uvw[:, 2]},
            by_period={f"zenith_{axis}_deg": reported.astype(float) for axis in "uv"},
            flags=np.zeros(uvw[:, 0].shape, np.uint32),
        ), times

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
        s, c = np.sin(np.radians(self.skew)), np.cos(np.radians(self.skew))
        beam = beam @ [[c, -s, 0], [s, c, 0], [0, 0, 1]]
        hinge = np.cross((0, 0, 1), TOWARD[self.toward])
        s, c = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        return beam * c + np.cross(hinge, beam) * s + hinge * (hinge @ beam) * (1 - c)

    def _combine(self, radials, reported):
        if self.beams == "five":
            horizontal = (radials[:2] - radials[3:]) / (2 * np.sin(np.radians(reported)))
            return np.vstack([horizontal, radials[2]])
        if not self.corrects_for_w:
            return np.vstack([radials[:2] / np.sin(np.radians(reported)), radials[2]])
        return np.linalg.inv(self._beams(reported)) @ radials
