"""The connection to an MQTT broker. A thread of its own does all that can wait or fail."""

import secrets
import ssl
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from ccs_drivers.errors import Warn
from ccs_hw.events.broker import PASSWORD, Broker
from ccs_hw.events.codec import encode
from ccs_hw.events.outage import Outage

BACKLOG = 20_000
"""Messages that wait for the broker. Beyond it the oldest are dropped."""
RETRY_S = (0.25, 5.0)
LINGER_S = 2.0
"""At the end, how long a broker may take nothing. One that is only slow gets five times that."""
_IN_FLIGHT = 100
_KEEPALIVE_S = 15
_POLL_S = 0.05

Fields = Mapping[str, Any]
_Message = tuple[str, bytes]


class BrokerLink:
    """Delivers each message at least once, in order, or counts it as dropped."""

    def __init__(self, broker: Broker, will: Fields, status: Fields, warn: Warn) -> None:
        self._broker, self._will, self._status, self._warn = broker, will, status, warn
        self._name = f"the MQTT broker {broker.host}:{broker.port}"
        self._outage = Outage(self._name, warn)
        self._id = f"ccs{secrets.token_hex(8)}"  # kept, so that a half-open connection is replaced
        self._lock = threading.Lock()
        self._waiting: deque[_Message] = deque()
        self._unconfirmed: dict[int, _Message] = {}
        self._dropped = self._confirmed = 0
        self._refusal = ""
        self._closing, self._abandoned = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_joining, name="mqtt", daemon=True)
        self._thread.start()

    def send(self, subtopic: str, fields: Fields) -> None:
        with self._lock:
            self._waiting.append((subtopic, encode(fields)))
            while len(self._waiting) > BACKLOG:
                self._waiting.popleft()
                self._dropped += 1

    def set_status(self, status: Fields) -> None:
        """It supersedes one that has not gone yet."""
        self._status = status

    def close(self) -> None:
        self._closing.set()
        for _ in range(5):
            before = self._confirmed
            self._thread.join(LINGER_S)
            if self._confirmed == before:
                break
        self._abandoned.set()
        with self._lock:
            unsent = [*self._waiting, *self._unconfirmed.values()]
            lost = self._dropped + sum(subtopic != "status" for subtopic, _ in unsent)
        if lost:
            self._warn(f"{lost:,} messages for {self._name} were dropped")

    def _keep_joining(self) -> None:
        pause_s = RETRY_S[0]
        while True:
            is_last_try, before = self._closing.is_set(), self._confirmed
            try:
                self._serve()
                return
            except (OSError, ValueError) as error:
                if self._abandoned.is_set():
                    return
                self._outage.failed(_cause(error))
            with self._lock:
                again = [m for m in self._unconfirmed.values() if m[0] != "status"]
                self._waiting.extendleft(reversed(again))
                self._unconfirmed.clear()
            if is_last_try:
                return
            pause_s = RETRY_S[0] if self._confirmed > before else min(2 * pause_s, RETRY_S[1])
            self._closing.wait(pause_s)

    def _serve(self) -> None:
        """One connection, until all is said. A new client each time leaves us the only queue."""
        broker = self._broker
        client = Client(CallbackAPIVersion.VERSION2, self._id, reconnect_on_failure=False)
        client.on_connect, client.on_publish = self._on_answer, self._on_confirmed
        client.max_inflight_messages = 0
        client.will_set(f"{broker.topic}/status", encode(self._will), qos=1, retain=True)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)  # type: ignore[arg-type]
        if broker.encrypted:
            client.tls_set_context(ssl.create_default_context())
        self._refusal = ""
        told = None
        try:
            client.connect(broker.host, broker.port, _KEEPALIVE_S)
            while not self._abandoned.is_set():
                if client.loop(_POLL_S):
                    raise ConnectionError(self._refusal or "the connection was lost")
                if not client.is_connected():
                    continue
                is_closing = self._closing.is_set()
                while self._waiting and len(self._unconfirmed) < _IN_FLIGHT:
                    with self._lock:
                        message = self._waiting.popleft()
                    self._publish(client, message)
                # The last status follows the last message. The others overtake the backlog.
                status = self._status
                may_tell = status["online"] or not self._waiting
                if status is not told and may_tell and len(self._unconfirmed) <= _IN_FLIGHT:
                    told = status
                    self._publish(client, ("status", encode({**status, "dropped": self._dropped})))
                if is_closing and status is told and not self._waiting and not self._unconfirmed:
                    if not status["online"]:  # else the will speaks for a run that had no end
                        client.disconnect()
                    return
        finally:
            if connection := client.socket():
                connection.close()

    def _publish(self, client: Client, message: _Message) -> None:
        subtopic, payload = message
        topic = f"{self._broker.topic}/{subtopic}"
        sent = client.publish(topic, payload, qos=1, retain=subtopic == "status")
        with self._lock:
            self._unconfirmed[sent.mid] = message

    def _on_answer(self, _client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it answers '{reason}' (check USER@ and ${PASSWORD})"

    def _on_confirmed(self, _client: Client, _data: Any, mid: int, *_: Any) -> None:
        with self._lock:
            self._unconfirmed.pop(mid, None)
        self._confirmed += 1
        self._outage.worked()


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        problem = error.verify_message.rstrip(".")
        return f"its certificate is refused, {problem} ($SSL_CERT_FILE names a private CA)"
    return str(getattr(error, "strerror", None) or error)
