"""A simulated SODAR that writes its file on a clock of its own, to practise tilting by hand."""

import sys
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sodarcal.profiles import Stand
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.sodar import NAME, VirtualAntenna, VirtualSodar

FIRST, MINUTE = datetime(2025, 5, 17, 8, tzinfo=UTC), timedelta(minutes=1)
PERIOD_MINUTES = 10


class PracticeSodar:
    """The SODAR and its clock, which runs only in `pause`. It carries on from its own file."""

    true_zenith_deg = VirtualAntenna.true_zenith_deg

    def __init__(self, folder: Path, stands: Callable[[], Sequence[Stand]]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._file, self._stands = folder / "wind.dat", stands
        written = self._file.read_bytes().count(NAME.encode()) if self._file.exists() else 0
        self._air, self._sodar = Atmosphere(written, Climate(speed_ms=12)), VirtualSodar(written)
        self._now, self._angles_deg = FIRST + written * PERIOD_MINUTES * MINUTE, list[float]()
        for _ in range(PERIOD_MINUTES + 1):  # past the time at which it was closed
            self.pause()

    def now(self) -> datetime:
        return self._now

    def has_jumped(self) -> bool:
        return False

    def pause(self) -> None:
        """Let a minute pass. The antenna takes each stand's angle just before the stand starts."""
        time.sleep(0.02 * sys.stdout.isatty())
        self._now += MINUTE
        reached_deg = [0.0, *(one.angle_deg for one in self._stands() if one.start < self._now)]
        self._angles_deg.append(reached_deg[-1])
        if len(self._angles_deg) == PERIOD_MINUTES:
            report = self._sodar.measure(self._air.next_period(), self._angles_deg)
            record = self._sodar.record(report, self._now - PERIOD_MINUTES * MINUTE, self._now)
            with self._file.open("ab") as file:
                file.write(record.encode())
            self._angles_deg.clear()
