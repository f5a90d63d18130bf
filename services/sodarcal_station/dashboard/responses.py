"""Builds the web server's HTTP responses, with security headers and compression."""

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
"""A certificate holds text from the SODAR's files, so it is sandboxed and may run no script."""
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
    ".zip": "application/zip",
    ".jsonl": "text/plain; charset=utf-8",
    ".csv": "text/csv; charset=utf-8",
}
MIN_GZIP_BYTES = 400


def accepts_gzip() -> bool:
    """Whether the current request accepts a compressed response."""
    return "gzip" in request.environ.get("HTTP_ACCEPT_ENCODING", "")


def respond(body: bytes, suffix: str, status: int = 200, **headers: str) -> HTTPResponse:
    """A response with the content type of `suffix`. Underscores in header names become dashes."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    if len(body) > MIN_GZIP_BYTES and accepts_gzip():
        body, named["Content-Encoding"] = gzip.compress(body, 6), "gzip"
    return HTTPResponse(body, status, HEADERS | {"Content-Type": TYPES[suffix]} | named)


def respond_json(value: Any, status: int = 200) -> HTTPResponse:
    """A response that holds `value` as JSON."""
    return respond(json.dumps(value, separators=(",", ":")).encode(), ".json", status)


def respond_asset(body: bytes, suffix: str) -> HTTPResponse:
    """A response for a static file, or 304 if the browser has it cached."""
    tag = f'W/"{hashlib.sha256(body).hexdigest()[:16]}"'
    is_cached = request.environ.get("HTTP_IF_NONE_MATCH") == tag
    headers = {"ETag": tag, "Cache_Control": "no-cache", "Vary": "Accept-Encoding"}
    return respond(b"" if is_cached else body, suffix, 304 if is_cached else 200, **headers)


def error_response(status: int, reason: str) -> HTTPResponse:
    """A JSON error, which a handler may return or raise."""
    return respond_json({"error": reason}, status)
