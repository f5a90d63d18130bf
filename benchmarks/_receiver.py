"""A SODAR's transmitter and receiver, written from the description of `sodarcal echo` alone.

Nothing here imports the product, so that a mistake in its physics cannot cancel.
"""

from dataclasses import dataclass

import numpy as np

THREE = [(16, 90), (16, 0), (0, 0)]
FIVE = [(16, 90), (16, 0), (0, 0), (16, 270), (16, 180)]
LEANING = [(15, 0), (15, 120), (15, 240)]
SOUND_MS = 338.0
SHEAR = [(0, 4, -8, 0.2), (200, 24, 2, -0.4)]
GATE_M = 20.0


def settings(beams=THREE, wind=SHEAR, **more):
    """The keys of a scenario file."""
    return {
        "frequency_hz": 4500,
        "sound_speed_ms": SOUND_MS,
        "max_height_m": 200,
        "doppler": "two-way",
        "method": "tone",
        "beams": [{"zenith_deg": z, "azimuth_deg": a} for z, a in beams],
        "wind": [dict(zip(("height_m", "u_ms", "v_ms", "w_ms"), row, strict=True)) for row in wind],
    } | more


@dataclass(frozen=True)
class Pulse:
    centre_s: float
    beam: int
    hz: float = 4537.3
    length_s: float = 0.1
    taper: float = 1.0
    """The share of it that is cosine flanks: 0 is a rectangle, 1 a Hann pulse."""


def train(cycles, beams=3, interval_s=1.4, start_s=0.3, **shape):
    return [Pulse(start_s + n * interval_s, n % beams, **shape) for n in range(cycles * beams)]


def add_burst(sound, rate_hz, pulse, gains):
    half_s = pulse.length_s / 2
    first = max(int((pulse.centre_s - half_s) * rate_hz), 0)
    samples = np.arange(first, min(int((pulse.centre_s + half_s) * rate_hz), len(sound)))
    times = samples / rate_hz - pulse.centre_s
    flank = np.clip((half_s - np.abs(times)) / max(pulse.taper * half_s, 1e-9), 0, 1)
    wave = np.sin(np.pi / 2 * flank) ** 2 * np.sin(2 * np.pi * pulse.hz * times + pulse.centre_s)
    sound[samples] += np.outer(wave, gains)


def record(pulses, rate_hz, channels, *, level=0.2, others=0.2, noise=3e-4, tail_s=1.35, seed=1):
    """What microphones hear. Microphone n stands in beam n, and hears `others` of the rest."""
    frames = round((max(pulse.centre_s for pulse in pulses) + tail_s) * rate_hz)
    sound = noise * np.random.default_rng(seed).standard_normal((frames, channels), np.float32)
    for pulse in pulses:
        gains = level * np.where(np.arange(channels) == pulse.beam, 1, others)
        add_burst(sound, rate_hz, pulse, gains)
    return sound


def add_reflections(sound, rate_hz, *, late_s=0.004, reverberation_s=0.0, level=0.1, seed=3):
    """One copy, or with `reverberation_s` a tail of that energy which falls 60 dB in that time."""
    random, times = np.random.default_rng(seed), np.arange(rate_hz // 2) / rate_hz
    for channel in sound.T:
        tail = 1.0 * (np.arange(len(times)) == round(late_s * rate_hz))
        if reverberation_s:
            tail = random.standard_normal(len(times)) * 1000 ** (-times / reverberation_s)
            tail[times < late_s] = 0
        size = 1 << (len(channel) + len(tail)).bit_length()
        copy = np.fft.irfft(np.fft.rfft(channel, size) * np.fft.rfft(tail, size))
        channel += level / np.linalg.norm(tail) * copy[: len(channel)]


def add_gusts(sound, rate_hz, times_s, level=4.0, seed=2):
    """Half a second of rumble each, whose spectrum falls by 12 dB an octave above 60 Hz."""
    random, frames = np.random.default_rng(seed), rate_hz // 2
    slope = 1 / (1 + (np.fft.rfftfreq(frames, 1 / rate_hz) / 60) ** 2)
    for time_s in times_s:
        gust = np.fft.irfft(np.fft.rfft(random.standard_normal(frames)) * slope, frames)
        part = sound[round(time_s * rate_hz) :][:frames]
        part += (level / np.abs(gust).max() * gust * np.hanning(frames))[: len(part), None]


def add_lorry(sound, rate_hz, hz, *, level=0.3, length_s=0.45, every_s=0.97, start_s=0.1):
    for centre_s in np.arange(start_s, len(sound) / rate_hz, every_s):
        gains = level * np.linspace(1, 0.8, sound.shape[1])
        add_burst(sound, rate_hz, Pulse(centre_s, 0, hz, length_s, 0.02), gains)


def true_radial_ms(scenario, beam, height_m):
    zenith, azimuth = np.radians(list(scenario["beams"][beam].values()))
    heights = [row["height_m"] for row in scenario["wind"]]
    u, v, w = (
        np.interp(height_m, heights, [row[key] for row in scenario["wind"]])
        for key in ("u_ms", "v_ms", "w_ms")
    )
    return np.sin(zenith) * (u * np.sin(azimuth) + v * np.cos(azimuth)) + w * np.cos(zenith)


def delay_s(scenario, beam, height_m):
    cosine = np.cos(np.radians(scenario["beams"][beam]["zenith_deg"]))
    return 2 * height_m / (scenario["sound_speed_ms"] * cosine)


def gate(out, rate_hz, scenario, pulse, height_m, depth_m=GATE_M):
    """The samples of a range gate, with the spreading taken out."""
    middle = (pulse.centre_s + delay_s(scenario, pulse.beam, height_m)) * rate_hz
    half = round(delay_s(scenario, pulse.beam, depth_m / 2) * rate_hz)
    samples = round(middle) + np.arange(-half, half + 1)
    return out[samples, pulse.beam] * (samples / rate_hz - pulse.centre_s)


def moments(out, rate_hz, scenario, pulses, height_m, depth_m=GATE_M):
    """Radial speed and its spread, from one beam's averaged spectra, less the gate's own width."""
    gates = np.array([gate(out, rate_hz, scenario, p, height_m, depth_m) for p in pulses])
    size = 2 ** int(np.log2(gates.shape[1]) + 2)
    power = (np.abs(np.fft.rfft(gates * np.hanning(gates.shape[1]), size)) ** 2).mean(axis=0)
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    near = np.abs(hz - hz[power.argmax()]) < 150
    mean_hz = np.average(hz[near], weights=power[near])
    variance = np.average((hz[near] - mean_hz) ** 2, weights=power[near])
    variance -= (rate_hz / gates.shape[1]) ** 2 / 3
    sent, c = pulses[0].hz, scenario["sound_speed_ms"]
    divisor = 2 * sent if scenario["doppler"] == "simple" else sent + mean_hz
    return c * (sent - mean_hz) / divisor, c * np.sqrt(max(variance, 0)) / (2 * sent)


def radial_errors_ms(out, rate_hz, scenario, pulses, heights_m=range(15, 195, 10), depth_m=10.0):
    """By beam and height."""
    return np.array(
        [
            [
                moments(out, rate_hz, scenario, [p for p in pulses if p.beam == beam], z, depth_m)[
                    0
                ]
                - true_radial_ms(scenario, beam, z)
                for z in heights_m
            ]
            for beam in sorted({pulse.beam for pulse in pulses})
        ]
    )


def pulse_error_ms(out, rate_hz, scenario, pulse, heights_m):
    """The worst error in one pulse's echo, among other tones' echoes. NaN if there is none."""
    c, beam = scenario["sound_speed_ms"], scenario["beams"][pulse.beam]
    sine = np.sin(np.radians(beam["zenith_deg"]))
    if scenario.get("steering") == "phased":
        sine *= scenario["frequency_hz"] / pulse.hz
    steered = {"zenith_deg": np.degrees(np.arcsin(sine)), "azimuth_deg": beam["azimuth_deg"]}
    own, errors = scenario | {"beams": {pulse.beam: steered}}, []
    for height_m in heights_m:
        samples, true_ms = (
            gate(out, rate_hz, own, pulse, height_m, 15),
            true_radial_ms(own, pulse.beam, height_m),
        )
        size = 2 ** int(np.log2(len(samples)) + 2)
        power = np.abs(np.fft.rfft(samples * np.blackman(len(samples)), size)) ** 2
        hz = np.fft.rfftfreq(size, 1 / rate_hz)
        near = np.abs(hz - pulse.hz * (c - true_ms) / (c + true_ms)) < 55
        if power[near].sum() <= 1e-3 * power.sum():
            return np.nan
        heard_hz = np.average(hz[near], weights=power[near])
        errors.append(c * (pulse.hz - heard_hz) / (pulse.hz + heard_hz) - true_ms)
    return np.abs(errors).max()


def range_errors_m(out, rate_hz, scenario, pulses, height_m=100.0):
    """For each pulse, from the height at which a sheared wind has the speed that was heard."""
    errors = []
    for pulse in pulses:
        below, here, above = true_radial_ms(scenario, pulse.beam, height_m + np.arange(-1, 2))
        if abs(shear := (above - below) / 2) > 0.01:
            errors.append(
                (moments(out, rate_hz, scenario, [pulse], height_m, 10)[0] - here) / shear
            )
    return np.array(errors)


def first_height_m(out, rate_hz, scenario, pulse):
    """Where the echo begins."""
    after = out[round(pulse.centre_s * rate_hz) :, pulse.beam]
    return np.flatnonzero(after)[0] / rate_hz / delay_s(scenario, pulse.beam, 1.0)


def speakers(out, rate_hz, pulse, after_s=0.3):
    """The channels that sound, some time after a pulse."""
    first = round((pulse.centre_s + after_s) * rate_hz)
    return np.flatnonzero(out[first : first + round(rate_hz / 20)].any(axis=0)).tolist()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
