"""Checks of station.toml: settings that are valid but unsafe or inconsistent, and secrets."""

import re
import stat
from collections.abc import Callable
from ipaddress import ip_address
from itertools import combinations, pairwise
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import BaseModel, SecretStr

from sodarcal import echo
from sodarcal.contract.config import Config, TiltConfig
from sodarcal.conversions.array_model import array_model
from sodarcal.conversions.audit_steps import pass_marks
from sodarcal.errors import InputError
from sodarcal_station.doctor.findings import Findings, fault, warning
from sodarcal_station.slm.meter import BAND_SHARE
from sodarcal_station.tilt.move import TIME_MARGIN

DRIVE_PINS = ("raise_pin", "lower_pin", "enable_pin")
SWITCH_PINS = ("upper_limit_pin", "lower_limit_pin", "emergency_stop_pin")
LAST_PULLED_UP = 8
"""GPIO 0 to 8 of a Pi are pulled high from power-on until something claims them."""
I2C_PINS, ONE_WIRE_PINS, UART_PINS = (2, 3), (4,), (14, 15)
HEADER_UARTS = ("/dev/serial0", "/dev/ttyAMA0", "/dev/ttyS0")


def check_settings(config: Config) -> Findings:
    """Check the serial ports, pins, sound devices and calibration settings against each other."""
    yield from _check_ports(config)
    yield from _check_pins(config)
    yield from _check_sound(config)
    if config.sodar.write_delay_s >= config.sodar.period_s:
        text = "sodar.write_delay_s is a whole period or more, so no held period would count"
        yield fault(text, "Have the SODAR's records copied sooner, and lower it.")
    if config.tilt:
        yield from _check_calibration(config, config.tilt)


def _serial_ports(config: Config) -> dict[str, Path]:
    tilt, rg15, slm = config.tilt, config.weather.rg15, config.slm
    ports = {
        "tilt.inclinometer.port": tilt.inclinometer.port if tilt else None,
        "weather.rg15.port": rg15.port if rg15 else None,
        "slm.port": slm.port if slm and slm.driver != "microphone" else None,
    }
    return {key: port for key, port in ports.items() if port}


def _check_ports(config: Config) -> Findings:
    ports, remedy = _serial_ports(config), "Name each port by its link in /dev/serial/by-id/."
    for one, other in combinations(ports, 2):
        if ports[one].resolve() == ports[other].resolve():
            yield fault(f"{one} and {other} are the same port", remedy)
    for key, port in ports.items():
        if re.fullmatch(r"/dev/tty(USB|ACM)\d+", str(port)):
            yield warning(f"{key} is {port}, a number that changes when it is replugged", remedy)


def _check_pins(config: Config) -> Findings:
    actuator, weather = dict(config.tilt.actuator) if config.tilt else {}, config.weather
    pins = {f"tilt.actuator.{key}": actuator.get(key) for key in (*DRIVE_PINS, *SWITCH_PINS)}
    if weather.tipping_bucket:
        pins["weather.tipping_bucket.pin"] = weather.tipping_bucket.pin
    used_by: dict[int, str] = {}
    if weather.thermometer:
        bus = ONE_WIRE_PINS if weather.thermometer == "ds18b20" else I2C_PINS
        used_by |= dict.fromkeys(bus, f"the {weather.thermometer}")
    for key, port in _serial_ports(config).items():
        used_by |= dict.fromkeys(UART_PINS if str(port) in HEADER_UARTS else (), key)
    for key, pin in pins.items():
        if pin in used_by:
            yield warning(f"{key} is GPIO {pin}, which {used_by[pin]} usually has", "Use another.")
        elif pin is not None and pin <= LAST_PULLED_UP and key.endswith(DRIVE_PINS):
            text = f"{key} is GPIO {pin}, which a Pi pulls high at power-on: the motor may run"
            yield warning(text, f"Use a pin above {LAST_PULLED_UP}, with a pull-down resistor.")
    if actuator and (missing := [key for key in SWITCH_PINS if actuator[key] is None]):
        remedy = "Fit both limit switches and an emergency stop, as docs/hardware.md shows."
        yield warning(f"tilt.actuator has no {' and no '.join(missing)}", remedy)


def _check_calibration(config: Config, tilt: TiltConfig) -> Findings:
    motor, angles_deg = tilt.actuator, config.calibration.angles_deg
    for angle_deg in angles_deg:
        yield from _validate("calibration.angles_deg", tilt.check_reach, angle_deg)
    moves = [(0.0, angles_deg[0]), *pairwise([angles_deg[-1], *angles_deg])]
    move_s = max(abs(to - start) for start, to in moves) / motor.speed_deg_s
    round_trip_s = max(abs(to - start) + abs(to) for start, to in moves) / motor.speed_deg_s
    budget_s = motor.duty_cycle * motor.duty_window_s
    remedy = "Check tilt.actuator.speed_deg_s, or choose smaller calibration.angles_deg."
    if TIME_MARGIN * round_trip_s > budget_s:
        yield fault(
            f"a calibration's move and the way back need {TIME_MARGIN * round_trip_s:.0f} s, "
            f"and the motor's duty cycle allows {budget_s:.0f} s",
            remedy,
        )
    needed_s = move_s + motor.dead_time_s + tilt.settle_s + 2 * config.sodar.write_delay_s
    if needed_s > config.sodar.period_s:
        yield warning(
            f"a calibration's move needs {needed_s:.0f} s with its margins, more than a period "
            f"of {config.sodar.period_s:g} s: each will cost an extra period",
            remedy,
        )
    if config.calibration.min_wind_ms >= tilt.max_wind_ms:
        text = "calibration.min_wind_ms is not below tilt.max_wind_ms, so no wind speed is usable"
        yield fault(text, "Lower the first, or raise the second if the platform can withstand it.")


def _check_sound(config: Config) -> Findings:
    transponder, slm = config.transponder, config.slm
    yield from _validate("beam_scan.array", array_model, config)
    if config.beam_scan and not (slm and config.tilt):
        yield warning("[beam_scan] is of no use without [slm] and [tilt]", "Add them.")
    if config.beam_scan and slm:
        yield from _validate("[slm]", slm.check_tones)
    if transponder is None:
        return
    channels = len(transponder.microphones), len(transponder.speakers)
    scenario, rate_hz = transponder.scenario, transponder.card.rate_hz
    yield from _validate("[transponder]", echo.check, scenario, rate_hz, *channels)
    yield from _validate("transponder.pass_marks", pass_marks, config)
    if slm and all(abs(slm.frequency_hz / hz - 1) > BAND_SHARE for hz in scenario.frequencies_hz):
        yield warning(
            f"slm.frequency_hz is {slm.frequency_hz:g}, "
            f"and transponder.scenario.frequency_hz is {scenario.frequency_hz:g}",
            "Set both to the SODAR's frequency.",
        )
    elif slm and config.beam_scan and len(slm.frequencies_hz) < len(scenario.frequencies_hz):
        text = "[slm] lists fewer tones than the transponder's scenario, so a scan may mix them"
        yield warning(text, "List the rest in slm.other_frequencies_hz.")
    if slm and slm.driver == "microphone" and slm.card == transponder.card:
        text = "the meter and the transponder have the same sound card, which only one can open"
        yield warning(text, "Give the meter's microphone a card of its own.")


def _validate(setting: str, validate: Callable[..., object], *arguments: object) -> Findings:
    """Run a validation that a service would run only when it is asked for a procedure."""
    try:
        validate(*arguments)
    except InputError as error:
        yield fault(str(error), f"Correct {setting}.")


def check_secrets(config: Config, path: Path) -> Findings:
    """Check for passwords and keys that other users can read, or that are sent unencrypted."""
    mqtt, influx = config.mqtt, config.influx
    in_file = [
        f"{name}.{key}"
        for name, section in config
        if isinstance(section, BaseModel)
        for key, value in section
        if isinstance(value, SecretStr) and value and key in section.model_fields_set
    ]
    files = {path: " and ".join(in_file)} if in_file else {}
    for tls in (mqtt.tls, influx.tls if influx else None):
        if tls and tls.key_file:
            files[tls.key_file] = "a private key"
    for file, what in files.items():
        if file.exists() and file.stat().st_mode & stat.S_IROTH:
            yield warning(f"every user can read {file}, which holds {what}", f"chmod o-rwx {file}")
    if mqtt.username and mqtt.password and not mqtt.tls and not _is_local(mqtt.host):
        yield warning(f"the password goes to {mqtt.host} unencrypted", "Add [mqtt.tls].")
    if influx and (influx.token or (influx.username and influx.password)):
        url = urlsplit(influx.url)
        if url.scheme == "http" and not _is_local(url.hostname or ""):
            text = f"InfluxDB's credentials go to {url.hostname} unencrypted"
            yield warning(text, "Use an https:// url.")


def _is_local(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
