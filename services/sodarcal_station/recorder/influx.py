"""Writes lines to InfluxDB 1.x, 2.x or 3, and sorts out what the server says to them."""

import gzip
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import urllib3

from sodarcal.contract import config
from sodarcal.errors import InputError
from sodarcal.runtime.tls import client_context, describe_failure

TIMEOUT_S = 30
BLAMES_THE_LINES = (400, 413, 422)
"""Any other refusal (credentials, a missing bucket, load, an outage) may pass, so the data wait."""
LONGEST_RETRY_AFTER_S = 3600.0
"""A mistaken Retry-After, or a date read by a wrong clock, must not silence a station for long."""


class RetryError(Exception):
    """The lines may not all be stored, and must be sent again later."""

    def __init__(self, reason: str, after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.after_s = after_s
        """How long the server has asked us to wait; 0 if it has not."""


@dataclass(frozen=True)
class _Answer:
    status: int
    text: str = ""
    retry_after: str | None = None

    @classmethod
    def of(cls, reply: urllib3.BaseHTTPResponse) -> "_Answer":
        text = reply.data.decode(errors="replace")
        return cls(reply.status, text, reply.headers.get("Retry-After"))

    @property
    def after_s(self) -> float:
        with suppress(urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
            asked_s = urllib3.Retry().parse_retry_after(self.retry_after or "0")
            return min(asked_s, LONGEST_RETRY_AFTER_S)
        return 0.0


class InfluxWriter:
    def __init__(self, settings: config.Influx) -> None:
        self._settings = settings
        self._session: _Session | None = None

    def write(self, lines: Sequence[str]) -> dict[str, str]:
        """Store what can be stored. Returns the lines that never will be, each with the reason."""
        if not lines:
            return {}
        # A session that fails is not kept: the next finds a renewed certificate, or a new version.
        session, self._session = self._session, None
        server = f"InfluxDB at {self._settings.url}"
        try:
            session = session or _Session(self._settings)
            refused = session.write(lines)
        except InputError as error:
            raise RetryError(f"for {server}, we {error}") from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            failure = describe_failure(_root(error), self._settings.tls)
            raise RetryError(f"{server} {failure}") from None
        self._session = session
        return refused


def _root(error: BaseException) -> BaseException:
    """The socket's or OpenSSL's own error, which urllib3 wraps."""
    inner = (one for one in (*error.args, error.__cause__) if isinstance(one, BaseException))
    return error if isinstance(error, OSError) else next(map(_root, inner), error)


class _Session:
    def __init__(self, settings: config.Influx) -> None:
        self._settings = settings
        self._tls = client_context(settings.tls) if settings.tls else None
        self._http = urllib3.PoolManager(retries=False, timeout=TIMEOUT_S, ssl_context=self._tls)
        self._write_api: Any = None
        self._post = self._post_1 if self._ping().lstrip("v").startswith("1.") else self._post_2

    def write(self, lines: Sequence[str]) -> dict[str, str]:
        answer = self._post("\n".join(lines))
        if 200 <= answer.status < 300:
            return {}
        if answer.status not in BLAMES_THE_LINES:
            raise RetryError(self._reason(answer), answer.after_s)
        self._ping()
        if len(lines) == 1:
            return {lines[0]: self._reason(answer)}
        # Writing a point twice is harmless, so halving finds the culprits and keeps the rest.
        half = len(lines) // 2
        return self.write(lines[:half]) | self.write(lines[half:])

    def _ping(self) -> str:
        """The server's version. A 400 even to this is no fault of any line.

        It is how a proxy refuses a client certificate, and how a TLS port answers plain HTTP.
        """
        token = self._settings.token.get_secret_value()
        headers = {"Authorization": f"Token {token}"} if token else {}
        reply = self._http.request("GET", f"{self._settings.url}/ping", headers=headers)
        if reply.status in (400, 429) or reply.status >= 500:
            answer = _Answer.of(reply)
            raise RetryError(self._reason(answer), answer.after_s)
        return reply.headers.get("X-Influxdb-Version", "")

    def _reason(self, answer: _Answer) -> str:
        """It goes to logs and topics, and some servers quote the credentials that they refuse."""
        settings, text = self._settings, answer.text
        basic = self._login().get("authorization", "").removeprefix("Basic ")
        secrets = basic, settings.token.get_secret_value(), settings.password.get_secret_value()
        for secret in filter(None, secrets):
            text = text.replace(secret, "***")
        return f"InfluxDB answers {answer.status}: {text.strip()[:300]}"

    def _login(self) -> dict[str, str]:
        settings = self._settings
        login = f"{settings.username}:{settings.password.get_secret_value()}"
        as_utf_8 = login.encode().decode("latin-1")  # urllib3 would send Latin-1
        return urllib3.make_headers(basic_auth=as_utf_8) if settings.username else {}

    def _post_1(self, body: str) -> _Answer:
        database = self._settings.database
        answer = self._request_1("write", {"db": database, "precision": "ns"}, body.encode())
        if answer.status == 404 and "database not found" in answer.text:
            self._request_1("query", {"q": f'CREATE DATABASE "{database}"'})
            answer = self._request_1("write", {"db": database, "precision": "ns"}, body.encode())
        return answer

    def _request_1(self, path: str, query: dict[str, str], body: bytes = b"") -> _Answer:
        headers = self._login()
        if body:
            headers["Content-Encoding"], body = "gzip", gzip.compress(body)
        url = f"{self._settings.url}/{path}?{urlencode(query)}"
        return _Answer.of(self._http.request("POST", url, body=body, headers=headers))

    def _post_2(self, body: str) -> _Answer:
        # Imported late: it costs a Pi 30 MiB, and a 1.x server has no use for it.
        from influxdb_client import InfluxDBClient
        from influxdb_client.client.write_api import SYNCHRONOUS
        from influxdb_client.rest import ApiException

        settings = self._settings
        if self._write_api is None:
            token = settings.token.get_secret_value()
            client = InfluxDBClient(
                settings.url,
                token,
                timeout=TIMEOUT_S * 1000,
                enable_gzip=True,
                ssl_context=self._tls,
            )
            # The default mode batches in memory, and loses the batch when the process ends.
            self._write_api = client.write_api(SYNCHRONOUS)
        try:
            self._write_api.write(settings.database, settings.org, body, write_precision="ns")
        except ApiException as error:
            return _Answer(error.status or 0, str(error.message or error.reason), error.retry_after)
        return _Answer(204)
