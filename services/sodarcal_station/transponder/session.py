"""Connects the echo engine to a sound card, measures the card's delay, and checks the playback."""

from collections import deque
from itertools import count

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract import config
from sodarcal.contract.scenario import EchoScenario
from sodarcal.devices.sound_card import CardOpener, Samples, SoundCardError
from sodarcal.echo import EchoEngine
from sodarcal.echo.limits import echo_s

MAX_DELAY_S = 0.5
PROBE_FRAMES = 1024
PROBE_LEVEL = 0.25
MIN_CORRELATION = 0.5
"""Correlation of the probe with what came back. Noise on an open input gives about 0.15."""
_SEEDS = count()


class Loopback:
    """Measures a card's delay from output to input, over a cable between two spare channels.

    It plays a noise probe and counts frames until it returns. PortAudio's times are unreliable.
    """

    def __init__(self, rate_hz: int) -> None:
        frames = round(MAX_DELAY_S * rate_hz) + PROBE_FRAMES
        # Never the same noise twice: after an overrun, the last probe may still be on its way.
        random = np.random.default_rng(next(_SEEDS))
        self._probe = np.zeros(frames, np.float32)
        self._probe[:PROBE_FRAMES] = random.choice([-PROBE_LEVEL, PROBE_LEVEL], PROBE_FRAMES)
        self._recorded = np.zeros(frames, np.float32)
        self._at = 0

    @property
    def finished(self) -> bool:
        return self._at == len(self._recorded)

    def exchange(self, recorded: NDArray[np.float32], played: NDArray[np.float32]) -> None:
        """Play and record one block. Called from the audio callback."""
        span = slice(self._at, min(self._at + len(recorded), len(self._recorded)))
        frames = span.stop - span.start
        played[:frames], self._recorded[span] = self._probe[span], recorded[:frames]
        self._at = span.stop

    def delay_frames(self) -> int | None:
        """The measured delay, or None if the probe did not come back."""
        size = 2 * len(self._recorded)
        spectrum = np.fft.rfft(self._recorded, size) * np.fft.rfft(self._probe, size).conj()
        match = np.abs(np.fft.irfft(spectrum))[: len(self._recorded) - PROBE_FRAMES]
        delay = int(match.argmax())
        best = np.linalg.norm(self._probe) * np.linalg.norm(self._recorded[delay:][:PROBE_FRAMES])
        return delay if match[delay] > MIN_CORRELATION * best else None


STALLED_AFTER_S = 2.0
PROBE_EVERY_S, PROBES_KEPT = 2.0, 30
"""The delay is measured again and again, since it drifts if input and output have two clocks."""
MAX_DRIFT = 1e-3
PULSE_ALLOWANCE_S = 0.5
"""Added to the longest echo, to give the time until the last scenario has died away."""
CHANGING = "the echo is changing"


class AudioSession:
    """One opening of the card. Only `supervise` may block or allocate, never the callback."""

    def __init__(
        self, settings: config.TransponderConfig, open_card: CardOpener, now_s: float
    ) -> None:
        self._settings = settings
        self._rate_hz, frames = settings.card.rate_hz, settings.card.block_frames
        self._recorded = np.zeros((frames, len(settings.microphones)), np.float32)
        self._echo = np.zeros((frames, len(settings.speakers)), np.float32)
        self.engine: EchoEngine | None = None
        self.overruns = 0
        self._frames = 0
        self._failure: Exception | None = None
        self._loopback = Loopback(self._rate_hz) if settings.loopback else None
        self._scenario: EchoScenario | None = None
        self._delays: deque[tuple[int, int]] = deque(maxlen=PROBES_KEPT)  # frame, and delay then
        self._delay_frames: int | None = None
        self._overruns_seen = self._settled_at_frame = 0
        self._progress = (0, now_s)
        self._card = open_card(settings.card, *settings.channels, self._callback)

    def close(self) -> None:
        self.engine = None
        self._card.close()

    def play(self, scenario: EchoScenario | None) -> None:
        """Change to a scenario, or to silence for None."""
        self._scenario = scenario
        if self.engine:
            self.engine.play(scenario)
        self._restart_settling()

    def supervise(self, now_s: float) -> str | None:
        """Why the sound since the last call was not purely the scenario's, or None if it was."""
        if self._failure:
            raise SoundCardError(f"the audio callback failed: {self._failure!r}")
        if self._frames != self._progress[0]:
            self._progress = self._frames, now_s
        elif now_s - self._progress[1] > STALLED_AFTER_S:
            raise SoundCardError("the sound card has stalled, or was unplugged")
        if self.overruns != self._overruns_seen:
            # The card may have restarted with another delay.
            self._overruns_seen = self.overruns
            self._delays.clear()
            self._loopback = Loopback(self._rate_hz) if self._settings.loopback else None
            self._restart_settling()
            return "the sound card lost samples"
        if not self._follow_delay():
            self._restart_settling()
            return "the card's delay has jumped"
        if not (self.engine and self._delays):
            return "the card's delay is being measured"
        if (tally := self.engine.counts).problem or not tally.locked:
            self._restart_settling()
            return tally.problem or "the SODAR's pulses are not heard in order"
        return CHANGING if self._frames < self._settled_at_frame else None

    @property
    def unplayable(self) -> str | None:
        """Why the pulses, as they have been measured, cannot be answered."""
        return self.engine.counts.problem if self.engine else None

    @property
    def delay_s(self) -> float | None:
        """From the card's output to its input."""
        return None if self._delay_frames is None else self._delay_frames / self._rate_hz

    def _follow_delay(self) -> bool:
        """Give the engine the card's delay and drift. False if it changed as no clock could."""
        settings, loopback, delays = self._settings, self._loopback, self._delays
        if loopback and loopback.finished:
            self._loopback, frames = None, loopback.delay_frames()
            if frames is None:
                raise SoundCardError(
                    "nothing comes back on the loopback cable: check it and its channels"
                )
        elif not settings.loopback and not delays:
            frames = round((settings.delay_s or 0.0) * self._rate_hz)
        else:
            due = delays and self._frames > delays[-1][0] + PROBE_EVERY_S * self._rate_hz
            if settings.loopback and due and not loopback:
                self._loopback = Loopback(self._rate_hz)
            return True

        now, self._delay_frames = self._frames, frames
        then, before = delays[-1] if delays else (now, frames)
        if not (steady := abs(frames - before) <= MAX_DRIFT * (now - then) + 1):
            delays.clear()
        delays.append((now, frames))
        then, before = delays[0]
        drift = (frames - before) / (now - then) if abs(frames - before) > 1 else 0.0
        engine = self.engine
        if engine is None:
            engine = EchoEngine(settings.scenario, self._rate_hz, len(settings.microphones))
            engine.play(self._scenario)
        # The pulse takes time to reach the microphone, and the echo to come back down.
        flight_s = 2 * settings.distance_m / settings.scenario.speed_of_sound_ms
        engine.set_delay(frames + flight_s * self._rate_hz, drift)
        self.engine = engine
        return steady

    def _restart_settling(self) -> None:
        settling_s = max(echo_s(self._settings.scenario)) + PULSE_ALLOWANCE_S
        self._settled_at_frame = self._frames + round(settling_s * self._rate_hz)

    def _callback(self, recorded: Samples, played: Samples, lost_samples: bool) -> None:
        played.fill(0)
        engine, loopback, settings = self.engine, self._loopback, self._settings
        frames = len(recorded)
        try:
            if lost_samples:
                self.overruns += 1
            if loopback and settings.loopback:
                output, input_ = settings.loopback
                loopback.exchange(recorded[:, input_ - 1], played[:, output - 1])
            if engine:
                if lost_samples:
                    engine.resync()
                for column, channel in enumerate(settings.microphones):
                    self._recorded[:frames, column] = recorded[:, channel - 1]
                engine.process(self._recorded[:frames], self._echo[:frames])
                for column, channel in enumerate(settings.speakers):
                    played[:, channel - 1] = self._echo[:frames, column]
        except Exception as error:  # an uncaught one would silently end the stream
            played.fill(0)
            self.engine, self._failure = None, error
        self._frames += frames
