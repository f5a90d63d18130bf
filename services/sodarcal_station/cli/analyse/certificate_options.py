"""The options of the commands that write a certificate."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_stderr

if TYPE_CHECKING:
    from sodarcal.reports.provenance import Provenance

PANEL = "The certificate"

Out = Annotated[
    Path | None,
    option("DIR", "The folder for certificate.html and certificate.json.", PANEL, file_okay=False),
]
Settings = Annotated[
    Path | None, option("FILE", "A station.toml, for its site record and its names only.", PANEL)
]
Site = Annotated[str, option("NAME", "The site's name.", PANEL)]
Instrument = Annotated[str, option("NAME", "The SODAR's model and serial number.", PANEL)]
Simulated = Annotated[bool, switch("--simulated", "Mark the data as simulated.", PANEL)]


def stated_provenance(
    settings: Path | None, site: str, instrument: str, azimuth_deg: float | None = None
) -> "Provenance":
    """The names and site record that the user gave. An option overrides the settings file."""
    from sodarcal.reports.provenance import provenance_of
    from sodarcal.runtime.runner import load_config

    stated = provenance_of(load_config(settings) if settings else None, azimuth_deg)
    print_stderr("Warning", stated.site_record["remarks"] if stated.site_record else [])
    return replace(stated, instrument=instrument or stated.instrument, site=site or stated.site)
