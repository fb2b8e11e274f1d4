"""Serves emulated boards on loopback ports, with fault injection and state for tests to read."""

import math
import socket
import threading
import time
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

from ccs_drivers.emulator.dongle import EmulatedDongle
from ccs_drivers.emulator.hardware import Counters, board_of
from ccs_drivers.emulator.iiod import IiodConnection
from ccs_drivers.emulator.pluto import EmulatedPluto
from ccs_drivers.emulator.rtl_tcp import serve_rtl_tcp
from ccs_drivers.emulator.scene import MAX_BOARDS, Fault, Scene, load_scene
from ccs_drivers.errors import InputError

HOST = "127.0.0.1"


class EmulatedBoard:
    def __init__(self, scene: Scene, index: int, started: float) -> None:
        self._listener = _bind(0)
        self._port: int = self._listener.getsockname()[1]
        kind = EmulatedDongle if board_of(scene, index).dongle else EmulatedPluto
        self._hardware: EmulatedDongle | EmulatedPluto = kind(scene, index, self._port, started)
        self._sessions: dict[socket.socket, threading.Thread] = {}
        self._lock = threading.RLock()
        self.uri = f"{kind.uri_scheme}:{HOST}:{self._port}"
        self.serial = self._hardware.serial
        self._plug()
        faults = self._hardware.board.faults
        script = [(f.on_s, True, f) for f in faults] + [(f.off_s, False, f) for f in faults]
        script.sort(key=lambda step: step[:2])
        while script and script[0][0] == 0:  # before any client can connect
            fault = script.pop(0)[2]
            self.inject(fault.kind, delay_s=fault.delay_s)
        steps = [(started + t * (scene.time_scale or 1), on, f) for t, on, f in script]
        self._script = threading.Thread(target=self._run_fault_script, args=(steps,), daemon=True)
        self._script.start()

    @property
    def counters(self) -> Counters:
        """A copy, so that two readings can be compared."""
        return replace(self._hardware.counters)

    @property
    def open_buffers(self) -> int:
        return self._hardware.read_state().open_buffers

    @property
    def connections(self) -> int:
        return len(self._sessions)

    @property
    def transmitting(self) -> bool:
        return self._hardware.read_state().transmitting

    @property
    def lo_hz(self) -> float:
        return self._hardware.read_state().lo_hz

    @property
    def gain_db(self) -> float | None:
        """None while the AGC is on."""
        return self._hardware.read_state().gain_db

    @property
    def time_s(self) -> float:
        """The board's current time in the scene."""
        return self._hardware.clock.now()

    @property
    def antenna(self) -> bool:
        return self._hardware.antenna

    @antenna.setter
    def antenna(self, connected: bool) -> None:
        self._hardware.antenna = connected
        self._hardware.apply(self.time_s)

    def inject(self, kind: str, *, delay_s: float = Fault.delay_s) -> None:
        """Starts a fault: `unplug`, `hang`, `late` (by `delay_s`), `short` or `repeat`."""
        fault = Fault(kind, delay_s=delay_s)
        with self._lock:
            if kind == "unplug" and kind not in self._hardware.faults:
                self._unplug()
                self._listener = _bind(self._port)  # keeps the port, and refuses connections
            self._hardware.faults[kind] = fault

    def clear(self, kind: str | None = None) -> None:
        """Ends one fault, or all. A board that was unplugged reboots on the same port."""
        with self._lock:
            for name in [kind] if kind else list(self._hardware.faults):
                if self._hardware.faults.pop(Fault(name).kind, None) and name == "unplug":
                    self._hardware.boot()
                    self._plug()

    def _close(self) -> None:
        self._hardware.stopping.set()
        self._script.join()
        with self._lock:
            for thread in self._unplug():
                thread.join()

    def _run_fault_script(self, steps: list[tuple[float, bool, Fault]]) -> None:
        for when, on, fault in steps:
            left_s = min(when - time.monotonic(), threading.TIMEOUT_MAX / 2)
            if when == math.inf or self._hardware.stopping.wait(left_s):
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
                if isinstance(self._hardware, EmulatedDongle):
                    serve_rtl_tcp(self._hardware, connection)
                else:
                    IiodConnection(self._hardware, connection).run()
        finally:
            del self._sessions[connection]


class Emulator(AbstractContextManager["Emulator"]):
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
