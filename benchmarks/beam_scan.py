"""A beam scan's errors, and whether its σ is honest: `python -m benchmarks.beam_scan`."""

import argparse
from dataclasses import astuple, replace
from time import process_time

import numpy as np
from numpy.polynomial import Polynomial

from sodarcal.analysis.beam_scan import ScanGeometry, analyse
from sodarcal.errors import NoResultError
from tests.beam_scan.virtual import SITE, Rig, baffled, five_tones, four_rows, gaussian, simulated

MOST_ANGLE_ERROR_DEG, MOST_WIDTH_ERROR_DEG = 0.08, 0.25
KEYS = ("zenith_deg", "fwhm_deg", "sigma_deg", "fwhm_sigma_deg")
OTHER_RIGS = {
    "four rows": Rig(),
    "Gaussian lobe": Rig(gaussian),
    "baffled, skewed lobe": Rig(baffled, width_deg=12.5),
    "8° wide, 0.5° steps, arm 1.5 m": Rig(
        width_deg=8, step_deg=0.5, geometry=ScanGeometry(3, 7, 1.5)
    ),
    "24° wide, no arm": Rig(width_deg=24, span_deg=(-5, 35), geometry=ScanGeometry(4, 7, 0)),
    "3 pulses, 2° steps": Rig(pulses=3, step_deg=2),
    "the same, 8° wide": Rig(width_deg=8, pulses=3, step_deg=2),
    "every pulse at its own angle": Rig(pulses=5, on_grid=False),
    "1 dB of scatter": Rig(scatter_db=1),
    "a quarter spoilt": Rig(spoilt_share=0.25),
    "platform set by hand, ±0.2°": Rig(stand_error_deg=0.2),
    "echo 25 dB down": Rig(echo_db=-25),
    "background 15 dB down, Gaussian": Rig(gaussian, floor_db=-15, span_deg=(-5, 45)),
    "background 20 dB down, four rows": Rig(four_rows, floor_db=-20),
    "one flank cut 3 dB down": Rig(span_deg=(14, 36)),
}


def thesis(pulses, geometry, beam):
    """Piper §4.5.2: drop a fifth of each stand at each end, average, and fit a parabola.

    The parabola goes through the stands within 6 dB of the highest. The width is read off the
    means, 6 dB below the parabola's top.
    """
    own = np.array(pulses.beam) == beam
    angle, level = np.array(pulses.angle_deg)[own], np.array(pulses.level_db)[own]
    stands, counts = np.unique(angle, return_counts=True)
    if counts.min() < 3:
        return np.nan, np.nan
    trim = round(counts.min() / 5)
    direction, range_m = geometry.microphone(stands)
    mean = np.array([np.sort(level[angle == stand])[trim:-trim].mean() for stand in stands])
    mean += 20 * np.log10(range_m)
    lobe = np.flatnonzero(mean > mean.max() - 6)
    if len(lobe) < 3:
        return np.nan, np.nan
    parabola = Polynomial.fit(direction[lobe], mean[lobe], 2)
    (peak,) = parabola.deriv().roots()
    edges = [
        np.interp(
            6.02,
            np.maximum.accumulate(parabola(peak) - mean[side]),
            direction[side],
            np.nan,
            np.nan,
        )
        for side in (slice(mean.argmax(), None, -1), slice(mean.argmax(), None))
    ]
    return peak, edges[0] - edges[1]


def trial(pulses, geometry, truths):
    """For each beam: the errors of angle and width, their σ, and the errors by the thesis."""
    try:
        found = analyse(pulses, geometry).summary()["beams"]
    except NoResultError:
        return dict.fromkeys(truths, np.full((3, 2), np.nan))
    rows = {}
    for beam, truth in truths.items():
        value, sigma = np.array([found[beam][key] for key in KEYS], float).reshape(2, 2)
        by_thesis = np.array(thesis(pulses, geometry, beam))
        rows[beam] = np.array([value - truth, sigma, by_thesis - truth])
    return rows


def tone_trials(seeds):
    """The rows of `report` for each tone and beam of a phased array with five tones."""
    rows = {}
    for seed in seeds:
        field, pulses = five_tones(seed, np.random.default_rng([seed, 1]).uniform(17, 20))
        for tone in analyse(pulses, SITE).summary()["tones"]:
            for beam, found in tone["beams"].items():
                truth = astuple(field.truth(beam, tone["frequency_hz"]))
                value, sigma = np.array([found[key] for key in KEYS], float).reshape(2, 2)
                name = f"five tones, {beam}, {tone['frequency_hz']} Hz"
                rows.setdefault(name, []).append([value - truth, sigma, [np.nan] * 2])
    return dict(sorted(rows.items()))


def report(name, rows):
    """Print a row of the table, and return the rms errors of angle and width."""
    error, sigma, by_thesis = np.moveaxis(np.array(rows), 0, -1)
    cells = [name, f"{np.isfinite(error).all(axis=0).sum()} of {len(rows)}"]
    for errors, sigmas, others in zip(error, sigma, by_thesis, strict=True):
        ratio = (errors / sigmas)[np.isfinite(errors)]
        cells += [
            f"{_rms(errors):.3f}°",
            f"{_rms(ratio):.2f}, {np.mean(np.abs(ratio) < 2) * 100:.0f} %",
            f"{_rms(others):.3f}°" if np.isfinite(others).mean() > 0.5 else "",
        ]
    print("|", " | ".join(cells), "|", flush=True)
    return _rms(error[0]), _rms(error[1])


def _rms(values):
    return np.sqrt(np.nanmean(values**2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = range(parser.parse_args().seeds)
    print("| scans | results | angle | honesty | by the thesis | width | honesty | by the thesis |")
    print("|---" * 8 + "|")
    trials = []
    for seed in seeds:
        field, geometry, pulses = simulated(seed, np.random.default_rng([seed, 1]).uniform(14, 20))
        lobes = {beam: field.truth(beam) for beam in ("tilted", "vertical")}
        truths = {beam: (lobe.zenith_deg, lobe.fwhm_deg) for beam, lobe in lobes.items()}
        trials.append(trial(pulses, geometry, truths))
    errors = [report(f"simulator, {beam}", [rows[beam] for rows in trials]) for beam in truths]
    for name, rows in tone_trials(seeds).items():
        report(name, rows)
    for name, usual in OTHER_RIGS.items():
        rows = []
        for seed in seeds:
            rig = replace(usual, zenith_deg=np.random.default_rng([seed, 1]).uniform(15, 17))
            rows.append(trial(rig.scan(seed), rig.geometry, {"tilted": rig.truth()})["tilted"])
        report(name, rows)
    print("\nAngle and width: rms error. Honesty: rms of error / σ, and the share within 2σ.")
    began = process_time()
    analyse(pulses, geometry)
    print(f"Analysing {len(pulses.beam)} pulses takes {1000 * (process_time() - began):.0f} ms.")
    if not np.all(np.array(errors) <= (MOST_ANGLE_ERROR_DEG, MOST_WIDTH_ERROR_DEG)):
        raise SystemExit("The simulator's scans miss the target of 0.08° in angle, 0.25° in width.")


if __name__ == "__main__":
    main()
