"""The noise that a scenario adds, as a loop of unit rms."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sodarcal.contract.scenario import EchoScenario
from sodarcal.errors import InputError

WHITE_SAMPLES = 1_000_003
"""A prime, so that no cycle of pulses meets the same noise again."""
SHORTEST_RECORDING_S, LONGEST_RECORDING_S = 1.0, 30.0


def noise_loop(scenario: EchoScenario, rate_hz: float, seed: int) -> NDArray[np.float32] | None:
    if scenario.noise_db is None:
        return None
    if scenario.noise_file is None:
        return _white(seed)
    path = Path(scenario.noise_file)
    changed = path.stat().st_mtime_ns if path.is_file() else None
    return _recording(path, changed, rate_hz, max(scenario.frequencies_hz))


@lru_cache(maxsize=1)
def _white(seed: int) -> NDArray[np.float32]:
    return np.random.default_rng(seed).standard_normal(WHITE_SAMPLES, np.float32)


@lru_cache(maxsize=1)
def _recording(
    path: Path, changed: int | None, rate_hz: float, pulse_hz: float
) -> NDArray[np.float32]:
    """The start of its first channel, resampled. `changed` makes the cache notice a new file."""
    from sodarcal.formats.wav import Recording

    try:
        with Recording(path) as wav:
            own_hz = wav.rate_hz
            samples = next(wav.blocks(round(LONGEST_RECORDING_S * own_hz)))[:, 0]
    except InputError as error:
        raise InputError(f"noise_file: {error}") from error
    if len(samples) < SHORTEST_RECORDING_S * own_hz:
        raise InputError(f"noise_file: {path} is shorter than {SHORTEST_RECORDING_S:g} s")
    if own_hz < 2 * pulse_hz:
        raise InputError(
            f"noise_file: {path} has no sound at {pulse_hz:g} Hz, "
            f"as its Nyquist frequency is {own_hz / 2:g} Hz"
        )
    if samples.min() == samples.max():
        raise InputError(f"noise_file: {path} is silent")
    spectrum = np.fft.rfft(samples - samples.mean())
    loop = np.fft.irfft(spectrum, round(len(samples) * rate_hz / own_hz))
    return (loop / loop.std()).astype(np.float32)  # type: ignore[no-any-return]
