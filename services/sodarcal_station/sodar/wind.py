"""Summarises a period's wind for the platform's safety checks and for the calibration."""

import math
from datetime import datetime
from statistics import median
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.messages import AnalysisResponse, Message, Result
from sodarcal.contract.records import ProfileRecord, is_future
from sodarcal.profiles import Flag
from sodarcal.runtime.service import ServiceContext


class FoundWCorrection(BaseModel):
    """Whether the analyzer found U and V corrected for W. Saved, as wind limits depend on it."""

    storage_key: ClassVar[str] = "FoundWCorrection"
    w_corrected: bool
    time: datetime


class WCorrection:
    """Removes W from U and V, for a SODAR that reports them as radial speed over sin θ."""

    def __init__(self, context: ServiceContext) -> None:
        self._store, self._settings = context.store, context.config.sodar
        self._now = context.now
        self._found = context.store.load(FoundWCorrection)

    def on_message(self, message: Message) -> None:
        """Keep the newest finding from an estimate or a result."""
        match message:
            case AnalysisResponse(figures={"w_corrected": bool(corrected)}):
                time = message.request.until
            case Result(model_extra={"w_corrected": bool(corrected)}):
                time = message.time
            case _:
                return
        now, found = self._now(), self._found
        is_newer = found and (time > found.time or is_future(found.time, now))
        if found is None or (is_newer and not is_future(time, now)):
            self._found = FoundWCorrection(w_corrected=corrected, time=time)
            self._store.save(self._found)

    def apply(self, record: ProfileRecord) -> ProfileRecord:
        """The record with U, V and speed corrected for W, if the SODAR has not done that."""
        settings, corrected = self._settings, self._settings.w_corrected
        if corrected is None:
            corrected = self._found.w_corrected if self._found else True
        zenith_deg = record.by_period.get("zenith_u_deg") or settings.zenith_deg
        has_three_beams = (settings.beams or record.beams or "three") == "three"
        has_components = {"u_ms", "v_ms", "w_ms"} <= record.by_gate.keys()
        if corrected or not (has_three_beams and has_components and zenith_deg):
            return record
        cotangent = 1 / math.tan(math.radians(zenith_deg))
        u_ms, v_ms = (
            [
                None if value is None or w is None else value - w * cotangent
                for value, w in zip(record.by_gate[name], record.by_gate["w_ms"], strict=True)
            ]
            for name in ("u_ms", "v_ms")
        )
        speed_ms = [
            None if u is None or v is None else math.hypot(u, v)
            for u, v in zip(u_ms, v_ms, strict=True)
        ]
        by_gate = record.by_gate | {"u_ms": u_ms, "v_ms": v_ms, "speed_ms": speed_ms}
        return record.model_copy(update={"by_gate": by_gate})


LOWEST_GATES = 3
"""The wind load on a tilted SODAR comes from the wind near the ground."""


def low_wind_ms(record: ProfileRecord) -> float | None:
    """The median wind speed in the lowest gates."""
    speeds = _magnitudes(record, "speed_ms")[:LOWEST_GATES]
    return median(speeds) if speeds else None


def along_tilt_ms(record: ProfileRecord, toward: str) -> float | None:
    """The median, over all gates, of the wind speed along the tilt direction."""
    speeds = _magnitudes(record, f"{toward[-1]}_ms")
    return median(speeds) if speeds else None


def _magnitudes(record: ProfileRecord, horizontal: str) -> list[float]:
    """Each gate's speed including W. Tilting turns horizontal wind into W, but keeps this."""
    values = record.by_gate.get(horizontal, [])
    vertical = record.by_gate.get("w_ms", [None] * len(values))
    return [
        math.hypot(value, w or 0.0)
        for value, w, flags in zip(values, vertical, record.flags, strict=False)
        if value is not None and Flag.MAKER_ERROR.text not in flags
    ]
