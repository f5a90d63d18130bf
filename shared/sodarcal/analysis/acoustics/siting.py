"""Finds a SODAR's best orientation among obstacles, and their fixed echoes (Piper 2010, §2.6).

A side lobe that meets the baffle's edge is diffracted down toward the horizon on the same bearing.
So an obstacle is lit by the pattern at that edge, or by the pattern itself where it stands higher.
Levels are re the beam's peak and ignore the baffle's attenuation, so they only rank orientations.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import cos, radians
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from sodarcal.errors import InputError
from sodarcal.physics.arrays import Array
from sodarcal.physics.beams import direction
from sodarcal.physics.obstacles import Obstacle
from sodarcal.physics.radiator import HARMLESS_DB, Floats, require_within

AZIMUTHS_DEG = np.arange(360.0)
BEAM_AZIMUTHS_DEG = {"three": (0, 90), "five": (0, 90, 180, 270), "three-leaning": (0, 120, 240)}
STRONG_DB = -20.0
"""A lobe this strong at the edge can raise a fixed echo in spite of the baffle (§2.6.2)."""
MAIN_LOBE_DB = -6.0
EDGE_DEG = 2.5  # the edge's angle differs by about this much between elements
AIM_DEG = 5  # allowed on each side for the compass and the spread of diffracted sound
ZENITH_STEP_DEG = 0.5
MAX_GATES = 1000


@dataclass(frozen=True, eq=False)
class SitingModel:
    """An array among obstacles, to be judged in each orientation.

    `array.steer_deg` is the leaning beams' angle, and its azimuth is the first one's. An
    orientation is the true bearing of the antenna's +V axis, which is the array's y.
    """

    array: Array
    obstacles: Sequence[Obstacle]
    beam_layout: str = "three"
    baffle_deg: float = 30.0
    first_gate_m: float = 30.0
    last_gate_m: float = 200.0
    gate_m: float = 10.0

    def __post_init__(self) -> None:
        require_within("the angle of the baffle's edge", self.baffle_deg, 5, 85, "°")
        require_within("the leaning beams' angle", self.array.steer_deg, 1, 80, "°")
        require_within("the gate", self.gate_m, 1, 200, "m")
        require_within("the first gate", self.first_gate_m, 1, 5000, "m")
        last_m = self.first_gate_m + MAX_GATES * self.gate_m
        require_within("the last gate", self.last_gate_m, self.first_gate_m, last_m, "m")
        if self.array.steer_deg >= self.baffle_deg:
            raise InputError(
                f"a beam at {self.array.steer_deg:g}° points into a baffle whose edge is at "
                f"{self.baffle_deg:g}°"
            )

    @cached_property
    def beams(self) -> dict[str, Array]:
        beams = {}
        if self.beam_layout != "three-leaning":
            beams["vertical"] = replace(self.array, steer_deg=0.0)
        for turn_deg in BEAM_AZIMUTHS_DEG[self.beam_layout]:
            azimuth = (self.array.steer_azimuth_deg + turn_deg) % 360
            name = {0.0: "+V", 90.0: "+U", 180.0: "-V", 270.0: "-U"}.get(azimuth, f"{azimuth:g}°")
            beams[name] = replace(self.array, steer_azimuth_deg=azimuth)
        return beams

    @cached_property
    def _lit_db(self) -> tuple[Floats, Floats]:
        """Zenith angles from the edge upward, and the loudest so far: [beam, zenith, azimuth]."""
        zeniths_deg = np.arange(self.baffle_deg + EDGE_DEG, 0, -ZENITH_STEP_DEG)
        directions = direction(zeniths_deg[:, None], AZIMUTHS_DEG)
        levels_db = [beam.level_db(directions) for beam in self.beams.values()]
        return zeniths_deg, np.maximum.accumulate(levels_db, axis=1)

    def edge_db(self, top_zenith_deg: float = 90.0) -> Floats:
        """The level toward an obstacle whose top is at this zenith: [beam, antenna azimuth]."""
        zeniths_deg, levels_db = self._lit_db
        highest_deg = min(top_zenith_deg, self.baffle_deg - EDGE_DEG)
        return levels_db[:, np.abs(zeniths_deg - highest_deg).argmin()]

    def gates_m(self, obstacle: Obstacle, beam: Array) -> Floats:
        """The gates that an obstacle's echo reaches. With the pulse, a gate is twice as deep."""
        gates = np.arange(self.first_gate_m, self.last_gate_m + 1e-6, self.gate_m)
        foot, top = cos(radians(beam.steer_deg)) * np.array([obstacle.distance_m, obstacle.range_m])
        return np.asarray(gates[(foot - self.gate_m < gates) & (gates < top + self.gate_m)])

    def _arc_db(self, obstacle: Obstacle, azimuths_deg: Floats) -> Floats:
        """The level toward an obstacle: [beam, orientation, each degree of its arc]."""
        degrees = max(round(obstacle.width_deg), 1)
        bearings = obstacle.bearing_deg + np.arange(degrees) - (degrees - 1) / 2
        azimuths = np.floor(bearings - azimuths_deg[:, None] + 0.5).astype(int) % 360
        levels_db = self.edge_db(90 - obstacle.elevation_deg)
        widened: Floats = maximum_filter1d(levels_db, 2 * AIM_DEG + 1, mode="wrap")
        return widened[:, azimuths]

    @cached_property
    def echo_db(self) -> Floats:
        """For each whole degree of orientation, all fixed echoes together; NaN if there are none.

        An echo passes the pattern out and back, and grows with the obstacle's arc. It spreads and
        is absorbed as the air's echo in its gate is, so distance does not count (§2.6.1).
        """
        power = np.zeros(len(AZIMUTHS_DEG))
        for obstacle in self.obstacles:
            in_range = [len(self.gates_m(obstacle, beam)) > 0 for beam in self.beams.values()]
            power += (10 ** (self._arc_db(obstacle, AZIMUTHS_DEG)[in_range] / 5)).sum(axis=(0, 2))
        return 10 * np.log10(np.where(power > 0, power, np.nan))

    @property
    def best_azimuth_deg(self) -> float | None:
        """The orientation with the least fixed echo; None if no obstacle is in range."""
        return None if np.isnan(self.echo_db).all() else float(self.echo_db.round(6).argmin())

    def summary(self, azimuth_deg: float | None = None) -> dict[str, Any]:
        """The expected echoes at this orientation, by default the best."""
        best_deg = self.best_azimuth_deg
        if azimuth_deg is None:
            azimuth_deg = best_deg or 0.0
        require_within("the orientation", azimuth_deg, -360, 360, "°")
        azimuth_deg %= 360
        excess_db = self.echo_db - self.echo_db.min()
        obstacles = [self._exposure(obstacle, azimuth_deg) for obstacle in self.obstacles]
        echoes = [echo for obstacle in obstacles for echo in obstacle["echoes"]]
        likely = {g for echo in echoes if echo["risk"] == "likely" for g in echo["gates_m"]}
        return {
            "best_azimuth_deg": best_deg,
            "azimuth_deg": azimuth_deg,
            "above_best_db": excess_db[round(azimuth_deg) % 360],
            "worst_above_best_db": excess_db.max(),
            "likely_gates_m": sorted(likely),
            "possible_gates_m": sorted({g for echo in echoes for g in echo["gates_m"]} - likely),
            "edge_lobes": self._edge_lobes(azimuth_deg),
            "obstacles": obstacles,
            "warnings": self._warnings(),
        }

    def _exposure(self, obstacle: Obstacle, azimuth_deg: float) -> dict[str, Any]:
        levels_db = self._arc_db(obstacle, np.array([azimuth_deg])).max(axis=(1, 2))
        echoes = []
        for (name, beam), level_db in zip(self.beams.items(), levels_db, strict=True):
            if level_db > HARMLESS_DB and (gates := self.gates_m(obstacle, beam).tolist()):
                risk = "likely" if level_db > STRONG_DB else "possible"
                echoes.append({"beam": name, "level_db": level_db, "risk": risk, "gates_m": gates})
        return asdict(obstacle) | {"elevation_deg": obstacle.elevation_deg, "echoes": echoes}

    def _edge_lobes(self, azimuth_deg: float) -> list[dict[str, Any]]:
        """The side lobe direction guide (fig. 2.6.5), as true bearings."""
        return [
            {"beam": name, "bearing_deg": (at + azimuth_deg) % 360, "level_db": levels_db[at]}
            for name, levels_db in zip(self.beams, self.edge_db(), strict=True)
            for at in np.flatnonzero(levels_db == maximum_filter1d(levels_db, 3, mode="wrap"))
            if levels_db[at] > STRONG_DB
        ]

    def _warnings(self) -> list[str]:
        """The setbacks are those of the IEA's recommended practices for SODARs, §4.1."""
        warnings = [
            f"The {name} beam has a lobe of {level_db:.1f} dB at the baffle's edge."
            for name, level_db in zip(self.beams, self.edge_db().max(axis=1), strict=True)
            if level_db > MAIN_LOBE_DB
        ]
        warnings += [
            f"{obstacle.name} is closer than it is tall, which is inside the IEA's minimum setback."
            for obstacle in self.obstacles
            if obstacle.distance_m < obstacle.height_m
        ]
        if near := sum(obstacle.distance_m < self.last_gate_m for obstacle in self.obstacles):
            warnings.append(
                f"The IEA advises no tall object within the last gate's {self.last_gate_m:g} m; "
                f"the table has {near}."
            )
        return warnings
