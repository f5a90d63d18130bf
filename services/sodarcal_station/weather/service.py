"""The weather service: reads the rain gauge and thermometer, and records them for each period."""

from datetime import datetime
from statistics import fmean

from sodarcal.contract.messages import Message, WeatherState
from sodarcal.contract.records import PeriodRecord, WeatherRecord
from sodarcal.devices.gpio import open_pins
from sodarcal.devices.spike_filter import SpikeFilter
from sodarcal.runtime.service import PeriodTimer, Repeater, Service, ServiceContext
from sodarcal_station.weather.gauges import Rg15, TippingBucket
from sodarcal_station.weather.thermometers import AirReading, SensorError, read_air

MISSED_READINGS = 3
"""Sensors on long wires miss a reading now and then."""
SPIKE_C, SPIKE_PERCENT = 1.0, 5.0
"""A larger change between two readings has to be confirmed: a BME280's have no checksum."""
CONFIRM_AFTER_S = 1.0


class WeatherService(Service):
    """Publishes the current weather, and each period's total rain and mean air readings."""

    listens = (PeriodRecord,)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._settings = context.config.weather
        self._sample_s = min(10.0, context.config.sodar.period_s / 10)
        self._gauge = self._open_gauge()
        self._periods = PeriodTimer(context, self._publish_period)
        self._live = Repeater(context, every_s=5.0)
        self._sample_at_s = 0.0
        self._rain_mm: float | None = None
        self._last_rain: datetime | None = None
        self._air: list[AirReading] = []
        self._air_now: AirReading | None = None
        self._spikes = SpikeFilter(SPIKE_C, SPIKE_PERCENT)
        self._failures, self._failure = 0, ""

    def on_message(self, message: Message) -> None:
        if isinstance(message, PeriodRecord):
            self._periods.announce(message)

    def tick(self) -> float:
        now_s = self.context.monotonic()
        if self._gauge and (rain_mm := self._gauge.new_rain_mm(now_s)) is not None:
            self._rain_mm = (self._rain_mm or 0.0) + rain_mm
            self._last_rain = self.context.now() if rain_mm else self._last_rain
        if self._last_rain:  # if the clock has gone back, the last rain must not be in the future
            self._last_rain = min(self._last_rain, self.context.now())
        if self._settings.thermometer and now_s >= self._sample_at_s:
            self._sample_at_s = now_s + self._sample_s
            self._sample_air(self._settings.thermometer)
        self._periods.tick()
        air = self._air_now
        state = WeatherState(
            last_rain=self._last_rain,
            temperature_c=air.temperature_c if air else None,
            humidity_percent=air.humidity_percent if air else None,
        )
        self._live.offer(state)
        return min(1.0, self._sample_s / 2)

    def problems(self) -> dict[str, str | None]:
        return {
            "rain-gauge": self._gauge.problem if self._gauge else None,
            "thermometer": self._failure if self._failures >= MISSED_READINGS else None,
        }

    def close(self) -> None:
        if self._gauge:
            self._gauge.close()

    def _open_gauge(self) -> TippingBucket | Rg15 | None:
        context = self.context
        if bucket := self._settings.tipping_bucket:
            return TippingBucket(bucket, open_pins(context.config.gpio), context.monotonic)
        if rg15 := self._settings.rg15:
            port = str(rg15.port)
            return Rg15(context.machine.open_serial(port, rg15.baud), port, self._sample_s)
        return None

    def _sample_air(self, sensor: str) -> None:
        try:
            air = read_air(sensor, self._settings.sysfs)
        except SensorError as error:
            self._air_now, self._failures, self._failure = None, self._failures + 1, str(error)
            return
        self._failures = 0
        if values := self._spikes.filter(air.temperature_c, air.humidity_percent or 0.0):
            humidity_percent = None if air.humidity_percent is None else values[1]
            self._air_now = AirReading(values[0], humidity_percent)
            self._air.append(self._air_now)
        else:
            self._sample_at_s = min(self._sample_at_s, self.context.monotonic() + CONFIRM_AFTER_S)

    def _publish_period(self, start: datetime, end: datetime) -> None:
        humidities = [air.humidity_percent for air in self._air if air.humidity_percent is not None]
        record = WeatherRecord(
            time=self.context.now(),
            start=start,
            end=end,
            rain_mm=None if self._rain_mm is None else round(self._rain_mm, 3),
            temperature_c=_mean([air.temperature_c for air in self._air]),
            humidity_percent=_mean(humidities),
        )
        self.context.publish(record)
        self._rain_mm, self._air = None, []


def _mean(values: list[float]) -> float | None:
    return round(fmean(values), 2) if values else None


build = WeatherService
