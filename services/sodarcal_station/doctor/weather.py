"""Checks of the rain gauge and the thermometer."""

from contextlib import closing

from gpiozero import InputDevice

from sodarcal.contract import config
from sodarcal.contract.config.instruments import Rg15Config
from sodarcal.contract.messages import WeatherState
from sodarcal.devices.gpio import claiming_pins, open_pins
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.devices import Device, poll
from sodarcal_station.doctor.findings import (
    REMEDIES,
    Finding,
    Findings,
    fault,
    ok,
    problem,
    warning,
)
from sodarcal_station.doctor.platform import PINS_REMEDY
from sodarcal_station.weather.gauges import Rg15, TippingBucket
from sodarcal_station.weather.service import MISSED_READINGS
from sodarcal_station.weather.thermometers import SensorError, read_air

QUERY_EVERY_S = 1.0
"""An RG-15 that has just booted has been seen to take 3 s over its first answer."""
RG15_TIMEOUT_S = 10.0


def _probe_gauge(settings: config.Config, machine: Machine) -> Findings:
    if rg15 := settings.weather.rg15:
        yield _probe_rg15(rg15, machine)
    elif bucket := settings.weather.tipping_bucket:
        yield _probe_bucket(bucket.pin, settings.gpio)


def _probe_rg15(settings: Rg15Config, machine: Machine) -> Finding:
    port = str(settings.port)
    with closing(Rg15(machine.open_serial(port, settings.baud), port, QUERY_EVERY_S)) as gauge:
        answers = poll(RG15_TIMEOUT_S, lambda t: gauge.new_rain_mm(t) is not None or gauge.problem)
    if answers and not gauge.problem:
        return ok(f"the RG-15 on {port} answers")
    return problem("weather", "rain-gauge", gauge.problem or f"the RG-15 on {port} gives no total")


def _probe_bucket(pin: int, gpio: config.GpioConfig) -> Finding:
    try:
        with (
            closing(open_pins(gpio)) as pins,
            claiming_pins("weather.tipping_bucket"),
            InputDevice(pin, pull_up=True, pin_factory=pins) as contact,
        ):
            opens = poll(2 * TippingBucket.DEAD_TIME_S, lambda _: not contact.is_active)
    except InputError as error:
        return fault(str(error), PINS_REMEDY)
    if opens:
        return ok(f"the contact on GPIO {pin} is open, as it is between tips or with a cut wire")
    remedy = "Free the bucket, or look for a short circuit."
    return fault(f"the contact on GPIO {pin} stays closed, so no tip can be counted", remedy)


def _report_gauge(_: WeatherState) -> Finding:
    return ok("the weather service is using it, and reports no problem")


def _probe_thermometer(settings: config.Config, _: Machine) -> Findings:
    sensor, failure = settings.weather.thermometer, ""
    assert sensor
    for _attempt in range(MISSED_READINGS):
        try:
            air = read_air(sensor, settings.weather.sysfs)
        except SensorError as error:
            failure = str(error)
        else:
            yield ok(f"the {sensor} reads {_describe_air(air.temperature_c, air.humidity_percent)}")
            return
    yield problem("weather", "thermometer", failure)


def _report_thermometer(air: WeatherState) -> Finding:
    if air.temperature_c is None:
        text = "the weather service missed its last reading"
        return warning(text, REMEDIES["weather/thermometer"])
    return ok(f"the weather service reads {_describe_air(air.temperature_c, air.humidity_percent)}")


def _describe_air(temperature_c: float, humidity_percent: float | None) -> str:
    humidity = "" if humidity_percent is None else f" and {humidity_percent:.0f} % humidity"
    return f"{temperature_c:.1f} °C{humidity}"


RAIN_GAUGE = Device("weather", "rain-gauge", _probe_gauge, _report_gauge)
THERMOMETER = Device("weather", "thermometer", _probe_thermometer, _report_thermometer)
