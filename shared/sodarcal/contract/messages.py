"""The models of the station's MQTT messages, other than records and commands."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, ClassVar, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from sodarcal.contract.topics import Packet, matches

CommandId = str | int
MAX_MESSAGE_BYTES = 1_000_000
"""Bytes. The largest, a profile of 100 heights or an audit's result, take some tens of kB."""
YEARS = range(1900, 2200)


class Message(BaseModel):
    """A JSON object on a topic. Unknown fields are ignored, so that later releases can add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    topic: ClassVar[str]
    leaf_field: ClassVar[str | None] = None
    """The field whose value replaces a final `#` in `topic`."""
    retained: ClassVar[bool] = False

    def packet(self) -> Packet:
        topic = self.topic.replace("#", getattr(self, self.leaf_field) if self.leaf_field else "")
        return Packet(topic, self.model_dump_json().encode(), self.retained)

    @classmethod
    def from_packet(cls, packet: Packet) -> Self:
        """Parse and check a packet. Raises `ValueError` if it is not a valid message."""
        if len(packet.payload) > MAX_MESSAGE_BYTES:
            raise ValueError(f"it has more than {MAX_MESSAGE_BYTES:,} bytes")
        message = cls.model_validate_json(packet.payload)
        message.check()
        return message

    def check(self) -> None:
        """Raises `ValueError` if a received message is well formed, but has impossible values."""


def decode(
    packet: Packet,
    models: Iterable[type[Message]],
    on_error: Callable[[str], None] = lambda _: None,
) -> Message | None:
    """Parse with the first model whose topic matches. None if none does, or if it is malformed."""
    model = next((model for model in models if matches(model.topic, packet.topic)), None)
    try:
        return model.from_packet(packet) if model else None
    except ValueError as error:
        on_error(error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error))
        return None


def check_period(start: datetime, end: datetime, clock_offset_s: float) -> None:
    """Raises `ValueError` for a period whose length or date would break receivers' arithmetic."""
    if not 1 <= (end - start).total_seconds() <= 86400:
        raise ValueError("a period should last from a second to a day")
    if start.year not in YEARS or abs(clock_offset_s) > len(YEARS) * 366 * 86400:
        raise ValueError(f"a period should lie between the years {YEARS.start} and {YEARS.stop}")


class ServiceStatus(Message):
    """A service's health. Its last will sets `online` to false."""

    topic = "status/#"
    leaf_field = "service"
    retained = True

    service: str
    online: bool
    pid: int
    version: str = ""
    healthy: bool = False
    problems: dict[str, str] = {}
    """The text of each current problem, by a stable code."""
    procedure: str | None = None
    """The procedure that the conductor is running."""


class Ack(Message):
    """Confirms that these records are archived, and may be removed from the service's outbox."""

    topic = "ack/#"
    leaf_field = "service"

    service: str
    ids: list[str]


ReplyState = Literal["accepted", "refused", "done", "failed", "aborted"]


class Reply(Message):
    """The answer to a command: `refused`, or `accepted` and then how it ended. It may repeat."""

    storage_key: ClassVar[str] = "Reply"
    topic = "reply"

    id: CommandId | None
    command: str
    state: ReplyState
    reason: str | None = None
    """Why the command was refused, failed, was aborted or fell short."""
    station_time: AwareDatetime | None = None
    """For an expired command, the station's time at which it was checked."""
    procedure_id: CommandId | None = None
    """For a `finish`, the id of the procedure that it ends. The result has that id."""


class Result(Message):
    """The newest result of a procedure. Its figures are further fields of the same object."""

    storage_key: ClassVar[str] = "Result"
    model_config = ConfigDict(extra="allow")
    topic = "result/#"
    leaf_field = "procedure"
    retained = True

    procedure: str
    id: CommandId
    """The id of the command that started the procedure."""
    time: AwareDatetime
    certificate: str
    """The path of the certificate on the station."""


class SodarState(Message):
    """A summary of the SODAR's newest period, sent at once and then repeated."""

    storage_key: ClassVar[str] = "Conditions"
    topic = "live/sodar"

    file: str
    start: AwareDatetime
    end: AwareDatetime
    earliest: AwareDatetime
    latest: AwareDatetime
    """On the station's clock, the period lay between `earliest` and `latest`."""
    clock_offset_s: float
    """The station's clock minus the SODAR's."""
    age_s: float
    """Time since the period ended."""
    wind_ms: float | None
    """Speed in the lowest gates. Like `along_tilt_ms`, it is independent of the tilt."""
    along_tilt_ms: float | None
    battery_v: float | None

    @property
    def length_s(self) -> float:
        return (self.end - self.start).total_seconds()

    def check(self) -> None:
        check_period(self.start, self.end, self.clock_offset_s)


class WeatherState(Message):
    """The latest readings of the station's rain gauge and thermometer."""

    topic = "live/weather"

    last_rain: AwareDatetime | None
    temperature_c: float | None
    humidity_percent: float | None


Action = Literal["move", "park", "halt", "reset"]


class TiltOrder(Message):
    """The conductor's order to the tilt service. It is run once; each repeat renews its lease."""

    topic = "control/tilt"

    id: str
    token: str
    """The latest from `PlatformState`. It changes at a halt, fault or restart, voiding orders."""
    action: Action
    angle_deg: float = 0.0


class TiltOrderState(BaseModel, frozen=True):
    """How far the tilt service has got with an order."""

    id: str
    state: Literal["running", "reached", "ended"]
    reason: str | None = None


class StopNotice(BaseModel, frozen=True):
    """An operator's `stop`, which the conductor may have missed."""

    storage_key: ClassVar[str] = "HeardStop"
    time: AwareDatetime
    id: CommandId | None


class PlatformState(Message):
    """The platform's measured angle, and the state of the tilt service."""

    topic = "live/tilt"

    angle_deg: float | None
    level: bool | None
    motor_on: bool
    standing_since: AwareDatetime | None
    fault: str | None
    """Latched until a `reset`."""
    unsafe: str | None
    """Why a tilt would be refused just now."""
    token: str
    order: TiltOrderState | None
    last_stop: StopNotice | None


Method = Literal["tone", "ssb", "noise"]
AuditTest = Literal["silence", "vertical", "speeds", "profiles", "noise", "level"]


class EchoStep(BaseModel, frozen=True):
    """One step of an audit."""

    name: str
    test: AuditTest
    wind: list[tuple[float, float, float, float]] | None
    """Rows of height, u, v and w. None is silence."""
    noise_db: float | None
    level_db: float
    """Relative to the level of the configured scenario."""


class PlayRequest(Message):
    """The conductor's order to the transponder. Each repeat renews its lease."""

    topic = "control/transponder"

    id: str
    echo: EchoStep | None
    """None ends the audit."""
    method: Method | None = None


class AnsweredPeriod(BaseModel, frozen=True):
    """How well the transponder answered the pulses of one of the SODAR's periods."""

    time: AwareDatetime
    """The period's end, on the station's clock."""
    doubt: str | None
    """Why the period is not clean."""
    tones_hz: list[float]
    carrier_sigma_ms: float
    """The uncertainty of the pulses' frequencies, as a speed along the beam."""
    lowest_m: float
    """The range at which the echoes began."""


class TransponderState(Message):
    """What the transponder plays, or what it waits for."""

    topic = "live/transponder"

    order_id: str | None
    clean_since: AwareDatetime | None
    """Since when the transponder has played this order's echo and nothing else."""
    waiting_for: str | None
    last_sound: AwareDatetime | None
    unplayable: str | None = None
    period: AnsweredPeriod | None = None
    """The last period that lay wholly within this order."""


class PulseLevelRequest(Message):
    """The conductor's request for the level of each pulse. Each repeat renews its lease."""

    topic = "control/slm"

    id: CommandId


class SlmState(Message):
    """The sound level meter's latest level, or what it waits for."""

    topic = "live/slm"

    level_db: float | None
    scan_id: CommandId | None
    waiting_for: str | None


class Progress(Message):
    """The progress of the running procedure."""

    topic = "live/progress"
    ENDED: ClassVar[str] = "ended"

    id: CommandId
    procedure: str
    step: int
    """Steps finished, of at most `steps`."""
    steps: int
    doing: str
    """The current activity as text. It is `ended` in a procedure's last message."""
    waiting_for: str | None = None
    plan: list[str] = []
    """The names of the steps. They repeat: step n, from 0, is `plan[n % len(plan)]`."""
    left_s: float | None = None
    """A forecast of the time to the last step, if nothing has to be waited for."""


class Backlog(Message):
    """The archived records that InfluxDB does not have yet."""

    topic = "live/recorder"

    records: int | None
    """None if the station has no InfluxDB."""
    behind_s: float
    """How much older the first of them is than the archive's newest record."""
    free_mb: int


class ActiveAlerts(Message):
    """The text of each alert that has been raised and not yet cleared, by a stable code."""

    topic = "live/alerts"

    raised: dict[str, str]
    unsent: int
    """Notifications that wait for the uplink."""


class DueProcedure(BaseModel, frozen=True):
    """When a scheduled procedure is due, and what delays it."""

    due: str | None
    """Why it is due, if it is."""
    due_in_days: float
    waiting_for: str | None


class ScheduleState(Message):
    """With a schedule: what is due, and how much of the budget of lost data is spent."""

    topic = "live/schedule"

    procedures: dict[str, DueProcedure]
    lost_hours: float
    budget_hours: float


class AnalysisRequest(Message):
    """Asks for a procedure's result from a span of the archive. Repeated until it is answered."""

    topic = "control/analysis"

    id: CommandId
    procedure: str
    since: AwareDatetime
    until: AwareDatetime
    """When the last step was done."""
    target_sigma_deg: float = 0.2
    settle_periods: int = 0
    add_runs_since: AwareDatetime | None = None
    ended_early: str | None = None
    """Why the run was cut short, for the certificate."""
    doubt: str | None = None
    """Why an audit's echoes cannot be trusted."""
    final: bool
    """Also publish the result and write the certificate."""


class AnalysisResponse(Message):
    """The analyzer's response: the figures of the result so far, or why there are none."""

    storage_key: ClassVar[str] = "Estimate"
    topic = "live/estimate"

    request: AnalysisRequest
    figures: dict[str, Any] | None = None
    reason: str | None = None
