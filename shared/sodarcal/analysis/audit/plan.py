"""The plan of an audit: its steps, the transponder's set-up and the pass marks."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from functools import partial
from statistics import harmonic_mean
from typing import Literal, get_args

from sodarcal.errors import InputError
from sodarcal.physics import wind_profiles as shapes
from sodarcal.physics.doppler import Equation
from sodarcal.physics.wind_profiles import WindTable

Test = Literal["silence", "vertical", "speeds", "profiles", "noise", "level"]
TESTS: tuple[Test, ...] = get_args(Test)

FASTEST_MS = 30
VERTICAL_MS = (-0.5, 0.5, -0.2, 0.2)
WINDS_MS = ((30, 0, 1.5), (0, -30, -1.5), (-30, 0, -1.5), (0, 30, 1.5), (10, -10, 0))
"""(u, v, w). The fast winds include a w, to measure the vertical beam's slope and to reveal a
five-beam SODAR's Doppler equation: without w, its opposite beams cancel the equation's error."""
TYPICAL_WIND_MS = (-15, 15, 1)
"""The wind of the noise and level tests, chosen to differ from most real wind on every beam."""
NOISE_DB = (-10.0, 0.0, 10.0, 20.0)
LEVELS_DB = (0.0, -6.0, -12.0)
LOWEST_ECHO_M = 15.0
LEAST_BIAS_SIGMA_MS = 0.003


@dataclass(frozen=True)
class AuditStep:
    """One signal that the transponder plays for a whole period."""

    name: str  # unique within a plan
    test: Test
    wind: WindTable | None  # None for silence
    noise_db: float | None = None  # rms over the whole band, relative to the echo's level
    level_db: float = 0.0  # added to the normal level of the echo


def plan(
    tests: Collection[str] = TESTS, top_m: float = 200.0, fastest_ms: float = FASTEST_MS
) -> list[AuditStep]:
    """The steps of these tests, in the order of playing, for an echo that reaches `top_m`.

    Four tests are Piper's (2010, §3.6.1); `silence` and `level` measure the real air's echo.
    The `level` steps lie between two silent ones, which give the real wind to compare them with.
    A lower `fastest_ms` scales down every horizontal wind.
    """
    if not tests or set(tests) - set(TESTS):
        asked = ", ".join(sorted(set(tests) - set(TESTS))) or "nothing"
        raise InputError(f"an audit's tests are {', '.join(TESTS)}; not {asked}")
    if not 0 < top_m < float("inf"):
        raise InputError(f"an audit's top height must be finite and above 0 m, not {top_m} m")
    scale, half_m = fastest_ms / FASTEST_MS, top_m / 2
    typical, *winds = [
        (round(scale * u), round(scale * v), w) for u, v, w in (TYPICAL_WIND_MS, *WINDS_MS)
    ]
    test_wind = _constant(*typical)
    speeds = {f"u {u}, v {v}, w {w} m/s": _constant(u, v, w) for u, v, w in winds}
    shear = partial(shapes.linear, 0, 45, height_m=half_m, top_m=2 * top_m)
    profiles = {
        "rising with height": shear(ground_ms=-20 * scale),
        "falling with height": shear(ground_ms=20 * scale),
        "reversal": shapes.reversal(10 * scale, 315, height_m=half_m, depth_m=top_m / 10),
        "Ekman spiral": shapes.ekman(15 * scale, 225, height_m=1.5 * top_m, top_m=2 * top_m),
    }
    steps = [
        *(AuditStep(f"w {w:+g} m/s", "vertical", _constant(0, 0, w)) for w in VERTICAL_MS),
        *(AuditStep(name, "speeds", wind) for name, wind in speeds.items()),
        *(AuditStep(name, "profiles", wind) for name, wind in profiles.items()),
        *(AuditStep(f"noise {db:+g} dB", "noise", test_wind, noise_db=db) for db in NOISE_DB),
        AuditStep("silence", "silence", None),
        *(AuditStep(f"echo {db:+g} dB", "level", test_wind, level_db=db) for db in LEVELS_DB),
        AuditStep("silence again", "silence", None),
    ]
    wanted = {*tests, "silence"} if "level" in tests else set(tests)
    return [step for step in steps if step.test in wanted]


def _constant(u_ms: float, v_ms: float, w_ms: float) -> WindTable:
    return WindTable((0.0,), (float(u_ms),), (float(v_ms),), (float(w_ms),))


@dataclass(frozen=True)
class AuditSetup:
    """The beams, frequency, speed of sound and Doppler equation that the transponder assumed."""

    beams: tuple[tuple[float, float], ...]  # zenith, and azimuth clockwise from +V, in degrees
    frequency_hz: float
    sound_speed_ms: float
    equation: Equation
    max_height_m: float
    tones_hz: tuple[float, ...] = ()  # those that were answered
    steering: Literal["fixed", "phased"] = "fixed"  # if phased, `beams` holds at `frequency_hz`
    lowest_m: float = LOWEST_ECHO_M
    carrier_sigma_ms: float = 0.0  # of the pulses' frequencies as measured, along the beam

    @property
    def bias_sigma_ms(self) -> float:
        """The whole allowance for the transponder's bias."""
        return math.hypot(LEAST_BIAS_SIGMA_MS, self.carrier_sigma_ms)

    def zenith_deg(self, hz: float) -> tuple[float, ...]:
        """The beams' angles at one tone."""
        ratio = self.frequency_hz / hz if self.steering == "phased" else 1
        sines = (ratio * math.sin(math.radians(zenith)) for zenith, _ in self.beams)
        return tuple(math.degrees(math.asin(min(sine, 1))) for sine in sines)

    def at_mean_tone(self) -> "AuditSetup":
        """A phased array's set-up at the tone whose sin θ is the mean of its tones'.

        A healthy one finds the same wind from each tone, so the tones' weights, which are unknown,
        do not affect the slope. They scale only the bias, the leak and the equation's error.
        """
        if self.steering == "fixed" or not self.tones_hz:
            return self
        hz = harmonic_mean(self.tones_hz)
        beams = zip(self.zenith_deg(hz), (azimuth for _, azimuth in self.beams), strict=True)
        return replace(self, beams=tuple(beams), frequency_hz=hz)


@dataclass(frozen=True)
class AuditPassMarks:
    """The largest errors that pass, or the minima for `least_…`. Speeds are along the beam."""

    slope_percent: float = 1.0  # of each leaning beam, and so of m/s per Hz
    vertical_slope_percent: float = 5.0
    bias_ms: float = 0.05
    height_slope_percent: float = 5.0  # of a leaning beam at one height, against the whole beam
    height_bias_ms: float = 0.2
    equation_error_ms: float = 0.3
    """Against the two-way Doppler equation, in a 30 m/s wind. 1.5 also passes the simple one."""
    range_error_m: float = 3.0
    range_stretch_percent: float = 5.0
    vertical_leak_percent: float = 10.0  # of the vertical wind, left in U and V
    scatter_ms: float = 0.25
    least_accepted_percent: float = 80.0
    least_noise_db: float = -10.0
    """With this much added noise (`AuditStep.noise_db`), half of the gates must be correct."""
    real_echo_pull_percent: float = 1.0

    def __post_init__(self) -> None:
        for name, mark in asdict(self).items():
            if not math.isfinite(mark) or (mark <= 0 and not name.endswith("_db")):
                raise InputError(f"{mark} is not a valid pass mark for {name}")
