"""The conductor's end of the line to the tilt service. Orders are repeated, so any may be lost."""

from datetime import datetime
from uuid import uuid4

from sodarcal.contract.messages import Action, PlatformState, TiltOrder, TiltOrderState
from sodarcal.runtime.service import Repeater, ServiceContext

FRESH_S = 2.5
"""The tilt service speaks at least once a second."""
SILENT_AFTER_S = 10.0
SILENT = "the tilt service does not answer"


class PlatformLink:
    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._orders = Repeater(context, every_s=0.5)
        self._state: PlatformState | None = None
        self._heard_s = self._ordered_s = context.monotonic()
        self._order: TiltOrder | None = None
        self._outcome = TiltOrderState(id="", state="ended", reason="the conductor restarted")
        self._acknowledged = False
        self._token: str | None = None

    @property
    def state(self) -> PlatformState | None:
        """None if the tilt service has not been heard lately."""
        return self._state if self.silent_s < SILENT_AFTER_S else None

    def has_stood_since(self, time: datetime) -> bool:
        """Whether the platform is at its target, and has not stirred since `time`."""
        since = self._state.standing_since if self._state else None
        is_fresh = self._context.monotonic() - self._heard_s < FRESH_S
        return is_fresh and self._outcome.state == "reached" and since is not None and since <= time

    @property
    def outcome(self) -> TiltOrderState:
        """How the last order stands."""
        return self._outcome

    @property
    def holding_s(self) -> float:
        """For how long a tilt has been kept under lease; 0 if none is."""
        is_holding = self._order and self._order.action != "halt"
        return self._context.monotonic() - self._ordered_s if is_holding else 0.0

    @property
    def silent_s(self) -> float:
        return self._context.monotonic() - self._heard_s

    def order(self, action: Action, angle_deg: float = 0.0, token: str | None = None) -> None:
        """Without a `token`, it takes the service's newest until it is acknowledged."""
        self._order = TiltOrder(
            id=uuid4().hex, token=token or "", action=action, angle_deg=angle_deg
        )
        self._outcome = TiltOrderState(id=self._order.id, state="running")
        self._acknowledged, self._ordered_s = False, self._context.monotonic()
        self._token = token

    def end_hold(self) -> None:
        """Park, unless the service has halted or restarted: nobody has asked for this move."""
        self.order("park", token=self._order.token if self._order else "")

    def hear(self, state: PlatformState) -> None:
        self._state, self._heard_s = state, self._context.monotonic()
        if self._order is None:
            return
        if state.order and state.order.id == self._order.id:
            self._acknowledged, self._outcome = True, state.order
            holds = self._order.action == "move" and self._order.angle_deg
            if state.order.state == "ended" or (state.order.state == "reached" and not holds):
                self._order = None
        elif self._acknowledged:
            self._end("the tilt service restarted")

    def tick(self) -> None:
        if self._order is None:
            return
        since_s = max(self._heard_s, self._ordered_s) if self._acknowledged else self._ordered_s
        if self._context.monotonic() - since_s > SILENT_AFTER_S:
            if self._order.action != "halt":
                self._end(SILENT)
                return
            # It is still repeated, for a tilt service that starts later and would park by itself.
            self._outcome = TiltOrderState(id="", state="ended", reason=SILENT)
        # Once acknowledged, an order keeps its token: a restarted service must not take it as new.
        if not self._acknowledged and self._token is None and self._state:
            self._order = self._order.model_copy(update={"token": self._state.token})
        self._orders.offer(self._order)

    def _end(self, reason: str) -> None:
        self._order, self._outcome = None, TiltOrderState(id="", state="ended", reason=reason)
