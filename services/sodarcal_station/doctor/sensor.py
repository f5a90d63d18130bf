"""The tilt service's inclinometer, with a tap on its line for what that has no use for."""

from sodarcal.contract import config
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.serial_line import Line
from sodarcal_station.doctor.devices import poll
from sodarcal_station.tilt.inclinometer import Inclinometer
from sodarcal_station.tilt.protocols import DIALECTS
from sodarcal_station.tilt.service import FIRST_READING_S


class _Tap:
    def __init__(self, line: Line) -> None:
        self._line, self.write, self.close = line, line.write, line.close
        self.problem: str | None = None
        self.unread = b""
        self.has_carried = False

    def read(self) -> bytes:
        data = self._line.read()
        self.problem = self._line.problem
        self.unread += data
        self.has_carried |= bool(data)
        return data


class Sensor(Inclinometer):
    def __init__(self, settings: config.Inclinometer, machine: Machine) -> None:
        dialect = DIALECTS[settings.driver](settings.address)
        self._tap = _Tap(machine.open_line(str(settings.port), settings.baud or dialect.baud))
        super().__init__(settings, lambda *_: self._tap)
        self.other_axis = "y" if settings.axis.endswith("x") else "x"
        self.other_deg: float | None = None
        """The newest angle about the axis that is not in use."""

    def angle_deg(self, now_s: float) -> float | None:
        angle_deg = super().angle_deg(now_s)
        angles, self._tap.unread = self._dialect.parse(self._tap.unread)
        if angles:
            self.other_deg = angles["xy".index(self.other_axis)]
        return angle_deg

    def await_reading(self) -> bool:
        return poll(FIRST_READING_S, lambda now_s: self.angle_deg(now_s) is not None)

    @property
    def silence(self) -> str:
        if self._tap.has_carried and self.other_deg is None:
            return (
                f"bytes come from {self._settings.port}, but none is a {self._settings.driver} "
                "reading: the driver, the baud rate or the port is wrong"
            )
        return super().silence
