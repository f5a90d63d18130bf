"""Writes a certificate with the inputs and settings that reproduce it, and reads those back."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from sodarcal.atomic_write import check_targets
from sodarcal.errors import InputError
from sodarcal.formats import certificate_folder
from sodarcal.formats.logs import read_tilt_log
from sodarcal.pipelines.evaluate import Settings, evaluate
from sodarcal.pipelines.history import other_instrument
from sodarcal.pipelines.inputs import SodarInputs
from sodarcal.reports.provenance import Provenance, is_simulator, reading_notes

FILE_LISTS = ("files", "tilt_logs", "rain_logs")
"""The fields of a source that hold files."""


@dataclass(frozen=True)
class Outcome:
    """A result, its figures in JSON's types, and its certificate's page if one was written."""

    figures: dict[str, Any]
    simulated: bool
    page: Path | None
    result: object


def evaluate_and_write(
    kind: str,
    sources: Sequence[SodarInputs],
    settings: Settings,
    stated: Provenance,
    out: Path | None,
) -> Outcome:
    """Evaluate the sources. With `out`, a folder or an HTML file, also write the certificate."""
    if out:
        from sodarcal.reports.certificate import targets  # Jinja is slow to import

        named = [path for one in sources for path in one.named() if path.is_file()]
        check_targets(targets(out), named)
        before = {path: _file_state(path) for one in sources for path in one.paths()}
    evaluation = evaluate(kind, sources, settings)
    profiles, figures = evaluation.reading.profiles, evaluation.result.summary()
    name_in_files = profiles.instrument or stated.name_in_files
    simulated = stated.simulated or is_simulator(name_in_files)
    stated = replace(stated, name_in_files=name_in_files, simulated=simulated)
    for one in settings.get("earlier", ()):
        if reason := other_instrument(one, stated):
            raise InputError(f"the earlier certificate {one['number']} does not apply: {reason}")
    if not out:
        return Outcome(figures, simulated, None, evaluation.result)

    contents = {path: path.read_bytes() for one in evaluation.sources for path in one.named()}
    for path in contents:
        if _file_state(path) != before.get(path):
            raise InputError(f"{path} changed while it was being read; try again")
    names, copies = certificate_folder.place(contents, out)
    provenance = replace(
        stated,
        instrument=stated.instrument or name_in_files,
        inputs={names[path]: hashlib.sha256(data).hexdigest() for path, data in contents.items()},
        conditions=evaluation.conditions,
        notes=reading_notes(evaluation.reading),
        sources=[
            {key: [names[path] for path in getattr(source, key)] for key in FILE_LISTS}
            | {"options": source.options, "clock_offset_s": source.clock_offset_s}
            for source in evaluation.sources
        ],
        settings=settings,
        copies=copies,
    )
    report = import_module(f"sodarcal.reports.{kind.replace('-', '_')}")  # it loads Matplotlib
    more = [profiles] if kind == "calibration" else []
    page = report.write_certificate(evaluation.result, provenance, out, *more)
    return Outcome(figures, simulated, page, evaluation.result)


def _file_state(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def stored_inputs(
    document: Mapping[str, Any], files: Mapping[str, Path]
) -> tuple[list[SodarInputs], Settings]:
    """The sources and settings of a certificate. They can name only `files`, its checked inputs."""
    if "sources" not in document:
        return _inputs_of_first_release(document, list(files.values()))
    return [
        SodarInputs(**source | {key: [files[name] for name in source[key]] for key in FILE_LISTS})
        for source in document["sources"]
    ], document["settings"]


def _inputs_of_first_release(
    document: Mapping[str, Any], paths: list[Path]
) -> tuple[list[SodarInputs], Settings]:
    """Release 0.1.0 stored no settings. These are what its JSON shows, and else the defaults."""
    weather = [path for path in paths if path.name == "weather.jsonl"]
    paths, result = [path for path in paths if path not in weather], document["result"]
    if document["schema"] == "sodarcal.beam-scan":
        settings: Settings = {"geometry": result["geometry"], "array": None, "warnings": []}
        return [SodarInputs(paths[-1:])], settings
    if document["schema"] == "sodarcal.audit":
        settings = {"pass_marks": document["pass_marks"], "settle_periods": 0}
        return [SodarInputs(paths, rain_logs=weather)], document["campaign"] | settings
    try:  # it listed the SODAR's files, then the tilt log, then any rain log
        read_tilt_log(paths[-1])
    except InputError:
        weather = [paths.pop()]
    settings = {name: document["campaign"][name] for name in ("tilt_toward", "beams")}
    source = SodarInputs(paths[:-1], tilt_logs=paths[-1:], rain_logs=weather)
    return [source], settings | {"target_sigma_deg": result["target_sigma_deg"]}
