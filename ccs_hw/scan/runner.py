"""Drives a session with its receivers, and closes them when it ends.

Each look takes the same steps: `Session.requests` plans it, `acquire` tunes and takes its samples,
the meter turns those into a `Look`, `Session.read` divides that by the noise floor, and
`Session.report` tests it. For radios these are in `ThreadedRunner._receive` and `_process`, and
for all other sources in `run_in_step`.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from ccs_drivers.errors import CcsError, OutOfSamples, ReceiverFault
from ccs_drivers.meter import measure_all
from ccs_drivers.receiver import PendingLook, Receiver
from ccs_hw.scan.schedule.dispatcher import LookRequest
from ccs_hw.scan.session import Report, Session

TICK_S, RECONNECT_INTERVAL_S = 0.05, 0.5
GRACE_S = 4.0  # how long a scan waits for a radio that it cannot go on without
JOIN_S = 6.0
"""Longer than a receiver's own timeouts, so that only one that breaks its contract is left."""
LOOKS_PER_RADIO = 6
"""A batch is due with this many looks for each radio, and grows if the host is the limit. It is
then processed between two requests, so that a radio seldom waits for the session."""
HEAD_START_S = 2e-4
"""A batch waits this long, so that the radio that sent it can first issue its next retune."""
SWITCH_S = 2e-4
"""The longest that a receiver's thread waits for the interpreter. Python's 5 ms is two looks."""


class Acquired(NamedTuple):
    """A `Report` whose samples have not been through the meter yet."""

    request: LookRequest
    pending: PendingLook
    retune_s: float | None
    look_s: float


def acquire(receiver: Receiver, request: LookRequest) -> Acquired:
    try:
        start = tuned = time.perf_counter()
        if request.reason:  # a request gives a reason exactly when it needs a retune
            receiver.tune(request.tuning)
            tuned = time.perf_counter()
        pending = receiver.acquire(request.look_size)
    except CcsError:
        raise
    except Exception as error:  # a user's own receiver must not cost the evidence so far
        raise ReceiverFault(repr(error)) from error
    retune_s = tuned - start if request.reason else None
    return Acquired(request, pending, retune_s, time.perf_counter() - tuned)


@contextmanager
def _quick_switching() -> Iterator[None]:
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(min(before_s, SWITCH_S))
    try:
        yield
    finally:
        if before_s > SWITCH_S:  # else another scan has set it, and will put it back
            sys.setswitchinterval(before_s)


@_quick_switching()
def run_in_step(
    session: Session,
    receivers: Sequence[Receiver],
    should_stop: Callable[[], bool],
    *,
    real_time: bool,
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
                    _, measure, retune_s, look_s = acquire(receivers[request.receiver], request)
                except OutOfSamples:
                    session.run_out(request)
                except ReceiverFault as fault:
                    session.fail(request.receiver, str(fault))
                    del clocks[request.receiver]
                else:
                    report = Report(request, measure(), retune_s, look_s)
                    session.report(session.read([report]))
                    clocks[request.receiver] += report.look.heard_s
            if real_time:  # to the wall clock
                time.sleep(max(0.0, session.now_s - session.seconds))
    finally:
        for receiver in receivers:
            receiver.close()


class ThreadedRunner:
    """For radios: a thread for each, so that one's retune or fault never stalls another.

    A radio processes its own look, unless `Session.run_ahead` lets it queue the look and go on.
    """

    def __init__(self, session: Session, receivers: Sequence[Receiver]) -> None:
        self._session, self._receivers = session, receivers
        self._session_changed = threading.Condition()  # guards the session, but for `read`
        self._batch_lock = threading.Lock()  # guards `read`, and keeps batches in order
        self._queue_changed = threading.Condition()  # guards the next two
        self._queue: list[Acquired] = []
        self._is_flush_due = False
        self._ended = threading.Event()
        self._errors: list[BaseException] = []
        self._threads = [
            threading.Thread(target=self._receive, args=(i,), name=f"ccs receiver {i}", daemon=True)
            for i in range(len(receivers))
        ]
        self._threads.append(threading.Thread(target=self._drain, name="ccs batches", daemon=True))

    @_quick_switching()
    def run(self, should_stop: Callable[[], bool]) -> None:
        """Returns once no thread will change the session. `join` then waits for the radios."""
        blocked_at = None
        try:
            for thread in self._threads:
                thread.start()
            while not self._ended.wait(TICK_S) and not should_stop():
                with self._session_changed:
                    blocked = self._session.is_blocked
                    self._session.tick()
                blocked_at = (blocked_at or time.monotonic()) if blocked else None
                if blocked_at and time.monotonic() - blocked_at > GRACE_S:
                    break
        finally:
            with self._session_changed:
                self._ended.set()
                self._session_changed.notify_all()
            self._flush()
        if self._errors:
            raise self._errors[0]

    def join(self) -> None:
        deadline = time.monotonic() + JOIN_S
        for thread in self._threads:
            if thread.ident:
                thread.join(max(0.0, deadline - time.monotonic()))

    def _receive(self, index: int) -> None:
        receiver, session = self._receivers[index], self._session
        with closing(receiver), self._ending_on_error():
            while request := self._next_request(index):
                try:
                    acquired = acquire(receiver, request)
                except (ReceiverFault, OutOfSamples) as fault:
                    self._call_session(session.fail, index, str(fault))
                    self._reconnect(receiver, request)
                    self._call_session(session.recover, index)
                    continue
                with self._session_changed:
                    batch_size = 0 if self._ended.is_set() else session.run_ahead(request)
                if batch_size:
                    self._enqueue(acquired, batch_size)
                else:
                    self._flush()
                    self._process([acquired])

    def _next_request(self, index: int) -> LookRequest | None:
        with self._session_changed:
            while not self._ended.is_set():
                if self._session.is_over:
                    self._ended.set()
                elif requests := self._session.requests([index]):
                    self._session_changed.notify_all()  # another may use a window that it has left
                    return requests[0]
                else:
                    self._flush()
                    self._session_changed.wait(TICK_S)
        return None

    def _process(self, batch: Sequence[Acquired]) -> None:
        looks = zip(batch, measure_all([one.pending for one in batch]), strict=True)
        reports = [Report(one.request, look, one.retune_s, one.look_s) for one, look in looks]
        with self._batch_lock:
            if not self._ended.is_set():
                self._call_session(self._session.report, self._session.read(reports))

    def _enqueue(self, acquired: Acquired, batch_size: int) -> None:
        """Blocks while the processing is a whole batch behind."""
        with self._queue_changed:
            while len(self._queue) >= 2 * batch_size - 1 and not self._ended.is_set():
                self._queue_changed.wait(TICK_S)
            self._queue.append(acquired)
            if len(self._queue) >= min(batch_size, LOOKS_PER_RADIO * len(self._receivers)):
                self._flush()

    def _flush(self) -> None:
        """Wakes `_drain`, to process whatever is queued now."""
        with self._queue_changed:
            self._is_flush_due = bool(self._queue) or self._ended.is_set()
            if self._is_flush_due:
                self._queue_changed.notify_all()

    def _drain(self) -> None:
        """Processes the queue. Short looks are mostly Python, which more threads only slow."""
        with self._ending_on_error():
            while not self._ended.is_set():
                with self._queue_changed:
                    self._queue_changed.wait_for(lambda: self._is_flush_due, TICK_S)
                    batch, self._queue, self._is_flush_due = self._queue, [], False
                    self._queue_changed.notify_all()
                if batch:
                    time.sleep(HEAD_START_S)
                    self._process(batch)

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._errors.append(error)
            self._ended.set()

    def _call_session(self, method: Callable[..., None], *arguments: object) -> None:
        with self._session_changed:
            if not self._ended.is_set() and not self._session.is_over:
                method(*arguments)
                self._session_changed.notify_all()

    def _reconnect(self, receiver: Receiver, request: LookRequest) -> None:
        """Waits until the radio can repeat the look that failed. The repeat is not evidence."""
        while not self._ended.wait(RECONNECT_INTERVAL_S):
            with suppress(Exception):  # still down, for whatever reason
                receiver.reconnect()
                if not self._ended.is_set():
                    acquire(receiver, request._replace(reason="again"))
                return
