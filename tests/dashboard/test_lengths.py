"""A transmission has one length in all of the page's lists, and `≥` marks a lower bound."""

import csv
import threading

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from ccs_hw.dashboard import lists
from ccs_hw.dashboard.sources import Saved
from ccs_hw.dashboard.text import journal_lines
from ccs_hw.events import types
from ccs_hw.history.database import History
from tests.dashboard.journals import journal
from tests.events.script import Script


@pytest.fixture
def script():
    script = Script(100, 100, "watch", question={"min_snr_db": 3.0}, backend="pluto")
    script.tune(), script.look(heard_s=5)
    return script


@pytest.fixture
def listed(script, tmp_path):
    """Returns the named columns of a list's CSV, as numbers."""

    def listed(kind, *names, **query):
        with History() as history:
            (source := Saved(journal(script, tmp_path), history)).work(threading.Event())
            text = lists.as_csv([source], lists.ListQuery(kind, **query)).decode()
        rows = csv.DictReader(text.splitlines())
        return [tuple(float(row[name]) if row[name] else None for name in names) for row in rows]

    return listed


def save(script, signal, start_s, end_s, whole=False):
    box = {name: getattr(signal, name) for name in ("center_hz", "width_hz", "snr_db", "name")}
    times = {"start_s": start_s, "end_s": end_s, "at_s": script.at_s, "lost_s": 0.0}
    script._add(types.SavedEvent, **box, **times, whole=whole, files=[])


@pytest.mark.parametrize("whole", [True, False, None])
def test_a_transmission_that_was_saved_in_part_has_one_length(script, listed, whole):
    script.transmission(burst := script.signal([40]), 0.341, whole)
    save(script, burst, 4.958, 5)
    assert listed("transmissions", "duration_s", "whole") == [(0.341, whole)]
    assert listed("saved", "duration_s", "whole", "complete") == [(0.341, whole, False)]
    assert listed("signals", "total_s", "whole", begin=1.8e9 + 4.958) == [(0.341, whole)]


def test_files_are_matched_to_their_own_transmissions(script, listed):
    wide, burst = script.signal(range(30, 51)), script.signal([40])
    save(script, replace(wide, center_hz=wide.center_hz + 900), 4, 5)  # while it was under way
    for length_s in (0.7, 0.002, 0.003):
        script.transmission(burst, length_s, True)
        save(script, burst, script.at_s - length_s, script.at_s, whole=True)
        script.look(heard_s=0.004)
    script.transmission(wide, 4, False)
    save(script, script.signal([90]), 4.9, 5)  # its transmission's event was lost
    rows = listed("saved", "duration_s", "whole")
    assert rows == [(4, False), (0.7, True), (0.1, False), (0.002, True), (0.003, True)]


@pytest.mark.parametrize("sort", ["start", "duration_s"])
def test_the_pages_of_saved_files_hold_each_once_and_in_order(script, tmp_path, sort):
    lengths_s = [0.001 * number for number in range(1, lists.PAGE_ROWS + 9)]
    for length_s in lengths_s:
        script.look(heard_s=0.2), script.transmission(burst := script.signal([40]), length_s, True)
        save(script, burst, script.at_s - length_s / 2, script.at_s)
    with History() as history:
        (source := Saved(journal(script, tmp_path), history)).work(threading.Event())
        pages = [
            lists.page([source], lists.ListQuery("saved", sort=sort, down=True, offset=offset))
            for offset in (0, lists.PAGE_ROWS)
        ]
    assert [page["total"] for page in pages] == [len(lengths_s)] * 2
    shown_s = [row["duration_s"] for page in pages for row in page["rows"]]
    assert shown_s == pytest.approx(lengths_s[::-1], abs=1e-5)


def test_one_under_way_has_the_times_that_were_measured_and_not_its_verdicts(script, listed):
    script.verdict(40), script.look(heard_s=0.341)
    script.alive(signal := script.signal([40], first_s=4.99, last_s=5.032))
    assert listed("transmissions", "duration_s", "ended", "whole") == [(0.042, False, False)]
    script.began += 3600  # the host's clock is set
    script.look(heard_s=0.1)
    sent = script.transmission(signal, whole=True)
    script.events[-1] = replace(sent, start_s=4.99, end_s=5.09)
    script.alive()
    assert listed("transmissions", "duration_s", "ended", "whole") == [(0.1, True, True)]


def test_a_signals_count_is_the_runs_or_that_of_the_period_shown(script, listed):
    sensor = script.signal([40], count=12, period_s=30.0)
    script.transmission(sensor, 0.1, True), script.look(), script.transmission(sensor, 0.2, False)
    script.stop(signals=[sensor, script.signal([60])])
    assert listed("signals", "transmissions", "period_s") == [(12, 30), (None, None)]
    names = "transmissions", "period_s", "total_s", "whole"
    assert listed("signals", *names, begin=0) == [(2, 30, 0.3, False), (0, None, 0, None)]


def test_a_finished_watch_shows_when_each_signal_was_last_heard(script, tmp_path):
    script.stop([60], [script.signal([40], last_s=2.0), script.signal([60], last_s=5.0)])
    with History() as history:
        (source := Saved(journal(script, tmp_path), history)).work(threading.Event())
        rows = lists.page([source], lists.ListQuery(begin=0))["rows"]
    assert [(row["on_air"], row["last"] - 1.8e9) for row in rows] == [(False, 2), (True, 5)]


def test_the_text_marks_a_lower_bound(script, tmp_path):
    for whole in (False, True, None):
        script.transmission(script.signal([40]), 0.341, whole)
    lines = [line for line in journal_lines(journal(script, tmp_path)) if " for " in line]
    assert [line.split(", ")[2] for line in lines] == ["for ≥ 341 ms", "for 341 ms", "for 341 ms"]


def test_the_page_marks_lower_bounds_and_hides_unknown_periods(page, dashboard, script, tmp_path):
    signals = [script.signal([10], period_s=30.0), script.signal([40]), script.signal([70])]
    for signal, whole in zip(signals, (False, True, None), strict=True):
        script.transmission(signal, 0.341, whole)
        save(script, signal, 4.958, 5)
    script.stop(signals=signals)
    page.goto(dashboard("--journal", journal(script, tmp_path)).url)
    lengths = page.locator("#rows td", has_text=" ms")
    expect(page.locator("#rows tr").first).to_contain_text("30.0 s")
    for tab, heading in (("Signals", "On air"), ("Transmissions", "Width"), ("Saved", "Files")):
        page.get_by_role("button", name=tab, exact=True).click()
        expect(page.locator("#headings")).to_contain_text(heading)
        expect(page.locator("#headings th").first).to_have_text(
            "Frequency" if tab == "Signals" else "Start"
        )
        expect(lengths).to_have_text(["≥ 341 ms", "341 ms", "341 ms"])
    expect(page.locator("#rows em")).to_have_text(["part"] * 3)
    page.get_by_role("button", name="Signals", exact=True).click()
    page.locator("#search").fill("900.04")
    expect(lengths).to_have_count(1)
    expect(page.locator("#headings")).not_to_contain_text("Period")
