"""Who is asked about a device: its service if that runs, and else the device itself."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from sodarcal.contract.config import Config
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.findings import Findings, skipped
from sodarcal_station.doctor.locks import RunningError, in_place_of
from sodarcal_station.doctor.remedies import problem
from sodarcal_station.doctor.storage import AS_OWNER

POLL_S = 0.01


@dataclass(frozen=True)
class DeviceCheck:
    name: str
    service: str
    code: str
    """Under which the service reports its trouble."""
    is_fitted: Callable[[Config], object]
    probe: Callable[[Config, Machine], Findings]
    hearsay: Callable[[BrokerCheck], Findings]
    """From the live messages of a service that reports no trouble with it."""


def check_device(
    device: DeviceCheck, config: Config, machine: Machine, bus: BrokerCheck
) -> Findings:
    service = device.service
    if bus.speaks(service):
        status = bus.heard.statuses.get(service)
        if status and (text := status.problems.get(device.code)):
            yield problem(service, device.code, text)
        else:
            yield from device.hearsay(bus)
        return
    with ExitStack() as stack:
        try:
            stack.enter_context(in_place_of(service, config))
        except RunningError:
            text = f"the {service} service holds it, and is not heard on the broker"
            yield skipped(text, "Mend the broker, or stop that service.")
        except OSError as error:
            yield skipped(f"the {service} service's lock cannot be taken: {error}", AS_OWNER)
        else:
            yield from device.probe(config, machine)


def poll(seconds: float, until: Callable[[float], object]) -> bool:
    """Calls `until` with the monotonic time, as a service's loop would. False if time ran out."""
    deadline_s = time.monotonic() + seconds
    while not until(now_s := time.monotonic()):
        if now_s > deadline_s:
            return False
        time.sleep(POLL_S)
    return True
