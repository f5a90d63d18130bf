"""The beam scan procedure: tilts the SODAR in steps under a microphone, measuring its pulses."""

from collections import Counter
from collections.abc import Set
from typing import Any, ClassVar

from sodarcal.contract import commands, config
from sodarcal.contract.messages import Message, PulseLevelRequest, SlmState, SodarState
from sodarcal.contract.records import PulseLevel, PulsesRecord
from sodarcal.errors import InputError
from sodarcal_station.conductor.job import JobContext
from sodarcal_station.conductor.procedure import Procedure, ProcedureState

MIN_ANGLES = 5
MAX_MOVE_S = 1200.0
"""The time allowed for a move, including a rest for the duty cycle."""
MAX_CYCLE_S = 30.0
MAX_SILENCE_S = 300.0
"""The longest wait for a pulse at an angle: enough for a pause, and four of the longest cycles."""
NO_PULSES = "the meter does not hear them, or they overload it"


class BeamScanState(ProcedureState):
    """The angles of a running beam scan, and the number of pulses wanted at each."""

    storage_key: ClassVar[str] = "BeamScanPlace"
    angles_deg: list[float]
    pulses: int


class BeamScanProcedure(Procedure[BeamScanState]):
    """Holds each angle until enough pulses have been measured there."""

    command, state_type = "beam-scan", BeamScanState
    _pulses: Set[PulseLevel] = frozenset()
    _step_ends_s = _heard_s = 0.0
    _first_step: tuple[int, float] | None = None  # first since a pause, and its start

    @staticmethod
    def state_fields(job_context: JobContext, command: commands.BeamScanCommand) -> dict[str, Any]:
        from sodarcal.conversions.array_model import array_model  # late, since it loads numpy

        settings = job_context.context.config
        if not (settings.slm and settings.beam_scan and settings.tilt):
            raise InputError("a beam scan needs the sections [slm], [beam_scan] and [tilt]")
        array_model(settings)
        settings.slm.check_tones()
        default_from, default_to = _default_range(settings.beam_scan, settings.tilt, settings.slm)
        from_deg = default_from if command.from_deg is None else command.from_deg
        to_deg = default_to if command.to_deg is None else command.to_deg
        job_context.check_tilts([from_deg, to_deg])
        step_deg = command.step_deg or settings.beam_scan.step_deg
        count = int((to_deg - from_deg) / step_deg + 1e-9) + 1
        if count < MIN_ANGLES:
            raise InputError(
                f"{from_deg:g}° to {to_deg:g}° in steps of {step_deg:g}° is no scan: "
                f"it needs {MIN_ANGLES} or more rising angles"
            )
        angles_deg = [round(from_deg + n * step_deg, 3) for n in range(count)]
        return {"angles_deg": angles_deg, "pulses": command.pulses or settings.beam_scan.pulses}

    @property
    def steps(self) -> int:
        return len(self.state.angles_deg)

    @property
    def plan(self) -> list[str]:
        return [f"{angle_deg:g}°" for angle_deg in self.state.angles_deg]

    def left_s(self) -> float | None:
        """Extrapolated from the steps so far, since the SODAR's pulse rate is not known."""
        first, began_s = self._first_step or (self.state.done, 0.0)
        if self.state.done == first:
            return None
        step_s = (self.last_progress_s - began_s) / (self.state.done - first)
        return step_s * (self.steps - self.state.done)

    def stop_devices(self) -> None:
        self._first_step = None

    def on_message(self, message: Message) -> None:
        super().on_message(message)
        if isinstance(message, PulsesRecord) and message.scan_id == self.id:
            self._pulses = {*self._pulses, *message.pulses}
            self._heard_s = self.context.monotonic() if message.pulses else self._heard_s

    def blocked_reason(self, period: SodarState) -> str | None:
        settings = self.context.config.beam_scan
        if settings and period.wind_ms and period.wind_ms > settings.max_sway_wind_ms:
            speeds = f"{period.wind_ms:.1f} m/s, and the limit is {settings.max_sway_wind_ms:g} m/s"
            return f"the wind would sway the mast: {speeds}"
        return self.rain_reason(period.earliest) or self._meter_fault() or self.tilt_reason()

    def begin_step(self) -> None:
        self._pulses, self._heard_s = set(), self.context.monotonic()
        self._first_step = self._first_step or (self.state.done, self.context.monotonic())
        allowed_s = MAX_MOVE_S + MAX_CYCLE_S * self.state.pulses
        self._step_ends_s = self.context.monotonic() + allowed_s
        self.platform.order("move", self.state.angles_deg[self.state.done])

    def work(self) -> None:
        """Count pulses and check for rain at every tick, since a step takes only seconds."""
        platform, sodar, now_s = self.platform, self.job_context.sodar, self.context.monotonic()
        self._heard_s = self._heard_s if platform.outcome.state == "reached" else now_s
        self.orders.offer(PulseLevelRequest(id=self.id))
        self._pulses = {pulse for pulse in self._pulses if platform.has_stood_since(pulse.earliest)}
        counts = Counter((pulse.beam, pulse.frequency_hz) for pulse in self._pulses)
        # One beam may lie in a null at this angle, and not be heard at all.
        has_enough = max(counts.values(), default=0) >= self.state.pulses
        if reason := self._meter_fault() or (sodar and self.rain_reason(sodar.latest)):
            self.wait_level(reason)
        elif now_s > min(self._step_ends_s, self._heard_s + MAX_SILENCE_S):
            self.give_up(f"too few pulses while {self.doing()}: {self.delay_reason() or NO_PULSES}")
        elif platform.outcome.state == "ended":
            self.pause(platform.outcome.reason)
        elif has_enough and self.step_done(max(pulse.latest for pulse in self._pulses)):
            self.begin_step()

    def doing(self) -> str:
        return f"measuring at {self.state.angles_deg[self.state.done]:g}°"

    def delay_reason(self) -> str | None:
        meter = self.job_context.latest.fresh(SlmState)
        return super().delay_reason() or (meter.waiting_for if meter else None)

    def _meter_fault(self) -> str | None:
        if not (meter := self.job_context.latest.fresh(SlmState)):
            return "the slm service does not answer"
        return meter.waiting_for if meter.level_db is None else None


def _default_range(
    scan: config.BeamScanConfig, tilt: config.TiltConfig, slm: config.SlmConfig
) -> tuple[float, float]:
    """The platform angles that cover both beams and their flanks, within its limits."""
    from sodarcal.analysis.beam_scan import ScanGeometry

    geometry = ScanGeometry(scan.distance_m, scan.height_m, scan.arm_m)
    stretch = slm.frequency_hz / slm.frequencies_hz[0]  # the lowest tone's lobes reach furthest
    first_deg = geometry.platform_deg(stretch * (scan.nominal_zenith_deg + scan.flank_deg))
    last_deg = geometry.platform_deg(-stretch * scan.flank_deg)
    return max(round(first_deg), tilt.min_deg), min(round(last_deg), tilt.max_deg)
