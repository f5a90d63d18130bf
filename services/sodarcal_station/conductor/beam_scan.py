"""The beam scan: step the platform under the microphone, and gather pulses at each angle."""

from collections import Counter
from datetime import datetime
from typing import ClassVar, Self

from sodarcal.contract import commands, config
from sodarcal.contract.messages import (
    AnalysisRequest,
    CommandId,
    Message,
    PulseLevelRequest,
    SlmState,
    SodarState,
)
from sodarcal.contract.records import PulseLevel, PulsesRecord
from sodarcal.errors import InputError
from sodarcal.runtime.service import Repeater
from sodarcal_station.conductor.job import JobContext
from sodarcal_station.conductor.procedure import Procedure, ProcedureState

FEWEST_ANGLES = 5
LONGEST_MOVE_S = 1200.0
"""With a rest for the duty cycle."""
LONGEST_CYCLE_S = 30.0
NOT_HEARD = "the meter does not hear them, or they overload it"


class BeamScanState(ProcedureState):
    storage_key: ClassVar[str] = "BeamScanPlace"
    angles_deg: list[float]
    pulses: int


class BeamScanProcedure(Procedure[BeamScanState]):
    command, state_type = "beam-scan", BeamScanState

    def __init__(self, scene: JobContext, place: BeamScanState, *, resumed: bool = False) -> None:
        super().__init__(scene, place, resumed=resumed)
        self._orders = Repeater(scene.context)
        self._pulses: set[PulseLevel] = set()
        self._step_ends_s = 0.0
        self._first_step: tuple[int, float] | None = None
        """The first step since the last pause, and when it began."""

    @classmethod
    def start(
        cls, scene: JobContext, command_id: CommandId, command: commands.BeamScanCommand
    ) -> Self:
        from sodarcal.conversions.array_model import array_model  # late, since it brings numpy

        settings = scene.context.config
        if not (settings.slm and settings.beam_scan and settings.tilt):
            raise InputError("a beam scan needs the sections [slm], [beam_scan] and [tilt]")
        array_model(settings)
        usual_from, usual_to = _usual_range(settings.beam_scan, settings.tilt)
        from_deg = usual_from if command.from_deg is None else command.from_deg
        to_deg = usual_to if command.to_deg is None else command.to_deg
        scene.check_tilts([from_deg, to_deg])
        step_deg = command.step_deg or settings.beam_scan.step_deg
        count = int((to_deg - from_deg) / step_deg + 1e-9) + 1
        if count < FEWEST_ANGLES:
            raise InputError(
                f"{from_deg:g}° to {to_deg:g}° in steps of {step_deg:g}° is no scan: "
                f"it needs {FEWEST_ANGLES} or more rising angles"
            )
        place = BeamScanState(
            id=command_id,
            since=scene.context.now(),
            angles_deg=[round(from_deg + n * step_deg, 3) for n in range(count)],
            pulses=command.pulses or settings.beam_scan.pulses,
        )
        return cls(scene, place)

    @property
    def steps(self) -> int:
        return len(self.place.angles_deg)

    @property
    def plan(self) -> list[str]:
        return [f"{angle_deg:g}°" for angle_deg in self.place.angles_deg]

    def left_s(self) -> float | None:
        """At the pace so far, since the SODAR's pulse rate is not known beforehand."""
        first, began_s = self._first_step or (self.place.done, 0.0)
        if self.place.done == first:
            return None
        return (
            (self.advanced_s - began_s) / (self.place.done - first) * (self.steps - self.place.done)
        )

    def rest(self) -> None:
        self._first_step = None

    def on_message(self, message: Message) -> None:
        super().on_message(message)
        if isinstance(message, PulsesRecord) and message.scan_id == self.id:
            self._pulses.update(message.pulses)

    def blocked_reason(self, period: SodarState) -> str | None:
        settings = self.scene.context.config.beam_scan
        if settings and period.wind_ms and period.wind_ms > settings.max_sway_wind_ms:
            return (
                f"the wind would sway the mast: {period.wind_ms:.1f} m/s, "
                f"and the limit is {settings.max_sway_wind_ms:g} m/s"
            )
        return self.rain_reason(period.earliest) or self._meter_fault() or self.tilt_reason()

    def begin_step(self) -> None:
        self._pulses.clear()
        self._first_step = self._first_step or (self.place.done, self.scene.context.monotonic())
        allowed_s = LONGEST_MOVE_S + LONGEST_CYCLE_S * self.place.pulses
        self._step_ends_s = self.scene.context.monotonic() + allowed_s
        self.scene.platform.order("move", self.place.angles_deg[self.place.done])

    def work(self) -> None:
        """A step takes seconds, so it does not wait for the SODAR's periods, and nor does rain."""
        platform, sodar = self.scene.platform, self.scene.sodar
        self._orders.offer(PulseLevelRequest(id=self.id))
        self._pulses = {pulse for pulse in self._pulses if platform.has_stood_since(pulse.earliest)}
        counts = Counter(pulse.beam for pulse in self._pulses)
        # One beam may lie in a null at this angle, and not be heard at all.
        has_enough = max(counts.values(), default=0) >= self.place.pulses
        if obstacle := self._meter_fault() or (sodar and self.rain_reason(sodar.latest)):
            self.wait_level(obstacle)
        elif self.scene.context.monotonic() > self._step_ends_s:
            self.give_up(f"too few pulses while {self.doing()}: {self.delay_reason() or NOT_HEARD}")
        elif platform.outcome.state == "ended":
            self.pause(platform.outcome.reason)
        elif has_enough and self.step_done(max(pulse.latest for pulse in self._pulses)):
            self.begin_step()

    def doing(self) -> str:
        return f"measuring at {self.place.angles_deg[self.place.done]:g}°"

    def delay_reason(self) -> str | None:
        meter = self.scene.heard.fresh(SlmState)
        return super().delay_reason() or (meter.waiting_for if meter else None)

    def _meter_fault(self) -> str | None:
        if not (meter := self.scene.heard.fresh(SlmState)):
            return "the slm service does not answer"
        return meter.waiting_for if meter.level_db is None else None

    def request(self, until: datetime, *, final: bool) -> AnalysisRequest | None:
        if not final:
            return None
        return AnalysisRequest(
            id=self.id, procedure=self.title, since=self.place.since, until=until, final=True
        )


def _usual_range(scan: config.BeamScanConfig, tilt: config.TiltConfig) -> tuple[float, float]:
    """Both beams and their flanks, as far as the platform goes."""
    from sodarcal.analysis.beam_scan import ScanGeometry

    geometry = ScanGeometry(scan.distance_m, scan.height_m, scan.arm_m)
    first_deg = geometry.platform_deg(scan.nominal_zenith_deg + scan.flank_deg)
    last_deg = geometry.platform_deg(-scan.flank_deg)
    return max(round(first_deg), tilt.min_deg), min(round(last_deg), tilt.max_deg)
