"""Gives every format the antenna's axes and the beams' angles, as far as they are known."""

from dataclasses import replace

import numpy as np

from sodarcal.formats.reader import ReadResult


def with_geometry(
    reading: ReadResult, zenith_deg: float | None, azimuth_deg: float | None
) -> ReadResult:
    """The user's angles replace the file's. U and V are worked out where the file has none."""
    profiles, notes = reading.profiles, list(reading.notes)
    if not len(profiles):
        return reading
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
        turned_deg = by_period.get("azimuth_deg", np.zeros(len(profiles)))[:, None]
        bearing = np.radians(by_gate["direction_deg"] - turned_deg)
        by_gate["u_ms"] = np.round(-by_gate["speed_ms"] * np.sin(bearing), 3)
        by_gate["v_ms"] = np.round(-by_gate["speed_ms"] * np.cos(bearing), 3)
    profiles = replace(profiles, by_gate=by_gate, by_period=by_period)
    return replace(reading, profiles=profiles, notes=notes)
