"""The air between a listening SODAR and the transponder, and the sound card in between."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sodarcal_station.simulator.acoustic_sodar import BEAMS, AcousticSodar
from sodarcal_station.simulator.atmosphere import Air
from sodarcal_station.simulator.scenario import (
    AUDIO_BLOCK_FRAMES,
    AUDIO_RATE_HZ,
    TRANSPONDER_DISTANCE_M,
    Scenario,
)
from sodarcal_station.simulator.sodar import WindReport

Samples = NDArray[np.float32]

CYCLES_PER_PERIOD = 6
"""At the least. A short period cannot hold them, so sound then runs faster than the clock."""
CARD_DELAY_FRAMES = AUDIO_BLOCK_FRAMES + 37
CHANNELS = BEAMS + 1
"""The last output is wired to the last input."""


class AcousticPath:
    def __init__(self, scenario: Scenario) -> None:
        self._sodar = AcousticSodar(
            scenario.seed, scenario.antenna, scenario.receiver, AUDIO_RATE_HZ
        )
        wanted = CYCLES_PER_PERIOD * self._sodar.cycle_frames / scenario.period_s
        self.block_s = AUDIO_BLOCK_FRAMES / max(AUDIO_RATE_HZ, wanted)
        flight_frames = round(2 * TRANSPONDER_DISTANCE_M / 340 * AUDIO_RATE_HZ)
        self._cable = np.zeros(CARD_DELAY_FRAMES, np.float32)
        self._under_way = np.zeros((CARD_DELAY_FRAMES + flight_frames, BEAMS), np.float32)
        self._lock = threading.Lock()
        self._blocks = 0

    def play_block(self, card: Callable[[Samples], Samples]) -> None:
        """Give `card` the next block of its inputs, and take the next of its outputs."""
        frames = AUDIO_BLOCK_FRAMES
        with self._lock:
            heard = np.column_stack([self._sodar.transmit(frames), self._cable[:frames]])
            self._sodar.receive(self._under_way[:frames])
            self._blocks += 1
        played = np.zeros_like(heard)
        try:
            played = card(heard)
        finally:
            self._cable = np.concatenate([self._cable[frames:], played[:, BEAMS]])
            self._under_way = np.concatenate([self._under_way[frames:], played[:, :BEAMS]])

    def end_period(self, air: Air) -> WindReport | None:
        """What the SODAR heard; None if the transponder's card was closed all the time."""
        with self._lock:
            blocks, self._blocks = self._blocks, 0
            return self._sodar.end_period(air) if blocks else None


class CardServer:
    """Serves a stage as the sound card `name`, to one user at a time."""

    def __init__(self, stage: AcousticPath, name: str) -> None:
        self._stage = stage
        self._server = socket.create_server(f"\0{name}", family=socket.AF_UNIX)
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                with suppress(OSError), connection:
                    self._stream(connection)

    def _stream(self, connection: socket.socket) -> None:
        def card(heard: Samples) -> Samples:
            played = np.zeros_like(heard)
            connection.sendall(heard.tobytes())
            if connection.recv_into(played.data, 0, socket.MSG_WAITALL) < played.nbytes:
                raise ConnectionResetError
            return played

        due_s = time.monotonic()
        while True:
            self._stage.play_block(card)
            due_s = max(due_s + self._stage.block_s, time.monotonic() - 0.2)
            time.sleep(max(0.0, due_s - time.monotonic()))
