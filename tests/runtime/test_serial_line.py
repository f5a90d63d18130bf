import os
import time
from contextlib import closing

import serial

from sodarcal.devices.serial_port import PySerialPort
from sodarcal_station.simulator.devices import PseudoTerminal
from tests.waiting import wait_for


def test_a_port_that_is_missing_then_unplugged_is_named_and_reopened(tmp_path):
    port = tmp_path / "port"
    with closing(PySerialPort(str(port), 9600)) as line:
        for _ in range(2):
            wait_for(lambda: line.write(b"?") or (line.read() == b"" and line.problem))
            with closing(PseudoTerminal(port)) as device:
                wait_for(lambda: line.read() == b"" and line.problem is None)
                line.write(b"ping")
                assert wait_for(device.read) == b"ping"
                device.write(b"pong")
                assert wait_for(line.read) == b"pong"


def test_a_process_that_is_held_up_in_a_write_keeps_its_port(tmp_path, monkeypatch):
    write, port = os.write, tmp_path / "port"
    with closing(PseudoTerminal(port)) as device, closing(PySerialPort(str(port), 9600)) as line:
        monkeypatch.setattr(os, "write", lambda *given: time.sleep(0.06) or write(*given))
        line.write(b"ping")
        assert line.problem is None
        assert wait_for(device.read) == b"ping"


def test_a_port_that_takes_no_more_is_given_up_without_waiting_for_it(tmp_path, monkeypatch):
    port, flushed = tmp_path / "port", []
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda _: flushed.append(True))
    with closing(PseudoTerminal(port)), closing(PySerialPort(str(port), 9600)) as line:
        line.write(bytes(1_000_000))
        assert (line.problem, flushed) == ("it takes no more bytes", [True])
