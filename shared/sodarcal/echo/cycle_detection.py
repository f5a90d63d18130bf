"""Finds a SODAR's cycle among recent tone bursts, some of which come from other sources.

The bursts are grouped into shots. Any stretch between two like shots is a trial cycle, if its shots
can be given beams. The trial that repeats best is tested by following the recent bursts with it.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from statistics import fmean
from typing import NamedTuple, TypeVar, get_args

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import FIRST_BEAM_LEAD, ON_TIME_S, Order, PulseCycle, Shot, Tone
from sodarcal.echo.limits import echo_s, interval_problem
from sodarcal.echo.pulse_detection import SAME_HZ, ToneBurst

ONE_SHOT_S = 0.35
"""Different tones that follow each other this closely belong to one shot."""
LEVEL_SPREAD = 1.5  # 3.5 dB, within which one beam's pulses stay
REFLECTION = 1 / 3
"""A burst this much fainter than one before it, in the same band, may be its reflection."""
TESTED_CYCLES, MIN_PLACED = 3, 0.65
Item = TypeVar("Item")
Beams = list[list[int]]
"""For each shot, counted from 0."""


@dataclass(frozen=True, eq=False)
class _Heard:
    """The bursts of one shot. A kind is a frequency and a length, at certain microphones."""

    bursts: list[ToneBurst]
    kinds: frozenset[int]
    level: float
    start_s: float

    def resembles(self, other: "_Heard") -> bool:
        return 2 * len(self.kinds & other.kinds) >= min(len(self.kinds), len(other.kinds))

    def equals(self, other: "_Heard") -> bool:
        """Whether it is also as loud."""
        return self.resembles(other) and 1 / LEVEL_SPREAD < self.level / other.level < LEVEL_SPREAD


class Trial(NamedTuple):
    """A cycle that has placed a `share` of the bursts since `since_s`, some in their turn."""

    rank: tuple[bool, int]
    share: float
    in_turn: int
    since_s: float
    cycle: PulseCycle


def rank(cycle: PulseCycle, scenario: EchoScenario) -> tuple[bool, int]:
    """Whether its echoes fit, and how sure its beams are. A reversing alarm does badly at both."""
    return interval_problem(scenario, cycle) is None, get_args(Order).index(cycle.order)


def group(items: Sequence[Item], together: Callable[[Item, Item], bool]) -> list[list[Item]]:
    """Put each item in the first group whose first member it belongs with."""
    groups: list[list[Item]] = []
    for item in items:
        if members := next((members for members in groups if together(members[0], item)), None):
            members.append(item)
        else:
            groups.append([item])
    return groups


def detect_cycle(
    bursts: Sequence[ToneBurst], scenario: EchoScenario, inputs: int
) -> Iterator[Trial | None]:
    """Yield None after each small piece of work, and at last the best cycle, if any."""
    trials, bursts = [], sorted(bursts, key=lambda burst: burst.centre_s)
    kinds = group(bursts[::-1], ToneBurst.resembles)
    repeated = [k for k in kinds if len(k) > 1 or sum(k[0].sounds_like(o[0]) for o in kinds) > 1]
    kind_of = {burst: n for n, kind in enumerate(repeated) for burst in kind}
    yield None
    tried: list[list[ToneBurst]] = []
    for chosen, least in _selections([b for b in bursts if b in kind_of], scenario, inputs):
        yield None
        if chosen in tried:
            continue
        tried.append(chosen)
        heard = _shots(chosen, kind_of)
        for stretches in _stretches(heard, inputs == len(scenario.beams)):
            yield None
            if cycle := _best_cycle(heard, stretches, scenario, inputs):
                trial = yield from _follow(cycle, heard, scenario)
                if trial and trial.rank[1] >= least:
                    trials.append(trial)
    yield max(trials, key=lambda t: (t.rank, round(t.share, 1), t.in_turn), default=None)


def _selections(
    bursts: list[ToneBurst], scenario: EchoScenario, inputs: int
) -> Iterator[tuple[list[ToneBurst], int]]:
    """The bursts that may be the SODAR's, and the least rank of order that each choice needs."""
    tones = group(bursts[::-1], lambda a, b: abs(a.hz - b.hz) < SAME_HZ)
    bands = group(tones, lambda a, b: scenario.nominal_hz(a[0].hz) == scenario.nominal_hz(b[0].hz))
    listen_s = max(echo_s(scenario))
    # One microphone may hear a faint beam within the listening time, if only some pulses are long.
    for reflection_s in (ONE_SHOT_S, listen_s) if inputs == 1 else (2 * listen_s,):
        kept = set()
        for band in bands:
            sources: dict[tuple[int, ...], ToneBurst] = {}
            for burst in sorted(chain(*band), key=lambda burst: burst.centre_s):
                source = sources.get(burst.microphones, burst)
                faint = burst.amplitude < REFLECTION * source.amplitude
                if not (faint and burst.centre_s - source.centre_s < reflection_s):
                    sources[burst.microphones] = burst
                    kept.add(burst)
        yield [burst for burst in bursts if burst in kept], 0
    # A vehicle may beep in a band. Try each band's tone that is nearest to nominal, and its newest.
    bands = [[tone for tone in band if kept.intersection(tone)] for band in bands]
    nearest = [min(b, key=lambda t: abs(t[0].hz - scenario.nominal_hz(t[0].hz))) for b in bands]
    for tones, least in ((nearest, 0), ([b[0] for b in bands], get_args(Order).index("loudness"))):
        alone = kept.intersection(chain(*tones))
        yield [burst for burst in bursts if burst in alone], least


def _shots(bursts: list[ToneBurst], kind_of: dict[ToneBurst, int]) -> list[_Heard]:
    shots: list[dict[int, ToneBurst]] = []
    for previous, burst in pairwise([*bursts[:1], *bursts]):
        # Beams that follow each other are closer than this only if they are sent together.
        within_s = ONE_SHOT_S / (1 + (burst.microphones != previous.microphones))
        apart_s = burst.centre_s - previous.centre_s
        if not shots or kind_of[burst] in shots[-1] or apart_s > within_s:
            shots.append({})
        shots[-1][kind_of[burst]] = burst
    return [
        _Heard(own, frozenset(shot), max(burst.amplitude for burst in own), own[0].centre_s)
        for shot in shots
        if (own := list(shot.values()))
    ]


def _stretches(heard: list[_Heard], by_microphone: bool) -> Iterator[list[tuple[int, int]]]:
    """Stretches between turns to the first beam, and then short ones among the newest shots."""
    if by_microphone:
        levels = [float(any(0 in b.microphones for b in shot.bursts)) for shot in heard]
    else:
        levels = [shot.level for shot in heard]
    turns = [n for n, (a, b) in enumerate(pairwise([0, *levels])) if b > FIRST_BEAM_LEAD * a]
    for starts, ends in ((turns[-9:], 3), (range(len(heard))[-6:], 2)):
        pairs = ((first, stop) for stop in starts[-ends:] for first in starts if first < stop)
        yield [(first, stop) for first, stop in pairs if heard[first].equals(heard[stop])]


def _best_cycle(
    heard: list[_Heard], stretches: list[tuple[int, int]], scenario: EchoScenario, inputs: int
) -> PulseCycle | None:
    """Of the stretches with the surest beams and most kinds, the one that repeats best."""
    gaps_s = [later.start_s - shot.start_s for shot, later in pairwise(heard)]
    repeats = {
        count: sum(
            heard[n].kinds == heard[n - count].kinds and 0.6 < gaps_s[n] / gaps_s[n - count] < 1.67
            for n in range(count, len(gaps_s))
        )
        / (len(gaps_s) - count + 2)
        for count in {stop - first for first, stop in stretches}
    }

    def merit(stretch: tuple[int, int]) -> tuple[int, float, float]:
        first, stop = stretch
        kinds = frozenset().union(*(shot.kinds for shot in heard[first:stop]))
        return len(kinds), repeats[stop - first], -sum(gaps_s[first:stop])

    current = [(a, b) for a, b in stretches if any(map(heard[-1].resembles, heard[a:b]))]
    ordered = sorted(current, key=merit, reverse=True)
    if inputs == len(scenario.beams):
        for first, stop in ordered:
            beams = [[n for b in shot.bursts for n in b.microphones] for shot in heard[first:stop]]
            turns = 0 in beams[0] and (0 not in beams[-1] or all(0 in its for its in beams))
            if turns and len(set().union(*beams)) == len(scenario.beams):
                return _cycle(heard[first:stop], beams, gaps_s[first:stop], "microphones")
        return None
    order = [[beam - 1 for beam in shot] for shot in scenario.beam_order]
    order = order or [[beam] for beam in range(len(scenario.beams))]
    cycles = chain(
        (_by_loudness(heard[a:b], gaps_s[a:b], order) for a, b in ordered),
        (_by_spacing(heard[a:b], gaps_s[a:b], order, heard, scenario) for a, b in ordered),
    )
    return next(filter(None, cycles), None)


def _cycle(heard: list[_Heard], beams: Beams, gaps_s: list[float], order: Order) -> PulseCycle:
    shots = []
    for shot, its, gap_s in zip(heard, beams, gaps_s, strict=True):
        tones = [Tone(burst.centre_s - shot.start_s, burst) for burst in shot.bursts]
        shots.append(Shot(tuple(sorted(set(its))), tones, gap_s))
    return PulseCycle(shots, order)


def _by_loudness(stretch: list[_Heard], gaps_s: list[float], order: Beams) -> PulseCycle | None:
    """Every shot is heard: each in `order` is sent one or more times, round after round."""
    for repeats in (n for n in range(1, len(stretch) + 1) if len(stretch) % (n * len(order)) == 0):
        beams = [order[n // repeats % len(order)] for n in range(len(stretch))]
        own = [stretch[n] for n, its in enumerate(beams) if 0 in its]
        pairs = [(a, b) for a in own for b in stretch if b not in own]
        # Unlike pulses may be sent at different levels, so they must differ by more.
        leads = [a.level / b.level / FIRST_BEAM_LEAD for a, b in pairs if a.resembles(b)]
        if min(leads or [a.level / b.level / 2 for a, b in pairs], default=2) > 1:
            return _cycle(stretch, beams, gaps_s, "loudness")
    return None


def _by_spacing(
    stretch: list[_Heard],
    gaps_s: list[float],
    order: Beams,
    heard: list[_Heard],
    scenario: EchoScenario,
) -> PulseCycle | None:
    """Not every beam is heard, or all are equally loud: they follow the first at even intervals."""
    period_s, start_s, turns = sum(gaps_s), stretch[0].start_s, len(order)
    recent = [shot for shot in heard if shot.start_s > start_s - 2 * turns * period_s]
    own = [s for s in stretch if s.equals(max(filter(s.resembles, recent), key=lambda o: o.level))]
    if not own or own != stretch[: len(own)] or len({shot.kinds for shot in own}) < len(own):
        return None
    beams, faint = [its for its in order for _ in own], stretch[len(own) :]
    least_s = (scenario.interval_s or 0) * (1 + turns) / 2 or turns * max(echo_s(scenario))
    if period_s < least_s and not faint:  # too short for a cycle, so it is from beam to beam
        equal = all(any(shot.equals(first) for first in own) for shot in recent)
        return _cycle(own * turns, beams, gaps_s * turns, "assumed") if equal else None

    times_s = [shot.start_s + turn * period_s / turns for turn in range(turns) for shot in own]
    gaps_s = [later - time for time, later in pairwise([*times_s, start_s + period_s])]
    slots = [
        next((s for s in stretch if abs(s.start_s - t) < ON_TIME_S / 2), None) for t in times_s
    ]
    if min(gaps_s) < ONE_SHOT_S / 2 or any(shot not in slots for shot in faint):
        return None
    cycle = _cycle(
        [a or b for a, b in zip(slots, own * turns, strict=True)], beams, gaps_s, "loudness"
    )
    for n, shot in enumerate(cycle.shots):
        if not slots[n]:
            shot.tones, shot.heard = cycle.shots[n % len(own)].tones, False
    return cycle


def _follow(
    cycle: PulseCycle, heard: list[_Heard], scenario: EchoScenario
) -> Generator[None, None, Trial | None]:
    """Follow the recent shots. It must place most, and have more than those it was made from."""
    heard = [s for s in heard if s.start_s > heard[-1].start_s - TESTED_CYCLES * cycle.period_s]
    own = sum(shot.heard for shot in cycle.shots)
    doubtful = cycle.order == "assumed" or interval_problem(scenario, cycle)
    if len(heard) < own + (own if doubtful else 1 if cycle.order == "spacing" else min(own, 2)):
        return None
    placed, in_turn = [], 0
    for shot in heard:
        for burst in shot.bursts:
            burst = replace(burst, expected=False)
            placed.append(bool(cycle.place(burst)))
            in_turn += burst.expected
        yield None
    share = fmean(placed[placed.index(True) :]) if any(placed) else 0
    trial = Trial(rank(cycle, scenario), share, in_turn, heard[0].start_s, cycle)
    return trial if share >= MIN_PLACED else None
