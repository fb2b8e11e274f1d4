import json
import math

import msgspec
import pytest

from ccs_hw.events.codec import encode
from ccs_hw.events.follower import Follower
from ccs_hw.events.state import BUSY
from tests.events.script import Script, whole_run


def follow(events):
    follower = Follower()
    for event in events:
        follower.update(encode(event))
    return follower


START, TUNE, LOOK, PHASE, FAULT, VERDICT, STOP = EVENTS = whole_run()
SNAPSHOT = follow(EVENTS[:-1]).run.state.snapshot()


def edited(event, **fields):
    return json.dumps(msgspec.to_builtins(event) | fields).encode()


MALFORMED = {
    "not json": b"\xff{",
    "not an object": b"[1]",
    "nested without end": b'{"type":"look","x":' + b"[" * 100_000,
    "unknown type": edited(LOOK, type="gossip"),
    "newer version": edited(LOOK, v=2),
    "nan": edited(LOOK, llr=[math.nan, 1]),
    "null": edited(LOOK, llr=[None, 1]),
    "overflow": edited(LOOK, llr=[7.5, 1]).replace(b"7.5", b"1e999"),
    "short list": edited(LOOK, llr=[1]),
    "channel too high": edited(LOOK, channels=[0, 4]),
    "channel negative": edited(LOOK, channels=[-1, 0]),
    "receiver": edited(TUNE, receiver=2),
    "window": edited(TUNE, window=2),
    "fault receiver": edited(FAULT, receiver=-1),
    "verdict index": edited(VERDICT, index=10**30),
    "clock": edited(PHASE, at_s=1e300),
    "no channels": edited(START, run="other", channels=[]),
    "window beyond the channels": edited(START, channels=[{"center_hz": 1, "width_hz": 1}]),
    "snapshot list": edited(SNAPSHOT, verdict=["busy"]),
    "result of another size": encode(Script(channels=2).stop()),
    "found index": encode(Script().stop(found=[4])),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_malformed_message_is_counted_and_changes_nothing(name):
    follower = follow([START])
    assert follower.update(MALFORMED[name]) is None
    assert (follower.skipped, follower.needs_snapshot) == (1, False)
    assert follower.run.state.snapshot() == follow([START]).run.state.snapshot()


def test_a_gap_is_counted_and_a_snapshot_fills_it():
    follower = follow([START, TUNE, FAULT])
    assert (follower.run.lost, follower.needs_snapshot) == (2, True)
    follower.update(encode(SNAPSHOT))
    assert (follower.run.lost, follower.needs_snapshot) == (3, False)
    assert follower.run.state.snapshot() == SNAPSHOT


def test_a_repeated_event_counts_once():
    follower = follow([START, TUNE, TUNE])
    assert (follower.run.state.retunes, follower.skipped) == (1, 1)


def test_a_run_joined_late_waits_for_its_snapshot():
    follower = follow([LOOK])
    assert (follower.run, follower.needs_snapshot, follower.skipped) == (None, True, 0)
    follower.update(encode(SNAPSHOT))
    assert follower.run.state.channels().verdict[0] == BUSY


def test_a_restarted_scanner_is_a_new_run():
    state = follow([*EVENTS, Script(channels=6, run="r2").start]).run.state
    assert (state.result, state.retunes, state.channels().verdict.tolist()) == (None, 0, [0] * 6)


def test_a_long_trace_is_thinned_and_still_ends_on_the_last_look():
    script = Script()
    for n in range(1, 302):
        script.look(llr=float(n))
    traces = follow(script.events).run.traces
    assert (traces.stride, traces.looks.tolist()) == (4, [301, 301, 0, 0])
    assert traces.llr[0, :76].tolist() == [*range(4, 301, 4), 301]
