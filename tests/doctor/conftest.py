from types import SimpleNamespace

import pytest

from sodarcal_station.doctor import devices, jog
from tests.doctor.rig import VirtualMachine


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A virtual machine, whose clock also replaces the doctor's sleeps and timers."""
    machine = VirtualMachine(tmp_path)
    monkeypatch.setattr(devices, "time", machine)
    monkeypatch.setattr(jog, "time", machine)
    monkeypatch.setattr(jog, "threading", SimpleNamespace(Timer=machine.timer))
    return machine


@pytest.fixture
def trailer(machine):
    return machine.trailer
