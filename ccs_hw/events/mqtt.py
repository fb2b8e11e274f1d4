"""Publishes a run's changes, transmissions and status over MQTT. See docs/service.md."""

import time
from contextlib import AbstractContextManager
from typing import Any

from msgspec.structs import asdict

from ccs_drivers.errors import Warn
from ccs_hw.events import types
from ccs_hw.events.broker import Broker
from ccs_hw.events.codec import TOPICS
from ccs_hw.events.levels import is_simulated
from ccs_hw.events.mqtt_link import BrokerLink

STATUS_INTERVAL_S = 2.0


class MqttSink(AbstractContextManager["MqttSink"]):
    """An event sink. Only events refresh the status, so that of a hung scan becomes stale."""

    def __init__(self, url: str, *, warn: Warn) -> None:
        self._broker, self._warn = Broker.parse(url, warn), warn
        self._link: BrokerLink | None = None
        self._failed: set[int] = set()
        self._due_at = 0.0

    def __call__(self, event: types.Event) -> None:
        if isinstance(event, types.StartEvent):
            self._start = event
            will = {"v": types.EVENT_VERSION, "run": event.run, "state": "lost", "online": False}
            self._link = BrokerLink(self._broker, will, self._status(event, "running"), self._warn)
        if self._link is None:
            return
        if isinstance(event, types.VerdictEvent):
            self._link.send("changes", _fields(event))
        elif isinstance(event, types.TransmissionEvent):
            # The host's clock may have been set since the start. A replay is not in real time.
            is_replay = self._start.backend == "replay"
            zero = self._start.time if is_replay else event.time - event.at_s
            times = {"start": zero + event.start_s, "end": zero + event.end_s}
            self._link.send("transmissions", _fields(event) | times)
        elif isinstance(event, types.FaultEvent) and event.kind != "overloaded":
            (self._failed.add if event.kind == "failed" else self._failed.discard)(event.receiver)
            self._due_at = 0.0
        if isinstance(event, types.StopEvent):
            state = "failed" if event.result.status == "failed" else "stopped"
            self._link.status = self._status(event, state)
        elif time.monotonic() >= self._due_at:
            self._due_at = time.monotonic() + STATUS_INTERVAL_S
            self._link.status = self._status(event, "running")

    def __exit__(self, *_: object) -> None:
        if self._link:
            self._link.close()

    def _status(self, event: types.Event, state: str) -> dict[str, Any]:
        start = self._start
        return {
            "v": types.EVENT_VERSION,
            "run": start.run,
            "state": state,
            "online": state == "running",
            "time": event.time,
            "started": start.time,
            "simulated": is_simulated(start),
            "channels": len(start.channels),
            "receivers": start.receivers,
            "failed": [start.receivers[index] for index in sorted(self._failed)],
        }


def _fields(event: types.Event) -> dict[str, Any]:
    return {"type": TOPICS[type(event)].decode()} | asdict(event)
