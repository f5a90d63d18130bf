"""The transponder service: plays the echoes that the conductor orders, and records them."""

from datetime import datetime

from sodarcal import echo as engine
from sodarcal.contract import messages
from sodarcal.contract.records import EchoRecord, is_future
from sodarcal.conversions.audit_steps import to_scenario
from sodarcal.devices.sound_card import SoundCardError
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater, Service, ServiceContext
from sodarcal_station.transponder.periods import PeriodJudge
from sodarcal_station.transponder.session import CHANGING, AudioSession

LEASE_S = 10.0
"""The transponder stops if the conductor has not repeated its order for this long."""
REOPEN_AFTER_S = 2.0
PLAYING_TICK_S = 0.05
CHECKPOINT_S = 30.0
"""The interval between records of a span, so that little is unrecorded after a crash."""


class TransponderService(Service):
    """Keeps the sound card open while there is an order, and records each span of playback."""

    listens = (messages.PlayRequest, messages.SodarState, messages.WeatherState)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        if (settings := context.config.transponder) is None:
            raise InputError("the transponder service needs a [transponder] section")
        wiring = settings.card.rate_hz, len(settings.microphones), len(settings.speakers)
        engine.check(settings.scenario, *wiring)
        self._settings = settings
        self._live = Repeater(context)
        self._wanted: messages.PlayRequest | None = None
        self._order: messages.PlayRequest | None = None
        self._scenario = settings.scenario  # with the air as it was when the order arrived
        self._weather: messages.WeatherState | None = None
        self._session: AudioSession | None = None
        self._span: EchoRecord | None = None  # one order's playback, either all clean or not
        self._last_sound: datetime | None = None
        self._period: messages.SodarState | None = None
        self._judge: PeriodJudge | None = None
        self._interruption: str | None = None  # what last ended or delayed clean playback
        self._checkpoint_due = False
        self._lease_ends_s = self._reopen_at_s = self._checkpoint_at_s = 0.0
        self._problem: str | None = None

    def on_message(self, message: messages.Message) -> None:
        match message:
            case messages.WeatherState():
                self._weather = message
            case messages.SodarState():
                self._checkpoint_due |= not self._period or message.latest != self._period.latest
                self._period = message
            case messages.PlayRequest():
                self._lease_ends_s = self.context.monotonic() + LEASE_S
                self._wanted = message if message.echo else None

    def tick(self) -> float:
        now_s, unclean_reason = self.context.monotonic(), None
        if now_s > self._lease_ends_s:
            self._wanted = None
        try:
            # The old order first, so that its span reaches to the end of the period just past.
            unclean_reason = self._track_span(self._session, now_s) if self._session else None
            self._apply_order(now_s)
        except (SoundCardError, InputError) as error:
            self._problem, self._reopen_at_s = str(error), now_s + REOPEN_AFTER_S
            self._close_session()
        if self._last_sound:  # if the clock has gone back, later wind must not count as played
            self._last_sound = min(self._last_sound, self.context.now())
        span = self._span
        state = messages.TransponderState(
            order_id=self._order.id if self._order else None,
            clean_since=span.start if span and span.clean else None,
            waiting_for=self._problem or unclean_reason,
            last_sound=self._last_sound,
            unplayable=self._session.unplayable if self._session else None,
            period=self._judge.last if self._judge else None,
        )
        self._live.offer(state, key=state.model_dump(exclude={"last_sound"}))
        return PLAYING_TICK_S if self._order else 1.0

    def problems(self) -> dict[str, str | None]:
        return {"sound-card": self._problem}

    def close(self) -> None:
        if self._session:
            self._session.close()

    def _apply_order(self, now_s: float) -> None:
        is_new, self._order = self._wanted != self._order, self._wanted
        if self._order is None or self._order.echo is None:
            self._close_session()
            return
        if self._session is None and now_s >= self._reopen_at_s:
            self._session = AudioSession(self._settings, self.context.machine.open_card, now_s)
            is_new = True
        if self._session and is_new:
            self._end_span()
            self._judge = self._interruption = None
            changes = self._weather.model_dump(exclude={"last_rain"}) if self._weather else {}
            changes["method"] = self._order.method
            known = {key: value for key, value in changes.items() if value is not None}
            self._scenario = self._settings.scenario.model_copy(update=known)
            self._session.play(to_scenario(self._order.echo, self._scenario))

    def _track_span(self, session: AudioSession, now_s: float) -> str | None:
        unclean_reason, now = session.supervise(now_s), self.context.now()
        if session.engine:
            self._problem = None
        if unclean_reason and unclean_reason != CHANGING:
            self._interruption = unclean_reason
        if self._span and (is_future(now, self._span.time) or is_future(self._span.time, now)):
            self._end_span()  # the clock has jumped, so the span would cover unplayed periods
        if self._span and self._span.clean == (unclean_reason is None):
            self._span = self._span.model_copy(update={"time": now})
            self._judge_period(session, self._span)
            if self._checkpoint_due or now_s >= self._checkpoint_at_s:
                self._record_span(ended=False)
        elif self._order and self._order.echo:
            if self._span and self._span.clean:
                self.context.event("warning", "spoilt", f"this period is spoilt: {unclean_reason}")
            self._end_span()
            self._span = EchoRecord(
                start=now,
                time=now,
                echo=self._order.echo,
                clean=unclean_reason is None,
                sound_speed_ms=self._scenario.speed_of_sound_ms,
                periods=[],
            )
            self._record_span(ended=False)
        self._checkpoint_due, self._last_sound = False, now
        return unclean_reason

    def _judge_period(self, session: AudioSession, span: EchoRecord) -> None:
        """Judge the SODAR's last period if that is due, and add it to the span if it is clean."""
        if not (session.engine and self._period):
            return
        if not self._judge or self._judge.engine is not session.engine:
            self._judge = PeriodJudge(session.engine)
        self._judge.note(span.time)
        is_whole = span.clean and span.start <= self._period.earliest
        judged = self._judge.judge(self._period, None if is_whole else self._interruption)
        if judged and is_whole and judged.doubt:
            self.context.event("warning", "spoilt", f"this period is spoilt: {judged.doubt}")
        elif judged and is_whole:
            self._span = span.model_copy(update={"periods": [*(span.periods or []), judged]})
            self._checkpoint_due = True

    def _record_span(self, *, ended: bool) -> None:
        if self._span and self._session:
            session, period_s = self._session, self.context.config.sodar.period_s
            self._checkpoint_at_s = self.context.monotonic() + min(period_s / 2, CHECKPOINT_S)
            kept = {"start", "time", "echo", "clean", "sound_speed_ms", "periods"}
            record = EchoRecord(
                **self._span.model_dump(include=kept),
                ended=ended,
                delay_s=session.delay_s,
                overruns=session.overruns,
                pulses=session.engine.pulses() if session.engine else None,
            )
            self.context.publish(record)

    def _end_span(self) -> None:
        self._record_span(ended=True)
        self._span = None

    def _close_session(self) -> None:
        self._end_span()
        self._judge = None
        if session := self._session:
            self._session = None
            session.close()


build = TransponderService
