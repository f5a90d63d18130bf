"""Audits of SODARs with several tones, and the allowance for the transponder's carrier."""

from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from sodarcal.analysis.audit import audit, plan
from sodarcal.contract.messages import AnsweredPeriod
from sodarcal.contract.records import EchoRecord
from sodarcal.contract.scenario import EchoScenario
from sodarcal.conversions.audit_steps import plan_for, to_echo_step, to_setup
from sodarcal.physics.beams import direction
from sodarcal_station.cli.setup.simulate import Make
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar, Receiver
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.makes import MAKES
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.audit.virtual import START, THREE, AnalyticSodar, verdicts

TONES = {"tones_hz": (3600, 4500, 6000), "steering": "phased"}  # 4500 Hz is their harmonic mean
STEPS = plan(["speeds", "profiles"])


def audit_of(sodar, horizontal_gain=1.0, stated_deg=None, **changes):
    profiles, held, setup = sodar.play(steps=STEPS)
    scaled = {name: horizontal_gain * profiles.gates(name) for name in ("u_ms", "v_ms")}
    names = ("zenith_u_deg", "zenith_v_deg") if stated_deg else ()
    stated = {name: np.full(len(profiles), float(stated_deg)) for name in names}
    profiles = replace(profiles, by_gate=profiles.by_gate | scaled, by_period=stated)
    return audit(profiles, held, replace(setup, **changes))


def test_a_phased_array_passes_whichever_angle_its_file_states():
    result = audit_of(AnalyticSodar(), stated_deg=22.7, **TONES)
    assert result.verdict == "pass"
    assert result.setup.zenith_deg(3600) == pytest.approx((22.72, 22.72, 0), abs=0.01)


@pytest.mark.parametrize("changes", [TONES, TONES | {"steering": "fixed"}, {"stated_deg": 22}])
def test_an_error_that_wrong_angles_would_give_is_not_blamed_on_the_sodar(changes):
    result = audit_of(AnalyticSodar(), horizontal_gain=1.03, **changes)
    assert (result.verdict, verdicts(result, "fail")) == ("cannot tell", set())
    assert "steering" in result.summary()["warnings"][0]


def test_an_error_of_scale_that_the_vertical_beam_confirms_is_the_sodars():
    result = audit_of(AnalyticSodar(gain=1.02, gate_ms=0.01), **TONES)
    assert (result.verdict, verdicts(result, "fail")) == ("fail", {"slope"})


def test_the_carriers_uncertainty_keeps_a_bias_from_failing():
    period = AnsweredPeriod(
        time=START, doubt=None, tones_hz=[4500], carrier_sigma_ms=0.03, lowest_m=32
    )
    span = {"start": START, "time": START, "clean": True, "sound_speed_ms": 338}
    record = EchoRecord(**span, echo=to_echo_step(STEPS[0]), periods=[period])
    settings = {"beams": THREE, "frequency_hz": 4500, "equation": "two-way", "max_height_m": 200}
    profiles, held, setup = AnalyticSodar(bias_ms=0.08).play(steps=STEPS)
    assert audit(profiles, held, setup).verdict == "fail"
    result = audit(profiles, held, to_setup(settings, [record]))
    assert result.verdict == "cannot tell"
    assert result.bias_ms.sigma == pytest.approx(0.031, abs=0.002)
    assert result.readings.height_m[0] == 40


@pytest.mark.parametrize("make", ["metek", "scintec", "remtech"])
def test_no_echo_of_the_plan_is_nearer_to_another_tone(make):
    scenario = EchoScenario(**Scenario(Path(), pattern=MAKES[make]).echo_scenario())
    top_hz, next_hz = sorted(scenario.frequencies_hz)[:-3:-1]
    beam = direction(scenario.zenith_deg(0, top_hz), 90)
    winds = [step.wind.at(np.arange(200.0)) for step in plan_for(scenario, None) if step.wind]
    shift_hz = 2 * top_hz * np.abs(np.array(winds) @ beam).max() / 337
    assert 0.35 < shift_hz / (top_hz - next_hz) < 0.5


def test_simulate_offers_every_make():
    assert get_args(Make) == tuple(MAKES)


@pytest.mark.parametrize("make", ["aq500", "metek"])
def test_a_simulated_make_finds_the_real_wind_in_the_real_echo(make):
    antenna, air = VirtualAntenna(18, heights_m=(60, 70, 80)), Atmosphere(0).next_period()
    sodar = AcousticSodar(0, antenna, Receiver(real_echo_db=-50), 8000, MAKES[make])
    sodar.receive(np.zeros((4 * sodar.cycle_frames, sodar.beams), np.float32))
    error_ms = sodar.end_period(air).uvw_ms - air.wind_ms(np.array(antenna.heights_m, float))
    assert np.abs(error_ms.mean(axis=1)).max() < 0.6
