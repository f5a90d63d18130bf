"""What every answer has in common: its safety headers, its compression, and the form of errors."""

import gzip
import hashlib
import json
from typing import Any

from bottle import HTTPResponse, request

PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
CERTIFICATE_POLICY = (
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
)
"""A certificate holds text from the SODAR's files: it runs nothing, and has no origin."""
HEADERS = {
    "Content-Security-Policy": PAGE_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".json": "application/json",
    ".jsonl": "text/plain; charset=utf-8",
    ".csv": "text/csv; charset=utf-8",
}
WORTH_COMPRESSING = 400


def takes_gzip() -> bool:
    return "gzip" in request.environ.get("HTTP_ACCEPT_ENCODING", "")


def respond(body: bytes, suffix: str, status: int = 200, **headers: str) -> HTTPResponse:
    """Headers are named with underscores for dashes."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    if len(body) > WORTH_COMPRESSING and takes_gzip():
        body, named["Content-Encoding"] = gzip.compress(body, 6), "gzip"
    return HTTPResponse(body, status, HEADERS | {"Content-Type": TYPES[suffix]} | named)


def respond_json(value: Any, status: int = 200) -> HTTPResponse:
    return respond(json.dumps(value, separators=(",", ":")).encode(), ".json", status)


def respond_asset(body: bytes, suffix: str) -> HTTPResponse:
    """A browser that has it already is told so."""
    tag = f'W/"{hashlib.sha256(body).hexdigest()[:16]}"'
    known = request.environ.get("HTTP_IF_NONE_MATCH") == tag
    headers = {"ETag": tag, "Cache_Control": "no-cache", "Vary": "Accept-Encoding"}
    return respond(b"" if known else body, suffix, 304 if known else 200, **headers)


def refusal(status: int, reason: str) -> HTTPResponse:
    """Raise it or return it."""
    return respond_json({"error": reason}, status)
