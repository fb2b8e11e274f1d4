import http.client
import json
import socket
import threading
from urllib.parse import urlsplit

import pytest

from ccs_drivers.errors import CcsError, InputError
from ccs_hw.dashboard import server
from ccs_hw.dashboard.launch import launch
from ccs_hw.events.keys import make_keys
from ccs_hw.events.publisher import Publisher
from tests.events.script import free_endpoint, until, whole_run


def fetch(url, path="/frame", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def test_the_page_is_read_only_and_refuses_other_sites(dashboard):
    url = dashboard("--connect", free_endpoint()).url
    assert url.startswith("http://127.0.0.1:")
    for status, request in [
        (200, {"path": "/"}),
        (200, {"Host": "localhost:9000"}),
        (200, {"Origin": url.rstrip("/")}),
        (403, {"Host": "elsewhere.example"}),
        (403, {"Host": "127.0.0.1.elsewhere.example", "path": "/"}),
        (403, {"Host": "["}),
        (403, {"Origin": "http://elsewhere.example"}),
        (403, {"Origin": "null"}),
        (405, {"method": "POST"}),
        (404, {"path": "/../server.py"}),
        (400, {"path": "/frame?source=first"}),
    ]:
        assert fetch(url, **request)[0] == status, request


def test_a_port_in_use_is_an_error_only_if_it_was_requested(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with server._listen("127.0.0.1", None) as listener:
            assert listener.getsockname()[1] != port
        with pytest.raises(InputError, match="choose another --port"):
            server._listen("127.0.0.1", port)


def test_a_launched_page_shows_an_encrypted_run_and_ends_with_its_block(tmp_path, capfd):
    secret = make_keys(tmp_path / "roof")[1]
    make_keys(tmp_path / "guests" / "office")
    keys = {"secret_key": secret, "allowed_keys": tmp_path / "guests"}
    with (
        Publisher("tcp://127.0.0.1:*", warn=pytest.fail, **keys) as publisher,
        launch(publisher.endpoint, warn=pytest.fail, secret_key=secret) as page,
    ):
        publisher.wait_for_subscriber(threading.Event())
        for event in whole_run():
            publisher(event)
        until(lambda: b'"decided"' in fetch(page.url)[1])
        assert json.loads(fetch(page.url)[1])["run"]["joined_s"] is None
    assert page.process.poll() is not None
    assert capfd.readouterr() == ("", "")


def test_a_launched_page_uses_the_requested_port_if_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        refusal = pytest.raises(InputError, match="in use; choose another --dashboard-port")
        with refusal, launch(free_endpoint(), warn=pytest.fail, port=port):
            pass
    with (
        Publisher("tcp://127.0.0.1:*", warn=pytest.fail) as publisher,
        launch(publisher.endpoint, warn=pytest.fail, port=port) as page,
    ):
        publisher.wait_for_subscriber(threading.Event())
        assert page.url == f"http://127.0.0.1:{port}/"


def test_a_page_that_cannot_start_is_an_error():
    with pytest.raises(CcsError, match="not an endpoint"), launch("nowhere", warn=pytest.fail):
        pass


def test_a_launched_page_ends_when_its_parent_is_killed(start):
    program = """
from ccs_hw.dashboard.launch import launch
from ccs_hw.events.publisher import Publisher
with launch(Publisher("tcp://127.0.0.1:*", warn=print).endpoint, warn=print) as page:
    print(page.url, flush=True)
    page.process.wait()
"""
    parent = start("python", "-c", program)
    url = parent.stdout.readline().strip()
    # The port may go to someone else once it is free, so watch a connection that is already ours.
    address = urlsplit(url)
    with socket.create_connection((address.hostname, address.port), timeout=60) as held:
        assert fetch(url)[0] == 200
        parent.kill()
        assert held.recv(1) == b""
