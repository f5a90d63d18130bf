"""The data model of a beam scan: the sound level of each pulse, by platform angle and beam."""

from collections.abc import Sequence
from dataclasses import dataclass

from sodarcal.errors import InputError

BEAMS = ("tilted", "vertical")
MARKER = "marker"
"""The quiet beam that serves to identify the others. Its pulses only check their names."""
MAX_TONES = 15


@dataclass(frozen=True)
class Pulses:
    """For each pulse, in any order: the platform's angle, its beam's name, and its level."""

    angle_deg: Sequence[float]
    beam: Sequence[str]
    level_db: Sequence[float]
    frequency_hz: Sequence[float] = ()  # its tone; may be left out if the SODAR has only one

    def __post_init__(self) -> None:
        if not len(self.angle_deg) == len(self.beam) == len(self.level_db):
            raise InputError("each pulse needs an angle, a beam and a level")
        if len(self.frequency_hz) not in (0, len(self.beam)):
            raise InputError("each pulse needs a frequency, if any has one")
        if len(set(self.frequency_hz)) > MAX_TONES:
            raise InputError(f"a scan has at most {MAX_TONES} tones: give nominal frequencies")
        if unknown := set(self.beam) - {*BEAMS, MARKER}:
            raise InputError(f"a beam is tilted or vertical, not {min(unknown)!r}")
