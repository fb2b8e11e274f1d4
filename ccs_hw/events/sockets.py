"""ZeroMQ helpers for the publisher and the subscriber: endpoints, and a queue limit in bytes."""

import errno
import ipaddress
import os
import re
import socket as stdlib_socket
from collections.abc import Callable
from pathlib import Path

import zmq

from ccs_drivers.errors import InputError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"

_TCP = re.compile(r"tcp://(\[[0-9A-Za-z:.%]+\]|[0-9A-Za-z._*-]+):([0-9]{1,5}|\*)")


def tcp_host(endpoint: str) -> str | None:
    """Returns the host of a tcp:// endpoint, or None for ipc://. Anything else is refused."""
    match = _TCP.fullmatch(endpoint)
    if match and (match[2] == "*" or int(match[2]) < 65536):  # ZeroMQ would wrap a larger port
        return match[1].strip("[]")
    if re.fullmatch(r"ipc://[^\0\ud800-\udfff]+", endpoint):
        return None
    raise InputError(f"{endpoint!r} is not an endpoint; write one like {DEFAULT_ENDPOINT}")


def is_loopback(host: str | None) -> bool:
    try:
        return host in (None, "localhost") or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def bind(socket: zmq.Socket[bytes], endpoint: str) -> None:
    """Binds the socket. Unlike ZeroMQ, it never replaces a file or a live socket at ipc://."""
    path = Path(endpoint.removeprefix("ipc://"))
    if endpoint.startswith("ipc://") and os.path.lexists(path):
        with stdlib_socket.socket(stdlib_socket.AF_UNIX) as probe:
            if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                raise zmq.ZMQError(errno.EADDRINUSE)
    socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))


class Backlog:
    """Limits a socket's queue for each peer to about `BYTES`.

    ZeroMQ counts messages, and a look's size ranges from 200 bytes to megabytes. So the
    high-water mark follows the mean size of recent messages.
    """

    BYTES = 64 << 20
    _OVERHEAD_BYTES = 200  # two frame headers and an allocation

    def __init__(
        self, socket: zmq.Socket[bytes], option: int, may_change: Callable[[], bool] = lambda: True
    ) -> None:
        self._socket, self._option, self._may_change = socket, option, may_change
        self._bytes = self._count = self._review_at = 0.0
        self._limit = self.BYTES // 400
        self.enforce()

    def count(self, size_bytes: int) -> None:
        self._count += 1
        self._bytes += size_bytes + self._OVERHEAD_BYTES
        if self._bytes > self._review_at + self.BYTES / 16:
            self._limit = max(64, int(self.BYTES * self._count / self._bytes))
            self.enforce()
            if self._bytes > self.BYTES / 2:
                self._bytes, self._count = self._bytes / 2, self._count / 2
            self._review_at = self._bytes

    def enforce(self) -> None:
        """Applies the limit. Call it for each new peer, which inherits the mark from bind time."""
        self.is_pending = not self._may_change()
        if not self.is_pending:
            self._socket.setsockopt(self._option, self._limit)
