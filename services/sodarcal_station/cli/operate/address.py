"""The options that say which station to connect to, shared by the commands that operate one."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sodarcal.errors import InputError
from sodarcal_station.cli.options import option, switch

if TYPE_CHECKING:
    from sodarcal.client.station import StationClient
    from sodarcal.contract.config import MqttConfig

CONFIG_HELP = "The station's settings; by default station.toml, here or in /etc/sodarcal."
DEFAULT_CONFIGS = (Path("station.toml"), Path("/etc/sodarcal/station.toml"))
PLAIN_PORT, TLS_PORT = 1883, 8883
BROKER_USER_HELP = "The broker's user. Put the password in SODARCAL_MQTT_PASSWORD."
PANEL = "Where the station is"


def _option(text: str, metavar: str = "NAME", **more: Any) -> Any:
    return option(metavar, text, PANEL, **more)


@dataclass(frozen=True)
class StationAddress:
    """The options that locate a station: a settings file, or a broker and a login."""

    config: Annotated[Path | None, _option(CONFIG_HELP, "FILE", envvar="SODARCAL_CONFIG")] = None
    broker: Annotated[
        str | None, _option("The station's or the hub's broker, in place of --config.", "HOST:PORT")
    ] = None
    station: Annotated[str | None, _option("The station, if the broker has several.")] = None
    broker_user: Annotated[str | None, _option(BROKER_USER_HELP)] = None
    tls: Annotated[bool, switch("--tls", "Use TLS, trusting the system's CAs.", PANEL)] = False
    ca_file: Annotated[Path | None, _option("Use TLS, trusting this CA.", "PEM")] = None
    cert_file: Annotated[Path | None, _option("The client certificate for TLS.", "PEM")] = None
    key_file: Annotated[Path | None, _option("The client certificate's key.", "PEM")] = None

    def connect(self) -> "StationClient":
        """Connect to the named station, or else to the only one on the broker."""
        from sodarcal.client.connection import SYSTEM_CLOCK, BrokerConnection, BrokerError
        from sodarcal.client.station import StationClient, find_stations

        mqtt, station = self._resolve()
        try:
            names = [station] if station else find_stations(mqtt, BrokerConnection, SYSTEM_CLOCK)
            if len(names) == 1:
                return StationClient(mqtt, names[0], BrokerConnection, SYSTEM_CLOCK)
        except BrokerError as error:
            if error.cause == "login" and not mqtt.username:
                raise InputError(f"{error}. Give --broker-user") from None
            raise
        several = f"{len(names)} stations; give --station one of: {', '.join(names)}"
        found = several if names else "no station"
        raise InputError(f"the broker at {mqtt.host}:{mqtt.port} has {found}")

    def _resolve(self) -> "tuple[MqttConfig, str | None]":
        """The broker's settings and the station's name. --broker never uses a file's password."""
        from pydantic import ValidationError

        from sodarcal.contract.config import MqttConfig
        from sodarcal.contract.topics import STATION_NAME
        from sodarcal.contract.validation import explain
        from sodarcal.storage.config_file import load_config

        if self.station is not None and not re.fullmatch(STATION_NAME, self.station):
            raise InputError(f"--station takes letters, digits, '.', '_' and '-': {self.station!r}")
        files = {"ca_file": self.ca_file, "cert_file": self.cert_file, "key_file": self.key_file}
        wants_tls, station = self.tls or any(files.values()), self.station
        if self.broker is not None:
            host, port = parse_broker(self.broker, TLS_PORT if wants_tls else PLAIN_PORT)
            settings: dict[str, Any] = {"host": host, "port": port}
        elif path := self.config or default_config():
            config = load_config(path)
            settings, station = dict(config.mqtt), station or config.station.name
        else:
            raise InputError(
                "say where the station is, with --broker HOST:PORT or --config FILE: "
                f"there is no {' and no '.join(map(str, DEFAULT_CONFIGS))}"
            )
        if self.broker_user is not None and self.broker_user != settings.get("username"):
            settings.pop("password", None)
            settings["username"] = self.broker_user
        if wants_tls:
            settings["tls"] = files
        try:
            return MqttConfig.model_validate(settings), station
        except ValidationError as error:
            raise InputError(f"the broker's {'; '.join(explain(error, MqttConfig))}") from None

    def flags(self, station: str) -> str:
        """The options with which another command reaches the same station."""
        words: list[str] = []
        given = vars(self) | ({"station": station, "config": None} if self.broker else {})
        for name, value in given.items():
            if value:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return "".join(f" {shlex.quote(word)}" for word in words)


def default_config() -> Path | None:
    """The first of the default settings files that exists."""
    return next((path for path in DEFAULT_CONFIGS if path.exists()), None)


def parse_broker(text: str, default_port: int = PLAIN_PORT) -> tuple[str, int]:
    """The host and port in a --broker option. The error omits the text: it may hold a password."""
    has_port = ":" in text and not text.endswith("]")
    host, _, port = text.rpartition(":") if has_port else (text, "", str(default_port))
    if not (host and re.fullmatch(r"\d{1,5}", port) and 0 < int(port) < 65536):
        raise InputError("--broker should be HOST:PORT, such as 127.0.0.1:1883")
    return host.strip("[]"), int(port)
