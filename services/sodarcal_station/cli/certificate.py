"""The options of a command that writes a certificate, and what they say of its provenance."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sodarcal_station.cli.output import tell

if TYPE_CHECKING:
    from sodarcal.reports.provenance import Provenance


def _option(what: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=what, rich_help_panel="The certificate", **more)


Out = Annotated[
    Path | None,
    _option("Write certificate.html and certificate.json there.", metavar="DIR", file_okay=False),
]
Settings = Annotated[
    Path | None,
    _option("A station.toml, for its site record and its names only.", metavar="FILE"),
]
Site = Annotated[str, _option("Where it stood.", metavar="NAME")]
Instrument = Annotated[str, _option("Model and serial number.", metavar="NAME")]
Simulated = Annotated[bool, _option("Mark the data as simulated.", "--simulated")]


def stated_provenance(
    settings: Path | None, site: str, instrument: str, azimuth_deg: float | None = None
) -> "Provenance":
    """What the user says of the SODAR and its site. An option wins over the file."""
    from sodarcal.reports.provenance import Provenance
    from sodarcal.reports.site_record import site_record
    from sodarcal.runtime.runner import load_config

    config = load_config(settings) if settings else None
    record = site_record(config, azimuth_deg)
    tell("Warning", record["remarks"])
    return Provenance(
        instrument=instrument or (config.sodar.name if config else ""),
        site=site or (config.station.site if config else ""),
        station=config.station.name if config else "",
        site_record=record,
    )
