import threading

import pytest
import zmq
from msgspec.structs import replace

from ccs_hw.dashboard.frame import FrameQuery, frame
from ccs_hw.dashboard.sources import Live, Saved
from ccs_hw.events.codec import encode
from ccs_hw.events.columns import MAX_COLUMNS
from ccs_hw.events.publisher import Publisher
from ccs_hw.events.state import BUSY
from ccs_hw.events.subscriber import Subscriber
from ccs_hw.history.database import History
from tests.events.script import Script, free_endpoint, until, whole_run


@pytest.fixture
def live():
    """A live source that starts before any scanner."""
    live, stop = Live(Subscriber(free_endpoint()), History()), threading.Event()
    thread = threading.Thread(target=live.work, args=(stop,))
    thread.start()
    yield live
    stop.set()
    thread.join()


def saved(tmp_path, events):
    (path := tmp_path / "run.jsonl").write_bytes(b"".join(encode(e) + b"\n" for e in events))
    source = Saved(path, History())
    source.work(threading.Event())
    return source


def shown(source, **query):
    return frame([source], FrameQuery(**query))


def test_a_live_source_follows_one_scanner_after_another(live):
    assert shown(live)["link"] == "waiting"
    for run, channels in [("r1", 4), ("r2", 6)]:
        with Publisher(live.name, warn=pytest.fail) as publisher:
            publisher.wait_for_subscriber(threading.Event())
            for event in whole_run(run=run, channels=channels):
                publisher(event)
        until(lambda: live.status().link == "disconnected" and live.playback)
        assert shown(live)["run"]["counts"] == {"unknown": 0, "idle": channels - 1, "busy": 1}
        assert shown(live, at_s=0)["run"]["counts"]["unknown"] == channels


def test_a_live_source_asks_for_a_snapshot_after_a_gap(live):
    script = Script()
    with Publisher(live.name, warn=pytest.fail) as publisher:
        publisher.wait_for_subscriber(threading.Event())
        publisher(script.start)
        publisher._state.apply(script.verdict(2))  # as if dropped on the way
        publisher(script.look())
        until(lambda: shown(live).get("lost") and not shown(live)["needs_snapshot"])
    assert (shown(live)["lost"], shown(live)["run"]["verdict"]) == (1, [0, 0, BUSY, 0])


def test_malformed_and_oversized_messages_are_counted_and_skipped(live):
    start, tune, *_ = map(encode, whole_run())
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(live.name)
        socket.recv()
        for message in [
            [b"start", start],
            [b"tune"],
            [b"tune", tune, b"more"],
            [b"gossip", b"{}"],
            [b"tune", tune + b" " * (2 << 20)],
            [b"tune", tune],
        ]:
            socket.send_multipart(message)
        until(lambda: shown(live).get("run", {}).get("retunes"))
    assert (shown(live)["skipped"], shown(live)["lost"]) == (4, 0)


@pytest.mark.parametrize("kind", ["auto", "watch"])
def test_a_journal_shows_the_same_moment_whichever_way_it_is_reached(tmp_path, kind):
    script = Script(kind=kind)
    for n in range(1, 6001):
        script.look(llr=float(n), level_db=float(n % 17))
    source = saved(tmp_path, script.events)
    moments = [100, 2500, 4000, 6000]
    forward = [shown(source, at_s=n / 1024)["run"] for n in moments]
    assert [(run["looks"], run["llr"][0]) for run in forward] == [(n, n) for n in moments]
    backward = [shown(source, at_s=n / 1024)["run"] for n in reversed(moments)]
    assert encode(backward[::-1]) == encode(forward)


@pytest.mark.parametrize(
    ("count", "truth", "agrees"), [(1, [0, 2], True), (1, [2], False), (None, [0, 2], False)]
)
def test_an_answer_agrees_with_the_truth_if_it_answers_the_question(tmp_path, count, truth, agrees):
    start, *middle, stop = whole_run()
    start = replace(start, question=replace(start.question, count=count))
    stop = replace(stop, result=replace(stop.result, truth=truth))
    result = shown(saved(tmp_path, [start, *middle, stop]))["run"]["result"]
    assert result["matches_truth"] is agrees


def test_of_two_runs_in_one_file_the_last_is_shown(tmp_path):
    answer = shown(saved(tmp_path, whole_run() + whole_run(run="r2", channels=6)))
    assert (answer["layout"]["channels"], answer["playback"]["runs"]) == (6, 2)
    assert answer["run"]["result"]["status"] == "decided"


def test_many_channels_share_columns_and_a_busy_one_still_shows(tmp_path):
    script = Script(channels=3 * MAX_COLUMNS, per_window=1024)
    script.verdict(301)
    answer = shown(saved(tmp_path, script.events))
    assert (answer["layout"]["group"], len(answer["run"]["verdict"])) == (3, MAX_COLUMNS)
    assert [n for n, verdict in enumerate(answer["run"]["verdict"]) if verdict == BUSY] == [100]
