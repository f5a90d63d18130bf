"""Reads the acoustic model's tables: positions, element pattern, near field and obstacles."""

from pathlib import Path

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.table import Table, read_table
from sodarcal.formats.text import MIB
from sodarcal.physics.arrays import ElementPattern
from sodarcal.physics.obstacles import Obstacle
from sodarcal.physics.radiator import Floats, Phasors

MAX_LIST_BYTES = MIB
MAX_PLANE_BYTES = 16 * MIB
MAX_OBSTACLES = 720
"""Two for each degree of the horizon."""
MAX_LEVEL_DB = 300.0
ON_AXIS_DEG = 10.0
"""An element's pattern needs a level this close to its axis, as the reference for the others."""


def read_positions(path: str | Path) -> Floats:
    """Read the centre of each element from the columns `x_m,y_m`."""
    return _positions(read_table(path, ("x_m", "y_m"), max_bytes=MAX_LIST_BYTES))


def read_element_pattern(path: str | Path) -> ElementPattern:
    """Read `angle_deg,level_db`, with 0° on the axis. 350° is -10°; the rear half is ignored."""
    table = read_table(path, ("angle_deg", "level_db"), max_bytes=MAX_LIST_BYTES)
    angles_deg = (_column(table, "angle_deg", 360) + 180) % 360 - 180
    levels_db, front = _column(table, "level_db", MAX_LEVEL_DB), np.abs(angles_deg) <= 90
    off_axis_deg = np.abs(angles_deg[front])
    if not off_axis_deg.min(initial=90) <= ON_AXIS_DEG < off_axis_deg.max(initial=0):
        raise InputError(
            f"{path} needs levels both within {ON_AXIS_DEG:g}° of the axis, which is at 0°, "
            "and farther from it"
        )
    return ElementPattern(angles_deg[front], levels_db[front])


def read_near_field(path: str | Path) -> tuple[Floats, Phasors]:
    """Read positions and pressures from `x_m,y_m` with `level_db,phase_deg` or `real,imag`."""
    polar, parts = ("level_db", "phase_deg"), ("real", "imag")
    table = read_table(path, ("x_m", "y_m"), optional=(*polar, *parts), max_bytes=MAX_PLANE_BYTES)
    present = set(table.rows[0].cells)
    if present.issuperset(polar):
        phases = np.radians(_column(table, "phase_deg", 1e6))
        pressures = 10 ** (_column(table, "level_db", MAX_LEVEL_DB) / 20) * np.exp(1j * phases)
    elif present.issuperset(parts):
        pressures = _column(table, "real", 1e15) + 1j * _column(table, "imag", 1e15)
    else:
        absent = min(set(polar if present.isdisjoint(parts) else parts) - present)
        raise InputError(f"{path}: no column {absent}; expected level_db,phase_deg or real,imag")
    return _positions(table), pressures.astype(complex)


def read_obstacles(path: str | Path) -> list[Obstacle]:
    """Read `bearing_deg,distance_m,height_m`, with the optional `name` and `width_deg`."""
    needed = ("bearing_deg", "distance_m", "height_m")
    table = read_table(path, needed, optional=("name", "width_deg"), max_bytes=MAX_LIST_BYTES)
    if len(table.rows) > MAX_OBSTACLES:
        raise InputError(f"{path} has {len(table.rows):,} obstacles; the limit is {MAX_OBSTACLES}")
    obstacles: list[Obstacle] = []
    for row in table.rows:
        columns = [*needed, "width_deg"] if row.cells.get("width_deg") else needed
        numbers = [table.number(row, column) for column in columns]
        name = " ".join(row.cells.get("name", "").split()) or f"Obstacle {len(obstacles) + 1}"
        try:
            obstacles.append(Obstacle(name, *numbers))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return obstacles


def _positions(table: Table) -> Floats:
    return np.column_stack([_column(table, "x_m", 1e4), _column(table, "y_m", 1e4)])


def _column(table: Table, column: str, within: float) -> Floats:
    return np.array([table.number(row, column, within) for row in table.rows])
