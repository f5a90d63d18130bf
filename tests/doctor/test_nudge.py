import os
import signal
from contextlib import closing

import pytest

from sodarcal.storage.run_files import lock_service
from sodarcal.storage.store import Store
from sodarcal_station.doctor import jog
from sodarcal_station.doctor.motor_test import Operator, nudge
from sodarcal_station.simulator.platform import LOWER
from sodarcal_station.tilt.service import LatchedFault
from tests.doctor.rig import configure, no_messages, only_problem, problems

MAX_DEG = jog.MAX_TRAVEL_DEG + 1.5


@pytest.fixture
def run(tmp_path, trailer, machine):
    def run(changes=(), *, consents=lambda _: True, watches=True):
        def observed(_):
            return next(a for a in trailer.angles_deg if abs(a) > 0.5) > 0 if watches else None

        config = configure(tmp_path, changes)
        found = nudge(config, machine, no_messages(config), Operator(consents, observed))
        assert not trailer.platform.motor_on
        return found

    return run


def test_a_good_platform_goes_a_little_way_up_and_comes_back(run, trailer):
    direction, speed = run()
    assert (direction.verdict, direction.text[:22]) == ("ok", "it moves the right way")
    assert float(speed.text.split()[3][:-4]) == pytest.approx(10, rel=0.15)
    assert jog.PULSE_DEG <= max(trailer.angles_deg) < MAX_DEG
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
    problem = problems(run(changes, watches=watches))[0]
    assert all(word in problem for word in ["fault", *words]), problem
    assert max(map(abs, trailer.angles_deg)) < MAX_DEG


def test_a_jam_is_named(run, trailer):
    trailer.platform.jammed = True
    assert "fault: it does not move" in only_problem(run())


def test_a_dead_half_of_the_driver_is_named(run, trailer):
    assert "Check lower_pin" in only_problem(run({"tilt.actuator.lower_pin": LOWER + 2}))


def test_a_slow_motor_is_measured(run, trailer):
    trailer.platform.speed_deg_s = 4.0
    problem = only_problem(run())
    assert float(problem.rpartition("= ")[2][:-1]) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_relay_that_welds_on_a_slow_platform_is_not_driven_against(
    run, trailer, monkeypatch, axis
):
    monkeypatch.setattr(jog, "MAX_PULSE_S", 0.1)
    trailer.platform.speed_deg_s, drives = 2.0, []

    def weld():
        drives.append(trailer.platform.drive)
        trailer.platform.welded = max(drives)

    trailer.on_step = weld
    changes = {"tilt.actuator.speed_deg_s": 2.0, "tilt.inclinometer.axis": axis}
    assert "cut the motor's power" in only_problem(run(changes))
    assert min(drives) == 0


def test_a_loose_inclinometer_cannot_make_it_run_on(run, trailer):
    step = trailer.inclinometer.step
    trailer.inclinometer.step = lambda seconds, _: step(seconds, 0.0)
    assert "not fixed to the platform" in only_problem(run())
    assert max(trailer.angles_deg) < MAX_DEG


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
    run, trailer, machine, part, attribute, value, words, while_asking
):
    def plant(_=None):
        setattr(getattr(trailer, part), attribute, value)
        machine.sleep(0.35 if attribute == "silent" else 0.05)  # a person takes time to answer
        return True

    runs = []
    trailer.on_step = lambda: runs.append(trailer.platform.motor_on)
    if not while_asking:
        plant()
    assert words in only_problem(run(consents=plant if while_asking else pytest.fail))
    assert not any(runs)


def test_nothing_moves_without_consent_beside_the_service_or_after_a_fault(run, trailer, tmp_path):
    assert [finding.verdict for finding in run(consents=lambda _: False)] == ["skipped"]
    with lock_service("tilt", configure(tmp_path).station.data_dir):
        assert "the tilt service is running" in only_problem(run())
    with closing(
        Store(tmp_path / "services" / "tilt.sqlite", tmp_path / "journal", print)
    ) as store:
        store.save(LatchedFault(reason="it stalled"))
        store.commit()
    assert "a fault is latched: it stalled" in only_problem(run())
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
    problem = only_problem(run({"tilt.actuator.speed_deg_s": 1.0}))
    assert ("is silent" if name == "silence" else f"interrupted by {name}") in problem
    assert min(drives) == 0
    assert trailer.platform.angle_deg < 1


def test_the_motor_stops_even_while_the_serial_port_hangs(run, trailer, machine, monkeypatch):
    open_serial = machine.open_serial

    def open_hanging(*arguments):
        port = open_serial(*arguments)
        read = port.read

        def hang():
            deadline_s = machine.monotonic() + 3
            while trailer.platform.motor_on:
                assert machine.monotonic() < deadline_s
                machine.sleep(0.01)
            return read()

        port.read = hang
        return port

    monkeypatch.setattr(machine, "open_serial", open_hanging)
    run()
    assert max(map(abs, trailer.angles_deg)) < MAX_DEG + 1


def test_a_platform_that_is_found_beyond_a_limit_in_mid_pulse_is_driven_no_further(run, trailer):
    def slip():
        if trailer.platform.motor_on:
            trailer.platform.angle_deg = max(trailer.platform.angle_deg, 21.0)

    trailer.on_step = slip
    assert "reached a limit" in only_problem(run({"tilt.max_deg": 20}))
