"""An audit of a simulated SODAR with a gain error, from the command to the certificate."""

from pathlib import Path

import pytest

from sodarcal_station.simulator.scenario import FAULTS
from sodarcal_station.simulator.sodar import VirtualAntenna


@pytest.mark.slow
def test_an_audit_measures_a_gain_error_and_certifies_the_failure(build_station):
    antenna = VirtualAntenna(heights_m=range(20, 101, 10))
    station = build_station(certificates=True, antenna=antenna, receiver=FAULTS["gain"])
    assert station.do("audit", tests=["speeds"], hold_periods=1)["state"] == "done"
    result = station.messages("result/audit")[-1]
    assert result["slope"] == pytest.approx(1.03, abs=0.01)
    assert result["doppler_equation"] == "two-way"
    assert not result["passed"]
    certificate = Path(result["certificate"]).read_text()
    assert "An imaginary, endless plain" in certificate
    assert "imulated" in certificate
