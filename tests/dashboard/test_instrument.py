"""The page's spectrum, waterfall and lists, in a real browser."""

import csv
import re
import signal
import time

import pytest
from playwright.sync_api import expect

from tests.dashboard.journals import FORMULA, journal, site
from tests.events.script import free_endpoint

PIXEL = """(canvas, [x, y]) => {
    const pen = new OffscreenCanvas(1, 1).getContext("2d");
    pen.drawImage(canvas, -Math.round(x * canvas.width), -Math.round(y * canvas.height));
    return [...pen.getImageData(0, 0, 1, 1).data];
}"""


@pytest.fixture
def shown(page, dashboard, tmp_path):
    page.goto(dashboard("--journal", journal(site(), tmp_path)).url)
    expect(page.locator("#rows tr")).to_have_count(2)
    expect(page.locator("#row-length")).to_contain_text("peak of")
    return page


def point(page, canvas, channel, down=0.5):
    page.locator(canvas).scroll_into_view_if_needed()
    box = page.locator(canvas).bounding_box()
    x = box["x"] + 58 + (box["width"] - 58) * (channel + 0.5) / 100
    return x, box["y"] + box["height"] * down


def view(page):
    return dict(re.findall(r"(\w+)=([^&]*)", page.url))


def test_the_waterfall_marks_unmeasured_time_and_shows_a_bursts_length(shown):
    for at_s, text in (
        (2, "0.0 dB"),
        (5, "28.0 dB"),
        (7, "Not heard"),
        (13, "Not heard"),
        (15, "0.0 dB"),
    ):
        shown.mouse.move(*point(shown, "#waterfall", 70, 1 - at_s / 20))
        expect(shown.locator("#tip")).to_contain_text(text)
    expect(shown.locator("#when")).to_contain_text(re.compile(r"Jan 2027, \d\d:\d\d:\d\d to"))
    expect(shown.locator("#simulated")).to_be_hidden()
    expect(shown.locator("#threshold")).to_have_text("threshold 2.4 dB")


def test_zoom_pan_marker_and_peak_hold_are_in_the_url_and_colours_keep_their_scale(shown):
    box = shown.locator("#waterfall").bounding_box()
    x, y = point(shown, "#waterfall", 21, 0.1)
    at = [(x - box["x"]) / box["width"], 0.1]
    colour = shown.locator("#waterfall").evaluate(PIXEL, at)
    shown.mouse.click(x, y)
    expect(shown.locator("#marker")).to_contain_text("900.021 MHz · busy, level 20.0 dB")
    shown.mouse.wheel(0, -400)
    shown.wait_for_url(re.compile("low="))
    zoomed = view(shown)
    assert float(zoomed["high"]) - float(zoomed["low"]) == pytest.approx(100e3 / 2.718, rel=0.05)
    assert shown.locator("#waterfall").evaluate(PIXEL, at) == colour

    shown.locator("#band").press("ArrowRight")
    shown.locator("#peak").click()
    shown.wait_for_url(re.compile("peak=1"))
    assert float(view(shown)["low"]) > float(zoomed["low"])
    shown.reload()
    expect(shown.locator("#marker")).to_contain_text("peak 20.0 dB")
    expect(shown.locator("#unzoom")).to_be_enabled()


def test_signals_are_sorted_searched_zoomed_to_and_downloaded(shown):
    rows = shown.locator("#rows tr")
    expect(rows).to_contain_text(["Tower", FORMULA])
    expect(rows.nth(1).locator("em.new")).to_be_visible()
    shown.locator("#headings button[value=snr_db]").click()
    expect(rows).to_contain_text([FORMULA, "Tower"])
    with shown.expect_download() as download:
        shown.locator("#download").click()
    with download.value.path().open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'" + FORMULA, "Tower"]

    shown.locator("#search").fill("tow")
    expect(rows).to_have_count(1)
    rows.first.click()
    shown.wait_for_url(re.compile("marker=900021000"))
    assert float(view(shown)["low"]) < 900.021e6 < float(view(shown)["high"]) < 900.05e6


def test_transmissions_are_listed_and_an_unknown_channel_gives_its_reason(shown):
    shown.locator("#tabs button[value=transmissions]").click()
    expect(shown.locator("#rows tr", has_text=FORMULA)).to_contain_text("2.00 s")
    expect(shown.locator("#reasons")).to_contain_text("may be the image")
    shown.locator("#reasons button").click()
    expect(shown.locator("#rows tr")).to_contain_text(["900.099 MHz"])


def test_a_phone_shows_the_whole_page_without_scrolling_sideways(shown):
    shown.set_viewport_size({"width": 360, "height": 740})
    expect(shown.locator("#waterfall")).to_be_visible()
    shown.wait_for_function("() => document.documentElement.scrollWidth === 360")


def test_a_frozen_scanner_is_stale_and_a_new_one_does_not_blank_the_page(page, dashboard, start):
    endpoint = free_endpoint()
    flags = ["--watch", "--seed", 1, "--channels", 20, "--churn", 0, "--publish", endpoint]
    page.goto(dashboard("--connect", endpoint).url)
    scan = start("ccs-scan", *flags)
    expect(page.locator("#headline")).to_have_text("On the air: 3 signals")
    expect(page.locator("#simulated")).to_have_text("Simulated")
    page.locator("#pause").click()
    expect(page.locator("#link")).to_have_text("Paused")
    looks = page.locator("#looks").inner_text()
    page.wait_for_timeout(500)
    assert page.locator("#looks").inner_text() == looks
    page.locator("#pause").click()
    expect(page.locator("#looks")).not_to_have_text(looks)

    scan.send_signal(signal.SIGSTOP)
    expect(page.locator("#link")).to_have_text("Stale")
    expect(page.locator("#notices")).to_contain_text(re.compile("from the scanner for [34] s"))
    expect(page.locator("#headline")).to_have_text("When last heard: 3 signals")
    scan.kill()
    scan.wait()
    start("ccs-scan", *flags, "--plant", 0)
    expect(page.locator("#headline")).to_have_text("On the air: no signal")
    expect(page.locator("#rows tr")).to_have_count(3)


def test_last_night_is_found_by_scrolling_back_after_a_kill(page, dashboard, start, tmp_path):
    path, night = tmp_path / "site.db", time.time() - 10 * 3600
    first = dashboard("--journal", journal(site(night), tmp_path), "--history", path)
    page.goto(first.url)
    expect(page.locator("#rows tr")).to_have_count(2)
    page.goto("about:blank")
    first.kill()

    page.goto(dashboard("--connect", free_endpoint(), "--history", path).url)
    page.locator("#sources button", has_text="site.jsonl").click()
    expect(page.locator("#headline")).to_have_text("2 signals, 1 new in this time")
    expect(page.locator("#when")).to_contain_text(time.strftime("%H:%M", time.localtime(night)))
    page.locator("#span").select_option("10")
    expect(page.locator("#headline")).to_have_text("1 signal in this time")
    page.locator("#earlier").click()
    expect(page.locator("#rows")).to_contain_text(FORMULA)
