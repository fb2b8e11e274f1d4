"""Publishes a run's events over ZeroMQ.

Events are encoded in the caller's thread, and only if their topic has a subscriber. ZeroMQ's I/O
thread queues and writes them outside the GIL; a Python sender thread would starve behind a busy
scan. Our own thread only detects new subscribers and sends them snapshots.
"""

import threading
import time
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from types import SimpleNamespace

import zmq

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events import keys
from ccs_hw.events.codec import TOPICS, encode
from ccs_hw.events.sockets import Backlog, bind, is_loopback, tcp_host
from ccs_hw.events.state import RunState
from ccs_hw.events.types import Event, SnapshotEvent, StartEvent, StopEvent

_POLL_S = 0.02
_SUBSCRIBE_S = 0.25  # A subscriber's topics arrive one by one.
_MIN_LIFETIME_S = 0.1  # lets a dashboard that was waiting catch even the shortest scan
_LINGER_MS = 2000
_TEARDOWN_POLLS = 25  # half a second for libzmq to remove a disconnected peer
_MORE = int(zmq.SNDMORE)


class BindError(InputError):
    """The endpoint is in use, or is not available on this machine."""


class Publisher(AbstractContextManager["Publisher"]):
    """An event sink, to be called by one thread at a time. It never waits for a subscriber."""

    def __init__(
        self,
        endpoint: str,
        *,
        warn: Warn,
        secret_key: Path | None = None,
        allowed_keys: Path | None = None,
    ) -> None:
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._state: RunState | None = None
        self._prefixes: set[bytes] = set()
        self._wanted: set[type[Event]] = set()
        self._snapshot_due = False
        self._teardown_polls = 0
        self._subscribed_at = self._next_snapshot_at = 0.0

        host = tcp_host(endpoint)
        with ExitStack() as stack:
            context = zmq.Context()
            stack.callback(context.term)
            self._socket = stack.enter_context(context.socket(zmq.XPUB))
            self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)  # report repeated subscriptions too
            self._socket.linger = _LINGER_MS
            self._socket.maxmsgsize = 4096
            self._socket.tcp_keepalive = 1
            self._socket.ipv6 = ":" in (host or "")
            monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            self._disconnections = stack.enter_context(monitor)
            self._backlog = Backlog(self._socket, zmq.SNDHWM, self._can_set_limit)
            _secure(self._socket, stack, secret_key, allowed_keys)
            try:
                bind(self._socket, endpoint)
            except zmq.ZMQError as error:
                cause = zmq.strerror(error.errno or 0)
                raise BindError(f"cannot publish on {endpoint}: {cause}") from error
            self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            if secret_key is None and not is_loopback(tcp_host(self.endpoint)):
                warn(f"anyone who can reach {endpoint} can read the log; --secret-key encrypts it")
            self._resources = stack.pop_all()
        self._bound_at = time.monotonic()
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
        self._thread.start()

    def __call__(self, event: Event) -> None:
        with self._lock:
            if self._socket.closed:
                return
            if isinstance(event, StartEvent):
                self._read_subscriptions()
                self._state, self._snapshot_due = RunState(event), False
            elif self._state:
                if isinstance(event, StopEvent):
                    self._send_due_snapshot(at_once=True)
                self._state.apply(event)
            if type(event) in self._wanted:
                self._send(event)

    def wait_for_subscriber(self, stop: threading.Event) -> None:
        """Waits for a subscriber, or for `stop`."""
        while not self._closing.is_set() and not stop.wait(_POLL_S):
            with self._lock:
                self._read_subscriptions()
                if self._wanted and time.monotonic() - self._subscribed_at > _SUBSCRIBE_S:
                    return

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        with self._resources:
            self._thread.join()
            if self._state and not self._wanted:
                time.sleep(max(0, self._bound_at + _MIN_LIFETIME_S - time.monotonic()))
            with self._lock:
                self._send_due_snapshot(at_once=True)
                self._socket.disable_monitor()  # or it would wait for a reader that has gone
                self._socket.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, event: Event) -> None:
        data = encode(event)
        self._socket.send(TOPICS[type(event)], _MORE)  # a full XPUB drops; it does not wait
        self._socket.send(data)
        if not isinstance(event, StartEvent):  # Its size is not typical of later events.
            self._backlog.count(len(data))

    def _serve(self) -> None:
        while not self._closing.wait(_POLL_S):
            with self._lock:
                self._send_due_snapshot()
                self._teardown_polls = max(self._teardown_polls - 1, 0)
                if self._can_set_limit() and self._backlog.is_pending:
                    self._backlog.enforce()

    def _can_set_limit(self) -> bool:
        """libzmq 4.3 crashes if the high-water mark is set while it removes a peer's pipe."""
        while self._disconnections.poll(0):
            self._disconnections.recv_multipart()
            self._teardown_polls = _TEARDOWN_POLLS
        return not self._teardown_polls

    def _send_due_snapshot(self, at_once: bool = False) -> None:
        self._read_subscriptions()
        began = time.monotonic()
        if self._snapshot_due and self._state and (at_once or began >= self._next_snapshot_at):
            self._snapshot_due = False
            self._send(self._state.snapshot())
            # However often they are asked for, snapshots use at most 5% of the time.
            self._next_snapshot_at = began + max(0.1, 20 * (time.monotonic() - began))

    def _read_subscriptions(self) -> None:
        for _ in range(100):  # A flood of subscriptions must not hold the lock.
            if not self._socket.poll(0):
                return
            message = self._socket.recv()
            joins, prefix = message[:1] == b"\x01", message[1:]
            if joins:
                self._backlog.enforce()
                self._subscribed_at = time.monotonic()
                self._snapshot_due |= TOPICS[SnapshotEvent].startswith(prefix)
                if any(topic.startswith(prefix) for topic in TOPICS.values()):
                    self._prefixes.add(prefix)
            elif message[:1] == b"\x00":  # only the last to leave a topic is reported
                self._prefixes.discard(prefix)
            prefixes = tuple(self._prefixes)
            self._wanted = {kind for kind, topic in TOPICS.items() if topic.startswith(prefixes)}


def _secure(
    socket: zmq.Socket[bytes], stack: ExitStack, secret_key: Path | None, allowed_keys: Path | None
) -> None:
    if secret_key is None:
        if allowed_keys is not None:
            raise InputError("--allowed-keys works only on an encrypted log; add --secret-key")
        return
    public, socket.curve_secretkey = keys.key_pair(secret_key)
    socket.curve_server = True
    if allowed_keys is not None:
        from zmq.auth.thread import ThreadAuthenticator  # imported late, as it loads asyncio

        allowed = {public} | keys.public_keys(allowed_keys)  # --dashboard uses our own key.
        provider = SimpleNamespace(callback=lambda _domain, key: key in allowed)
        authenticator = ThreadAuthenticator(socket.context)
        authenticator.start()
        stack.callback(authenticator.stop)
        authenticator.configure_curve_callback(credentials_provider=provider)
