"""The sodar service: publishes each period in the SODAR's files, and a summary of the newest."""

from datetime import datetime
from itertools import pairwise

from sodarcal.contract.messages import (
    AnalysisResponse,
    Message,
    PlatformState,
    Result,
    SodarState,
    TransponderState,
    WeatherState,
)
from sodarcal.contract.records import CLOCK_TOLERANCE, SILENT_PERIODS, ProfileRecord, is_future
from sodarcal.conversions.profile_records import to_record
from sodarcal.profiles import Profiles, to_datetime
from sodarcal.runtime.service import Repeater, Service, ServiceContext
from sodarcal_station.sodar.clock import SodarClock
from sodarcal_station.sodar.file_follower import FileFollower, NewRecords
from sodarcal_station.sodar.quality import QualityMonitor
from sodarcal_station.sodar.wind import WCorrection, along_tilt_ms, low_wind_ms

CATCH_UP_TICK_S = 0.2
"""The pause between files, so that the recorder keeps up with a long history."""
RECHARGED = 1.025
"""A low battery clears at this multiple of `low_battery_v`, since its voltage varies with load."""
MAX_WARNINGS = 20
"""The limit on warnings from one read of one file."""


class SodarService(Service):
    """Reads new periods, places them on the station's clock, flags them and publishes them."""

    listens = (PlatformState, TransponderState, WeatherState, AnalysisResponse, Result)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        self._settings = context.config.sodar
        self._follower = FileFollower(self._settings, context.store)
        self._clock = context.store.load(SodarClock) or SodarClock()
        self._live = Repeater(context)
        self._period_s = self._settings.period_s
        self._newest: SodarState | None = None
        self._low_battery: str | None = None
        self._quality = QualityMonitor(context)
        self._w_correction = WCorrection(context)
        self._ended_s = context.monotonic()
        self._future = ("", 0.0)  # the problem of a period dated in the future, and when it clears
        self._skipped: tuple[datetime, datetime] | None = None
        """The end and the arrival of the last period that did not become the newest."""
        self._has_observed = False
        saved, now = context.store.load(SodarState), context.now()
        if saved and not is_future(saved.latest, now):
            self._set_newest(saved, max(saved.age_s, (now - saved.latest).total_seconds()))

    def on_message(self, message: Message) -> None:
        self._quality.on_message(message)
        self._w_correction.on_message(message)

    def tick(self) -> float:
        self._quality.limit_times(self.context.now())
        current = self._newest.file if self._newest else None
        if batch := self._follower.read_new(current, self.context.monotonic()):
            self._report(batch.file, batch.problems)
            self._publish(batch)
        if self._newest:
            age_s = round(self.context.monotonic() - self._ended_s, 3)
            self._live.offer(self._newest.model_copy(update={"age_s": age_s}), key=self._newest)
        poll_s = min(1.0, self._period_s / 50)
        return min(poll_s, CATCH_UP_TICK_S) if batch else poll_s

    def problems(self) -> dict[str, str]:
        problems = dict(self._quality.problems)
        if self._low_battery:
            problems["battery"] = self._low_battery
        if self.context.monotonic() < self._future[1]:
            problems["future"] = self._future[0]
        if self._follower.problem:
            problems["folder"] = self._follower.problem
        elif self.context.monotonic() - self._ended_s > SILENT_PERIODS * self._period_s:
            problems["silent"] = f"the SODAR has written no new period to {self._settings.folder}"
        return problems

    def _report(self, file: str, problems: list[str]) -> None:
        new = [text for text in problems if self.context.store.add_if_new("problem", text)]
        if len(new) > MAX_WARNINGS:
            new[MAX_WARNINGS:] = [f"{file} has {len(new) - MAX_WARNINGS} more damaged records"]
        for text in new:
            self.context.event("warning", "damaged-record", text)

    def _publish(self, batch: NewRecords) -> None:
        periods = [one.select(slice(n, n + 1)) for one in batch.profiles for n in range(len(one))]
        if not periods:
            return
        now, now_s = self.context.now(), self.context.monotonic()
        clock = self._clock.allowing_for_jumps(to_datetime(periods[-1].end[0]), now, now_s)
        records = [self._record(period, batch.file, clock, now) for period in periods]
        new = [record for record in records if self.context.store.add_if_new("period", record.id)]
        last = self._last_current(records, {record.id for record in new}, now)
        if last < len(records) - 1:
            self._report_future(records[-1])
        current = [record for record in new if record.start <= records[last].start]
        live = []
        if current and (record := current[-1]) is records[last]:
            # The arrival time says nothing about records that arrive together.
            arrived = batch.seen_arriving and len(current) == 1
            if self._becomes_newest(record, batch, now, arrived=arrived):
                new.remove(record)
                self._skipped = None
                if arrived:
                    self._clock.observe(record.end, now, now_s)
                    self._has_observed = True
                    record = self._record(periods[last], batch.file, self._clock, now)
                self.context.store.save(self._clock)
                live = [self._quality.flag_newest(record, self._clock.offset_s)]
                self._summarise(record, None if batch.seen_arriving else batch.modified_s)
        for record in self._quality.flag_history(new) + live:
            self.context.publish(record)

    def _slack_s(self, record: ProfileRecord) -> float:
        return (record.end - record.start).total_seconds() + self._settings.write_delay_s

    def _is_ahead(self, record: ProfileRecord, now: datetime) -> bool:
        slack_s = max(self._slack_s(record), CLOCK_TOLERANCE.total_seconds())
        return self._clock.is_ahead(record.end, now, slack_s)

    def _last_current(self, records: list[ProfileRecord], new: set[str], now: datetime) -> int:
        """The index of the last record, or of a new one after which the stamps jump ahead."""
        for index, (record, later) in enumerate(pairwise(records)):
            leaps = (later.start - record.end).total_seconds() > self._slack_s(record)
            is_current = record.id in new and not self._is_ahead(record, now)
            if leaps and is_current and self._is_ahead(later, now):
                return index
        return len(records) - 1

    def _becomes_newest(
        self, record: ProfileRecord, batch: NewRecords, now: datetime, *, arrived: bool
    ) -> bool:
        newest, slack_s = self._newest, self._slack_s(record)
        if newest is None:
            return True
        if self._clock.is_current(record.end, newest.end, now, slack_s):
            self._report_future(newest)
            self._clock.drop_lags_below((now - record.end).total_seconds() - 2 * slack_s)
            return True
        # After a boot on an old time, every period looks like the future.
        clock_is_known = self._has_observed or self.context.clock.quality().synced
        is_ahead = clock_is_known and self._is_ahead(record, now)
        # A record that is appended is the newest even if the SODAR's clock was set.
        is_appended = arrived and batch.appended and (record.file == newest.file or not is_ahead)
        if is_appended and record.start != newest.start:
            return True
        if record.start > newest.start and not is_ahead:
            return True
        # So is the second of two that arrive as far apart as their stamps.
        before, self._skipped = self._skipped, (record.end, now)
        if before and batch.seen_arriving:
            step = record.end - before[0]
            if abs(now - before[1] - step) < step / 2:
                return True
        if is_ahead:
            self._report_future(record)
        return False

    def _report_future(self, period: ProfileRecord | SodarState) -> None:
        text = (
            f"{period.file} has a period dated {period.end:%Y-%m-%d %H:%M} UTC, in the future: "
            "it is archived, but not taken for the present wind"
        )
        self._future = text, self.context.monotonic() + SILENT_PERIODS * self._period_s

    def _record(
        self, period: Profiles, file: str, clock: SodarClock, now: datetime
    ) -> ProfileRecord:
        latest = min(now, clock.latest(to_datetime(period.end[0])))
        earliest = clock.earliest(to_datetime(period.start[0]), self._settings.write_delay_s)
        return to_record(period, file, min(earliest, latest), latest)

    def _summarise(self, record: ProfileRecord, written_before_s: float | None) -> None:
        now, tilt = self.context.now(), self.context.config.tilt
        age_s = self._clock.age_s(record.end, now)
        if written_before_s is not None:
            age_s = max(age_s, now.timestamp() - written_before_s)
        # Played wind must not be reported as the real wind, which may be a gale.
        is_real, toward = not self._quality.was_played(record), tilt.toward if tilt else "u"
        wind = self._w_correction.apply(record)
        state = SodarState(
            file=record.file,
            start=record.start,
            end=record.end,
            earliest=record.earliest,
            latest=record.time,
            clock_offset_s=self._clock.offset_s,
            age_s=age_s,
            wind_ms=low_wind_ms(wind) if is_real else None,
            along_tilt_ms=along_tilt_ms(wind, toward) if is_real else None,
            battery_v=record.by_period.get("battery_v"),
        )
        self.context.store.save(state)
        self._set_newest(state, age_s)

    def _set_newest(self, state: SodarState, age_s: float) -> None:
        self._newest, self._period_s = state, state.length_s
        self._ended_s = self.context.monotonic() - age_s
        volts, min_v = state.battery_v, self._settings.low_battery_v
        if volts is not None and volts < min_v:
            self._low_battery = f"the battery is low: {volts:.1f} V, and it should have {min_v:g} V"
        elif volts is not None and volts >= min_v * RECHARGED:
            self._low_battery = None


build = SodarService
