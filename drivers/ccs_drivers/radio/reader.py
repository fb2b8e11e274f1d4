"""Blocks of samples that are whole, unbroken and new."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import CHECK_CABLE, BadBlock, Device
from ccs_dsp.arrays import Samples

ATTEMPTS = 4
MIN_SAMPLES = 256
"""Enough noise that two honest blocks never begin alike."""

_NOTHING: Samples = np.empty(0, np.complex64)


class Inspector:
    """Knows a block that cannot be real."""

    def __init__(self, full_scale: float) -> None:
        self._full_scale = full_scale
        self._seen: deque[int] = deque(maxlen=64)

    def inspect(self, samples: Samples, *, lowered: bool = False) -> None:
        """With its gain `lowered`, a sound radio's noise may lie within one step."""
        head = samples[:MIN_SAMPLES]
        data = head.tobytes()
        if data == data[:8] * len(head) and np.all(samples == head[0]):
            if lowered:
                return
            raise BadBlock(
                f"returns buffers that hold one constant value; raise --gain, or {CHECK_CABLE}"
            )
        if (mark := hash(data)) not in self._seen:
            self._seen.append(mark)
            return
        # From rail to rail, or within one step of the converter, no noise tells blocks apart.
        railed = np.mean(np.abs(head.view(np.float32)) >= self._full_scale) > 0.9
        if not railed and np.unique(head, return_counts=True)[1].max() < 0.97 * len(head):
            raise BadBlock(f"returns the same buffer again and again; {CHECK_CABLE}")


class CheckedReader:
    """It outlives a connection, as a stuck radio does."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._inspector = Inspector(device.full_scale)
        self._rest = _NOTHING

    def tune(self, lo_hz: int, gain_db: float, *, lowered: bool = False) -> None:
        self._tuning, self._lowered, self._rest = (lo_hz, gain_db), lowered, _NOTHING
        self.device.tune(lo_hz, gain_db)

    def sweep(self, los_hz: Sequence[int], gain_db: float) -> Iterator[tuple[int, Samples]]:
        """It ends at a block that is bad. Plain reads then show whether the radio is."""
        self._rest = _NOTHING
        with suppress(BadBlock):
            for at, samples in self.device.sweep(los_hz, gain_db):
                self._inspector.inspect(samples)
                yield at, samples

    def read(self, count: int) -> tuple[Samples, bool]:
        """Exactly that many, and whether they join the last."""
        parts, held, breaks = [self._rest], len(self._rest), 0
        flaw = "delivers samples too slowly; give a lower --sample-rate"
        while held < count:
            if breaks >= ATTEMPTS + bool(held):
                self.device.drop()
                raise ReceiverFault(f"{self.device.uri} {flaw}")
            try:
                samples, joins = self.device.fetch(max(count, MIN_SAMPLES))
                self._inspector.inspect(samples, lowered=self._lowered)
            except BadBlock as bad:
                parts, held, breaks, flaw = [], 0, breaks + 1, str(bad)
                self.device.tune(*self._tuning)
                continue
            if not joins:
                parts, held, breaks = [], 0, breaks + 1
            parts.append(samples)
            held += len(samples)
        samples = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._rest = samples[count:]
        return samples[:count], not breaks
