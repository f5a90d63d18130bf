"""Loads a scenario file, and runs the echo engine from one WAV file to another."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from sodarcal.contract.scenario import MAX_PULSE_S, MIN_PULSE_S, EchoScenario
from sodarcal.contract.validation import explain
from sodarcal.echo.engine import EchoEngine
from sodarcal.echo.spectrogram import BAND
from sodarcal.errors import InputError
from sodarcal.formats.text import MIB, read_text
from sodarcal.formats.wav import Recording, write_wav
from sodarcal.toml import toml_to_json

BLOCK_FRAMES = 2**15
MAX_SCENARIO_BYTES = 4 * MIB
CARRIER_ADVICE = {
    "stated": "The pulses are not at the stated frequencies.",
    "measured": "Reflections, noise or a close tone distort the pulses. If their frequencies are "
    'known exactly, give them with carrier = "stated".',
}


def load_scenario(path: Path) -> EchoScenario:
    """Read a TOML scenario. A relative `noise_file` starts from the scenario's folder."""
    try:
        text = read_text(path, max_bytes=MAX_SCENARIO_BYTES, strict_encoding=True)
        scenario = EchoScenario.model_validate_json(toml_to_json(text, path))
    except ValidationError as error:
        lines = [f"{path}: {line}" for line in explain(error, EchoScenario)]
        raise InputError("\n".join(lines)) from None
    if scenario.noise_file is None:
        return scenario
    return scenario.model_copy(update={"noise_file": str(path.parent / scenario.noise_file)})


def echo_file(
    source: Path, target: Path, scenario: EchoScenario, *, seed: int = 0
) -> dict[str, Any]:
    """Write the echoes of the pulses in `source`. Returns the measurements and counts."""
    beams = len(scenario.beams)
    with Recording(source) as wav:
        if target.exists() and target.samefile(source):
            raise InputError(f"{target} is the input as well: name another file for the echoes")
        engine = EchoEngine(scenario, wav.rate_hz, wav.channels, seed=seed)
        out = np.empty((BLOCK_FRAMES, beams), np.float32)
        with write_wav(target, wav.rate_hz, beams, wav.frames) as write:
            for block in wav.blocks(BLOCK_FRAMES):
                engine.process(block, out[: len(block)])
                write(out[: len(block)])
            counts, pulses, judgement = engine.counts, engine.pulses(), engine.judge()
            if not any(counts.answered):
                why = counts.problem or _no_answer(wav, scenario, pulses["sounds_heard"])
                raise InputError("\n".join([why, *(c for c in judgement.causes if "clipped" in c)]))
    pulses["warnings"] += judgement.causes
    if judgement.carrier_doubtful:
        pulses["warnings"].append(
            f"The carrier is uncertain by {judgement.carrier_sigma_ms:.3f} m/s (one standard "
            f"deviation). {CARRIER_ADVICE[scenario.carrier]}"
        )
    if counts.clipped:
        pulses["warnings"].append(
            f"{counts.clipped:,} samples were held at ceiling_db, which distorts the echo. "
            "Lower level_db or noise_db."
        )
    return pulses | asdict(counts) | asdict(judgement) | {"clean": judgement.clean}


def _no_answer(wav: Recording, scenario: EchoScenario, bursts: int) -> str:
    several = wav.channels > 1
    if not bursts:
        nominal = " or ".join(f"{hz:g}" for hz in scenario.frequencies_hz)
        return (
            f"{wav.path} has no pulses: no burst of {1000 * MIN_PULSE_S:g} to "
            f"{1000 * MAX_PULSE_S:g} ms within {100 * BAND:.0f} % of frequency_hz, {nominal} Hz"
            + (", that is louder in one channel than in the rest" if several else "")
        )
    needs = (
        f"{wav.path} has no pulses that repeat in a cycle of {len(scenario.beams)} beams, among "
        f"{bursts} bursts of tone in {wav.frames / wav.rate_hz:.1f} s. It needs over two cycles"
    )
    if several:
        return f"{needs}, with each beam's pulse loudest in its own channel"
    return (
        f"{needs}, and a max_height_m whose echo fits in the pulse interval. One microphone tells "
        "the beams apart only if the first is loudest, and they follow in turn or as in beam_order"
    )
