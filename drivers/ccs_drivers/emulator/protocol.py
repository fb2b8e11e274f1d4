"""One client's connection, in the text protocol of iiod. A negative reply is −errno."""

import errno
import socket

from ccs_drivers.emulator.context_xml import context_xml, device_ids
from ccs_drivers.emulator.machine import Machine
from ccs_drivers.emulator.stream import KernelQueue

MAX_LINE = 1024
MAX_WRITE = 1 << 16
MAX_SAMPLES = 1 << 24
MASK = "00000003"


def _value_size(words: list[str]) -> int:
    """How many bytes follow a command's line."""
    size = int(words[-1]) if words[:1] == ["WRITE"] and words[-1].isdecimal() else 0
    return size if size <= MAX_WRITE else 0


class IiodConnection:
    def __init__(self, machine: Machine, connection: socket.socket) -> None:
        self._machine, self._connection = machine, connection
        self._phy, _, self._adc = device_ids(machine.board)
        self._stream: KernelQueue | None = None

    def run(self) -> None:
        try:
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._connection.makefile("rb") as reader:
                while (line := reader.readline(MAX_LINE)).endswith(b"\n"):
                    words = line.decode("ascii", "replace").split()
                    # Read a value before any stall, or it would hide a hang-up that follows it.
                    value = reader.read(_value_size(words))
                    if words == ["EXIT"] or (words and not self._machine.stall(self._connection)):
                        break
                    if words:  # in one piece, or delayed ACKs cost 44 ms
                        self._connection.sendall(self._reply(words, value))
        except OSError:
            pass  # the client went away, or the board was unplugged
        finally:
            self._close_buffer()

    def _reply(self, words: list[str], value: bytes) -> bytes:
        try:
            reply = self._answer(words, value)
        except ValueError:
            reply = -errno.EINVAL
        except KeyError:
            reply = -errno.ENOENT
        except OSError as error:
            reply = -(error.errno or errno.EIO)
        if isinstance(reply, str):
            return f"{len(reply)}\n{reply}\n".encode()
        return reply if isinstance(reply, bytes) else b"%d\n" % reply

    def _answer(self, words: list[str], value: bytes) -> int | str | bytes:
        machine = self._machine
        match words:
            case ["READBUF", self._adc, size]:
                return self._read_buffer(int(size))
            case ["WRITE", device, *address, size] if 0 <= int(size) <= MAX_WRITE:
                text = value.decode("ascii").strip("\0 \n")
                machine.write(self._key(device, address), text)
                return int(size)
            case ["READ", device, *address]:
                return machine.radio.read(self._key(device, address))
            case ["PRINT"]:
                return context_xml(machine.board, machine.serial, machine.radio.values)
            case ["VERSION"]:
                return b"1.0.ccs-hw \n" if machine.board.iiod else b"0.24.ccs-hw \n"
            case ["TIMEOUT", _]:
                return 0
            case ["GETTRIG", _]:
                return -errno.ENOENT
            case ["SET", self._adc, "BUFFERS_COUNT", depth] if 1 <= int(depth) <= 64:
                machine.set_kernel_blocks(int(depth))
                return 0
            case ["OPEN", self._adc, count, mask] if mask == MASK and 0 < int(count) <= MAX_SAMPLES:
                self._close_buffer()
                self._stream = machine.open_stream(int(count))
                return 0
            case ["OPEN", self._adc, _, _, "CYCLIC"]:  # for one client only; it yields nothing here
                machine.refuse_if_streaming()
                return 0
            case ["CLOSE", self._adc]:
                self._close_buffer()
                return 0
        return -errno.EINVAL

    def _key(self, device: str, address: list[str]) -> str:
        if device != self._phy or (key := " ".join(address)) not in self._machine.radio.values:
            raise KeyError(address)
        return key

    def _read_buffer(self, size: int) -> int | bytes:
        if self._stream is None:
            return -errno.EBADF
        if size < 4:
            return 0
        data = self._machine.capture(self._stream)[:size]
        end = b"0\n" if len(data) < size else b""
        return b"%d\n%b\n%b%b" % (len(data), MASK.encode(), data, end)

    def _close_buffer(self) -> None:
        if self._stream:
            self._machine.close_stream(self._stream)
            self._stream = None
