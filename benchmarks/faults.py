"""Whether the tests catch the faults in `faults.toml`: `python -m benchmarks.faults [WORD ...]`.

Each fault is planted by itself in a temporary copy. Words choose faults by their file or test.
"""

import multiprocessing
import os
import shutil
import sys
import tempfile
import tomllib
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ("shared", "services")
LIBRARIES = ("hypothesis.strategies", "matplotlib.figure", "pydantic", "scipy.stats", "typer")
"""Imported once, before forking. Our own code is imported afresh for each fault."""
VERDICTS = {pytest.ExitCode.OK: "survived", pytest.ExitCode.TESTS_FAILED: "caught"}


def run(copy, tests, *, is_control=False):
    """Pytest's exit code, from a process that sees only the copy."""

    def child():
        os.chdir(copy)
        sys.path[:0] = [str(copy / folder) for folder in SOURCES]
        sys.dont_write_bytecode = not is_control  # a fault's bytecode might outlast it
        os.dup2(os.open("log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
        os.dup2(1, 2)
        options = ["-q", "--tb=line", f"--basetemp={copy}/tmp", *["-x"] * (not is_control)]
        sys.exit(int(pytest.main([*options, *(f"tests/{test}" for test in tests)])))

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    return process.exitcode


def judge(copy, file, old, new, test):
    path = copy / file
    text = path.read_text() if path.exists() else ""
    if text.count(old) != 1:
        return "no longer matches"
    path.write_text(text.replace(old, new))
    verdict = VERDICTS.get(run(copy, [test]), "could not be run")
    path.write_text(text)
    return verdict


def main():
    areas = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    faults = [
        (area, file, old, new, test)
        for area, files in areas.items()
        for file, planted in files.items()
        for old, new, test in planted
        if any(word in file + test for word in sys.argv[1:] or [""])
    ]
    for library in LIBRARIES:
        import_module(library)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in (*SOURCES, "tests", "benchmarks"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if run(copy, sorted({test for *_, test in faults}), is_control=True):
            sys.exit(f"{(copy / 'log').read_text()}The tests fail without any fault.")
        planted, caught = Counter(), Counter()
        for area, file, old, new, test in faults:
            verdict = judge(copy, file, old, new, test)
            planted[area] += 1
            caught[area] += verdict == "caught"
            if verdict != "caught":
                print(f"{verdict}: {file}: {old!r} -> {new!r}", flush=True)
    print("| | planted | caught |\n|---|---|---|")
    for area, count in planted.items():
        print(f"| {area} | {count} | {caught[area]} |")
    sys.exit(caught.total() != planted.total())


if __name__ == "__main__":
    main()
