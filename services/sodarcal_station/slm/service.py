"""The slm service: records ambient noise by period, and each pulse's level during a beam scan."""

from datetime import datetime, timedelta

from sodarcal.contract.messages import CommandId, Message, PulseLevelRequest, SlmState
from sodarcal.contract.records import NoiseRecord, PeriodRecord, PulseLevel, PulsesRecord
from sodarcal.errors import InputError
from sodarcal.physics.weighting import decibels
from sodarcal.runtime.service import PeriodTimer, Repeater, Service, ServiceContext
from sodarcal_station.slm.beam_assignment import BeamAssigner, BeamCycle
from sodarcal_station.slm.meter import MeterReading, measured_bands, open_meter
from sodarcal_station.slm.pulses import AmbientAverage, DetectedPulse, PulseDetector

LEASE_S = 10.0  # pulses are reported for this long after each `PulseLevelRequest`
BATCH_S = 0.2
LIVE_S = 0.4
MAX_GAP_S = 0.3
"""A longer gap in the readings is known too poorly to count the SODAR's pulses across it."""
TONE_HYSTERESIS_DB = 2.0
"""So that a tone on the threshold does not come and go with every period."""
TONE_PROBLEM = "a tone near {:g} Hz lies in the SODAR's band, and may pass for wind"


class SlmService(Service):
    """Reads the sound level meter, and publishes noise and pulse records."""

    listens = (PeriodRecord, PulseLevelRequest)

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context)
        if (settings := context.config.slm) is None:
            raise InputError("the slm service needs an [slm] section")
        self._settings, self._meter = settings, open_meter(settings, context.machine)
        self._bands = measured_bands(settings.frequencies_hz)
        self._ambient = AmbientAverage(self._bands)
        self._detector = PulseDetector(lambda reading: self._ambient.add(reading))
        self._periods = PeriodTimer(context, self._publish_period)
        self._live = Repeater(context, every_s=LIVE_S)
        self._newest: MeterReading | None = None
        self._tone_hz: float | None = None
        self._scan_id: CommandId | None = None
        self._assigner: BeamAssigner | None = None
        """Kept after the lease ends, to keep the beams' order while a scan waits for weather."""
        self._lease_ends_s = self._send_at_s = 0.0
        self._pulses: list[PulseLevel] = []
        self._dropped = 0

    def on_message(self, message: Message) -> None:
        if isinstance(message, PeriodRecord):
            self._periods.announce(message)
        elif isinstance(message, PulseLevelRequest):
            self._lease_ends_s = self.context.monotonic() + LEASE_S
            if message.id != self._scan_id:
                self._scan_id, self._pulses, self._dropped = message.id, [], 0
                known = self.context.store.load(BeamCycle, str(message.id))
                self._assigner = BeamAssigner(self._settings.pulse_order, known)

    def tick(self) -> float:
        now_s = self.context.monotonic()
        for reading in self._meter.read(now_s):
            self._on_reading(reading)
        if self._meter.problem:
            self._newest = None
            if self._assigner:
                self._assigner.lose_sync()
        if (self._pulses or self._dropped) and now_s >= self._send_at_s:
            self._send_at_s = now_s + BATCH_S
            self._send_pulses()
        self._periods.tick()
        assigner = self._assigner if self._scanning else None
        live = SlmState(
            level_db=round(decibels(self._newest.a_weighted), 1) if self._newest else None,
            scan_id=self._scan_id if assigner else None,
            waiting_for=self._meter.problem or (assigner.waiting_for if assigner else None),
        )
        self._live.offer(live, key=(live.scan_id, live.waiting_for, live.level_db is None))
        return min(LIVE_S, self._meter.wait_s(now_s))

    def problems(self) -> dict[str, str | None]:
        tone = TONE_PROBLEM.format(self._tone_hz) if self._tone_hz else None
        return {"meter": self._meter.problem, "tone": tone}

    def close(self) -> None:
        self._meter.close()

    @property
    def _scanning(self) -> bool:
        return self.context.monotonic() < self._lease_ends_s

    def _on_reading(self, reading: MeterReading) -> None:
        self._newest, pulse = reading, self._detector.add(reading)
        if self._assigner is None:
            return
        if reading.gap_s and reading.gap_s > MAX_GAP_S:
            self._assigner.lose_sync()
        elif pulse:
            for beam, assigned in self._assigner.add(pulse):
                self._keep(beam, assigned)

    def _keep(self, beam: str, pulse: DetectedPulse) -> None:
        if not self._scanning or beam == "other":
            return
        if not pulse.whole:
            self._dropped += 1
            return
        monotonic_zero = self.context.now() - timedelta(seconds=self.context.monotonic())
        tones_hz = self._settings.frequencies_hz if pulse.tones_db else [None]
        self._pulses += [
            PulseLevel(
                earliest=monotonic_zero + timedelta(seconds=pulse.earliest_s),
                latest=monotonic_zero + timedelta(seconds=pulse.latest_s),
                beam=beam,
                level_db=round(level_db, 2),
                frequency_hz=tone_hz,
            )
            for tone_hz, level_db in zip(tones_hz, pulse.tones_db or [pulse.level_db], strict=True)
            if level_db is not None
        ]

    def _send_pulses(self) -> None:
        context, scan_id = self.context, self._scan_id
        assert self._assigner
        assert scan_id is not None
        now, pulses, dropped = context.now(), self._pulses, self._dropped
        context.publish(PulsesRecord(time=now, scan_id=scan_id, pulses=pulses, dropped=dropped))
        self._pulses, self._dropped = [], 0
        if self._assigner.cycle:
            context.store.save(self._assigner.cycle, str(scan_id))

    def _publish_period(self, start: datetime, end: datetime) -> None:
        ambient, self._ambient = self._ambient, AmbientAverage(self._bands)
        hysteresis_db = TONE_HYSTERESIS_DB if self._tone_hz else 0
        tone_hz = ambient.tone_hz(self._settings.tone_db - hysteresis_db)
        if ambient.band_db is not None:
            self._tone_hz = tone_hz
        record = NoiseRecord(
            time=self.context.now(),
            start=start,
            end=end,
            laeq_db=ambient.laeq_db,
            band_db=ambient.band_db,
            tone_hz=tone_hz,
        )
        self.context.publish(record)


build = SlmService
