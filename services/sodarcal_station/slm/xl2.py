"""The driver for the NTi Audio XL2, from its Remote Measurement Reference Manual, V4.80."""

import re
from contextlib import suppress

from sodarcal.contract import config
from sodarcal.physics.weighting import a_weighting, band_of, decibels, nominal_hz, power
from sodarcal.runtime.machine import Machine
from sodarcal_station.slm import meter
from sodarcal_station.slm.meter import Exchange, MeterError, MeterReading, SerialMeter, unreadable

STOP = "INIT STOP\r\nMEAS:FUNC SLMETER\r\n"
RESET = "*RST\r\nSYST:KLOC OFF\r\nINPUT:RANGE {}\r\n"
"""*RST selects the continuous timer, the XLR input and phantom power. It also locks the keys and
undoes the operator's choice of range, so both are put back."""
RANGES = ("LOW", "MID", "HIGH")
SETUP = "MEAS:SLM:RTA:RESO TERZ\r\nMEAS:SLM:RTA:WEIG ZF\r\nINIT START\r\n"
STARTING_S = 8.0
"""A change of function takes up to 2 s, and starting a few more."""
QUERIES = "MEAS:INIT\r\nMEAS:DTTI?\r\nMEAS:SLM:123:dt? LAEQ\r\nMEAS:SLM:RTA:dt? EQ\r\n"
THIRDS, LOWEST_BAND = 36, 8
UNDEFINED = -999
A_WEIGHTS = [a_weighting(nominal_hz(LOWEST_BAND + index)) for index in range(THIRDS)]
MISMATCH_DB = 3.0
"""The allowed difference between the A-weighted level and the weighted sum of the thirds."""
NOTCH_DB = 25.0
"""The filters overlap, so no third lies this far below both of its neighbours."""
INTERVAL_SLACK_S = 0.25
NUMBER = r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
REPLY = re.compile(rf"({NUMBER}(?:, ?{NUMBER})*) ([A-Za-z]+), ?([A-Za-z_]+)")
OTHER_UNITS = ("dBu", "dBV", "V")

UNLICENSED = "is unlicensed: it needs the Remote Measurement option"
WRONG_FUNCTION = "is in the wrong mode: set its function to SLMeter"
ERRORS = {"5": UNLICENSED, "7": WRONG_FUNCTION}
STATUSES = {
    "OPTION_REQUIRED": UNLICENSED,
    "UNDEF": "has no level to give: is it measuring?",
    "NO_DT_VALUE": "is in the wrong mode: it gives no levels by interval",
}


def parse(reply: str, unit: str) -> tuple[list[float], bool]:
    """The values of a reply such as `53.8 dB, OK`, and whether the input was overloaded."""
    if reply == ";":
        raise MeterError(WRONG_FUNCTION)
    if not (found := REPLY.fullmatch(reply)):
        raise unreadable(reply)
    status = found[3].upper()
    if status in STATUSES:
        raise MeterError(STATUSES[status])
    if found[2] in OTHER_UNITS:
        raise MeterError(f"reports another unit, {found[2]}: set it to dB on its front panel")
    if found[2] != unit or status not in ("OK", "LOW", "OVLD"):
        raise unreadable(reply)
    return [float(value) for value in found[1].split(",")], status == "OVLD"


class Xl2(SerialMeter):
    """An XL2, polled for the level and the third-octave spectrum of each interval."""

    name, baud, terminator = "XL2", 9600, "\n"

    def __init__(self, settings: config.SlmConfig, machine: Machine) -> None:
        super().__init__(settings, machine)
        tones_hz = settings.frequencies_hz
        self._band_indices = [band - LOWEST_BAND for band in meter.measured_bands(tones_hz)]
        self._tone_indices = [band_of(hz) - LOWEST_BAND for hz in tones_hz if len(tones_hz) > 1]
        self._last_replies: list[str] = []

    def _prepare(self) -> Exchange[None]:
        [identity] = yield from self._ask("*IDN?\r\n")
        if "XL2" not in identity:
            raise MeterError(f"is some other device: it calls itself {identity[:40]!a}")
        [options] = yield from self._ask("SYST:OPTI?\r\n")
        if "REMOTE" not in options.upper():
            raise MeterError(UNLICENSED)
        # Until it has stopped, it silently ignores a change of weighting.
        yield from self._set_state("STOPPED", STOP)
        [chosen] = yield from self._ask("INPUT:RANGE?\r\n")
        if chosen.upper() not in RANGES:
            raise unreadable(chosen)
        yield from self._set_state("RUNNING", RESET.format(chosen) + SETUP)
        [phantom] = yield from self._ask("INPU:PHAN?\r\n")
        if phantom.upper() == "OFF":
            raise MeterError("keeps its phantom power off: switch on 48 V on its front panel")

    def _set_state(self, wanted: str, commands: str) -> Exchange[None]:
        with suppress(MeterError):
            yield from self._ask("SYST:ERRO?\r\n" + commands)  # the query clears old errors
        state, give_up_s = "silent", self._now_s + STARTING_S
        while state != wanted:
            if self._now_s > give_up_s:
                raise MeterError(f"is in the wrong mode: it stays {state[:20]!a}, not {wanted!a}")
            with suppress(MeterError):
                [state] = yield from self._ask("MEAS:INIT\r\nINIT:STATE?\r\n")

    def _measure(self, since_s: float, *, missed: bool) -> Exchange[MeterReading]:
        replies = yield from self._ask(QUERIES, 3)
        parsed = map(parse, replies, ("sec", "dB", "dB"))
        (interval, _), (overall, overload), (thirds, band_overload) = parsed
        if len(interval) != 1 or len(overall) != 1:
            raise unreadable(" ".join(replies))
        if len(thirds) != THIRDS:
            raise MeterError(f"is in the wrong mode: it gives {len(thirds)} bands, not {THIRDS}")
        levels_db = [*overall, *(thirds[index] for index in self._band_indices)]
        if UNDEFINED in levels_db or interval[0] <= 0:
            raise MeterError(STATUSES["UNDEF"])
        if replies == self._last_replies:
            raise MeterError("repeats its last reading: is it paused?")
        self._last_replies = replies
        a_weighted, *bands = map(meter.plausible_power, levels_db)
        if interval[0] > self._now_s - since_s + INTERVAL_SLACK_S:
            raise unreadable(replies[0])
        if not (overload or band_overload or self._is_consistent(overall[0], thirds)):
            raise MeterError("gives levels that contradict each other: check its cable")
        return MeterReading(
            seconds=interval[0],
            earliest_s=since_s,
            latest_s=self._now_s,
            a_weighted=a_weighted,
            thirds=tuple(bands),
            tones=tuple(power(thirds[index]) for index in self._tone_indices),
            overloaded=overload or band_overload,
            gap_s=max(0.0, self._asked_s - since_s - interval[0]) if missed else None,
        )

    def _is_consistent(self, overall_db: float, thirds: list[float]) -> bool:
        """The replies have no checksum, so a wrong digit shows only against the other levels."""
        weighted = zip(thirds, A_WEIGHTS, strict=True)
        total = sum(power(min(level, meter.PLAUSIBLE_DB[1])) * weight for level, weight in weighted)
        return abs(decibels(total) - overall_db) <= MISMATCH_DB and all(
            thirds[index] > min(thirds[index - 1 : index + 2 : 2], default=0) - NOTCH_DB
            for index in self._band_indices
        )

    def _explain(self, error: MeterError) -> Exchange[MeterError]:
        """Look up the error queue, since a refused query may get no reply at all."""
        with suppress(MeterError):
            [queue] = yield from self._ask("SYST:ERRO?\r\n")
            for number, cause in ERRORS.items():
                if number in queue.replace(" ", "").split(","):
                    return MeterError(cause)
        return error


build = Xl2
