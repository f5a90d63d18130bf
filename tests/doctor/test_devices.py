import pytest

from sodarcal.storage.run_files import lock_service
from sodarcal_station.doctor.runner import fitted_devices
from sodarcal_station.simulator.devices import VirtualSht3x
from sodarcal_station.simulator.platform import RAISE
from tests.doctor.rig import configure, no_messages, only_problem

BUCKET = {"weather.rg15": None, "weather.tipping_bucket": {"pin": 17, "mm_per_tip": 0.2}}


@pytest.fixture
def findings(machine):
    def check(name, config):
        return list(fitted_devices(config)[name].check(config, machine, no_messages(config)))

    return check


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("actuator", {"gpio.factory": "none"}, "gpio.factory should be one of"),
        ("inclinometer", {"tilt.inclinometer.port": "gone"}, "could not open port"),
        ("inclinometer", {"tilt.inclinometer.driver": "solar-2"}, "the driver, the baud rate"),
        ("inclinometer", {"tilt.inclinometer.zero_deg": 90}, "beyond the platform's limits"),
        ("rain gauge", {"weather.rg15.port": "devices/meter"}, "is silent"),
        ("rain gauge", BUCKET, "stays closed"),
        ("thermometer", {"weather.thermometer": "bme280"}, "dtoverlay=i2c-sensor,bme280"),
        ("sound card", {"transponder.card.device": "sodarcal-none"}, "no sound card is named"),
        ("meter", {"slm.port": "devices/rain-gauge"}, "is some other device"),
    ],
)
def test_a_wrong_setting_is_named_by_its_device(tmp_path, findings, name, changes, words):
    assert words in only_problem(findings(name, configure(tmp_path, changes)))


@pytest.mark.parametrize(
    ("name", "part", "attribute", "value", "words"),
    [
        ("actuator", "platform", "emergency_stop", True, "the emergency stop is open"),
        ("actuator", "platform", "angle_deg", 40.0, "the upper limit switch is open"),
        ("inclinometer", "inclinometer", "silent", True, "check its power, cable"),
        ("inclinometer", "inclinometer", "NOISE_DEG", 1.0, "wanders"),
        ("inclinometer", "platform", "angle_deg", 3.25, "zero_deg = 3.2"),
        ("meter", "meter", "licensed", False, "Remote Measurement option"),
        ("meter", "meter", "unit", "dBu", "another unit"),
        ("meter", "meter", "phantom", "stuck off", "phantom power"),
    ],
)
def test_a_planted_fault_is_named(tmp_path, machine, findings, name, part, attribute, value, words):
    setattr(getattr(machine.trailer, part), attribute, value)
    machine.sleep(0.05)
    assert words in only_problem(findings(name, configure(tmp_path)))


def test_a_thermometer_that_reads_nonsense_is_named(tmp_path, findings):
    VirtualSht3x(tmp_path / "devices" / "sys", seed=0).step(130.0, 50.0)
    assert "impossible 130 °C" in only_problem(findings("thermometer", configure(tmp_path)))


def test_an_open_contact_passes(tmp_path, trailer, findings):
    trailer.platform.levels[17] = 1.0
    assert [one.verdict for one in findings("rain gauge", configure(tmp_path, BUCKET))] == ["ok"]


@pytest.mark.parametrize(("cut", "words"), [(3, "loopback cable"), (1, "microphone on channel 2")])
def test_a_cut_cable_is_named_and_the_speakers_stay_silent(tmp_path, trailer, findings, cut, words):
    play_block, loudest = trailer.acoustic_path.play_block, []

    def with_a_cut(card):
        def exchange(recorded):
            recorded[:, cut] = 0
            played = card(recorded)
            loudest.append(abs(played[:, :3]).max())
            return played

        play_block(exchange)

    trailer.acoustic_path.play_block = with_a_cut
    assert words in only_problem(findings("sound card", configure(tmp_path)))
    assert max(loudest) == 0


def test_the_pins_of_a_running_service_are_not_touched_even_without_a_broker(
    tmp_path, trailer, findings
):
    config, levels = configure(tmp_path), trailer.platform.levels
    levels[RAISE] = 1.0
    with lock_service("tilt", config.station.data_dir):
        assert [one.verdict for one in findings("actuator", config)] == ["skipped"]
    assert levels[RAISE] == 1.0


@pytest.mark.parametrize("name", ["actuator", "inclinometer"])
def test_whoever_takes_the_tilt_services_lock_switches_the_motor_off(
    tmp_path, trailer, findings, name
):
    trailer.platform.levels[RAISE] = 1.0
    findings(name, configure(tmp_path))
    assert trailer.platform.levels[RAISE] == 0
