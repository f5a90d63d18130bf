"""Finds a SODAR's cycle among recent tone bursts, some of which come from other sources.

The time between two similar bursts is a trial period. Folded at the right period, each kind of
pulse (a frequency and a length) falls into one cluster for each beam.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import TypeVar

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo.cycle import BURSTS_KEPT, ON_TIME_S, Order, PulseCycle, Slot, typical
from sodarcal.echo.limits import echo_s, interval_problem
from sodarcal.echo.pulse_detection import SAME_HZ, ToneBurst

CYCLES_FOLDED = 2.2
MIN_INTERVAL_S = 0.25
MIN_EXPLAINED = 0.75
"""The share of a kind's bursts that its clusters must hold. Twice the true period gives half."""
FIRST_BEAM_LEAD = 1.26
"""2 dB. With one microphone, the first beam is the one that is this much louder than the rest."""
LEVEL_SPREAD = 1.5  # 3.5 dB, within which one beam's pulses stay
MIN_KIND_LEVEL = 1 / 3
"""Relative to the loudest kind at the same frequency. Anything fainter is an echo of that kind."""

Cluster = list[ToneBurst]
"""One slot's bursts, the newest first."""
Item = TypeVar("Item")


@dataclass(frozen=True)
class _Kind:
    """The bursts of one frequency and length, sorted into beams."""

    clusters: dict[int, Cluster]  # by beam
    order: Order

    @property
    def example(self) -> ToneBurst:
        """The first beam's newest burst, which represents this kind."""
        return self.clusters[0][0]

    @property
    def repeats(self) -> int:
        return sum(len(cluster) - 1 for cluster in self.clusters.values())


def detect_cycle(
    bursts: Sequence[ToneBurst], scenario: EchoScenario, inputs: int
) -> PulseCycle | None:
    """The last burst's cycle, or None without enough evidence. `inputs` counts the microphones."""
    newest, beams = bursts[-1], len(scenario.beams)
    older = (b for b in reversed(bursts) if newest.centre_s - b.centre_s > MIN_INTERVAL_S)
    alike = [b for b in older if b.channel == newest.channel and b.resembles(newest)]
    as_loud = [b for b in alike if 1 / LEVEL_SPREAD < b.amplitude / newest.amplitude < LEVEL_SPREAD]
    pairs = [(newest, earlier) for earlier in as_loud[:1]]
    if inputs < beams and alike:
        loudest = max(burst.amplitude for burst in alike[: 2 * beams])
        loud = [burst for burst in alike if burst.amplitude > loudest / LEVEL_SPREAD]
        pairs += [(newest, earlier) for earlier in alike[beams - 1 : beams]]
        pairs += pairwise(loud[:2])
    periods_s = sorted({later.centre_s - earlier.centre_s for later, earlier in pairs})
    periods_s = [period_s for period_s in periods_s if period_s > MIN_INTERVAL_S]
    cycles = filter(None, [_try_period(trial_s, bursts, scenario, inputs) for trial_s in periods_s])
    return min(cycles, key=lambda cycle: bool(interval_problem(scenario, cycle)), default=None)


def _try_period(
    period_s: float, bursts: Sequence[ToneBurst], scenario: EchoScenario, inputs: int
) -> PulseCycle | None:
    newest, beams = bursts[-1], len(scenario.beams)
    recent = [b for b in bursts if newest.centre_s - b.centre_s < CYCLES_FOLDED * period_s][::-1]

    def same_slot(a: ToneBurst, b: ToneBurst) -> bool:
        apart_s = (a.centre_s - b.centre_s + ON_TIME_S) % period_s
        return apart_s < 2 * ON_TIME_S and a.channel == b.channel and a.resembles(b)

    def assign_beams(clusters: list[Cluster]) -> _Kind | None:
        if inputs == beams:
            kind = _by_channel(clusters, beams)
        else:
            kind = _by_level(clusters, period_s, beams)
        held = sum(map(len, kind.clusters.values())) if kind else 0
        return kind if held >= MIN_EXPLAINED * sum(map(len, clusters)) else None

    folded = _group(recent, same_slot)
    clusters = [c for c in folded if not _is_reflection(c, folded, period_s, scenario, inputs)]
    if folded[0] not in clusters:
        return None
    own, *others = _group(clusters, lambda a, b: a[0].resembles(b[0]))
    kind = assign_beams(own)
    if kind is None and inputs == beams:  # each beam may have a frequency of its own
        others = []
        kind = assign_beams([c for c in clusters if len(c) > 1 and c[0].as_long_as(newest)])
    if kind is None or clusters[0] not in kind.clusters.values():
        return None
    if kind.repeats < min(2, len(kind.clusters)):
        return None
    if inputs < beams and _has_louder_pulse(kind, bursts, beams * period_s):
        return None

    kinds = [kind]
    for other in filter(None, map(assign_beams, others)):
        if abs(other.example.frequency_hz - newest.frequency_hz) < 2 * SAME_HZ:
            if kind.example.amplitude < MIN_KIND_LEVEL * other.example.amplitude:
                return None
            belongs = other.example.amplitude > MIN_KIND_LEVEL * kind.example.amplitude
        else:
            belongs = nominal_hz(other.example, scenario) != nominal_hz(newest, scenario)
        if belongs and (other.repeats or other.order == "microphones"):
            kinds.append(other)

    if kind.order == "spacing" and len(kind.clusters) == 1 and _is_one_interval(period_s, scenario):
        if _has_rival(newest, bursts, scenario):
            return None
        return _assume_order(kinds, bursts, period_s, beams)
    return _assemble(kinds, period_s, beams)


def nominal_hz(burst: ToneBurst, scenario: EchoScenario) -> float:
    """The scenario's frequency that is nearest to the burst's."""
    return min(scenario.frequencies_hz, key=lambda hz: abs(hz - burst.frequency_hz))


def _group(items: list[Item], together: Callable[[Item, Item], bool]) -> list[list[Item]]:
    groups: list[list[Item]] = []
    for item in items:
        if group := next((group for group in groups if together(group[0], item)), None):
            group.append(item)
        else:
            groups.append([item])
    return groups


def _is_reflection(
    cluster: Cluster, clusters: list[Cluster], period_s: float, scenario: EchoScenario, inputs: int
) -> bool:
    """Whether it is a faint copy of a pulse, in its listening time and not at a beam's time."""
    burst, interval_s, listen_s = cluster[0], period_s / len(scenario.beams), max(echo_s(scenario))
    alike = [c[0] for c in clusters if c[0].channel == burst.channel and c[0].resembles(burst)]
    after_s = (burst.centre_s - max(alike, key=lambda b: b.amplitude).centre_s) % period_s
    if inputs == 1 and (after_s + ON_TIME_S / 2) % interval_s < ON_TIME_S:
        return False
    return any(
        source.amplitude > LEVEL_SPREAD * burst.amplitude
        and (burst.centre_s - source.centre_s) % period_s < listen_s
        for source in alike
    )


def _has_louder_pulse(kind: _Kind, bursts: Sequence[ToneBurst], within_s: float) -> bool:
    """Whether a similar but louder pulse came recently, so that the trial period is too short."""
    since_s, enough = bursts[-1].centre_s - within_s, LEVEL_SPREAD * _level(kind.clusters[0])
    louder = [burst for burst in bursts if burst.centre_s > since_s and burst.amplitude > enough]
    return any(burst.resembles(kind.example) for burst in louder)


def _by_channel(clusters: list[Cluster], beams: int) -> _Kind | None:
    fullest = {cluster[0].channel: cluster for cluster in sorted(clusters, key=len)}
    return _Kind(fullest, "microphones") if len(fullest) == beams else None


def _by_level(clusters: list[Cluster], period_s: float, beams: int) -> _Kind | None:
    first, *faint = sorted(clusters, key=_level, reverse=True)
    levels = [burst.amplitude for burst in first]
    if max(levels) > LEVEL_SPREAD * min(levels):
        return None
    if faint and _level(first) < FIRST_BEAM_LEAD * _level(faint[0]):
        return None

    def after_s(cluster: Cluster) -> float:
        return (cluster[0].centre_s - first[0].centre_s) % period_s

    if len(faint) == beams - 1 and all(len(cluster) > 1 for cluster in faint):
        return _Kind(dict(enumerate([first, *sorted(faint, key=after_s)])), "loudness")
    by_beam, interval_s = {0: first}, period_s / beams
    for cluster in faint:
        beam = round(after_s(cluster) / interval_s)
        if 0 < beam < beams and abs(after_s(cluster) - beam * interval_s) < ON_TIME_S / 2:
            by_beam[beam] = cluster
    return _Kind(by_beam, "loudness" if len(by_beam) == beams else "spacing")


def _level(cluster: Cluster) -> float:
    return median(burst.amplitude for burst in cluster)


def _is_one_interval(period_s: float, scenario: EchoScenario) -> bool:
    """Whether the period is too short for a whole cycle, and so is the time from beam to beam."""
    beams = len(scenario.beams)
    if scenario.interval_s:
        return period_s < scenario.interval_s * (1 + beams) / 2
    return period_s / beams < max(echo_s(scenario))


def _has_rival(burst: ToneBurst, bursts: Sequence[ToneBurst], scenario: EchoScenario) -> bool:
    """Whether a tone repeats nearer the nominal frequency: `burst` may then be a vehicle's beep."""
    nominal = nominal_hz(burst, scenario)
    nearer_hz = abs(burst.frequency_hz - nominal) - 2 * SAME_HZ
    nearer = [other for other in bursts if abs(other.frequency_hz - nominal) < nearer_hz]
    return len(_group(nearer, ToneBurst.resembles)) < len(nearer)


def _assume_order(
    kinds: list[_Kind], bursts: Sequence[ToneBurst], interval_s: float, beams: int
) -> PulseCycle | None:
    """For beams of equal level: wait two cycles for a louder one, then count from the first."""
    newest = kinds[0].example
    alike = [burst for burst in bursts if burst.resembles(newest)][-2 * beams - 1 :]
    levels = [burst.amplitude for burst in alike]
    if len(alike) < 2 * beams or max(levels) > LEVEL_SPREAD * min(levels):
        return None
    start_s = min(b.centre_s for b in bursts if any(b.resembles(kind.example) for kind in kinds))
    entries = []
    for kind in kinds:
        latest = int((kind.example.centre_s - start_s + 2 * ON_TIME_S) // interval_s)
        for beam in range(beams):
            time_s = kind.example.centre_s + (beam - latest) * interval_s
            entries.append((time_s, beam, kind.clusters[0], kind.example))
    return _cycle(entries, beams * interval_s, "assumed")


def _assemble(kinds: list[_Kind], period_s: float, beams: int) -> PulseCycle:
    entries = []
    for kind in kinds:
        for beam in range(beams):
            if cluster := kind.clusters.get(beam):
                entries.append((cluster[0].centre_s, beam, cluster, typical(cluster)))
            else:
                time_s = kind.example.centre_s + beam * period_s / beams
                entries.append((time_s, beam, [], kind.example))
    return _cycle(entries, period_s, kinds[0].order)


def _cycle(
    entries: list[tuple[float, int, Cluster, ToneBurst]], period_s: float, order: Order
) -> PulseCycle:
    """Build a cycle from each slot's time in any cycle, its beam, its bursts and a typical one."""
    anchor_s = max((one for one in entries if one[2]), key=lambda one: one[2][0].centre_s)[0]
    entries = sorted(entries, key=lambda entry: (entry[0] - anchor_s) % period_s)
    phases = [(entry[0] - anchor_s) % period_s for entry in entries] + [period_s]
    slots = [
        Slot(beam, example, phases[n + 1] - phases[n], deque(reversed(cluster), BURSTS_KEPT))
        for n, (_, beam, cluster, example) in enumerate(entries)
    ]
    return PulseCycle(slots, order, anchor_s)
