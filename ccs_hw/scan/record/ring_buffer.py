"""The buffer of recent IQ samples, which --save and --record both read after a detection."""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

MAX_BUFFERED_SAMPLES = 1 << 25  # 256 MiB: in all for --record, and for each receiver for --save

Look = TypeVar("Look")


class RingBuffer(Generic[Look]):
    """Holds the latest looks of each window or receiver. `size` counts the samples in a look."""

    def __init__(self, size: Callable[[Look], int], max_samples: float = math.inf) -> None:
        self._size, self._free = size, max_samples
        self._looks: OrderedDict[int, tuple[Look, ...]] = OrderedDict()

    def __getitem__(self, key: int) -> tuple[Look, ...]:
        """Returns the looks, oldest first, as a snapshot that later changes do not affect."""
        return self._looks.get(key, ())

    def append(self, key: int, look: Look) -> None:
        """Adds a look. When full, drops the oldest looks of the key least recently added to."""
        self._looks[key] = (*self._looks.pop(key, ()), look)
        self._free -= self._size(look)
        while self._free < 0:
            self.drop_oldest(next(iter(self._looks)), 1)

    def drop_oldest(self, key: int, count: int) -> None:
        if count > 0:
            self._free += sum(map(self._size, self[key][:count]))
            self._looks[key] = self[key][count:]
            if not self._looks[key]:
                del self._looks[key]
