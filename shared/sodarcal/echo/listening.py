"""Finds a SODAR's pulse settings by listening to it, with no knowledge of its tones."""

from contextlib import closing
from itertools import product
from pathlib import Path
from queue import Empty, SimpleQueue
from statistics import median
from typing import Any

import numpy as np
import tomli_w

from sodarcal.contract import scenario as limits
from sodarcal.contract.config import TransponderConfig
from sodarcal.contract.scenario import MAX_BEAMS, BeamDirection, EchoScenario
from sodarcal.devices.sound_card import Samples, SoundCardError, open_card
from sodarcal.echo.cycle_detection import Trial, detect_cycle, group
from sodarcal.echo.engine import EchoEngine
from sodarcal.echo.files import load_scenario
from sodarcal.echo.judgement import MIN_APART_HZ
from sodarcal.echo.limits import MAX_RATE_HZ, MIN_RATE_HZ, NYQUIST_MARGIN_HZ
from sodarcal.echo.pulse_detection import PulseDetector, ToneBurst
from sodarcal.echo.pulse_tracker import HISTORY_BURSTS
from sodarcal.echo.spectrogram import MAX_HOPS_AT_ONCE, Spectrogram
from sodarcal.errors import InputError, NoResultError
from sodarcal.formats.wav import Recording
from sodarcal.storage.config_file import load_config

STALLED_AFTER_S = 3.0
MAX_TONES, MIN_TONE_LEVEL = 15, 0.1
"""Of the loudest tone. Anything fainter is taken for distortion, or for another source."""


def listen_to(
    source: Path | None,
    config: Path | None,
    scenario: Path | None,
    out: Path | None,
    seconds: float,
) -> dict[str, Any]:
    """Listen to a recording or else the station's card, and write the settings to a new file."""
    if out and (out.exists() or out.is_symlink()):
        raise InputError(f"{out} exists, and is never overwritten: give --out a new name")
    transponder = load_config(config).transponder if config else None
    base = transponder.scenario if transponder else None
    base = load_scenario(scenario.absolute()) if scenario else base
    if source:
        with Recording(source) as wav:
            if wav.channels > MAX_BEAMS or not MIN_RATE_HZ <= wav.rate_hz <= MAX_RATE_HZ:
                rates = f"a rate of {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz"
                raise InputError(f"{source} must have {MAX_BEAMS} channels at most, and {rates}")
            sound, rate_hz = next(wav.blocks(round(seconds * wav.rate_hz))), wav.rate_hz
    elif transponder:
        sound, rate_hz = _record(transponder, seconds), transponder.card.rate_hz
    else:
        raise InputError("give a recording, or the --config of a station with a [transponder]")

    report = find_settings(sound, rate_hz, base)
    kept = base.model_dump(exclude_unset=True, exclude_none=True) if base else {}
    kept.pop("interval_s", None)  # it is set again if the shots are evenly spaced
    # One line for each key and no headers, so that it can also go under [transponder.scenario].
    settings = kept | report["settings"]
    report["toml"] = "".join(f"{key} = {_inline(value)}\n" for key, value in settings.items())
    if out:
        try:
            with out.open("x", encoding="utf-8") as file:
                file.write(report["toml"])
        except OSError as error:
            raise InputError(f"cannot write {out}: {error.strerror}") from error
    return report


def find_settings(sound: Samples, rate_hz: int, base: EchoScenario | None) -> dict[str, Any]:
    """Describe the pulses in a sound, shaped (frames, microphones), with their `settings`."""
    scenario, trial = _find_cycle(sound, rate_hz)
    shots, beams = trial.cycle.shots, len(scenario.beams)
    # A stated carrier is exact, and a phased array's angles hold at its first frequency.
    kept_hz = [base.frequency_hz] if base and base.steering == "phased" else []
    kept_hz = base.frequencies_hz if base and base.carrier == "stated" else kept_hz
    heard_hz = _tones_hz([tone.model for shot in shots for tone in shot.tones])
    new_hz = [hz for hz in heard_hz if all(abs(hz / kept - 1) > 0.01 for kept in kept_hz)]
    new_hz.sort(key=lambda hz: abs(hz - base.frequency_hz) if base else hz)
    settings = _frequencies(kept_hz + [round(hz, 1) for hz in new_hz])

    # The engine itself then listens, and says what it could not answer.
    engine = EchoEngine(scenario.model_copy(update=_frequencies(heard_hz)), rate_hz, sound.shape[1])
    engine.play(None)
    engine.process(sound, np.empty((len(sound), beams), np.float32))
    report = engine.pulses()
    report["warnings"] += engine.judge().causes
    if lengths_s := [pulse["length_s"] for pulse in report["pulses"] if pulse["length_s"]]:
        length_s = min(max(*lengths_s, limits.MIN_PULSE_S), limits.MAX_PULSE_S)
        settings["pulse_s"] = round(length_s, 3)
    gaps_s, order = [shot.gap_s for shot in shots], [[n + 1 for n in s.beams] for s in shots]
    if beams == 1 or (base and not base.beam_order and len(base.beams) != beams):
        report["warnings"].append(
            f"The beams that could be told apart number {beams}. One microphone cannot count those "
            "that are sent at once, unheard or equally loud: give beam_order, or one for each beam."
        )
    elif order != [[beam + 1] for beam in range(beams)]:
        if len(order) <= limits.MAX_SHOTS and (not base or len(base.beams) == beams):
            settings["beam_order"] = order
    elif min(gaps_s) > max(max(gaps_s) / 1.1, 0.3):
        settings["interval_s"] = round(sum(gaps_s) / beams, 3)
    return report | {"settings": settings}


def _find_cycle(sound: Samples, rate_hz: int) -> tuple[EchoScenario, Trial]:
    """The best cycle, and a scenario with as many beams as can be told apart."""
    inputs, upward = sound.shape[1], BeamDirection(zenith_deg=0)
    blank = EchoScenario(frequency_hz=1000, beams=[upward] * inputs, max_height_m=20)
    spectrogram, sounds = Spectrogram([], rate_hz, inputs), []
    detector, size = PulseDetector(spectrogram, blank), MAX_HOPS_AT_ONCE * spectrogram.hop
    for at in range(0, len(sound), size):
        for now in spectrogram.append(sound[at : at + size]):
            sounds += detector.step(now)
    bursts = [one for one in sounds if isinstance(one, ToneBurst) and one.microphones]
    tones_hz = [hz for hz in _tones_hz(bursts, 3) if hz + NYQUIST_MARGIN_HZ < rate_hz / 2]

    found = []
    # One of the tones may be a vehicle's beep, so the search also leaves out each in turn.
    choices = [tones_hz, *([hz for hz in tones_hz if hz != beep] for beep in tones_hz)]
    counts = range(1, MAX_BEAMS + 1) if inputs == 1 else [inputs]
    for own_hz, beams in product(filter(None, choices), counts):
        own = [b for b in bursts if min(abs(b.hz - hz) for hz in own_hz) < MIN_APART_HZ / 2]
        scenario = blank.model_copy(update=_frequencies(own_hz) | {"beams": [upward] * beams})
        *_, trial = detect_cycle(own[-HISTORY_BURSTS:], scenario, inputs)
        if trial and trial.cycle.order in ("loudness", "microphones"):
            found.append((scenario, trial))
            if beams > 1 and trial.share > 0.95 and len(own_hz) == len(tones_hz):
                break
    if not found:
        clipped = ". The input is clipped" if any(one.clipped for one in sounds) else ""
        raise NoResultError(
            f"no cycle of pulses was heard in {len(sound) / rate_hz:.0f} s, among {len(bursts)} "
            f"bursts of tone. It needs three cycles, and a microphone in one beam or each{clipped}"
        )
    return max(found, key=lambda f: (len(f[0].beams) > 1, round(f[1].share, 1), f[1].in_turn))


def _frequencies(tones_hz: list[float]) -> dict[str, Any]:
    return {"frequency_hz": tones_hz[0], "other_frequencies_hz": tones_hz[1:]}


def _tones_hz(bursts: list[ToneBurst], repeats: int = 1) -> list[float]:
    """The frequencies of the loudest tones that came this often."""
    by_level = sorted(bursts, key=lambda burst: -burst.amplitude)
    tones = group(by_level, lambda a, b: abs(a.hz - b.hz) < MIN_APART_HZ / 2)
    tones = [tone for tone in tones if len(tone) >= repeats][:MAX_TONES]
    loud = (tone for tone in tones if tone[0].amplitude > MIN_TONE_LEVEL * tones[0][0].amplitude)
    return sorted(median(burst.hz for burst in tone) for tone in loud)


def _record(settings: TransponderConfig, seconds: float) -> Samples:
    """Record the transponder's microphones, and play silence."""
    blocks: SimpleQueue[tuple[Samples, bool]] = SimpleQueue()

    def callback(recorded: Samples, played: Samples, lost_samples: bool) -> None:
        played.fill(0)
        blocks.put((recorded[:, [channel - 1 for channel in settings.microphones]], lost_samples))

    count = round(seconds * settings.card.rate_hz / settings.card.block_frames)
    try:
        with closing(open_card(settings.card, *settings.channels, callback)):
            parts = [blocks.get(timeout=STALLED_AFTER_S) for _ in range(count)]
    except (SoundCardError, Empty) as error:
        raise InputError(str(error) or "the sound card has stalled, or was unplugged") from None
    if any(lost for _, lost in parts[count // 20 :]):  # many cards report a loss as they start
        raise NoResultError("the sound card lost samples: try again, or raise block_frames")
    return np.concatenate([block for block, _ in parts])


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"": value}).partition(" = ")[2].strip()
