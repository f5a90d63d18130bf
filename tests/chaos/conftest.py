import pytest

from sodarcal_station.analyzer import service as analyzer
from tests.chaos.run import Chaos
from tests.chaos.station import ChaosStation

SETTINGS = {"tilt.actuator.duty_window_s": 120, "tilt.actuator.duty_cycle": 0.15}
"""A duty cycle so tight that it often holds a move back."""


@pytest.fixture
def seed():
    return 1


@pytest.fixture
def chaos(fast_path, monkeypatch, seed):
    monkeypatch.setattr(analyzer, "save_certificate", lambda *given: given[-1] / "not-drawn")
    station = ChaosStation(fast_path, 2, period_s=20, seed=seed, settings=SETTINGS)
    yield Chaos(station, seed)
    station.close()
