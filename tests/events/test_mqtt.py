"""MQTT, against a real mosquitto on loopback."""

import signal
import socket
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import pytest
from msgspec.structs import replace

from ccs_drivers.errors import InputError
from ccs_hw import Settings, run_scan
from ccs_hw.events import types
from ccs_hw.events.mqtt import MqttSink
from tests.events.broker import SECRET, last_status
from tests.events.script import Script, until


def test_a_scan_publishes_its_changes_and_leaves_its_status(broker):
    received, events = broker.start().listen(), []
    result = run_scan(Settings(channels=300, seed=1, mqtt=broker.url), on_event=events.append)
    last_status(received, "stopped")
    verdicts = [(e.index, e.verdict) for e in events if isinstance(e, types.VerdictEvent)]
    assert [(change["index"], change["verdict"]) for change in received["changes"]] == verdicts
    late = broker.listen()
    status = last_status(late, "stopped")
    assert (status["online"], status["dropped"], status["simulated"]) == (False, 0, True)
    assert len(verdicts) >= 300 and "changes" not in late
    assert not [warning for warning in result.warnings if "MQTT" in warning]


@pytest.mark.parametrize(("backend", "start"), [("pluto", 1.8e9 + 97), ("replay", 1.8e9 + 5)])
def test_a_transmission_has_unix_times_and_the_scans_clock(broker, backend, start):
    received = broker.start().listen()
    where = {"center_hz": 9e8, "width_hz": 1e3, "snr_db": 9, "name": "Tower", "channels": [0]}
    when = {"time": 1.8e9 + 100, "start_s": 5, "end_s": 7, "at_s": 8, "whole": False}
    with MqttSink(broker.url, warn=pytest.fail) as sink:
        sink(replace(Script().start, backend=backend))
        sink(types.TransmissionEvent(run="r1", seq=1, **where, **when))
    [message] = until(lambda: received["transmissions"])
    assert message.items() >= (where | when | {"start": start, "end": start + 2}).items()


def test_only_a_scan_that_runs_refreshes_the_status(broker, monkeypatch):
    monkeypatch.setattr("ccs_hw.events.mqtt.STATUS_INTERVAL_S", 0)
    received, script = broker.start().listen(), Script()
    with MqttSink(broker.url, warn=pytest.fail) as sink:
        sink(script.start)
        assert last_status(received, "running")["time"] == 1.8e9
        sink(types.AliveEvent(run="r1", seq=1, time=1.9e9, signals=[], reasons={}, at_s=1))
        until(lambda: received["status"][-1]["time"] == 1.9e9)
        sink(script.fault())
        until(lambda: received["status"][-1]["failed"] == ["right"])
        sink(script.stop())
    last_status(received, "stopped")
    assert len(received["status"]) <= 5


def test_a_killed_scanner_is_announced_by_its_will(broker):
    received = broker.start().listen()
    argv = [Path(sys.executable).with_name("ccs-scan"), "--watch", "--publish", "off"]
    with subprocess.Popen([*argv, "--mqtt", broker.url], stdout=subprocess.DEVNULL) as process:
        try:
            run = last_status(received, "running")["run"]
        finally:
            process.kill()
    last_status(received, "lost")
    assert last_status(broker.listen(), "lost")["run"] == run


def test_a_broker_that_is_down_or_frozen_is_reconnected_and_losses_are_counted(broker, monkeypatch):
    monkeypatch.setattr("ccs_hw.events.mqtt_link.MAX_WAITING", 50)
    script, warnings = Script(), []
    with MqttSink(broker.url, warn=warnings.append) as sink:
        sink(script.start)
        for _ in range(80):
            sink(script.verdict())
        until(lambda: warnings)
        received = broker.start().listen()
        assert last_status(received, "running")["dropped"] == 30
        sink(marker := script.verdict())
        until(lambda: marker.seq in [change["seq"] for change in received["changes"]])

        broker.process.send_signal(signal.SIGSTOP)
        tracemalloc.start()
        for _ in range(10_000):
            sink(marker)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        broker.stop()
        received = broker.start().listen()
        sink(script.stop())
    dropped = last_status(received, "stopped")["dropped"]
    assert 10_030 - 151 <= dropped <= 10_030 - 50 and held < 1e6
    assert "refused" in warnings[0] and f"{dropped:,} messages" in warnings[-1]


def test_messages_stay_in_order_across_a_reconnection(broker):
    script, warnings = Script(), []
    with MqttSink(broker.start().url, warn=warnings.append) as sink:
        sink(script.start)
        last_status(broker.listen(), "running")
        broker.process.send_signal(signal.SIGSTOP)
        for _ in range(300):
            sink(script.verdict())
        until(lambda: len(sink._link._in_flight) >= 100)
        # The subscriber must be there first, so hold the next connection back.
        subscribed = threading.Event()
        sink._link._client.on_pre_connect = lambda *_: subscribed.wait(60)
        broker.stop()
        received = broker.start().listen()
        subscribed.set()
        sink(script.stop())
    assert last_status(received, "stopped")["dropped"] == 0
    assert [change["seq"] for change in received["changes"]] == [*range(1, 301)]
    assert len(warnings) == 1 and "the connection was lost" in warnings[0]


def test_a_broker_that_returns_just_before_the_end_gets_the_messages(broker, monkeypatch):
    monkeypatch.setattr("ccs_hw.events.mqtt_link.RECONNECT_DELAYS_S", (100, 100))
    script, warnings = Script(), []
    with MqttSink(broker.url, warn=warnings.append) as sink:
        sink(script.start), sink(script.verdict()), sink(script.stop())
        until(lambda: warnings)
        received = broker.start().listen()
    last_status(received, "stopped")
    assert (len(received["changes"]), len(warnings)) == (1, 1)


def test_a_run_without_a_stop_event_is_reported_as_lost(broker):
    received = broker.start().listen()
    with MqttSink(broker.url, warn=pytest.fail) as sink:
        sink(Script().start)
    last_status(received, "lost")


def test_a_scan_ends_though_its_broker_never_answers(monkeypatch):
    monkeypatch.setattr("ccs_hw.events.mqtt_link.CLOSE_WAIT_S", 0.1)
    script, warnings = Script(), []
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        MqttSink(f"mqtt://127.0.0.1:{mute.getsockname()[1]}/t", warn=warnings.append) as sink,
    ):
        sink(script.start), sink(script.verdict()), sink(script.verdict()), sink(script.stop())
    assert "2 messages" in warnings[-1]


@pytest.mark.parametrize(
    ("password", "trusted", "message_part"),
    [(SECRET, True, None), (SECRET + "!", True, "Not authorized"), (SECRET, False, "certificate")],
    ids=["right", "wrong password", "unknown CA"],
)
def test_tls_and_passwords_are_checked_and_the_password_is_never_shown(
    broker, monkeypatch, password, trusted, message_part
):
    received = broker.start(tls=True).listen()
    monkeypatch.setenv("CCS_MQTT_PASSWORD", password)
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(broker.folder / "cert.pem"))
    url, journal = f"mqtts://me@127.0.0.1:{broker.guarded}/site/roof", broker.folder / "j"
    script, warnings = Script(), []
    if message_part:
        with MqttSink(url, warn=warnings.append) as sink:
            sink(script.start)
        assert message_part in warnings[0] and not received["status"]
    else:
        run_scan(Settings(channels=4, mqtt=url, journal=journal))
        last_status(received, "stopped")
        warnings.append(journal.read_text())
    assert "correct" not in f"{warnings}{received}"


@pytest.mark.parametrize(
    ("url", "message_part"),
    [
        ("mqtt://me:hunter2@127.0.0.1/t", "CCS_MQTT_PASSWORD"),
        ("mqtt://me:12/hunter2@127.0.0.1/t", "CCS_MQTT_PASSWORD"),
        ("me:hunter2@127.0.0.1/t", "CCS_MQTT_PASSWORD"),
        ("mqtt://127.0.0.1/t?password=hunter2", "topic"),
        ("mqtt://127.0.0.1:hunter2/t", "port"),
        ("mqtt://127.0.0.1", "no topic"),
        ("mqtt://127.0.0.1/a/+", "wildcard"),
        ("mqtt://127.0.0.1/a/#", "wildcard"),
        ("mqtt://127.0.0.1/a%00", "printed"),
        ("mqtt:///t", "host"),
        ("http://127.0.0.1/t", "neither"),
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(url, message_part):
    with pytest.raises(InputError, match=message_part) as refusal:
        MqttSink(url, warn=pytest.fail)
    assert "hunter2" not in str(refusal.value)
