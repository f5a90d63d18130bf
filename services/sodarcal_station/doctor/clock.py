"""The computer's clock. Of the station's own only the mark is read, since it writes one."""

import json
from contextlib import suppress
from pathlib import Path

from sodarcal.contract.config import Config
from sodarcal.reports.wording import duration
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.findings import Findings, fault, ok, warning
from sodarcal_station.doctor.remedies import REMEDIES
from sodarcal_station.recorder.clock_monitor import LEAD_S

DAY_S = 86400


def check_clock(config: Config, machine: Machine) -> Findings:
    now = machine.now()
    time, remedy = f"{now:%Y-%m-%d %H:%M:%S} UTC", REMEDIES["recorder/clock"]
    if machine.synced():
        yield ok(f"{time}, set by a time service")
    elif now.timestamp() < Path(__file__).stat().st_mtime - DAY_S:
        yield fault(f"it says {time}, which is before sodarcal was installed", remedy)
    else:
        yield warning(f"it says {time}, but no time service has set it", remedy)
    with suppress(OSError, ValueError, LookupError, TypeError):  # the services ignore a bad mark
        mark = json.loads((config.station.data_dir / "services" / "clock.json").read_bytes())
        if (lead_s := mark["time_s"] - now.timestamp()) > LEAD_S:
            yield warning(
                f"it has been set back: the station's stamps are {duration(lead_s)} ahead of it",
                "Set it right. If it is right, the stamps run 1 % slow until they agree.",
            )
