"""The audit against the acoustic SODAR simulator and the real transponder engine."""

import numpy as np
import pytest

from sodarcal.analysis.audit import audit, plan
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar, Receiver
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.audit.virtual import simulate_audits, verdicts

pytestmark = pytest.mark.slow

AVERAGINGS = ("spectra", "peaks")
both_ways = pytest.mark.parametrize("averaging", AVERAGINGS)
PLANTED = [
    ({"equation": "simple"}, "equation", "simple_share", 1),
    ({"gain_error": 0.03}, "slope", "slope", 1.03),
    ({"range_error_m": 8}, "range", "range_error_m", 8),
]
PICKY, STRONG_ECHO = {"narrowest_ms": 0.12}, {"real_echo_db": -42}
FAINT_ECHO = Receiver(real_echo_db=-70)


def receivers(*faults):
    return [Receiver(averaging, **fault) for averaging in AVERAGINGS for fault in faults]


@pytest.fixture(scope="module")
def healthy():
    return simulate_audits(receivers({}))


@pytest.fixture(scope="module")
def faulty():
    faults = (fault for fault, *_ in PLANTED)
    return simulate_audits(receivers(*faults), cycles=4, steps=plan(["speeds", "profiles"]))


@pytest.fixture(scope="module")
def picky():
    return [
        simulate_audits(receivers(PICKY), method=method, cycles=4, steps=plan(["speeds"]))
        for method in ("tone", "noise")
    ]


@pytest.fixture(scope="module")
def with_real_echo():
    return simulate_audits([*receivers(STRONG_ECHO), FAINT_ECHO], steps=plan(["speeds", "level"]))


@both_ways
def test_a_healthy_sodar_passes(healthy, averaging):
    result = audit(*healthy[Receiver(averaging)])
    assert verdicts(result, "pass") == set(result.checks)
    assert result.doppler_equation == "two-way"
    assert -10 < result.noise.level_db.value < 20


@both_ways
@pytest.mark.parametrize(("fault", "blamed", "figure", "truth"), PLANTED)
def test_a_planted_fault_is_found_and_no_other(faulty, averaging, fault, blamed, figure, truth):
    result = audit(*faulty[Receiver(averaging, **fault)])
    assert verdicts(result, "fail") == {blamed}
    summary = result.summary()
    assert summary[figure] == pytest.approx(truth, abs=3 * summary[f"{figure}_sigma"])


@both_ways
def test_a_picky_sodar_refuses_tones_and_accepts_noise(picky, averaging):
    tones, noise = (audit(*heard[Receiver(averaging, **PICKY)]) for heard in picky)
    assert verdicts(tones, "fail") == {"accepted"}
    assert tones.refused_steps == tuple(step.name for step in plan(["speeds"]))
    assert noise.checks["accepted"].verdict == "pass"
    assert not noise.refused_steps


@both_ways
def test_a_strong_real_echo_is_found_and_the_sodar_is_not_blamed(with_real_echo, averaging):
    result = audit(*with_real_echo[Receiver(averaging, **STRONG_ECHO)])
    assert verdicts(result, "fail") == {"real_echo"}
    assert result.verdict == "cannot tell"


def test_a_faint_real_echo_is_detected_and_does_not_matter(with_real_echo):
    result = audit(*with_real_echo[FAINT_ECHO])
    assert result.real_echo.heard_percent > 80
    assert result.real_echo.played_snr - result.real_echo.silent_snr > 20
    assert result.checks["real_echo"].verdict == "pass"


@both_ways
def test_with_no_transponder_the_sodar_reports_the_real_wind(averaging):
    antenna, air = VirtualAntenna(true_zenith_deg=18), Atmosphere(0).next_period()
    sodar = AcousticSodar(0, antenna, Receiver(averaging, real_echo_db=-50))
    sodar.receive(np.zeros((10 * sodar.cycle_frames, 3), np.float32))
    error_ms = sodar.end_period(air).uvw_ms - air.wind_ms(np.array(antenna.heights_m, float))
    assert np.abs(error_ms.mean(axis=1)).max() < 0.2
    assert np.isnan(sodar.end_period(air).uvw_ms).all()


def test_the_pulse_train_does_not_depend_on_how_it_is_cut():
    whole, cut = (AcousticSodar(0, VirtualAntenna(), Receiver()) for _ in range(2))
    pieces = [cut.transmit(frames) for frames in (1, 999, 0, 2 * cut.cycle_frames)]
    assert np.array_equal(np.concatenate(pieces), whole.transmit(1000 + 2 * cut.cycle_frames))
