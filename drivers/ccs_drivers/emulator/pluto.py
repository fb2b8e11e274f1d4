"""An emulated Pluto: the transceiver and the buffers that all its connections share."""

import errno

from ccs_drivers.emulator.hardware import Hardware, RadioState
from ccs_drivers.emulator.kernel_queue import KernelQueue
from ccs_drivers.emulator.scene import Scene
from ccs_drivers.emulator.transceiver import RX, RX_LO, Transceiver


class EmulatedPluto(Hardware):
    uri_scheme = "ip"

    def __init__(self, scene: Scene, index: int, port: int, started: float) -> None:
        super().__init__(scene, index, port, started)
        self.streams: list[KernelQueue] = []
        for name in self.board.left:
            self.radio.apply_leftover(name)

    def boot(self) -> None:
        self.radio = Transceiver(self._scene, self.board, self.counters)

    def read_state(self) -> RadioState:
        radio = self.radio
        gain_db = None if radio.tuning(True).agc else radio.number(f"{RX} hardwaregain")
        lo_hz = radio.number(f"{RX_LO} frequency")
        return RadioState(lo_hz, gain_db, len(self.streams), radio.transmitting)

    def write(self, key: str, text: str) -> None:
        start_s = self.clock.now()
        with self._lock:
            seconds = self.radio.write(key, text)
            self.counters.busy_s += seconds
        self.apply(start_s + seconds)
        self.clock.wait_until(start_s + seconds)

    def apply(self, time_s: float) -> None:
        with self._lock:
            for stream in self.streams:
                stream.change(self.radio.tuning(self.antenna), time_s)

    def set_kernel_blocks(self, depth: int) -> None:
        if "buffers_count" in self.board.missing:
            raise OSError(errno.EINVAL, "not supported")
        if self.board.iiod == 0:
            self.refuse_if_streaming()
        self.radio.kernel_blocks = depth

    def refuse_if_streaming(self) -> None:
        """Like iiod, first waits briefly in case a buffer is being closed."""
        for _ in range(50):
            if not self.streams:
                return
            self.stopping.wait(0.001)
        raise OSError(errno.EBUSY, "a buffer is open")

    def open_stream(self, count: int) -> KernelQueue:
        with self._lock:
            tuning = self.radio.tuning(self.antenna)
            stream = KernelQueue(count, self.radio.kernel_blocks, tuning, self.clock.now())
            self.streams.append(stream)
            self.counters.buffers_opened += 1
            return stream

    def close_stream(self, stream: KernelQueue) -> None:
        with self._lock:
            self.streams.remove(stream)

    def capture(self, stream: KernelQueue) -> bytes:
        """Returns the stream's next block, at the time when its last byte would reach the host."""
        asked_s = self.clock.now()
        with self._lock:
            block = stream.dequeue(asked_s)
            data = self._render_or_repeat(4 * block.count, lambda: block.render(self._synthesizer))
            done_s = max(asked_s, block.end_s) + block.count / self.board.link_rate_hz
            if self.board.iiod == 1:
                stream.fill(done_s)
            self.counters.blocks += 1
            self.counters.samples += block.count
            self.counters.busy_s += done_s - asked_s
        self.clock.wait_until(done_s)
        return data[: 4 * max(1, block.count // 2)] if "short" in self.faults else data
