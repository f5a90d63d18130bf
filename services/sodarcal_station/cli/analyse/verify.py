"""`sodarcal verify`, which works a certificate out again from its own folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sodarcal_station.cli.options import AsJson
from sodarcal_station.cli.output import print_json, print_rows, print_stderr


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A certificate's folder.")],
    as_json: AsJson = False,
) -> None:
    """Check a certificate's hashes, and work out its result again.

    The exit status is 0 if the hashes and the result agree, and 3 if not.

    Example: sodarcal verify report
    """
    from sodarcal.pipelines import verify

    found = verify.verify(folder)
    if as_json:
        print_json(asdict(found) | {"verified": found.verdict == "verified"})
    else:
        print_rows([*found._rows(), ("Verdict", found.verdict)])
    if found.differences or not found.result_agrees:
        print_stderr(found.verdict.capitalize(), (found.differences or found.not_checked[::-1])[:3])
        raise typer.Exit(3)
