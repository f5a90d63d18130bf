"""Simulates the inclinometer and rain gauge on serial ports, and the thermometer in sysfs."""

import os
import pty
import random
import struct
import tty
from contextlib import suppress
from pathlib import Path

from sodarcal.devices.serial_port import SerialPort


class PseudoTerminal:
    """The device's end of a serial cable, linked from `port` as udev would link a real adapter."""

    problem: str | None = None

    def __init__(self, port: Path) -> None:
        self._device, self._host = pty.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self._port = port
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(self._host))

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._device, 4096)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is listening, and the bytes are lost
            os.write(self._device, data)

    def close(self) -> None:
        """Close it, as if the adapter were unplugged."""
        self._port.unlink(missing_ok=True)
        os.close(self._device)
        os.close(self._host)


MODBUS_READ_ANGLES = struct.pack(">BBH", 0x50, 3, 0x3D)  # address, function, first register


class VirtualDevice:
    """A simulated sensor. While `garbles` is set, some messages lose, gain or change a digit."""

    GARBLED_SHARE = 0.05

    def __init__(self, seed: int) -> None:
        self.garbles = False
        # Seeded by the class name, so renaming a subclass changes its random stream.
        self._garbling = random.Random(f"{type(self).__name__} {seed}")

    def _garbled(self, message: bytes, *, is_text: bool = True) -> bytes:
        """In a binary message, any byte counts as a digit."""
        if not self.garbles or self._garbling.random() >= self.GARBLED_SHARE:
            return message
        digits = b"0123456789" if is_text else bytes(range(256))
        if not (positions := [n for n, byte in enumerate(message) if byte in digits]):
            return message
        index, other = self._garbling.choice(positions), bytes([self._garbling.choice(digits)])
        change = self._garbling.choice([b"", other, other + message[index : index + 1]])
        return message[:index] + change + message[index + 1 :]


class VirtualInclinometer(VirtualDevice):
    """Emulates any supported inclinometer's protocol, with the platform's angle on its x axis."""

    NOISE_DEG = 0.02

    def __init__(self, port: SerialPort, model: str, frame_s: float, seed: int) -> None:
        super().__init__(seed)
        self._port, self._model, self._frame_s = port, model, frame_s
        self._random = random.Random(seed)
        self._received = b""
        self._since_frame_s = 0.0
        self._text_mode = False
        self.silent = False
        self.text_replies = 1
        """Replies to each request. Several imitate the faster polling of a sped-up platform."""

    def step(self, seconds: float, angle_deg: float) -> None:
        """Advance by `seconds`, and send whatever is due or was requested."""
        self._received += self._port.read()
        if self.silent:
            self._received = b""
            return
        x_deg, y_deg = (self._random.gauss(mean, self.NOISE_DEG) for mean in (angle_deg, 0.2))
        if self._model == "witmotion":
            self._stream(seconds, x_deg, y_deg)
        elif self._model == "solar-2":
            self._answer_solar(x_deg, y_deg)
        else:
            self._answer_modbus(x_deg, y_deg)

    def _stream(self, seconds: float, x_deg: float, y_deg: float) -> None:
        self._received, self._since_frame_s = b"", self._since_frame_s + seconds
        if self._since_frame_s >= self._frame_s:
            self._since_frame_s %= self._frame_s
            frames = {0x51: (0, 0, 2048, 2150), 0x53: (_counts(x_deg), _counts(y_deg), 0, 0)}
            for kind, words in frames.items():
                frame = struct.pack("<BB4h", 0x55, kind, *words)
                self._port.write(self._garbled(frame + bytes([sum(frame) % 256]), is_text=False))

    def _answer_solar(self, x_deg: float, y_deg: float) -> None:
        while len(self._received) >= 7:
            command, self._received = self._received[:7], self._received[7:]
            self._text_mode |= command == b"setoasc"
            if command in (b"setoasc", b"stpcasc"):
                self._port.write(b"OK")
            elif command == b"get-x&y" and self._text_mode:
                for _ in range(self.text_replies):
                    self._port.write(self._garbled(f"{x_deg:+08.3f},{y_deg:+08.3f}\r".encode()))
            elif command == b"get-x&y":
                self._port.write(struct.pack(">ii", round(x_deg * 1000), round(y_deg * 1000)))

    def _answer_modbus(self, x_deg: float, y_deg: float) -> None:
        if self._model.endswith("precise"):
            pairs = [divmod(round(degrees * 1000), 65536) for degrees in (x_deg, y_deg, 0)]
            registers = [word for high, low in pairs for word in (low, high)]
        else:
            registers = [_counts(x_deg), _counts(y_deg), 0, 2150, 0, 0]
        while len(self._received) >= 8:
            request, self._received = self._received[:8], self._received[8:]
            if _with_crc(request[:6]) == request and request.startswith(MODBUS_READ_ANGLES):
                count = int.from_bytes(request[4:6])
                data = b"".join((word % 65536).to_bytes(2) for word in registers[:count])
                reply = _with_crc(request[:2] + bytes([len(data)]) + data)
                self._port.write(self._garbled(reply, is_text=False))


def _counts(degrees: float) -> int:
    return round(degrees / 180 * 32768)


def _with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for bit in (byte >> n & 1 for byte in frame for n in range(8)):
        crc = crc >> 1 ^ (0xA001 if (crc ^ bit) & 1 else 0)
    return frame + struct.pack("<H", crc)


class VirtualRg15(VirtualDevice):
    """A Hydreon RG-15, which starts in inches as its switches are set at the factory."""

    def __init__(self, port: SerialPort, seed: int = 0) -> None:
        super().__init__(seed)
        self._port = port
        self._received = b""
        self._metric = False
        self.total_mm = self._reported_mm = 0.0
        port.write(b";Hydreon RG-15\r\nSW 1.000 2020.07.06\r\nPwrDays 0\r\n\r\n")

    def step(self, rain_mm: float) -> None:
        """Add rain to the total, and reply to any commands."""
        self.total_mm += rain_mm
        *commands, self._received = (self._received + self._port.read()).upper().split(b"\n")
        for command in commands:
            self._metric |= command == b"M"
            self._port.write((self._reading() if command == b"R" else command.lower()) + b"\r\n")

    def _reading(self) -> bytes:
        def amount(mm: float) -> str:
            return f"{mm:5.2f} mm" if self._metric else f"{mm / 25.4:.3f} in"

        new, total = amount(self.total_mm - self._reported_mm), amount(self.total_mm)
        self._reported_mm = self.total_mm
        rate = " 0.00 mmph" if self._metric else "0.000 iph"
        return self._garbled(f"Acc {new}, EventAcc {total}, TotalAcc {total}, RInt {rate}".encode())


class VirtualSht3x(VirtualDevice):
    """An SHT3x thermometer in sysfs. A garbled value stays in its file for one step."""

    def __init__(self, sysfs: Path, seed: int) -> None:
        super().__init__(seed)
        self._folder = sysfs / "class" / "hwmon" / "hwmon1"
        self._written: dict[str, int] = {}

    def step(self, temperature_c: float, humidity_percent: float) -> None:
        """Write the hwmon files that the kernel's SHT3x driver would show, if they have changed."""
        air = {"temp1_input": temperature_c, "humidity1_input": humidity_percent}
        inputs = {name: int(self._garbled(b"%05.0f" % (1000 * air[name]))) for name in air}
        if inputs != self._written:
            self._written, temporary = inputs, self._folder / "next"
            self._folder.mkdir(parents=True, exist_ok=True)
            for name, value in (inputs | {"heater_enable": 0, "name": "sht3x"}).items():
                temporary.write_text(f"{value}\n")
                temporary.replace(self._folder / name)  # a reader of sysfs never sees half a value
