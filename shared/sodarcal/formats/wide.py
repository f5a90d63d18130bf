"""Reads wide tables, which have a row for each period and a column for each quantity and height.

    Time (UTC+1),Speed 50m (km/h),wd50,Spd_50m_sd,...

The masts' reader finds the table and its times. Here the headings get their meaning. Every word of
a heading must be known, so that no other statistic is taken for the mean.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sodarcal.errors import InputError
from sodarcal.formats.export import wide_csv
from sodarcal.formats.mast import parse_series
from sodarcal.formats.mast.layout import TIME_NAME
from sodarcal.formats.merging import check_size
from sodarcal.formats.quantities import UNITS, Unit, derived_wind, plain_units, unit_of
from sodarcal.formats.reader import Parsed, ParseOptions
from sodarcal.formats.records import MAX_HEIGHT_M, MAX_PERIOD_S, MAX_QUANTITIES
from sodarcal.formats.table import DEGREE_SIGN, MAX_TITLE_LINES, cells_of
from sodarcal.formats.times import HOW_TO_WRITE
from sodarcal.profiles import Flag, Floats, Profiles
from sodarcal.series import Series

NAME = "wide tables"

SYNONYMS = {
    "": "wind|horizontal|horiz|hor|avg|ave|average|mean|scalar|at|of|in|height|agl|component|from",
    "speed": "(wind|w)?(speed|spd)|h?ws|vel|velocity|vh|vhor",
    "direction": "(wind|w)?dir(ection)?|wd",
    "vertical": "vert|vertical|vws|upward",
    "u": "u|eastward",
    "v": "v|northward",
    "sigma": "sd|std|stdev|stddev|standard|dev|deviation|sig|sigma|σ",
    "extreme": "(min|max)(imum)?",
    "ti": "ti|turbulence|intensity",
}
QUANTITIES = {
    "speed_ms": ["speed"],
    "direction_deg": ["direction"],
    "w_ms": ["w", "vertical", "speed vertical"],  # but Spd_80m_W is a mast's west boom
    "east_ms": ["u"],
    "north_ms": ["v"],
    "sigma_speed_ms": ["sigma speed"],
    "sigma_direction_deg": ["direction sigma"],
    "sigma_w_ms": ["sigma w", "sigma vertical", "sigma speed vertical", "sdw", "sigw"],
    "gust_speed_ms": ["gust", "gust speed"],
    "turbulence_intensity": ["ti", "speed ti"],
    "quality_percent": ["quality"],
}
"""The words of each quantity's headings, as keys of `SYNONYMS`, in alphabetical order."""
WIND = {"speed", "u", "v"}
STATISTICS = {"sigma", "extreme", "gust", "ti", "count", "vertical", "quality", "flag"}
UNIT_NAMES = [name for name, unit in UNITS.items() if unit.suffix in ("_ms", "_deg", "_percent")]
UNIT = re.compile(
    rf"(?<![a-z\d])({'|'.join(map(re.escape, sorted(UNIT_NAMES, key=len)[::-1]))})(?![a-z])"
)
HEIGHT = re.compile(r"(?<![\d.,])(\d{1,5}(?:[.,]\d+)?) ?(m|ft)?(?(2)(?![a-z])|(?![\d.,]\d))")
MIN_BARE_HEIGHT = 5
"""A smaller number without a unit may count the gates."""
LOGGERS = re.compile(r"(?m)\A(\W?TOA5\W|NRG (Export|Systems)|Created .* by Windographer)")
OWN_NAMES = {
    f"{kind.sensor}{kind.suffix}".lower(): name
    for name, kind in reversed([*wide_csv.BY_GATE.items(), *wide_csv.BY_PERIOD.items()])
} | {"flags": "flags", "duration": "duration"}
OWN_HEADER = re.compile(r"(?=.*\btimestamp\b)(?=.*\bspd_[\d.]+m\b).*\bflags_[\d.]+m\b", re.I)
OWN_LABEL = re.compile(rf"({wide_csv.INSTRUMENT}|{wide_csv.CERTIFICATE})=(.*)", re.IGNORECASE)
OWN_HEIGHT = re.compile(r"_(\d{1,4}(?:\.\d+)?)m(?=_|$)", re.IGNORECASE)
RENAME = "keep one mean for each height, with a heading such as 'Speed 50m (m/s)'"
MAX_LISTED = 8
MAX_ROWS_PER_TIME = 1.5

Columns = dict[tuple[str, float], Floats]
"""Values by our name for the quantity, and the height."""


class _Heading(NamedTuple):
    """What a column's heading says. `name` is empty unless it is clearly one of `QUANTITIES`."""

    name: str = ""
    height_m: float = 0
    words: frozenset[str] = frozenset()
    unit: Unit | None = None


def _heading(text: str) -> _Heading:
    text = DEGREE_SIGN.sub(" deg ", re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:200]))
    text = plain_units(text.replace("%", " % "))
    written, text = UNIT.findall(text), UNIT.sub(" ", text)
    heights = list(HEIGHT.finditer(text))
    heights = [found for found in heights if found[2]] or heights
    if len(heights) != 1:
        return _Heading()
    [found] = heights
    height_m = float(found[1].replace(",", ".")) * (unit_of("ft").factor if found[2] == "ft" else 1)
    words = frozenset(
        next((word for word, forms in SYNONYMS.items() if re.fullmatch(forms, one)), one)
        for one in re.findall(r"[^\W_]+", f"{text[: found.start()]} {text[found.end() :]}")
    ) - {""}
    name = next(
        (name for name, forms in QUANTITIES.items() if " ".join(sorted(words)) in forms), ""
    )
    unit = unit_of(written[0]) if written else None
    if name == "turbulence_intensity":  # with no unit, it may be a ratio or a percentage
        name, unit = name if unit == UNITS["%"] else "", Unit("", 0.01)
    fits = name.endswith(unit.suffix) if unit else name != "quality_percent"
    is_height = (0 if found[2] else MIN_BARE_HEIGHT) <= height_m <= MAX_HEIGHT_M
    return _Heading(name if fits and is_height else "", round(height_m, 3), words, unit)


def _header(line: str) -> list[str]:
    """The line's headings, if it is a header."""
    if not (re.search(r"[a-z]{2}", line, re.IGNORECASE) and TIME_NAME.search(line)):
        return []
    separator = max(",;\t|", key=line.count) if re.search("[,;\t|]", line) else " "
    cells = cells_of(line, separator)[:MAX_QUANTITIES]
    return cells if any(WIND & _heading(cell).words for cell in cells) else []


def recognises(head: str) -> bool:
    """Whether a line names a time and a wind at a height, and the file is no mast logger's."""
    lines = head.split("\n")[:-1][:MAX_TITLE_LINES]
    return not LOGGERS.match(head) and any(map(_header, lines))


def parse(text: str, options: ParseOptions) -> Parsed:
    """Read the table. A damaged row is reported and left out."""
    source, lines = options.source, text.split("\n")
    if options.growing:
        raise InputError(f"{source} is a wide table, which a station cannot follow as it grows")
    is_own = any(map(OWN_HEADER.match, lines[:MAX_TITLE_LINES]))
    clock = options.zone, "start" if is_own else options.stamp
    try:
        reading = parse_series(lines, source, *clock, period_s=options.period_s, keep_repeats=True)
    except InputError as error:  # only masts have --date-order
        raise InputError(re.sub("give --date-order.*", HOW_TO_WRITE, str(error))) from None
    for problem in reading.problems:
        if _header(lines[problem.line - 1]):
            raise InputError(f"{source}, line {problem.line}: the header changes; split the file")
    series, notes = reading.series, [re.sub("; --date-order.*", ".", n) for n in reading.notes]
    if is_own:
        profiles = _own_profiles(series)
    else:
        profiles = _profiles(series, _columns(series, lines[:MAX_TITLE_LINES], notes))
    _refuse_several_sites(profiles, source)
    if not is_own and "w_ms" not in profiles.by_gate:
        doubt = f"{source} has no vertical speed, so it may be a mast's file and not a SODAR's"
        if not options.named:
            raise InputError(f"{doubt}; to read it, give its name and not its folder")
        notes.append(f"{doubt}. `sodarcal compare` takes a mast as its --reference.")
    return Parsed([profiles], reading.problems, notes)


def _refuse_several_sites(profiles: Profiles, source: str) -> None:
    """A portal can give several sites in one table, which must not be merged."""
    if len(profiles) > (limit := MAX_ROWS_PER_TIME * len(np.unique(profiles.start))):
        rows = np.column_stack([profiles.start.astype(float), profiles.gates("speed_ms")])
        if len(np.unique(np.nan_to_num(rows), axis=0)) > limit:
            raise InputError(
                f"{source}: most times have several rows with different speeds. If they are of "
                "several sites or instruments, keep one in each file"
            )


def _columns(series: Series, title: list[str], notes: list[str]) -> Columns:
    """The columns whose meaning is clear. Raises `InputError` if a height's speed is in doubt."""
    source, headings, texts = series.source, {}, dict[tuple[str, float], str]()
    for text in series.columns:
        below = series.units.get(text, "")
        headings[text] = heading = _heading(text if below in text else f"{text} {below}")
        if heading.name and (rival := texts.setdefault(heading[:2], text)) != text:
            raise InputError(f"{source}: {rival!r} and {text!r} are the same quantity; {RENAME}")
    winds = {m for name, m in texts if name == "speed_ms"}
    winds |= {m for name, m in texts if name == "east_ms" and ("north_ms", m) in texts}
    doubtful = [text for text, one in headings.items() if WIND & one.words]
    for text in sorted(doubtful, key=lambda text: bool(headings[text].words & STATISTICS)):
        if not winds or not (headings[text].words & STATISTICS or headings[text].height_m in winds):
            what = "is not clearly a mean wind speed at a height, in a known unit"
            raise InputError(f"{source}: the heading {text[:60]!r} {what}; {RENAME}")
    if not winds:
        raise InputError(f"{source}: no column of wind speeds holds numbers")

    remarks = (line for line in title if not any(text in line for text in doubtful))
    said = " ".join(line for line in remarks if re.search("speed|unit", line, re.IGNORECASE))
    stated = {one for one in UNIT.findall(plain_units(said)) if UNITS[one].suffix == "_ms"}
    columns = {}
    for (name, height_m), text in texts.items():
        if not (unit := headings[text].unit) and name.endswith("_ms"):
            if len(stated) > 1:
                raise InputError(f"{source}: the title names several units of speed; {RENAME}")
            unit = UNITS[written := min(stated, default="m/s")]
            notes.append(f"{source}: speeds whose heading has no unit were read as {written}.")
        columns[name, height_m] = (unit or UNITS[""]).convert(series.columns[text])
    if any(name == "east_ms" for name, _ in texts):
        notes.append(f"{source}: U was taken as the wind toward the east, and V toward the north.")
    others = [repr(text[:40]) for text in headings if text not in texts.values()]
    for text in next(filter(None, map(_header, title)), []):
        if text not in headings and (one := _heading(text)).name and one[:2] not in texts:
            others.insert(0, f"{text[:40]!r} (not numbers)")
    if others:
        more = f" and {len(others) - MAX_LISTED:,} more" * (len(others) > MAX_LISTED)
        notes.append(f"{source}: columns passed over: {', '.join(others[:MAX_LISTED])}{more}.")
    return columns


def _profiles(series: Series, columns: Columns) -> Profiles:
    height_m = sorted({height_m for _, height_m in columns})
    shape, names = (len(series.start), len(height_m)), dict.fromkeys(name for name, _ in columns)
    check_size(series.source, *shape, len(names))
    by_gate = {name: np.full(shape, np.nan) for name in names}
    for (name, at_m), values in columns.items():
        by_gate[name][:, height_m.index(at_m)] = values
    if "east_ms" in by_gate:  # some heights may have a speed, and others only components
        components: dict[str, Floats] = {
            name: by_gate.pop(name) for name in ("east_ms", "north_ms") if name in by_gate
        }
        for name, values in derived_wind(components, 0).items():
            has_own = [(name, at_m) in columns for at_m in height_m]
            by_gate[name] = np.where(has_own, by_gate.get(name, np.nan), values)
    bits = by_gate.pop("flags", np.zeros(shape))
    flags = np.where((bits >= 0) & (bits <= sum(Flag)), bits, Flag.MAKER_ERROR).astype(np.uint32)
    return Profiles(series.start, series.end, np.array(height_m), by_gate, {}, flags)


def _own_profiles(series: Series) -> Profiles:
    """sodarcal's own export, with its flags, corrections and lengths of period."""
    columns, by_period, labels = {}, {}, []
    for text, values in series.columns.items():
        if label := OWN_LABEL.fullmatch(text):
            labels.append((label[1].title(), label[2]))
        elif name := OWN_NAMES.get(OWN_HEIGHT.sub("", text).lower()):
            if height := OWN_HEIGHT.search(text):
                columns[name, float(height[1])] = values
            else:
                by_period[name] = values
    profiles = _profiles(series, columns)
    length_s = by_period.pop("duration", np.zeros(len(profiles)))
    is_stated = (length_s > 0) & (length_s <= MAX_PERIOD_S)
    end = profiles.start + np.round(1000 * np.where(is_stated, length_s, 0)).astype("m8[ms]")
    return replace(
        profiles,
        end=np.where(is_stated, end, profiles.end),
        by_period=by_period,
        instrument=dict(labels).get(wide_csv.INSTRUMENT, ""),
        certificates=tuple(text for kind, text in labels if kind == wide_csv.CERTIFICATE),
    )
