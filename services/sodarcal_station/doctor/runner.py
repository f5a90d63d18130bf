"""Every check in turn, each under a time limit."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal.runtime.runner import load_config
from sodarcal_station.doctor import alerts, platform, sound, weather
from sodarcal_station.doctor.broker import BrokerCheck, Dial
from sodarcal_station.doctor.clock import check_clock
from sodarcal_station.doctor.devices import check_device
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped, within
from sodarcal_station.doctor.influx import check_influx
from sodarcal_station.doctor.motor_test import Operator, nudge
from sodarcal_station.doctor.secrets import check_secrets
from sodarcal_station.doctor.settings import check_settings
from sodarcal_station.doctor.sodar_files import check_files
from sodarcal_station.doctor.storage import check_databases, check_disk

LIMIT_S = 40.0
DEVICES = (*platform.DEVICES, *weather.DEVICES, *sound.DEVICES)

Report = Iterator[tuple[str, Finding]]
"""Each finding with the name of its check."""


def examine(
    path: Path,
    machine: Machine,
    dial: Dial,
    *,
    nudge_with: Operator | None = None,
    test_alert: bool = False,
) -> Report:
    try:
        config = load_config(path)
    except InputError as error:
        remedy = "Correct it." if path.exists() else "Give --config FILE, or run `sodarcal init`."
        yield from (("configuration", fault(line, remedy)) for line in str(error).splitlines())
        yield "all else", skipped("it needs a configuration that loads")
        return
    bus = BrokerCheck(config, dial)
    for name, check in _checks(config, path, machine, bus, ["tilt"] if nudge_with else []):
        yield from ((name, finding) for finding in within(LIMIT_S, check))
    if test_alert:
        limit_s = LIMIT_S + alerts.PATIENCE_S * len(alerts.addresses(config))
        yield from (("alerts", one) for one in within(limit_s, partial(alerts.send_test, config)))
    if nudge_with:
        yield from (("nudge", finding) for finding in nudge(config, machine, bus, nudge_with))


def _checks(
    config: Config, path: Path, machine: Machine, bus: BrokerCheck, stopped: list[str]
) -> Iterator[tuple[str, Callable[[], Findings]]]:
    yield "configuration", lambda: iter([ok(f"{path} loads, as the station {config.station.name}")])
    yield "configuration", partial(check_settings, config)
    yield "configuration", partial(check_secrets, config, path)
    yield "clock", partial(check_clock, config, machine)
    yield "disk", partial(check_disk, config, machine)
    yield "databases", partial(check_databases, config)
    yield "InfluxDB", partial(check_influx, config.influx)
    yield "broker", bus.check_broker
    yield "services", partial(bus.check_services, stopped)
    yield "SODAR files", partial(check_files, config, machine, is_followed=bus.is_online("sodar"))
    if config.tilt:
        yield "actuator", platform.check_boot_settings
    for device in DEVICES:
        if device.is_fitted(config):
            yield device.name, partial(check_device, device, config, machine, bus)
