"""The time that a pipe's writer dropped, from synthetic times of arrival."""

import itertools

import numpy as np
import pytest

from ccs_drivers import pipe
from ccs_drivers.pipe_clock import PipeClock
from ccs_hw import Settings, run_scan

CHUNK_S = 0.05


def lost_s(arrivals):
    """Each arrival is the time since the one before, and whether the pipe was full meanwhile."""
    clock, times_s = PipeClock(1.0), itertools.accumulate(gap_s for gap_s, _ in arrivals)
    losses_s = [
        clock.arrived(now_s, CHUNK_S, was_full=was_full)
        for now_s, (_, was_full) in zip(times_s, arrivals, strict=True)
    ]
    return sum(losses_s) + clock.unreported_s()


LIVE = [(CHUNK_S, False)] * 80


def test_a_live_writer_that_is_held_up_loses_that_time():
    assert lost_s(LIVE + [(4 * CHUNK_S, True)] * 100) == pytest.approx(300 * CHUNK_S, rel=0.02)


def test_a_long_suspension_is_lost():
    assert lost_s([*LIVE, (5 + CHUNK_S, False), *LIVE]) == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize(
    "arrivals",
    [
        LIVE * 10,
        [(CHUNK_S * 1.001, False)] * 5000,
        [(1e-4, False)] * 60 + [(4 * CHUNK_S, True)] * 200,
        [(3 * CHUNK_S, False)] * 200,
        [*LIVE, (3, False), *[(0, False)] * 59, *LIVE],
    ],
    ids=["live", "a slow clock", "a copied file", "a slow program", "a stall made up for"],
)
def test_no_loss_is_reported_when_the_writer_drops_nothing(arrivals):
    assert lost_s(arrivals) == 0


def test_a_watch_counts_lost_time_as_not_heard_and_warns(monkeypatch, fifo):
    """Of 8 s of samples, the second half comes at a quarter of the speed, so 12 s are lost."""
    rate_hz, chunk = 50_000, 5000
    samples = np.random.default_rng(1).normal(127.5, 10, 2 * 8 * rate_hz).astype("u1")

    class SlowClock(PipeClock):
        heard_s = 0.0

        def arrived(self, now_s, length_s, *, was_full):
            self.heard_s += length_s
            late_s = 3 * max(self.heard_s - 4, 0)
            return super().arrived(self.heard_s + late_s, length_s, was_full=late_s > 0)

    monkeypatch.setattr(pipe, "PipeClock", SlowClock)
    monkeypatch.setattr(pipe, "PIPE_READ_BYTES", chunk)
    path = fifo(samples.reshape(-1, chunk))
    tuned = {"format": "cu8", "center_hz": 1e8, "sample_rate_hz": rate_hz}
    result = run_scan(Settings(recording=path, watch=True, **tuned))
    assert result.heard_share == pytest.approx(8 / 20, abs=0.03)
    assert "was not read fast enough" in result.warnings[0]
