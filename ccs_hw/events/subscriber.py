"""Receives one scanner's messages over ZeroMQ, and tracks the state of the connection."""

import time
from pathlib import Path
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from ccs_drivers.errors import InputError
from ccs_hw.events import keys
from ccs_hw.events.codec import MAX_EVENT_BYTES, TOPICS, Malformed
from ccs_hw.events.sockets import Backlog, is_loopback, tcp_host

Link = Literal["waiting", "connected", "disconnected", "refused"]

_LIMITS = dict.fromkeys(TOPICS.values(), 1 << 20)  # the maximum size in bytes, by topic
_LIMITS |= dict.fromkeys([b"start", b"snapshot", b"stop"], MAX_EVENT_BYTES)
_LIMITS |= dict.fromkeys([b"look", b"alive", b"transmission"], MAX_EVENT_BYTES // 8)
_RETRY_S = 1.0
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_NO_WAIT = int(zmq.NOBLOCK)


class Subscriber:
    """Connects whenever the scanner is running. One thread at a time may use it."""

    def __init__(
        self, endpoint: str, *, server_key: Path | None = None, secret_key: Path | None = None
    ) -> None:
        self.endpoint = endpoint
        self.link: Link = "waiting"
        self._host = tcp_host(endpoint)
        if self._host and ("*" in endpoint or endpoint.endswith(":0")):
            raise InputError(f"cannot connect to {endpoint}; name the scanner's host and port")
        self._curve: dict[int, bytes] = {}
        if server_key:
            public, secret = keys.key_pair(secret_key) if secret_key else zmq.curve_keypair()
            self._curve = {
                zmq.CURVE_SERVERKEY: keys.public_key(server_key),
                zmq.CURVE_PUBLICKEY: public,
                zmq.CURVE_SECRETKEY: secret,
            }
        self._context = zmq.Context()
        self._context.linger = 0
        self._asked_at = self._refused_at = -_RETRY_S
        self._dropped_at: float | None = None
        try:
            self._connect()
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {endpoint}: {error}; check it") from error

    def receive(self, timeout_s: float) -> bytes | None:
        """Returns the next message's JSON, or None. Raises Malformed for bad framing or size."""
        try:
            topic = self._socket.recv(_NO_WAIT, copy=False)
        except zmq.Again:
            # Check the link only now, so that it is not reported lost while events are unread.
            self._wait(timeout_s)
            return None
        frames, last = 1, topic
        while last.more:
            frames, last = frames + 1, self._socket.recv(copy=False)
        self.link = "connected"
        limit = _LIMITS.get(topic.bytes) if frames == 2 else None
        if limit != MAX_EVENT_BYTES:
            self._backlog.count(len(last))
        if limit is None:
            raise Malformed("it is not a known topic followed by one frame")
        if len(last) > limit:
            raise Malformed(f"{len(last)} bytes are too many for its type")
        return last.bytes

    def ask_for_snapshot(self) -> None:
        """Requests a snapshot by subscribing again, at most once a second."""
        if time.monotonic() - self._asked_at > _RETRY_S:
            self._asked_at = time.monotonic()
            self._socket.subscribe(b"snapshot")
            self._socket.unsubscribe(b"snapshot")

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _connect(self) -> None:
        socket = self._socket = self._context.socket(zmq.SUB)
        self._backlog = Backlog(socket, zmq.RCVHWM)
        socket.maxmsgsize = MAX_EVENT_BYTES
        socket.ipv6 = ":" in (self._host or "")
        socket.reconnect_ivl = 20 if is_loopback(self._host) else 250  # a scan can be over in 0.1 s
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 5  # detects a dead host
        socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 2, 5
        for option, key in self._curve.items():
            socket.setsockopt(option, key)
        socket.subscribe(b"")
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSALS
        self._monitor = socket.get_monitor_socket(events, f"inproc://link-{time.monotonic_ns()}")
        socket.connect(self.endpoint)

    def _wait(self, timeout_s: float) -> None:
        zmq.select([self._socket, self._monitor], [], [], timeout_s)
        while not self._socket.poll(0) and self._monitor.poll(0):
            change = recv_monitor_message(self._monitor)["event"]
            if change == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.link, self._dropped_at = "connected", None
                self._backlog.enforce()
                continue
            self._dropped_at = time.monotonic()
            if change & _REFUSALS:
                self.link, self._refused_at = "refused", time.monotonic()
            elif self.link == "connected":
                self.link = "disconnected"
        if self.link == "refused" and time.monotonic() - self._refused_at > 5 * _RETRY_S:
            self.link = "waiting"  # The scanner that refused has gone.
        # After a refusal or a frame beyond the limit, ZeroMQ never tries again by itself.
        overdue = self._dropped_at and time.monotonic() - self._dropped_at > _RETRY_S
        if overdue and not self._socket.poll(0):
            self._dropped_at = None
            self._socket.disable_monitor()
            self._monitor.close()
            self._socket.close()
            self._connect()
