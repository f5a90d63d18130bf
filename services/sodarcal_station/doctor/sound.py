"""Checks of the transponder's sound card and the sound level meter. They play no sound."""

from contextlib import closing

import numpy as np

from sodarcal.contract import config
from sodarcal.contract.messages import SlmState, TransponderState
from sodarcal.devices.sound_card import Samples, SoundCardError
from sodarcal.physics.weighting import decibels
from sodarcal.runtime.machine import Machine
from sodarcal_station.doctor.devices import Device, poll
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, problem, skipped, warning
from sodarcal_station.slm.meter import MeterReading, open_meter
from sodarcal_station.slm.xl2 import STARTING_S
from sodarcal_station.transponder.session import Loopback

LISTEN_S = 8.0  # long enough for a pulse in every beam
METER_TIMEOUT_S = 2 * STARTING_S + 4.0


class _CardTest:
    """Records each microphone's peak level and the loopback delay, with the speakers silent."""

    def __init__(self, settings: config.TransponderConfig) -> None:
        self._cable, self._microphones = settings.loopback, np.array(settings.microphones)
        self.loopback = Loopback(settings.card.rate_hz) if settings.loopback else None
        self._peaks = np.zeros(len(settings.microphones))
        self.blocks = self.losses = 0

    @property
    def dead_channels(self) -> list[int]:
        return [int(channel) for channel in self._microphones[self._peaks == 0]]

    def is_complete(self, _: float) -> bool:
        return not self.dead_channels and (self.loopback is None or self.loopback.finished)

    def on_block(self, recorded: Samples, played: Samples, lost: bool) -> None:
        played.fill(0)
        if self.loopback and self._cable:
            self.loopback.exchange(recorded[:, self._cable[1] - 1], played[:, self._cable[0] - 1])
        self._peaks = np.fmax(self._peaks, np.ptp(recorded[:, self._microphones - 1], axis=0))
        self.losses += lost and self.blocks > 0  # many cards lose samples as they start
        self.blocks += 1


def _probe_card(settings: config.Config, machine: Machine) -> Findings:
    transponder = settings.transponder
    assert transponder
    card, test = transponder.card, _CardTest(transponder)
    try:
        with closing(machine.open_card(card, *transponder.channels, test.on_block)):
            poll(LISTEN_S, test.is_complete)
    except SoundCardError as error:
        yield problem("transponder", "sound-card", str(error))
        return
    loopback = test.loopback
    if not test.blocks or (loopback and not loopback.finished):
        yield problem("transponder", "sound-card", f"{card.device!r} opens, and then stalls")
        return
    if dead := test.dead_channels:
        yield fault(
            f"nothing at all comes from the microphone on channel {', '.join(map(str, dead))}",
            "Unmute it in `alsamixer`, and check its cable and transponder.microphones.",
        )
    else:
        yield ok(f"{card.device!r} runs at {card.rate_hz} Hz, with a signal on every microphone")
    if test.losses:
        yield warning("the card lost samples", "Raise transponder.card.block_frames.")
    if loopback and (frames := loopback.delay_frames()) is not None:
        yield ok(f"the loopback cable gives a delay of {1000 * frames / card.rate_hz:.1f} ms")
    elif loopback:
        remedy = "Check the cable, its gain, and that transponder.loopback is [output, input]."
        yield fault("nothing comes back on the loopback cable", remedy)


def _report_card(transponder: TransponderState) -> Finding:
    if transponder.order_id:
        return ok("the transponder is playing, and reports no problem")
    text = "the transponder service is running, and opens the card only for an audit"
    return skipped(text, "To test the card, stop that service and run the doctor again.")


def _probe_meter(settings: config.Config, machine: Machine) -> Findings:
    assert settings.slm
    readings: list[MeterReading] = []

    def has_answered(now_s: float) -> object:
        readings.extend(meter.read(now_s))
        return readings or meter.problem

    with closing(open_meter(settings.slm, machine)) as meter:
        poll(METER_TIMEOUT_S, has_answered)
    if not readings:
        yield problem("slm", "meter", meter.problem or "the meter gives no reading")
    elif readings[-1].overloaded:
        yield warning("the meter is overloaded", "Choose a higher range, or less gain.")
    else:
        yield ok(f"the meter reads {decibels(readings[-1].a_weighted):.1f} dB(A)")


def _report_meter(meter: SlmState) -> Finding:
    if meter.level_db is None:
        return skipped("the slm service is still starting it", "Run the doctor again.")
    return ok(f"the slm service reads {meter.level_db:.1f} dB(A)")


SOUND_CARD = Device("transponder", "sound-card", _probe_card, _report_card)
METER = Device("slm", "meter", _probe_meter, _report_meter)
