"""Forwards the archive to InfluxDB, from a cursor that moves only when the server has the data."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.config import InfluxConfig
from sodarcal.runtime.service import ServiceContext
from sodarcal.storage.archive import Archive
from sodarcal_station.recorder import points
from sodarcal_station.recorder.influx import InfluxWriter, RetryError

BATCH_RECORDS = 200
MAX_PAUSE_S = 60.0

SetAside = Callable[[str, bytes], None]


class InfluxCursor(BaseModel):
    """The `seq` of the last record that InfluxDB has."""

    storage_key: ClassVar[str] = "Cursor"
    seq: int = 0


class Forwarder:
    """Sends batches of records. Requests run in a thread, so a slow uplink delays nothing."""

    def __init__(
        self, context: ServiceContext, settings: InfluxConfig, set_aside: SetAside
    ) -> None:
        self._context, self._settings, self._set_aside = context, settings, set_aside
        self._writer = InfluxWriter(settings)
        self._target, self.cursor = "", InfluxCursor()
        self._sending: tuple[InfluxCursor, Future[dict[str, str]]] | None = None
        self._pause_s = self._resume_at_s = 0.0
        self.problem: str | None = None

    def use(self, archive: Archive) -> None:
        """Call it whenever the archive is opened. A new archive or server has a new cursor."""
        self._archive = archive
        target = f"{self._settings.url} {self._settings.database} {archive.identity}"
        if target != self._target:
            self._target, self._sending = target, None
            self.cursor = self._context.store.load(InfluxCursor, target) or InfluxCursor()

    def tick(self) -> bool:
        """Finish or start a batch. True while one is being sent."""
        if self._sending and self._sending[1].done():
            self._finish_batch(*self._sending)
            self._sending = None
        if not self._sending and self._context.monotonic() >= self._resume_at_s:
            self._send_next()
        return self._sending is not None

    def _send_next(self) -> None:
        if not (batch := self._archive.after(self.cursor.seq, BATCH_RECORDS)):
            return
        station = self._context.config.station.name
        lines: list[str] = []
        for _, record in batch:
            try:
                lines += points.lines(record, station, self._archive)
            except OverflowError as error:  # a time or a number that fits no line
                reason = f"a record/{record.kind()} that InfluxDB cannot take: {error}"
                self._set_aside(reason, record.model_dump_json().encode())
        future: Future[dict[str, str]] = Future()

        def send() -> None:
            try:
                # Of equal lines the last is kept, since a later line overwrites an earlier one.
                future.set_result(self._writer.write(list(dict.fromkeys(reversed(lines)))[::-1]))
            except Exception as error:
                future.set_exception(error)

        self._sending = InfluxCursor(seq=batch[-1][0]), future
        Thread(target=send, daemon=True).start()

    def _finish_batch(self, cursor: InfluxCursor, future: Future[dict[str, str]]) -> None:
        context = self._context
        try:
            refused = future.result()
        except RetryError as error:
            self.problem = str(error)
            self._pause_s = min(2 * self._pause_s or 1.0, MAX_PAUSE_S)
            self._resume_at_s = context.monotonic() + max(self._pause_s, error.after_s)
            return
        new = {
            line: reason
            for line, reason in refused.items()
            if self._archive.set_aside(context.now(), reason, line.encode())
        }
        # An event about a refused event would be refused in turn, without end.
        if reasons := [reason for line, reason in new.items() if not line.startswith("event,")]:
            context.event("warning", "set-aside", f"{len(reasons)} lines set aside. {reasons[0]}")
        self.cursor, self._pause_s, self.problem = cursor, 0.0, None
        context.store.save(cursor, self._target)
