"""Writes lines to InfluxDB 1.x, 2.x or 3, and sorts out what the server says to them."""

import gzip
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import urllib3

from sodarcal.contract import config

TIMEOUT_S = 30
BLAMES_THE_LINES = (400, 413, 422)
"""Any other refusal (credentials, a missing bucket, load, an outage) may pass, so the data wait."""


class RetryError(Exception):
    """The lines may not all be stored, and must be sent again later."""


@dataclass(frozen=True)
class _Answer:
    status: int
    text: str = ""


class InfluxWriter:
    def __init__(self, settings: config.Influx) -> None:
        self._settings = settings
        self._http = urllib3.PoolManager(retries=False, timeout=TIMEOUT_S)
        self._is_version_1: bool | None = None
        self._write_api: Any = None

    def write(self, lines: Sequence[str]) -> dict[str, str]:
        """Store what can be stored. Returns the lines that never will be, each with the reason."""
        try:
            return self._write(lines) if lines else {}
        except (urllib3.exceptions.HTTPError, OSError) as error:
            self._is_version_1 = None
            cause = error.__cause__ or type(error).__name__
            raise RetryError(
                f"InfluxDB at {self._settings.url} cannot be reached: {cause}"
            ) from None

    def _write(self, lines: Sequence[str]) -> dict[str, str]:
        if self._is_version_1 is None:
            self._is_version_1 = self._version().lstrip("v").startswith("1.")
        post = self._post_1 if self._is_version_1 else self._post_2
        answer = post("\n".join(lines))
        if 200 <= answer.status < 300:
            return {}
        reason = f"InfluxDB answers {answer.status}: {answer.text.strip()[:300]}"
        if answer.status not in BLAMES_THE_LINES:
            self._is_version_1 = None
            raise RetryError(reason)
        if len(lines) == 1:
            return {lines[0]: reason}
        # Writing a point twice is harmless, so halving finds the culprits and keeps the rest.
        half = len(lines) // 2
        return self._write(lines[:half]) | self._write(lines[half:])

    def _version(self) -> str:
        token = self._settings.token.get_secret_value()
        headers = {"Authorization": f"Token {token}"} if token else {}
        reply = self._http.request("GET", f"{self._settings.url}/ping", headers=headers)
        return reply.headers.get("X-Influxdb-Version", "")

    def _post_1(self, body: str) -> _Answer:
        database = self._settings.database
        answer = self._request_1("write", {"db": database, "precision": "ns"}, body.encode())
        if answer.status == 404 and "database not found" in answer.text:
            self._request_1("query", {"q": f'CREATE DATABASE "{database}"'})
            answer = self._request_1("write", {"db": database, "precision": "ns"}, body.encode())
        return answer

    def _request_1(self, path: str, query: dict[str, str], body: bytes = b"") -> _Answer:
        settings = self._settings
        login = f"{settings.username}:{settings.password.get_secret_value()}"
        headers = urllib3.make_headers(basic_auth=login) if settings.username else {}
        if body:
            headers["Content-Encoding"], body = "gzip", gzip.compress(body)
        url = f"{settings.url}/{path}?{urlencode(query)}"
        reply = self._http.request("POST", url, body=body, headers=headers)
        return _Answer(reply.status, reply.data.decode(errors="replace"))

    def _post_2(self, body: str) -> _Answer:
        # Imported late: it costs a Pi 30 MiB, and a 1.x server has no use for it.
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        settings = self._settings
        if self._write_api is None:
            token = settings.token.get_secret_value()
            client = InfluxDBClient(settings.url, token, timeout=TIMEOUT_S * 1000, enable_gzip=True)
            # The default mode batches in memory, and loses the batch when the process ends.
            self._write_api = client.write_api(SYNCHRONOUS)
        try:
            self._write_api.write(settings.database, settings.org, body, write_precision="ns")
        except ApiException as error:
            return _Answer(error.status or 0, str(error.message or error.reason))
        return _Answer(204)
