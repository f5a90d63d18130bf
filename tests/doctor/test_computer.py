"""Settings, secrets, the clock, the disk and the databases."""

import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from sodarcal.errors import InputError
from sodarcal.runtime.clock import StationClock
from sodarcal.storage.archive import Archive
from sodarcal.storage.run_files import lock_files, lock_service, ram_folder
from sodarcal.storage.store import Store
from sodarcal_station.doctor import platform
from sodarcal_station.doctor.computer import check_clock, check_databases, check_disk
from sodarcal_station.doctor.devices import ServiceRunningError, hold_service_lock
from sodarcal_station.doctor.settings import check_secrets, check_settings
from tests.doctor.rig import SyncedMachine, configure, only_problem, problems

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
SERVICE_UID = 54321


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"slm.port": "devices/inclinometer"}, "fault: tilt.inclinometer.port and slm.port"),
        ({"slm.port": "/dev/ttyUSB0"}, "changes when it is replugged"),
        ({"tilt.actuator.upper_limit_pin": 3}, "which the sht3x usually has"),
        ({"tilt.actuator.raise_pin": 7}, "pulls high at power-on"),
        ({"tilt.actuator.emergency_stop_pin": None}, "has no emergency_stop_pin"),
        ({"calibration.angles_deg": [-35, 25]}, "fault: -35° is out of range"),
        ({"tilt.actuator.duty_window_s": 30}, "duty cycle allows"),
        ({"sodar.period_s": 62}, "more than a period"),
        ({"sodar.write_delay_s": 600, "tilt": None, "beam_scan": None}, "no held period"),
        ({"calibration.min_wind_ms": 20}, "no wind speed is usable"),
        ({"transponder.speakers": [1, 2]}, "too few output channels"),
        ({"transponder.pass_marks.slope": 1}, "slope_percent"),
        ({"slm.frequency_hz": 2000}, "Set both to the SODAR's frequency"),
        ({"slm.other_frequencies_hz": [4700]}, "cannot separate 4500 from 4700 Hz"),
        ({"transponder.scenario.other_frequencies_hz": [3500]}, "lists fewer tones"),
        ({"beam_scan.array.layout": "blob"}, "Correct beam_scan.array"),
        ({"slm": None}, "[beam_scan] is of no use"),
    ],
)
def test_legal_settings_that_are_at_odds_are_named(tmp_path, changes, words):
    assert words in only_problem(check_settings(configure(tmp_path, changes)))


def test_a_secret_matters_only_in_a_file_that_all_can_read(tmp_path, monkeypatch):
    monkeypatch.setenv("SODARCAL_INFLUX_TOKEN", "from-the-environment")
    changes = {"mqtt.password": "s3cret", "influx.url": "https://hub.example"}
    config, path = configure(tmp_path, changes), tmp_path / "station.toml"
    path.chmod(0o644)
    assert "which holds mqtt.password ->" in only_problem(check_secrets(config, path))
    path.chmod(0o640)
    assert problems(check_secrets(config, path)) == []


def test_a_password_that_leaves_the_computer_unencrypted_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("SODARCAL_MQTT_PASSWORD", "s3cret")
    config = configure(tmp_path, {"mqtt.host": "hub.example", "mqtt.username": "me"})
    assert "unencrypted" in only_problem(check_secrets(config, tmp_path / "station.toml"))


@pytest.mark.parametrize(
    ("bound", "persists", "words"),
    [
        ("rp1", {"rp1": "N", "bcm2835": "Y"}, None),
        ("bcm2835", {"rp1": "Y", "bcm2835": "N"}, None),
        ("rp1", {"rp1": "Y", "bcm2835": "N"}, "would keep the motor running"),
        ("bcm2835", {}, "does not say"),
        ("other", {}, "does not say"),
    ],
)
def test_the_running_kernel_decides_whether_pins_stay_driven(
    tmp_path, monkeypatch, bound, persists, words
):
    monkeypatch.setattr(platform, "BOOT_SETTINGS", tmp_path / "config.txt")
    monkeypatch.setattr(platform, "SYSFS", tmp_path)
    (tmp_path / "config.txt").write_text("[pi3]\ndtparam=strict_gpiod\n")
    (tmp_path / f"bus/platform/drivers/pinctrl-{bound}/fe200000.gpio/driver").mkdir(parents=True)
    for driver, value in persists.items():
        (folder := tmp_path / f"module/pinctrl_{driver}/parameters").mkdir(parents=True)
        (folder / "persist_gpio_outputs").write_text(f"{value}\n")
    findings = platform.check_boot_settings()
    assert words in only_problem(findings) if words else not problems(findings)


def test_a_clock_that_is_unset_old_or_set_back_is_named(tmp_path):
    config, machine = configure(tmp_path), SyncedMachine()
    assert problems(check_clock(config, machine)) == []
    machine.synced = lambda: False
    assert "warning" in only_problem(check_clock(config, machine))
    machine.now = lambda: datetime(1970, 1, 2, tzinfo=UTC)
    assert "before sodarcal was installed" in only_problem(check_clock(config, machine))
    machine.now = lambda: datetime.now(UTC) + timedelta(hours=3)
    (tmp_path / "services").mkdir()
    StationClock(machine, tmp_path / "services" / "clock.json").now()
    assert "3.0 h ahead" in only_problem(check_clock(config, SyncedMachine()))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"station.min_free_mb": 10**9}, "fault: only"),
        ({"station.archive_mb": 1e9}, "runs out before"),
        ({"station.data_dir": "station.toml/data"}, "is not a folder"),
    ],
)
def test_a_disk_that_will_not_do_is_named(tmp_path, changes, words):
    assert words in only_problem(check_disk(configure(tmp_path, changes), SyncedMachine()))


@pytest.fixture
def archive(tmp_path):
    Archive.for_writing(tmp_path).close()
    return tmp_path / "archive.sqlite"


def test_sound_databases_are_read_without_a_trace_whether_in_use_or_not(tmp_path, archive):
    config = configure(tmp_path)
    with closing(Store(tmp_path / "services" / "tilt.sqlite", tmp_path / "journal", print)):
        before = set(tmp_path.rglob("*"))
        [finding] = check_databases(config)
        assert (finding.verdict, finding.text[-13:]) == ("ok", "tilt, archive")
        assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("offset", [0, 4096])
def test_a_damaged_archive_is_named_and_left_as_it_is(tmp_path, archive, offset):
    with archive.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 200)
    before = archive.read_bytes()
    assert "archive.sqlite is damaged" in only_problem(check_databases(configure(tmp_path)))
    assert archive.read_bytes() == before


def test_a_later_format_and_a_file_that_was_set_aside_are_named(tmp_path, archive):
    with closing(sqlite3.connect(archive)) as database:
        database.execute("PRAGMA user_version = 99")
    (tmp_path / "archive.sqlite.damaged-0123").touch()
    later, aside = problems(check_databases(configure(tmp_path)))
    assert "from a later sodarcal" in later
    assert "set aside" in aside


def test_the_doctor_and_a_service_shut_each_other_out(tmp_path):
    config = configure(tmp_path)
    with (
        hold_service_lock("tilt", config),
        pytest.raises(InputError),
        lock_service("tilt", config.station.data_dir),
    ):
        pass
    with (
        lock_service("tilt", config.station.data_dir),
        pytest.raises(ServiceRunningError),
        hold_service_lock("tilt", config),
    ):
        pass


def test_a_service_that_holds_only_the_ram_disks_lock_shuts_the_doctor_out(tmp_path):
    config = configure(tmp_path)
    with (
        lock_files([ram_folder(config.station.data_dir) / "tilt.lock"], "tilt"),
        pytest.raises(ServiceRunningError),
        hold_service_lock("tilt", config),
    ):
        pass


def test_the_doctor_leaves_nothing_on_the_ram_disk(tmp_path, monkeypatch):
    (ram := tmp_path / "ram").mkdir()
    monkeypatch.setenv("SODARCAL_RAM_DIR", str(ram))
    with hold_service_lock("tilt", configure(tmp_path)):
        pass
    assert not any(ram.iterdir())


def test_a_lock_that_cannot_be_opened_does_not_count_as_taken(tmp_path):
    (tmp_path / "services" / "tilt.lock").mkdir(parents=True)
    with pytest.raises(IsADirectoryError), hold_service_lock("tilt", configure(tmp_path)):
        pass


def test_a_data_folder_that_was_not_there_is_not_left_behind(tmp_path):
    with hold_service_lock("tilt", configure(tmp_path, {"station.data_dir": "var/data"})):
        assert (tmp_path / "var/data/services/tilt.lock").exists()
    assert not (tmp_path / "var").exists()


@as_root
def test_what_root_makes_belongs_to_the_services_and_what_does_not_is_named(tmp_path):
    config = configure(tmp_path)
    os.chown(tmp_path, SERVICE_UID, SERVICE_UID)
    with hold_service_lock("tilt", config):
        pass
    assert (tmp_path / "services" / "tilt.lock").stat().st_uid == SERVICE_UID
    assert problems(check_disk(config, SyncedMachine())) == []
    (tmp_path / "archive.sqlite-wal").touch()
    assert "chown" in only_problem(check_disk(config, SyncedMachine()))


def test_another_user_makes_no_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: SERVICE_UID)
    with pytest.raises(PermissionError), hold_service_lock("tilt", configure(tmp_path)):
        pass
    assert not (tmp_path / "services").exists()
