"""A plain scan needs nothing that Windows lacks. That is as near as we come to trying it there."""

import subprocess
import sys

WITHOUT = """
import os, select, signal, socket, subprocess, sys
for module, names in {
    os: "fork getuid O_NOFOLLOW O_NONBLOCK O_NOCTTY pread pwrite set_blocking get_blocking fchmod "
        "sched_getaffinity sysconf statvfs",
    select: "poll POLLOUT",
    signal: "SIGHUP SIGPIPE SIGQUIT",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd", "grp"]))
from ccs_drivers.radio.native import c_stderr
c_stderr._pipe = None
from ccs_hw.cli.scan import main
sys.exit(main())
"""


def test_a_scan_of_a_radio_prints_its_finds_and_writes_its_rows(dongle_env, tmp_path):
    argv = [sys.executable, "-c", WITHOUT, "--uri=rtlsdr:0", "-f", "433M:435M:100k"]
    argv += ["--csv", tmp_path / "rows.csv", "--publish", "tcp://127.0.0.1:*"]
    done = subprocess.run(argv, env=dongle_env, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0 and "433.9" in done.stdout, done.stderr
    assert (tmp_path / "rows.csv").read_text()
