import random

import pytest

from ccs_hw.events.codec import decode, encode
from ccs_hw.events.state import KEPT_DWELLS, RunState
from tests.events.script import Script


def reduce(events):
    state = RunState(events[0])
    for event in events[1:]:
        state.apply(event)
    return state


def test_a_channel_keeps_its_evidence_when_later_looks_leave_it_out():
    script = Script()
    script.look(0, 2.0), script.look(0, 3.0), script.look(0, 4.0, channels=[1])
    script.look(0, channels=[])
    snapshot = reduce(script.events).snapshot()
    assert (snapshot.llr, snapshot.looks) == ([3.0, 4.0, None, None], 4)


def test_a_channel_in_two_windows_shows_the_later_look():
    script = Script()
    script.look(0, 1.0, channels=[1]), script.look(1, 2.0, channels=[1])
    script.look(0, 3.0, channels=[1])
    assert reduce(script.events).snapshot().llr[1] == 3.0


def test_measured_time_counts_towards_the_verdict_at_that_time():
    script = Script(kind="watch")
    script.look(heard_s=8), script.verdict(0, "busy"), script.verdict(1, "idle")
    script.look(heard_s=1), script.look(1, heard_s=16), script.look(heard_s=2)
    script.verdict(0, "idle"), script.look(heard_s=4)
    snapshot = reduce(script.events).snapshot()
    assert (snapshot.heard_s, snapshot.busy_s) == ([7, 7, 0, 0], [3, 0, 0, 0])
    assert snapshot.last_busy_s == [27, None, None, None]


def test_initial_idle_verdicts_are_not_listed_as_changes():
    script = Script(kind="watch")
    script.verdict(0, "busy"), script.verdict(1, "idle"), script.verdict(0, "idle")
    changes = reduce(script.events).snapshot().changes
    assert [(change.index, change.verdict) for change in changes] == [(0, "busy"), (0, "idle")]


def test_old_dwells_are_dropped_but_each_receivers_current_one_is_kept():
    script = Script()
    script.tune(1, receiver=1, reason="long ago")
    for _ in range(3 * KEPT_DWELLS):
        script.tune(0)
    dwells = reduce(script.events).snapshot().dwells
    assert len(dwells) == KEPT_DWELLS + 2
    assert [dwell.reason for dwell in dwells if dwell.receiver == 1] == ["long ago"]


@pytest.mark.parametrize("kind", ["auto", "watch"])
def test_a_snapshot_and_the_rest_equal_the_whole_run(kind):
    script, rng = Script(channels=6, kind=kind), random.Random(1)
    steps = [
        lambda: script.tune(rng.randrange(3), rng.randrange(2)),
        lambda: script.look(rng.randrange(3), rng.random(), receiver=rng.randrange(2)),
        lambda: script.verdict(rng.randrange(6), rng.choice(["busy", "idle"])),
        script.phase,
        script.fault,
    ]
    for step in rng.choices(steps, [3, 10, 2, 1, 1], k=200):
        step()
    script.stop()
    for cut in range(1, len(script.events) + 1, 3):
        late = RunState.restore(decode(encode(reduce(script.events[:cut]).snapshot())))
        for event in script.events[cut:]:
            late.apply(event)
        assert late.snapshot() == reduce(script.events).snapshot()
