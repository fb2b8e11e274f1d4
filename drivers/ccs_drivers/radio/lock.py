"""Whether a tuner has reached a frequency. Its range varies from chip to chip."""

import threading
from collections.abc import Callable

from ccs_drivers.radio.native import hush

NOT_LOCKED = "PLL not locked"
"""What librtlsdr prints, which may be the only sign. It does not say of which dongle."""

_retrying = threading.Lock()


def locks(tune: Callable[[], bool]) -> bool:
    """`tune` says whether its library took it. If the radio is gone, the next read shows that."""

    def attempt() -> bool:
        mark = hush.mark()
        return tune() and NOT_LOCKED not in hush.since(mark)

    if attempt():
        return True
    with _retrying:  # in turns, so that one dongle's failure is not taken for another's
        return attempt() or attempt()
