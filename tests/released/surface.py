"""Every name that a program may rely on, one to a line.

`python -m tests.released.surface` adds the new ones to `surface.txt`. No line ever leaves it.
"""

import inspect
import json
import re
from dataclasses import fields
from pathlib import Path
from typing import get_args, get_type_hints

import typer

import sodarcal
from sodarcal.contract.config import Config
from sodarcal.formats.reader import Problem, ReadResult
from sodarcal.profiles import Flag
from sodarcal_station.cli import app

ROOT = Path(__file__).parents[2]
FILE = Path(__file__).with_name("surface.txt")


def manual():
    """The table of the Python API: each row's names, and the attributes that it promises."""
    table = (ROOT / "docs/python.md").read_text().partition("## Public names")[2]
    rows = re.findall(r"^\| (`.+?) \|(.*)", table.partition("\n## ")[0], re.M)
    return [(re.findall(r"`(\w+)", names), re.findall(r"`\.(\w+)", text)) for names, text in rows]


def python():
    for name in sodarcal.__all__:
        yield name
        if inspect.isfunction(thing := getattr(sodarcal, name)):
            for place, one in enumerate(inspect.signature(thing).parameters.values()):
                if one.kind == one.VAR_KEYWORD:
                    (options,) = get_args(get_type_hints(thing)[one.name])
                    yield from (f"{name}({key}=)" for key in options.__annotations__)
                else:
                    by_place = f" at {place}" if one.kind != one.KEYWORD_ONLY else ""
                    yield f"{name}({one.name}=){by_place}"
    returned = {"read_profiles": (ReadResult, Problem)}
    for (name, *_), attributes in manual():
        for attribute in attributes:
            owners = returned.get(name, [getattr(sodarcal, name)])
            if any(
                hasattr(one, attribute) or attribute in {field.name for field in fields(one)}
                for one in owners
            ):
                yield f"{name}.{attribute}"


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
