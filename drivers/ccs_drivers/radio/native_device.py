"""The base class of the radios that are driven through a C library: RTL-SDR, HackRF and Soapy."""

import queue
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from ccs_drivers.errors import ReceiverFault
from ccs_drivers.radio.device import CHECK_CABLE, TIMEOUT_S, Device
from ccs_drivers.radio.native import c_stderr
from ccs_drivers.radio.profile import Profile

T = TypeVar("T")

NOT_LOCKED = "PLL not locked"
"""librtlsdr prints this, without naming the dongle. It may be the only sign of a failed tune."""

_retry_lock = threading.Lock()


class NativeDevice(Device):
    """Makes every library call on one thread, so that a hung call never has its handle freed.

    After any fault the thread accepts no more calls, and runs `_release` as soon as it can.
    """

    def __init__(self, uri: str, profile: Profile | None) -> None:
        self.uri, self._user_profile = uri, profile
        self._lo_hz: int | None = None
        self._gain_db: float | None = None
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]()
        self._stopped = False
        self._thread = threading.Thread(target=self._serve, name="radio call", daemon=True)
        self._thread.start()

    def tune(self, lo_hz: int, gain_db: float) -> None:
        self._run("tune", partial(self._tune, lo_hz, gain_db))

    def drop(self) -> None:
        self._stopped = True
        self._jobs.put(None)

    def close(self) -> None:
        self.drop()
        self._thread.join(TIMEOUT_S)

    @abstractmethod
    def _tune(self, lo_hz: int, gain_db: float) -> None: ...

    @abstractmethod
    def _set_lo(self, lo_hz: int) -> bool:
        """Returns whether the library accepted the frequency."""

    @abstractmethod
    def _release(self) -> None:
        """Switches the bias tee off and frees the handle."""

    def _close_for_reopening(self) -> None:
        self.close()
        if self._thread.is_alive():
            raise ReceiverFault(f"{self.uri} still hangs; replug it")

    def _lock_lo(self, lo_hz: int) -> None:
        """Sets the LO and checks for PLL lock, since a tuner's range varies from chip to chip."""

        def locks() -> bool:
            mark = c_stderr.mark()
            return self._set_lo(lo_hz) and NOT_LOCKED not in c_stderr.since(mark)

        if lo_hz != self._lo_hz:
            self._lo_hz, self.pll_unlocked = lo_hz, not locks()
            if self.pll_unlocked:
                with _retry_lock:  # one radio at a time, so that the message is surely its own
                    self.pll_unlocked = not (locks() or locks())

    def _run(self, action: str, work: Callable[[], T], seconds: float = TIMEOUT_S) -> T:
        """Runs `work` on the device's thread. `action` names it in an error message."""
        if self._stopped:
            raise ReceiverFault(f"{self.uri} is not connected")
        future: Future[T] = Future()
        self._jobs.put((work, future))
        try:
            with self._errors_as_faults(action):
                return future.result(seconds)
        except (ReceiverFault, KeyboardInterrupt):
            self.drop()
            raise

    @contextmanager
    def _errors_as_faults(self, action: str) -> Iterator[None]:
        try:
            yield
        except (OSError, queue.Empty) as error:
            self.drop()
            cause = "no answer" if isinstance(error, TimeoutError | queue.Empty) else error
            raise ReceiverFault(f"{self.uri}: cannot {action}: {cause}; {CHECK_CABLE}") from None

    def _serve(self) -> None:
        with c_stderr:
            while job := self._jobs.get():
                work, future = job
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)
            self._release()


def usb_index(uri: str, name: str, matches: list[bool], noun: str) -> int:
    """Resolves `name`, an index or a serial. `matches` says which radios on USB have the serial."""
    scheme, is_index = uri.partition(":")[0].lower(), name.isdecimal() and len(name) <= 3
    found = [i for i, match in enumerate(matches) if (i == int(name) if is_index else match)]
    if len(found) > 1:
        raise ReceiverFault(f"{uri} is the serial of {len(found)} {noun}s; give {scheme}:INDEX")
    if not found:
        present = ", ".join(f"{scheme}:{i}" for i in range(len(matches))) or f"no {noun}"
        raise ReceiverFault(f"there is no {uri}: USB has {present}; check the cable and the URI")
    return found[0]
