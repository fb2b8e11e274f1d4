"""Drives a session with its receivers, and closes them when it ends."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ccs_drivers.errors import CcsError, OutOfSamples, ReceiverFault
from ccs_drivers.meter import measure_all
from ccs_drivers.receiver import PendingLook, Receiver
from ccs_hw.scan.schedule.dispatcher import LookRequest
from ccs_hw.scan.session import Report, Session

POLL_S = 0.05
RETRY_S = 0.5
GRACE_S = 4.0
"""How long a scan waits for a radio that it cannot go on without."""
JOIN_S = 6.0
"""Longer than a receiver's own timeouts, so that only one that breaks its contract is left."""
SWITCH_S = 2e-4
"""The longest that a receiver's thread waits for the interpreter. Python's 5 ms is two looks."""

Done = tuple[LookRequest, PendingLook, float | None, float]
"""An errand, its samples, the seconds of its retune if any, and of its look."""
ShouldStop = Callable[[], bool]


def perform(receiver: Receiver, request: LookRequest) -> tuple[PendingLook, float | None, float]:
    """Run an errand. Returns its samples, the seconds of its retune if any, and of the look."""
    try:
        start = tuned = time.perf_counter()
        if request.reason:
            receiver.tune(request.tuning)
            tuned = time.perf_counter()
        pending = receiver.acquire(request.ask)
    except CcsError:
        raise
    except Exception as error:  # a user's own receiver must not cost the evidence so far
        raise ReceiverFault(repr(error)) from error
    return pending, tuned - start if request.reason else None, time.perf_counter() - tuned


@contextmanager
def quick_switching() -> Iterator[None]:
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(min(before_s, SWITCH_S))
    try:
        yield
    finally:
        if before_s > SWITCH_S:  # else another scan has set it, and will put it back
            sys.setswitchinterval(before_s)


@quick_switching()
def run_in_step(
    session: Session, receivers: Sequence[Receiver], should_stop: ShouldStop, *, paced: bool
) -> None:
    """For receivers that keep their own time: the earliest go next, so a run is repeatable.

    In simulation every look is equally long, so all K are free at each step, as in the paper.
    """
    clocks = dict.fromkeys(range(len(receivers)), 0.0)
    try:
        while not session.is_over and not should_stop():
            for moment in sorted(set(clocks.values())):
                free = [index for index, clock in clocks.items() if clock <= moment]
                if requests := session.requests(free):
                    break
            else:
                return
            clocks.update(dict.fromkeys(free, moment))
            for request in requests:
                try:
                    pending, retune_s, look_s = perform(receivers[request.receiver], request)
                except OutOfSamples:
                    session.run_out(request)
                except ReceiverFault as fault:
                    session.fail(request.receiver, str(fault))
                    del clocks[request.receiver]
                else:
                    report = Report(request, look := pending(), retune_s, look_s)
                    session.report(session.read([report]))
                    clocks[request.receiver] += look.heard_s
            if paced:
                time.sleep(max(0.0, session.now_s - session.seconds))
    finally:
        for receiver in receivers:
            receiver.close()


class ThreadedRunner:
    """For radios: a thread for each, so that one's retune or fault never stalls another."""

    def __init__(self, session: Session, receivers: Sequence[Receiver]) -> None:
        self._session = session
        self._receivers = receivers
        self._changed = threading.Condition()
        self._reading = threading.Lock()
        """Keeps batches in order. The floor is found under this alone, so no radio waits for it."""
        self._ended = threading.Event()
        self._arrived = threading.Condition()
        self._waiting: list[Done] = []
        """The looks of radios that have run ahead."""
        self._due = False
        self._errors: list[BaseException] = []
        self._threads = [
            threading.Thread(target=self._work, args=(i,), name=f"ccs receiver {i}", daemon=True)
            for i in range(len(receivers))
        ]
        self._threads.append(
            threading.Thread(target=self._process_batches, name="ccs judge", daemon=True)
        )

    @quick_switching()
    def run(self, should_stop: ShouldStop) -> None:
        """Returns as soon as the session is left alone. `join` then waits for the radios."""
        blocked_at = None
        try:
            for thread in self._threads:
                thread.start()
            while not self._ended.wait(POLL_S) and not should_stop():
                with self._changed:
                    blocked = self._session.is_blocked
                    self._session.tick()
                blocked_at = (blocked_at or time.monotonic()) if blocked else None
                if blocked_at and time.monotonic() - blocked_at > GRACE_S:
                    break
        finally:
            with self._changed:
                self._ended.set()
                self._changed.notify_all()
            self._hurry()
        if self._errors:
            raise self._errors[0]

    def join(self) -> None:
        deadline = time.monotonic() + JOIN_S
        for thread in self._threads:
            if thread.ident:
                thread.join(max(0.0, deadline - time.monotonic()))

    def _work(self, index: int) -> None:
        receiver, session = self._receivers[index], self._session
        try:
            while request := self._next_request(index):
                try:
                    outcome = perform(receiver, request)
                except (ReceiverFault, OutOfSamples) as fault:
                    self._tell(session.fail, index, str(fault))
                    if self._comes_back(receiver, request):
                        self._tell(session.recover, index)
                    continue
                with self._changed:
                    gather = 0 if self._ended.is_set() else session.run_ahead(request)
                if gather:
                    self._hand_over((request, *outcome), gather)
                else:
                    self._hurry()
                    self._report([(request, *outcome)])
        except BaseException as error:
            self._stop_with(error)
        finally:
            receiver.close()

    def _hand_over(self, done: Done, gather: int) -> None:
        """Waits while the judge is a whole batch behind."""
        with self._arrived:
            while len(self._waiting) >= 2 * gather - 1 and not self._ended.is_set():
                self._arrived.wait(POLL_S)
            self._waiting.append(done)
            if len(self._waiting) >= gather:
                self._hurry()

    def _hurry(self) -> None:
        """Has whatever has arrived judged now."""
        with self._arrived:
            self._due = bool(self._waiting) or self._ended.is_set()
            if self._due:
                self._arrived.notify_all()

    def _process_batches(self) -> None:
        """One thread for all: short looks are mostly Python, which more threads only slow."""
        try:
            while not self._ended.is_set():
                with self._arrived:
                    self._arrived.wait_for(lambda: self._due, POLL_S)
                    batch, self._waiting, self._due = self._waiting, [], False
                    self._arrived.notify_all()
                if batch:
                    self._report(batch)
        except BaseException as error:
            self._stop_with(error)

    def _report(self, batch: Sequence[Done]) -> None:
        looks = measure_all([pending for _, pending, _, _ in batch])
        reports = [
            Report(done[0], look, *done[2:]) for done, look in zip(batch, looks, strict=True)
        ]
        with self._reading:
            if not self._ended.is_set():
                self._tell(self._session.report, self._session.read(reports))

    def _stop_with(self, error: BaseException) -> None:
        self._errors.append(error)
        self._ended.set()

    def _next_request(self, index: int) -> LookRequest | None:
        with self._changed:
            while not self._ended.is_set():
                if self._session.is_over:
                    self._ended.set()
                elif requests := self._session.requests([index]):
                    self._changed.notify_all()  # it may have left a window that another can use
                    return requests[0]
                else:
                    self._hurry()
                    self._changed.wait(POLL_S)
        return None

    def _tell(self, method: Callable[..., None], *arguments: object) -> None:
        with self._changed:
            if not self._ended.is_set() and not self._session.is_over:
                method(*arguments)
                self._changed.notify_all()

    def _comes_back(self, receiver: Receiver, request: LookRequest) -> bool:
        """A radio is back only once it can do what it failed at. That look is not evidence."""
        while not self._ended.wait(RETRY_S):
            try:
                receiver.reconnect()
                if not self._ended.is_set():
                    perform(receiver, request._replace(reason="again"))
            except Exception:  # still down, for whatever reason
                continue
            return True
        return False
