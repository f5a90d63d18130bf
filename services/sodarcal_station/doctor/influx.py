"""InfluxDB. A write with no points in it meets every check of access, and stores nothing."""

from urllib.parse import urlencode

import urllib3

from sodarcal.contract.config import Influx
from sodarcal.errors import InputError
from sodarcal.runtime.tls import client_context, describe_failure
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped, warning

TIMEOUT_S = 8.0
NO_POINTS = (b"requires points", b"empty")
"""How 2.x and 3 refuse an empty write, once they have accepted its token and bucket."""


def check_influx(settings: Influx | None) -> Findings:
    if settings is None:
        yield skipped("there is no [influx] section: the data stay in the archive")
        return
    try:
        tls = client_context(settings.tls) if settings.tls else None
        with urllib3.PoolManager(retries=False, timeout=TIMEOUT_S, ssl_context=tls) as http:
            yield _probe(settings, http)
    except InputError as error:
        yield fault(f"we {error}", "Check the files in [influx.tls].")
    except (urllib3.exceptions.HTTPError, OSError) as error:
        cause: BaseException = error
        while not isinstance(cause, OSError) and cause.__context__:
            cause = cause.__context__
        yield fault(
            f"InfluxDB at {settings.url} {describe_failure(cause, settings.tls)}",
            "Start it, and check the uplink, influx.url and [influx.tls]. The data wait meanwhile.",
        )


def _probe(settings: Influx, http: urllib3.PoolManager) -> Finding:
    token, database = settings.token.get_secret_value(), settings.database
    headers = {"Authorization": f"Token {token}"} if token else {}
    ping = http.request("GET", f"{settings.url}/ping", headers=headers)
    version = ping.headers.get("X-Influxdb-Version", "")[:20]
    server = f"InfluxDB {version} at {settings.url}" if version else f"the server at {settings.url}"
    if is_1 := version.lstrip("v").startswith("1."):
        login = f"{settings.username}:{settings.password.get_secret_value()}"
        as_utf_8 = login.encode().decode("latin-1")
        headers = urllib3.make_headers(basic_auth=as_utf_8) if settings.username else {}
        route = f"write?{urlencode({'db': database})}"
        credentials = "influx.username, and influx.password or SODARCAL_INFLUX_PASSWORD"
    else:
        route = f"api/v2/write?{urlencode({'org': settings.org, 'bucket': database})}"
        credentials = "influx.token or SODARCAL_INFLUX_TOKEN"
    reply = http.request("POST", f"{settings.url}/{route}", body=b"", headers=headers)
    # The server's own words are never repeated: some quote the credentials that they refuse.
    match reply.status:
        case 204:
            return ok(f"{server} lets us write to {database}")
        case 400 if any(words in reply.data for words in NO_POINTS):
            return ok(f"{server} lets us write to {database}")
        case 401:
            return fault(f"{server} refuses our credentials", f"Check {credentials}.")
        case 403:
            return fault(f"{server} does not let us write to {database}", "Grant that right.")
        case 404 if is_1:
            return warning(
                f"{server} has no database {database}",
                "The recorder creates it if its user is an administrator. If not, create it.",
            )
        case 404 if version:
            return fault(
                f"{server} has no bucket {database} in the organisation {settings.org}",
                "Create it, or correct influx.database and influx.org.",
            )
    return fault(
        f"{server} answers a write with HTTP status {reply.status}",
        "Check influx.url, also whether it needs http or https, and read the server's log.",
    )
