"""The page in a real browser."""

import json
import re
import signal
import subprocess

from playwright.sync_api import expect

from ccs_hw.events.codec import encode
from ccs_hw.events.journal import read_journal
from ccs_hw.events.types import TuneEvent, VerdictEvent
from tests.events.script import Script, free_endpoint


def megahertz(hz):
    return f"{round(hz) / 1e6:.10g} MHz"


def expect_answer(page, result):
    found = [megahertz(signal["center_hz"]) for signal in result["signals"]]
    expect(page.locator("#headline")).to_have_text(f"Found {len(found)} signals")
    expect(page.locator("#found b")).to_have_text(found)
    expect(page.locator("#retunes")).to_have_text(f"{result['retunes']:,}")
    expect(page.locator("#looks")).to_have_text(f"{result['looks']:,}")


def colours(page, canvas):
    """The set of opaque colours on a canvas, as 0xRRGGBB."""
    script = """canvas => {
        const pen = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        pen.drawImage(canvas, 0, 0);
        const { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
        const view = new DataView(data.buffer), seen = new Set();
        for (let at = 0; at < data.length; at += 4) seen.add(view.getUint32(at) >>> 8);
        return [...seen];
    }"""
    return set(page.locator(canvas).evaluate(script))


def test_a_waiting_page_shows_one_scan_and_then_the_next(page, dashboard, command):
    endpoint = free_endpoint()
    page.goto(dashboard("--connect", endpoint).url)
    expect(page.locator("#empty-title")).to_have_text("Waiting for a scanner")
    for flags in (["--plant", 3], ["--plant", 2, "--channels", 40]):
        flags += ["--seed", 1, "--json", "--publish", endpoint, "--wait-for-subscriber"]
        expect_answer(page, json.loads(command("ccs-scan", *flags).stdout))
        expect(page.locator("#link")).to_have_text("Finished")
    expect(page.locator("#notices")).to_be_empty()
    assert 0xFFB238 in colours(page, "#band") & colours(page, "#timeline")


def test_a_late_page_joins_a_watch_follows_it_and_reports_its_loss(page, dashboard, start):
    endpoint = free_endpoint()
    flags = ["--watch", "--json", "--seed", 1, "--channels", 20, "--publish", endpoint]
    scan = start("ccs-scan", *flags)
    settled = set()
    while len(settled) < 20:
        settled.add(json.loads(scan.stdout.readline())["index"])
    page.goto(dashboard("--connect", endpoint).url)
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#setup")).to_contain_text("joined at")
    expect(page.locator("#count-unknown")).to_have_text("0")
    expect(page.locator("#looks")).not_to_have_text(page.locator("#looks").inner_text())
    while len(colours(page, "#waterfall")) < 20:
        assert scan.poll() is None
    scan.kill()
    expect(page.locator("#link")).to_have_text("Disconnected")
    expect(page.locator("#notices")).to_contain_text("went away")


def test_scan_with_dashboard_keeps_serving_after_a_watch_ends(start, page):
    flags = ["--watch", "--timeout", "1s", "--seed", 1, "--channels", 20, "--dashboard"]
    scan = start("ccs-scan", *flags, "--publish", "tcp://127.0.0.1:*", stderr=subprocess.STDOUT)
    page.goto(next(m[0] for line in scan.stdout if (m := re.search(r"http://\S+/", line))))
    expect(page.locator("#headline")).to_have_text(re.compile(r"The watch ended with \d+ signals"))
    expect(page.locator("#rows tr").first).to_contain_text("MHz")
    assert scan.poll() is None
    page.goto("about:blank")
    scan.send_signal(signal.SIGINT)
    assert scan.wait(60) == 0


def test_a_journal_scrubs_plays_and_explains_its_retunes(page, dashboard, command, tmp_path):
    path = tmp_path / "run.jsonl"
    flags = ["--seed", 2, "--channels", 12, "--json", "--publish", "off", "--journal", path]
    result = json.loads(command("ccs-scan", *flags).stdout)
    events = list(read_journal(path))
    page.goto(dashboard("--journal", path).url)
    expect_answer(page, result)

    first = next(event for event in events if isinstance(event, TuneEvent) and event.receiver == 0)
    page.locator("#timeline").hover(position={"x": 45, "y": 40})
    expect(page.locator("#tip")).to_contain_text(f"went to {megahertz(first.center_hz)}")
    expect(page.locator("#tip")).to_contain_text(first.reason)

    page.locator("#scrub").fill("500")
    expect(page.locator("#headline")).to_have_text("Searching 12 channels for every busy one")
    half_s = max(getattr(event, "at_s", 0) for event in events) / 2
    times = [event.at_s for event in events if isinstance(event, VerdictEvent)]
    settled = 12 - int(page.locator("#count-unknown").inner_text())
    assert sum(t < half_s for t in times) <= settled <= sum(t < half_s + 0.001 for t in times) < 12
    page.locator("#speed").select_option("1")
    page.locator("#play").click()
    expect_answer(page, result)


def test_a_name_is_text_and_never_markup(page, dashboard, command, tmp_path):
    names = ["<script>", "<img src=x onerror=alert(1)>", "</td><script>alert(1)</script>"]
    rows = zip(names, ["27.185M", "433.92M", "1.8G"], strict=True)
    (path := tmp_path / "list.csv").write_text("name,frequency\n" + "\n".join(map(",".join, rows)))
    endpoint = free_endpoint()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(dashboard("--connect", endpoint).url)
    flags = ["--channels", path, "--plant", 2, "--seed", 1, "--json", "--publish", endpoint]
    expect_answer(page, json.loads(command("ccs-scan", *flags, "--wait-for-subscriber").stdout))
    assert sorted(page.locator("#leaders span").all_inner_texts()) == sorted(names)
    assert page.locator("main script, main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_each_scanner_has_its_tab(page, dashboard, command):
    endpoints = [free_endpoint(), free_endpoint()]
    page.goto(dashboard("--connect", endpoints[0], "--connect", endpoints[1]).url)
    flags = ["--seed", 1, "--json", "--publish", endpoints[1], "--wait-for-subscriber"]
    result = json.loads(command("ccs-scan", *flags).stdout)
    page.locator("#sources button").nth(1).click()
    expect_answer(page, result)
    page.locator("#sources button").nth(0).click()
    expect(page.locator("#empty-hint")).to_contain_text(endpoints[0])
    expect(page.locator("main")).to_be_hidden()


def test_faults_losses_and_a_dead_server_are_announced(page, dashboard, tmp_path):
    script = Script(channels=5000, per_window=1000, kind="watch")
    script.tune(), script.look(), script.look(), script.verdict(700), script.fault()
    lines = [encode(event) for event in script.events]
    lines[2] = b"rubbish"
    (path := tmp_path / "run.jsonl").write_bytes(b"\n".join(lines) + b'\n{"type":"lo')
    server = dashboard("--journal", path)
    page.goto(server.url)
    expect(page.locator("#headline")).to_have_text("When last heard: 1 signal")
    expect(page.locator(".notice")).to_contain_text(
        [
            "Receiver 2 (right) failed at 2 ms. the cable came out",
            "1 event lost",
            "1 message skipped",
            "The journal ends before the run did",
        ]
    )
    band = page.locator("#band").bounding_box()
    page.mouse.move(band["x"] + 58 + (band["width"] - 58) * 700 / 5000, band["y"] + 60)
    expect(page.locator("#tip")).to_contain_text("900.7 MHz")
    page.mouse.down()
    page.mouse.move(band["x"] + band["width"] / 2, band["y"] + 60)
    page.mouse.up()
    page.mouse.move(band["x"] + band["width"] - 1, band["y"] + 60)
    expect(page.locator("#tip")).to_contain_text("902.38")

    assert page.problems == []
    server.kill()
    expect(page.locator("#link")).to_have_text("Dashboard offline")
    page.goto("about:blank")
    page.problems[:] = [problem for problem in page.problems if "net::ERR" not in problem]
