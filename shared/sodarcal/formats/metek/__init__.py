"""METEK .sdr files.

A record is an `SDR` line of settings, then lines of a 3-character tag and a 6-character field
for each gate. The last two gates listen to noise, and are not heights:

    SDR 260314091000 UTC AVE   600 MIN    30 MAX    70 NOI   390 STP    20 ...
    H      40    60   400   420
    V     3.4   4.1
    ER1     0 01020     0     0
"""

import re
from bisect import bisect_left
from functools import lru_cache
from itertools import pairwise

import numpy as np

from sodarcal.formats.metek.header import WIDTH, parse_header
from sodarcal.formats.metek.lines import flags_of, named, noise_levels, values_of
from sodarcal.formats.reader import ParseOptions, ReadResult
from sodarcal.formats.records import (
    Chunk,
    DamagedRecordError,
    IncompleteRecordError,
    ParsedRecord,
    clock_notes,
    gather,
)
from sodarcal.profiles import Beams

NAME = "METEK"

MARK = re.compile(r"SDR \d{12}")
TAG = re.compile(r"[A-Z][A-Z\d ]{0,2}")
NOISE_GATES = 2
CLUSTER_NOTE = "The METEK files hold only the cluster wind (VCL, DCL), which was taken as the wind."
OWN_ZONE_NOTE = "The METEK files name their own time zone, so --timezone was not applied to them."


def recognises(head: str) -> bool:
    return re.search(rf"^{MARK.pattern}", head, re.MULTILINE) is not None


def parse(
    text: str, source: str, *, options: ParseOptions, start: int, growing: bool
) -> ReadResult:
    begins = [found.start() for found in MARK.finditer(text)]

    @lru_cache(maxsize=2)
    def tags_of(index: int) -> list[str]:
        return [*_tagged(Chunk(text[begins[index] : begins[index + 1]], 0, False))[0]]

    def read(piece: Chunk) -> ParsedRecord:
        """Nothing marks a record's end, but it has the same lines as those before it."""
        lines, stray = _tagged(piece)
        index = bisect_left(begins, piece.at)
        tags, earlier = [*lines], [tags_of(at) for at in range(max(0, index - 2), index)]
        before = min(earlier, key=len, default=[])
        if piece.may_grow and tags != max(earlier[::-1], key=len, default=None):
            raise IncompleteRecordError
        if any(line[:3] not in tags and line.startswith("ER") for _, line in stray):
            raise DamagedRecordError(
                f"{stray[0][1][:20]!r} has a damaged or repeated tag", stray[0][0]
            )
        if len(tags) < len(before) and tags == before[: len(tags)]:
            raise DamagedRecordError(f"the record breaks off before its {before[len(tags)]} line")
        return _record(piece, lines, stray, options)

    return gather(text, source, begins, read, options=options, start=start, growing=growing)


def _tagged(piece: Chunk) -> tuple[dict[str, tuple[int, str]], list[tuple[int, str]]]:
    """The lines by tag, up to one that cannot belong to the record; and the lines left over."""
    lines = piece.lines()[1:]
    tagged: dict[str, tuple[int, str]] = {}
    for (below, line), (_, following) in pairwise([*lines, (0, " AVE")]):
        tag = line[:3].rstrip()
        is_header = tag == "SDR" or " AVE" in line or (line in ("S", "SD") and " AVE" in following)
        if is_header or tag in tagged or not TAG.fullmatch(tag):
            break
        tagged[tag] = below, line[3:]
    return tagged, lines[len(tagged) :]


def _record(
    piece: Chunk,
    lines: dict[str, tuple[int, str]],
    stray: list[tuple[int, str]],
    options: ParseOptions,
) -> ParsedRecord:
    header = parse_header(piece.text.partition("\n")[0], options.zone)
    if "H" not in lines or len(lines) < 2:
        raise DamagedRecordError("the record lacks its line of heights (H) or its values")
    gates = len(lines["H"][1].rstrip()) // WIDTH
    by_tag = {tag: values_of(tag, line, gates, below) for tag, (below, line) in lines.items()}
    height_m = by_tag.pop("H")
    winds = gates - int(np.sum(~(height_m[-NOISE_GATES:] <= header.values.get("highest_m", 0))))
    tag, (below, line) = [*lines.items()][-1]
    if tag.startswith("ER") and len(line) < winds * WIDTH and not piece.text.endswith("\n"):
        raise DamagedRecordError(f"the codes of {tag} break off", below)
    period_s = options.period_s if header.period_s is None else header.period_s
    if period_s is None:
        raise DamagedRecordError("the SDR line has no averaging time (AVE); --period gives one")

    by_gate = named({tag: values[:winds] for tag, values in by_tag.items()}, header)
    noise = noise_levels({tag: values[winds:] for tag, values in by_tag.items()}, header)
    notes = clock_notes("METEK files", options, zoned=header.zoned)
    if header.zoned and options.zone:
        notes.append(OWN_ZONE_NOTE)
    if "speed_ms" not in by_gate and {"VCL", "DCL"} <= by_tag.keys():
        by_gate |= {name: by_gate[f"cluster_{name}"] for name in ("speed_ms", "direction_deg")}
        notes.append(CLUSTER_NOTE)
    return ParsedRecord(
        stamp=header.stamp,
        period_s=period_s,
        height_m=height_m[:winds],
        by_gate=by_gate,
        by_period=header.values | noise,
        flags=flags_of(by_tag, gates)[:winds],
        instrument="METEK",
        beams=_beams({tag[2:] for tag in lines}),
        notes=notes,
        stray=stray,
    )


def _beams(numbers: set[str]) -> Beams | None:
    """The header lists five beams even where three are used, so the lines must tell."""
    if numbers >= set("1245"):
        return "five"
    return "three" if numbers >= set("123") else None
