"""The tests of `ccs-pluto check`. Each gives a measurement and, if that is bad, a remedy."""

import math
import statistics
import timeit
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ccs_drivers.pluto.device import FULL_SCALE, STREAM_RATE_HZ, Pluto
from ccs_drivers.radio.clock_file import stored_ppm
from ccs_drivers.radio.gain import MIN_LOSS_DB, GainProbe
from ccs_drivers.radio.harmonics import find_harmonic_responses
from ccs_drivers.radio.profile import Range
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.spectrum import is_clipped
from ccs_drivers.units import format_hz, format_seconds
from ccs_dsp.arrays import Samples

CHECK_SAMPLES = 16384
SLOW_RETUNE_S = 0.01
QUANTISATION_POWER = 1 / 6


@dataclass(frozen=True)
class CheckResult:
    subject: str
    result: str
    remedy: str | None = None
    fatal: bool = False
    """Scans would give wrong answers, and not merely be slow."""


def check_board(board: Radio, pluto: Pluto, band_hz: Range | None) -> Iterator[CheckResult]:
    yield _leftover_state(pluto)
    yield _iiod_version(pluto)
    (low, high), span_hz = board.centers_for(band_hz), board.info.span_hz
    centers_hz = np.linspace(low, high, min(256, 2 + math.ceil((high - low) / span_hz))).tolist()
    yield _clock(pluto, band_hz[1] if band_hz else high)
    looks = []
    for center_hz in centers_hz:
        board.tune(center_hz)
        looks.append(board.read(CHECK_SAMPLES).samples)
    powers = [_power(look) for look in looks]
    quiet_hz = centers_hz[int(np.argmin(powers))]
    yield _retune(board, pluto, quiet_hz)
    yield _stale_buffers(board, pluto, quiet_hz)
    yield _throughput(board, pluto, quiet_hz)
    yield _floor(statistics.median_low(powers))
    yield _gain(GainProbe(board, quiet_hz))
    yield _dc(max(abs(complex(look.mean())) for look in looks))
    yield _clipping(centers_hz, [is_clipped(look, FULL_SCALE) for look in looks])
    yield _harmonics(find_harmonic_responses(board, dict(zip(centers_hz, looks, strict=True))))
    yield _sharing(pluto)


def _leftover_state(pluto: Pluto) -> CheckResult:
    if not pluto.leftovers:
        return CheckResult("as found", "nothing left by another program")
    remedy = "none is needed: this check has undone it, and so does every scan"
    return CheckResult("as found", f"left by another program: {', '.join(pluto.leftovers)}", remedy)


def _iiod_version(pluto: Pluto) -> CheckResult:
    major, minor = pluto.link.iiod_version
    note = "; a stale block follows each retune, and scans drop it" if major else ""
    return CheckResult("iiod", f"{major}.{minor}{note}")


def _clock(pluto: Pluto, highest_hz: float) -> CheckResult:
    notes: list[str] = []
    if (ppm := stored_ppm(pluto, notes.append)) is not None:
        return CheckResult("clock", f"{ppm:+g} ppm as measured, which scans correct")
    ppm = pluto.profile.clock_ppm
    error = f"{format_hz(round(ppm * highest_hz / 1e6, -2))} at {format_hz(highest_hz)}"
    result = f"not measured, so within {ppm:g} ppm, or {error}; see ccs-pluto clock"
    return CheckResult("clock", result, " ".join(notes) or None)


def _gain(probe: GainProbe) -> CheckResult:
    if (loss_db := probe.sensitivity_loss_db()) < MIN_LOSS_DB:
        return CheckResult("gain", "enough to put the noise floor above the ADC's own noise")
    result = f"too low: the ADC's own noise costs {loss_db:.0f} dB of sensitivity"
    return CheckResult("gain", result, probe.remedy(loss_db))


def _harmonics(found: list[tuple[float, int]]) -> CheckResult:
    if not found:
        return CheckResult("harmonics", "no spurious response among the strongest signals")
    places = (f"near {format_hz(round(hz, -5))} from {order} times the LO" for hz, order in found)
    remedy = "a scan drops it at the cost of some retunes; a low-pass filter keeps it out"
    return CheckResult("harmonics", f"a spurious response {', and '.join(places)}", remedy)


def _sharing(pluto: Pluto) -> CheckResult:
    if not pluto.external_changes:
        return CheckResult("shared", "no other program used it meanwhile")
    result = f"another program changed its {' and '.join(pluto.external_changes)}"
    return CheckResult("shared", result, "close that program")


def _power(samples: Samples) -> float:
    return max(float(samples.var()), 1e-6)


def _retune(board: Radio, pluto: Pluto, center_hz: float) -> CheckResult:
    step_hz = 1e5 if center_hz < sum(board.profile.lo_hz) / 2 else -1e5
    retunes = (partial(board.tune, center_hz + n * step_hz) for n in range(1, 16))
    seconds = statistics.median(timeit.timeit(retune, number=1) for retune in retunes)
    fastlock = "available" if pluto.tuner.fastlock else "not available"
    result = f"{format_seconds(seconds)}; fastlock is {fastlock}"
    remedy = "1 to 2 ms is usual; connect it straight to the computer, and use its usb: URI"
    return CheckResult("retune", result, remedy if seconds > SLOW_RETUNE_S else None)


def _stale_buffers(board: Radio, pluto: Pluto, center_hz: float) -> CheckResult:
    """Steps the gain, and tests that the first block after each step is at the new level."""
    blocks = []
    for gain_db in (70, 10) * 3:
        board.tune(center_hz, board.settings.gain_db - gain_db)
        blocks.append([math.log(_power(board.read(CHECK_SAMPLES).samples)) for _ in range(6)])
    steps = [(old[-1], new[0], new[-1]) for old, new in pairwise(blocks)]
    if min(abs(old - new) for old, _, new in steps) < 1:
        remedy = "close any other program that uses the board, and check again with its antenna off"
        return CheckResult("stale buffers", "unknown: the gain has no effect", remedy)
    if sum(abs(first - old) < abs(first - new) for old, first, new in steps) > len(steps) / 2:
        remedy = "close any other program that uses the board, or update its firmware"
        return CheckResult("stale buffers", "old samples follow a retune", remedy, fatal=True)
    if pluto.reader.reopens_buffer:
        remedy = "update its firmware, for quicker scans"
        return CheckResult("stale buffers", "none, but each retune must reopen the buffer", remedy)
    return CheckResult("stale buffers", "none")


def _throughput(board: Radio, pluto: Pluto, center_hz: float) -> CheckResult:
    count = 1 << 18
    board.tune(center_hz)
    board.read(count)
    seconds = min(timeit.repeat(lambda: board.read(count), repeat=3, number=1))
    if not pluto.reader.reopens_buffer:  # the capture came before the transfer
        seconds = max(seconds - count / board.info.sample_rate_hz, seconds / 100)
    remedy = "a long --listen will have gaps; try another cable or port, with no hub"
    slow = count / seconds < min(STREAM_RATE_HZ, 0.9 * board.info.sample_rate_hz)
    return CheckResult("throughput", f"{count / seconds / 1e6:.1f} MS/s", remedy if slow else None)


def _floor(power: float) -> CheckResult:
    remedy = None
    if power < 10 * QUANTISATION_POWER:
        remedy = "the ADC's own noise hides weak signals; raise --gain"
    elif power > 200**2:
        remedy = "that leaves little room for signals; lower --gain"
    dbfs = 10 * math.log10(power / FULL_SCALE**2)
    return CheckResult("floor", f"{math.sqrt(power):.1f} counts rms ({dbfs:.0f} dBFS)", remedy)


def _dc(counts: float) -> CheckResult:
    remedy = "replug the board, so that it calibrates itself again" if counts > 100 else None
    return CheckResult("DC offset", f"at most {counts:.1f} counts", remedy)


def _clipping(centers_hz: list[float], clipped: list[bool]) -> CheckResult:
    if not any(clipped):
        return CheckResult("clipping", f"none at {len(clipped)} tunings")
    first = format_hz(round(centers_hz[clipped.index(True)], -5))
    result = f"at {sum(clipped)} of {len(clipped)} tunings, the first at {first}"
    return CheckResult("clipping", result, "lower --gain, or fit an attenuator or a filter")
