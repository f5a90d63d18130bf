"""The platform's pins, switches and inclinometer. Nothing here runs the motor."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from sodarcal.contract import config
from sodarcal.contract.messages import PlatformState
from sodarcal.devices.gpio import open_pins
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.devices import DeviceCheck, poll
from sodarcal_station.doctor.findings import Findings, fault, ok, skipped, warning
from sodarcal_station.doctor.remedies import problem
from sodarcal_station.tilt.actuator import DOWN, UP, Actuator
from sodarcal_station.tilt.controller import FIRST_READING_S
from sodarcal_station.tilt.inclinometer import Inclinometer

BOOT_SETTINGS = Path("/boot/firmware/config.txt")
SYSFS = Path("/sys")
HEADER_DRIVERS = ("pinctrl-rp1", "pinctrl-bcm2835")
PINS_REMEDY = "Check [gpio] and the pins, that no other program has them, and the group gpio."
WATCH_S = 0.5
STEADY_DEG = 0.5


@contextmanager
def claim_actuator(gpio: config.GpioConfig, tilt: config.TiltConfig) -> Iterator[Actuator]:
    """Claiming it switches the motor off, and so does leaving."""
    with closing(open_pins(gpio)) as pins, closing(Actuator(tilt.actuator, pins)) as actuator:
        yield actuator


def open_switches(actuator: Actuator) -> list[str]:
    switches = {
        "the emergency stop": actuator.emergency_stop,
        "the upper limit switch": actuator.at_limit(UP),
        "the lower limit switch": actuator.at_limit(DOWN),
    }
    return [name for name, is_open in switches.items() if is_open]


def gives_a_reading(sensor: Inclinometer) -> bool:
    return poll(FIRST_READING_S, lambda now_s: sensor.angle_deg(now_s) is not None)


def check_boot_settings() -> Findings:
    """A kernel may have both drivers, and strict_gpiod sets only the one that has a device."""
    drivers = SYSFS / "bus/platform/drivers"
    driver = next((name for name in HEADER_DRIVERS if any(drivers.glob(f"{name}/*/driver"))), "")
    if not driver and not BOOT_SETTINGS.exists():
        return  # not a Pi
    parameter = SYSFS / "module" / driver.replace("-", "_") / "parameters/persist_gpio_outputs"
    remedy = f"Put dtparam=strict_gpiod under [all] in {BOOT_SETTINGS}, and reboot."
    try:
        persists = parameter.read_text().strip() not in ("N", "0")
    except OSError:
        yield warning(
            "the kernel does not say whether the motor would stop if the tilt service were killed",
            f"Update the kernel. {remedy}",
        )
        return
    if persists:
        yield warning(
            "this Pi would keep the motor running if the tilt service were killed", remedy
        )


def _probe_pins(settings: config.Config, _: Machine) -> Findings:
    assert settings.tilt
    try:
        with claim_actuator(settings.gpio, settings.tilt) as actuator:
            switches = open_switches(actuator)
    except InputError as error:
        yield fault(str(error), PINS_REMEDY)
        return
    for name in switches:
        yield fault(
            f"{name} is open",
            "Release it, or mend its wire: a normally closed contact from its pin to ground.",
        )
    if not switches:
        yield ok("the pins can be claimed, the motor is off, and no switch is open")


def _hear_pins(bus: BrokerCheck) -> Findings:
    platform = _platform(bus)
    if platform.fault:
        yield skipped("the tilt service holds the pins, and has latched a fault")
    else:
        motor = "on" if platform.motor_on else "off"
        yield ok(f"the tilt service holds the pins, has no fault, and has the motor {motor}")


def _probe_inclinometer(settings: config.Config, machine: Machine) -> Findings:
    tilt = settings.tilt
    assert tilt
    # If the service has only just died, its stop hook is now shut out by our lock: do its job.
    with suppress(InputError), claim_actuator(settings.gpio, tilt):
        pass
    seen: list[float | None] = []
    with closing(Inclinometer(tilt.inclinometer, machine.open_serial)) as sensor:
        if not gives_a_reading(sensor):
            yield problem("tilt", "inclinometer", sensor.silence)
            return
        watch_s = max(WATCH_S, 1.5 * tilt.inclinometer.silent_s)
        poll(watch_s, lambda now_s: seen.append(sensor.angle_deg(now_s)))
    angles_deg = [angle for angle in seen if angle is not None]
    if len(angles_deg) < len(seen):
        yield fault(
            "it pauses for longer than tilt.inclinometer.silent_s, which would halt a move",
            "Check its cable, and set it to ten readings a second.",
        )
        return
    angle_deg, spread_deg = float(np.median(angles_deg)), float(np.ptp(angles_deg))
    zero_deg = (angle_deg + tilt.inclinometer.zero_deg + 180) % 360 - 180
    zeroing = f"If the SODAR is level, set tilt.inclinometer.zero_deg = {zero_deg:.2f}."
    if spread_deg > STEADY_DEG:
        yield warning(
            f"its reading wanders by {spread_deg:.1f}° with the motor off",
            "Fix it firmly. On Modbus, see that the driver has the right register map.",
        )
    elif not tilt.min_deg - tilt.level_deg <= angle_deg <= tilt.max_deg + tilt.level_deg:
        text = f"it reads {angle_deg:+.2f}°, beyond the platform's limits"
        yield fault(text, f"Check its axis and driver. {zeroing}")
    elif abs(angle_deg) > tilt.level_deg:
        yield warning(f"it reads {angle_deg:+.2f}°, not level", f"{zeroing} If not, park it.")
    else:
        yield ok(f"it reads {angle_deg:+.2f}°, steadily")


def _hear_inclinometer(bus: BrokerCheck) -> Findings:
    platform = _platform(bus)
    if platform.angle_deg is None:
        yield problem("tilt", "inclinometer", platform.unsafe or "it is silent")
    else:
        yield ok(f"the tilt service reads {platform.angle_deg:+.2f}°")


def _platform(bus: BrokerCheck) -> PlatformState:
    heard = bus.heard.last(PlatformState)
    assert heard
    return heard[0]


DEVICES = (
    DeviceCheck("actuator", "tilt", "", lambda c: c.tilt, _probe_pins, _hear_pins),
    DeviceCheck(
        "inclinometer",
        "tilt",
        "inclinometer",
        lambda c: c.tilt,
        _probe_inclinometer,
        _hear_inclinometer,
    ),
)
