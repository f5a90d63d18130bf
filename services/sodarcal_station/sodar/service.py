"""Turns what is new in the SODAR's files into records, and tells the others of the newest."""

from sodarcal.contract.messages import Conditions
from sodarcal.contract.records import ProfileRecord
from sodarcal.profiles import Profiles, to_datetime
from sodarcal.runtime.profile_records import to_record
from sodarcal.runtime.service import Context, Repeater, Service
from sodarcal_station.sodar import summary
from sodarcal_station.sodar.clock import SodarClock
from sodarcal_station.sodar.follower import Follower, News

SILENT_PERIODS = 3
CATCH_UP_TICK_S = 0.2
"""Between files, so that the recorder keeps up with a long history."""
MOST_PROBLEMS = 20
"""Events from one reading of one file."""


class Sodar(Service):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.config.sodar
        self._follower = Follower(self._settings, context.store)
        self._clock = context.store.recall(SodarClock) or SodarClock()
        self._live = Repeater(context)
        self._watching = False
        """From the second look at the folder on, what is new has been seen to arrive."""
        self._period_s = self._settings.period_s
        self._newest: Conditions | None = None
        self._ended_s = context.monotonic()
        if known := context.store.recall(Conditions):
            self._adopt(known, max(known.age_s, (context.now() - known.latest).total_seconds()))

    def tick(self) -> float:
        if news := self._follower.next_news():
            self._report(news.file, news.problems)
            self._publish(news)
        self._watching = True
        if self._newest:
            age_s = round(self.context.monotonic() - self._ended_s, 3)
            self._live.offer(self._newest.model_copy(update={"age_s": age_s}), news=self._newest)
        look_s = min(1.0, self._period_s / 50)
        return min(look_s, CATCH_UP_TICK_S) if news else look_s

    def problems(self) -> dict[str, str]:
        if self._follower.trouble:
            return {"folder": self._follower.trouble}
        if self.context.monotonic() - self._ended_s > SILENT_PERIODS * self._period_s:
            return {"silent": f"the SODAR has written no new period to {self._settings.folder}"}
        return {}

    def _report(self, file: str, problems: list[str]) -> None:
        new = [text for text in problems if self.context.store.first_time("problem", text)]
        if len(new) > MOST_PROBLEMS:
            new[MOST_PROBLEMS:] = [f"{file} has {len(new) - MOST_PROBLEMS} more damaged records"]
        for text in new:
            self.context.event("warning", "damaged-record", text)

    def _publish(self, news: News) -> None:
        for profiles in news.profiles:
            for index in range(len(profiles)):
                period = profiles.select(slice(index, index + 1))
                record = self._record(period, news.file, arrived=False)
                if not self.context.store.first_time("period", record.id):
                    continue
                is_correction = self._newest is not None and record.start == self._newest.start
                if news.in_newest_file and index == len(profiles) - 1 and not is_correction:
                    record = self._record(period, news.file, arrived=self._watching)
                    self._summarise(record, news)
                self.context.publish(record)

    def _record(self, period: Profiles, file: str, *, arrived: bool) -> ProfileRecord:
        now, end = self.context.now(), to_datetime(period.end[0])
        if arrived:
            self._clock.observe(end, now)
            self.context.store.remember(self._clock)
        latest = now if arrived else min(now, self._clock.latest(end))
        earliest = self._clock.earliest(to_datetime(period.start[0]), self._settings.write_delay_s)
        return to_record(period, file, min(earliest, latest), latest)

    def _summarise(self, record: ProfileRecord, news: News) -> None:
        now, tilt = self.context.now(), self.context.config.tilt
        age_s = self._clock.age_s(record.end, now)
        if not self._watching:
            age_s = max(age_s, now.timestamp() - news.modified_s)
        conditions = Conditions(
            start=record.start,
            end=record.end,
            earliest=record.earliest,
            latest=record.time,
            clock_offset_s=self._clock.offset_s,
            age_s=age_s,
            wind_ms=summary.low_wind_ms(record),
            along_tilt_ms=summary.along_tilt_ms(record, tilt.toward if tilt else "u"),
            battery_v=record.by_period.get("battery_v"),
        )
        self.context.store.remember(conditions)
        self._adopt(conditions, age_s)

    def _adopt(self, conditions: Conditions, age_s: float) -> None:
        self._newest, self._period_s = conditions, conditions.length_s
        self._ended_s = self.context.monotonic() - age_s


build = Sodar
