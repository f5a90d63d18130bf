"""The rain gauge and the thermometer."""

from contextlib import closing

from gpiozero import InputDevice

from sodarcal.contract import config
from sodarcal.contract.messages import WeatherState
from sodarcal.devices.gpio import claiming_pins, open_pins
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.devices import DeviceCheck, poll
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, warning
from sodarcal_station.doctor.platform import PINS_REMEDY
from sodarcal_station.doctor.remedies import REMEDIES, problem
from sodarcal_station.weather.gauges import Rg15, TippingBucket
from sodarcal_station.weather.service import MISSED_READINGS
from sodarcal_station.weather.thermometers import SensorError, read_air

ASK_EVERY_S = 1.0
"""An RG-15 that has just booted has been seen to take 3 s over its first answer."""
PATIENCE_S = 10.0


def _probe_gauge(settings: config.Config, machine: Machine) -> Findings:
    if rg15 := settings.weather.rg15:
        yield _ask_rg15(rg15, machine)
    elif bucket := settings.weather.tipping_bucket:
        yield _feel_contact(bucket.pin, settings.gpio)


def _ask_rg15(settings: config.Rg15Config, machine: Machine) -> Finding:
    port = str(settings.port)
    with closing(Rg15(machine.open_serial(port, settings.baud), port, ASK_EVERY_S)) as gauge:
        answers = poll(PATIENCE_S, lambda t: gauge.new_rain_mm(t) is not None or gauge.problem)
    if answers and not gauge.problem:
        return ok(f"the RG-15 on {port} answers")
    return problem("weather", "rain-gauge", gauge.problem or f"the RG-15 on {port} gives no total")


def _feel_contact(pin: int, gpio: config.GpioConfig) -> Finding:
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
        return ok(f"the contact on GPIO {pin} is open, as between tips; so would a cut wire be")
    return fault(
        f"the contact on GPIO {pin} stays closed, so no tip can be counted",
        "Free the bucket, or look for a short circuit.",
    )


def _hear_gauge(_: BrokerCheck) -> Findings:
    yield ok("the weather service holds it, and reports no trouble")


def _probe_thermometer(settings: config.Config, _: Machine) -> Findings:
    sensor, failure = settings.weather.thermometer, ""
    assert sensor
    for _attempt in range(MISSED_READINGS):
        try:
            air = read_air(sensor, settings.weather.sysfs)
        except SensorError as error:
            failure = str(error)
        else:
            yield ok(f"the {sensor} reads {_air(air.temperature_c, air.humidity_percent)}")
            return
    yield problem("weather", "thermometer", failure)


def _hear_thermometer(bus: BrokerCheck) -> Findings:
    now, _ = bus.heard.last(WeatherState) or (None, 0)
    if now and now.temperature_c is not None:
        yield ok(f"the weather service reads {_air(now.temperature_c, now.humidity_percent)}")
    else:
        yield warning(
            "the weather service missed its last reading", REMEDIES["weather/thermometer"]
        )


def _air(temperature_c: float, humidity_percent: float | None) -> str:
    humidity = "" if humidity_percent is None else f" and {humidity_percent:.0f} % humidity"
    return f"{temperature_c:.1f} °C{humidity}"


DEVICES = (
    DeviceCheck(
        "rain gauge",
        "weather",
        "rain-gauge",
        lambda c: c.weather.rg15 or c.weather.tipping_bucket,
        _probe_gauge,
        _hear_gauge,
    ),
    DeviceCheck(
        "thermometer",
        "weather",
        "thermometer",
        lambda c: c.weather.thermometer,
        _probe_thermometer,
        _hear_thermometer,
    ),
)
