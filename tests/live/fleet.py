"""Mosquittos set up from deploy/mosquitto, the people who log in to them, and a mobile link."""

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
from tests.waiting import wait_for

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parents[2] / "deploy" / "mosquitto"),
    undefined=jinja2.StrictUndefined,
)


def password(user):
    return f"s3cret-of-{user}"


class Authority:
    def __init__(self, folder):
        folder.mkdir()
        self._folder, self._ca, self.file = folder, trustme.CA(), str(folder / "ca.pem")
        self._ca.cert_pem.write_to_path(self.file)

    def issue(self, name, **options):
        """The `tls` settings of somebody who trusts this authority, and is known to it."""
        issued, stem = self._ca.issue_cert(name, **options), self._folder / name
        issued.cert_chain_pems[0].write_to_path(f"{stem}.pem")
        issued.private_key_pem.write_to_path(f"{stem}.key")
        return {"ca_file": self.file, "cert_file": f"{stem}.pem", "key_file": f"{stem}.key"}


class Broker(Server):
    """`role` is `station` or `hub`. People log in with `client_tls`."""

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
    """Subscribes to everything, with a session that outlasts an outage."""

    def __init__(self, broker, user):
        self.heard, self._answers = [], queue.Queue()
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"{user}-pc", protocol=MQTTv5)
        client.username_pw_set(user, password(user))
        if tls := broker.client_tls:
            client.tls_set(tls["ca_file"], tls["cert_file"], tls["key_file"])
        client.reconnect_delay_set(1, 1)
        client.on_message = lambda _, __, message: self.heard.append(message)
        client.on_subscribe = lambda *_: self._answers.put("subscribed")
        client.on_publish = lambda _, __, ___, reason, ____: self._answers.put(reason)
        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval = 600
        client.connect("127.0.0.1", broker.port, clean_start=False, properties=session)
        client.subscribe("#", 1)
        client.loop_start()
        self._answers.get(timeout=10)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()

    def publish(self, topic, retain=False, **payload):
        """Whether the broker allows it."""
        wait_for(self._client.is_connected)
        self._client.publish(f"sodarcal/{topic}", json.dumps(payload), 1, retain)
        return self._answers.get(timeout=10) != "Not authorized"

    def is_disconnected_for(self, topic, payload):
        """Whether the broker closes the connection when it is sent this."""
        closed = threading.Event()
        self._client.on_disconnect = lambda *_: closed.set()
        self._client.publish(f"sodarcal/{topic}", payload)
        return closed.wait(10)

    def messages(self, topic):
        wanted = f"sodarcal/{topic}"
        return [json.loads(one.payload) for one in list(self.heard) if one.topic == wanted]

    def sees_bridge(self, station):
        topic = f"sodarcal-bridge/{station}"
        return [one.payload for one in list(self.heard) if one.topic == topic][-1:] == [b"1"]


class MobileLink(socketserver.ThreadingTCPServer):
    """Relays to a port. Without `signal` it holds what it is given, and tells neither end."""

    daemon_threads = True

    def __init__(self, far_port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self._far_port, self.signal = self.server_address[1], far_port, threading.Event()
        self.signal.set()
        self.calls = 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        self.calls += 1
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._far_port)) as far:
            while True:
                for source in select.select([far, near], [], [])[0]:
                    data = source.recv(65536)
                    self.signal.wait()
                    if not data:
                        return
                    (near if source is far else far).sendall(data)
