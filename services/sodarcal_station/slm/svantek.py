"""The driver for SVANTEK sound level meters, by their remote functions #1 and #2.

It is experimental, and was written from the manuals of models related to the 957. It gives a
running A-weighted level and no spectrum, so there is no band level and no tone.
"""

import logging
import re

from sodarcal.contract import config
from sodarcal.runtime.machine import Machine
from sodarcal_station.slm import meter
from sodarcal_station.slm.meter import Exchange, MeterError, MeterReading, SerialMeter, unreadable

QUERIES = ("#2,1,S?,V?;", "#2,i,1,S?,V?;")
"""Profile 1's level and overload. Some models want the kind of result first."""
FIELD = re.compile(r"([A-Za-z]+(?:\(\d+\))?)(.*)")
LEVEL = re.compile(r"-?\d+\.\d+")
RANGE_DB = (10.0, 145.0)
"""Wider than a meter's A-weighted range. A level that loses or gains a digit lies outside it."""
CHECK_EVERY_S = 10.0
"""The settings are checked this often, since a result does not show a change of unit."""

log = logging.getLogger("slm")


def parse(reply: str, function: str) -> dict[str, str]:
    """The fields of profile or channel 1 by their letters, since the meter chooses their order."""
    log.debug("SVANTEK: %a", reply)
    head, *fields = reply.split(",")
    if head != function:
        raise unreadable(reply)
    values = {}
    for field in fields:
        text, _, channel = field.partition(":")
        if channel in ("", "1") and (found := FIELD.fullmatch(text)):
            values[found[1]] = found[2]
    return values


class Svantek(SerialMeter):
    """A SVANTEK meter, polled for the level of its profile 1."""

    name, baud, terminator = "SVANTEK meter", 115200, ";"

    def __init__(self, settings: config.SlmConfig, machine: Machine) -> None:
        super().__init__(settings, machine)
        log.warning("the SVANTEK driver is experimental: check its levels against the display")
        self._form = 0
        self._check_at_s = 0.0

    def _prepare(self) -> Exchange[None]:
        [reply] = yield from self._ask("#1;")
        settings = parse(reply, "#1")
        if settings.get("Z") == "0":
            raise MeterError("reports another unit: it is set to vibration, not sound")
        if settings.get("M", "1") not in ("1", "2", "3"):
            raise MeterError("is in the wrong mode: set its function to level meter")
        if settings.get("F", "2") != "2":
            raise MeterError("reports another unit: set profile 1 to the A weighting")
        if settings.get("S") != "1":
            [reply] = yield from self._ask("#1,S1;#1,S?;")
            if parse(reply, "#1").get("S") != "1":
                raise MeterError("is in the wrong mode: it stays stopped when started")
        self._check_at_s = self._now_s + CHECK_EVERY_S

    def _measure(self, since_s: float, *, missed: bool) -> Exchange[MeterReading]:
        if self._now_s >= self._check_at_s:
            yield from self._prepare()
        try:
            [reply] = yield from self._ask(QUERIES[self._form])
            results = parse(reply, "#2")
            if results.get("S", "?") == "?":
                raise MeterError("has no level to give: is it measuring?")
            if not LEVEL.fullmatch(results["S"]) or results.get("V") not in ("0", "1"):
                raise unreadable(reply)
            if not RANGE_DB[0] <= float(results["S"]) <= RANGE_DB[1]:
                raise unreadable(reply)
        except MeterError:
            if missed:  # for the second time, or it has never answered
                self._form = 1 - self._form
            raise
        poll_s, elapsed_s = self._settings.poll_s, self._asked_s - since_s
        return MeterReading(
            seconds=poll_s if missed else elapsed_s,
            earliest_s=since_s,
            latest_s=self._now_s,
            a_weighted=meter.plausible_power(float(results["S"])),
            overloaded=results["V"] == "1",
            gap_s=max(0.0, elapsed_s - poll_s) if missed else None,
        )


build = Svantek
