"""The names that readers give to quantities, to tell a mistyped name from a missing one."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Literal

from sodarcal.errors import InputError

_BY_GATE = """
    speed_ms direction_deg {}_ms east_ms north_ms vector_speed_ms gust_speed_ms gust_direction_deg
    sigma_{}_ms sigma_speed_ms sigma_along_ms sigma_across_ms sigma_direction_deg sigma_theta_deg
    sigma_phi_deg radial_{}_ms sigma_radial_{}_ms turbulence_intensity turbulence_quality_percent
    snr snr_{} samples_{} intensity_{}_mv power_{}_db reflectivity_{}_db availability_{}_percent
    quality_percent error_code error_code_{} echo_strength backscatter raw_backscatter ct2_k2m23
    shear_per_s shear_direction_deg stability_class tke_m2s2 dissipation_m2s3 sound_speed_ms
    air_temperature_c virtual_temperature_c reported_speed_ms speed_uncertainty_ms coverage_percent
"""
_BY_PERIOD = """
    zenith_u_deg zenith_v_deg azimuth_deg frequency_hz temperature_c battery_v power_w roll_deg
    pitch_deg compass_deg latitude_deg longitude_deg elevation_m antenna_height_m humidity_percent
    pressure_hpa inside_temperature_c second_temperature_c mixing_height_m inversion_height_m
    noise_{}_mv noise_{}_db noise_dba noise_height_m lowest_m highest_m step_m bandwidth_hz
    components antenna_fault software_version site_factor
"""
KNOWN = {
    kind: {name.format(beam) for name in names.split() for beam in "uvw"}
    for kind, names in (("gates", _BY_GATE), ("periods", _BY_PERIOD))
}
OF_ONE_MAKER = re.compile(
    r"(asc|aq500|metek|remtech|unfitted|beam|centre|cluster|spectrum|volume)_|.*rass"
)


def require_known(name: str, kind: Literal["gates", "periods"], present: Collection[str]) -> None:
    """Raise `InputError`, with the likeliest names, unless some SODAR reports this quantity."""
    if name in present or name in KNOWN[kind] or OF_ONE_MAKER.match(name):
        return
    other = "periods" if kind == "gates" else "gates"
    close = get_close_matches(name.lower(), KNOWN[kind].union(present), cutoff=0.5)
    hint = f"did you mean {' or '.join(map(repr, close))}?" if close else f"see by_{kind[:-1]}"
    hint = f"use {other}({name!r})" if name in KNOWN[other] else hint
    raise InputError(f"there is no quantity {name!r} of {kind}: {hint}")
