"""Settings of the MQTT broker, InfluxDB, the dashboard and alerts."""

import re
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from sodarcal.contract.validation import ConfigPath, Secret, StrictModel, from_environment


class TlsConfig(StrictModel):
    """The certificate authority and the client certificate of a TLS connection."""

    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("needs both cert_file and key_file, or neither")
        return self


class MqttConfig(StrictModel):
    """`[mqtt]`: the broker's address and login."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    username: str = ""
    password: Secret = from_environment("SODARCAL_MQTT_PASSWORD")
    tls: TlsConfig | None = None

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        if any(char in host for char in "@/ "):
            raise ValueError("should be a name or an address, with no scheme or password in it")
        try:
            host.encode("idna")  # this error would end paho's thread, with no retry
        except UnicodeError:
            raise ValueError("has an empty or overlong part between its dots") from None
        return host


class InfluxConfig(StrictModel):
    """`[influx]`: the InfluxDB server to which the archive is forwarded."""

    url: str
    database: str = Field(default="sodarcal", max_length=128, pattern=r"^[\w./-]+$")
    org: str = "sodarcal"
    token: Secret = from_environment("SODARCAL_INFLUX_TOKEN")
    username: str = ""
    password: Secret = from_environment("SODARCAL_INFLUX_PASSWORD")
    tls: TlsConfig | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not url.startswith(("http://", "https://")) or any(char in url for char in "@?# "):
            raise ValueError("should look like http://host:8086, with no password or query in it")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.tls and not self.url.startswith("https://"):
            raise ValueError("has tls, so its url should start with https://")
        if not self.token.get_secret_value().isascii():
            raise ValueError("has a token with characters outside ASCII")
        return self


def _check_host_name(host: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}|[\da-fA-F:]{2,39}", host, re.ASCII):
        raise ValueError("should be a name or an address, with no scheme or port in it")
    return host


Host = Annotated[str, AfterValidator(_check_host_name)]


class DashboardConfig(StrictModel):
    """`[dashboard]`: the address and password of the station's web page."""

    enabled: bool = True  # if false, the service still raises alerts
    host: Host = "127.0.0.1"
    port: int = Field(default=8080, ge=1, le=65535)
    password: Secret = from_environment("SODARCAL_DASHBOARD_PASSWORD")
    names: list[Host] = Field(default=[])
    """Host names that browsers may use, besides an address or the computer's own name."""

    @property
    def exposed(self) -> bool:
        """Whether other computers can reach the page, so that even reading needs the login."""
        try:
            return bool(self.names) or not ip_address(self.host).is_loopback
        except ValueError:
            return bool(self.names) or self.host != "localhost"

    @property
    def url(self) -> str:
        return f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}/"

    @property
    def blocked_reason(self) -> str | None:
        """Why the page is not served. It is not a settings error, so `motor-off` still works."""
        if self.enabled and self.exposed and not self.password.get_secret_value():
            return "the page could be reached from other computers, so it needs a password"
        return None


class AlertsConfig(StrictModel):
    """`[alerts]`: where notifications are sent, and when."""

    urls: Secret = from_environment("SODARCAL_ALERT_URLS")
    """Apprise URLs, with spaces between them. Most hold a token."""
    after_s: float = Field(default=120.0, ge=0)
    repeat_s: PositiveFloat = 900.0
    backlog_hours: PositiveFloat = 6.0
    verify_every_days: float = Field(default=180.0, ge=0, le=36500)
