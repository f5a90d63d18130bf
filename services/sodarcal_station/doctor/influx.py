"""InfluxDB, tried by the recorder's own session with a write that has no points."""

from sodarcal.contract.config import InfluxConfig
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped, warning
from sodarcal_station.recorder.influx import STORED, InfluxSession, RetryError, explaining_failures

TIMEOUT_S = 8.0
NO_POINTS = ("requires points", "empty")
"""How 2.x and 3 refuse an empty write, once they have accepted its token and bucket."""


def check_influx(settings: InfluxConfig | None) -> Findings:
    if settings is None:
        yield skipped("there is no [influx] section: the data stay in the archive")
        return
    try:
        with explaining_failures(settings):
            yield _probe(settings, InfluxSession(settings, TIMEOUT_S))
    except RetryError as error:
        yield fault(
            str(error),
            "Start it, and check the uplink, influx.url and [influx.tls]. The data wait meanwhile.",
        )


def _probe(settings: InfluxConfig, session: InfluxSession) -> Finding:
    reply, database, version = session.write_nothing(), settings.database, session.version[:20]
    server = f"InfluxDB {version} at {settings.url}" if version else f"the server at {settings.url}"
    if reply.status == STORED or (reply.status == 400 and any(w in reply.text for w in NO_POINTS)):
        return ok(f"{server} lets us write to {database}")
    # The server's own words are never repeated: some quote the credentials that they refuse.
    match reply.status:
        case 401 if session.is_1:
            remedy = "Check influx.username, and influx.password or SODARCAL_INFLUX_PASSWORD."
            return fault(f"{server} refuses our credentials", remedy)
        case 401:
            remedy = "Check influx.token or SODARCAL_INFLUX_TOKEN."
            return fault(f"{server} refuses our credentials", remedy)
        case 403:
            return fault(f"{server} does not let us write to {database}", "Grant that right.")
        case 404 if session.is_1:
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
