"""Every name that a program may rely on, one to a line.

`python -m tests.released.surface` adds the new ones to `surface.txt`. No line ever leaves it.
"""

import inspect
import json
import re
from pathlib import Path
from typing import get_type_hints

import typer

import sodarcal
from sodarcal.contract.config import Config
from sodarcal.formats.reader import Problem
from sodarcal.profiles import Flag, Profiles
from sodarcal_station.cli import app

ROOT = Path(__file__).parents[2]
FILE = Path(__file__).with_name("surface.txt")


def manual():
    """The table of the Python API: each row's names, and the attributes that it promises."""
    table = (ROOT / "docs/python.md").read_text().partition("## Public names")[2]
    rows = re.findall(r"^\| (`.+?) \|(.*)", table.partition("\n## ")[0], re.M)
    return [(re.findall(r"`(\w+)", names), re.findall(r"`\.(\w+)", text)) for names, text in rows]


def python():
    plots = {f"plot.{name}": getattr(sodarcal.plot, name) for name in sodarcal.plot.__all__}
    methods = {f"Profiles.{name}": vars(Profiles)[name] for name in ("to_dataframe", "to_xarray")}
    public = {name: getattr(sodarcal, name) for name in sodarcal.__all__} | plots | methods
    for name, thing in public.items():
        yield name
        if inspect.isfunction(thing):
            for place, one in enumerate(inspect.signature(thing).parameters.values()):
                by_place = f" at {place}" if one.kind != one.KEYWORD_ONLY else ""
                yield f"{name}({one.name}=){by_place}"
    for (name, *_), attributes in manual():
        thing = public[name]
        owner = get_type_hints(thing)["return"] if inspect.isfunction(thing) else thing
        for one in [owner, Problem] if name == "read_profiles" else [owner]:
            known = {*dir(one), *getattr(one, "__dataclass_fields__", ())}
            yield from (f"{name}.{attribute}" for attribute in known.intersection(attributes))


def commands(command, path):
    yield path
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"{path} {flag}" for flag in flags if flag.startswith("-"))
    for name in getattr(command, "commands", ()):
        yield from commands(command.commands.get(name), f"{path} {name}")


def keys(schema, document, path):
    """The dotted names of all that a JSON schema describes."""
    if reference := schema.get("$ref"):
        schema = document
        for step in reference.split("/")[1:]:
            schema = schema[step]
    for name, part in schema.get("properties", {}).items():
        yield f"{path}{name}"
        yield from keys(part, document, f"{path}{name}.")
    for part in [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(part, dict):
            yield from keys(part, document, path)


def topics():
    document = json.loads((ROOT / "docs/asyncapi.json").read_text())
    for channel in document["channels"].values():
        if {"name": "private"} not in channel["tags"]:
            topic = channel["address"].removeprefix("sodarcal/{station}/")
            yield topic
            for message in channel["messages"].values():
                yield from keys(message["payload"], document, f"{topic} ")


def surface():
    settings = Config.model_json_schema()
    kinds = {
        "python": python(),
        "command": commands(typer.main.get_command(app), "sodarcal"),
        "setting": keys(settings, settings, ""),
        "topic": topics(),
        "flag": (flag.text for flag in Flag),
    }
    return {f"{kind}: {name}" for kind, names in kinds.items() for name in names}


def promised():
    return set(FILE.read_text().splitlines()) if FILE.exists() else set()


if __name__ == "__main__":
    FILE.write_text("".join(f"{line}\n" for line in sorted(promised() | surface())))
