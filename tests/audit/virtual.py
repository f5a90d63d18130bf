"""Two ways to an audit: through sound and the real engine, or by arithmetic for any antenna."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from sodarcal.analysis.audit import AuditSetup, plan
from sodarcal.contract.scenario import BeamDirection, EchoScenario, WindRow
from sodarcal.echo import EchoEngine
from sodarcal.formats.sodar import parse
from sodarcal.profiles import Profiles, to_times
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar

START, PERIOD = datetime(2026, 5, 4, 9, tzinfo=UTC), timedelta(minutes=10)
THREE = ((18, 90), (18, 0), (0, 0))
FIVE = ((16, 90), (16, 270), (16, 0), (16, 180), (0, 0))
LEANING = ((15, 0), (15, 120), (15, 240))
RATE_HZ, SOUND_MS, FREQUENCY_HZ = 16000, 338.0, 4500


def simulate_audit(receiver, seed=0, method="noise", cycles=6, steps=None):
    """The listening SODAR's wind tables, written and read back: the arguments of `audit`."""
    return simulate_audits([receiver], seed, method, cycles, steps)[receiver]


def simulate_audits(receivers, seed=0, method="noise", cycles=6, steps=None):
    """The arguments of `audit` by receiver. All hear the same echoes, which are slow to make.

    The weather wanders, while the transponder keeps the first temperature. Each step begins a
    cycle before its period, so the period cuts through the engine's pairs of noise.
    """
    antenna, weather = VirtualAntenna(), Atmosphere(seed)
    sodars = [AcousticSodar(seed, antenna, receiver, RATE_HZ) for receiver in receivers]
    writer = VirtualSodar(seed, antenna)
    usual = EchoScenario(
        frequency_hz=FREQUENCY_HZ,
        beams=[BeamDirection(zenith_deg=zenith, azimuth_deg=azimuth) for zenith, azimuth in THREE],
        temperature_c=weather.next_period().temperature_c,
        method=method,
    )
    engine = EchoEngine(usual, RATE_HZ, 3)
    out = np.zeros((sodars[0].cycle_frames // 3, 3), np.float32)

    def period(count, air):
        for _ in range(3 * count):
            engine.process(sodars[0].transmit(len(out)), out)
            for sodar in sodars:
                sodar.receive(out)
        return {sodar.receiver: sodar.end_period(air) for sodar in sodars}

    period(3 + seed % 5, weather.next_period())
    texts, held = dict.fromkeys(receivers, ""), {}
    for index, step in enumerate(steps or plan()):
        engine.play(_scenario(usual, step))
        period(1, air := weather.next_period())
        start = START + index * PERIOD
        for receiver, report in period(cycles, air).items():
            texts[receiver] += writer.record(report, start, start + PERIOD)
        held[start] = step
    setup = AuditSetup(
        THREE, FREQUENCY_HZ, usual.speed_of_sound_ms, usual.doppler, usual.max_height_m
    )
    return {
        receiver: (parse(text, "listening", timezone="UTC").profiles, held, setup)
        for receiver, text in texts.items()
    }


def _scenario(usual, step):
    if (wind := step.wind) is None:
        return None
    rows = zip(wind.height_m, wind.u_ms, wind.v_ms, wind.w_ms, strict=True)
    return usual.model_copy(
        update={
            "wind": [WindRow(height_m=z, u_ms=u, v_ms=v, w_ms=w) for z, u, v, w in rows],
            "noise_db": step.noise_db,
            "level_db": usual.level_db + step.level_db,
        }
    )


@dataclass(frozen=True)
class AnalyticSodar:
    """A SODAR on paper, with arithmetic of its own. Errors are in m/s along the beam."""

    beams: tuple = THREE
    equation: str = "two-way"
    played_equation: str = "two-way"
    gain: float | tuple = 1.0
    bias_ms: float = 0.0
    range_m: float = 0.0
    stretch: float = 0.0
    gate_ms: float = 0.04
    shared_ms: float = 0.0
    """By all heights of one beam in one period."""
    rounding_ms: float = 0.01
    fails_at_db: float = 5.0
    w_from_all_beams: bool = False
    takes_w_out: bool = True
    bad_gate_m: float | None = None

    def play(self, seed=0, steps=None, periods_a_step=1):
        random, height_m = np.random.default_rng(seed), np.arange(20.0, 201, 10)
        steps = [step for step in steps or plan() for _ in range(periods_a_step)]
        wind = np.array([self._report(step, height_m, random) for step in steps])
        wind = np.round(wind / self.rounding_ms) * self.rounding_ms
        starts = [START + index * PERIOD for index in range(len(steps))]
        profiles = Profiles(
            start=to_times(starts),
            end=to_times(start + PERIOD for start in starts),
            height_m=height_m,
            by_gate=dict(zip(("u_ms", "v_ms", "w_ms"), wind.transpose(2, 0, 1), strict=True)),
            by_period={},
            flags=np.zeros(wind.shape[:2], np.uint32),
        )
        setup = AuditSetup(self.beams, FREQUENCY_HZ, SOUND_MS, self.played_equation, 200)
        return profiles, dict(zip(starts, steps, strict=True)), setup

    def _report(self, step, height_m, random):
        if step.wind is None or (step.noise_db is not None and step.noise_db > self.fails_at_db):
            return np.full((len(height_m), 3), np.nan)
        zenith, azimuth = np.radians(self.beams).T
        lean = np.sin(zenith)
        beams = np.stack([lean * np.sin(azimuth), lean * np.cos(azimuth), np.cos(zenith)], axis=1)
        heard_m = height_m * (1 + self.stretch) + self.range_m
        wind = np.mean([step.wind.at(heard_m + z) for z in np.linspace(-5, 5, 11)], axis=0)
        mach = wind @ beams.T / SOUND_MS
        ratio = 1 - 2 * mach if self.played_equation == "simple" else (1 - mach) / (1 + mach)
        radial = SOUND_MS * (1 - ratio) / (2 if self.equation == "simple" else 1 + ratio)
        radial = radial * self.gain + self.bias_ms + random.normal(0, self.gate_ms, radial.shape)
        radial += random.normal(0, self.shared_ms, len(beams))
        radial[height_m == self.bad_gate_m, 0] += 0.4
        if not self.takes_w_out:
            beams[zenith > 0, 2] = 0
        reported = radial @ np.linalg.pinv(beams).T
        if zenith[-1] == 0 and not self.w_from_all_beams:
            reported[:, 2] = radial[:, -1]
        return reported


def verdicts(result, verdict):
    return {name for name, check in result.checks.items() if check.verdict == verdict}
