"""Streams blocks of samples to and from a sound card, through PortAudio or a Unix socket."""

from __future__ import annotations

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from sodarcal.contract.config.instruments import SoundCardConfig

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Samples: TypeAlias = "NDArray[np.float32]"
Callback = Callable[[Samples, Samples, bool], None]
"""Gets the recorded block, the block to fill for playing, and whether samples were lost."""

CLOSE_TIMEOUT_S = 3.0


class SoundCardError(Exception):
    """The card cannot be opened, for the reason given."""


class SoundCard(Protocol):
    """An open card, which calls its callback for every block until it is closed."""

    def close(self) -> None: ...


CardOpener = Callable[[SoundCardConfig, int, int, Callback], SoundCard]


def open_card(
    settings: SoundCardConfig, inputs: int, outputs: int, callback: Callback
) -> SoundCard:
    """Open a card with the configured driver. Raises `SoundCardError` if that fails."""
    kind = SocketCard if settings.driver == "socket" else PortAudioCard
    return kind(settings, inputs, outputs, callback)


class PortAudioCard:
    """A real sound card, through PortAudio."""

    def __init__(
        self, settings: SoundCardConfig, inputs: int, outputs: int, callback: Callback
    ) -> None:
        try:
            import sounddevice
        except OSError as error:
            raise SoundCardError(f"{error}: install the package libportaudio2") from None

        def on_duplex(recorded: Samples, played: Samples, _: int, __: Any, status: Any) -> None:
            callback(recorded, played, bool(status))

        def on_input(recorded: Samples, _: int, __: Any, status: Any) -> None:
            callback(recorded, recorded[:, :0], bool(status))

        try:
            # PortAudio lists devices only as it starts, and a replugged card gets another number.
            with suppress(sounddevice.PortAudioError):  # its last start may have failed
                sounddevice._terminate()
            sounddevice._initialize()
            self._stream = (sounddevice.Stream if outputs else sounddevice.InputStream)(
                samplerate=settings.rate_hz,
                blocksize=settings.block_frames,
                device=_device_index(settings.device, sounddevice.query_devices()),
                channels=(inputs, outputs) if outputs else inputs,
                dtype="float32",
                latency="low",
                callback=on_duplex if outputs else on_input,
            )
            self._stream.start()
        except sounddevice.PortAudioError as error:
            wanted = f"{inputs} inputs and {outputs} outputs at {settings.rate_hz} Hz"
            raise SoundCardError(f"{settings.device!r} cannot give {wanted}: {error}") from None

    def close(self) -> None:
        """Close the stream, or end the process if PortAudio hangs, as it may after unplugging."""
        closing = threading.Thread(target=self._stream.close, daemon=True)
        closing.start()
        closing.join(CLOSE_TIMEOUT_S)
        if closing.is_alive():
            raise SystemExit("the sound card hangs, so the service exits to be restarted")


def _device_index(name: str, devices: Any) -> int:
    """Find a device by name. The default is never used, since it may be other loudspeakers."""
    names = [device["name"] for device in devices]
    exact = [n for n, other in enumerate(names) if other == name]
    found = exact or [n for n, other in enumerate(names) if name.lower() in other.lower()]
    if len(found) != 1:
        count, known = "more than one" if found else "no", ", ".join(names) or "none"
        raise SoundCardError(f"{count} sound card is named {name!r}; there are: {known}")
    return found[0]


class SocketCard:
    """The simulator's card: it exchanges blocks of 32-bit floats over a Unix socket."""

    def __init__(
        self, settings: SoundCardConfig, inputs: int, outputs: int, callback: Callback
    ) -> None:
        import numpy as np

        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.connect(f"\0{settings.device}")
        except OSError as error:
            self._socket.close()
            raise SoundCardError(f"no sound card is named {settings.device!r}: {error}") from None
        frames = settings.block_frames
        recorded, played = (np.zeros((frames, n), np.float32) for n in (inputs, outputs))

        def run() -> None:
            with suppress(OSError), self._socket as peer:
                while peer.recv_into(recorded.data, 0, socket.MSG_WAITALL) == recorded.nbytes:
                    callback(recorded, played, False)
                    peer.sendall(played.tobytes())

        threading.Thread(target=run, daemon=True).start()

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
