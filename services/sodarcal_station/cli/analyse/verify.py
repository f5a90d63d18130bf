"""`sodarcal verify`, which works a certificate out again from its own folder."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sodarcal_station.cli.options import AsJson
from sodarcal_station.cli.output import print_json, print_rows, print_stderr

NO_SIGNATURE = (
    "This is no signature: anyone can make a folder that agrees with itself. "
    "Compare the number with one that you have from the issuer."
)


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A certificate's folder.")],
    as_json: AsJson = False,
) -> None:
    """Check a certificate's hashes, and work out its result again.

    The exit status is 0 if the hashes and the result agree, and 3 if not.

    Example: sodarcal verify report
    """
    from sodarcal.pipelines import verify

    found = verify.verify(folder.parent if folder.is_file() else folder)
    if as_json:
        print_json(asdict(found) | {"verified": found.verdict == "verified"})
    else:
        rows = [("Certificate", f"{found.number or 'no number'}, from sodarcal {found.release}")]
        for name, pair in found.figures.items():
            texts = (f"{one:.4f}" if isinstance(one, float) else one for one in pair.values())
            rows.append((name, "{} stated, {} worked out again".format(*texts)))
        rows += [("Checked", text) for text in found.checked]
        rows += [("Differs", text) for text in found.differences]
        rows += [("Not checked", text) for text in found.not_checked]
        rows += [("Not part of it", ", ".join(found.other_files))] if found.other_files else []
        print_rows([*rows, ("Verdict", found.verdict)])
    print_stderr("Note", [NO_SIGNATURE])
    if found.differences or not found.result_agrees:
        print_stderr(found.verdict.capitalize(), (found.differences or found.not_checked[::-1])[:3])
        raise typer.Exit(3)
