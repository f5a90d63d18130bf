"""Converts the SODAR's reports during an audit back into radial speeds along its beams."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from sodarcal.analysis.audit.plan import LOWEST_ECHO_M, AuditSetup, AuditStep
from sodarcal.errors import InputError, NoResultError
from sodarcal.physics.beams import direction
from sodarcal.profiles import Floats, Mask, Profiles, to_datetime, to_times

VERTICAL_DEG = 1.0  # a beam closer to the zenith than this is the vertical one
ROUNDINGS_MS = (1.0, 0.5, 0.1, 0.05, 0.01, 0.001)
WINDS = ("u_ms", "v_ms", "w_ms", "speed_ms")
AXES = {0: "V", 90: "U", 180: "−V", 270: "−U"}


@dataclass(frozen=True, eq=False)
class Channels:
    """The three radial speeds that can be rebuilt from U, V and W.

    With three beams they are the beams' own. With more, they are the half differences of opposite
    beams, and W, since the report holds nothing finer.
    """

    names: tuple[str, ...]
    leaning: Mask
    from_wind: Floats  # (channels, 3), with the angles that the SODAR assumed
    from_beams: Floats  # (channels, beams)
    other_w: Floats  # (channels, beams): added to from_beams if W is taken from all beams
    leak: Floats  # (channels,): the share of w that the SODAR must remove by its vertical beam
    height_scale: Floats  # (beams,): the transponder's height for each metre of the SODAR's


@dataclass(frozen=True, eq=False)
class AuditReadings:
    """The radial speeds that the SODAR reported, and the step played in each period."""

    steps: tuple[AuditStep, ...]  # one for each period
    span: tuple[datetime, datetime]
    height_m: Floats  # of the gates that lie within the echo
    gate_m: float
    channels: Channels
    radial_ms: Floats  # (periods, channels, gates)
    snr: Floats  # (periods, gates), on the maker's scale
    rounding_ms: float
    notes: tuple[str, ...]

    @property
    def silent(self) -> Mask:
        return np.array([step.wind is None for step in self.steps])

    @property
    def clean(self) -> Mask:
        """The periods with an echo at the normal level or above, and no noise added."""
        normal_level = [step.noise_db is None and step.level_db >= 0 for step in self.steps]
        return np.asarray(np.array(normal_level) & ~self.silent, bool)

    @property
    def step_index(self) -> NDArray[np.intp]:
        """For each period, the number of its step, in the order of playing."""
        names = list(dict.fromkeys(step.name for step in self.steps))
        return np.array([names.index(step.name) for step in self.steps])


def gather(
    profiles: Profiles, held: Mapping[datetime, AuditStep], setup: AuditSetup
) -> AuditReadings:
    """Select the held periods and the gates within the echo, and rebuild their radial speeds."""
    steps = dict(zip(to_times(held).tolist(), held.values(), strict=True))
    used = profiles.select(np.isin(profiles.start, to_times(held)))
    if not len(used):
        raise NoResultError("the SODAR reported no period through which one step was played whole")
    missing = {"u_ms", "v_ms", "w_ms"} - set(used.by_gate)
    has_wind = any(np.isfinite(used.gates(name)).any() for name in WINDS)
    if not has_wind and (missing or not used.height_m.size):  # an archive keeps no empty column
        raise NoResultError(
            "the SODAR reported no wind in any period that was played: it does not receive the "
            "echoes, or rejects them. Check the loudspeakers, and the echo's level and method"
        )
    if missing:
        raise NoResultError(f"the SODAR's files do not give {', '.join(sorted(missing))}")

    all_m = used.height_m
    gate_m = float(np.median(np.diff(all_m))) if len(all_m) > 1 else LOWEST_ECHO_M
    inside = (all_m - gate_m / 2 >= setup.lowest_m) & (all_m + gate_m / 2 <= setup.max_height_m)
    if not inside.any():
        raise NoResultError(
            f"none of the SODAR's gates lies within the echo, which reaches from "
            f"{setup.lowest_m:g} m to {setup.max_height_m:g} m"
        )

    zenith_deg, azimuth_deg = np.array(setup.beams, float).reshape(-1, 2).T
    if np.linalg.matrix_rank(direction(zenith_deg, azimuth_deg), tol=0.01) < 3:
        raise InputError("an audit needs at least three beams that do not lie in one plane")
    # A file's one angle cannot hold for several steered tones, so their wind is compared as it is.
    is_steered = setup.steering == "phased" and len(setup.tones_hz) > 1
    assumed_deg = zenith_deg if is_steered else _assumed_zenith_deg(used, zenith_deg, azimuth_deg)
    channels = _channels(zenith_deg, assumed_deg, azimuth_deg)
    notes = dict.fromkeys(
        f"The transponder played for a beam at {played:g}°, but the SODAR's file says "
        f"{assumed:g}°. The audit uses the file's angle, so this is not counted as an error."
        for played, assumed in zip(zenith_deg, assumed_deg, strict=True)
        if abs(played - assumed) > 0.05
    )

    wind_ms = np.stack([used.gates(name)[:, inside] for name in ("u_ms", "v_ms", "w_ms")], axis=1)
    known = wind_ms[np.isfinite(wind_ms)]
    roundings_ms = (q for q in ROUNDINGS_MS if np.allclose(known / q, np.round(known / q), 0, 1e-3))
    return AuditReadings(
        steps=tuple(steps[start] for start in used.start.tolist()),
        span=(to_datetime(used.start[0]), to_datetime(used.end[-1])),
        height_m=all_m[inside],
        gate_m=gate_m,
        channels=channels,
        radial_ms=mix(channels.from_wind, wind_ms),
        snr=used.gates("snr_w")[:, inside],
        rounding_ms=next(roundings_ms, ROUNDINGS_MS[-1]),
        notes=tuple(notes),
    )


def mix(matrix: Floats, values: Floats) -> Floats:
    """`matrix @ values`, which is NaN only where a value that it needs is."""
    needs_missing = (np.abs(matrix) > 1e-9) @ ~np.isfinite(values)
    return np.where(needs_missing, np.nan, matrix @ np.nan_to_num(values, posinf=0, neginf=0))


def _assumed_zenith_deg(used: Profiles, zenith_deg: Floats, azimuth_deg: Floats) -> Floats:
    """The angles with which the SODAR worked out its wind: its file's, else the transponder's."""
    assumed = zenith_deg.copy()
    nearer_u = np.abs(np.sin(np.radians(azimuth_deg))) > np.sqrt(0.5)
    for name, beams in (("zenith_u_deg", nearer_u), ("zenith_v_deg", ~nearer_u)):
        if (stated := used.periods(name)[used.periods(name) > VERTICAL_DEG]).size:
            assumed[beams & (zenith_deg > VERTICAL_DEG)] = np.median(stated)
    return assumed


def _channels(zenith_deg: Floats, assumed_deg: Floats, azimuth_deg: Floats) -> Channels:
    beams, leans = direction(assumed_deg, azimuth_deg), zenith_deg > VERTICAL_DEG
    height_scale = np.cos(np.radians(zenith_deg)) / beams[:, 2]
    if len(beams) == 3:
        names = tuple(
            AXES.get(round(azimuth) % 360, f"{azimuth:g}°") if leaning else "W"
            for azimuth, leaning in zip(azimuth_deg, leans, strict=True)
        )
        leak = beams[:, 2] * leans * (not leans.all())
        return Channels(names, leans, beams, np.eye(3), np.zeros((3, 3)), leak, height_scale)

    outward = np.sin(np.radians(assumed_deg[leans])).mean()
    from_wind = np.diag([outward, outward, 1])
    by_all = from_wind @ np.linalg.pinv(beams)
    from_beams = by_all.copy()
    if not leans.all():
        from_beams[2] = ~leans / np.sum(~leans)
    names, leaning, other_w = ("±U", "±V", "W"), np.array([True, True, False]), by_all - from_beams
    return Channels(names, leaning, from_wind, from_beams, other_w, np.zeros(3), height_scale)
