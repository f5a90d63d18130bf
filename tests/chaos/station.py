"""A virtual station that can be broken in more ways, with observers of all that happens."""

import os
from collections import deque
from datetime import timedelta
from unittest.mock import patch

import numpy as np

from sodarcal.contract.topics import SERVICES
from sodarcal.runtime.host import CONNECTED
from sodarcal.storage.store import Changes
from sodarcal_station.simulator.sodar import VirtualAntenna, WindReport
from tests.chaos.ledger import Ledger
from tests.chaos.motor import MotorWatch
from tests.chaos.site import SiteWatch
from tests.station.virtual import VirtualStation

STRIDE_GROWTH = 3
"""A stride is this many times as long as the calm before it."""
ALERT_S = 1.5
"""After anything has happened, every frame is stepped for this long."""
GATES = len(VirtualAntenna.heights_m)
KEPT_FILES = 3
"""The SODAR's older files are moved away, since listing them at every step is slow."""


class KilledError(Exception):
    pass


class ChaosStation(VirtualStation):
    def __init__(self, folder, longest_stride_s, **options):
        self.ledger, self.motor, self.site = Ledger(folder), MotorWatch(self), SiteWatch(self)
        self.broker_is_up, self.doomed, self.steps = True, {}, 0
        self._held_replies, self._stirred_s, self._writing = [], 0.0, 0
        self._at_controller = []
        self._longest_stride_s, self._has_news = longest_stride_s, False
        super().__init__(folder, SERVICES, **options)
        self.heard, self.track = deque(maxlen=1000), deque(maxlen=1)
        self._write = self.trailer.sodar.record
        self.trailer.sodar.record = self._note_period

    def is_running(self, name):
        return name in self._hosts

    def start(self, name):
        if name == "weather" and not self.trailer.gauge.total_mm:
            self.trailer.gauge.total_mm = self.trailer.gauge._reported_mm = 123.45  # digits to lose
        if not self.is_running(name):
            super().start(name)
            if name == "tilt":
                self.motor.started()
            if not self.broker_is_up:
                self._inboxes[name] = []

    def kill(self, name):
        self.doomed.pop(name, None)
        if self.is_running(name):
            super().kill(name)
            self._stalls.pop(name, None)
            if name == "tilt":
                self.platform.release_pins()
            if name == "conductor":
                self._held_replies = []

    def close(self):
        super().close()
        self.ledger.close()

    def stop_broker(self):
        self.broker_is_up = False
        self._retained.clear()
        self._inboxes = {name: [] for name in self._inboxes}

    def start_broker(self):
        if not self.broker_is_up:
            self.broker_is_up = True
            self._inboxes = {name: [CONNECTED] for name in self._inboxes}
            while self._held_replies:
                self.send(self._held_replies.pop(0))

    def send(self, packet):
        """As through `MqttLink`, which holds replies while the broker is away."""
        self.ledger.committed(packet)
        self.motor.said(packet)
        self._has_news |= packet.topic == "record/profile"
        if self.broker_is_up:
            self.ledger.heard(packet)
            self.site.heard(packet)
            super().send(packet)
        elif packet.topic == "reply":
            self._held_replies.append(packet)

    def deliver(self, name, packet):
        super().deliver(name, packet)
        if name == "tilt":
            self._at_controller.append(packet)

    def stall(self, name, seconds, unsent=()):
        for packet in unsent:
            self.ledger.committed(packet)
        super().stall(name, seconds, unsent)

    def reboot(self, *given):
        """What waits in RAM for the disk is lost, as the manual says."""
        for journal in self.disk.ram.glob("*.json"):
            unwritten = Changes.model_validate_json(journal.read_bytes())
            self.ledger.forgive(unwritten)
            if unwritten.memory.get("LatchedFault") and self.disk.fault == "read-only":
                self.motor.forgive_fault()
        super().reboot(*given)

    def serve(self, name, packets):
        """A doomed service dies in the first step that has something to commit."""
        context = self._hosts[name]._context
        if name not in self.doomed:
            super().serve(name, packets)
        else:
            commit = context.commit

            def die():
                if not context.store._changes:
                    return commit()
                if self.doomed[name] == "after":
                    commit()
                    for packet in context.unsent:
                        self.ledger.committed(packet)
                raise KilledError

            try:
                with patch.object(context, "commit", die):
                    super().serve(name, packets)
            except KilledError:
                has_committed = self.doomed[name] == "after"
                self.kill(name)
                if not has_committed:
                    return
        for packet in packets:
            if packet.topic.startswith("command/"):
                self.motor.delivered(packet)
                if name == "conductor":
                    self.ledger.delivered(packet)

    def step(self, stride_s=None):
        self.ledger.stood(self.platform.angle_deg)
        arrived, self._at_controller = self._at_controller, []
        for packet in arrived if self.is_running("tilt") else ():
            self.motor.delivered(packet)
        super().step(stride_s)
        self.steps += 1
        self.motor.look()
        self.site.look()
        if self._writing:  # the files' times are virtual too
            self._writing -= 1
            os.utime(self._file, (self.true_time().timestamp(),) * 2)

    def write_future_file(self, ahead_s):
        """Its stamp falls on no real period's, and its modification time agrees with it."""
        end = self.true_time().replace(microsecond=0) + timedelta(seconds=ahead_s)
        end += timedelta(seconds=end.timestamp() % self.scenario.period_s == 0)
        calm = WindReport(np.zeros((3, GATES)), np.full((3, GATES), 12.0), 10.0)
        file = self.scenario.folder / "sodar" / "future.dat"
        file.write_text(self._write(calm, end - timedelta(seconds=self.scenario.period_s), end))
        os.utime(file, (end.timestamp(),) * 2)

    def stir(self):
        self._stirred_s = self.seconds

    def run(self, seconds):
        """Frame by frame while anything goes on, and in growing strides while all is at rest."""
        end_s, frame_s, period_s = (
            self.seconds + seconds,
            self.scenario.frame_s,
            self.scenario.period_s,
        )
        while self.seconds < end_s:
            if self.platform.motor_on or self._card or self._stalls:
                self.stir()
            calm_s, into_s = self.seconds - self._stirred_s, self.true_time().timestamp() % period_s
            stride_s = min(
                STRIDE_GROWTH * calm_s if calm_s > ALERT_S else 0,
                max(1.0, STRIDE_GROWTH * into_s),  # each period's end is met, and then looked at
                period_s - into_s + frame_s / 100,
                self._longest_stride_s,
                end_s - self.seconds,
            )
            has_news, self._has_news = self._has_news, False  # which must not wait for a stride
            self.step(frame_s if has_news else max(stride_s, frame_s))

    def _note_period(self, table, start, end):
        self.ledger.wrote(start)
        self._file, self._writing = self.scenario.folder / "sodar" / f"{start:%Y%m%d}.dat", 2
        for old in sorted(self._file.parent.glob("2*"))[:-KEPT_FILES]:
            os.renames(old, self.scenario.folder / "sodar-old" / old.name)
        return self._write(table, start, end)
