"""Helpers for the driver tests. Run as a program, it evaluates code for a `Remote`."""

import logging
import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np

from ccs_drivers.radio.opening import open_radios
from ccs_drivers.radio.profile import load_profile
from ccs_drivers.radio.request import RadioRequest
from ccs_hw import Settings, run_scan, stream_scan

TONES_HZ = (433.9137e6, 437.3112e6)
CARRIERS_HZ = (TONES_HZ[0], 512.34e6, 650.05e6, 777.77e6, 868.35e6)


def open_all(uris=(), *, count=None, warn=lambda message: None, profile=None, **request):
    request = RadioRequest(profile=profile and load_profile(profile), **request)
    return open_radios(uris, request, warn, count=count)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def busy_mhz(result):
    return [c.center_hz / 1e6 for c in result.channels if c.verdict == "busy"]


def strongest(block, rate_hz):
    """Returns the frequency of the block's strongest tone, or None if it holds only noise."""
    power = np.abs(np.fft.fft(block.samples - block.samples.mean())) ** 2
    if power.max() < 100 * np.median(power):
        return None
    return block.center_hz + np.fft.fftfreq(len(power), 1 / rate_hz)[power.argmax()]


class Remote:
    """A proxy for a radio in a subprocess, in which a stand-in replaces the radio's library."""

    def __init__(self, environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, __file__], env=environment, **pipes)
        self._set = set()

    def run(self, code, **values):
        pickle.dump((code, values), self._process.stdin)
        self._process.stdin.flush()
        if isinstance(result := pickle.load(self._process.stdout), Exception):
            raise result
        return result

    def open(self, uri, **options):
        code = "held.__setitem__(0, open_all([uri], warn=warnings.append, **options)[0])"
        self.run("warnings.clear()")
        self.run(code, uri=uri, options=options)
        self.info = self.run("held[0].info")
        return self

    def trouble(self, name):
        self.set(TROUBLE=name)

    def set(self, **variables):
        self._set |= set(variables)
        self.run("os.environ.update(new)", new={k: str(v) for k, v in variables.items()})

    def reset(self):
        self.trouble("")
        self.run("held and held.pop(0).close()")
        while self._set:
            self.run("os.environ.pop(name)", name=self._set.pop())

    def scan(self, **settings):
        return self.run("run_scan(Settings(**settings))", settings=settings)

    def __getattr__(self, name):
        return lambda *args: self.run(f"held[0].{name}(*args)", args=args)

    def end(self):
        self._process.communicate(timeout=60)
        assert self._process.returncode == 0


if __name__ == "__main__":
    names = {"held": {}, "warnings": [], "open_all": open_all, "os": os}
    names |= {"run_scan": run_scan, "stream_scan": stream_scan, "Settings": Settings}
    logging.disable()
    with suppress(EOFError):
        while True:
            code, values = pickle.load(sys.stdin.buffer)
            try:
                result = eval(code, names | values)
            except Exception as error:
                result = error
            pickle.dump(result, sys.stdout.buffer)
            sys.stdout.buffer.flush()
