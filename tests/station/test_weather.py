from itertools import pairwise

import pytest
from gpiozero.pins.mock import MockFactory

from sodarcal.contract.config.instruments import TippingBucketConfig
from sodarcal.contract.records import ProfileRecord, WeatherRecord
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.devices import VirtualRg15
from sodarcal_station.weather.gauges import Rg15, TippingBucket
from sodarcal_station.weather.thermometers import AirReading, SensorError, read_air
from tests.station.virtual import Cable

pytestmark = pytest.mark.slow

W1 = "bus/w1/devices/28-0001/w1_slave"
SHT, BME = "class/hwmon/hwmon3/", "bus/iio/devices/iio:device1/"


def one_wire(data, verdict, value):
    return {W1: f"{data} : crc={data[-2:]} {verdict}\n{data} t={value}\n"}


def sysfs(folder, files):
    for name, text in {"class/hwmon/hwmon0/name": "cpu_thermal\n", **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def sht3x(**changes):
    files = {"name": "sht3x\n", "temp1_input": "-3250\n", "humidity1_input": "81500\n", **changes}
    return {SHT + name: text for name, text in files.items()}


def bme280(humidity):
    return {
        BME + "name": "bme280\n",
        BME + "in_temp_input": "21340\n",
        BME + "in_humidityrelative_input": humidity,
    }


@pytest.mark.parametrize(
    ("sensor", "files", "reading"),
    [
        ("ds18b20", one_wire("5e ff 4b 46 7f ff 02 10 b6", "YES", -10125), AirReading(-10.125)),
        ("ds18b20", one_wire("72 01 4b 46 7f ff 0e 10 57", "YES", 23125), AirReading(23.125)),
        ("sht3x", sht3x(), AirReading(-3.25, 81.5)),
        ("bme280", bme280("41500\n"), AirReading(21.34, 41.5)),
        ("bme280", bme280("41.500000000\n"), AirReading(21.34, 41.5)),
    ],
)
def test_thermometers_are_found_by_name_and_read(tmp_path, sensor, files, reading):
    assert read_air(sensor, sysfs(tmp_path, files)) == reading


@pytest.mark.parametrize(
    ("sensor", "files", "cause"),
    [
        ("ds18b20", one_wire("50 05 4b 46 7f ff 0c 10 1c", "YES", 85000), "impossible 85"),
        ("ds18b20", one_wire("72 01 4b 46 7f ff 0e 10 56", "NO", 23125), "checksum"),
        ("ds18b20", one_wire("00 00 00 00 00 00 00 00 00", "YES", 0), "checksum"),
        ("ds18b20", {W1: ""}, "empty"),
        ("ds18b20", {}, "w1-gpio"),
        ("sht3x", sht3x(heater_enable="1\n"), "heater"),
        ("sht3x", sht3x(temp1_input="nan\n"), "impossible"),
        ("sht3x", {}, "i2c-sensor"),
    ],
)
def test_a_false_reading_is_a_named_error(tmp_path, sensor, files, cause):
    with pytest.raises(SensorError, match=cause):
        read_air(sensor, sysfs(tmp_path, files))


def test_a_bouncing_bucket_counts_each_tip_once():
    pins, clock = MockFactory(), [0.0]
    bucket = TippingBucket(TippingBucketConfig(pin=17, mm_per_tip=0.254), pins, lambda: clock[0])
    for clock[0] in (1.0, 1.001, 1.135, 2.2, 2.3):
        pins.pin(17).drive_low()
        pins.pin(17).drive_high()
    assert bucket.new_rain_mm(3) == pytest.approx(0.508)
    assert bucket.new_rain_mm(4) == 0
    bucket.close()


def total(amount, unit="mm", new=0.0):
    rate = "mmph" if unit == "mm" else "iph"
    amounts = f"Acc {new:5.2f} {unit}, EventAcc  0.00 {unit}, TotalAcc {amount:5.2f} {unit}"
    return f"{amounts}, RInt  0.00 {rate}\r\n".encode()


@pytest.mark.parametrize(
    ("chunks", "rain_mm"),
    [
        ([total(6.5) * 3, total(6.7, new=0.2)[:40], total(6.7, new=0.2)[40:]], 0.2),
        ([total(6.5) * 3, total(6.6)[:45] + b"\xff\r\nEvent\r\n\r\n--\r\n", total(6.9) * 3], 0.4),
        ([total(1.0, "in") * 3, total(1.01, "in", new=0.01)], 0.254),
        ([total(1.0, "in") * 3, total(25.4) * 2, total(25.5, new=0.1)], 0.1),
        ([total(6.5) * 3, total(0.1) * 2, total(0.3, new=0.2)], 0.2),
        ([total(0.0) * 3, b"PwrDays 0\r\n", total(6.5) * 2, total(6.6, new=0.1)], 0.1),
        ([total(123.45) * 3, total(13.45) * 2, total(123.45) * 3], 0),
        ([total(123.45) * 3, total(13.45) * 3, total(123.45) * 3], 0),
        ([total(13.45), total(123.45) * 3], 0),
        ([total(23.45) * 3, total(123.45), total(23.46), total(23.45, new=9), total(23.45)], 0),
    ],
    ids=[
        *("split", "garbled", "inches", "unit-changes", "total-falls", "reboot"),
        *("loses-a-digit", "loses-it-thrice", "first-is-wrong", "gains-or-changes-a-digit"),
    ],
)
def test_the_rg15s_total_neither_loses_nor_invents_rain(chunks, rain_mm):
    device = Cable()
    gauge, fallen = Rg15(device.other, "port", poll_s=1), 0
    for second, chunk in enumerate(chunks):
        device.write(chunk)
        fallen += gauge.new_rain_mm(second) or 0
    assert fallen == pytest.approx(rain_mm)


def test_a_silent_rg15_is_a_problem_and_not_dry_weather():
    device = Cable()
    gauge = Rg15(device.other, "port", poll_s=1)
    assert [gauge.new_rain_mm(second) for second in range(7)] == [None] * 7
    assert "silent" in gauge.problem
    device.write(total(1))
    gauge.new_rain_mm(8)
    assert gauge.problem is None


def test_a_lens_warning_clears_after_a_run_of_clean_readings():
    device = Cable()
    gauge = Rg15(device.other, "port", poll_s=1)
    device.write(b"EmSat\r\n" + total(1))
    gauge.new_rain_mm(0)
    assert "EmSat" in gauge.problem
    for second in range(Rg15.CLEAN_READINGS):
        device.write(total(1))
        gauge.new_rain_mm(second)
    assert gauge.problem is None


def test_a_lens_warning_on_a_readings_line_loses_no_rain_and_outlasts_a_silence():
    device = Cable()
    gauge = Rg15(device.other, "port", poll_s=1)
    device.write(total(1) * 3 + total(1.5, new=0.5).replace(b"\r", b" LensBad\r"))
    assert gauge.new_rain_mm(0) == 0.5
    for second in range(1, 8):
        gauge.new_rain_mm(second)
    assert "silent" in gauge.problem
    device.write(total(1.5))
    gauge.new_rain_mm(8)
    assert "LensBad" in gauge.problem


def test_weather_is_summed_up_by_the_sodars_periods_with_or_without_the_conductor(build_station):
    station = build_station(climate=Climate(rainy_periods={5}), sodar_clock_error_s=-123.4)
    station.run_periods(8)
    station.kill("conductor")
    station.run_periods(4)
    profiles, weather = station.archived(ProfileRecord), station.archived(WeatherRecord)[-8:]
    assert all(earlier.end == later.start for earlier, later in pairwise(weather))
    assert {record.start for record in weather} <= {profile.start for profile in profiles}
    wettest = max(weather, key=lambda record: record.rain_mm)
    assert wettest.start == sorted(profile.start for profile in profiles)[5]
    assert 0.15 < wettest.rain_mm < 1.4
    assert wettest.humidity_percent > 90
    assert weather[-1].temperature_c == pytest.approx(12, abs=3)


def test_a_chattering_bucket_is_one_tip():
    pins, clock = MockFactory(), [0.0]
    bucket = TippingBucket(TippingBucketConfig(pin=17, mm_per_tip=0.2), pins, lambda: clock[0])
    for clock[0] in (n / 50 for n in range(500)):
        pins.pin(17).drive_low()
        pins.pin(17).drive_high()
    assert bucket.new_rain_mm(10) == 0.2
    bucket.close()


def test_an_rg15_whose_totals_never_agree_is_a_problem():
    device = Cable()
    gauge = Rg15(device.other, "port", poll_s=1)
    for second in range(40):
        device.write(total(second % 2))
        assert gauge.new_rain_mm(second) is None
    assert "disagree" in gauge.problem


@pytest.mark.parametrize("seed", range(5))
def test_an_rg15_that_garbles_digits_counts_the_rain_and_no_more(seed):
    cable = Cable()
    device, gauge = VirtualRg15(cable, seed), Rg15(cable.other, "port", poll_s=10)
    device.garbles, device.total_mm, amounts = True, 123.45, []
    for poll in range(6000):
        amounts.append(gauge.new_rain_mm(10 * poll) or 0)
        device.step(0.013 if 2000 <= poll < 4000 else 0)
    assert not any(amounts[:2000] + amounts[4010:])
    assert sum(amounts) == pytest.approx(26, abs=0.03)


def test_a_thermometer_that_garbles_digits_changes_no_record(build_station):
    clean, garbled = (build_station(services=["weather"]) for _ in range(2))
    garbled.trailer.thermometer.garbles = True
    for station in (clean, garbled):
        station.run_periods(30)
    for name, tolerance in (("temperature_c", 0.2), ("humidity_percent", 1)):
        means = [[r[name] for r in s.messages("record/weather")] for s in (clean, garbled)]
        assert means[1] == pytest.approx(means[0], abs=tolerance)
