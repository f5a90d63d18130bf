"""Checks a device: through its service's messages if that is running, or else directly."""

import atexit
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sodarcal.contract.config import Config
from sodarcal.errors import InputError
from sodarcal.runtime.machine import Machine
from sodarcal.storage.run_files import lock_service
from sodarcal_station.doctor.broker import BrokerCheck
from sodarcal_station.doctor.computer import OWNER_REMEDY, nearest_existing
from sodarcal_station.doctor.findings import Finding, Findings, problem, skipped

POLL_S = 0.01


@dataclass(frozen=True)
class Device:
    """A device, its service, and the two ways of checking it."""

    service: str
    code: str
    """The code under which the service reports a problem with the device."""
    probe: Callable[[Config, Machine], Findings]
    """Opens the device and tests it."""
    report: Callable[[Any], Finding]
    """Describes the device from the service's newest live message."""

    def check(self, config: Config, machine: Machine, broker: BrokerCheck) -> Findings:
        """Probe the device only if its service is stopped, and keep that stopped meanwhile."""
        service = self.service
        if message := broker.live_message(service):
            status = broker.status.statuses.get(service)
            text = status and status.problems.get(self.code)
            yield problem(service, self.code, text) if text else self.report(message)
            return
        with ExitStack() as stack:
            try:
                stack.enter_context(hold_service_lock(service, config))
            except ServiceRunningError:
                text = f"the {service} service is using it, but sends nothing through the broker"
                yield skipped(text, "Fix the broker, or stop that service.")
            except OSError as error:
                text = f"the {service} service's lock cannot be taken: {error}"
                yield skipped(text, OWNER_REMEDY)
            else:
                yield from self.probe(config, machine)


def poll(seconds: float, until: Callable[[float], object]) -> bool:
    """Call `until` with the monotonic time until it returns true. False after `seconds`."""
    deadline_s = time.monotonic() + seconds
    while not until(now_s := time.monotonic()):
        if now_s > deadline_s:
            return False
        time.sleep(POLL_S)
    return True


class ServiceRunningError(Exception):
    """The service is running, and holds its lock."""


@contextmanager
def hold_service_lock(service: str, config: Config) -> Iterator[None]:
    """Hold a stopped service's lock, so that it cannot start while the doctor uses its devices.

    Raises `ServiceRunningError`, or `OSError` if this user cannot take the lock. `lock_service`
    must not create the files, because as root it would leave ones that belong to root.
    """
    lock = config.station.data_dir / "services" / f"{service}.lock"
    with ExitStack() as stack:
        if not lock.exists():
            _create_lock_file(lock, stack)
        lock.open("rb").close()  # `lock_service` passes over a file that it cannot open
        try:
            stack.enter_context(lock_service(service, config.station.data_dir, create=False))
        except InputError:
            raise ServiceRunningError from None
        atexit.register(stack.close)  # a check that hangs never leaves this block
        stack.callback(atexit.unregister, stack.close)
        yield


def _create_lock_file(lock: Path, stack: ExitStack) -> None:
    """Create it for the data folder's owner. Without a data folder, remove it again afterwards."""
    base = nearest_existing(lock)
    owner, keep = base.stat(), base in lock.parents[:2]
    if keep and os.geteuid() not in (0, owner.st_uid):
        raise PermissionError(f"{base} belongs to another user")
    for path in [*(p for p in reversed(lock.parents) if base in p.parents), lock]:
        path.touch(exist_ok=False) if path == lock else path.mkdir()
        if os.geteuid() == 0:
            os.lchown(path, owner.st_uid, owner.st_gid)
        if not keep:
            stack.callback(_remove, path)


def _remove(path: Path) -> None:
    with suppress(OSError):  # a service has put files there meanwhile
        path.rmdir() if path.is_dir() else path.unlink()
