"""Writes a CSV with one row per period, and the periods to exclude, for the brightwind library."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sodarcal.formats.tidy import BATCH_PERIODS, number_cells, text_cell
from sodarcal.profiles import ADVISORY, Flag, Floats, Profiles, Times


@dataclass(frozen=True)
class Quantity:
    """A quantity in the terms of the IEA Wind Task 43 data model."""

    sensor: str
    measurement: str
    unit: str
    statistic: str = "avg"
    suffix: str = ""


SPEED, DIRECTION = ("Spd", "wind_speed", "m/s"), ("Dir", "wind_direction", "deg")
VERTICAL = ("W", "vertical_wind_speed", "m/s")
SNR = Quantity("SNR", "signal_to_noise_ratio", "-")
BY_GATE = {
    "speed_ms": Quantity(*SPEED),
    "sigma_speed_ms": Quantity(*SPEED, "sd", "_sd"),
    "gust_speed_ms": Quantity(*SPEED, "gust", "_gust"),
    "turbulence_intensity": Quantity(*SPEED, "ti", "_ti"),
    "speed_uncertainty_ms": Quantity(*SPEED, "quality", "_uncertainty"),
    "coverage_percent": Quantity("Coverage", "availability", "%", "availability"),
    "vector_speed_ms": Quantity("VectorSpd", "wind_speed", "m/s"),
    "reported_speed_ms": Quantity("ReportedSpd", "wind_speed", "m/s"),
    "direction_deg": Quantity(*DIRECTION),
    "sigma_direction_deg": Quantity(*DIRECTION, "sd", "_sd"),
    "sigma_theta_deg": Quantity(*DIRECTION, "sd", "_sd"),
    "w_ms": Quantity(*VERTICAL),
    "sigma_w_ms": Quantity(*VERTICAL, "sd", "_sd"),
    "snr": SNR,
    "snr_w": SNR,
    "quality_percent": Quantity("Quality", "quality", "%", "quality"),
}
BY_PERIOD = {
    "temperature_c": Quantity("Temperature", "air_temperature", "deg_C"),
    "pressure_hpa": Quantity("Pressure", "air_pressure", "hPa"),
    "humidity_percent": Quantity("Humidity", "relative_humidity", "%"),
    "battery_v": Quantity("Battery", "voltage", "V"),
    "azimuth_deg": Quantity("Azimuth", "orientation", "deg"),
    "site_factor": Quantity("SiteFactor", "other", "-"),
}
DURATION = Quantity("Duration", "other", "s")
INSTRUMENT, CERTIFICATE = "Instrument", "Certificate"
"""A name is in the heading of a column of ones, since text in the rows would break averaging."""
FLAGS = Quantity("Flags", "flag", "-", "quality")
WIND_SENSORS = ("Spd", "VectorSpd", "ReportedSpd", "Dir", "W")
"""The sensors that the cleaning file removes when flagged. The diagnostic columns stay."""


@dataclass(frozen=True, eq=False)
class ExportColumn:
    """One column of the wide CSV: a quantity at one height, or one without a height."""

    kind: Quantity
    height_m: float | None
    values: Floats

    @property
    def point(self) -> str:
        """The measurement point. brightwind matches by prefix, so `m` parts 10 m from 100 m."""
        height = "" if self.height_m is None else f"_{self.height_m:.15g}m"
        return self.kind.sensor + height

    @property
    def name(self) -> str:
        return self.point + self.kind.suffix


def columns(profiles: Profiles) -> list[ExportColumn]:
    """A column for each quantity that the SODAR reports, at every height."""
    by_gate, by_period = profiles.by_gate, profiles.by_period
    kinds = {kind: by_gate[name] for name, kind in BY_GATE.items() if name in by_gate}
    kinds[FLAGS] = profiles.flags.astype(np.float64)
    at_heights = [
        ExportColumn(kind, height_m, values[:, gate])
        for kind, values in kinds.items()
        for gate, height_m in enumerate(profiles.height_m.tolist())
    ]
    others = {kind: by_period[name] for name, kind in BY_PERIOD.items() if name in by_period}
    others[DURATION] = (profiles.end - profiles.start) / np.timedelta64(1, "s")
    labels = [f"{INSTRUMENT}={profiles.instrument}"] if profiles.instrument else []
    labels += [f"{CERTIFICATE}={number}" for number in profiles.certificates]
    others |= {Quantity(label, "other", "-"): np.ones(len(profiles)) for label in labels}
    return at_heights + [ExportColumn(kind, None, values) for kind, values in others.items()]


def write_wide(profiles: Profiles) -> Iterator[str]:
    """Yield the CSV's lines. A stamp is its period's start, in UTC as brightwind drops offsets."""
    table, stamps = columns(profiles), _stamps(profiles.start)
    yield ",".join(["Timestamp", *(text_cell(column.name) for column in table)]) + "\n"
    for first in range(0, len(profiles), BATCH_PERIODS):
        rows = slice(first, first + BATCH_PERIODS)
        cells = number_cells(np.column_stack([column.values[rows] for column in table]))
        for row, stamp in enumerate(stamps[rows]):
            yield f"{stamp},{','.join(cells[row * len(table) : (row + 1) * len(table)])}\n"


def write_cleaning(profiles: Profiles) -> Iterator[str]:
    """Yield a row for each sensor and run of unusable periods. Stop is exclusive."""
    yield "Sensor,Start,Stop,Reason\n"
    # A period may run a little into the next, whose stamp must stay outside.
    stop = np.minimum(profiles.end, np.append(profiles.start[1:], profiles.end[-1]))
    starts, stops = _stamps(profiles.start), _stamps(stop)
    after_gap = np.greater(profiles.start[1:] - stop[:-1], (stop - profiles.start)[:-1] // 2)

    def runs(bits: NDArray[np.uint32]) -> Iterator[tuple[slice, str]]:
        firsts = np.flatnonzero(np.append(True, after_gap | (bits[1:] != bits[:-1]))).tolist()
        for first, after in zip(firsts, [*firsts[1:], len(bits)], strict=True):
            if bits[first]:
                reason = Flag(int(bits[first])).text
                yield slice(first, after), f"{starts[first]},{stops[after - 1]},{reason}\n"

    unusable = profiles.flags & (~ADVISORY).value
    everywhere = np.bitwise_and.reduce(unusable, axis=1)
    yield from (f"All,{cells}" for _, cells in runs(everywhere))
    wind = [column for column in columns(profiles) if column.kind.sensor in WIND_SENSORS]
    for gate, height_m in enumerate(profiles.height_m):
        has_value: dict[str, NDArray[np.bool_]] = {}
        for column in wind:
            if column.height_m == height_m:
                known = np.isfinite(column.values)
                has_value[column.point] = known | has_value.get(column.point, False)
        for periods, cells in runs(unusable[:, gate] * (everywhere == 0)):
            for point, known in has_value.items():
                if known[periods].any():  # brightwind is slow on each row, so skip empty ones
                    yield f"{point},{cells}"


def _stamps(times: Times) -> list[str]:
    """Format all times alike, or pandas would not parse them as times."""
    whole = np.all(times == times.astype("datetime64[s]"))
    return [f"{text}Z" for text in np.datetime_as_string(times, "s" if whole else "ms")]
