import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from sodarcal_station.cli import app

ROOT_COMMAND = typer.main.get_command(app)
NAMES = [*ROOT_COMMAND.commands, "start calibration", "start audit", "start beam-scan"]


def unknown_options(line):
    words, command = shlex.split(line, comments=True), ROOT_COMMAND
    while hasattr(command, "commands"):
        command = command.get_command(None, words.pop(0))
    known = {"--help", *(flag for one in command.params for flag in one.opts)}
    return {word for word in words if word.startswith("--")} - known


@pytest.mark.parametrize("name", ["", *NAMES])
def test_help_has_examples_whose_options_exist(name):
    run = CliRunner().invoke(app, [*name.split(), "--help"])
    assert run.exit_code == 0
    examples = run.output.partition("\nExample")[2].replace("\\\n", "")
    lines = re.findall(r"^  sodarcal (.*)", examples, re.M)
    assert lines
    assert [line for line in lines if unknown_options(line)] == []


def test_the_manual_s_examples_use_options_that_exist():
    root = Path(__file__).parents[2]
    text = "".join(page.read_text() for page in (root / "README.md", *root.glob("docs/*.md")))
    shell = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", text, re.S)).replace("\\\n", "")
    lines = re.findall(r"^[ $]*sodarcal (.*)", shell, re.M)
    assert lines
    assert [line for line in lines if unknown_options(line)] == []


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from sodarcal_station.cli import app\n"
        f"for name in {['', *NAMES]}: app([*name.split(), '-h'], standalone_mode=False)\n"
        "print(*{'numpy', 'pydantic', 'rich', 'paho'} & set(sys.modules), file=sys.stderr)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stderr.split() == []


def test_the_manual_names_every_command():
    page = (Path(__file__).parents[2] / "docs" / "quick-start.md").read_text()
    assert [name for name in NAMES if f"`{name}" not in page] == []
