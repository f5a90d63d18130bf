import os
import signal
import time
from contextlib import closing

import pytest

from sodarcal.devices.serial_port import PySerialPort
from sodarcal.storage.locks import sole_service
from sodarcal.storage.store import Store
from sodarcal_station.doctor import jog, platform
from sodarcal_station.doctor.motor_test import Operator, nudge
from sodarcal_station.simulator.platform import LOWER
from sodarcal_station.tilt.service import LatchedFault
from tests.doctor.rig import SetClock, configure, the_trouble, troubles, unheard
from tests.waiting import wait_for

MOST_DEG = jog.BLIND_DEG + 1.5


@pytest.fixture
def run(tmp_path, trailer, monkeypatch):
    monkeypatch.setattr(jog, "STILL_S", 0.02)
    monkeypatch.setattr(platform, "FIRST_READING_S", 0.3)

    def run(changes=(), *, consents=lambda _: True, watches=True):
        def saw(_):
            return next(a for a in trailer.angles_deg if abs(a) > 0.5) > 0 if watches else None

        config = configure(tmp_path, changes)
        found = nudge(config, SetClock(), unheard(config), Operator(consents, saw))
        assert not trailer.platform.motor_on
        return found

    return run


def test_a_good_platform_goes_a_little_way_up_and_comes_back(run, trailer):
    direction, speed = run()
    assert (direction.verdict, direction.text[:22]) == ("ok", "it moves the right way")
    assert float(speed.text.split()[3][:-4]) == pytest.approx(10, rel=0.4)
    assert jog.PULSE_DEG <= max(trailer.angles_deg) < MOST_DEG
    assert abs(trailer.platform.angle_deg) < 1.5


@pytest.mark.parametrize(
    ("swapped", "axis", "watches", "words"),
    [
        (True, "x", True, ["the motor is reversed", "swap raise_pin and lower_pin"]),
        (False, "-x", True, ["the inclinometer is reversed", 'axis = "x" and zero_deg = -0.1']),
        (True, "-x", True, ["both reversed", "swap", 'axis = "x"']),
        (True, "x", False, ["motor or the inclinometer", "swap", 'axis = "-x"']),
        (False, "y", True, ["on the other axis", 'axis = "x"']),
    ],
)
def test_what_is_reversed_is_told_apart(run, trailer, swapped, axis, watches, words):
    trailer.platform.wires_swapped = swapped
    changes = {"tilt.inclinometer.axis": axis, "tilt.inclinometer.zero_deg": 0.1}
    trouble = troubles(run(changes, watches=watches))[0]
    assert all(word in trouble for word in ["fault", *words]), trouble
    assert max(map(abs, trailer.angles_deg)) < MOST_DEG


def test_a_jam_is_named(run, trailer):
    trailer.platform.jammed = True
    assert "fault: it does not move" in the_trouble(run())


def test_a_dead_half_of_the_driver_is_named(run, trailer):
    assert "Check lower_pin" in the_trouble(run({"tilt.actuator.lower_pin": LOWER + 2}))


def test_a_slow_motor_is_measured(run, trailer):
    trailer.platform.speed_deg_s = 4.0
    trouble = the_trouble(run())
    assert float(trouble.rpartition("= ")[2][:-1]) == pytest.approx(4, rel=0.4)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_relay_that_welds_on_a_slow_platform_is_not_driven_against(
    run, trailer, monkeypatch, axis
):
    monkeypatch.setattr(jog, "LONGEST_S", 0.1)
    trailer.platform.speed_deg_s, drives = 2.0, []

    def weld():
        drives.append(trailer.platform.drive)
        trailer.platform.welded = max(drives)

    trailer.on_step = weld
    changes = {"tilt.actuator.speed_deg_s": 2.0, "tilt.inclinometer.axis": axis}
    assert "cut the motor's power" in the_trouble(run(changes))
    assert min(drives) == 0


def test_a_loose_inclinometer_cannot_make_it_run_on(run, trailer):
    step = trailer.inclinometer.step
    trailer.inclinometer.step = lambda seconds, _: step(seconds, 0.0)
    assert "not fixed to the platform" in the_trouble(run())
    assert max(trailer.angles_deg) < MOST_DEG


@pytest.mark.parametrize(
    ("part", "attribute", "value", "words"),
    [
        ("platform", "emergency_stop", True, "the emergency stop is open"),
        ("platform", "angle_deg", 35.0, "of a limit"),
        ("inclinometer", "silent", True, "is silent"),
    ],
)
@pytest.mark.parametrize("while_asking", [False, True])
def test_nothing_moves_unless_all_is_safe(
    run, trailer, part, attribute, value, words, while_asking
):
    def plant(_=None):
        setattr(getattr(trailer, part), attribute, value)
        time.sleep(0.35 if attribute == "silent" else 0.05)  # as a person would
        return True

    runs = []
    trailer.on_step = lambda: runs.append(trailer.platform.motor_on)
    if not while_asking:
        plant()
    assert words in the_trouble(run(consents=plant if while_asking else pytest.fail))
    assert not any(runs)


def test_nothing_moves_without_consent_beside_the_service_or_after_a_fault(run, trailer, tmp_path):
    assert [finding.verdict for finding in run(consents=lambda _: False)] == ["skipped"]
    with sole_service("tilt", configure(tmp_path).station.data_dir):
        assert "the tilt service is running" in the_trouble(run())
    with closing(
        Store(tmp_path / "services" / "tilt.sqlite", tmp_path / "journal", print)
    ) as store:
        store.save(LatchedFault(reason="it stalled"))
        store.commit()
    assert "a fault is latched: it stalled" in the_trouble(run())
    assert not any(trailer.angles_deg)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "silence"])
def test_a_signal_or_a_silence_ends_the_pulse_and_the_nudge(run, trailer, name):
    trailer.platform.speed_deg_s, drives = 1.0, []

    def interrupt():
        drives.append(trailer.platform.drive)
        if drives[-1] and sum(drives) == 1:
            if name == "silence":
                trailer.inclinometer.silent = True
            else:
                os.kill(os.getpid(), signal.Signals[name])

    trailer.on_step = interrupt
    trouble = the_trouble(run({"tilt.actuator.speed_deg_s": 1.0}))
    assert ("is silent" if name == "silence" else f"interrupted by {name}") in trouble
    assert min(drives) == 0
    assert trailer.platform.angle_deg < 1


def test_the_motor_stops_even_while_the_serial_port_hangs(run, trailer, monkeypatch):
    read = PySerialPort.read

    def hang(line):
        wait_for(lambda: not trailer.platform.motor_on, 3)
        return read(line)

    monkeypatch.setattr(PySerialPort, "read", hang)
    run()
    assert max(map(abs, trailer.angles_deg)) < MOST_DEG + 1


def test_a_platform_that_is_found_beyond_a_limit_in_mid_pulse_is_driven_no_further(run, trailer):
    def slip():
        if trailer.platform.motor_on:
            trailer.platform.angle_deg = max(trailer.platform.angle_deg, 21.0)

    trailer.on_step = slip
    assert "reached a limit" in the_trouble(run({"tilt.max_deg": 20}))
