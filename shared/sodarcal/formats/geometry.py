"""Adds the beams' angles and the wind in the antenna's axes to what a reader gives."""

from dataclasses import replace

import numpy as np

from sodarcal.formats.reader import ReadResult


def with_geometry(
    result: ReadResult, zenith_deg: float | None, azimuth_deg: float | None
) -> ReadResult:
    """Replace the file's angles with the user's, and compute U and V if the file has none."""
    profiles, notes = result.profiles, list(result.notes)
    if not len(profiles):
        return result
    by_gate, by_period = dict(profiles.by_gate), dict(profiles.by_period)
    given = {"zenith_u_deg": zenith_deg, "zenith_v_deg": zenith_deg, "azimuth_deg": azimuth_deg}
    if "u_ms" in by_gate and azimuth_deg is not None:
        written_deg = np.nan_to_num(profiles.periods("azimuth_deg"))
        if np.any((written_deg - azimuth_deg) % 360 != 0):
            notes.append(
                "--azimuth is not the bearing that the files were written with. Their directions, "
                "u_ms and v_ms were not turned."
            )
    by_period |= {
        name: np.full(len(profiles), deg) for name, deg in given.items() if deg is not None
    }
    if "u_ms" not in by_gate and {"speed_ms", "direction_deg"} <= by_gate.keys():
        if "azimuth_deg" not in by_period:
            notes.append(
                "The files do not say how the antenna is turned, so u_ms is toward the east and "
                "v_ms toward the north; --azimuth turns them."
            )
        axis_deg = by_period.get("azimuth_deg", np.zeros(len(profiles)))[:, None]
        bearing = np.radians(by_gate["direction_deg"] - axis_deg)
        by_gate["u_ms"] = np.round(-by_gate["speed_ms"] * np.sin(bearing), 3)
        by_gate["v_ms"] = np.round(-by_gate["speed_ms"] * np.cos(bearing), 3)
    profiles = replace(profiles, by_gate=by_gate, by_period=by_period)
    return replace(result, profiles=profiles, notes=notes)
