"""Checks that a scenario fits the sample rate, the channels and the SODAR's pulse interval."""

from math import cos, radians

import numpy as np

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import PulseCycle
from sodarcal.errors import InputError
from sodarcal.physics.beams import direction
from sodarcal.physics.doppler import received_hz

MIN_RATE_HZ, MAX_RATE_HZ = 4000, 384_000
NYQUIST_MARGIN_HZ = 200.0
"""The bandwidth that pulse detection needs above a pulse, to check that its peak is narrow."""
WIDTHS = 4
"""Standard deviations of a noise echo's spectrum that must fit under the Nyquist frequency."""
MAX_RADIAL_MS = 100.0


def echo_s(scenario: EchoScenario) -> list[float]:
    """For each beam, the delay from the pulse's centre to the echo from the top height."""
    path_s = 2 * scenario.max_height_m / scenario.speed_of_sound_ms
    return [path_s / cos(radians(zenith)) for zenith in _widest_deg(scenario)]


def _widest_deg(scenario: EchoScenario) -> list[float]:
    lowest_hz = min(scenario.frequencies_hz)
    return [scenario.zenith_deg(beam, lowest_hz) for beam in range(len(scenario.beams))]


def check(scenario: EchoScenario, rate_hz: float, inputs: int, outputs: int | None = None) -> None:
    """Raise `InputError` if a card with this rate and these channels cannot play the scenario."""
    beams = len(scenario.beams)
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"the sample rate is {rate_hz:g} Hz, and must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz"
        )
    if inputs not in (1, beams):
        raise InputError(
            f"too {'few' if inputs < beams else 'many'} input channels: {inputs} for {beams} "
            "beams. Give one channel for each beam, or a single one from the first beam"
        )
    if outputs is not None and outputs < beams:
        raise InputError(
            f"too few output channels: {outputs} for {beams} beams, which need one each"
        )
    if problem := frequency_problem(scenario, rate_hz, max(scenario.frequencies_hz)):
        raise InputError(problem)
    if scenario.interval_s and max(echo_s(scenario)) > scenario.interval_s:
        raise InputError(_too_long(scenario, max(echo_s(scenario)), scenario.interval_s))


def highest_ratio(scenario: EchoScenario) -> float:
    """The echo's highest frequency over the pulse's."""
    top_m = scenario.max_height_m
    heights = np.clip([0, *scenario.wind_table().height_m, top_m], 0, top_m)
    beams = direction(_widest_deg(scenario), [beam.azimuth_deg for beam in scenario.beams])
    radials = scenario.wind_table().at(heights) @ beams.T
    if (fastest := np.abs(radials).max()) > MAX_RADIAL_MS:
        raise InputError(
            f"the wind reaches {fastest:.0f} m/s along a beam; the limit is {MAX_RADIAL_MS:g}"
        )
    spread_ms = WIDTHS * scenario.spectral_width_ms if scenario.method == "noise" else 0.0
    toward_ms = float(radials.min()) - spread_ms
    return received_hz(1.0, toward_ms, scenario.speed_of_sound_ms, scenario.doppler)


def frequency_problem(scenario: EchoScenario, rate_hz: float, pulse_hz: float) -> str | None:
    """Why a pulse and its echo do not fit under the Nyquist frequency, or None if they do."""
    highest_hz = max(pulse_hz * highest_ratio(scenario), pulse_hz + NYQUIST_MARGIN_HZ)
    if highest_hz < rate_hz / 2:
        return None
    return (
        f"frequency_hz: a pulse at {pulse_hz:g} Hz and its echo need up to {highest_hz:.0f} Hz, "
        f"above the Nyquist frequency, which is {rate_hz / 2:g} Hz at {rate_hz:g} samples a second"
    )


def interval_problem(scenario: EchoScenario, cycle: PulseCycle) -> str | None:
    """Why an echo does not fit in its beam's longest listening time, or None if all fit."""
    listens_s = [
        max(shot.gap_s for shot in cycle.shots if beam in shot.beams) + 2 * cycle.jitter_s
        for beam in range(len(scenario.beams))
    ]
    pairs = zip(echo_s(scenario), listens_s, strict=True)
    needed_s, listen_s = max(pairs, key=lambda pair: pair[0] / pair[1])
    return _too_long(scenario, needed_s, listen_s) if needed_s > listen_s else None


def _too_long(scenario: EchoScenario, needed_s: float, interval_s: float) -> str:
    return (
        f"max_height_m: the echo from {scenario.max_height_m:g} m takes {needed_s:.2f} s, "
        f"beyond the pulse interval of {interval_s:.2f} s. "
        f"The most that fits is {int(scenario.max_height_m * interval_s / needed_s)} m"
    )
