"""Measurements computed from first principles, without the model."""

import numpy as np
from scipy.special import j1


def horn_db(angles_deg, diameter_m=0.122, frequency_hz=3600):
    x = np.pi * diameter_m * frequency_hz / 340 * np.sin(np.radians(angles_deg)) + 1e-9
    return 94 + 20 * np.log10(np.abs(2 * j1(x) / x))


def near_field(steer_deg=0, half_m=1.5, step_m=0.05, frequency_hz=2400):
    """0.1 m above 6 × 4 pistons 0.085 m across, each summed from spherical waves over its face."""
    k, lines = 2 * np.pi * frequency_hz / 340, np.arange(-half_m, half_m + 1e-9, step_m)
    points = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    rings = 0.0425 * np.sqrt((nodes + 1) / 2)
    face = np.outer(np.exp(2j * np.pi * np.arange(8) / 8), rings).ravel()
    pressures = np.zeros(len(points), complex)
    for x in 0.085 * (np.arange(6) - 2.5):
        for y in 0.085 * (np.arange(4) - 1.5):
            r = np.hypot(np.abs((points @ [1, 1j])[:, None] - (x + 1j * y + face)), 0.1)
            delay_m = x * np.sin(np.radians(steer_deg))
            pressures += np.exp(-1j * k * (r + delay_m)) / r @ np.tile(weights, 8)
    return points, pressures
