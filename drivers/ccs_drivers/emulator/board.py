"""Emulated boards on loopback ports, with the controls and gauges that a test needs."""

import math
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Self

from ccs_drivers.emulator.dongle import EmulatedDongle
from ccs_drivers.emulator.hardware import Counters, board_of
from ccs_drivers.emulator.machine import Machine
from ccs_drivers.emulator.protocol import IiodConnection
from ccs_drivers.emulator.rtl_tcp import serve_rtl_tcp
from ccs_drivers.emulator.scene import MAX_BOARDS, Fault, Scene
from ccs_drivers.emulator.scene_file import load_scene
from ccs_drivers.errors import InputError

HOST = "127.0.0.1"


class EmulatedBoard:
    def __init__(self, scene: Scene, index: int, started: float) -> None:
        self._listener = _bind(0)
        self._port: int = self._listener.getsockname()[1]
        kind = EmulatedDongle if board_of(scene, index).dongle else Machine
        self._machine: EmulatedDongle | Machine = kind(scene, index, self._port, started)
        self._sessions: dict[socket.socket, threading.Thread] = {}
        self._lock = threading.RLock()
        self.uri = f"{kind.scheme}:{HOST}:{self._port}"
        self.serial = self._machine.serial
        self._plug()
        faults = self._machine.board.faults
        script = [(f.on_s, True, f) for f in faults] + [(f.off_s, False, f) for f in faults]
        script.sort(key=lambda step: step[:2])
        while script and script[0][0] == 0:  # before any client can connect
            fault = script.pop(0)[2]
            self.inject(fault.kind, delay_s=fault.delay_s)
        steps = [(started + t * (scene.time_scale or 1), on, f) for t, on, f in script]
        self._script = threading.Thread(target=self._play, args=(steps,), daemon=True)
        self._script.start()

    @property
    def counters(self) -> Counters:
        """A copy, so that two readings can be compared."""
        return replace(self._machine.counters)

    @property
    def open_buffers(self) -> int:
        return self._machine.gauges().open_buffers

    @property
    def connections(self) -> int:
        return len(self._sessions)

    @property
    def transmitting(self) -> bool:
        return self._machine.gauges().transmitting

    @property
    def lo_hz(self) -> float:
        return self._machine.gauges().lo_hz

    @property
    def gain_db(self) -> float | None:
        """None while the AGC is on."""
        return self._machine.gauges().gain_db

    @property
    def time_s(self) -> float:
        """Where this board is in the scene."""
        return self._machine.clock.now()

    @property
    def antenna(self) -> bool:
        return self._machine.antenna

    @antenna.setter
    def antenna(self, connected: bool) -> None:
        self._machine.antenna = connected
        self._machine.apply(self.time_s)

    def inject(self, kind: str, *, delay_s: float = Fault.delay_s) -> None:
        """Start a fault: `unplug`, `hang`, `late` (by `delay_s`), `short` or `repeat`."""
        fault = Fault(kind, delay_s=delay_s)
        with self._lock:
            if kind == "unplug" and kind not in self._machine.faults:
                self._unplug()
                self._listener = _bind(self._port)  # keeps the port, and refuses connections
            self._machine.faults[kind] = fault

    def clear(self, kind: str | None = None) -> None:
        """End a fault, or all of them. A board that was unplugged boots afresh on the same port."""
        with self._lock:
            for name in [kind] if kind else list(self._machine.faults):
                if self._machine.faults.pop(Fault(name).kind, None) and name == "unplug":
                    self._machine.boot()
                    self._plug()

    def _close(self) -> None:
        self._machine.stopping.set()
        self._script.join()
        with self._lock:
            for thread in self._unplug():
                thread.join()

    def _play(self, steps: list[tuple[float, bool, Fault]]) -> None:
        for when, on, fault in steps:
            left_s = min(when - time.monotonic(), threading.TIMEOUT_MAX / 2)
            if when == math.inf or self._machine.stopping.wait(left_s):
                return
            if on:
                self.inject(fault.kind, delay_s=fault.delay_s)
            else:
                self.clear(fault.kind)

    def _plug(self) -> None:
        self._listener.listen()
        self._unplugged = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, name="emulator", daemon=True)
        self._acceptor.start()

    def _unplug(self) -> list[threading.Thread]:
        self._unplugged.set()
        _hang_up(self._listener)
        self._acceptor.join()
        self._listener.close()
        sessions = self._sessions.copy()
        for connection in sessions:
            _hang_up(connection)
        return list(sessions.values())

    def _accept(self) -> None:
        while not self._unplugged.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:
                self._unplugged.wait(0.001)
                continue
            thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
            self._sessions[connection] = thread
            thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection:
                if isinstance(self._machine, EmulatedDongle):
                    serve_rtl_tcp(self._machine, connection)
                else:
                    IiodConnection(self._machine, connection).run()
        finally:
            del self._sessions[connection]


class Emulator:
    """Serves `count` boards, by default as many as the scene describes, until it is closed."""

    def __init__(self, scene: Scene | None = None, *, count: int | None = None) -> None:
        self.scene = scene or load_scene()
        count = max(1, len(self.scene.boards)) if count is None else count
        if not 1 <= count <= MAX_BOARDS:
            raise InputError(f"cannot emulate {count} boards; give a count of 1 to {MAX_BOARDS}")
        started = time.monotonic()
        self.boards = [EmulatedBoard(self.scene, index, started) for index in range(count)]
        self.uris = [board.uri for board in self.boards]

    def close(self) -> None:
        for board in self.boards:
            board._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _bind(port: int) -> socket.socket:
    listener = socket.socket()
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.settimeout(0.5)  # only on Linux does a shutdown end a wait in accept()
    listener.bind((HOST, port))
    return listener


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
