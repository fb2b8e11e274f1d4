"""The last few seconds of each receiver's samples, since a transmission is known only late."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.down_converter import IqSegment
from ccs_hw.scan.emitters.track import PAUSE_S
from ccs_hw.scan.noise.reading import Reading

MEMORY_S = 3.0
"""A few times as long as the findings take to tell of a start or an end."""
MOST_SAMPLES = 1 << 25
"""256 MiB for each receiver."""


class BufferedLook(NamedTuple):
    """A look. Its piece is timed by counting samples, which the scan's clock only roughly does."""

    piece: IqSegment
    receiver: int
    window: int
    late_s: float
    """The scan's clock less the piece's."""
    zero: float
    """The Unix time at which the piece's clock read 0, or a little after."""
    block_s: float

    @property
    def quiet_s(self) -> float:
        """How long it must be heard beyond a transmission's edge to show that the edge is real.

        A shorter silence may be a pause within the transmission, and the last frame of a look
        reaches up to two blocks past the time at which a signal was last measured.
        """
        return PAUSE_S + 2 * self.block_s

    def overlap_s(self, start_s: float, end_s: float) -> float:
        """With a stretch of the scan's clock. Negative for how far it is from one."""
        piece, late_s = self.piece, self.late_s
        return min(piece.end_s + late_s, end_s) - max(piece.start_s + late_s, start_s)


class RingBuffer:
    def __init__(self, receivers: Sequence[ReceiverInfo]) -> None:
        self.seconds = min(MEMORY_S, MOST_SAMPLES / max(receivers[0].sample_rate_hz, 1))
        self.since_s = -math.inf
        """It holds all that was heard from then on."""
        self._receivers = receivers
        self._looks: defaultdict[int, deque[BufferedLook]] = defaultdict(deque)

    def add(self, reading: Reading) -> BufferedLook:
        block, looks = reading.iq, self._looks[reading.receiver]
        assert block and reading.detail
        rate_hz, start_s = reading.detail.spectra.rate_hz, block.start_s
        scale = 10 ** (reading.tuning.attenuation_db / 20)
        scale /= self._receivers[reading.receiver].full_scale or 1.0
        joins = False
        if last := looks[-1].piece if looks else None:
            joins = block.gapless and (last.center_hz, last.scale) == (block.center_hz, scale)
            if start_s is None:
                start_s = last.end_s if joins else max(reading.start_s, last.end_s)
            joins &= abs(start_s - last.end_s) < 0.5 / rate_hz
        start_s = reading.start_s if start_s is None else start_s
        piece = IqSegment(block.samples, block.center_hz, rate_hz, start_s, joins, scale)
        late_s, zero = reading.end_s - piece.end_s, block.read_at - piece.end_s
        looks.append(
            BufferedLook(piece, reading.receiver, reading.window, late_s, zero, reading.block_s)
        )
        return looks[-1]

    def forget(self, told_s: float, now_s: float) -> None:
        """What was heard long before `told_s`, and what a recording has gone back from."""
        self.since_s = told_s - self.seconds
        for looks in self._looks.values():
            while len(looks) > 1 and looks[0].overlap_s(self.since_s, now_s + self.seconds) < 0:
                looks.popleft()

    def best_stay(self, center_hz: float, start_s: float, end_s: float) -> list[BufferedLook]:
        """The looks of the one stay at a centre that heard most of a transmission."""

        def heard_s(stay: list[BufferedLook]) -> float:
            overlaps_s = [look.overlap_s(start_s, end_s) for look in stay]
            return sum(s for s in overlaps_s if s > 0) or max(overlaps_s)

        best = max(self._stays(center_hz), key=heard_s, default=[])
        return best if best and heard_s(best) > -BLOCK_S else []

    def is_latest(self, look: BufferedLook) -> bool:
        return self._looks[look.receiver][-1] is look

    def _stays(self, center_hz: float) -> Iterator[list[BufferedLook]]:
        for looks in self._looks.values():
            for _, stay in itertools.groupby(
                looks, lambda look: (look.window, look.piece.center_hz)
            ):
                if hearing := [look for look in stay if hears(look.piece, center_hz)]:
                    yield hearing


def hears(piece: IqSegment, center_hz: float) -> bool:
    return abs(center_hz - piece.center_hz) < piece.rate_hz / 2


def own_times(stay: Sequence[BufferedLook], at_s: float) -> tuple[float, float]:
    """The earliest and the latest that a moment of the scan's clock may be, on the pieces'.

    Looks that reach the host in a rush overlap on the scan's clock.
    """
    nearest_s = max(look.overlap_s(at_s, at_s) for look in stay)
    times_s = [at_s - look.late_s for look in stay if look.overlap_s(at_s, at_s) == nearest_s]
    return min(times_s), max(times_s)
