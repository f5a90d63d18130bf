"""`sodarcal simulate`: a whole station on simulated hardware, left running."""

import os
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from sodarcal.contract.topics import SERVICES, prefix
from sodarcal.errors import InputError

PASSWORD = "SODARCAL_DASHBOARD_PASSWORD"
USUAL_PORT = 8080

AuditFault = Literal["none", "simple-doppler", "gain", "range", "picky", "real-echo"]
TiltFault = Literal[
    "ground-echo",
    "skew",
    "doppler-window",
    "uncorrected-w",
    "inclinometer-gain",
    "late-records",
    "running-average",
    "rain-filter",
    "hinge-play",
    "w-bias",
    "leaning-vertical",
    "rounding",
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the weather and the noise.")]
TrueZenith = Annotated[
    float,
    typer.Option(min=8, max=30, metavar="DEG", help="The real beam angle. The SODAR assumes 18°."),
]


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the station's files and logs.")],
    station: Annotated[str, typer.Option(metavar="NAME", help="In every topic.")] = "trailer-1",
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Default: an embedded broker.")
    ] = None,
    broker_user: Annotated[
        str, typer.Option(metavar="NAME", help="Its password is in SODARCAL_MQTT_PASSWORD.")
    ] = "",
    influx: Annotated[
        str | None, typer.Option(metavar="URL", help="Also write to this InfluxDB.")
    ] = None,
    influx_user: Annotated[
        str, typer.Option(metavar="NAME", help="Its password is in SODARCAL_INFLUX_PASSWORD.")
    ] = "",
    dashboard_port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, metavar="PORT", help="Default: a free one, or 8080 if hardware only."
        ),
    ] = None,
    hardware_only: Annotated[
        bool, typer.Option("--hardware-only", help="Leave the services to systemd or Compose.")
    ] = False,
    period: Annotated[
        float, typer.Option(min=2, max=3600, metavar="SECONDS", help="Stands for ten minutes.")
    ] = 5,
    true_zenith: TrueZenith = 17.4,
    seed: Seed = 1,
    weather: Annotated[
        Literal["fair", "showers", "calm", "gale", "convective"],
        typer.Option(metavar="KIND", help="fair, showers, calm, gale or convective."),
    ] = "fair",
    fault: Annotated[
        Literal[AuditFault, TiltFault],
        typer.Option(
            metavar="NAME",
            help=f"For an audit: {', '.join(get_args(AuditFault)[1:])}. "
            f"For a calibration: {', '.join(get_args(TiltFault))}.",
        ),
    ] = "none",
) -> None:
    """Run a simulated station until SIGINT or SIGTERM, and take commands from its page or MQTT.

    Example: sodarcal simulate --out out/sim --broker 127.0.0.1:1883
    """
    from rich.console import Console

    from sodarcal_station.cli.setup.simulation import run_simulation
    from sodarcal_station.simulator.imperfections import Imperfections
    from sodarcal_station.simulator.scenario import FAULTS, TILT_FAULTS, WEATHERS, Scenario
    from sodarcal_station.simulator.sodar import VirtualAntenna
    from sodarcal_station.simulator.station import free_port

    if not period.is_integer():
        raise InputError("--period should be whole seconds, like the stamps in a SODAR's files")
    scenario = Scenario(
        out.absolute(),
        station,
        int(period),
        seed,
        VirtualAntenna(true_zenith),
        WEATHERS[weather],
        FAULTS.get(fault, FAULTS["none"]),
        TILT_FAULTS.get(fault, Imperfections()),
        broker_user=broker_user,
        influx_user=influx_user,
        dashboard_port=dashboard_port or (USUAL_PORT if hardware_only else free_port()),
    )
    address = _address(broker) if broker else None
    services = () if hardware_only else SERVICES
    password = None if hardware_only else _password_for_the_services()
    with run_simulation(scenario, Console(highlight=False), address, influx, services) as watch:
        mqtt = watch.station.config.mqtt
        topic = f"{prefix(station)}command/calibrate"
        login = " -u USER -P PASSWORD" if broker_user else ""
        if hardware_only:
            watch.progress.say("start", f"sodarcal run SERVICE --config {out / 'station.toml'}")
        else:
            watch.progress.say("dashboard", watch.station.config.dashboard.url, "bold")
            watch.progress.say("password", password or f"as in {PASSWORD}")
        watch.progress.say("try", f"sodarcal start calibration --config {out / 'station.toml'}")
        watch.progress.say(
            "or", f"mosquitto_pub -h {mqtt.host} -p {mqtt.port}{login} -t {topic} -m '{{}}'"
        )
        for _ in watch.messages():
            pass


def _password_for_the_services() -> str | None:
    """A new one, unless one is set. They inherit it, and it is written to no file."""
    if os.environ.get(PASSWORD):
        return None
    import secrets

    os.environ[PASSWORD] = secrets.token_hex(8)
    return os.environ[PASSWORD]


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":") if ":" in text else (text, "", "1883")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"--broker should be HOST:PORT, such as 127.0.0.1:1883, not {text!r}")
    return host.strip("[]"), int(port)
