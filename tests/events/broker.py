"""A Mosquitto broker on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
from collections import defaultdict

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.conftest import missing
from tests.events.script import free_endpoint, until

SECRET = "correct hørse"


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.delenv("CCS_MQTT_PASSWORD", raising=False)
    monkeypatch.setattr("ccs_hw.events.mqtt_link.RECONNECT_DELAYS_S", (0.02, 0.05))
    monkeypatch.setattr("ccs_hw.events.mqtt_link.CLOSE_WAIT_S", 30)
    yield (mosquitto := Mosquitto(tmp_path))
    mosquitto.stop()


def last_status(received, state):
    return until(lambda: [s for s in received["status"] if s["state"] == state])[-1]


class Mosquitto:
    """`port` is open to all and `guarded` takes a password, over TLS if there is a certificate."""

    def __init__(self, folder):
        self.folder, self.process, self.clients = folder, None, []
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self.program:
            missing("mosquitto is not installed (Debian: mosquitto)")
        self.port, self.guarded = (int(free_endpoint().rpartition(":")[2]) for _ in range(2))
        self.url = f"mqtt://127.0.0.1:{self.port}/site/roof"

    def start(self, tls=False):
        def run(*argv):
            subprocess.run(argv, cwd=self.folder, check=True, capture_output=True)

        (self.folder / "users").touch(0o600)
        run("mosquitto_passwd", "-b", "users", "me", SECRET)
        lines = [f"user {getpass.getuser()}", "per_listener_settings true"]
        lines += [f"listener {self.guarded} 127.0.0.1", "password_file users"]
        if tls:
            request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
            request += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
            run("openssl", *request.split())
            lines += ["certfile cert.pem", "keyfile key.pem"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (self.folder / "conf").write_text("\n".join(lines) + "\n")
        self.process = subprocess.Popen(
            [self.program, "-c", "conf"], cwd=self.folder, stderr=subprocess.DEVNULL
        )
        until(self._answers)
        return self

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def listen(self):
        """Returns a dictionary that collects the messages by subtopic."""
        received, ready = defaultdict(list), []
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_subscribe = lambda *_: ready.append(True)
        client.on_message = lambda _, __, message: received[
            message.topic.removeprefix("site/roof/")
        ].append(json.loads(message.payload))
        client.connect("127.0.0.1", self.port)
        client.subscribe("site/roof/#")
        client.loop_start()
        self.clients.append(client)
        until(lambda: ready)
        return received

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        while self.clients:
            self.clients.pop().loop_stop()
