"""Saved transmissions, levels and free ranges on the page."""

import urllib.error
import urllib.request

import msgspec
import numpy as np
import pytest
from playwright.sync_api import expect

from ccs_hw.events import types
from ccs_hw.events.saved import describe
from ccs_hw.formats.saved.files import write_wav
from tests.dashboard.journals import journal, site
from tests.events.script import until


def save(script, *files):
    fields = {"center_hz": 900.07e6, "width_hz": 1e3, "snr_db": 28.0, "name": None, "lost_s": 0.0}
    times = {"start_s": 4.0 + len(script.events) / 1e3, "end_s": 6.0, "at_s": script.at_s}
    script._add(types.SavedEvent, **fields, **times, whole=True, files=[*files])


@pytest.fixture
def wav(tmp_path):
    with (path := tmp_path / "call é_fm.wav").open("wb") as file:
        write_wav(file, [np.sin(np.arange(8000) / 3)], 16_000)
    return path


def test_a_saved_sound_is_listed_played_and_offered(page, dashboard, tmp_path, wav):
    save(script := site(), describe("fm", wav))
    page.goto(dashboard("--journal", journal(script, tmp_path)).url)
    expect(page.locator("#heard")).to_have_text("59%")
    page.get_by_role("button", name="Saved").click()
    page.get_by_role("button", name="Play as FM").click()
    expect(page.locator("#sound")).to_have_js_property("ended", True)
    assert page.locator("#sound").evaluate("sound => sound.played.end(0)") == pytest.approx(0.5)
    with page.expect_download() as download:
        page.get_by_role("link", name="fm.wav").click()
    assert download.value.suggested_filename == wav.name
    assert download.value.path().read_bytes() == wav.read_bytes()


def test_only_files_that_match_their_events_are_served(dashboard, tmp_path, wav):
    script, true = site(), describe("fm", wav)
    (other := tmp_path / "other.wav").write_bytes(bytes(true.bytes))
    (link := tmp_path / "link.wav").symlink_to(wav)
    (text := tmp_path / "notes.txt").write_bytes(wav.read_bytes())
    paths = (wav, other, link, text, tmp_path / "gone.wav")
    save(script, *(msgspec.structs.replace(true, path=str(path)) for path in paths))
    url = dashboard("--journal", journal(script, tmp_path)).url

    def status(n):
        try:
            return urllib.request.urlopen(f"{url}saved/1/{n}/{true.sha256[:12]}").status
        except urllib.error.HTTPError as error:
            return error.code

    until(lambda: status(0) == 200)
    assert [status(n) for n in range(1, 6)] == [404] * 5


def test_levels_are_listed_in_dbm_where_that_is_known(page, dashboard, tmp_path):
    script = site()
    signal = msgspec.structs.replace(script.signal([40]), level_dbfs=-41.5, level_dbm=-71.5)
    script.transmission(signal)
    page.goto(dashboard("--journal", journal(script, tmp_path)).url)
    expect(page.locator("#rows")).to_contain_text("−71.5 dBm")
    page.get_by_role("button", name="Transmissions").click()
    expect(page.locator("#rows tr").first).to_contain_text("−71.5 dBm")


def test_a_watch_for_idle_channels_shows_the_free_ranges_first(page, dashboard, tmp_path):
    script = site()
    question = msgspec.structs.replace(script.start.question, find="idle", baseline=None)
    script.events[0] = msgspec.structs.replace(script.start, question=question)
    script.verdict(30, "busy"), script.look(), script.verdict(30, "idle")
    page.goto(dashboard("--journal", journal(script, tmp_path)).url)
    expect(page.locator("#headline")).to_contain_text("95 kHz free, in 3 ranges")
    expect(page.locator("#rows tr").first).to_have_text("900.0305 MHz900.0985 MHz68 kHz")


def test_the_band_shows_levels_in_dbm(page, dashboard, tmp_path):
    script, replace = site(), msgspec.structs.replace
    sources = [types.Source(full_scale=100.0, dbm_offset_db=-30.0)] * 2
    script.events = [
        replace(script.start, sources=sources),
        *(
            replace(e, floor_db=-60.0) if isinstance(e, types.LookEvent) else e
            for e in script.events[1:]
        ),
    ]
    page.goto(dashboard("--journal", journal(script, tmp_path)).url + "#marker=900021000")
    expect(page.locator("#marker")).to_contain_text("level 20.0 dB")
    page.get_by_role("button", name="dBm", exact=True).click()
    expect(page.locator("#marker")).to_contain_text("level −80.0 dBm")  # −60 + 30 − 40 − 30 + 20
