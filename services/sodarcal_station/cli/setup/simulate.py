"""`sodarcal simulate` and `demo`, which run a whole station on simulated hardware."""

import os
import secrets
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Literal, get_args

from sodarcal.contract.topics import SERVICES, prefix
from sodarcal.errors import InputError, NoResultError
from sodarcal_station.cli.operate.address import BROKER_USER_HELP, parse_broker
from sodarcal_station.cli.options import option, switch
from sodarcal_station.cli.output import print_calibration, print_json

PASSWORD = "SODARCAL_DASHBOARD_PASSWORD"
DEFAULT_PORT = 8080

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
Make = Literal["asc", "triton", "aq500", "metek", "scintec", "remtech"]
Seed = Annotated[int, option("N", "The random seed of the weather and the noise.", min=0)]
TrueZenith = Annotated[
    float, option("DEG", "The real beam angle. The SODAR assumes 18°.", min=8, max=30)
]
FAULT_HELP = (
    f"A fault to simulate. For an audit: {', '.join(get_args(AuditFault)[1:])}. "
    f"For a calibration: {', '.join(get_args(TiltFault))}."
)
MAKE_HELP = f"Whose pulses an audit hears, with guessed timing: {', '.join(get_args(Make))}."
PORT_HELP = "The dashboard's port; by default a free one, or 8080 with --hardware-only."
DEMO_FILES = ("wind.dat", "tilt.csv", "profiles.jsonl", "weather.jsonl", "certificate.json")
DEMO_PERIOD_S = 2
DEMO_ARGUMENTS = {"cycles": 1, "hold_periods": 3, "target_sigma_deg": 0.35}
"""One cycle of the default angles: 16 periods, of which 12 are held."""


def simulate(
    out: Annotated[Path, option("DIR", "The folder for the station's files and logs.")],
    station: Annotated[str, option("NAME", "The station's name in MQTT topics.")] = "trailer-1",
    broker: Annotated[
        str | None, option("HOST:PORT", "The MQTT broker; by default an embedded one.")
    ] = None,
    broker_user: Annotated[str, option("NAME", BROKER_USER_HELP)] = "",
    influx: Annotated[str | None, option("URL", "Also write to this InfluxDB.")] = None,
    influx_user: Annotated[
        str, option("NAME", "InfluxDB's user. Put the password in SODARCAL_INFLUX_PASSWORD.")
    ] = "",
    dashboard_port: Annotated[int | None, option("PORT", PORT_HELP, min=1, max=65535)] = None,
    hardware_only: Annotated[
        bool, switch("--hardware-only", "Leave the services to systemd or Compose.")
    ] = False,
    period: Annotated[
        float, option("SECONDS", "The period, which stands for ten minutes.", min=2, max=3600)
    ] = 5,
    true_zenith: TrueZenith = 17.4,
    seed: Seed = 1,
    weather: Annotated[
        Literal["fair", "showers", "calm", "gale", "convective"],
        option("KIND", "The weather: fair, showers, calm, gale or convective."),
    ] = "fair",
    fault: Annotated[Literal[AuditFault, TiltFault], option("NAME", FAULT_HELP)] = "none",
    make: Annotated[Make, option("NAME", MAKE_HELP)] = "asc",
) -> None:
    """Run a simulated station until SIGINT or SIGTERM, and take commands from its page or MQTT.

    Example: sodarcal simulate --out out/sim --broker 127.0.0.1:1883
    """
    from sodarcal_station.cli.setup.simulation import run_simulation
    from sodarcal_station.simulator.makes import MAKES
    from sodarcal_station.simulator.scenario import FAULTS, TILT_FAULTS, WEATHERS, Scenario
    from sodarcal_station.simulator.sodar import Imperfections, VirtualAntenna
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
        pattern=MAKES[make],
        broker_user=broker_user,
        influx_user=influx_user,
        dashboard_port=dashboard_port or (DEFAULT_PORT if hardware_only else free_port()),
    )
    address = parse_broker(broker) if broker else None
    services = () if hardware_only else SERVICES
    password = None if hardware_only else _generate_password()
    with run_simulation(scenario, address, influx, services) as simulation:
        config, show = simulation.station.config, simulation.progress.show
        if hardware_only:
            show("start", f"sodarcal run SERVICE --config {out / 'station.toml'}")
        else:
            show("dashboard", config.dashboard.url, "bold")
            show("password", password or f"as in {PASSWORD}")
        show("try", f"sodarcal start calibration --config {out / 'station.toml'}")
        login = " -u USER -P PASSWORD" if broker_user else ""
        publish = f"mosquitto_pub -h {config.mqtt.host} -p {config.mqtt.port}{login}"
        show("or", f"{publish} -t {prefix(station)}command/calibrate -m '{{}}'")
        with suppress(KeyboardInterrupt):
            while True:
                simulation.receive()


def _generate_password() -> str | None:
    """Set a dashboard password if none is set. The services inherit it; it is never saved."""
    if os.environ.get(PASSWORD):
        return None
    os.environ[PASSWORD] = secrets.token_hex(8)
    return os.environ[PASSWORD]


def demo(
    out: Annotated[Path, option("DIR", "The folder for the demo's files.")] = Path("out/demo"),
    seed: Seed = 1,
    true_zenith: TrueZenith = 17.4,
    as_json: Annotated[bool, switch("--json", "Print the result as JSON.")] = False,
) -> None:
    """Calibrate a simulated SODAR, and show the result beside the truth.

    It leaves the certificate, and a wind.dat and tilt.csv on which to try the other commands.

    Example: sodarcal demo --true-zenith 18.6
    """
    from sodarcal.contract.results import CalibrationFigures
    from sodarcal.formats.certificate_folder import JSON, load
    from sodarcal.storage.run_files import ram_folder
    from sodarcal_station.cli.setup.simulation import run_simulation
    from sodarcal_station.simulator.scenario import Scenario
    from sodarcal_station.simulator.sodar import VirtualAntenna

    taken = [name for name in DEMO_FILES if (out / name).exists()]
    if taken and not (JSON in taken and load(out).get("simulated")):
        raise InputError(f"the demo would overwrite {out / taken[0]}: give another --out")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sodarcal-demo-") as folder, ExitStack() as stack:
        stack.callback(shutil.rmtree, ram_folder(Path(folder)), ignore_errors=True)
        scenario = Scenario(Path(folder), "demo", DEMO_PERIOD_S, seed, VirtualAntenna(true_zenith))
        try:
            with run_simulation(scenario, on_stderr=as_json) as simulation:
                result = simulation.calibrate(DEMO_ARGUMENTS)
        except NoResultError as error:
            logs = shutil.copytree(scenario.folder / "logs", out / "logs", dirs_exist_ok=True)
            raise NoResultError(f"{error}. The services' logs are in {logs}") from None
        certificate = Path(result.certificate)
        shutil.copytree(certificate.parent, out, dirs_exist_ok=True)
        days = sorted((scenario.folder / "sodar").glob("*.dat"))
        (out / "wind.dat").write_bytes(b"".join(day.read_bytes() for day in days))
    path, figures = out.absolute() / certificate.name, result.model_extra or {}
    if as_json:
        print_json({**figures, "true_zenith_deg": true_zenith, "certificate": str(path)})
    else:
        print()
        print_calibration(CalibrationFigures(**figures), true_zenith)
        print(f"\nCertificate: {path}")
