"""The folder of a calibration by hand: its saved state, its tilt log, and results from them."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import cycle, islice, zip_longest
from math import ceil, inf
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from sodarcal import atomic_write
from sodarcal.analysis.periods import in_intervals
from sodarcal.analysis.tilt.plan import MOVE_BY_HAND_S, WORKING_DAY_S, Plan, forecast
from sodarcal.analysis.tilt.result import TiltToward
from sodarcal.errors import InputError
from sodarcal.formats.certificate_folder import sha256
from sodarcal.formats.files import find_files, read_profiles
from sodarcal.formats.logs import MAX_LOG_BYTES, TILT_COLUMNS, read_tilt_log, write_tilt_log
from sodarcal.formats.table import number_in
from sodarcal.formats.text import MIB, read_text
from sodarcal.pipelines.calibrate import DEFAULTS, calibrate_files
from sodarcal.pipelines.certify import Outcome
from sodarcal.pipelines.evaluate import Settings
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.profiles import Profiles, Stand
from sodarcal.reports import certificate
from sodarcal.reports.provenance import Provenance

STATE, LOG = "by-hand.json", "tilt.csv"
MOVE = timedelta(seconds=MOVE_BY_HAND_S)
MAX_TIMETABLE_ROWS = 14  # so that it fits one page
FORECAST_WIND_MS = 10.0


class HandState(BaseModel):
    """What a calibration by hand needs, besides its log, to carry on after it was closed."""

    version: Literal[1] = 1
    options: dict[str, Any] = {}
    phase: Literal["moving", "holding", "levelling", "level"] = "moving"
    """While holding or level, the log's last row is the present stand, as far as confirmed."""
    holds: int = 0
    clock_offset_s: float | None = Field(default=None, gt=-1e10, lt=1e10)
    """The SODAR's clock minus this computer's UTC."""
    periods_at_target: int | None = None

    @classmethod
    def load(cls, folder: Path) -> Self:
        """The folder's state, or a new one."""
        if not (path := folder / STATE).exists():
            if (folder / LOG).exists():
                raise InputError(f"{folder / LOG} would be overwritten: give another folder")
            return cls()
        try:
            return cls.model_validate_json(read_text(path, max_bytes=MIB))
        except ValidationError:
            remedy = f"start in another folder, and give `calibrate` this {LOG} too"
            raise InputError(f"{path} is damaged, or from a later sodarcal: {remedy}") from None


@dataclass(frozen=True)
class HandRun:
    """A calibration by hand. `inputs` has no files if the SODAR's come later."""

    folder: Path
    state: HandState
    inputs: SodarInputs
    settings: Settings
    stated: Provenance
    angles_deg: Sequence[float]
    hold: timedelta
    period: timedelta

    def stands(self) -> list[Stand]:
        """The stands logged so far."""
        log, zone = self.folder / LOG, self.inputs.options.get("timezone")
        return read_tilt_log(log, timezone=zone) if log.exists() else []

    def log(self, stand: Stand) -> None:
        """Add a stand to the log, or replace the one with the same start."""
        text = write_tilt_log([*(one for one in self.stands() if one.start < stand.start), stand])
        if not self.inputs.options.get("timezone"):  # so that a later --timezone applies to it
            text = text.replace("T", " ").replace("Z", "")
        lines, merged = text.splitlines(), io.StringIO()
        added = self._added_cells()[: len(lines)]
        rows = ([*line.split(","), *(cells or ())] for line, cells in zip_longest(lines, added))
        csv.writer(merged, lineterminator="\n").writerows(rows)
        atomic_write.write_all({self.folder / LOG: atomic_write.text([merged.getvalue()])})

    def _added_cells(self) -> list[list[str]]:
        """Each row's cells in a user's own columns. A log that was rearranged is copied instead."""
        if not (angles_deg := [one.angle_deg for one in self.stands()]):
            return []
        text = read_text(log := self.folder / LOG, max_bytes=MAX_LOG_BYTES)
        reader = csv.reader(io.StringIO(text), delimiter=";" if text.startswith("start;") else ",")
        rows = [row for row in reader if any(row)]
        written_deg = [number_in("".join(row[2:3])) for row in rows[1:]]
        if rows[0][:3] == [*TILT_COLUMNS] and written_deg == angles_deg:
            return [row[3:] for row in rows]
        copy = log.with_stem(f"tilt-edited-{sha256(log)[:8]}")
        atomic_write.write_all({copy: atomic_write.data(log.read_bytes())})
        self.inputs.notify("Note", [f"{log} is rewritten, and your version is kept as {copy}."])
        return []

    def outlook(self) -> str:
        """The target, and the σ that a working day likely gives with the default allowances."""
        target_deg = self.settings["target_sigma_deg"] or DEFAULTS["target_sigma_deg"]
        period_s = max(self.period.total_seconds(), 60)  # a plan takes less for a simulator's
        hold = max(1, ceil(self.hold.total_seconds() / period_s))
        plan = Plan(FORECAST_WIND_MS, tuple(self.angles_deg), hold, period_s, by_hand=True)
        plan = replace(plan, beams=self.settings["beams"] or plan.beams, target_sigma_deg=inf)
        text = f"The target is ±{target_deg:g}°."
        if day_deg := forecast(replace(plan, tilt_toward=self._toward)).day_sigma_deg:
            lucky, likely, unlucky = (f"±{sigma_deg:.2f}°" for sigma_deg in day_deg)
            text += f" In {plan.wind_ms:g} m/s, 8 h likely give {likely} ({lucky} to {unlucky})."
        return text

    @property
    def _toward(self) -> TiltToward:
        return self.settings["tilt_toward"] or "u"

    def save(self, **changes: object) -> None:
        """Change the state, and write it."""
        vars(self.state).update(changes)
        text = self.state.model_dump_json(indent=2)
        atomic_write.write_all({self.folder / STATE: atomic_write.text([text])})

    def files_since(self, start: datetime) -> dict[Path, Profiles]:
        """The files that were written since about `start`, since a folder may hold years."""
        since_s = start.timestamp() - max(self.state.clock_offset_s or 0, 0) - 2 * 86400
        found = {}
        for path in find_files(self.inputs.files):
            try:
                if path.stat().st_mtime >= since_s:
                    found[path] = read_profiles([path], **self.inputs.options).profiles
            except InputError as error:
                if isinstance(error.__cause__, OSError):  # other kinds of file are passed over
                    raise
        return found

    def calibrate(self, out: Path | None = None) -> Outcome:
        """Calibrate from the log. With `out`, also pass on notes and write the certificate."""
        stands, inputs = self.stands(), self.inputs
        recent, span = self.files_since(stands[0].start), (stands[0].start, stands[-1].end)
        files = [path for path in recent if in_intervals(recent[path], [span]).any()]
        # With no such file the whole folder is read, so that the refusal names the cause.
        inputs = replace(inputs, files=files or inputs.files, tilt_logs=[self.folder / LOG])
        inputs = inputs if out else replace(inputs, notify=lambda *_: None)
        return calibrate_files(inputs, self.settings, self.stated, out)

    def write_timetable(self, start: datetime) -> Path:
        """Write a page for a working day. Its table, filled in and typed up, is a tilt log."""
        step = self.period * (ceil(self.hold / self.period) + ceil(MOVE / self.period))
        count = max(int(WORKING_DAY_S / step.total_seconds()), len(self.angles_deg))
        angles_deg = [*islice(cycle(self.angles_deg), min(count, MAX_TIMETABLE_ROWS)), 0]
        rows = [(start + n * step, angle_deg) for n, angle_deg in enumerate(angles_deg)]
        page = self.folder / "timetable.html"
        return certificate.write("timetable", self.stated, page, {}, rows=rows, toward=self._toward)
