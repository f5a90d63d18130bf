"""The ways in which real SODARs pulse, and how the transponder's answers to them are scored.

Timings and spacings are guesses, since no recording is public. Nothing here imports the product.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks import _receiver as rx

RATE = 8000
GAP_S = 0.9
METEK_HZ = [1493, 1693, 1893, 2093, 2293]


@dataclass(frozen=True)
class Case:
    """Pulses, the scenario's keys, and what happens to the sound on its way."""

    pulses: list
    keys: dict = field(default_factory=dict)
    spoil: object = None
    unjudged: int = 6
    """The number of shots' intervals in the first two cycles."""

    def scenario(self):
        tones = sorted({round(pulse.hz, -1) for pulse in self.pulses})
        nominal = {"frequency_hz": tones[0], "other_frequencies_hz": tones[1:]}
        return rx.settings(**nominal | {"max_height_m": 130} | self.keys)

    def sound(self, microphones, rate_hz=RATE, **options):
        sound = rx.record(self.pulses, rate_hz, microphones, **{"tail_s": 1.0} | options)
        if self.spoil:
            self.spoil(sound, rate_hz)
        return sound

    def score(self, out, rate_hz=RATE, gap_s=GAP_S):
        """The share answered, the worst error, and how many pulses had another beam's echo."""
        pulses = [p for p in self.pulses if p.centre_s > (self.unjudged - 0.3) * gap_s + 0.3]
        scenario, errors, wrong = self.scenario(), [], 0
        for pulse in pulses:
            # A SODAR cannot listen while it sends, so the gates begin after the shot's last pulse.
            shot = [p for p in pulses if abs(p.centre_s - pulse.centre_s) < 0.6 * gap_s]
            sent_s = max(p.centre_s for p in shot if p.beam == pulse.beam) - pulse.centre_s
            heights_m = sent_s * rx.SOUND_MS / 2 + np.array([30, 50, 75])
            errors.append(rx.pulse_error_ms(out, rate_hz, scenario, pulse, heights_m))
            if not sent_s:
                wrong += bool(set(rx.speakers(out, rate_hz, pulse, 0.2)) - {p.beam for p in shot})
        return np.isfinite(errors).mean(), np.nanmax([0, *errors]), wrong


def send(shots, tones=(3000,), *, step_s=0.0, gap_s=GAP_S, late_s=0.0, **shape):
    """Each shot is a beam, a list of beams sent at once, or None for a silent slot."""
    starts_s = 0.3 + gap_s * np.arange(len(shots)) + late_s
    return [
        rx.Pulse(start_s + n * step_s + 1e-5 * n**2, int(beam), hz + 1.3, **shape)
        for start_s, shot in zip(starts_s, shots, strict=True)
        for beam in ([] if shot is None else np.atleast_1d(shot))
        for n, hz in enumerate(tones)
    ]


def cases(cycles=5, seed=0):
    """By name."""
    turns = [0, 1, 2] * cycles
    plain, brief = send(turns), send(turns, length_s=0.06)
    jitter_s = np.random.default_rng(seed).uniform(-0.2, 0.2, len(turns))
    paused = [shot for n, beam in enumerate(2 * turns) for shot in [beam, None][: 1 + (n % 4 == 3)]]
    skipped = [None if n % 5 == 4 else beam for n, beam in enumerate(2 * turns)]
    opposite = send([[0, 3], [1, 4], 2] * cycles)
    five = {"beams": rx.FIVE, "beam_order": [[1, 4], [2, 5], [3]]}
    apart = [replace(p, hz=p.hz + 300 * (p.beam > 2)) for p in opposite]
    three_tones = send(turns, (2000, 2300, 2600), step_s=0.1)
    lengths = [
        replace(p, length_s=0.15 if n % 6 > 2 else 0.04) for n, p in enumerate(send(2 * turns))
    ]
    phased = {"steering": "phased", "beams": [(25, 90), (25, 0), (0, 0)], "frequency_hz": 1493}
    phased["other_frequencies_hz"] = METEK_HZ[1:]

    def clip(sound, _):
        np.clip(10 * sound, -1, 1, out=sound)

    def reverberate(sound, rate_hz):
        rx.add_reflections(sound, rate_hz, reverberation_s=0.3, seed=seed)

    return {
        "one tone": Case(plain),
        "five tones in turn, phased": Case(
            send(turns, METEK_HZ, step_s=0.0587, length_s=0.0587), phased
        ),
        "five tones at once, 120 Hz apart": Case(
            send(turns, range(2000, 2600, 120), length_s=0.06)
        ),
        "15 tones at once": Case(send(turns, range(1500, 3300, 120))),
        "15 tones in turn": Case(
            send(turns, range(1500, 3300, 120), step_s=0.06, gap_s=1.6, length_s=0.06),
            {"max_height_m": 240},
            unjudged=11,
        ),
        "one beam omits a tone": Case([p for p in three_tones if (p.beam, p.hz) != (1, 2301.3)]),
        "a pause after every fourth shot": Case(send(paused), unjudged=7),
        "every fifth shot is skipped": Case(send(skipped)),
        "opposite beams at once": Case(opposite, {"beams": rx.FIVE}),
        "opposite beams at once, in beam_order": Case(opposite, five),
        "opposite beams with their own tones": Case(apart, five),
        "three short, then three long": Case(lengths, unjudged=12),
        "each beam twice": Case(send([0, 0, 1, 1, 2, 2] * cycles), unjudged=12),
        "200 ms of jitter": Case(send(turns, gap_s=1.4, late_s=jitter_s), unjudged=9),
        "a step of 20 Hz": Case(
            [replace(p, hz=p.hz + 20 * (n > 9)) for n, p in enumerate(plain)],
            {"other_frequencies_hz": []},
        ),
        "a reflection": Case(brief, spoil=rx.add_reflections),
        "reverberation": Case(brief, spoil=reverberate),
        "clipped input": Case(plain, spoil=clip),
        "two tones 40 Hz apart": Case(send(turns, (2000, 2300, 2340))),
        "a tone that the scenario lacks": Case(three_tones, {"other_frequencies_hz": [2300]}),
    }
