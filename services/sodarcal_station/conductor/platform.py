"""Sends the conductor's orders to the tilt service, repeating them in case one is lost."""

from datetime import datetime
from uuid import uuid4

from sodarcal.contract.messages import Action, PlatformState, TiltOrder, TiltOrderState
from sodarcal.runtime.service import Repeater, ServiceContext

FRESH_S = 2.5
"""The tilt service publishes its state at least once a second."""
SILENT_AFTER_S = 10.0
SILENT = "the tilt service does not answer"


class PlatformLink:
    """The current order to the tilt service, and the latest state received from it."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._orders = Repeater(context, every_s=0.5)
        self._state: PlatformState | None = None
        self._received_s = self._ordered_s = context.monotonic()
        self._order: TiltOrder | None = None
        self.outcome = TiltOrderState(id="", state="ended", reason="the conductor restarted")
        """The state of the last order."""
        self._acknowledged = False
        self._token: str | None = None

    @property
    def state(self) -> PlatformState | None:
        """The platform's state, or None if none has been received lately."""
        return self._state if self.silent_s < SILENT_AFTER_S else None

    def has_stood_since(self, time: datetime) -> bool:
        """Whether the platform is at its target, and has not moved since `time`."""
        since = self._state.standing_since if self._state else None
        is_fresh = self._context.monotonic() - self._received_s < FRESH_S
        return is_fresh and self.outcome.state == "reached" and since is not None and since <= time

    @property
    def holding_s(self) -> float:
        """For how long a tilt has been kept under lease; 0 if none is."""
        is_holding = self._order and self._order.action != "halt"
        return self._context.monotonic() - self._ordered_s if is_holding else 0.0

    @property
    def silent_s(self) -> float:
        """The time since the tilt service's last message."""
        return self._context.monotonic() - self._received_s

    def order(self, action: Action, angle_deg: float = 0.0, token: str | None = None) -> None:
        """Start an order. Without a `token`, it uses the newest one until it is acknowledged."""
        order_id = uuid4().hex
        self._order = TiltOrder(id=order_id, token=token or "", action=action, angle_deg=angle_deg)
        self.outcome = TiltOrderState(id=order_id, state="running")
        self._acknowledged, self._ordered_s = False, self._context.monotonic()
        self._token = token

    def park_after_hold(self) -> None:
        """Park, unless the tilt service has halted or restarted, since no operator ordered it."""
        self.order("park", token=self._order.token if self._order else "")

    def on_state(self, state: PlatformState) -> None:
        """Follow the order's progress in a state from the tilt service."""
        self._state, self._received_s = state, self._context.monotonic()
        if self._order is None:
            return
        if state.order and state.order.id == self._order.id:
            self._acknowledged, self.outcome = True, state.order
            holds = self._order.action == "move" and self._order.angle_deg
            if state.order.state == "ended" or (state.order.state == "reached" and not holds):
                self._order = None
        elif self._acknowledged:
            self._end("the tilt service restarted")

    def tick(self) -> None:
        """Repeat the order, or end it if the tilt service does not answer."""
        if self._order is None:
            return
        since_s = max(self._received_s, self._ordered_s) if self._acknowledged else self._ordered_s
        if self._context.monotonic() - since_s > SILENT_AFTER_S:
            if self._order.action != "halt":
                self._end(SILENT)
                return
            # It is still repeated, for a tilt service that starts later and would park by itself.
            self.outcome = TiltOrderState(id="", state="ended", reason=SILENT)
        # Once acknowledged, an order keeps its token: a restarted service must not take it as new.
        if not self._acknowledged and self._token is None and self._state:
            self._order = self._order.model_copy(update={"token": self._state.token})
        self._orders.offer(self._order)

    def _end(self, reason: str) -> None:
        self._order, self.outcome = None, TiltOrderState(id="", state="ended", reason=reason)
