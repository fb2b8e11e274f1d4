"""Assembles a device's samples into blocks that are complete, contiguous and not repeated."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import CHECK_CABLE, BadBlock, Device
from ccs_dsp.arrays import Samples

MAX_READ_ATTEMPTS = 4
FINGERPRINT_SAMPLES = 256  # enough samples of noise that two valid blocks never begin alike

_NO_SAMPLES: Samples = np.empty(0, np.complex64)


class BlockValidator:
    """Detects constant and repeated buffers."""

    def __init__(self, full_scale: float) -> None:
        self._full_scale = full_scale
        self._seen: deque[int] = deque(maxlen=64)

    def check(self, samples: Samples, *, attenuated: bool = False) -> None:
        """An `attenuated` block may be constant, since its noise can be under one LSB."""
        head = samples[:FINGERPRINT_SAMPLES]
        data = head.tobytes()
        if data == data[:8] * len(head) and np.all(samples == head[0]):
            if attenuated:
                return
            raise BadBlock(
                f"returns buffers that hold one constant value; raise --gain, or {CHECK_CABLE}"
            )
        if (fingerprint := hash(data)) not in self._seen:
            self._seen.append(fingerprint)
            return
        # Saturated blocks, and blocks whose noise is under one LSB, can be equal by chance.
        saturated = np.mean(np.abs(head.view(np.float32)) >= self._full_scale) > 0.9
        if not saturated and np.unique(head, return_counts=True)[1].max() < 0.97 * len(head):
            raise BadBlock(f"returns the same buffer again and again; {CHECK_CABLE}")


class CheckedReader:
    """Retries bad blocks. It is kept across reconnections, since a stuck radio stays stuck."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._validator = BlockValidator(device.full_scale)
        self._remainder = _NO_SAMPLES

    def tune(self, lo_hz: int, gain_db: float, *, attenuated: bool = False) -> None:
        self._tuning, self._attenuated, self._remainder = (lo_hz, gain_db), attenuated, _NO_SAMPLES
        self.device.tune(lo_hz, gain_db)

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        """Ends the sweep at a bad block. Ordinary reads then show whether the radio is faulty."""
        self._remainder = _NO_SAMPLES
        with suppress(BadBlock):
            for index, samples in self.device.sweep(los_hz, gain_db):
                self._validator.check(samples)
                yield index, samples

    def read(self, count: int) -> tuple[Samples, bool]:
        """Returns exactly `count` samples, and whether they are contiguous with the last block."""
        parts, held, breaks = [self._remainder], len(self._remainder), 0
        problem = "delivers samples too slowly; give a lower --sample-rate"
        while held < count:
            if breaks >= MAX_READ_ATTEMPTS + bool(held):
                self.device.drop()
                raise ReceiverFault(f"{self.device.uri} {problem}")
            try:
                samples, gapless = self.device.fetch(max(count, FINGERPRINT_SAMPLES))
                self._validator.check(samples, attenuated=self._attenuated)
            except BadBlock as bad:
                parts, held, breaks, problem = [], 0, breaks + 1, str(bad)
                self.device.tune(*self._tuning)
                continue
            if not gapless:
                parts, held, breaks = [], 0, breaks + 1
            parts.append(samples)
            held += len(samples)
        samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._remainder = samples[count:]
        return samples[:count], not breaks
