"""A tilted SODAR, pulse by pulse, with the imperfections of a first real trial.

It shares no physics with the estimator or with the station's simulator.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import cycle, islice

import numpy as np

from benchmarks._mann import Air, Weather
from sodarcal.profiles import Profiles, Stand, to_times

START = datetime(2026, 3, 14, 9, tzinfo=UTC)
GATES_M = np.arange(20.0, 151, 10)
ASSUMED_DEG = 18.0
PULSE_S = 4 / 3
"""Three beams then have 150 pulses each in ten minutes."""
MOVE_DEG_S, MOVE_DELAY_S = 1.0, 5.0
FEWEST_PULSES = 0.1
"""The share of a beam's pulses that a gate needs for a value."""

ECHO_LAWS = {
    "ramp": lambda lean_deg: np.maximum(lean_deg - 25, 0) / 15,
    "square": lambda lean_deg: (lean_deg / 40) ** 2,
    "step": lambda lean_deg: 1 / (1 + np.exp((32 - lean_deg) / 1.5)),
}
"""The share of a ground echo's strength at 40° from the vertical that a beam meets."""


@dataclass(frozen=True)
class Faults:
    echo: float = 0.0
    """The share of its speed that a beam loses at 40° from the vertical."""
    echo_law: str = "ramp"
    echo_top_m: float = np.inf
    """Of the gates that have it."""
    skew_deg: float = 0.0
    window_ms: tuple = (np.inf, np.inf)
    """Of the leaning beams and of the vertical one. A pulse beyond it is lost."""
    log_late_s: float = 0.0
    corrects_for_w: bool = True
    gain: float = 0.0
    """The inclinometer's error, as a share of the angle."""
    rain_pulses_ms: float = np.inf
    """A pulse that falls faster on the vertical beam is dropped as rain."""
    rain_gates_ms: float = np.inf
    """So is a gate whose mean W does."""
    outlier_ms: float = np.inf
    """A pulse this far from its beam's mean of the last five minutes is dropped."""
    running_s: float = 0.0
    """The length of a running average, if it is longer than the period."""
    smoothing_s: float = 0.0
    """The time constant of an exponential average."""
    play_deg: float = 0.0
    """How far the wind pushes the antenna either way, unseen by the inclinometer."""
    w_bias_ms: float = 0.0
    """Added to the reported W."""
    radial_bias_ms: float = 0.0
    """Added to every beam."""
    vertical_bias_ms: float = 0.0
    """Added to the vertical beam alone."""
    vertical_lean_deg: float = 0.0
    rounding_ms: float = 0.01


@dataclass(frozen=True)
class Trial:
    angles_deg: tuple
    hours: float = 4.0
    stand_s: float = 1800.0
    """From one move to the next."""
    period_s: float = 600.0
    beams: str = "three"
    whole_periods: bool = False
    """Whether the log's stands are cut to whole periods, as a station's are."""
    weather: Weather = field(default_factory=Weather)
    faults: Faults = field(default_factory=Faults)
    zenith_deg: float | None = None
    """For one of several runs of a mounting. Otherwise each seed draws it, and the skew's sign."""

    def run(self, seed):
        """Profiles, the tilt log, and the beam angle that corrects the level SODAR's speeds."""
        random, faults = np.random.default_rng(seed), self.faults
        duration_s = 3600 * self.hours
        air, zenith_deg = Air(self.weather, random, duration_s), random.uniform(16.5, 19.5)
        zenith_deg = self.zenith_deg or zenith_deg
        knots_s, knots_deg = self._course(random)
        time_s = np.arange(0, duration_s, PULSE_S)
        tilt_deg = np.interp(time_s, knots_s, knots_deg)
        if faults.play_deg:
            push_ms = air.wind_ms(time_s, np.tile([0, 0, 10.0], (len(time_s), 1, 1)))[:, 0, 0]
            tilt_deg += faults.play_deg * np.clip(push_ms * np.abs(push_ms) / 6**2, -1, 1)

        believed = self._beams(ASSUMED_DEG, 0)
        beam = np.arange(len(time_s)) % len(believed)
        sign = random.choice([-1, 1])
        skew = np.radians(faults.skew_deg * (1 if self.zenith_deg else sign))
        turned = [[np.cos(skew), np.sin(skew), 0], [-np.sin(skew), np.cos(skew), 0], [0, 0, 1]]
        x, y, z = (self._beams(zenith_deg, faults.vertical_lean_deg) @ turned)[beam].T
        sin, cos = np.sin(np.radians(tilt_deg)), np.cos(np.radians(tilt_deg))
        pointing = np.column_stack([x * cos + z * sin, y, z * cos - x * sin])
        place_m = pointing[:, None] * (GATES_M / believed[beam, 2:])[..., None]
        radial_ms = np.sum(air.wind_ms(time_s, place_m) * pointing[:, None], axis=-1)
        radial_ms = self._measure(radial_ms, pointing, believed[beam, 2] == 1, random)

        profiles = self._report(time_s, beam, radial_ms, believed)
        late = timedelta(seconds=faults.log_late_s)
        if self.whole_periods:
            knots_s = self.period_s * np.floor(np.array(knots_s) / self.period_s)
            knots_s[1::2] += self.period_s
        zero_deg = random.normal(0, 0.3)
        stands = [
            Stand(
                START + timedelta(seconds=knots_s[n]) + late,
                START + timedelta(seconds=knots_s[n + 1]) + late,
                knots_deg[n] * (1 + faults.gain) + zero_deg + random.normal(0, 0.05),
            )
            for n in range(1, len(knots_s) - 1, 2)
        ]
        return profiles, stands, self._effective_deg(zenith_deg)

    def _course(self, random):
        """The times and angles between which the platform moves steadily, or stands."""
        knots_s, knots_deg = [MOVE_DELAY_S], [0.0]
        for angle_deg in islice(cycle(self.angles_deg), round(3600 * self.hours / self.stand_s)):
            angle_deg += random.normal(0, 0.1)
            move_s = abs(angle_deg - knots_deg[-1]) / MOVE_DEG_S + 1
            knots_s += [knots_s[-1] + move_s, knots_s[-1] + self.stand_s]
            knots_deg += [angle_deg] * 2
        return knots_s, knots_deg

    def _beams(self, zenith_deg, vertical_lean_deg):
        s, c = np.sin(np.radians(zenith_deg)), np.cos(np.radians(zenith_deg))
        up = (np.sin(np.radians(vertical_lean_deg)), 0, np.cos(np.radians(vertical_lean_deg)))
        around = np.radians([0, 120, 240])
        return np.array(
            {
                "three": [(s, 0, c), (0, s, c), up],
                "five": [(s, 0, c), (0, s, c), up, (-s, 0, c), (0, -s, c)],
                "three-leaning": [(s * np.sin(a), s * np.cos(a), c) for a in around],
            }[self.beams]
        )

    def _loss(self, lean_deg):
        return self.faults.echo * ECHO_LAWS[self.faults.echo_law](lean_deg)

    def _measure(self, radial_ms, pointing, is_vertical, random):
        """Each pulse as the SODAR measures it, or NaN if it is lost."""
        faults, is_vertical = self.faults, is_vertical[:, None]
        loss = self._loss(np.degrees(np.arccos(pointing[:, 2:])))
        radial_ms = radial_ms * (1 - loss * (faults.echo_top_m >= GATES_M))
        radial_ms += np.linspace(0.2, 0.4, len(GATES_M)) * random.normal(size=radial_ms.shape)
        radial_ms += faults.radial_bias_ms + faults.vertical_bias_ms * is_vertical
        lost = random.random(radial_ms.shape) < 0.08 + 0.42 * (GATES_M / GATES_M[-1]) ** 3
        lost |= np.abs(radial_ms) > np.where(is_vertical, *faults.window_ms[::-1])
        lost |= is_vertical & (radial_ms < -faults.rain_pulses_ms)
        if faults.outlier_ms < np.inf:
            beams = len(self._beams(0, 0))
            recent_ms, share = radial_ms[:beams].copy(), beams * PULSE_S / 300
            for n, pulse_ms in enumerate(radial_ms):
                lost[n] |= np.abs(pulse_ms - recent_ms[n % beams]) > faults.outlier_ms
                recent_ms[n % beams] += share * (pulse_ms - recent_ms[n % beams])
        return np.where(lost, np.nan, radial_ms)

    def _report(self, time_s, beam, radial_ms, believed):
        faults, periods = self.faults, round(3600 * self.hours / self.period_s)
        end_s = self.period_s * np.arange(1.0, periods + 1)
        mean, sigma, count = np.zeros((3, len(believed), periods, len(GATES_M)))
        for number in range(len(believed)):
            age_s, pulses = end_s[:, None] - time_s[beam == number], radial_ms[beam == number]
            weights = 1.0 * ((age_s > 0) & (age_s <= max(self.period_s, faults.running_s)))
            if faults.smoothing_s:
                weights = _smoothed(age_s, self.period_s, faults.smoothing_s)
            count[number] = weights @ np.isfinite(pulses)
            enough = count[number] > FEWEST_PULSES * weights.sum(axis=1, keepdims=True)
            total = np.where(enough, count[number], np.nan)
            mean[number] = weights @ np.nan_to_num(pulses) / total
            square = weights @ np.nan_to_num(pulses) ** 2 / total
            sigma[number] = np.sqrt(square - mean[number] ** 2)

        if self.beams == "five":
            uvw = np.array([*((mean[:2] - mean[3:]) / (2 * believed[0, 0])), mean[2]])
            count = np.array([*((count[:2] + count[3:]) / 2), count[2]])
        elif faults.corrects_for_w:
            uvw = np.tensordot(np.linalg.inv(believed), mean, 1)
        else:
            uvw = np.array([*(mean[:2] / believed[0, 0]), mean[2]])
        uvw[:, uvw[2] < -faults.rain_gates_ms] = np.nan
        uvw[2] += faults.w_bias_ms
        uvw = np.round(uvw / faults.rounding_ms) * faults.rounding_ms

        times = to_times(START + timedelta(seconds=s) for s in [0, *end_s])
        by_gate = {"sigma_w_ms": sigma[2]}
        for number, axis in enumerate("uvw"):
            by_gate |= {f"{axis}_ms": uvw[number], f"samples_{axis}": count[number].round()}
        return Profiles(
            start=times[:-1],
            end=times[1:],
            height_m=GATES_M,
            by_gate=by_gate,
            by_period={f"zenith_{axis}_deg": np.full(periods, ASSUMED_DEG) for axis in "uv"},
            flags=np.zeros(uvw[0].shape, np.uint32),
            beams=self.beams,
        )

    def _effective_deg(self, zenith_deg):
        """The angle whose sine is what the level SODAR really makes of a wind along the tilt."""
        sine = np.sin(np.radians(zenith_deg))
        if self.faults.echo_top_m == np.inf:
            sine *= 1 - self._loss(zenith_deg)
        if self.beams == "three":
            lean = np.radians(self.faults.vertical_lean_deg)
            sine -= np.sin(lean) * np.cos(np.radians(ASSUMED_DEG))
        return np.degrees(np.arcsin(sine))


def _smoothed(age_s, period_s, time_constant_s):
    """Each pulse's weight in a period's mean of exponentially smoothed values."""
    since_end_s, since_start_s = np.maximum(age_s, 0), np.maximum(age_s - period_s, 0)
    return np.exp(-since_start_s / time_constant_s) - np.exp(-since_end_s / time_constant_s)
