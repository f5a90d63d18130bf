"""`doctor --nudge`: pulses the motor each way to check its direction, sign and speed."""

import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

from sodarcal.contract.config import Config, TiltConfig
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.computer import open_for_inspection
from sodarcal_station.doctor.devices import ServiceRunningError, hold_service_lock
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, warning
from sodarcal_station.doctor.jog import PULSE_DEG, JogAbortedError, JogDriver, JogResult
from sodarcal_station.doctor.platform import await_first_reading, claim_actuator
from sodarcal_station.tilt.actuator import DOWN, UP
from sodarcal_station.tilt.inclinometer import Inclinometer
from sodarcal_station.tilt.move import STALL_SHARE, TIME_MARGIN
from sodarcal_station.tilt.service import LatchedFault

MIN_MOTION_DEG = 0.15
"""Well above the noise of a resting inclinometer."""
SILENT_S = 0.5
SWAP_WIRES = "swap raise_pin and lower_pin, or the motor's two wires if the pins are right"


@dataclass(frozen=True)
class Operator:
    """The person at the platform, who is asked for consent and for what they saw."""

    consents: Callable[[str], bool]
    observed: Callable[[str], bool | None]
    """Returns the answer to a yes-or-no question, or None if they did not see."""


def nudge(
    config: Config, machine: Machine, broker: BrokerCheck, operator: Operator
) -> list[Finding]:
    """Run the test, in the main thread, which receives signals. Only prompts have no timeout."""
    if (tilt := config.tilt) is None:
        return [fault("there is no [tilt] section, so nothing to nudge", "Add it.")]
    try:
        if broker.live_message("tilt"):
            raise ServiceRunningError
        with ExitStack() as stack:
            stack.enter_context(hold_service_lock("tilt", config))
            actuator = stack.enter_context(claim_actuator(config.gpio, tilt))
            if latched := _latched_fault(config):
                remedy = "Start the tilt service, `sodarcal reset` once it is safe, and stop it."
                return [fault(f"not nudged, since a fault is latched: {latched}", remedy)]
            silent_s = min(SILENT_S, tilt.inclinometer.silent_s)
            settings = tilt.inclinometer.model_copy(update={"silent_s": silent_s})
            sensor = stack.enter_context(closing(Inclinometer(settings, machine.open_serial)))
            if not await_first_reading(sensor):
                raise JogAbortedError(sensor.silence)
            driver = JogDriver(tilt, actuator, sensor)
            driver.check_room()
            if not operator.consents(
                f"The motor will raise the platform, then lower it, each by about {PULSE_DEG:g}° "
                f"and for at most {driver.max_s:.1f} s. It can crush a hand.\nClear everybody "
                "away, keep the emergency stop in reach, and watch which way it goes first."
            ):
                return [Finding("skipped", "not nudged, since nobody consented")]
            driver.check_room()
            up = driver.pulse(UP, driver.max_s)
            down = driver.pulse(DOWN, up.seconds)
    except ServiceRunningError:
        remedy = "Park, then `systemctl stop sodarcal@tilt`."
        return [fault("not nudged, since the tilt service is running", remedy)]
    except (JogAbortedError, InputError, OSError, sqlite3.Error) as error:
        remedy = "Look at the platform, and fix that before you try again."
        return [fault(f"the nudge was aborted: {error}", remedy)]
    return list(_evaluate(tilt, up, down, sensor.other_axis, operator))


def _latched_fault(config: Config) -> str | None:
    """The tilt service's latched fault. Somebody may have a hand in a halted platform."""
    if not (path := config.station.data_dir / "services" / "tilt.sqlite").exists():
        return None
    with closing(open_for_inspection(path)) as database:
        query = "SELECT value FROM memory WHERE shelf = ?"
        row = database.execute(query, (LatchedFault.storage_key,)).fetchone()
    return LatchedFault.model_validate_json(row[0]).reason if row else None


def _evaluate(
    tilt: TiltConfig, up: JogResult, down: JogResult, other_axis: str, operator: Operator
) -> Findings:
    motion = f"raising gave {up.moved_deg:+.2f}° and lowering {down.moved_deg:+.2f}°"
    pulses = {"raise_pin": up, "lower_pin": down}
    dead = [pin for pin, pulse in pulses.items() if abs(pulse.moved_deg) < MIN_MOTION_DEG]
    if abs(up.across_deg) > max(MIN_MOTION_DEG, abs(up.moved_deg)):
        axis = other_axis if up.across_deg > 0 else f"-{other_axis}"
        yield fault(
            f"it moves on the other axis: {up.across_deg:+.2f}° about {other_axis}, while {motion}",
            f'Set tilt.inclinometer.axis = "{axis}", find zero_deg anew, and nudge again.',
        )
    elif len(dead) == 2:
        yield fault(
            f"it does not move: {motion}",
            "Check the motor's power, fuse and pins, and look for a jam. "
            "If you saw it move, the inclinometer is not fixed to the platform.",
        )
    elif dead or up.moved_deg * down.moved_deg > 0:
        yield fault(
            f"it moves one way only: {motion}, and it now stands at {down.end_deg:+.1f}°",
            f"Check {dead[0] if dead else 'each direction pin'}, its half of the driver, "
            "and the limit switches' diodes.",
        )
    else:
        rose = operator.observed(
            "Did the first pulse raise the platform: toward its upper limit switch, "
            f"leaning the antenna to {tilt.toward}?"
        )
        yield _check_direction(tilt, up.moved_deg > 0, rose, motion)
        yield _check_speed(tilt, abs(up.moved_deg - down.moved_deg) / (up.seconds + down.seconds))


def _check_direction(tilt: TiltConfig, angle_grew: bool, rose: bool | None, motion: str) -> Finding:
    """A reversed motor and a reversed sensor give the same readings, and the two cancel out."""
    axis, zero_deg = tilt.inclinometer.axis, tilt.inclinometer.zero_deg
    opposite = f"-{axis}".removeprefix("--")
    flip = f'set tilt.inclinometer.axis = "{opposite}"'
    flip += f" and zero_deg = {-zero_deg:g}" if zero_deg else ""
    match angle_grew, rose:
        case True, True:
            return ok(f"it moves the right way: {motion}")
        case True, None:
            return ok(f"motor and inclinometer agree: {motion}. Nobody confirmed that it rose")
        case True, False:
            text = f"the motor and the inclinometer are both reversed: {motion}"
            return fault(text, f"First {SWAP_WIRES}. Then {flip}.")
        case False, True:
            return fault(f"the inclinometer is reversed: {motion}", f"In the settings, {flip}.")
        case False, False:
            return fault(f"the motor is reversed: {motion}", f"With the power off, {SWAP_WIRES}.")
    remedy = f"If the platform rose first, {flip}. If it sank first, {SWAP_WIRES}."
    return fault(f"the motor or the inclinometer is reversed: {motion}", remedy)


def _check_speed(tilt: TiltConfig, speed_deg_s: float) -> Finding:
    """Travel lost in starting is regained in coasting, so travel over on-time is the speed."""
    share = speed_deg_s / tilt.actuator.speed_deg_s
    text = f"it turns at {speed_deg_s:.2f}°/s, and speed_deg_s is {tilt.actuator.speed_deg_s:g}"
    if 1 / TIME_MARGIN <= share <= TIME_MARGIN:
        return ok(text)
    return (fault if share < STALL_SHARE else warning)(
        text,
        "Check the battery, and the inclinometer's scale against a spirit level. "
        f"If both are right, set tilt.actuator.speed_deg_s = {speed_deg_s:.2g}.",
    )
