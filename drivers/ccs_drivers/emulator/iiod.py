"""Serves one connection in iiod's text protocol. A negative reply is −errno."""

import errno
import select
import socket
from collections.abc import Iterable

from ccs_drivers.emulator.kernel_queue import KernelQueue
from ccs_drivers.emulator.pluto import EmulatedPluto
from ccs_drivers.emulator.scene import Board
from ccs_drivers.emulator.transceiver import CLOCK_HZ

MAX_COMMAND_BYTES = 1024
MAX_VALUE_BYTES = 1 << 16
MAX_BUFFER = 1 << 24  # in samples
MASK = "00000003"  # the channel mask that selects I and Q

# libiio validates the document, and complains on standard error if there is no DTD.
# This one allows any of the attributes on any of the elements, nested in any way.
_ELEMENTS = "context context-attribute device channel scan-element attribute debug-attribute"
_ATTRIBUTES = "name description value id type index format"
_ATTLIST = " ".join(f"{name} CDATA #IMPLIED" for name in _ATTRIBUTES.split())
_DTD = "".join(f"<!ELEMENT {name} ANY><!ATTLIST {name} {_ATTLIST}>" for name in _ELEMENTS.split())


def _value_size(words: list[str]) -> int:
    """Returns the number of bytes that follow a command line."""
    size = int(words[-1]) if words[:1] == ["WRITE"] and words[-1].isdecimal() else 0
    return size if size <= MAX_VALUE_BYTES else 0


class IiodConnection:
    def __init__(self, pluto: EmulatedPluto, connection: socket.socket) -> None:
        self._pluto, self._connection = pluto, connection
        self._phy, _, self._adc = _device_ids(pluto.board)
        self._stream: KernelQueue | None = None

    def run(self) -> None:
        try:
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._connection.makefile("rb") as reader:
                while (line := reader.readline(MAX_COMMAND_BYTES)).endswith(b"\n"):
                    words = line.decode("ascii", "replace").split()
                    # Read the value before stalling, or it would hide a disconnection after it.
                    value = reader.read(_value_size(words))
                    if words == ["EXIT"] or (words and not self._pluto.stall(self._client_is_gone)):
                        break
                    if words:  # in one piece, or delayed ACKs cost 44 ms
                        self._connection.sendall(self._reply(words, value))
        except OSError:
            pass  # the client went away, or the board was unplugged
        finally:
            self._close_buffer()

    def _client_is_gone(self) -> bool:
        """Whether the client has disconnected, perhaps after sending EXIT."""
        if not select.select([self._connection], [], [], 0)[0]:
            return False
        return self._connection.recv(64, socket.MSG_PEEK).strip() in (b"", b"EXIT")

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
        pluto = self._pluto
        match words:
            case ["READBUF", self._adc, size]:
                return self._read_buffer(int(size))
            case ["WRITE", device, *address, size] if 0 <= int(size) <= MAX_VALUE_BYTES:
                text = value.decode("ascii").strip("\0 \n")
                pluto.write(self._key(device, address), text)
                return int(size)
            case ["READ", device, *address]:
                return pluto.radio.read(self._key(device, address))
            case ["PRINT"]:
                return _context_xml(pluto.board, pluto.serial, pluto.radio.values)
            case ["VERSION"]:
                return b"1.0.ccs-hw \n" if pluto.board.iiod else b"0.24.ccs-hw \n"
            case ["TIMEOUT", _]:
                return 0
            case ["GETTRIG", _]:
                return -errno.ENOENT
            case ["SET", self._adc, "BUFFERS_COUNT", depth] if 1 <= int(depth) <= 64:
                pluto.set_kernel_blocks(int(depth))
                return 0
            case ["OPEN", self._adc, count, mask] if mask == MASK and 0 < int(count) <= MAX_BUFFER:
                self._close_buffer()
                self._stream = pluto.open_stream(int(count))
                return 0
            case ["OPEN", self._adc, _, _, "CYCLIC"]:  # exclusive, and yields no samples here
                pluto.refuse_if_streaming()
                return 0
            case ["CLOSE", self._adc]:
                self._close_buffer()
                return 0
        return -errno.EINVAL

    def _key(self, device: str, address: list[str]) -> str:
        if device != self._phy or (key := " ".join(address)) not in self._pluto.radio.values:
            raise KeyError(address)
        return key

    def _read_buffer(self, size: int) -> int | bytes:
        if self._stream is None:
            return -errno.EBADF
        if size < 4:
            return 0
        data = self._pluto.capture(self._stream)[:size]
        end = b"0\n" if len(data) < size else b""
        return b"%d\n%b\n%b%b" % (len(data), MASK.encode(), data, end)

    def _close_buffer(self) -> None:
        if self._stream:
            self._pluto.close_stream(self._stream)
            self._stream = None


def _device_ids(board: Board) -> list[str]:
    """Returns the ids of the transceiver, the transmit stream and the receive stream."""
    return [f"iio:device{board.first_device + n}" for n in range(3)]


def _context_xml(board: Board, serial: str, keys: Iterable[str]) -> str:
    """Returns the description of the board that a client fetches first."""
    chip = "AD9364" if board.wide else "AD9363A"
    facts = {"hw_model": f"Emulated PlutoSDR ({chip})", "hw_serial": serial, "fw_version": "none"}
    facts["ad9361-phy,xo_correction"] = str(CLOCK_HZ)  # as at boot
    context = "".join(
        f'<context-attribute name="{name}" value="{value}"/>'
        for name, value in facts.items()
        if name not in board.missing
    )
    groups: dict[str, str] = {}
    for key in keys:
        channel, _, name = key.rpartition(" ")
        groups[channel] = groups.get(channel, "") + f'<attribute name="{name}"/>'
    phy = groups.pop("") + groups.pop("DEBUG").replace("<", "<debug-")
    phy += "".join(_channel(*key.split(), body=xml) for key, xml in groups.items())
    element = '<scan-element index="{}" format="le:S12/16&gt;&gt;0"/>'
    adc = "".join(_channel("input", f"voltage{n}", body=element.format(n)) for n in (0, 1))
    contents = {"ad9361-phy": phy, "cf-ad9361-dds-core-lpc": "", "cf-ad9361-lpc": adc}
    devices = "".join(
        f'<device id="{device}" name="{name}">{contents[name]}</device>'
        for device, name in zip(_device_ids(board), contents, strict=True)
    )
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{_DTD}]>'
        f'<context name="network" description="ccs-hw emulator">{context}{devices}</context>'
    )


def _channel(direction: str, name: str, *, body: str) -> str:
    return f'<channel id="{name}" type="{direction.lower()}">{body}</channel>'
