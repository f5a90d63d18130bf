"""The whole station in one process, on a virtual clock, with a bus that can lose messages."""

import json
import random
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import tomli_w

from sodarcal.contract.config import parse_config
from sodarcal.contract.messages import PulseLevelRequest
from sodarcal.contract.topics import SERVICES, Packet, matches
from sodarcal.devices.sound_card import SoundCardError
from sodarcal.runtime.host import CONNECTED, ServiceHost, offline
from sodarcal.runtime.service import ServiceContext
from sodarcal.storage.archive import Archive
from sodarcal_station.simulator.scenario import Scenario
from sodarcal_station.simulator.trailer import Trailer
from tests.station.disk import FLUSH_S, Disk

BEGINNING = datetime(2026, 5, 4, 23, 59, 1, tzinfo=UTC)  # so that every run crosses midnight
USUAL = tuple(name for name in SERVICES if name != "dashboard")
"""The dashboard runs on request, and then serves no page."""
ENDINGS = ("refused", "done", "failed", "aborted")
STRIDE_S = 0.5
"""Too short for any service to take a device for silent."""


class Cable:
    """One end of a serial cable in memory."""

    problem = None

    def __init__(self, other=None):
        self.inbox = b""
        self.other = other or Cable(self)

    def read(self):
        data, self.inbox = self.inbox, b""
        return data

    def write(self, data):
        self.other.inbox = (self.other.inbox + data)[-4096:]

    def close(self):
        pass


class VirtualStation:
    """Also the services' `Machine` and their `Link`.

    With `strides`, `run` and `run_until` take several frames in one step while all is at rest.
    """

    def __init__(self, folder, services=USUAL, settings=None, *, strides=False, **scenario):
        self.scenario = Scenario(folder, **{"period_s": 10, **scenario})
        merged = self.scenario.settings(("127.0.0.1", 1))
        # Short cycles keep the tests quick. At these angles, σ is small only without ground echo.
        merged["calibration"] = {"angles_deg": [-25, 25], "ground_echo_percent": 0}
        for dotted, value in (settings or {}).items():
            *tables, key = dotted.split(".")
            table = merged
            for name in tables:
                table = table.setdefault(name, {})
            table[key] = value
        self.settings_text = tomli_w.dumps(merged)
        self.config = parse_config(self.settings_text, folder / "station.toml")
        self.seconds = self._booted_s = self.clock_error_s = 0.0
        self.disk, self.free_mb = Disk(folder), 10_000
        self.loss = 0.0
        """The share of services' messages that are lost, and as many again are doubled."""
        self.card_is_unplugged = self.overrun_is_due = False
        self.loudest = 0.0
        self._card, self._unplayed_s = None, 0.0
        self.heard = []
        self.track = []
        """(seconds, true angle, drive) at every step."""
        self._random = random.Random(self.scenario.seed)
        self._cables, self._retained = {}, {}
        self._hosts, self._inboxes, self._due = {}, {}, {}
        self._loop_due, self._stalls, self._wants = {}, {}, {}
        self._strides, self._busy_until_s = strides, 0.0
        self.trailer = Trailer(self.scenario, self.now(), self._lay_cable)
        self.platform = self.trailer.platform
        self.services = [str(name) for name in services]
        for name in self.services:
            self.start(name)
        self.run(2)

    def now(self):
        """The Pi's clock."""
        return self.true_time() + timedelta(seconds=self.clock_error_s)

    def true_time(self):
        return BEGINNING + timedelta(seconds=self.seconds)

    def boot_id(self):
        return str(self._booted_s)

    def synced(self):
        return self.clock_error_s == 0

    def free_bytes(self, _):
        if self.disk.fault == "read-only":
            self.disk.check_writable()
        return 0 if self.disk.fault == "full" else self.free_mb * 1_000_000

    def check_writable(self, _):
        self.disk.check_writable()

    def ram_folder(self, _):
        return self.disk.ram

    def reboot(self, off_s=0, clock_error_s=0):
        for name in list(self._hosts):
            self.kill(name)
        self.platform.release_pins()
        self._retained.clear()
        self.disk.reboot()
        self.run(off_s)
        self._booted_s, self.clock_error_s = self.seconds, clock_error_s
        for name in self.services:
            self.start(name)

    def monotonic(self):
        return 1000 + self.seconds - self._booted_s

    def open_serial(self, port, baud):
        return self._cables[port].other

    def open_card(self, settings, inputs, outputs, callback):
        if self.card_is_unplugged:
            raise SoundCardError("no sound card is named so")
        self._card = callback
        return SimpleNamespace(close=lambda: setattr(self, "_card", None))

    def _play_block(self, heard):
        played = np.ones_like(heard)
        lost, self.overrun_is_due = self.overrun_is_due, False
        self._card(heard, played, lost)
        self.loudest = max(self.loudest, np.abs(played[:, :3]).max())
        return played

    def _lay_cable(self, path):
        return self._cables.setdefault(str(path), Cable())

    def start(self, name):
        build = import_module(f"sodarcal_station.{name}.service").build
        host = self._hosts[name] = ServiceHost(ServiceContext(name, self.config, self), build)
        patterns = host.subscriptions
        self._wants[name] = cache(lambda topic: any(matches(one, topic) for one in patterns))
        kept = [packet for packet in self._retained.values() if self._wants[name](packet.topic)]
        self._inboxes[name], self._due[name] = [CONNECTED, *kept], 0
        self._loop_due[name] = 0
        self._stalls.pop(name, None)

    def kill(self, name):
        """As SIGKILL does: nothing is closed, and the pins stay as they are."""
        levels = self.platform.levels.tolist()
        self._hosts.pop(name).close()
        for pin, level in enumerate(levels):
            self.platform.levels[pin] = level
        self.send(offline(name))

    def restart_broker(self, dying=()):
        """It forgets what was retained, and sends no will for services that die meanwhile."""
        for name in dying:
            self._hosts.pop(name).close()
        self._retained.clear()
        self._inboxes = {name: [CONNECTED] for name in self._hosts}

    def close(self):
        for host in self._hosts.values():
            host.close()

    def send(self, packet):
        self.heard.append((packet.topic, packet.payload))
        if packet.retained:
            self._retained[packet.topic] = packet
        if packet.topic == PulseLevelRequest.topic:  # the meter takes one reading in each step
            self._stay_busy(2)
        for name in self._hosts:
            if self._wants[name](packet.topic):
                luck = (
                    1 if packet.topic.startswith(("command", "status")) else self._random.random()
                )
                copies = 0 if luck < self.loss else 2 if luck < 2 * self.loss else 1
                for _ in range(copies):
                    self.deliver(name, packet)

    def deliver(self, name, packet):
        loop = self._hosts[name].service.control_loop
        if loop and loop.deliver(packet):
            self._loop_due[name] = 0
        else:
            self._inboxes[name].append(packet)

    def stall(self, name, seconds, unsent=()):
        """A service waits for the disk, and sends `unsent` afterwards. Its control loop runs on."""
        self._stalls[name] = self.seconds + seconds, unsent

    def is_stalled(self, name):
        return name in self._stalls

    def step(self, stride_s=None):
        stride_s = stride_s or self.scenario.frame_s
        self.seconds += stride_s
        self.trailer.step(self.true_time())
        if self._card and not self.card_is_unplugged:
            blocks, self._unplayed_s = divmod(
                self._unplayed_s + stride_s, self.trailer.acoustic_path.block_s
            )
            for _ in range(int(blocks)):
                self.trailer.acoustic_path.play_block(self._play_block)
        for name, host in list(self._hosts.items()):
            loop = host.service.control_loop
            if loop and self.seconds >= self._loop_due[name] - 1e-6:
                self._loop_due[name] = self.seconds + loop.step()
                self._due[name] *= not loop.has_output
            if self.is_stalled(name):
                if self.seconds >= self._stalls[name][0]:
                    for packet in self._stalls.pop(name)[1]:
                        self.send(packet)
            elif self._inboxes[name] or self.seconds >= self._due[name] - 1e-6:
                packets, self._inboxes[name] = self._inboxes[name], []
                self.serve(name, packets)
        self.track.append((self.seconds, self.platform.angle_deg, self.platform.drive))

    def serve(self, name, packets):
        flushes, unsent = self.disk.flushes, []
        link = SimpleNamespace(send=unsent.append)
        self._due[name] = self.seconds + self._hosts[name].step(packets, link)
        if self.disk.fault == "slow" and self.disk.flushes > flushes:
            self.stall(name, FLUSH_S, unsent)
        else:
            for packet in unsent:
                self.send(packet)

    def _stay_busy(self, seconds):
        self._busy_until_s = max(self._busy_until_s, self.seconds + seconds)

    def _stride_s(self, end_s):
        """One frame while anything moves, rain falls or a record or message is on its way."""
        trailer, platform, frame_s = self.trailer, self.platform, self.scenario.frame_s
        if platform.motor_on or abs(platform.rate_deg_s) > 0.01 or trailer._unwritten:
            self._stay_busy(STRIDE_S)
        is_busy = self.seconds < self._busy_until_s or self._stalls or trailer._air.rain_mm_h
        if not self._strides or is_busy or any(self._inboxes[name] for name in self._hosts):
            return frame_s
        period_left_s = trailer._start_s + self.scenario.period_s - trailer._last_s
        return frame_s * max(1, int(min(STRIDE_S, period_left_s, end_s - self.seconds) / frame_s))

    def run(self, seconds):
        end = self.seconds + seconds
        self._stay_busy(2 * self.scenario.frame_s)  # the test may have changed something
        while self.seconds < end:
            self.step(self._stride_s(end))

    def run_periods(self, count):
        self.run(count * self.scenario.period_s)

    def run_until(self, condition, periods=60):
        end = self.seconds + periods * self.scenario.period_s
        self._stay_busy(2 * self.scenario.frame_s)
        while not (value := condition()):
            assert self.seconds < end, f"it never happened; events: {self.events()[-8:]}"
            self.step(self._stride_s(end))
        return value

    def command(self, name, **arguments):
        """Sends a command, and returns its id."""
        arguments.setdefault("id", f"{name}-{len(self.heard)}")
        self.send(Packet(f"command/{name}", json.dumps(arguments).encode()))
        return arguments["id"]

    def outcome(self, command_id, periods=60):
        """Runs until that command's last reply."""
        seen = 0

        def ending():
            nonlocal seen
            new, seen = self.heard[seen:], len(self.heard)
            replies = (json.loads(payload) for topic, payload in new if topic == "reply")
            return next(
                (r for r in replies if r["id"] == command_id and r["state"] in ENDINGS), None
            )

        return self.run_until(ending, periods)

    def do(self, name, **arguments):
        return self.outcome(self.command(name, **arguments))

    def messages(self, topic):
        return [json.loads(payload) for heard, payload in self.heard if heard == topic]

    def events(self):
        return [event["text"] for event in self.messages("record/event")]

    def problems(self, service):
        return self.messages(f"status/{service}")[-1]["problems"]

    def archived(self, kind):
        with closing(Archive.for_reading(self.scenario.folder)) as archive:
            return archive.between(
                kind, BEGINNING - timedelta(days=9000), self.true_time() + timedelta(days=9000)
            )

    def change_climate(self, **changes):
        self.trailer.atmosphere.climate = replace(self.trailer.atmosphere.climate, **changes)

    @property
    def ever_moved(self):
        return any(drive for _, _, drive in self.track)

    @property
    def parked(self):
        return abs(self.platform.angle_deg) < 0.4 and not self.platform.motor_on
