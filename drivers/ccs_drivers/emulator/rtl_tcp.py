"""One client's connection, as osmocom's rtl_tcp serves it: a header, then samples without end."""

import socket
import struct
import threading
import time
from contextlib import suppress

from ccs_drivers.emulator.dongle import GAINS, TUNER, EmulatedDongle
from ccs_drivers.rtlsdr.remote import EMULATED

BLOCK_SAMPLES = 1 << 17
QUEUED_BLOCKS = 500
"""Beyond these the oldest is dropped, and nothing says so."""
POLL_S = 0.005


def serve_rtl_tcp(dongle: EmulatedDongle, connection: socket.socket) -> None:
    ended = threading.Event()
    with suppress(OSError):
        while not dongle.turn.acquire(timeout=POLL_S):  # a second client gets no header
            if dongle.stopping.is_set():
                return
        commands = threading.Thread(target=_obey, args=(dongle, connection, ended), daemon=True)
        commands.start()
        try:
            _stream(dongle, connection, ended)
        finally:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            commands.join()
            dongle.turn.release()


def _obey(dongle: EmulatedDongle, connection: socket.socket, ended: threading.Event) -> None:
    with suppress(OSError), connection.makefile("rb") as reader:
        while len(command := reader.read(5)) == 5:
            dongle.obey(*struct.unpack(">Bi", command))
    ended.set()


def _stream(dongle: EmulatedDongle, connection: socket.socket, ended: threading.Event) -> None:
    """A block is made only when it is sent, so the queue is the time by which that is late."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if _stall(dongle, ended):
        connection.sendall(struct.pack(">4sII", b"RTL0", TUNER, len(GAINS)))
    start_s, signature = dongle.clock.now(), EMULATED
    while _stall(dongle, ended):
        rate_hz = dongle.rate_hz
        block_s = BLOCK_SAMPLES / rate_hz
        start_s += block_s * max(0, (dongle.clock.now() - start_s) // block_s - QUEUED_BLOCKS)
        data = signature + dongle.capture(start_s, BLOCK_SAMPLES, rate_hz)[len(signature) :]
        connection.sendall(data[:BLOCK_SAMPLES] if "short" in dongle.faults else data)
        start_s, signature = start_s + block_s, b""


def _stall(dongle: EmulatedDongle, ended: threading.Event) -> bool:
    """Hold back while the dongle hangs or is late. False if nobody waits any more."""
    since_s = time.monotonic()
    while not ended.is_set() and not dongle.stopping.is_set():
        late = dongle.faults.get("late")
        if "hang" not in dongle.faults and not (late and time.monotonic() - since_s < late.delay_s):
            return True
        ended.wait(POLL_S)
    return False
