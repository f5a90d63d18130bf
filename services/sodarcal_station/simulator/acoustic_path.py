"""Simulates the transponder's sound card, and the air between it and the acoustic SODAR."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sodarcal.devices.sound_card import Samples
from sodarcal_station.simulator.acoustic_sodar import AcousticSodar
from sodarcal_station.simulator.atmosphere import Air
from sodarcal_station.simulator.scenario import AUDIO_BLOCK_FRAMES, AUDIO_RATE_HZ, Scenario
from sodarcal_station.simulator.sodar import WindReport

CYCLES_PER_PERIOD = 6
"""The minimum. If a period is too short to hold them, sound runs faster than the clock."""
CARD_DELAY_FRAMES = AUDIO_BLOCK_FRAMES + 37


class AcousticPath:
    """Carries pulses to the card's inputs, and its outputs back to the SODAR after their delay."""

    def __init__(self, scenario: Scenario) -> None:
        antenna, receiver = scenario.antenna, scenario.receiver
        self._sodar = AcousticSodar(
            scenario.seed, antenna, receiver, AUDIO_RATE_HZ, scenario.pattern
        )
        wanted = CYCLES_PER_PERIOD * self._sodar.cycle_frames / scenario.period_s
        self.block_s = AUDIO_BLOCK_FRAMES / max(AUDIO_RATE_HZ, wanted)
        flight_frames = round(2 * scenario.transponder_distance_m / 340 * AUDIO_RATE_HZ)
        self._cable = np.zeros(CARD_DELAY_FRAMES, np.float32)
        in_flight = CARD_DELAY_FRAMES + flight_frames, self._sodar.beams
        self._in_flight = np.zeros(in_flight, np.float32)
        self._lock = threading.Lock()
        self._blocks = 0

    def play_block(self, card: Callable[[Samples], Samples]) -> None:
        """Exchange one block with `card`. Its last output is wired back to its last input."""
        frames = AUDIO_BLOCK_FRAMES
        with self._lock:
            recorded = np.column_stack([self._sodar.transmit(frames), self._cable[:frames]])
            self._sodar.receive(self._in_flight[:frames])
            self._blocks += 1
        played = np.zeros_like(recorded)
        try:
            played = card(recorded)
        finally:
            self._cable = np.concatenate([self._cable[frames:], played[:, -1]])
            self._in_flight = np.concatenate([self._in_flight[frames:], played[:, :-1]])

    def end_period(self, air: Air) -> WindReport | None:
        """The wind that the SODAR found, or None if the card was closed for the whole period."""
        with self._lock:
            blocks, self._blocks = self._blocks, 0
            return self._sodar.end_period(air) if blocks else None


class CardServer:
    """Serves an `AcousticPath` on a socket as the sound card `name`, to one client at a time."""

    def __init__(self, path: AcousticPath, name: str) -> None:
        self._path = path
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
        def card(recorded: Samples) -> Samples:
            played = np.zeros_like(recorded)
            connection.sendall(recorded.tobytes())
            if connection.recv_into(played.data, 0, socket.MSG_WAITALL) < played.nbytes:
                raise ConnectionResetError
            return played

        due_s = time.monotonic()
        while True:
            self._path.play_block(card)
            due_s = max(due_s + self._path.block_s, time.monotonic() - 0.2)
            time.sleep(max(0.0, due_s - time.monotonic()))
