"""Checks of the tilt platform's pins, switches and inclinometer. They never run the motor."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from sodarcal.contract import config
from sodarcal.contract.messages import PlatformState
from sodarcal.devices.gpio import open_pins
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.devices import Device, poll
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, problem, skipped, warning
from sodarcal_station.tilt.actuator import DOWN, UP, Actuator
from sodarcal_station.tilt.controller import FIRST_READING_S
from sodarcal_station.tilt.inclinometer import Inclinometer

BOOT_SETTINGS = Path("/boot/firmware/config.txt")
SYSFS = Path("/sys")
HEADER_DRIVERS = ("pinctrl-rp1", "pinctrl-bcm2835")
PINS_REMEDY = "Check [gpio] and the pins, that no other program has them, and the group gpio."
OBSERVE_S = 0.5
STEADY_DEG = 0.5


@contextmanager
def claim_actuator(gpio: config.GpioConfig, tilt: config.TiltConfig) -> Iterator[Actuator]:
    """Claim the actuator's pins. The motor is switched off on entry and on exit."""
    with closing(open_pins(gpio)) as pins, closing(Actuator(tilt.actuator, pins)) as actuator:
        yield actuator


def open_switches(actuator: Actuator) -> list[str]:
    """The names of the safety switches that are open."""
    switches = {
        "the emergency stop": actuator.emergency_stop,
        "the upper limit switch": actuator.at_limit(UP),
        "the lower limit switch": actuator.at_limit(DOWN),
    }
    return [name for name, is_open in switches.items() if is_open]


def await_first_reading(sensor: Inclinometer) -> bool:
    """Wait for the inclinometer's first reading. False if none comes in time."""
    return poll(FIRST_READING_S, lambda now_s: sensor.angle_deg(now_s) is not None)


def check_boot_settings() -> Findings:
    """Check that a Pi's kernel releases the motor's pins when the tilt service is killed.

    A kernel may have both pin drivers, and strict_gpiod sets only the one that has a device.
    """
    drivers = SYSFS / "bus/platform/drivers"
    driver = next((name for name in HEADER_DRIVERS if any(drivers.glob(f"{name}/*/driver"))), "")
    if not driver and not BOOT_SETTINGS.exists():
        return  # not a Pi
    parameter = SYSFS / "module" / driver.replace("-", "_") / "parameters/persist_gpio_outputs"
    remedy = f"Put dtparam=strict_gpiod under [all] in {BOOT_SETTINGS}, and reboot."
    try:
        persists = parameter.read_text().strip() not in ("N", "0")
    except OSError:
        text = "the kernel does not say whether killing the tilt service would stop the motor"
        yield warning(text, f"Update the kernel. {remedy}")
        return
    if persists:
        text = "this Pi would keep the motor running if the tilt service were killed"
        yield warning(text, remedy)


def _probe_pins(settings: config.Config, _: Machine) -> Findings:
    assert settings.tilt
    try:
        with claim_actuator(settings.gpio, settings.tilt) as actuator:
            switches = open_switches(actuator)
    except InputError as error:
        yield fault(str(error), PINS_REMEDY)
        return
    remedy = "Release it, or repair its wire: a normally closed contact from its pin to ground."
    yield from (fault(f"{name} is open", remedy) for name in switches)
    if not switches:
        yield ok("the pins can be claimed, the motor is off, and no switch is open")


def _report_pins(platform: PlatformState) -> Finding:
    if platform.fault:
        return skipped("the tilt service holds the pins, and has latched a fault")
    motor = "on" if platform.motor_on else "off"
    return ok(f"the tilt service holds the pins, has no fault, and has the motor {motor}")


def _probe_inclinometer(settings: config.Config, machine: Machine) -> Findings:
    tilt = settings.tilt
    assert tilt
    # If the service has just died, our lock blocks its stop hook, so switch the motor off here.
    with suppress(InputError), claim_actuator(settings.gpio, tilt):
        pass
    readings: list[float | None] = []
    with closing(Inclinometer(tilt.inclinometer, machine.open_serial)) as sensor:
        if not await_first_reading(sensor):
            yield problem("tilt", "inclinometer", sensor.silence)
            return
        observe_s = max(OBSERVE_S, 1.5 * tilt.inclinometer.silent_s)
        poll(observe_s, lambda now_s: readings.append(sensor.angle_deg(now_s)))
    angles_deg = [angle for angle in readings if angle is not None]
    if len(angles_deg) < len(readings):
        text = "it pauses for longer than tilt.inclinometer.silent_s, which would halt a move"
        yield fault(text, "Check its cable, and set it to ten readings a second.")
        return
    angle_deg, spread_deg = float(np.median(angles_deg)), float(np.ptp(angles_deg))
    zero_deg = (angle_deg + tilt.inclinometer.zero_deg + 180) % 360 - 180
    zeroing = f"If the SODAR is level, set tilt.inclinometer.zero_deg = {zero_deg:.2f}."
    if spread_deg > STEADY_DEG:
        remedy = "Mount it firmly. On Modbus, see that the driver has the right register map."
        yield warning(f"its reading wanders by {spread_deg:.1f}° with the motor off", remedy)
    elif not tilt.min_deg - tilt.level_deg <= angle_deg <= tilt.max_deg + tilt.level_deg:
        text = f"it reads {angle_deg:+.2f}°, beyond the platform's limits"
        yield fault(text, f"Check its axis and driver. {zeroing}")
    elif abs(angle_deg) > tilt.level_deg:
        yield warning(f"it reads {angle_deg:+.2f}°, not level", f"{zeroing} If not, park it.")
    else:
        yield ok(f"it reads {angle_deg:+.2f}°, steadily")


def _report_inclinometer(platform: PlatformState) -> Finding:
    if platform.angle_deg is None:
        return problem("tilt", "inclinometer", platform.unsafe or "it is silent")
    return ok(f"the tilt service reads {platform.angle_deg:+.2f}°")


ACTUATOR = Device("tilt", "", _probe_pins, _report_pins)
INCLINOMETER = Device("tilt", "inclinometer", _probe_inclinometer, _report_inclinometer)
