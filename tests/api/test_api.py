import ast
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

import ccs_hw
from ccs_hw import InputError, Move, Settings, StartEvent, StopEvent, run_scan, stream_scan
from ccs_hw.api import outputs
from ccs_hw.api.run import Scan
from ccs_hw.events.publisher import Publisher
from tests.scan.harness import SyntheticSource


def test_every_public_name_imports():
    assert [getattr(ccs_hw, name).__name__ for name in ccs_hw.__all__] == ccs_hw.__all__


def test_a_star_import_gives_the_names_that_type_checkers_see():
    stub = ast.parse(Path(ccs_hw.__file__).with_suffix(".pyi").read_text())
    exec("from ccs_hw import *", {}, imported := {})
    assert sorted(imported) == sorted(ast.literal_eval(stub.body[-1].value))


def test_a_stream_runs_from_start_to_the_result():
    events = list(stream_scan(Settings(channels=10, seed=1)))
    assert isinstance(events[0], StartEvent)
    assert isinstance(events[-1], StopEvent)
    assert events[-1].result.channels == run_scan(Settings(channels=10, seed=1)).channels


def test_closing_a_stream_ends_the_scan_and_closes_its_receivers():
    source = SyntheticSource(1)
    events = stream_scan(Settings(watch=True, bands="99.6M:100.4M"), receivers=[source])
    next(events)
    events.close()
    assert source.closed
    assert "ccs scan" not in [thread.name for thread in threading.enumerate()]


def test_a_stream_raises_what_the_scan_does_and_the_receivers_are_closed():
    source = SyntheticSource(1)
    with pytest.raises(InputError, match="--targets 9"):
        list(stream_scan(Settings(channels=2, targets=9), receivers=[source]))
    assert source.closed


def test_a_custom_policy_schedules_the_scan():
    class Downward:
        phase = "exploration"

        def __init__(self, search, rng):
            self.search = search

        def choose(self, free):
            resting = [r for r in free if self.search.is_resting(r)]
            windows = sorted(self.search.vacant(), reverse=True)
            return [Move(r, w, "downward") for r, w in zip(resting, windows, strict=False)]

    events = list(stream_scan(Settings(channels=5, receivers=1, seed=1), policy=Downward))
    assert [e.window for e in events if isinstance(e, ccs_hw.TuneEvent)] == [4, 3, 2, 1, 0]
    assert events[-1].result.policy == "Downward"


def test_an_exception_in_a_custom_receiver_is_a_fault_and_not_a_crash():
    result = run_scan(
        Settings(bands="99.6M:100.4M"), receivers=[SyntheticSource(1, lambda _: 1 / 0)]
    )
    assert result.status == "failed"
    assert "ZeroDivisionError" in result.warnings[0]


def test_a_setting_that_is_spelled_out_as_zero_or_false_is_not_reported_as_unused():
    assert run_scan(Settings(channels=5, seed=1, ppm="0", confirm="false")).warnings == []
    assert list(Settings(listen_s=0).changed()) == []
    assert list(Settings(ppm=1, confirm=True).unused()) == ["confirm", "ppm"]
    assert Settings().may_confirm and not Settings(confirm=False).may_confirm


def test_an_endpoint_in_use_is_an_error_only_if_it_was_requested(monkeypatch):
    with Publisher("tcp://127.0.0.1:*", warn=pytest.fail) as first, ExitStack() as owner:
        monkeypatch.setattr(outputs, "DEFAULT_ENDPOINT", first.endpoint)
        default = Settings(channels=5, seed=1, publish="default", wait_for_subscriber=True)
        [warning] = run_scan(default).warnings
        assert first.endpoint in warning and "going on without the log" in warning
        with pytest.raises(InputError, match="already in use; give --publish another endpoint"):
            run_scan(Settings(publish=first.endpoint))
        warnings = []
        with Scan(default, warnings.append, log_owner=owner) as scan:
            endpoint = scan.publisher.endpoint
        assert warnings == [f"the default port is taken, so the log is on {endpoint}"]
