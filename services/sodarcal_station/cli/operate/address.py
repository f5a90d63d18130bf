"""The options that say where a station is, for every command that talks to one."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sodarcal.errors import InputError

if TYPE_CHECKING:
    from sodarcal.contract.config import MqttConfig

USUAL_CONFIGS = (Path("station.toml"), Path("/etc/sodarcal/station.toml"))
PLAIN_PORT, TLS_PORT = 1883, 8883


def _option(what: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=what, rich_help_panel="Where the station is", **more)


@dataclass(frozen=True)
class StationAddress:
    config: Annotated[
        Path | None,
        _option(
            "Its settings; by default station.toml, here or in /etc/sodarcal.",
            metavar="FILE",
            envvar="SODARCAL_CONFIG",
        ),
    ] = None
    broker: Annotated[
        str | None, _option("Its broker or its hub's, in place of --config.", metavar="HOST:PORT")
    ] = None
    station: Annotated[str | None, _option("If the broker has several.", metavar="NAME")] = None
    broker_user: Annotated[
        str | None, _option("The password is in SODARCAL_MQTT_PASSWORD.", metavar="NAME")
    ] = None
    tls: Annotated[bool, _option("Use TLS, with the system's authorities.", "--tls")] = False
    ca_file: Annotated[Path | None, _option("Use TLS, with this one.", metavar="PEM")] = None
    cert_file: Annotated[Path | None, _option("A client certificate.", metavar="PEM")] = None
    key_file: Annotated[Path | None, _option("Its key.", metavar="PEM")] = None

    def resolve(self) -> "tuple[MqttConfig, str | None]":
        """The broker, and the station's name if it is known. --broker gets no file's password."""
        import re

        from pydantic import ValidationError

        from sodarcal.contract.config import MqttConfig
        from sodarcal.contract.topics import STATION_NAME
        from sodarcal.contract.validation import explain

        if self.station is not None and not re.fullmatch(STATION_NAME, self.station):
            raise InputError(f"--station takes letters, digits, '.', '_' and '-': {self.station!r}")
        files = {"ca_file": self.ca_file, "cert_file": self.cert_file, "key_file": self.key_file}
        wants_tls, station = self.tls or any(files.values()), self.station
        if self.broker is None:
            mqtt, name = self._from_file()
            settings, station = dict(mqtt), station or name
        else:
            settings = _host_and_port(self.broker, TLS_PORT if wants_tls else PLAIN_PORT)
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
        """What to type after another command, to reach the same station."""
        import shlex

        words: list[str] = []
        given = vars(self) | ({"station": station, "config": None} if self.broker else {})
        for name, value in given.items():
            if value:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
        return "".join(f" {shlex.quote(word)}" for word in words)

    def _from_file(self) -> "tuple[MqttConfig, str]":
        from sodarcal.runtime.runner import load_config

        path = self.config or next((path for path in USUAL_CONFIGS if path.exists()), None)
        if path is None:
            raise InputError(
                "say where the station is, with --broker HOST:PORT or --config FILE: "
                f"there is no {' and no '.join(map(str, USUAL_CONFIGS))}"
            )
        config = load_config(path)
        return config.mqtt, config.station.name


def _host_and_port(text: str, usual_port: int) -> dict[str, Any]:
    has_port = ":" in text and not text.endswith("]")
    host, _, port = text.rpartition(":") if has_port else (text, "", str(usual_port))
    if not port.isdecimal() or len(port) > len("65535"):
        raise InputError("--broker should be HOST:PORT, such as 127.0.0.1:1883")
    return {"host": host.strip("[]"), "port": int(port)}
