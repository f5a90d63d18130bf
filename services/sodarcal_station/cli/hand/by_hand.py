"""`sodarcal by-hand`, which guides a calibration with a jack and a level."""

import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from subprocess import list2cmdline
from typing import Annotated, Any

import typer

from sodarcal.errors import InputError, NoResultError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.analyse.calibrate import CertificateOptions, MethodOptions
from sodarcal_station.cli.analyse.input_options import InputOptions
from sodarcal_station.cli.operate.control import angle_list
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_calibration, print_stderr

PRACTICE_TARGET_DEG = 0.5  # so that about one cycle of the angles is enough
FILES_HELP = "The folder in which the SODAR writes. Without it, the tilts are only logged."
DIR_HELP = "The folder for the tilt log and the certificate."
PAPER_HELP = "Only write a timetable from this time on, to print and fill in."


@dataclass(frozen=True)
class FolderOptions(InputOptions):
    """The options for reading, with an optional folder in place of the files and the tilt log."""

    files: Annotated[
        list[Path] | None,
        typer.Option("--sodar-folder", metavar="DIR", help=FILES_HELP, resolve_path=True),
    ] = None  # type: ignore[assignment]
    tilt_log: None = field(default=None, init=False)


def _recall(context: typer.Context, folder: Path) -> Path:
    """Use as defaults the options that this folder was given on earlier runs."""
    from sodarcal.pipelines.by_hand import HandState

    context.default_map = HandState.load(folder).options
    return folder


def by_hand(
    context: typer.Context,
    source: FolderOptions,
    method: MethodOptions,
    certificate: CertificateOptions,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help=DIR_HELP, callback=_recall)],
    angles: Annotated[str, option("DEG,DEG", "The angles, in order.")] = "-8,8,-4,8",
    hold_minutes: Annotated[float, option("N", "The time at each angle.", min=0, max=1440)] = 50,
    practice: Annotated[bool, switch("--practice", "Tilt a simulated SODAR.")] = False,
    timetable: Annotated[datetime | None, option("HH:MM", PAPER_HELP, formats=["%H:%M"])] = None,
) -> None:
    """Guide a calibration with a jack and a digital level.

    It says when to move, writes DIR/tilt.csv, and ends with a certificate. If it is closed, run it
    again: it carries on, with the options that it was given.

    Examples:
      sodarcal by-hand practice --practice
      sodarcal by-hand tiree --sodar-folder data --angles -10,10,-5,10 --site Tiree
      sodarcal by-hand tiree --timetable 08:00
    """
    from sodarcal.contract.results import CalibrationFigures
    from sodarcal.pipelines.by_hand import LOG, HandRun, HandState
    from sodarcal.pipelines.plan import calibration_settings
    from sodarcal_station.cli.hand.guide import Guide
    from sodarcal_station.simulator.practice import PracticeSodar

    state, out = HandState.load(folder), certificate.out or folder / "certificate"
    if practice:
        if source.files or (state.options and "practice" not in state.options):
            raise InputError("--practice needs a folder of its own, and no --sodar-folder")
        source, state.clock_offset_s = replace(source, files=[folder / "sodar"]), 0
        method = replace(method, target_sigma=method.target_sigma or PRACTICE_TARGET_DEG)
    if any(folder.resolve().is_relative_to(one) for one in source.files or ()):
        raise InputError(f"{folder} is inside the SODAR's folder: give one outside it")
    inputs = replace(source.inputs(), clock_offset_s=60 * method.clock_offset)
    angles_deg = calibration_settings(None, angles_deg=angle_list(angles)).angles_deg
    plan = angles_deg, timedelta(minutes=hold_minutes), timedelta(seconds=source.period or 600)
    run = HandRun(
        folder, state, inputs, method.settings(), certificate.provenance(source.azimuth), *plan
    )
    if not run.stands():
        print(run.outlook())
    if timetable:
        print(printable(f"Print {run.write_timetable(timetable)}"))
        return
    simulated = PracticeSodar(folder / "sodar", run.stands) if practice else None
    guide = Guide(run, simulated)
    run.save(options=_given(context))
    print_stderr(
        "Note", ["A simulated SODAR tilts to any angle that you type."] if practice else []
    )
    try:
        guide.lead()
    except (EOFError, KeyboardInterrupt) as error:
        print(f"\nThe log is saved. To carry on, or to end the run:\n{_command('by-hand', folder)}")
        raise NoResultError("the input has ended") if type(error) is EOFError else error from None

    words = [*_words(context, source), "--tilt-log", folder / LOG]
    if not inputs.files:
        words += [*_words(context, method, certificate), "--out", out]
        print(f"\nWhen you have the SODAR's files:\n{_command('calibrate', 'FILES', *words)}")
        return
    outcome, true_deg = run.calibrate(out), simulated.true_zenith_deg if simulated else None
    print_calibration(CalibrationFigures(**outcome.figures), true_deg)
    words += ["--certificate", out, "--level", "--out", folder / "corrected.csv"]
    print(printable(f"\nCertificate: {outcome.page}\n\nNext:\n{_command('verify', out)}"))
    print(_command("correct", *inputs.files, *words))


def _given(context: typer.Context) -> dict[str, Any]:
    """The options that were given, now or before, by name."""
    sources: dict[str, Any] = {name: context.get_parameter_source(name) for name in context.params}
    return {name: context.params[name] for name in sources if sources[name].name != "DEFAULT"}


def _words(context: typer.Context, *groups: object) -> Iterator[object]:
    """Those of the given options that belong to `groups`, for another command."""
    given, names = _given(context), {name for group in groups for name in vars(group)}
    for one in context.command.params:
        if one.name not in names.intersection(given) - {"files", "out"}:
            continue
        if isinstance(value := given[one.name], bool):
            yield from one.opts if value else one.secondary_opts
        else:
            for item in value if isinstance(value, list | tuple) else [value]:
                yield from (one.opts[0], item)


def _command(*words: object) -> str:
    """A command to copy, quoted for this system's shell."""
    join = list2cmdline if sys.platform == "win32" else shlex.join
    return printable(f"  sodarcal {join([*map(str, words)])}")
