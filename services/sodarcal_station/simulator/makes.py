"""How six makes of SODAR pulse. No recording is public, so all timing and order are guessed.

Each pattern has a comment with what is sourced, and from where. The rest of it is guessed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

U_V_W, THREE_LEANING, FIVE = (90, 0, None), (0, 120, 240), (90, 0, 270, 180, None)


@dataclass(frozen=True)
class PulsePattern:
    """A SODAR's beams, tones and rhythm. Beams count from 0."""

    azimuths_deg: Sequence[int | None] = U_V_W
    """None is the vertical beam."""
    tones_hz: Sequence[int] = ()
    """By default, the antenna's one tone. The first has the antenna's angle, and sin θ ∝ 1/f."""
    lengths_s: Sequence[float] = (0.06,)
    """A cycle has one round of the beams for each length."""
    at_once: bool = False
    """Otherwise the tones follow each other, from the lowest."""
    dropped: Sequence[tuple[int, int]] = ()
    """Pairs of a beam and a tone that is not sent on it."""
    pauses: bool = False
    """Whether a silent slot ends each cycle."""


def _tones(first_hz: int, all_hz: range) -> tuple[int, ...]:
    return first_hz, *(hz for hz in all_hz if hz != first_hz)


MAKES = {
    # One tone near 4500 Hz on three beams in turn: the POWER project's report, ch. 6.
    "asc": PulsePattern(),
    # The same, on three leaning beams: imhpa.gob.pa.
    "triton": PulsePattern(THREE_LEANING, lengths_s=(0.07,)),
    # A short and a long pulse on each beam: Piper 2010, §3.6.3.
    "aq500": PulsePattern(THREE_LEANING, (3144,), (0.04, 0.12)),
    # Five tones of 58.7 ms, from 25° at 1493 Hz to 16° at 2293 Hz: files' headers, and the
    # University of Cologne's wiki.
    "metek": PulsePattern(U_V_W, _tones(2093, range(1493, 2294, 200)), (0.0587,)),
    # Up to ten tones, in turn or at once, on up to nine beams: NOAA, and the ISOBAR campaign.
    "scintec": PulsePattern(FIVE, _tones(3550, range(2510, 4851, 260)), (0.08,), at_once=True),
    # Up to 15 tones, some dropped on a beam, and pauses: the maker's manual.
    "remtech": PulsePattern(
        FIVE,
        _tones(3400, range(2000, 4801, 200)),
        (0.08,),
        True,
        ((1, 2400), (4, 3600)),
        pauses=True,
    ),
}
