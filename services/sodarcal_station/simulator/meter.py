"""Simulates an NTi XL2 sound level meter on the mast: its serial protocol and its levels.

It has its own clock, which each snapshot advances by about 0.1 s. So a scan runs as fast as the
polling, and a busy computer loses no pulse.
"""

import math
import random
from typing import Literal

from sodarcal.devices.serial_port import SerialPort
from sodarcal_station.simulator.devices import VirtualDevice
from sodarcal_station.simulator.sound_field import SoundField

READING_S, PULSE_S, PULSE_EVERY_S = 0.1, 0.1, 0.6
BEAMS = ("tilted", "vertical", "marker")
THIRDS, LOWEST_HZ = 36, 6.3096
A_WEIGHTED_THIRDS = 15.6
"""The A-weighted power of pink noise, in units of one of its third octaves."""
A_WEIGHTING = 1.2
"""Near 4500 Hz, as a factor of power."""
SKIRT = 0.01
"""What a third-octave filter passes of a tone in the next band."""
SETTLING_QUERIES = 2


class VirtualXl2(VirtualDevice):
    """Answers the XL2's remote commands, with the levels of the pulses in a `SoundField`."""

    def __init__(
        self, port: SerialPort, field: SoundField, seed: int, frequency_hz: float = 4500
    ) -> None:
        super().__init__(seed)
        self._port, self._field, self._random = port, field, random.Random(seed)
        self._band = round(10 * math.log10(frequency_hz / LOWEST_HZ))
        self._received = b""
        self._errors: list[int] = []
        self._running, self._thirds, self._settling = False, False, 0
        self._clock_s = self._interval_s = self._started_s = 0.0
        self._pulse_count, self._pulse_at_s = self._random.randrange(len(BEAMS)), READING_S
        self._pulse_power: float | None = None
        self._noise = self._narrow = 0.0
        self._overloaded = False
        self.silent = False
        self.licensed = True
        self.function = "SLMETER"
        """Set another function to simulate a meter that is stuck in it."""
        self.unit, self.range, self.keys_locked = "dB", "HIGH", False
        self.timer_s = math.inf
        """A single timer stops the measurement after this long."""
        self.phantom: Literal["on", "off", "stuck off"] = "on"
        self.overload_db = 130.0
        self.tone_db: float | None = None
        """The level of a steady tone at the SODAR's frequency."""

    def step(self, platform_deg: float) -> None:
        """Reply to the commands received since the last step."""
        *commands, self._received = (self._received + self._port.read()).upper().split(b"\n")
        if self.silent:
            return
        replies = (self._execute(line.strip().decode("latin-1"), platform_deg) for line in commands)
        if text := "".join(f"{reply}\r\n" for reply in replies if reply is not None):
            self._port.write(self._garbled(text.encode()))

    def _execute(self, command: str, platform_deg: float) -> str | None:
        busy = self._running or self._settling > 0
        match command.split():
            case ["*IDN?"]:
                return "NTiAudio,XL2,A2A-12345-D0,FW4.80"
            case ["SYST:OPTI?"]:
                return "EAP,REMOTE" if self.licensed else "EAP"
            case ["SYST:ERRO?"]:
                errors, self._errors = self._errors[-10:], []
                return ", ".join(map(str, errors or [0]))
            case ["*RST"]:
                self._running, self._thirds, self.timer_s = False, True, math.inf
                self.range, self.keys_locked = "MID", True
                self.phantom = "on" if self.phantom == "off" else self.phantom
            case ["SYST:KLOC", state]:
                self.keys_locked = state == "ON"
            case ["INPUT:RANGE?"]:
                return self.range
            case ["INPU:PHAN?"]:
                return "ON" if self.phantom == "on" else "OFF"
            case ["INIT", "START" | "STOP" as action]:
                self._started_s = self._clock_s
                self._running, self._settling = action == "START", SETTLING_QUERIES
            case ["INIT:STATE?"]:
                self._settling -= 1
                states = ("SETTLING", "RUNNING") if self._running else ("STOPPING", "STOPPED")
                return states[self._settling < 0]
            case ["MEAS:SLM:RTA:RESO" | "MEAS:SLM:RTA:WEIG" | "INPUT:RANGE", _] if busy:
                self._errors.append(9)
            case ["INPUT:RANGE", chosen]:
                self.range = chosen
            case ["MEAS:SLM:RTA:RESO", width]:
                self._thirds = width == "TERZ"
            case ["MEAS:SLM:RTA:WEIG", "ZF"] | ["MEAS:FUNC", "SLMETER"]:
                pass
            case ["MEAS:INIT"]:
                self._take_snapshot(platform_deg)
            case ["MEAS:DTTI?"] | ["MEAS:SLM:123:DT?", "LAEQ"] | ["MEAS:SLM:RTA:DT?", "EQ"]:
                if self.licensed and self.function == "SLMETER":
                    return self._result(command)
                self._errors.append(7 if self.licensed else 5)
            case _:
                self._errors.append(-113)
        return None

    def _take_snapshot(self, platform_deg: float) -> None:
        self._interval_s = READING_S * self._random.uniform(0.9, 1.1)
        start_s, self._clock_s = self._clock_s, self._clock_s + self._interval_s
        self._running &= self._clock_s - self._started_s < self.timer_s
        background = _power(self._field.site.background_db)
        self._noise = background / 2 * self._random.gauss(1, 0.07)  # in each of two third octaves
        self._narrow = 0.0 if self.tone_db is None else _power(self.tone_db)
        self._overloaded = False
        if self._clock_s <= self._pulse_at_s:
            return
        if self._pulse_power is None:
            level_db = self._field.pulse_db(platform_deg, BEAMS[self._pulse_count % len(BEAMS)])
            self._pulse_power = _power(level_db) - background
        end_s = self._pulse_at_s + PULSE_S
        overlap_s = min(end_s, self._clock_s) - max(self._pulse_at_s, start_s)
        max_power = _power(self.overload_db)
        self._overloaded = self._pulse_power > max_power
        self._narrow += min(self._pulse_power, max_power) * overlap_s / self._interval_s
        if end_s <= self._clock_s:
            self._pulse_at_s += PULSE_EVERY_S + self._random.uniform(-0.005, 0.005)
            self._pulse_count, self._pulse_power = self._pulse_count + 1, None

    def _result(self, query: str) -> str:
        if "DTTI" in query:
            return f"{self._interval_s:.6f} sec, OK"
        if not (self._running and self._noise):
            return "-999 dB, UNDEF"
        narrow, status = self._narrow, "OVLD" if self._overloaded else "OK"
        if "123" in query:
            return f"{_level(A_WEIGHTED_THIRDS * self._noise + A_WEIGHTING * narrow)} dB, {status}"
        if not self._thirds:
            return f"{','.join([_level(3 * self._noise)] * (THIRDS // 3))} {self.unit}, {status}"
        levels = [_level(self._noise)] * THIRDS
        for step, share in ((-1, SKIRT), (0, 1), (1, SKIRT)):
            levels[self._band + step] = _level(self._noise + share * narrow)
        return f"{','.join(levels)} {self.unit}, {status}"


def _power(level_db: float) -> float:
    return math.pow(10, level_db / 10)


def _level(power: float) -> str:
    return f"{10 * math.log10(power):.1f}"
