"""The models of records: the messages that are resent until the recorder has archived them."""

from datetime import datetime, timedelta
from typing import Any, ClassVar, Literal, Self
from uuid import uuid4

from pydantic import AwareDatetime, BaseModel, Field, model_validator

from sodarcal.contract.messages import AnsweredPeriod, CommandId, EchoStep, Message, check_period

SILENT_PERIODS = 3  # without a profile, after which the SODAR counts as silent


class ClockQuality(BaseModel, frozen=True):
    """How far the time of a record can be trusted."""

    synced: bool = False
    """A time service had set the computer's clock."""
    lead_s: float = 0.0
    """How far the station's clock, which never runs back, is ahead of the computer's clock."""


class Record(Message):
    """A message that is kept in its service's outbox until the archive has it."""

    topic = "record/#"

    id: str = Field(default_factory=lambda: uuid4().hex, max_length=128)
    """A second record with the same id is a copy."""
    service: str = Field(default="", pattern=r"^[a-z]*$")
    time: AwareDatetime
    """On the station's clock. The archive is ordered by it."""
    clock: ClockQuality = ClockQuality()

    @classmethod
    def kind(cls) -> str:
        """The topic's last level, which names this type of record in the archive."""
        return cls.topic.partition("/")[2]


class PeriodRecord(Record):
    """An averaging period, announced as it begins. `start` and `end` are on the SODAR's clock."""

    topic = "record/period"

    start: AwareDatetime
    end: AwareDatetime
    clock_offset_s: float
    locked: bool
    """False while the SODAR is silent, and the period is only a forecast."""
    procedure: str | None

    def check(self) -> None:
        check_period(self.start, self.end, self.clock_offset_s)


class ProfileRecord(Record):
    """One period's wind. By the station's clock, it was measured between `earliest` and `time`."""

    topic = "record/profile"

    start: AwareDatetime
    end: AwareDatetime
    earliest: AwareDatetime
    instrument: str
    beams: Literal["three", "five", "three-leaning"] | None = None
    file: str
    height_m: list[float]
    by_gate: dict[str, list[float | None]]
    by_period: dict[str, float | None]
    flags: list[str]

    @model_validator(mode="after")
    def _a_value_for_each_height(self) -> Self:
        if {len(self.flags), *map(len, self.by_gate.values())} != {len(self.height_m)}:
            raise ValueError("should have one value of each quantity for each height")
        return self


class SpanRecord(Record):
    """A state that has lasted from `start` to `time`. A long one is recorded again as it grows."""

    start: AwareDatetime


class StandRecord(SpanRecord):
    """A stand: a time in which the platform stood still."""

    topic = "record/stand"

    angle_deg: float
    level: bool
    """The platform was horizontal."""
    moved: bool
    """The stand ended at `time`, because the platform moved."""


class EchoRecord(SpanRecord):
    """The transponder played one step of an audit."""

    topic = "record/echo"

    echo: EchoStep
    clean: bool
    """False while it changed steps, found the beams' order, or recovered from an overrun."""
    ended: bool = False
    sound_speed_ms: float
    delay_s: float | None = None
    overruns: int = 0
    pulses: Any = None
    """The SODAR's pulses, as measured so far."""
    periods: list[AnsweredPeriod] | None = None
    """The clean periods so far. Release 0.1.0 did not judge them, and counted all."""


class WeatherRecord(Record):
    """One period's weather. `start` and `end` are on the SODAR's clock."""

    topic = "record/weather"

    start: AwareDatetime
    end: AwareDatetime
    rain_mm: float | None
    temperature_c: float | None
    humidity_percent: float | None

    @property
    def middle(self) -> datetime:
        """Finds the SODAR's period. This one is a forecast, and may be some seconds off it."""
        return self.start + (self.end - self.start) / 2


class NoiseRecord(Record):
    """One period's ambient sound, without the SODAR's pulses. The span is on the SODAR's clock."""

    topic = "record/noise"

    start: AwareDatetime
    end: AwareDatetime
    laeq_db: float | None
    band_db: float | None
    tone_hz: float | None = None


class PulseLevel(BaseModel, frozen=True, allow_inf_nan=False):
    """One pulse's level. On the station's clock, it sounded between `earliest` and `latest`."""

    earliest: AwareDatetime
    latest: AwareDatetime
    beam: Literal["tilted", "vertical", "marker"]
    level_db: float
    frequency_hz: float | None = None
    """Its tone, if the SODAR sends several."""


class PulsesRecord(Record):
    """The levels of the SODAR's pulses in a beam scan."""

    topic = "record/pulses"

    scan_id: CommandId
    pulses: list[PulseLevel]
    dropped: int = 0
    """The number of overloaded or partly captured pulses since the last record."""


Level = Literal["info", "warning", "error"]


class EventRecord(Record):
    """A command, or a problem that appears or clears, as text and with a stable code."""

    topic = "record/event"

    level: Level
    code: str
    text: str
    command_id: CommandId | None = None


class ResultRecord(Record):
    """A procedure's result. Its `figures` are those of `result/<procedure>`."""

    topic = "record/result"

    procedure: str
    command_id: CommandId
    certificate: str
    figures: dict[str, Any]
    span: tuple[AwareDatetime, AwareDatetime] | None = None
    """The part of the archive that was analysed. Results of release 0.1.0 lack it."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """The analysis's settings, as in the certificate."""


class UnfinishedRecord(SpanRecord):
    """A calibration that was stopped, parked or failed. `time` ends its last held period."""

    storage_key: ClassVar[str] = "KeptTiltLog"
    topic = "record/unfinished"

    command_id: CommandId

    @property
    def folder(self) -> str:
        """Where its tilt log is kept, within `station.data_dir`."""
        return f"certificates/{self.start:%Y%m%dT%H%M%SZ}-tilt-log"


KINDS: dict[str, type[Record]] = {
    record.kind(): record
    for record in (*Record.__subclasses__(), *SpanRecord.__subclasses__())
    if record is not SpanRecord
}


CLOCK_TOLERANCE = timedelta(minutes=1)
"""The clocks of two services never differ by this much."""


def is_future(time: datetime, now: datetime) -> bool:
    """Whether `time` is after `now` by more than the clocks of two services can differ."""
    return time - now > CLOCK_TOLERANCE
