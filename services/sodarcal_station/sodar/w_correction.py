"""Takes W out of U and V, for a SODAR that reports them as radial speed over sin θ."""

import math
from datetime import datetime
from typing import ClassVar

from pydantic import BaseModel

from sodarcal.contract.messages import AnalysisResponse, Message, Result
from sodarcal.contract.records import ProfileRecord, is_future
from sodarcal.runtime.service import ServiceContext


class FoundWCorrection(BaseModel):
    """The analyzer's newest finding, saved so that a restart does not hide a gale."""

    storage_key: ClassVar[str] = "FoundWCorrection"
    w_corrected: bool
    time: datetime


class WCorrection:
    def __init__(self, context: ServiceContext) -> None:
        self._store, self._settings = context.store, context.config.sodar
        self._now = context.now
        self._found = context.store.load(FoundWCorrection)

    def hear(self, message: Message) -> None:
        match message:
            case AnalysisResponse(figures={"w_corrected": bool(corrected)}):
                time = message.request.until
            case Result(model_extra={"w_corrected": bool(corrected)}):
                time = message.time
            case _:
                return
        now, found = self._now(), self._found
        if found is None or (
            not is_future(time, now) and (time > found.time or is_future(found.time, now))
        ):
            self._found = FoundWCorrection(w_corrected=corrected, time=time)
            self._store.save(self._found)

    def apply(self, record: ProfileRecord) -> ProfileRecord:
        """The record with U, V and speed corrected for W, if the SODAR has not done that."""
        settings, corrected = self._settings, self._settings.w_corrected
        if corrected is None:
            corrected = self._found.w_corrected if self._found else True
        zenith_deg = record.by_period.get("zenith_u_deg") or settings.zenith_deg
        if (
            corrected
            or (settings.beams or record.beams or "three") != "three"
            or not zenith_deg
            or not {"u_ms", "v_ms", "w_ms"} <= record.by_gate.keys()
        ):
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
