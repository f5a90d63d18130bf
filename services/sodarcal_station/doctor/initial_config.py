"""Writes a station's first `station.toml`: the documented example with the user's values."""

import os
import re
from collections.abc import Collection, Mapping
from importlib.resources import files
from pathlib import Path

import tomli_w

from sodarcal.contract.config import parse_config
from sodarcal.errors import InputError

ALWAYS_ON = ("", "station", "mqtt", "dashboard", "alerts", "site", "sodar", "gpio", "calibration")
"""Sections that use no device. Any other section is switched off unless it is asked for."""
PARTS = {
    "tilt": ("tilt",),
    "thermometer": ("weather",),
    "rg15": ("weather.rg15",),
    "tipping-bucket": ("weather.tipping_bucket",),
    "transponder": ("transponder",),
    "slm": ("slm",),
    "beam-scan": ("beam_scan",),
    "influx": ("influx",),
}
OFF = "#~ "
LEGEND = (
    f"# Sections marked {OFF}are switched off. Enter your own pins and ports, then unmark them.\n"
)

_HEADER = re.compile(r"(?:# )?\[+([\w.]+)\]+\s*(?:#.*)?")
_SETTING = re.compile(r"(?:# )?(\w+) = .*?(?: +(# .*))?")


def compose(values: Mapping[str, str | int], parts: Collection[str]) -> str:
    """The example's text with `parts` switched on and `values` set, by key like `station.name`."""
    wanted = {section for part in parts for section in PARTS[part]}
    example = files(__package__).joinpath("station.toml").read_text(encoding="utf-8")
    lines, section = [], ""
    for line in example.splitlines():
        if header := _HEADER.fullmatch(line):
            section = header[1]
        setting, top = _SETTING.fullmatch(line), section.partition(".")[0]
        if setting and (value := values.get(f"{section}.{setting[1]}")) is not None:
            line = _with_value(setting, value)
        elif (header or setting) and section == "weather.tipping_bucket" and section in wanted:
            line = line.removeprefix("# ")  # the example has the other gauge
        is_on = top in ALWAYS_ON or (section if top == "weather" else top) in wanted
        lines.append(line if is_on or not line or line.startswith("#") else OFF + line)
    return LEGEND + "\n".join(lines) + "\n"


def write(path: Path, text: str) -> None:
    """Write a new file that only its owner can read. Raises `InputError` if it would not load."""
    try:
        data = text.encode()
    except UnicodeEncodeError:
        raise InputError("an option is not valid text: is the terminal set to UTF-8?") from None
    parse_config(text, path)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is: name another file") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
    except OSError:
        path.unlink()
        raise


def _with_value(setting: re.Match[str], value: str | int) -> str:
    line = tomli_w.dumps({setting[1]: value}).rstrip("\n")
    return f"{line:{setting.start(2) - 2}}  {setting[2]}" if setting[2] else line
