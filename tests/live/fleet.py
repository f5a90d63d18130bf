"""Mosquittos set up from deploy/mosquitto, clients that log in to them, and a mobile link."""

import json
import queue
import re
import select
import socket
import socketserver
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import jinja2
import trustme
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.live.servers import Server, program
from tests.waiting import TIMEOUT_S, wait_for

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[2] / "deploy" / "mosquitto"),
    undefined=jinja2.StrictUndefined,
)


def password(user):
    """Each contains "s3cret", so that a test can search for leaks."""
    return f"s3cret-of-{user}"


class Authority:
    """A private certificate authority, with its files in `folder`."""

    def __init__(self, folder):
        folder.mkdir()
        self._folder, self._ca, self.file = folder, trustme.CA(), str(folder / "ca.pem")
        self._ca.cert_pem.write_to_path(self.file)

    def issue(self, name, **options):
        """Issue a certificate, and return `tls` settings that use it and trust this authority."""
        issued, stem = self._ca.issue_cert(name, **options), self._folder / name
        issued.cert_chain_pems[0].write_to_path(f"{stem}.pem")
        issued.private_key_pem.write_to_path(f"{stem}.key")
        return {"ca_file": self.file, "cert_file": f"{stem}.pem", "key_file": f"{stem}.key"}


class Broker(Server):
    """A Mosquitto with the deployed settings for `role`: "station" or "hub".

    Clients connect with the settings in `client_tls`.
    """

    def __init__(self, folder, role, users, client_tls=None, **variables):
        super().__init__(folder)
        self.client_tls, passwords = client_tls, folder / "passwords"
        users = [*users, "operator", "viewer"]
        passwords.write_text("".join(f"{user}:{password(user)}\n" for user in users))
        subprocess.run([program("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
        variables |= {
            "mqtt_port": self.port,
            "mqtt_password_file": passwords,
            "mqtt_acl_file": folder / "acl",
            "mqtt_data_dir": folder,
        }
        acl, conf = (TEMPLATES.get_template(f"{role}.{kind}.j2") for kind in ("acl", "conf"))
        (folder / "acl").write_text(acl.render(variables))
        # Started by root, it would become a user who cannot read a test's folder.
        (folder / "conf").write_text("user root\n" + conf.render(variables))

    def command(self):
        return [program("mosquitto", "mosquitto"), "-c", self.folder / "conf"]

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def kill(self):
        super().stop()

    def bridge_attempts(self):
        """How often it has tried to open the connection `hub`."""
        log = (self.folder / "log").read_text()
        return len(re.findall(r"Connecting bridge (?:\(step 1\) )?hub ", log))


class Person:
    """A user's MQTT client. It subscribes to everything, with a session that survives an outage."""

    def __init__(self, broker, user):
        self.received, self._answers = [], queue.Queue()
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"{user}-pc", protocol=MQTTv5)
        client.username_pw_set(user, password(user))
        if tls := broker.client_tls:
            client.tls_set(tls["ca_file"], tls["cert_file"], tls["key_file"])
        client.reconnect_delay_set(1, 1)
        client.on_message = lambda _, __, message: self.received.append(message)
        client.on_subscribe = lambda *_: self._answers.put("subscribed")
        client.on_publish = lambda _, __, ___, reason, ____: self._answers.put(reason)
        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval = 600
        client.connect("127.0.0.1", broker.port, clean_start=False, properties=session)
        client.subscribe("#", 1)
        client.loop_start()
        self._answers.get(timeout=TIMEOUT_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()

    def publish(self, topic, retain=False, **payload):
        """Publish, and return whether the broker allowed it."""
        wait_for(self._client.is_connected)
        self._client.publish(f"sodarcal/{topic}", json.dumps(payload), 1, retain)
        return self._answers.get(timeout=TIMEOUT_S) != "Not authorized"

    def is_disconnected_for(self, topic, payload):
        """Whether the broker closes the connection when it is sent this."""
        closed = threading.Event()
        self._client.on_disconnect = lambda *_: closed.set()
        self._client.publish(f"sodarcal/{topic}", payload)
        return closed.wait(TIMEOUT_S)

    def messages(self, topic):
        wanted = f"sodarcal/{topic}"
        return [json.loads(one.payload) for one in list(self.received) if one.topic == wanted]

    def sees_bridge(self, station):
        """Whether the hub last reported this station as connected."""
        topic = f"sodarcal-bridge/{station}"
        return [one.payload for one in list(self.received) if one.topic == topic][-1:] == [b"1"]


class MobileLink(socketserver.ThreadingTCPServer):
    """A TCP relay to a port. While `signal` is clear it holds all data, and closes nothing."""

    daemon_threads = True

    def __init__(self, far_port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self._far_port, self.signal = self.server_address[1], far_port, threading.Event()
        self.signal.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._far_port)) as far:
            while True:
                for source in select.select([far, near], [], [])[0]:
                    data = source.recv(65536)
                    self.signal.wait()
                    if not data:
                        return
                    (near if source is far else far).sendall(data)
