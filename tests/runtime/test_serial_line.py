from contextlib import closing

from sodarcal.runtime.serial_line import SerialLine
from sodarcal_station.simulator.wire import Terminal
from tests.waiting import wait_for


def test_a_port_that_is_missing_then_unplugged_is_named_and_reopened(tmp_path):
    port = tmp_path / "port"
    with closing(SerialLine(str(port), 9600)) as line:
        for _ in range(2):
            line.write(b"?")
            assert line.read() == b""
            assert line.problem
            with closing(Terminal(port)) as device:
                wait_for(lambda: line.read() == b"" and line.problem is None)
                line.write(b"ping")
                assert wait_for(device.read) == b"ping"
                device.write(b"pong")
                assert wait_for(line.read) == b"pong"
