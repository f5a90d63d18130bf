"""Checks of the servers that a station sends to: InfluxDB and the notification services."""

from contextlib import suppress
from subprocess import TimeoutExpired

from sodarcal.contract.config import Config, InfluxConfig
from sodarcal_station.dashboard import notify_worker
from sodarcal_station.doctor.findings import Finding, Findings, fault, ok, skipped, warning
from sodarcal_station.recorder.influx import STORED, InfluxSession, RetryError, explaining_failures

INFLUX_TIMEOUT_S = 8.0
NOTIFICATION_TIMEOUT_S = 30.0
NO_POINTS = ("requires points", "empty")
"""How 2.x and 3 refuse an empty write, once they have accepted its token and bucket."""


def check_influx(settings: InfluxConfig | None) -> Findings:
    """Check the connection and the write permission, by a write that has no points."""
    if settings is None:
        yield skipped("there is no [influx] section: the data stay in the archive")
        return
    try:
        with explaining_failures(settings):
            yield _probe(settings, InfluxSession(settings, INFLUX_TIMEOUT_S))
    except RetryError as error:
        remedy = "Start it, and check the uplink, influx.url and [influx.tls]. No data are lost."
        yield fault(str(error), remedy)


def _probe(settings: InfluxConfig, session: InfluxSession) -> Finding:
    reply, database, version = session.write_nothing(), settings.database, session.version[:20]
    server = f"InfluxDB {version} at {settings.url}" if version else f"the server at {settings.url}"
    if reply.status == STORED or (reply.status == 400 and any(w in reply.text for w in NO_POINTS)):
        return ok(f"{server} lets us write to {database}")
    # The server's error text is never shown, because some servers quote the credentials in it.
    match reply.status:
        case 401:
            login = "influx.username, and influx.password or SODARCAL_INFLUX_PASSWORD"
            check = login if session.is_v1 else "influx.token or SODARCAL_INFLUX_TOKEN"
            return fault(f"{server} refuses our credentials", f"Check {check}.")
        case 403:
            return fault(f"{server} does not let us write to {database}", "Grant that right.")
        case 404 if session.is_v1:
            remedy = "The recorder creates it if its user is an administrator. If not, create it."
            return warning(f"{server} has no database {database}", remedy)
        case 404 if version:
            text = f"{server} has no bucket {database} in the organisation {settings.org}"
            return fault(text, "Create it, or correct influx.database and influx.org.")
    remedy = "Check influx.url, also whether it needs http or https, and read the server's log."
    return fault(f"{server} replies to a write with HTTP status {reply.status}", remedy)


def send_test_alerts(config: Config) -> Findings:
    """Send a notification to each address. Findings give its number, since URLs hold tokens."""
    if not (urls := notify_worker.configured_urls(config.alerts.urls.get_secret_value())):
        yield fault("there is no address to send to", "Set alerts.urls or SODARCAL_ALERT_URLS.")
    title, body = f"[{config.station.name}] Test", "This station's alerts reach you."
    for number, url in enumerate(urls, 1):
        process = notify_worker.start(url, title, body, "info")
        with suppress(TimeoutExpired):
            process.wait(NOTIFICATION_TIMEOUT_S)
        process.kill()
        if failure := notify_worker.describe_failure(process.wait()):
            yield fault(f"address {number} {failure}", "Check the uplink, and that address.")
        else:
            yield ok(f"address {number} accepted a test notification")
