"""`sodarcal init`: writes a commented station.toml to start from."""

import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sodarcal.errors import InputError
from sodarcal.reports.sanitize import printable
from sodarcal_station.cli.operate.address import parse_broker
from sodarcal_station.cli.options import option

PARK_QUESTION = (
    "After a power cut the platform can park by itself, without a command. It never does after a\n"
    "stop, an emergency stop or a latched fault. This is for fenced sites only. Switch it on?"
)


class Part(StrEnum):
    """The optional devices that --with can switch on."""

    TILT = "tilt"
    RG15 = "rg15"
    TIPPING_BUCKET = "tipping-bucket"
    THERMOMETER = "thermometer"
    TRANSPONDER = "transponder"
    SLM = "slm"
    BEAM_SCAN = "beam-scan"


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("station.toml"),
    station: Annotated[str, option("NAME", "The station's name in MQTT topics.")] = "trailer-1",
    site: Annotated[str, option("NAME", "The site's name on certificates.")] = "",
    sodar_folder: Annotated[Path, option("DIR", "The SODAR's data folder.")] = Path("/mnt/sodar"),
    timezone: Annotated[str | None, option("ZONE", "The SODAR's time zone; default UTC.")] = None,
    data_dir: Annotated[
        Path | None, option("DIR", "The station's data folder; default /var/lib/sodarcal.")
    ] = None,
    broker: Annotated[
        str | None, option("HOST:PORT", "The broker; default 127.0.0.1:1883.")
    ] = None,
    broker_user: Annotated[str | None, option("NAME", "The services' user on the broker.")] = None,
    influx: Annotated[str | None, option("URL", "Also send the data to this InfluxDB.")] = None,
    parts: Annotated[
        list[Part] | None,
        typer.Option(
            "--with", metavar="PART", help=f"A device to switch on (repeatable): {', '.join(Part)}."
        ),
    ] = None,
    park_after_power_cut: Annotated[
        bool | None,
        typer.Option(
            "--park-after-power-cut/--no-park-after-power-cut",
            help="Park automatically after a power cut; for fenced sites only. Asked if omitted.",
        ),
    ] = None,
) -> None:
    """Write a commented station.toml to start from.

    It never overwrites a file, and only you can read it. The sections for devices are switched
    off, apart from those named by --with, whose example pins and ports you must then correct.

    Examples:
      sodarcal init --station north-1 --site "North field" --sodar-folder /mnt/sodar
      sodarcal init trailer-2.toml --with tilt --with rg15 --timezone Europe/Berlin
    """
    from sodarcal_station.doctor.initial_config import compose, write

    has_tilt = Part.TILT in (parts or [])
    if park_after_power_cut and not has_tilt:
        raise InputError("--park-after-power-cut needs --with tilt")
    if park_after_power_cut is None and has_tilt and sys.stdin and sys.stdin.isatty():
        park_after_power_cut = typer.confirm(PARK_QUESTION, default=False)
    host, port = (None, None) if broker is None else parse_broker(broker)
    values: dict[str, str | int | None] = {
        "station.name": station,
        "station.site": site,
        "station.data_dir": str(data_dir.expanduser().absolute()) if data_dir else None,
        "sodar.folder": str(sodar_folder.expanduser().absolute()),
        "sodar.timezone": timezone,
        "mqtt.host": host,
        "mqtt.port": port,
        "mqtt.username": broker_user,
        "influx.url": influx,
        "tilt.park_after_power_cut": park_after_power_cut or None,
    }
    given = {key: value for key, value in values.items() if value is not None}
    write(file, compose(given, [*(parts or []), *([] if influx is None else ["influx"])]))
    print(printable(f"Wrote {file}."))
    if parts:
        print("Its pins and ports are examples: enter your own before anything opens them.")
    print(printable(f"Edit it, then run: sodarcal doctor --config {shlex.quote(str(file))}"))
