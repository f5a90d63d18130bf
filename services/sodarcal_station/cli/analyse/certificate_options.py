"""The options of a command that writes a certificate, and what they say of its provenance."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import tell

if TYPE_CHECKING:
    from sodarcal.reports.provenance import Provenance


PANEL = "The certificate"

Out = Annotated[
    Path | None,
    option("DIR", "Write certificate.html and certificate.json there.", PANEL, file_okay=False),
]
Settings = Annotated[
    Path | None, option("FILE", "A station.toml, for its site record and its names only.", PANEL)
]
Site = Annotated[str, option("NAME", "Where it stood.", PANEL)]
Instrument = Annotated[str, option("NAME", "Model and serial number.", PANEL)]
Simulated = Annotated[bool, switch("--simulated", "Mark the data as simulated.", PANEL)]


def stated_provenance(
    settings: Path | None, site: str, instrument: str, azimuth_deg: float | None = None
) -> "Provenance":
    """What the user says of the SODAR and its site. An option wins over the file."""
    from sodarcal.reports.site_record import provenance_of
    from sodarcal.runtime.runner import load_config

    stated = provenance_of(load_config(settings) if settings else None, azimuth_deg)
    tell("Warning", stated.site_record["remarks"] if stated.site_record else [])
    return replace(stated, instrument=instrument or stated.instrument, site=site or stated.site)
