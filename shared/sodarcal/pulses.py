"""The data model of a beam scan: the sound level of each pulse, by platform angle and beam."""

from collections.abc import Sequence
from dataclasses import dataclass

from sodarcal.errors import InputError

BEAMS = ("tilted", "vertical")


@dataclass(frozen=True)
class Pulses:
    """For each pulse, in any order: the platform's angle, one of `BEAMS`, and the sound level."""

    angle_deg: Sequence[float]
    beam: Sequence[str]
    level_db: Sequence[float]

    def __post_init__(self) -> None:
        if not len(self.angle_deg) == len(self.beam) == len(self.level_db):
            raise InputError("each pulse needs an angle, a beam and a level")
        if unknown := set(self.beam) - set(BEAMS):
            raise InputError(f"a beam is tilted or vertical, not {min(unknown)!r}")
