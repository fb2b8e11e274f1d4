"""A share of sweeps is given as a share of time only where each level is one short look."""

import threading

import numpy as np
import pytest

from ccs_hw import Settings, read_journal, run_scan
from ccs_hw.cli.summary import summary
from ccs_hw.dashboard import lists
from ccs_hw.dashboard.sources import Saved
from ccs_hw.history.database import History
from tests.formats.sweep_texts import rows
from tests.scan.sweep_harness import noise, search

RATE_HZ, SECONDS, PERIOD_S, BURST_S = 20_000, 60, 2.0, 0.1
BAND = "99.992M:100.008M:1k"


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A watch of a tone that is on for 5 % of the time: its result, and its `--csv` rows."""
    path = tmp_path_factory.mktemp("watch") / "rows.csv"
    times_s = np.arange(RATE_HZ * SECONDS) / RATE_HZ
    samples = np.random.default_rng(1).normal(size=2 * len(times_s)).view(complex)
    samples += 5 * np.exp(2j * np.pi * 3500 * times_s) * ((times_s - 0.4) % PERIOD_S < BURST_S)
    source = {"recording": samples / 100, "center_hz": 100e6, "sample_rate_hz": RATE_HZ}
    return run_scan(Settings(**source, bands=BAND, watch=True, csv=path, interval_s=1)), path


def test_our_own_rows_give_a_share_of_sweeps_and_no_occupancy(watched, tmp_path):
    watch, path = watched
    assert watch.channels[11].occupancy == pytest.approx(0.05, abs=0.02)
    result = search(path, journal=(journal := tmp_path / "run.jsonl"))
    assert result.channels[11].sweep_share == pytest.approx(0.5, abs=0.02)
    assert {one.occupancy for one in result.channels} == {None}
    start, *_ = read_journal(journal)
    text = "\n".join(summary(result, start, Settings()))
    assert "of sweeps" in text and "may be much less" in text and "occupancy" not in text

    with History(tmp_path / "site.db") as history:
        (source := Saved(journal, history)).work(threading.Event())
        channel = lists.page([source], lists.ListQuery("channels"))["rows"][11]
        [signal] = lists.page([source], lists.ListQuery("signals", begin=0, past=True))["rows"]
    assert (channel["occupancy"], signal["total_s"]) == (None, None)
    assert channel["sweep_share"] == result.channels[11].sweep_share


def test_rows_are_not_busier_than_the_watch_that_wrote_them(watched):
    watch, path = watched
    result = search(path, baseline=watch)
    assert (result.found, [signal.new for signal in result.signals]) == ([], [False])
    assert "only levels are compared" in result.warnings[0]


def integrated(tmp_path, name, every, period_s):
    power = noise((200, 40))
    power[::every, 10] *= 100
    text = rows(10 * np.log10(power), bins=20, period_s=period_s).replace(", 64,", ", 90000,")
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(("period_s", "new"), [(10, [10]), (100, [])])
def test_rtl_powers_shares_compare_only_over_like_intervals(tmp_path, period_s, new):
    before = integrated(tmp_path, "before.csv", 20, 10)
    result = search(integrated(tmp_path, "after.csv", 2, period_s), baseline=before)
    assert (result.channels[10].sweep_share, result.channels[10].occupancy) == (0.5, None)
    assert result.found == new
