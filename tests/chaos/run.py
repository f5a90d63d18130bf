"""Seeded episodes of commands and faults, after which the observers report what they found."""

import heapq
import json
import random
from collections import Counter
from functools import partial
from itertools import count

from sodarcal.contract.topics import Packet
from sodarcal_station.simulator.atmosphere import Climate

COMMANDS = {"move": 8, "calibrate": 3, "beam-scan": 1, "audit": 1, "park": 2, "stop": 2, "bad": 3}
FAULTS = {
    "kill": 7,
    "kill at a commit": 3,
    "broker outage": 2,
    "lossy bus": 2,
    "clock jump": 3,
    "reboot": 1,
    "device": 4,
    "nearly full disk": 1,
    "failing disk": 4,
    "start on a failing disk": 2,
    "gale": 2,
    "future stamp": 1,
    "garbled digits": 2,
}
DISK_FAULTS = ("slow", "full", "read-only")
BAD_COMMANDS = (
    ("move", ', "angle_deg": 70}'),
    ("move", ', "angle_deg": NaN}'),
    ("move", ', "angle_deg": "ten"}'),
    ("move", ', "angle_deg": 1'),
    ("move", ', "angle_deg": 9, "expires": "2020-01-01T00:00:00Z"}'),
    ("calibrate", ', "cycles": 0}'),
    ("calibrate", f', "pad": "{"x" * 5000}"}}'),
    ("dance", "}"),
)
BURST_S = 8.0
"""An episode's first faults come this soon after its command, to catch the platform in mid-move."""
LONGEST_PROCEDURE_S, LONGEST_PROCEDURE_PERIODS = 1800, 100


class Chaos:
    def __init__(self, station, seed, commands=COMMANDS):
        self.station, self._random, self._commands = station, random.Random(seed), commands
        self.faults, self.in_mid_move = Counter(), 0
        self.log = []
        self._agenda, self._numbers = [], count()

    def episode(self, seconds):
        """A command, with faults and second thoughts while it runs, and then repairs."""
        station, random = self.station, self._random
        span_s = min(seconds / 2, 3 * station.scenario.period_s)
        self._later(0, self.command, "reset")
        self._later(1, self.command)
        for within_s in (BURST_S, BURST_S, span_s, span_s):
            self._later(1 + random.uniform(0, within_s), self._fault)
        if random.random() < 0.5:
            self._later(2 + random.uniform(0, random.choice((BURST_S, span_s))), self.command)
        self.run(seconds)

    def run(self, seconds):
        station = self.station
        end_s = station.seconds + seconds
        while self._agenda and self._agenda[0][0] < end_s:
            due_s, _, action = heapq.heappop(self._agenda)
            station.run(due_s - station.seconds)
            action()
            station.stir()
        station.run(end_s - station.seconds)

    def settle(self):
        """Finishes the repairs, and gives what is under way the time to end by itself."""
        station, period_s = self.station, self.station.scenario.period_s
        while self._agenda:
            self.run(period_s)
        end_s = station.seconds + LONGEST_PROCEDURE_S + LONGEST_PROCEDURE_PERIODS * period_s
        while station.ledger.unanswered and station.seconds < end_s:
            station.run(period_s)
        station.run(2.5 * period_s - station.true_time().timestamp() % period_s)
        station.site.look_at_rest()
        for name in station.services:  # nothing new is made, and the last records are archived
            if name != "recorder":
                station._due[name] = float("inf")
        for _ in range(3):
            station.step()

    def findings(self):
        ledger = self.station.ledger
        return [
            *ledger.record_findings(),
            *ledger.period_findings(),
            *ledger.flag_findings(),
            *ledger.command_findings(),
            *self.station.motor.findings.values(),
            *self.station.site.findings.values(),
        ]

    def _later(self, seconds, action, *arguments):
        entry = self.station.seconds + seconds, next(self._numbers), partial(action, *arguments)
        heapq.heappush(self._agenda, entry)

    def _pick(self, weights):
        return self._random.choices(list(weights), list(weights.values()))[0]

    def _tell(self, *words):
        self.log.append(f"{self.station.seconds:.1f} s: {' '.join(map(str, words))}")

    def command(self, name=None, **given):
        station, random = self.station, self._random
        name = name or self._pick(self._commands)
        key = f"{name}-{next(self._numbers)}"
        arguments = {
            "move": {"angle_deg": random.choice((-30, 38, *random.sample(range(-15, 16), 6)))},
            "calibrate": {"angles_deg": [-15, 15], "cycles": random.randint(1, 2)},
            "beam-scan": {"from_deg": -4, "to_deg": 4, "step_deg": 2, "pulses": 3},
            "audit": {"tests": ["speeds"]},
        }.get(name, {})
        text = json.dumps({"id": key, **arguments, **given})
        if name == "bad":
            station.ledger.bad.add(key)
            name, rest = random.choice(BAD_COMMANDS)
            text = text[:-1] + rest
        if name == "audit":  # its sound is slow to simulate
            self._later(random.uniform(1, 2) * station.scenario.period_s, self.command, "park")
        if name in ("calibrate", "beam-scan") and random.random() < 0.5:
            self._later(random.uniform(0, 3) * station.scenario.period_s, self.command, "finish")
        self._tell(name, text[:80])
        station.stir()
        for _ in range(random.choice((1, 1, 2))):
            station.send(Packet(f"command/{name}", text.encode()))

    def _fault(self):
        station, random, kind = self.station, self._random, self._pick(FAULTS)
        self.faults[kind] += 1
        self.in_mid_move += station.platform.motor_on
        lasting_s = random.uniform(1, random.choice((5, 2 * station.scenario.period_s)))
        service = random.choice([*station.services, "tilt", "conductor", "sodar", "recorder"])
        error_s = random.choice((-1, 1)) * random.choice((2, 45, 3600, 36_000))

        def for_a_while(thing, name, broken, sound):
            self._tell(name, broken, f"for {lasting_s:.1f} s")
            setattr(thing, name, broken)
            self._later(lasting_s, setattr, thing, name, sound)

        match kind:
            case "kill":
                self._tell(kind, service, f"for {lasting_s:.1f} s")
                station.kill(service)
                self._later(lasting_s, station.start, service)
            case "kill at a commit":
                station.doomed[service] = random.choice(("before", "after"))
                self._tell("kill", service, station.doomed[service], f"a commit, {lasting_s:.1f} s")
                self._later(lasting_s, station.kill, service)
                self._later(lasting_s + 1, station.start, service)
            case "broker outage":
                self._tell(kind, f"for {lasting_s:.1f} s")
                station.stop_broker()
                self._later(lasting_s, station.start_broker)
            case "lossy bus":
                for_a_while(station, "loss", 0.3, 0.0)
            case "clock jump":
                for_a_while(station, "clock_error_s", error_s, 0)
            case "reboot":
                self._tell(kind, f"after {lasting_s:.1f} s, with the clock {-abs(error_s)} s off")
                station.reboot(lasting_s, -abs(error_s))
                self._later(lasting_s, setattr, station, "clock_error_s", 0)
            case "device":
                platform, trailer = station.platform, station.trailer
                thing, name = random.choice(
                    [
                        (trailer.inclinometer, "silent"),
                        (trailer.inclinometer, "silent"),
                        (platform, "jammed"),
                        (platform, "wires_swapped"),
                        (platform, "emergency_stop"),
                        (trailer.meter, "silent"),
                        (station, "card_is_unplugged"),
                    ]
                )
                for_a_while(thing, name, broken=True, sound=False)
            case "nearly full disk":
                for_a_while(station, "free_mb", 1, 10_000)
            case "failing disk":
                for_a_while(station.disk, "fault", random.choice(DISK_FAULTS), None)
                if random.random() < 0.3:
                    self.command(random.choice(("stop", "park")))
            case "start on a failing disk":
                for_a_while(station.disk, "fault", random.choice(DISK_FAULTS), None)
                self._tell("restart of all services")
                for act in (station.kill, station.start):
                    for name in station.services:
                        act(name)
            case "future stamp":
                ahead_s = random.choice((3 * 3600, 86_400, 400 * 86_400))
                self._tell(kind, f"{ahead_s} s ahead")
                station.write_future_file(ahead_s)
            case "garbled digits":
                name = random.choice(("gauge", "gauge", "thermometer", "inclinometer", "meter"))
                for_a_while(getattr(station.trailer, name), "garbles", broken=True, sound=False)
            case "gale":
                lasting_s += station.scenario.period_s  # so that the SODAR reports it
                self._tell(kind, f"for {lasting_s:.1f} s")
                station.change_climate(speed_ms=40.0)
                self._later(lasting_s, partial(station.change_climate, speed_ms=Climate().speed_ms))
