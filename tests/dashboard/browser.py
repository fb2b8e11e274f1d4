import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"
expect.set_options(timeout=20_000)


@pytest.fixture
def start():
    """Start an installed command in the background. It is killed when the test ends."""
    processes = []

    def start(name, *args, stdout=subprocess.PIPE, **options):
        argv = [Path(sys.executable).with_name(name), *map(str, args)]
        processes.append(subprocess.Popen(argv, stdout=stdout, text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def dashboard(start):
    """Start ccs-dashboard on a free port, and give its process with the address as `url`."""

    def dashboard(*args):
        process = start("ccs-dashboard", "--port", 0, "--no-browser", *args)
        process.url = process.stdout.readline().strip()
        return process

    return dashboard


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture
def page(dashboard, browser):  # after `dashboard`, so that it closes before its server
    """Any console error, or request to another server, fails the test."""
    page = browser.new_page(viewport={"width": 1366, "height": 800})
    page.set_default_timeout(20_000)
    page.problems = problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: problems.append(dialog.message))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or problems.append(r.url))
    yield page
    page.close()
    assert problems == []
