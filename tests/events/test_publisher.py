import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq

from ccs_drivers.errors import InputError
from ccs_hw.events import publisher as module
from ccs_hw.events.codec import decode
from ccs_hw.events.keys import make_keys
from ccs_hw.events.publisher import Publisher
from ccs_hw.events.sockets import Backlog, is_loopback, tcp_host
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.events.types import AliveEvent
from tests.events.script import Script, until, whole_run

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def publisher():
    with Publisher(ANY_PORT, warn=pytest.fail) as publisher:
        yield publisher


@pytest.fixture
def listen():
    context = zmq.Context()
    sockets = []

    def listen(endpoint, *topics, **options):
        sockets.append(socket := context.socket(zmq.SUB))
        for name, value in {"rcvtimeo": 60_000, **options}.items():
            setattr(socket, name, value)
        for topic in topics or [""]:
            socket.subscribe(topic)
        socket.connect(endpoint)
        return socket

    yield listen
    context.destroy(linger=0)


def receive(socket):
    topic, data = socket.recv_multipart()
    event = json.loads(data)
    assert topic.decode() == event["type"]
    return event


def test_a_burst_arrives_whole_though_the_publisher_closes_at_once(publisher, listen):
    script = Script()
    for _ in range(40_000):
        script.look()
    script.stop()
    socket = listen(publisher.endpoint, rcvhwm=0)
    publisher.wait_for_subscriber(threading.Event())
    for event in script.events:
        publisher(event)
    publisher.close()
    assert [decode(socket.recv_multipart()[1]) for _ in script.events] == script.events


def test_a_subscriber_to_several_topics_gets_those_and_no_other(publisher, listen):
    socket = listen(publisher.endpoint, "start", "verdict", "stop")
    publisher.wait_for_subscriber(threading.Event())
    for event in whole_run():
        publisher(event)
    assert [receive(socket)["type"] for _ in range(3)] == ["start", "verdict", "stop"]


def test_a_subscriber_can_receive_only_alive_events(publisher, listen):
    socket = listen(publisher.endpoint, "alive")
    publisher.wait_for_subscriber(threading.Event())
    script = Script(kind="watch")
    alive = AliveEvent(run="r1", seq=2, time=1.8e9, signals=[], reasons={}, at_s=1.0)
    for event in (script.start, script.look(), alive):
        publisher(event)
    assert decode(socket.recv_multipart()[1]) == alive


def test_nothing_is_encoded_without_a_subscriber(publisher, monkeypatch):
    monkeypatch.setattr(module, "encode", pytest.fail)
    for event in whole_run():
        publisher(event)


def test_a_stalled_subscriber_is_held_to_a_bounded_backlog(listen, monkeypatch):
    monkeypatch.setattr(Backlog, "BYTES", 4 << 20)
    script = Script(channels=2000, per_window=2000)
    with Publisher(ANY_PORT, warn=pytest.fail) as publisher:
        socket = listen(publisher.endpoint, rcvhwm=1, rcvbuf=65536)
        publisher.wait_for_subscriber(threading.Event())
        publisher(script.start)
        for _ in range(2500):  # 60 MB
            publisher(script.look())
        kept_bytes = 0
        while socket.poll(500):
            kept_bytes += len(socket.recv_multipart()[1])
    assert 0 < kept_bytes < 20 << 20  # the kernel holds some too


def test_close_returns_though_a_subscriber_never_reads(listen, monkeypatch):
    monkeypatch.setattr(module, "_LINGER_MS", 100)
    script = Script(channels=2000, per_window=2000)
    with Publisher(ANY_PORT, warn=pytest.fail) as publisher:
        listen(publisher.endpoint, rcvhwm=1, rcvbuf=65536)
        publisher.wait_for_subscriber(threading.Event())
        for _ in range(1000):
            publisher(script.look())
    publisher(script.stop())


def test_a_silent_scan_sends_a_snapshot_on_joining_and_on_subscribing_again(publisher, listen):
    for event in whole_run()[:-1]:
        publisher(event)
    socket = listen(publisher.endpoint)
    snapshot = receive(socket)
    assert (snapshot["type"], snapshot["seq"], snapshot["retunes"]) == ("snapshot", 5, 1)
    assert snapshot["verdict"] == ["busy", "unknown", "unknown", "unknown"]
    assert snapshot["llr"] == [1.0, 1.0, None, None]
    socket.subscribe("snapshot")
    assert receive(socket) == snapshot


def test_waiting_for_a_subscriber_ends_on_stop(publisher):
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(publisher.wait_for_subscriber, stop)
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
        stop.set()
        waiting.result(60)


def test_an_endpoint_in_use_is_an_error(publisher):
    with pytest.raises(InputError, match="already in use"):
        Publisher(publisher.endpoint, warn=pytest.fail)


def test_an_ipc_endpoint_replaces_neither_a_file_nor_another_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes").write_text("mine")
    with Publisher("ipc://log", warn=pytest.fail):
        for endpoint in ("ipc://notes", "ipc://log"):
            with pytest.raises(InputError, match="already in use"):
                Publisher(endpoint, warn=pytest.fail)
    assert Path("notes").read_text() == "mine"
    Publisher("ipc://log", warn=pytest.fail).close()


@pytest.mark.parametrize("endpoint", ["", "5556", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match="is not an endpoint"):
        Publisher(endpoint, warn=pytest.fail)


def test_loopback_endpoints_are_recognised():
    local = ["tcp://127.0.0.9:1", "tcp://[::1]:1", "tcp://localhost:1", "ipc://log"]
    wide = ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://192.0.2.1:1", "tcp://roof:1"]
    assert [e for e in local + wide if is_loopback(tcp_host(e))] == local


def test_publishing_beyond_loopback_warns_unless_encrypted(monkeypatch, tmp_path):
    monkeypatch.setattr(module, "is_loopback", lambda host: False)
    warnings = []
    Publisher(ANY_PORT, warn=warnings.append).close()
    assert len(warnings) == 1 and "--secret-key" in warnings[0]
    Publisher(ANY_PORT, warn=pytest.fail, secret_key=make_keys(tmp_path / "roof")[1]).close()


@pytest.mark.parametrize(
    ("has_allowed_keys", "who", "admitted"),
    [
        (False, "stranger", True),
        (False, "plain", False),
        (True, "friend", True),
        (True, "stranger", False),
    ],
)
def test_curve_admits_only_those_with_the_keys(tmp_path, has_allowed_keys, who, admitted):
    public, secret = make_keys(tmp_path / "roof")
    _, friend = make_keys(tmp_path / "guests" / "office")
    keys = {
        "plain": {},
        "stranger": {"server_key": public},
        "friend": {"server_key": public, "secret_key": friend},
    }[who]
    guests = tmp_path / "guests" if has_allowed_keys else None
    with Publisher(ANY_PORT, warn=pytest.fail, secret_key=secret, allowed_keys=guests) as publisher:
        publisher(Script().start)
        subscriber = Subscriber(publisher.endpoint, **keys)
        received = until(lambda: subscriber.receive(0.05) or subscriber.link == "refused")
        subscriber.close()
    assert decode(received).run == "r1" if admitted else received is True


def test_keys_are_private_and_checked(tmp_path):
    public, secret = make_keys(tmp_path / "roof")
    assert secret.stat().st_mode & 0o077 == 0
    (tmp_path / "cut").write_text(secret.read_text()[:-9])
    for options, cause in [
        ({"secret_key": public}, "only a public key"),
        ({"secret_key": tmp_path / "cut"}, "not a CURVE key"),
        ({"secret_key": tmp_path / "absent"}, "No such file"),
        ({"secret_key": secret, "allowed_keys": tmp_path / "absent"}, "not a folder with .key"),
        ({"allowed_keys": tmp_path}, "add --secret-key"),
    ]:
        with pytest.raises(InputError, match=cause):
            Publisher(ANY_PORT, warn=pytest.fail, **options)


def test_the_example_subscriber_prints_verdicts_and_the_answer(publisher):
    argv = [sys.executable, Path(__file__).parents[2] / "tools/subscribe.py", publisher.endpoint]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        publisher.wait_for_subscriber(threading.Event())
        for event in whole_run():
            publisher(event)
        assert process.communicate(timeout=60)[0] == "900.0000 MHz is busy\ndecided [0]\n"


CHURN = """
import zmq
from ccs_hw.events.publisher import Publisher
with Publisher("tcp://127.0.0.1:*", warn=print) as publisher:
    for turn in range(200):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.linger = 0
            socket.subscribe(b"")
            socket.connect(publisher.endpoint)
            socket.poll(1 + turn % 7)
"""


def test_subscribers_that_leave_at_once_do_not_crash_the_scanner():
    assert subprocess.run([sys.executable, "-c", CHURN], timeout=60).returncode == 0
