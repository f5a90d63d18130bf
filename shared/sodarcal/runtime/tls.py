"""TLS settings for the connections to the broker and InfluxDB, and messages for their failures."""

import ssl
from typing import NoReturn

from sodarcal.contract.config.links import TlsConfig
from sodarcal.errors import InputError

OUT_OF_DATE = (9, 10)
"""OpenSSL's "not yet valid" and "expired", which a Pi that boots with the wrong time also meets."""


def client_context(settings: TlsConfig) -> ssl.SSLContext:
    """A context that checks the server's certificate and name, against `ca_file` if given."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot use the CA in {settings.ca_file}: {_cause(error)}") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, _no_passphrase)
        except (OSError, InputError) as error:
            files = f"{settings.cert_file} with the key in {settings.key_file}"
            raise InputError(f"cannot use the certificate in {files}: {_cause(error)}") from None
    return context


def describe_failure(error: BaseException | None, tls: TlsConfig | None) -> str:
    """Why a connection failed, as a phrase to follow the server's name."""
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = " (is this computer's clock right?)" if error.verify_code in OUT_OF_DATE else ""
        return f"has a certificate that we do not trust: {error.verify_message.rstrip('.')}{hint}"
    if isinstance(error, ssl.SSLEOFError | ConnectionResetError | BrokenPipeError):
        return describe_hang_up(tls)
    if isinstance(error, ssl.SSLError):
        if any(phrase in _cause(error) for phrase in ("certificate", "unknown ca")):
            return f"refuses our client certificate, or wants one: {_cause(error)}"
        return f"fails in TLS: {_cause(error)}"
    return f"cannot be reached: {error}"


def describe_hang_up(tls: TlsConfig | None) -> str:
    """Why a server may have closed the connection. TLS 1.3 refuses a certificate that way."""
    cause = "refuse our client certificate, or want one" if tls else "want TLS"
    return f"hangs up without an answer: it may {cause}"


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
    return getattr(error, "strerror", None) or str(error)


def _no_passphrase() -> NoReturn:
    """Without this callback, OpenSSL would prompt for a passphrase."""
    raise InputError("the key has a passphrase")
