"""Certificates and secrets. InfluxDB is mocked, as a proxy that asks for certificates."""

import ssl
import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from sodarcal.contract import config
from sodarcal.contract.config.links import TlsConfig
from sodarcal.contract.topics import Packet
from sodarcal.errors import InputError
from sodarcal.runtime.host import CONNECTED
from sodarcal.runtime.mqtt import MqttLink
from sodarcal_station.recorder.influx import InfluxWriter, RetryError
from tests.live.fleet import Authority, Broker, password
from tests.live.servers import reserve_port
from tests.station.virtual import VirtualStation
from tests.waiting import TIMEOUT_S, wait_for

LINES = ["m v=1.0 1"]
VERSIONS = ["1.8.10", "v2.7.11"]
MISTAKES = {
    "another authority": "a certificate that we do not trust",
    "another name": "mismatch",
    "expired": "clock",
    "no client certificate": "our client certificate",
    "a stranger's certificate": "our client certificate",
}


@pytest.fixture
def ca(tmp_path):
    return Authority(tmp_path / "ca")


def certificates(ca, folder, mistake=None):
    """The server's files and the client's."""
    expiry = {"not_after": datetime(2020, 1, 1, tzinfo=UTC)} if mistake == "expired" else {}
    server = ca.issue("hub.example" if mistake == "another name" else "127.0.0.1", **expiry)
    client, stranger = ca.issue("north"), Authority(folder / "other").issue("north")
    client = {
        "another authority": client | {"ca_file": stranger["ca_file"]},
        "no client certificate": {"ca_file": ca.file},
        "a stranger's certificate": stranger | {"ca_file": ca.file},
    }.get(mistake, client)
    return server, TlsConfig(**{key: Path(file) for key, file in client.items()})


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def connect(ca, tmp_path, keep):
    """Connects to a station broker's TLS listener, which is for people in the trailer."""

    def connect(mistake=None, station="north", **changes):
        server, tls = certificates(ca, tmp_path, mistake)
        lan = {"address": "127.0.0.1", "port": reserve_port(), **server}
        keep(Broker(tmp_path / "b", "station", ["station"], station_name="north", mqtt_lan=lan))
        login = {"username": "station", "password": password("station"), "tls": tls, **changes}
        return keep(
            closing(MqttLink(config.MqttConfig(port=lan["port"], **login), station, ["reply"]))
        )

    return connect


def test_messages_cross_tls_with_a_private_ca_and_a_client_certificate(connect):
    link = connect()
    assert link.receive(TIMEOUT_S) == [CONNECTED]
    link.send(Packet("reply", b"{}"))
    assert link.receive(TIMEOUT_S) == [Packet("reply", b"{}")]


@pytest.mark.parametrize(("mistake", "complaint"), MISTAKES.items())
def test_a_wrong_certificate_for_the_broker_is_named(connect, caplog, mistake, complaint):
    link = connect(mistake)
    wait_for(lambda: complaint in caplog.text, what=lambda: caplog.text)
    assert link.receive(0) == []


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"password": "s3cret-mistyped"}, "Not authorized"),
        ({"username": ""}, "Not authorized"),
        ({"tls": None}, "may want TLS"),
        ({"station": "south"}, "refuses our messages under sodarcal/south/"),
    ],
)
def test_a_brokers_refusal_is_named_without_the_password(connect, caplog, changes, complaint):
    caplog.set_level("DEBUG")
    connect(**changes).send(Packet("reply", b"{}"))
    wait_for(lambda: complaint in caplog.text, what=lambda: caplog.text)
    assert "s3cret" not in caplog.text


@pytest.mark.parametrize("key", ["ca_file", "cert_file", "key_file"])
@pytest.mark.parametrize("content", [None, "not PEM"])
def test_an_unusable_file_is_named_and_the_data_wait(ca, tmp_path, key, content):
    if content:
        (tmp_path / "bad.pem").write_text(content)
    tls = certificates(ca, tmp_path)[1].model_copy(update={key: tmp_path / "bad.pem"})
    with pytest.raises(InputError, match=r"bad\.pem"):
        MqttLink(config.MqttConfig(port=reserve_port(), tls=tls), "north", [])
    with pytest.raises(RetryError, match=r"bad\.pem"):
        InfluxWriter(config.InfluxConfig(url=f"https://127.0.0.1:{reserve_port()}", tls=tls)).write(
            LINES
        )


class Influx(BaseHTTPRequestHandler):
    """A mock InfluxDB that quotes the credentials in every refusal."""

    def do_GET(self):
        self.answer(self.server.ping_status)

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.writes += 1
        self.answer(self.server.status)

    def answer(self, status):
        body = b"" if status == 204 else f"not for {self.headers['Authorization']}".encode()
        self.send_response(status)
        self.send_header("X-Influxdb-Version", self.server.version)
        self.send_header("Retry-After", self.server.retry_after)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def influx(ca, tmp_path, keep):
    server = keep(ThreadingHTTPServer(("127.0.0.1", 0), Influx))
    server.ping_status, server.status, server.retry_after, server.writes = 204, 204, "", 0

    def start(version=VERSIONS[0], mistake=None):
        files, tls = certificates(ca, tmp_path, mistake)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ca.file)
        context.load_cert_chain(files["cert_file"], files["key_file"])
        context.verify_mode = ssl.CERT_REQUIRED
        server.version, server.socket = version, context.wrap_socket(server.socket, True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        login = {"username": "north", "password": "s3cret-ø€", "token": "s3cret-token"}
        url = f"https://127.0.0.1:{server.server_port}"
        return server, InfluxWriter(config.InfluxConfig(url=url, tls=tls, **login))

    yield start
    server.shutdown()


@pytest.mark.parametrize("version", VERSIONS)
def test_influxdb_is_written_with_a_private_ca_and_a_client_certificate(influx, version):
    server, writer = influx(version)
    assert writer.write(LINES) == {}
    assert server.writes == 1


@pytest.mark.parametrize(("mistake", "complaint"), MISTAKES.items())
def test_a_wrong_certificate_for_influxdb_is_named(influx, mistake, complaint):
    server, writer = influx(mistake=mistake)
    with pytest.raises(RetryError, match=complaint):
        writer.write(LINES)
    assert server.writes == 0


def test_a_proxy_that_starts_to_answer_400_to_everything_loses_no_line(influx):
    server, writer = influx()
    writer.write(LINES)
    server.ping_status = server.status = 400
    with pytest.raises(RetryError, match="400"):
        writer.write(LINES)


@pytest.mark.parametrize("version", VERSIONS)
def test_credentials_that_influxdb_quotes_are_blanked(influx, version):
    server, writer = influx(version)
    server.status = 401
    with pytest.raises(RetryError, match=r"not for (Basic|Token) \*\*\*$"):
        writer.write(LINES)


@pytest.mark.parametrize("version", VERSIONS)
def test_retry_after_is_passed_on_in_seconds_up_to_an_hour(influx, version):
    server, writer = influx(version)

    def delay_s(header):
        server.status, server.retry_after = 429, header
        with pytest.raises(RetryError) as raised:
            writer.write(LINES)
        return raised.value.after_s

    assert [delay_s(header) for header in ("120", "99999999", "soon", "-5")] == [120, 3600, 0, 0]
    due = datetime.now(UTC).replace(microsecond=0) + timedelta(minutes=10)
    assert 600 >= delay_s(format_datetime(due, True)) >= (due - datetime.now(UTC)).total_seconds()


@pytest.mark.parametrize(
    "settings",
    [
        "[mqtt]\npassword = 531337",
        '[mqtt]\npassword = ["531337"]',
        '[mqtt]\npasword = "531337"',
        '[mqtt]\nhost = "mqtt://north:531337@hub"',
        '[influx]\nurl = "https://north:531337@hub"',
        '[influx]\nurl = "https://hub"\ntoken = "531337\\n"',
    ],
)
def test_a_mistake_in_the_settings_does_not_quote_the_secret(settings):
    with pytest.raises(InputError, match=r"mqtt\.|influx\.") as raised:
        config.parse_config(settings, Path("station.toml"))
    assert "531337" not in str(raised.value)


def test_a_calibration_leaves_no_secret_in_its_certificate_or_any_other_file(tmp_path):
    login = {"mqtt.username": "station", "mqtt.password": "s3cret"}
    services = ["conductor", "sodar", "tilt", "weather", "analyzer", "recorder"]
    with closing(VirtualStation(tmp_path, services, login, strides=True)) as station:
        station.do("calibrate", cycles=2)
    written = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert any(path.suffix == ".html" for path in written)
    assert [path.name for path, content in written.items() if b"s3cret" in content] == []
