"""A sound card as one stream of blocks: through PortAudio, or a socket with raw samples on it."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from sodarcal.contract import config

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Samples: TypeAlias = "NDArray[np.float32]"
Callback = Callable[[Samples, Samples, bool], None]
"""Gets what was heard, fills what is to be played, and is told if samples were lost."""

CLOSING_S = 3.0


class SoundCardError(Exception):
    """The card cannot be opened, for the reason given."""


class SoundCard(Protocol):
    def close(self) -> None: ...


CardOpener = Callable[[config.SoundCardConfig, int, int, Callback], SoundCard]


def open_card(
    settings: config.SoundCardConfig, inputs: int, outputs: int, callback: Callback
) -> SoundCard:
    kind = SocketCard if settings.driver == "socket" else PortAudioCard
    return kind(settings, inputs, outputs, callback)


class PortAudioCard:
    def __init__(
        self, settings: config.SoundCardConfig, inputs: int, outputs: int, callback: Callback
    ) -> None:
        try:
            import sounddevice
        except OSError as error:
            raise SoundCardError(f"{error}: install the package libportaudio2") from None

        def both_ways(heard: Samples, played: Samples, _: int, __: Any, status: Any) -> None:
            callback(heard, played, bool(status))

        def listening(heard: Samples, _: int, __: Any, status: Any) -> None:
            callback(heard, heard[:, :0], bool(status))

        try:
            # PortAudio lists devices only as it starts, and a replugged card gets another number.
            with suppress(sounddevice.PortAudioError):  # its last start may have failed
                sounddevice._terminate()
            sounddevice._initialize()
            self._stream = (sounddevice.Stream if outputs else sounddevice.InputStream)(
                samplerate=settings.rate_hz,
                blocksize=settings.block_frames,
                device=_number(settings.device, sounddevice.query_devices()),
                channels=(inputs, outputs) if outputs else inputs,
                dtype="float32",
                latency="low",
                callback=both_ways if outputs else listening,
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            wanted = f"{inputs} inputs and {outputs} outputs at {settings.rate_hz} Hz"
            raise SoundCardError(f"{settings.device!r} cannot give {wanted}: {error}") from None

    def close(self) -> None:
        """A card that has been pulled out may hang PortAudio, which only a new process cures."""
        closing = threading.Thread(target=self._stream.close, daemon=True)
        closing.start()
        closing.join(CLOSING_S)
        if closing.is_alive():
            raise SystemExit("the sound card hangs, so the service ends, to be started afresh")


def _number(name: str, devices: Any) -> int:
    """Never the default device: the wrong loudspeakers must stay silent."""
    names = [device["name"] for device in devices]
    found = [n for n, other in enumerate(names) if other == name] or [
        n for n, other in enumerate(names) if name.lower() in other.lower()
    ]
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise SoundCardError(
            f"{count} sound card is named {name!r}; there are: {', '.join(names) or 'none'}"
        )
    return found[0]


class SocketCard:
    """Answers each block of 32-bit floats on a Unix socket with one of its own."""

    def __init__(
        self, settings: config.SoundCardConfig, inputs: int, outputs: int, callback: Callback
    ) -> None:
        import numpy as np

        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.connect(f"\0{settings.device}")
        except OSError as error:
            self._socket.close()
            raise SoundCardError(f"no sound card is named {settings.device!r}: {error}") from None
        heard, played = (
            np.zeros((settings.block_frames, n), np.float32) for n in (inputs, outputs)
        )

        def run() -> None:
            with suppress(OSError), self._socket:
                while self._socket.recv_into(heard.data, 0, socket.MSG_WAITALL) == heard.nbytes:
                    callback(heard, played, False)
                    self._socket.sendall(played.tobytes())

        threading.Thread(target=run, daemon=True).start()

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
