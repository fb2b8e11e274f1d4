"""Sends messages to an MQTT broker without blocking the caller.

paho connects, reconnects and resends. Its queue drops the newest messages when it is full, and we
must keep those. So messages wait here, and a feeder thread passes them to paho a few at a time.
"""

import contextlib
import secrets
import ssl
import sys
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from ccs_drivers.errors import Warn
from ccs_hw.events.broker import PASSWORD_VARIABLE, Broker
from ccs_hw.events.codec import encode
from ccs_hw.events.outage import Outage

MAX_WAITING = 20_000
RECONNECT_DELAYS_S = (0.25, 5.0)
CLOSE_WAIT_S = 2.0
"""`close` waits this long for the broker, and up to five times as long if it is making progress."""
_MAX_IN_FLIGHT = 100
_KEEPALIVE_S = 15
_POLL_S = 0.05

Fields = Mapping[str, Any]


class BrokerLink:
    """Delivers each message at least once and in order, or counts it as dropped."""

    def __init__(self, broker: Broker, will: Fields, status: Fields, warn: Warn) -> None:
        self.status = status
        """The status to publish. A new one replaces any that has not been sent."""
        self._broker, self._warn = broker, warn
        self._name = f"the MQTT broker {broker.host}:{broker.port}"
        self._outage = Outage(self._name, warn)
        self._lock = threading.Lock()
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=MAX_WAITING)
        self._in_flight: deque[str] = deque()  # the subtopics of unacknowledged messages
        self._sent_status: Fields | None = None
        self._dropped = self._acknowledged = 0
        self._is_ready = self._is_down = self._is_closing = self._is_closed = False
        self._wake = threading.Event()
        # With a fixed client ID, the broker replaces a half-open connection when we reconnect.
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"ccs{secrets.token_hex(8)}")
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_disconnect = lambda *_: self._on_failure("the connection was lost")
        # paho passes no error to this callback, but calls it from its `except` block.
        client.on_connect_fail = lambda *_: self._on_failure(_cause(sys.exception()))
        client.max_inflight_messages = 0  # The feeder sets the limit.
        client.will_set(f"{broker.topic}/status", encode(will), qos=1, retain=True)
        client.username_pw_set(broker.user, broker.password)  # type: ignore[arg-type]
        if broker.encrypted:
            client.tls_set_context(ssl.create_default_context())
        self._thread = threading.Thread(target=self._feed, name="mqtt", daemon=True)
        self._thread.start()

    def send(self, subtopic: str, fields: Fields) -> None:
        with self._lock:
            self._dropped += len(self._waiting) == MAX_WAITING
            self._waiting.append((subtopic, encode(fields)))

    def close(self) -> None:
        self._is_closing = True
        for _ in range(5):
            before = self._acknowledged
            self._thread.join(CLOSE_WAIT_S)
            if self._acknowledged == before:
                break
        self._is_closed = True
        with self._lock:
            unsent = len(self._waiting) + sum(topic != "status" for topic in self._in_flight)
        if lost := self._dropped + unsent:
            self._warn(f"{lost:,} messages for {self._name} were dropped")

    def _feed(self) -> None:
        client = self._client
        for _ in range(2):  # If the broker is down at exit, start again to skip paho's back-off.
            self._is_down = False
            client.reconnect_delay_set(*RECONNECT_DELAYS_S)  # type: ignore[arg-type]
            client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
            client.loop_start()
            while not (self._is_closed or (self._is_closing and self._is_finished())):
                self._wake.wait(_POLL_S)
                self._wake.clear()
                self._publish_waiting()
            # A clean disconnection cancels the will, which must report a run that did not end.
            if not (self.status["online"] or self._is_closed or self._is_down):
                self._is_closed = True  # The disconnection is no outage.
                client.disconnect()
            with contextlib.suppress(AttributeError):  # raised if paho's thread ends meanwhile
                client.loop_stop()  # This can block, so `close` does not call it.
            if connection := client.socket():
                connection.close()
            if self._is_closed or not self._is_down:
                return

    def _is_finished(self) -> bool:
        has_unsent = self._waiting or self._in_flight or self.status is not self._sent_status
        return self._is_down or not has_unsent

    def _publish_waiting(self) -> None:
        while self._is_ready and self._waiting and len(self._in_flight) < _MAX_IN_FLIGHT:
            with self._lock:
                subtopic, payload = self._waiting.popleft()
            self._publish(subtopic, payload)
        # The final status follows the last message. Any other status overtakes the queue.
        status = self.status
        is_due = status is not self._sent_status and (status["online"] or not self._waiting)
        if self._is_ready and is_due and len(self._in_flight) <= _MAX_IN_FLIGHT:
            self._sent_status = status
            self._publish("status", encode({**status, "dropped": self._dropped}))

    def _publish(self, subtopic: str, payload: bytes) -> None:
        self._in_flight.append(subtopic)
        topic = f"{self._broker.topic}/{subtopic}"
        self._client.publish(topic, payload, qos=1, retain=subtopic == "status")

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._on_failure(f"it answers '{reason}' (check USER@ and ${PASSWORD_VARIABLE})")
        else:
            # paho resends only after this callback, and new messages must not overtake those.
            self._is_ready, self._is_down = not self._in_flight, False
            self._sent_status = None  # The will may have replaced it.

    def _on_publish(self, *_: Any) -> None:
        with self._lock:
            self._in_flight.popleft()  # MQTT acknowledges in order.
        self._acknowledged += 1
        self._is_ready = True
        self._wake.set()
        self._outage.worked()

    def _on_failure(self, cause: str) -> None:
        if not self._is_closed:
            self._is_ready, self._is_down = False, True
            self._outage.failed(cause)


def _cause(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        problem = error.verify_message.rstrip(".")
        return f"its certificate is refused, {problem} ($SSL_CERT_FILE names a private CA)"
    return str(getattr(error, "strerror", None) or error)
