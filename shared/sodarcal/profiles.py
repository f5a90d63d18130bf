"""Wind profiles, the data model that every reader returns and every analysis takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import IntFlag, auto
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sodarcal.display import Displayed, Rows
from sodarcal.quantities import require_known

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]


class Flag(IntFlag):
    """Why a value is suspect. Flags mark values and never remove them."""

    INSTRUMENT_FAULT = auto()
    TILTED = auto()
    MOVING = auto()
    TRANSPONDER = auto()
    MAKER_ERROR = auto()
    """The SODAR's own codes mark the value as wrong, although it is reported."""
    MAKER_WARNING = auto()
    LOW_SIGNAL = auto()
    OUT_OF_RANGE = auto()
    RAIN = auto()
    FIXED_ECHO = auto()
    SPIKE = auto()
    STUCK = auto()
    OFF_LEVEL = auto()
    CLOCK = auto()
    THERMOMETER = auto()
    FILLED = auto()
    LEVELLED = auto()
    """Measured at a tilt, and converted to the true wind at true heights."""

    @property
    def text(self) -> str:
        """As written in files and databases: lower-case names, separated by spaces."""
        return " ".join(str(flag.name).lower() for flag in self)

    @classmethod
    def from_text(cls, text: str) -> Flag:
        return cls(sum({cls[name.upper()] for name in text.split()}))


ADVISORY = (
    Flag.INSTRUMENT_FAULT
    | Flag.MAKER_WARNING
    | Flag.OFF_LEVEL
    | Flag.CLOCK
    | Flag.THERMOMETER
    | Flag.FILLED
    | Flag.LEVELLED
)
"""Flags that an analyst must know of, but that leave a value fit for statistics."""

NOT_WIND = Flag.TILTED | Flag.MOVING | Flag.TRANSPONDER
"""Periods used by a procedure, whose values are not the real wind."""
NOT_LEVEL = Flag.TILTED | Flag.MOVING | Flag.LEVELLED

Beams = Literal["three", "five", "three-leaning"]


@dataclass(frozen=True)
class Stand:
    """An interval, on the SODAR's clock, in which the platform stood still at one angle."""

    start: datetime
    end: datetime
    angle_deg: float


@dataclass(frozen=True, eq=False)
class Origin:
    """How profiles were read, so that a function gives the same from them as from their files."""

    paths: Sequence[Path] = ()  # with the logs
    timezone: str | None = None
    stands: Sequence[Stand] = ()
    rain: Sequence[tuple[datetime, datetime]] = ()
    notes: Sequence[str] = ()
    problems: Sequence[Any] = ()
    added: Profiles | None = None  # without values, and with only the flags that the checks added


@dataclass(frozen=True, eq=False, repr=False)
class Profiles(Displayed):
    """Wind by averaging period and height. NaN is missing.

    Quantities carry their unit in their name, and a format adds whatever else it holds. These
    mean the same in every format:

    by_gate, shaped (periods, heights)
        `speed_ms`, `direction_deg`; `u_ms`, `v_ms` in antenna axes and `w_ms`; `snr_u`, `snr_v`,
        `snr_w` on the maker's scale; `samples_u`, `samples_v`, `samples_w`;
        `sigma_u_ms`, `sigma_v_ms`, `sigma_w_ms`, `sigma_speed_ms`; `quality_percent`;
        once corrected, `reported_speed_ms` and the systematic `speed_uncertainty_ms`.
    by_period, shaped (periods,)
        `zenith_u_deg`, `zenith_v_deg`, the beam angles that the SODAR assumed; `azimuth_deg` of
        the antenna's +V axis; `frequency_hz`, `temperature_c`, `battery_v`; `roll_deg` and
        `pitch_deg` of the antenna.
    """

    start: Times  # UTC as datetime64[ms], ascending
    end: Times
    height_m: Floats  # ascending
    by_gate: Mapping[str, Floats]
    by_period: Mapping[str, Floats]
    flags: NDArray[np.uint32]  # Flag bits, shaped (periods, heights)
    instrument: str = ""  # the SODAR's name in its files
    beams: Beams | None = None  # where the format implies it
    certificates: tuple[str, ...] = ()  # the numbers of those that corrected the speeds
    origin: Origin = field(default_factory=Origin)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def usable(self) -> Mask:
        """The gates that have a speed, and none but `ADVISORY` flags."""
        unflagged = self.flags & (~ADVISORY).value == 0
        return np.asarray(unflagged & np.isfinite(self.gates("speed_ms")))

    @property
    def correction_note(self) -> str:
        """A sentence on how the speeds were corrected. It is empty if none was."""
        speed_ms, sigma_ms = self.gates("speed_ms"), self.gates("speed_uncertainty_ms")
        if not (corrected := np.isfinite(sigma_ms) & (speed_ms > 0)).any():
            return ""
        count, total = corrected.sum(), np.sum(speed_ms > 0)
        speeds = "The speeds" if count == total else f"Only {count:,} of the {total:,} speeds"
        names = [f"certificate {number}" for number in self.certificates] or ["a certificate"]
        site_factors = np.unique(self.periods("site_factor"))
        names += [f"a site factor of {factor:g}" for factor in site_factors if factor > 0]
        return (
            f"{speeds} are already corrected by {' and '.join(names)}, with a median standard "
            f"uncertainty of {100 * np.median(sigma_ms[corrected] / speed_ms[corrected]):.2g} %."
        )

    def gates(self, name: str) -> Floats:
        """A quantity of `by_gate`; all NaN if only other SODARs report it."""
        require_known(name, "gates", self.by_gate)
        return self.by_gate[name] if name in self.by_gate else np.full(self.flags.shape, np.nan)

    def periods(self, name: str) -> Floats:
        """A quantity of `by_period`; all NaN if only other SODARs report it."""
        require_known(name, "periods", self.by_period)
        return self.by_period[name] if name in self.by_period else np.full(len(self), np.nan)

    def select(self, periods: slice | NDArray[Any]) -> Profiles:
        """The periods that a slice, a mask or an array of indices picks."""
        return replace(
            self,
            start=self.start[periods],
            end=self.end[periods],
            by_gate={name: values[periods] for name, values in self.by_gate.items()},
            by_period={name: values[periods] for name, values in self.by_period.items()},
            flags=self.flags[periods],
        )

    def to_xarray(self, *, keep_flagged: bool = False) -> Any:
        """A `Dataset` on `start` and `height_m`. Flagged values are NaN, unless they are kept."""
        from sodarcal.notebook import to_xarray

        return to_xarray(self, keep_flagged)

    def to_dataframe(self, *, keep_flagged: bool = False) -> Any:
        """A row for each period and height. Flagged values are NaN, unless they are kept."""
        from sodarcal.notebook import to_dataframe

        return to_dataframe(self, keep_flagged)

    def _headline(self) -> str:
        if not self.flags.size:
            return "no periods"
        first, last = np.datetime_as_string([self.start[0], self.end[-1]], "m")
        heights = f"{len(self.height_m)} heights, {self.height_m[0]:g} to {self.height_m[-1]:g} m"
        return f"{len(self):,} periods, {first} to {last} UTC; {heights}"

    def _rows(self) -> Rows:
        yield "Instrument", self.instrument or "not named"
        yield "Usable", f"{self.usable.sum():,} of {self.flags.size:,} gates"
        yield "Flags", Flag(int(np.bitwise_or.reduce(self.flags, axis=None))).text or "none"
        yield "By gate", ", ".join(self.by_gate)
        yield "By period", ", ".join(self.by_period)


def without_checks(profiles: Profiles) -> Profiles:
    """Without the flags that checks added on reading, as they may have taken a tilt for rain."""
    added, flags = profiles.origin.added, profiles.flags.copy()
    if added and np.array_equal(added.height_m, profiles.height_m):
        rows = np.searchsorted(added.start, profiles.start).clip(max=len(added) - 1)
        same = (added.start[rows] == profiles.start) & (added.end[rows] == profiles.end)
        flags[same] &= ~added.flags[rows[same]]
    return replace(profiles, flags=flags)


def to_datetime(time: np.datetime64) -> datetime:
    """A numpy time in UTC as an aware `datetime`."""
    naive: datetime = time.astype("datetime64[us]").item()
    return naive.replace(tzinfo=UTC)


def to_times(times: Iterable[datetime]) -> Times:
    """Aware `datetime`s as a numpy array in UTC."""
    return np.array([time.astimezone(UTC).replace(tzinfo=None) for time in times], "datetime64[ms]")
