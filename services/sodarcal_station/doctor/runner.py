"""Runs all the doctor's checks in turn, each with a time limit."""

import threading
from collections.abc import Iterator
from pathlib import Path

from sodarcal.client.connection import BrokerConnection
from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal.storage.config_file import load_config
from sodarcal_station.doctor import computer, platform, servers, settings, sound, weather
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.devices import Device
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped
from sodarcal_station.doctor.motor_test import Operator, nudge
from sodarcal_station.doctor.sodar_files import check_files

TIMEOUT_S = 40.0


def run_checks(
    path: Path, machine: Machine, *, nudge_with: Operator | None = None, test_alert: bool = False
) -> Iterator[tuple[str, Finding]]:
    """Check the station that `path` configures. Yields each finding with the name of its check."""
    try:
        config = load_config(path)
    except InputError as error:
        remedy = "Correct it." if path.exists() else "Give --config FILE, or run `sodarcal init`."
        yield from (("configuration", fault(line, remedy)) for line in str(error).splitlines())
        yield "all else", skipped("it needs a configuration that loads")
        return
    yield "configuration", ok(f"{path} loads, as the station {config.station.name}")
    broker = BrokerCheck(config, BrokerConnection, machine)
    yield from run_check("configuration", settings.check_settings(config))
    yield from run_check("configuration", settings.check_secrets(config, path))
    yield from run_check("clock", computer.check_clock(config, machine))
    yield from run_check("disk", computer.check_disk(config, machine))
    yield from run_check("databases", computer.check_databases(config))
    yield from run_check("InfluxDB", servers.check_influx(config.influx))
    yield from run_check("broker", broker.check_broker())
    yield from run_check("services", broker.check_services(["tilt"] if nudge_with else []))
    files = check_files(config, machine, service_is_online=broker.is_online("sodar"))
    yield from run_check("SODAR files", files)
    if config.tilt:
        yield from run_check("actuator", platform.check_boot_settings())
    for name, device in fitted_devices(config).items():
        yield from run_check(name, device.check(config, machine, broker))
    if test_alert:
        urls = config.alerts.urls.get_secret_value().split()
        timeout_s = TIMEOUT_S + servers.NOTIFICATION_TIMEOUT_S * len(urls)
        yield from run_check("alerts", servers.send_test_alerts(config), timeout_s)
    if nudge_with:
        yield from (("nudge", finding) for finding in nudge(config, machine, broker, nudge_with))


def fitted_devices(config: Config) -> dict[str, Device]:
    """The devices that the station has, by the name of their check."""
    devices = (
        ("actuator", platform.ACTUATOR, config.tilt),
        ("inclinometer", platform.INCLINOMETER, config.tilt),
        ("rain gauge", weather.RAIN_GAUGE, config.weather.rg15 or config.weather.tipping_bucket),
        ("thermometer", weather.THERMOMETER, config.weather.thermometer),
        ("sound card", sound.SOUND_CARD, config.transponder),
        ("meter", sound.METER, config.slm),
    )
    return {name: device for name, device, is_fitted in devices if is_fitted}


def run_check(
    name: str, check: Findings, timeout_s: float = TIMEOUT_S
) -> list[tuple[str, Finding]]:
    """Collect the findings of a generator. An exception or a timeout becomes one more finding.

    A dead network share or a USB driver can block for ever, so the generator runs in a thread of
    its own, which is abandoned at the timeout.
    """
    found: list[Finding] = []

    def run() -> None:
        try:
            for finding in check:
                found.append(finding)
        except (InputError, OSError, SystemExit) as error:  # a hung sound card raises SystemExit
            found.append(fault(str(error), "Fix that, and run the doctor again."))
        except Exception as error:
            found.append(fault(f"the check failed: {error!r}", "Report it as a bug in sodarcal."))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout_s)
    if thread.is_alive():
        remedy = "Look for a device, network share or server that hangs: `dmesg` may name it."
        found.append(fault(f"the check did not finish in {timeout_s:g} s", remedy))
    return [(name, finding) for finding in found]
