"""Knows a buffer that a module hands out without having filled it.

If samples arrive while SoapyHackRF's reader holds a buffer, it skips a place in its ring, and
later hands out what lay there: samples of an earlier tuning. So each place is stamped once read.
"""

import ctypes

import numpy as np

from ccs_drivers.soapy.library import Handle
from ccs_dsp.arrays import Samples

STAMP = bytes(range(0, 128, 2))
"""As signed bytes, which the module divides by 127."""


class Ring:
    def __init__(self, handle: Handle, stream: int) -> None:
        self._places = []
        for index in range(handle.device("getNumDirectAccessBuffers", stream)):
            place = ctypes.c_void_p()
            handle.device("getDirectAccessBufferAddrs", stream, index, ctypes.byref(place))
            if place:
                self._places.append(place)
        self._next = 0

    def clear(self) -> None:
        """Just before the stream starts."""
        self._next = 0
        for place in self._places:
            ctypes.memmove(place, STAMP, len(STAMP))

    def was_filled(self, samples: Samples) -> bool:
        """For each whole buffer, as it is read."""
        if self._places:
            ctypes.memmove(self._places[self._next], STAMP, len(STAMP))
            self._next = (self._next + 1) % len(self._places)
        head = np.rint(127 * samples[: len(STAMP) // 2].view(np.float32))
        return not np.array_equal(head, list(STAMP))
