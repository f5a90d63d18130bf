"""Checks a certificate's folder: its hashes, and its result against one worked out again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sodarcal.display import Displayed, Rows
from sodarcal.errors import InputError, SodarcalError, notify
from sodarcal.formats import certificate_folder
from sodarcal.pipelines.certify import stored_inputs
from sodarcal.pipelines.evaluate import evaluate
from sodarcal.reports.sanitize import json_safe
from sodarcal.version import __version__

MAIN_FIGURES = {
    "calibration": ("zenith_deg", "sigma_deg", "speed_factor"),
    "audit": ("slope", "slope_sigma", "verdict"),
    "beam-scan": ("beams.tilted.zenith_deg", "beams.tilted.sigma_deg", "beams.tilted.fwhm_deg"),
}
TOLERANCE = 1e-4
"""Relative and absolute. It is far below any σ, and far above the rounding of other computers."""
MAX_LISTED = 8
NO_SIGNATURE = (
    "This is no signature: anyone can make a folder that agrees with itself. "
    "Compare the number with one that you have from the issuer."
)
NO_NUMBER = (
    "Whether the page, or the rest of the JSON, has been changed: this certificate has no number "
    "to check them by. Defaults stand in for any settings that it did not store."
)


@dataclass(repr=False)
class Verification(Displayed):
    """What was checked of a certificate, what differs, and what could not be checked."""

    number: object
    release: str
    verdict: Literal["verified", "partly checked", "not confirmed", "failed"] = "not confirmed"
    result_agrees: bool = False
    checked: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    figures: dict[str, dict[str, object]] = field(default_factory=dict)
    """The main figures, each as `stated` and as `recomputed`."""
    other_files: list[str] = field(default_factory=list)
    """What else lies in the folder. It is no part of the certificate."""

    def _headline(self) -> str:
        return self.verdict

    def _rows(self) -> Rows:
        yield "Certificate", f"{self.number or 'no number'}, from sodarcal {self.release}"
        for name, pair in self.figures.items():
            texts = (f"{one:.4f}" if isinstance(one, float) else one for one in pair.values())
            yield name, "{} stated, {} worked out again".format(*texts)
        yield from (("Checked", text) for text in self.checked)
        yield from (("Differs", text) for text in self.differences)
        yield from (("Not checked", text) for text in self.not_checked)
        yield from [("Not part of it", ", ".join(self.other_files))] if self.other_files else []


def verify(folder: str | Path) -> Verification:
    """Check the certificate in `folder`, from the files in that folder alone."""
    folder = Path(folder).parent if Path(folder).is_file() else Path(folder)
    document = certificate_folder.load(folder)
    kind = document["schema"].removeprefix("sodarcal.")
    if kind not in MAIN_FIGURES:
        raise InputError(f"{folder} holds no certificate of a calibration, an audit or a beam scan")
    files, changes = certificate_folder.check(folder, document)
    found = Verification(document.get("number"), document["software"]["version"])
    own = {certificate_folder.JSON, certificate_folder.PAGE, *document["inputs"]}
    found.other_files = sorted({path.name for path in folder.iterdir() if path.is_file()} - own)
    if files:
        found.checked.append(f"Unchanged inputs: {len(files)} of {len(document['inputs'])}.")
    if certificate_folder.is_numbered(document):
        found.differences += changes.values()
        found.checked += [] if changes else ["The JSON matches its number, and the page its hash."]
    else:
        found.not_checked.append(NO_NUMBER)
        for name, change in changes.items():  # release 0.1.0 copied only a station's inputs
            is_there = certificate_folder.file_in(folder, name)
            (found.differences if is_there else found.not_checked).append(change)
    if len(files) < len(document["inputs"]):
        found.not_checked.append("The result, which needs every input.")
    else:
        _compare_result(kind, document, files, found)
    if found.differences:
        found.verdict = "failed"
    elif found.result_agrees:
        found.verdict = "partly checked" if found.not_checked else "verified"
    notify("Note", [NO_SIGNATURE])
    return found


def _compare_result(
    kind: str, document: Mapping[str, Any], files: Mapping[str, Path], found: Verification
) -> None:
    is_same_release = found.release == __version__ and certificate_folder.is_numbered(document)
    faults = found.differences if is_same_release else found.not_checked
    try:
        result = json_safe(evaluate(kind, *stored_inputs(document, files)).result.summary())
    except (SodarcalError, LookupError, TypeError, ValueError, AttributeError) as error:
        faults.append(f"The result cannot be worked out from the stored settings: {error}")
        return
    stated, again = dict(_flat(document["result"])), dict(_flat(result))
    for key in MAIN_FIGURES[kind]:
        found.figures[key] = {"stated": stated.get(key), "recomputed": again.get(key)}
    differing = [
        key
        for key in found.figures | stated | (again if is_same_release else {})
        if not _agree(stated.get(key), again.get(key))
    ]
    found.result_agrees = not any(is_same_release or _is_figure(key) for key in differing)
    if found.result_agrees:
        found.checked.append("The result, worked out again from the inputs, agrees.")
    if differing and not is_same_release:
        faults.append(
            f"result.{differing[0]} and {len(differing) - 1} more values, which work out "
            f"differently: release {found.release} may have had another method or wording."
        )
    else:
        for key in differing[:MAX_LISTED]:
            faults.append(f"result.{key} is {stated.get(key)}, but works out as {again.get(key)}")


def _is_figure(key: str) -> bool:
    """False for wording, and for a scan's array model, which has no part in the fit."""
    return {"warnings", "note", "why_left_out", "model"}.isdisjoint(key.split("."))


def _flat(value: object, path: str = "") -> Iterator[tuple[str, object]]:
    """Every value within lists and tables, by its dotted key."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(item, f"{path}{key}.")
    else:
        yield path.removesuffix("."), value


def _agree(stated: object, again: object) -> bool:
    if isinstance(stated, float) and isinstance(again, float):
        return math.isclose(stated, again, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return stated == again
