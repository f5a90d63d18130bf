"""Typer extensions that import only the command in use, and write help as plain text.

Building every command and importing Rich would take most of the time that help needs.
"""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from itertools import chain
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from sodarcal_station.cli.options import expand_groups

NUMBER_FIRST = {"move"}
"""Commands whose argument may be negative, and must not be taken for an option."""
Sections = dict[str, list[tuple[str, str]]]


class PlainCommand(TyperCommand):
    """A command whose help is plain text."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, {})


class PlainGroup(TyperGroup):
    """A group of commands whose help is plain text."""

    _is_passed_through = False

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Skip the group's options before a subcommand, since checking them imports pydantic."""
        self._is_passed_through = bool(args) and args[0] in self.commands
        return super().parse_args(ctx, args)

    def get_params(self, ctx: Any) -> list[Any]:
        return [] if self._is_passed_through else super().get_params(ctx)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, self.summaries())

    def summaries(self) -> Sections:
        """Each command's name and first line of help, by section title."""
        shown = (command for command in self.commands.values() if not command.hidden)
        return {"Commands": [(str(one.name), _summary(one.help)) for one in shown]}


def lazy_group(packages: Mapping[str, tuple[str, str]]) -> type[TyperGroup]:
    """The class of a top-level group that imports commands on demand. See `cli.COMMANDS`."""
    groups = {
        title: [f"{package}.{entry}" for entry in entries.split()]
        for title, (package, entries) in packages.items()
    }

    class LazyGroup(PlainGroup):
        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings)
            self.commands = _Commands({_name(entry): entry for entry in chain(*groups.values())})

        def summaries(self) -> Sections:
            return {
                title: [(_name(entry), _summary(_doc(_load(entry)))) for entry in group]
                for title, group in groups.items()
            }

    return LazyGroup


class _Commands(dict[str, Any]):
    """The commands by name. Each is imported and built when it is looked up."""

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        if not isinstance(app := _load(self[name]), typer.Typer):
            function, app = app, typer.Typer(add_completion=False, rich_markup_mode=None)
            settings = {"ignore_unknown_options": name in NUMBER_FIRST}
            app.command(name, cls=PlainCommand, context_settings=settings)(expand_groups(function))
        return typer.main.get_command(app)


def _name(entry: str) -> str:
    return entry.rpartition(".")[2].replace("_", "-")


def _load(entry: str) -> Any:
    package, module, *function = entry.split(".")
    return getattr(import_module(f"{__package__}.{package}.{module}"), *function or [module])


def _doc(command: Any) -> str | None:
    return command.info.help if isinstance(command, typer.Typer) else inspect.getdoc(command)


def _summary(text: str | None) -> str:
    return (text or "").partition("\n")[0]


def _write_help(command: Any, ctx: Any, formatter: Any, commands: Sections) -> None:
    """Write the help, with the examples last and never wrapped."""
    about, examples = _split_examples(inspect.cleandoc(command.help or ""))
    command.format_usage(ctx, formatter)
    formatter.write_paragraph()
    formatter.write_text(about)
    sections = dict(commands)
    for title, row in _parameters(command, ctx):
        sections.setdefault(title, []).append(row)
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    if examples:
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            formatter.write("".join(f"{line}\n" for line in examples))
    if command.epilog:
        formatter.write_paragraph()
        formatter.write_text(command.epilog)
    if getattr(sys.stdout, "encoding", None) == "ascii":  # Typer would write UTF-8 to it
        formatter.buffer = [formatter.getvalue().encode("ascii", sys.stdout.errors).decode()]


def _split_examples(text: str) -> tuple[str, list[str]]:
    about, _, rest = text.partition("\n\nExample")
    first, *lines = rest.partition(":")[2].split("\n")
    return about, [f" {first}", *lines] if first else lines


def _parameters(command: Any, ctx: Any) -> Iterator[tuple[str, tuple[str, str]]]:
    """Each parameter's help section and row: arguments, plain options, then titled options."""

    def title(parameter: Any) -> str | None:
        return getattr(parameter, "rich_help_panel", None)

    def order(parameter: Any) -> tuple[bool, bool]:
        return parameter.param_type_name != "argument", title(parameter) is not None

    for parameter in sorted(command.get_params(ctx), key=order):
        if row := parameter.get_help_record(ctx):
            name = re.sub(r" <[^|]*>$", "", row[0])  # drop a type's name, but keep choices
            yield title(parameter) or f"{parameter.param_type_name.title()}s", (name, row[1])
