"""Finding a SODAR's cycle among recent sounds, some of which are not its own.

The time between two sounds that are alike is a trial period. Folded at the right period,
each kind of pulse (a frequency and a length) falls into one pile for each beam.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import TypeVar

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import ON_TIME_S, SOUNDS_KEPT, Order, PulseCycle, Slot, typical
from sodarcal.echo.limits import echo_s, interval_problem
from sodarcal.echo.pulse_detection import SAME_HZ, ToneBurst

CYCLES_FOLDED = 2.2
SHORTEST_INTERVAL_S = 0.25
EXPLAINED = 0.75
"""The share of a kind's sounds that its piles must hold. Twice the true period gives half."""
FIRST_BEAM_LEAD = 1.26
"""2 dB, by which a single microphone must hear its own beam over the others."""
STEADY = 1.5
"""3.5 dB, within which one beam's pulses stay."""
FAINTEST_KIND = 1 / 3
"""Beside the loudest kind at its frequency. Anything fainter is that one's echo."""

Pile = list[ToneBurst]
"""One slot's sounds, the newest first."""
Item = TypeVar("Item")


@dataclass(frozen=True)
class _Kind:
    piles: dict[int, Pile]
    """By beam."""
    order: Order

    @property
    def model(self) -> ToneBurst:
        return self.piles[0][0]

    @property
    def repeats(self) -> int:
        return sum(len(pile) - 1 for pile in self.piles.values())


def learn(sounds: Sequence[ToneBurst], scenario: EchoScenario, inputs: int) -> PulseCycle | None:
    """The cycle to which the last of `sounds` belongs, if it can be told yet."""
    newest, beams = sounds[-1], len(scenario.beams)
    alike = [
        sound
        for sound in reversed(sounds)
        if sound.channel == newest.channel
        and sound.resembles(newest)
        and newest.centre_s - sound.centre_s > SHORTEST_INTERVAL_S
    ]
    as_loud = [s for s in alike if 1 / STEADY < s.amplitude / newest.amplitude < STEADY]
    pairs = [(newest, earlier) for earlier in as_loud[:1]]
    if inputs < beams and alike:
        loudest = max(sound.amplitude for sound in alike[: 2 * beams])
        loud = [sound for sound in alike if sound.amplitude > loudest / STEADY]
        pairs += [(newest, earlier) for earlier in alike[beams - 1 : beams]]
        pairs += pairwise(loud[:2])
    periods_s = sorted({later.centre_s - earlier.centre_s for later, earlier in pairs})
    periods_s = [s for s in periods_s if s > SHORTEST_INTERVAL_S]
    cycles = [cycle for s in periods_s if (cycle := _try_period(s, sounds, scenario, inputs))]
    return min(cycles, key=lambda cycle: bool(interval_problem(scenario, cycle)), default=None)


def _try_period(
    period_s: float, sounds: Sequence[ToneBurst], scenario: EchoScenario, inputs: int
) -> PulseCycle | None:
    newest, beams = sounds[-1], len(scenario.beams)
    recent = [s for s in sounds if newest.centre_s - s.centre_s < CYCLES_FOLDED * period_s][::-1]

    def same_slot(a: ToneBurst, b: ToneBurst) -> bool:
        apart_s = (a.centre_s - b.centre_s + ON_TIME_S) % period_s
        return apart_s < 2 * ON_TIME_S and a.channel == b.channel and a.resembles(b)

    def sort_out(piles: list[Pile]) -> _Kind | None:
        kind = _by_channel(piles, beams) if inputs == beams else _by_level(piles, period_s, beams)
        held = sum(map(len, kind.piles.values())) if kind else 0
        return kind if held >= EXPLAINED * sum(map(len, piles)) else None

    piles = _group(recent, same_slot)
    direct = [p for p in piles if not _is_reflection(p, piles, period_s, scenario, inputs)]
    if piles[0] not in direct:
        return None
    piles = direct
    own, *others = _group(piles, lambda a, b: a[0].resembles(b[0]))
    kind = sort_out(own)
    if kind is None and inputs == beams:  # each beam may have a frequency of its own
        others = []
        kind = sort_out([pile for pile in piles if len(pile) > 1 and pile[0].as_long_as(newest)])
    if kind is None or piles[0] not in kind.piles.values():
        return None
    if kind.repeats < min(2, len(kind.piles)):
        return None
    if inputs < beams and _is_outshone(kind, sounds, beams * period_s):
        return None

    kinds = [kind]
    for other in filter(None, map(sort_out, others)):
        if abs(other.model.frequency_hz - newest.frequency_hz) < 2 * SAME_HZ:
            if kind.model.amplitude < FAINTEST_KIND * other.model.amplitude:
                return None
            belongs = other.model.amplitude > FAINTEST_KIND * kind.model.amplitude
        else:
            belongs = nominal_hz(other.model, scenario) != nominal_hz(newest, scenario)
        if belongs and (other.repeats or other.order == "microphones"):
            kinds.append(other)

    if kind.order == "spacing" and len(kind.piles) == 1 and _is_one_interval(period_s, scenario):
        if _has_rival(newest, sounds, scenario):
            return None
        return _assume_order(kinds, sounds, period_s, beams)
    return _assemble(kinds, period_s, beams)


def nominal_hz(sound: ToneBurst, scenario: EchoScenario) -> float:
    return min(scenario.frequencies_hz, key=lambda hz: abs(hz - sound.frequency_hz))


def _group(items: list[Item], together: Callable[[Item, Item], bool]) -> list[list[Item]]:
    groups: list[list[Item]] = []
    for item in items:
        for group in groups:
            if together(group[0], item):
                group.append(item)
                break
        else:
            groups.append([item])
    return groups


def _is_reflection(
    pile: Pile, piles: list[Pile], period_s: float, scenario: EchoScenario, inputs: int
) -> bool:
    """A faint copy of a pulse, within its listening time, and not where another beam's would be."""
    sound, interval_s, listening_s = pile[0], period_s / len(scenario.beams), max(echo_s(scenario))
    alike = [p[0] for p in piles if p[0].channel == sound.channel and p[0].resembles(sound)]
    after_s = (sound.centre_s - max(alike, key=lambda s: s.amplitude).centre_s) % period_s
    if inputs == 1 and (after_s + ON_TIME_S / 2) % interval_s < ON_TIME_S:
        return False
    return any(
        source.amplitude > STEADY * sound.amplitude
        and (sound.centre_s - source.centre_s) % period_s < listening_s
        for source in alike
    )


def _is_outshone(kind: _Kind, sounds: Sequence[ToneBurst], within_s: float) -> bool:
    """If a louder pulse came not long ago, these are fainter beams and the period is too short."""
    since_s, enough = sounds[-1].centre_s - within_s, STEADY * _level(kind.piles[0])
    louder = [s for s in sounds if s.centre_s > since_s and s.amplitude > enough]
    return any(sound.resembles(kind.model) for sound in louder)


def _by_channel(piles: list[Pile], beams: int) -> _Kind | None:
    fullest = {pile[0].channel: pile for pile in sorted(piles, key=len)}
    return _Kind(fullest, "microphones") if len(fullest) == beams else None


def _by_level(piles: list[Pile], period_s: float, beams: int) -> _Kind | None:
    first, *faint = sorted(piles, key=_level, reverse=True)
    levels = [sound.amplitude for sound in first]
    if max(levels) > STEADY * min(levels):
        return None
    if faint and _level(first) < FIRST_BEAM_LEAD * _level(faint[0]):
        return None

    def after_s(pile: Pile) -> float:
        return (pile[0].centre_s - first[0].centre_s) % period_s

    if len(faint) == beams - 1 and all(len(pile) > 1 for pile in faint):
        return _Kind(dict(enumerate([first, *sorted(faint, key=after_s)])), "loudness")
    placed, interval_s = {0: first}, period_s / beams
    for pile in faint:
        beam = round(after_s(pile) / interval_s)
        if 0 < beam < beams and abs(after_s(pile) - beam * interval_s) < ON_TIME_S / 2:
            placed[beam] = pile
    return _Kind(placed, "loudness" if len(placed) == beams else "spacing")


def _level(pile: Pile) -> float:
    return median(sound.amplitude for sound in pile)


def _is_one_interval(period_s: float, scenario: EchoScenario) -> bool:
    """Equal pulses are the first beam's alone, unless that leaves the others no time."""
    beams = len(scenario.beams)
    if scenario.interval_s:
        return period_s < scenario.interval_s * (1 + beams) / 2
    return period_s / beams < max(echo_s(scenario))


def _has_rival(sound: ToneBurst, sounds: Sequence[ToneBurst], scenario: EchoScenario) -> bool:
    """Equal bursts may be a lorry's, if something else repeats nearer the nominal frequency."""
    nominal = nominal_hz(sound, scenario)
    nearer_hz = abs(sound.frequency_hz - nominal) - 2 * SAME_HZ
    nearer = [other for other in sounds if abs(other.frequency_hz - nominal) < nearer_hz]
    return len(_group(nearer, ToneBurst.resembles)) < len(nearer)


def _assume_order(
    kinds: list[_Kind], sounds: Sequence[ToneBurst], interval_s: float, beams: int
) -> PulseCycle | None:
    """Every beam sounds the same. Wait two cycles for a louder one, then count from the first."""
    newest = kinds[0].model
    alike = [sound for sound in sounds if sound.resembles(newest)][-2 * beams - 1 :]
    levels = [sound.amplitude for sound in alike]
    if len(alike) < 2 * beams or max(levels) > STEADY * min(levels):
        return None
    start_s = min(s.centre_s for s in sounds if any(s.resembles(kind.model) for kind in kinds))
    places = []
    for kind in kinds:
        latest = int((kind.model.centre_s - start_s + 2 * ON_TIME_S) // interval_s)
        for beam in range(beams):
            places.append((kind.model.centre_s + (beam - latest) * interval_s, beam, kind.piles[0]))
    return _cycle([(*place, place[2][0]) for place in places], beams * interval_s, "assumed")


def _assemble(kinds: list[_Kind], period_s: float, beams: int) -> PulseCycle:
    places = []
    for kind in kinds:
        for beam in range(beams):
            if pile := kind.piles.get(beam):
                places.append((pile[0].centre_s, beam, pile, typical(pile)))
            else:
                places.append((kind.model.centre_s + beam * period_s / beams, beam, [], kind.model))
    return _cycle(places, period_s, kinds[0].order)


def _cycle(
    places: list[tuple[float, int, Pile, ToneBurst]], period_s: float, order: Order
) -> PulseCycle:
    """From each slot's time in any cycle, its beam, its sounds and its model."""
    anchor_s = max((p for p in places if p[2]), key=lambda place: place[2][0].centre_s)[0]
    places = sorted(places, key=lambda place: (place[0] - anchor_s) % period_s)
    phases = [(place[0] - anchor_s) % period_s for place in places] + [period_s]
    slots = [
        Slot(beam, model, phases[n + 1] - phases[n], deque(reversed(pile), SOUNDS_KEPT))
        for n, (_, beam, pile, model) in enumerate(places)
    ]
    return PulseCycle(slots, order, anchor_s)
