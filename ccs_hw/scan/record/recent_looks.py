"""Times and searches each receiver's buffered looks, since a transmission is detected late.

There are two clocks. Events use the scan's clock, which on a radio is only roughly in step with
the samples. Segments and spools use the sample clock, which counts samples.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from ccs_drivers.receiver import BLOCK_S
from ccs_drivers.source import ReceiverInfo
from ccs_dsp.down_converter import IqSegment
from ccs_hw.scan.emitters.emission import PAUSE_S
from ccs_hw.scan.noise.reading import Reading
from ccs_hw.scan.record.ring_buffer import MAX_BUFFERED_SAMPLES, RingBuffer

BUFFERED_S = 3.0  # a few times as long as the tracker takes to report a start or an end


class BufferedLook(NamedTuple):
    segment: IqSegment
    receiver: int
    window: int
    offset_s: float
    """The scan's clock minus the sample clock."""
    epoch: float
    """The Unix time at which the sample clock read 0, or a little later."""
    quiet_s: float
    """The silence that must be received beyond a transmission's edge to show that it is real."""

    def overlap_s(self, start_s: float, end_s: float) -> float:
        """Returns the overlap with an interval of the scan's clock, or minus the distance to it."""
        segment, offset_s = self.segment, self.offset_s
        return min(segment.end_s + offset_s, end_s) - max(segment.start_s + offset_s, start_s)


class RecentLooks:
    def __init__(self, receivers: Sequence[ReceiverInfo]) -> None:
        self.seconds = min(BUFFERED_S, MAX_BUFFERED_SAMPLES / max(receivers[0].sample_rate_hz, 1))
        self.since_s = -math.inf  # every look from this time on is still buffered
        self._receivers = receivers
        self.looks = RingBuffer[BufferedLook](lambda look: len(look.segment.samples))

    def add(self, reading: Reading) -> BufferedLook:
        block, receiver = reading.iq, reading.receiver
        assert block and reading.detail
        rate_hz, start_s = reading.detail.spectra.rate_hz, block.start_s
        scale = 10 ** (reading.tuning.attenuation_db / 20)
        scale /= self._receivers[receiver].full_scale or 1.0
        gapless = False
        if looks := self.looks[receiver]:
            last = looks[-1].segment
            gapless = block.gapless and (last.center_hz, last.scale) == (block.center_hz, scale)
            if start_s is None:
                start_s = last.end_s if gapless else max(reading.start_s, last.end_s)
            gapless &= abs(start_s - last.end_s) < 0.5 / rate_hz
        start_s = reading.start_s if start_s is None else start_s
        segment = IqSegment(block.samples, block.center_hz, rate_hz, start_s, gapless, scale)
        offset_s, epoch = reading.end_s - segment.end_s, block.read_at - segment.end_s
        # A shorter silence may be a pause within the transmission, and the last frame of a look
        # reaches up to two blocks past the time at which a signal was last measured.
        quiet_s = PAUSE_S + 2 * reading.block_s
        look = BufferedLook(segment, receiver, reading.window, offset_s, epoch, quiet_s)
        self.looks.append(receiver, look)
        return look

    def expire(self, reported_s: float, now_s: float) -> None:
        """Drops looks from long before `reported_s`, and those from before a recording rewound."""
        self.since_s = reported_s - self.seconds
        kept_s = self.since_s, now_s + self.seconds
        for receiver in range(len(self._receivers)):
            older = self.looks[receiver][:-1]
            expired = itertools.takewhile(lambda look: look.overlap_s(*kept_s) < 0, older)
            self.looks.drop_oldest(receiver, len(list(expired)))

    def best_stay(self, center_hz: float, start_s: float, end_s: float) -> list[BufferedLook]:
        """Returns the looks of the stay at one tuning that received most of a transmission."""

        def received_s(stay: list[BufferedLook]) -> float:
            overlaps_s = [look.overlap_s(start_s, end_s) for look in stay]
            return sum(s for s in overlaps_s if s > 0) or max(overlaps_s)

        stays = (
            [look for look in stay if look.segment.covers(center_hz)]
            for receiver in range(len(self._receivers))
            for _, stay in itertools.groupby(self.looks[receiver], _tuning)
        )
        best = max(filter(None, stays), key=received_s, default=[])
        return best if best and received_s(best) > -BLOCK_S else []


def _tuning(look: BufferedLook) -> tuple[int, float]:
    return look.window, look.segment.center_hz


def sample_times(stay: Sequence[BufferedLook], at_s: float) -> tuple[float, float]:
    """Converts a time on the scan's clock to its earliest and latest value on the sample clock.

    The two differ because looks that reach the host together overlap on the scan's clock.
    """
    nearest_s = max(look.overlap_s(at_s, at_s) for look in stay)
    times_s = [at_s - look.offset_s for look in stay if look.overlap_s(at_s, at_s) == nearest_s]
    return min(times_s), max(times_s)
