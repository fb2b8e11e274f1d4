"""Serves one connection like osmocom's rtl_tcp: a header, then an endless stream of samples."""

import socket
import struct
import threading
from contextlib import suppress

from ccs_drivers.emulator.dongle import GAINS_TENTH_DB, R820T, EmulatedDongle
from ccs_drivers.emulator.hardware import STALL_POLL_S
from ccs_drivers.rtlsdr.remote import EMULATOR_SIGNATURE, GREETING

BLOCK_SAMPLES = 1 << 17
QUEUED_BLOCKS = 500  # beyond this many, the oldest block is silently dropped


def serve_rtl_tcp(dongle: EmulatedDongle, connection: socket.socket) -> None:
    ended = threading.Event()

    def read_commands() -> None:
        with suppress(OSError), connection.makefile("rb") as reader:
            while len(command := reader.read(5)) == 5:
                dongle.execute(*struct.unpack(">Bi", command))
        ended.set()

    with suppress(OSError):
        # A second client gets no header until the first has left.
        while not dongle.client_lock.acquire(timeout=STALL_POLL_S):
            if dongle.stopping.is_set():
                return
        commands = threading.Thread(target=read_commands, daemon=True)
        commands.start()
        try:
            _stream(dongle, connection, ended)
        finally:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            commands.join()
            dongle.client_lock.release()


def _stream(dongle: EmulatedDongle, connection: socket.socket, ended: threading.Event) -> None:
    """Renders each block when it is sent, so the server's queue is modelled as lateness."""

    def may_send() -> bool:
        return dongle.stall(ended.is_set) and not (ended.is_set() or dongle.stopping.is_set())

    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if may_send():
        connection.sendall(GREETING.pack(b"RTL0", R820T, len(GAINS_TENTH_DB)))
    start_s, signature = dongle.clock.now(), EMULATOR_SIGNATURE
    while may_send():
        rate_hz = dongle.rate_hz
        block_s = BLOCK_SAMPLES / rate_hz
        start_s += block_s * max(0, (dongle.clock.now() - start_s) // block_s - QUEUED_BLOCKS)
        data = signature + dongle.capture(start_s, BLOCK_SAMPLES, rate_hz)[len(signature) :]
        connection.sendall(data[:BLOCK_SAMPLES] if "short" in dongle.faults else data)
        start_s, signature = start_s + block_s, b""
