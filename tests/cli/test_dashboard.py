import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ccs_hw.events.codec import encode
from ccs_hw.events.publisher import Publisher
from tests.events.script import whole_run


def test_help_shows_examples_and_loads_nothing_heavy(command):
    done = command(
        "python", "-X", "importtime", Path(sys.executable).with_name("ccs-dashboard"), "-h"
    )
    assert "ccs-dashboard --journal run.jsonl" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "zmq", "uvicorn", "starlette"}


def test_text_gives_a_line_for_each_event_and_no_escape_codes(command, tmp_path):
    lines = [encode(event) for event in whole_run(name="a\x1b[2J\nb")]
    lines[3] = b"rubbish"
    (path := tmp_path / "run.jsonl").write_bytes(b"\n".join(lines))
    done = command("ccs-dashboard", "--text", "--journal", path)
    assert (done.returncode, done.stderr) == (0, "")
    printed = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert printed.pop(3).startswith("-- skipped a message (1 so far)")
    assert printed == [
        "0.000 start run r1: auto, 4 channels, 2 receivers, sim, ccs-plus",
        "0.000 tune left to 900 MHz: not heard yet",
        "0.001 look left: evidence +1.0 at 900.001 MHz",
        "-- lost 1 events",
        "0.001 fault right failed: the cable came out",
        "0.001 verdict 900 MHz (a\ufffd[2J\ufffdb) is busy, SNR 6.0 dB",
        "0.001 stop decided; busy: 900 MHz (a\ufffd[2J\ufffdb); 1 retunes, 0.977 ms",
    ]


def test_text_follows_an_encrypted_scanner_until_interrupted(command, tmp_path):
    assert command("ccs-dashboard", "--make-keys", tmp_path / "roof").returncode == 0
    secret = tmp_path / "roof.key_secret"
    with Publisher("tcp://127.0.0.1:*", warn=pytest.fail, secret_key=secret) as publisher:
        argv = [Path(sys.executable).with_name("ccs-dashboard"), "--text"]
        argv += ["--connect", publisher.endpoint, "--server-key", tmp_path / "roof.key"]
        with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
            try:
                publisher.wait_for_subscriber(threading.Event())
                for event in whole_run():
                    publisher(event)
                assert "busy: 900 MHz" in next(line for line in process.stdout if "stop" in line)
                process.send_signal(signal.SIGINT)
                assert process.wait(60) == 130
            finally:
                process.kill()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--connect roof", "'roof' is not an endpoint"),
        ("--connect tcp://127.0.0.1:*", "name the scanner's host and port"),
        ("--journal absent.jsonl", "cannot read absent.jsonl"),
        ("--journal a --connect ipc://b", "not allowed with"),
        ("--port 70000", "'70000' is not a port"),
        ("--connect ipc://b --secret-key a", "add --server-key"),
        ("--connect ipc://b --server-key a --server-key b", "one for each"),
    ],
)
def test_bad_input_gets_one_line_with_the_cause(command, tmp_path, flags, cause):
    done = command("ccs-dashboard", *flags.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
