"""Passwords and keys that others could read."""

import stat
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import BaseModel, SecretStr

from sodarcal.contract.config import Config
from sodarcal_station.doctor.findings import Findings, warning


def check_secrets(config: Config, path: Path) -> Findings:
    mqtt, influx = config.mqtt, config.influx
    in_file = [
        f"{name}.{key}"
        for name, section in config
        if isinstance(section, BaseModel)
        for key, value in section
        if isinstance(value, SecretStr) and value and key in section.model_fields_set
    ]
    files = {path: " and ".join(in_file)} if in_file else {}
    for tls in (mqtt.tls, influx.tls if influx else None):
        if tls and tls.key_file:
            files[tls.key_file] = "a private key"
    for file, what in files.items():
        if file.exists() and file.stat().st_mode & stat.S_IROTH:
            yield warning(f"every user can read {file}, which holds {what}", f"chmod o-rwx {file}")
    if mqtt.username and mqtt.password and not mqtt.tls and not _is_local(mqtt.host):
        yield warning(f"the password goes to {mqtt.host} unencrypted", "Add [mqtt.tls].")
    if influx and (influx.token or (influx.username and influx.password)):
        url = urlsplit(influx.url)
        if url.scheme == "http" and not _is_local(url.hostname or ""):
            yield warning(
                f"InfluxDB's credentials go to {url.hostname} unencrypted", "Use an https:// url."
            )


def _is_local(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
