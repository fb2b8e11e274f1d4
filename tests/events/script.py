"""Scripted runs, for tests that need an exact sequence of events."""

import socket
import time

from msgspec.structs import asdict

from ccs_hw.channel import Channel
from ccs_hw.events import types


class Script:
    """Each method makes the run's next event, and keeps it in `events`."""

    def __init__(
        self,
        channels=4,
        per_window=2,
        kind="auto",
        run="r1",
        name=None,
        *,
        began=1.8e9,
        question=(),
        **start,
    ):
        """`question` and `start` hold more fields of the start event."""
        self.run, self.events, self.at_s, self.began = run, [], 0.0, began
        self.channels = [
            Channel(900e6 + 1e3 * i, 1e3, None if i else name) for i in range(channels)
        ]
        self.windows = [
            types.Window(low.center_hz, low.low_hz, low.low_hz + 1e3 * per_window, [*indexes])
            for first in range(0, channels, per_window)
            for low, indexes in [
                (self.channels[first], range(channels)[first : first + per_window])
            ]
        ]
        self.start = self._add(
            types.StartEvent,
            policy="ccs-plus",
            question=types.Question(
                kind=kind,
                count=None,
                error=0.001,
                threshold=9.0,
                **{"find": "busy", **dict(question)},
            ),
            channels=self.channels,
            windows=self.windows,
            receivers=["left", "right"],
            **{"backend": "sim", **start},
        )

    def _add(self, event_type, **fields):
        stamp = {"run": self.run, "seq": len(self.events), "time": self.began + self.at_s}
        self.events.append(event_type(**stamp, **fields))
        return self.events[-1]

    def tune(self, window=0, receiver=0, reason="not heard yet"):
        center_hz = self.windows[window].center_hz
        return self._add(
            types.TuneEvent,
            receiver=receiver,
            window=window,
            center_hz=center_hz,
            reason=reason,
            at_s=self.at_s,
        )

    def look(self, window=0, llr=1.0, *, receiver=0, heard_s=1 / 1024, channels=None, level_db=3.0):
        self.at_s += heard_s
        channels = self.windows[window].channels if channels is None else channels
        return self._add(
            types.LookEvent,
            receiver=receiver,
            window=window,
            at_s=self.at_s,
            heard_s=heard_s,
            channels=channels,
            llr=[llr] * len(channels),
            level_db=level_db if isinstance(level_db, list) else [level_db] * len(channels),
        )

    def phase(self, phase="exploitation"):
        return self._add(types.PhaseEvent, phase=phase, at_s=self.at_s)

    def verdict(self, index=0, verdict="busy", **fields):
        channel = self.channels[index]
        return self._add(
            types.VerdictEvent,
            index=index,
            name=channel.name,
            center_hz=channel.center_hz,
            verdict=verdict,
            snr_db=6.0,
            llr=9.5,
            at_s=self.at_s,
            **fields,
        )

    def signal(self, channels, snr_db=20.0, name=None, **fields):
        """Returns a signal for use in other events."""
        center_hz = sum(self.channels[i].center_hz for i in channels) / len(channels)
        return types.Signal(
            center_hz=center_hz,
            width_hz=1e3 * len(channels),
            snr_db=snr_db,
            name=name,
            channels=[*channels],
            **fields,
        )

    def alive(self, *signals, **reasons):
        return self._add(types.AliveEvent, signals=[*signals], reasons=reasons, at_s=self.at_s)

    def transmission(self, signal, length_s=1.0, whole=None):
        times = {"start_s": self.at_s - length_s, "end_s": self.at_s, "at_s": self.at_s}
        shared = types.TransmissionEvent.__struct_fields__
        fields = {name: value for name, value in asdict(signal).items() if name in shared}
        return self._add(types.TransmissionEvent, **fields, **times, whole=whole)

    def fault(self, kind="failed", message="the cable came out"):
        return self._add(types.FaultEvent, receiver=1, kind=kind, message=message, at_s=self.at_s)

    def stop(self, found=(0,), signals=(), unknown=()):
        """`unknown` gives reasons by channel."""
        unknown = dict(unknown)
        channels = [
            types.ChannelResult(
                index=index,
                name=channel.name,
                center_hz=channel.center_hz,
                width_hz=channel.width_hz,
                verdict="busy" if index in found else "unknown" if index in unknown else "idle",
                reason=unknown.get(index),
                snr_db=6.0,
                llr=9.5 if index in found else -9.5,
                looks=1,
            )
            for index, channel in enumerate(self.channels)
        ]
        result = types.Result(
            status="decided",
            policy="ccs-plus",
            find="busy",
            found=list(found),
            error_bound=0.001,
            looks=sum(isinstance(event, types.LookEvent) for event in self.events),
            retunes=sum(isinstance(event, types.TuneEvent) for event in self.events),
            seconds=self.at_s,
            truth=None,
            channels=channels,
            signals=[*signals],
        )
        return self._add(types.StopEvent, result=result)


def whole_run(**options):
    """One event of every kind that a journal holds."""
    script = Script(**options)
    script.tune(), script.look(), script.phase(), script.fault(), script.verdict(), script.stop()
    return script.events


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def until(condition):
    """The condition's first true value. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value
