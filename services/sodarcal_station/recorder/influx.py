"""Writes lines to InfluxDB 1.x, 2.x or 3, and decides from its response whether to retry."""

import gzip
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import urllib3

from sodarcal.contract import config
from sodarcal.errors import InputError
from sodarcal.runtime.tls import client_context, describe_failure

TIMEOUT_S = 30
STORED = 204
"""Success in every version. A 200 is a web page, from a captive portal or a wrong url."""
BAD_LINES = (400, 413, 422)
"""Other errors (credentials, a missing bucket, load, an outage) may pass, and are retried."""
MAX_RETRY_AFTER_S = 3600.0
"""A mistaken Retry-After, or a date read by a wrong clock, must not silence a station for long."""
_TOO_OLD = re.compile(r"retention policy.* dropped=(\d+)")


class RetryError(Exception):
    """The lines may not all be stored, and must be sent again later."""

    def __init__(self, reason: str, after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.after_s = after_s  # the wait that the server has asked for, or 0


@dataclass(frozen=True)
class InfluxResponse:
    """The parts of an HTTP response that decide what happens to a batch."""

    status: int
    text: str = ""
    retry_after: str | None = None

    @classmethod
    def of(cls, reply: urllib3.BaseHTTPResponse) -> "InfluxResponse":
        text = reply.data.decode(errors="replace")
        return cls(reply.status, text, reply.headers.get("Retry-After"))

    @property
    def after_s(self) -> float:
        """The wait that Retry-After asks for, or 0."""
        with suppress(urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
            requested_s = urllib3.Retry().parse_retry_after(self.retry_after or "0")
            return min(requested_s, MAX_RETRY_AFTER_S)
        return 0.0


class InfluxWriter:
    """Writes batches of lines, with a new session after every failure."""

    def __init__(self, settings: config.InfluxConfig) -> None:
        self._settings = settings
        self._session: InfluxSession | None = None

    def write(self, lines: Sequence[str]) -> dict[str, str]:
        """Store what can be stored. Returns the lines that never will be, each with the reason."""
        if not lines:
            return {}
        # A session that fails is not kept: the next finds a renewed certificate, or a new version.
        session, self._session = self._session, None
        with explaining_failures(self._settings):
            session = session or InfluxSession(self._settings)
            refused = session.write(lines)
        self._session = session
        return refused


@contextmanager
def explaining_failures(settings: config.InfluxConfig) -> Iterator[None]:
    """Turns any failure to reach the server into a `RetryError` with a readable reason."""
    server = f"InfluxDB at {settings.url}"
    try:
        yield
    except InputError as error:
        raise RetryError(f"for {server}, we {error}") from None
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise RetryError(f"{server} {describe_failure(_root_cause(error), settings.tls)}") from None


def _root_cause(error: BaseException) -> BaseException:
    """The socket's or OpenSSL's own error, which urllib3 wraps."""
    inner = (one for one in (*error.args, error.__cause__) if isinstance(one, BaseException))
    return error if isinstance(error, OSError) else next(map(_root_cause, inner), error)


class InfluxSession:
    """A connection to one server, whose version is found when it is opened."""

    def __init__(self, settings: config.InfluxConfig, timeout_s: float = TIMEOUT_S) -> None:
        self._settings = settings
        self._tls = client_context(settings.tls) if settings.tls else None
        self._http = urllib3.PoolManager(retries=False, timeout=timeout_s, ssl_context=self._tls)
        self._client: Any = None
        self.version = self._ping()  # empty for InfluxDB Cloud, which gives none
        self.is_v1 = self.version.lstrip("v").startswith("1.")

    def write(self, lines: Sequence[str]) -> dict[str, str]:
        """Write the lines. Returns those that the server rejects for good, with the reasons."""
        response = (self._post_1 if self.is_v1 else self._post_2)("\n".join(lines))
        if response.status == STORED:
            return {}
        if response.status not in BAD_LINES:
            raise RetryError(self._reason(response), response.after_s)
        too_old = _TOO_OLD.search(response.text)
        if len(lines) > (int(too_old[1]) if too_old else 1):
            # Writing a point twice is harmless, so halving finds the bad lines and keeps the rest.
            half = len(lines) // 2
            return self.write(lines[:half]) | self.write(lines[half:])
        self._ping()
        if self.write_nothing() == response:  # so it is about the bucket's name or the organisation
            raise RetryError(self._reason(response))
        return dict.fromkeys(lines, self._reason(response))

    def write_nothing(self) -> InfluxResponse:
        """An empty write, which passes through every access check and stores nothing."""
        settings = self._settings
        if self.is_v1:
            return self._request("write", {"db": settings.database})
        return self._request("api/v2/write", {"org": settings.org, "bucket": settings.database})

    def _ping(self) -> str:
        """The server's version. A 400 here is not caused by any line, so it is retried.

        A proxy refuses a client certificate with a 400, and a TLS port answers plain HTTP with one.
        """
        reply = self._http.request("GET", f"{self._settings.url}/ping", headers=self._token())
        if reply.status in (400, 429) or reply.status >= 500:
            response = InfluxResponse.of(reply)
            raise RetryError(self._reason(response), response.after_s)
        return reply.headers.get("X-Influxdb-Version", "")

    def _reason(self, response: InfluxResponse) -> str:
        """The response as text for logs and topics, without any credentials that it quotes."""
        settings, text = self._settings, response.text
        basic = self._login().get("authorization", "").removeprefix("Basic ")
        secrets = basic, settings.token.get_secret_value(), settings.password.get_secret_value()
        for secret in filter(None, secrets):
            text = text.replace(secret, "***")
        if response.status == 200:
            return f"what answers at {settings.url} is not InfluxDB: it takes a write with a 200"
        return f"InfluxDB answers {response.status}: {text.strip()[:300]}"

    def _token(self) -> dict[str, str]:
        token = self._settings.token.get_secret_value()
        return {"Authorization": f"Token {token}"} if token else {}

    def _login(self) -> dict[str, str]:
        settings = self._settings
        login = f"{settings.username}:{settings.password.get_secret_value()}"
        as_utf_8 = login.encode().decode("latin-1")  # urllib3 would send Latin-1
        return urllib3.make_headers(basic_auth=as_utf_8) if settings.username else {}

    def _post_1(self, body: str) -> InfluxResponse:
        database = self._settings.database
        response = self._request("write", {"db": database, "precision": "ns"}, body.encode())
        if response.status == 404 and "database not found" in response.text:
            self._request("query", {"q": f'CREATE DATABASE "{database}"'})
            response = self._request("write", {"db": database, "precision": "ns"}, body.encode())
        return response

    def _request(self, path: str, query: dict[str, str], body: bytes = b"") -> InfluxResponse:
        headers = self._login() if self.is_v1 else self._token()
        if body:
            headers["Content-Encoding"], body = "gzip", gzip.compress(body)
        url = f"{self._settings.url}/{path}?{urlencode(query)}"
        return InfluxResponse.of(self._http.request("POST", url, body=body, headers=headers))

    def _post_2(self, body: str) -> InfluxResponse:
        # Imported late: it costs a Pi 30 MiB, and a 1.x server has no use for it.
        from influxdb_client import InfluxDBClient, WriteService
        from influxdb_client.rest import ApiException

        settings = self._settings
        self._client = self._client or InfluxDBClient(
            settings.url,
            settings.token.get_secret_value(),
            timeout=TIMEOUT_S * 1000,
            enable_gzip=True,
            ssl_context=self._tls,
        )
        # Not `write_api`, which takes any 2xx for success, and by default batches in memory.
        post = WriteService(self._client.api_client).post_write_with_http_info
        options = {"precision": "ns", "content_type": "text/plain; charset=utf-8"}
        try:
            _, status, _ = post(settings.org, settings.database, body.encode(), **options)
        except ApiException as error:
            text = error.body if error.status else error.reason
            text = text.decode(errors="replace") if isinstance(text, bytes) else text
            return InfluxResponse(error.status or 0, text, error.retry_after)
        return InfluxResponse(status)
