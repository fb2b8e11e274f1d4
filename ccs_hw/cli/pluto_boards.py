"""The `ccs-pluto` commands that talk to boards: `list`, `check` and `calibrate`."""

import math
import platform
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from importlib.metadata import version

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.pluto.calibration import Calibration
from ccs_drivers.pluto.calibration_file import CALIBRATIONS, find_calibration, store_calibration
from ccs_drivers.pluto.check import CheckResult, check_board
from ccs_drivers.pluto.device import Pluto
from ccs_drivers.pluto.discovery import load_libiio
from ccs_drivers.radio.opening import in_parallel, open_radios
from ccs_drivers.radio.profile import Range, load_profile
from ccs_drivers.radio.request import Request
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.uris import Served, find_uris, kind_of
from ccs_drivers.units import format_hz
from ccs_hw.cli.common import ANSWERED, FAULT, printable, warn


def make_request(profile: str | None, rate_hz: float | None, gain_db: float | None) -> Request:
    return Request(None if profile is None else load_profile(profile), rate_hz, gain_db)


@contextmanager
def _plutos(uris: Sequence[str]) -> Iterator[list[str]]:
    with closing(Served(find_uris(uris))) as served:
        for uri in served.origins:
            if kind_of(uri) is not kind_of("pluto"):
                raise InputError(f"{uri} is not a Pluto; try it with ccs-scan --uri {uri}")
        load_libiio()
        yield list(served.origins)


def list_boards(uris: Sequence[str]) -> int:
    def row(uri: str) -> list[str]:
        with closing(Pluto(uri, None)) as pluto:
            facts = [pluto.link.facts.get(name, "-") for name in ("fw_version", "hw_model")]
        return [pluto.serial or "-", uri, pluto.profile.name, _range(pluto.profile.lo_hz), *facts]

    faults: list[str] = []
    with _plutos(uris) as found:
        rows = sorted(in_parallel(row, found, faults))
    if rows:
        rows.insert(0, ["serial", "URI", "profile", "range", "firmware", "model"])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for cells in rows:
            print(printable("  ".join(map(str.ljust, cells, widths)).rstrip()))
    return finish(faults)


def check(uris: Sequence[str], request: Request, band_hz: Range | None) -> int:
    # As in a watch, so that any other program's doing is seen.
    with _plutos(uris) as found:
        return _check(found, replace(request, watch=True), band_hz)


def _check(found: list[str], request: Request, band_hz: Range | None) -> int:
    libiio = "libiio {}.{}".format(*load_libiio().version)
    packages = (f"{name} {version(name)}" for name in ("ccs-hw", "pyadi-iio", "pylibiio"))
    print(*packages, libiio, f"Python {platform.python_version()}", platform.platform(), sep=", ")
    faults = []
    for uri in found:  # one at a time, so that none slows another
        try:
            print(f"\n{uri}")
            with opened([uri], request, lambda said: None) as (board,):  # the findings say it
                for finding in _findings(board, band_hz):
                    mark = "FAIL" if finding.fatal else "warn" if finding.remedy else "ok"
                    print(printable(f"  {mark:4}  {finding.subject:13}  {finding.result}"))
                    if finding.remedy:
                        print(printable(f"{'':21}  fix: {finding.remedy}"))
                    if finding.fatal:
                        faults.append(f"{uri} failed the test for {finding.subject}")
        except ReceiverFault as fault:
            print(printable(f"  FAIL  {fault}"))
            faults.append(str(fault))
    return finish(faults)


def _findings(board: Radio, band_hz: Range | None) -> Iterator[CheckResult]:
    pluto = board.device
    assert isinstance(pluto, Pluto)
    settings, facts = board.settings, pluto.link.facts
    model, firmware = (facts.get(name, "unknown") for name in ("hw_model", "fw_version"))
    yield CheckResult("board", f"{model}, serial {pluto.serial or 'unknown'}, firmware {firmware}")
    yield CheckResult(
        "settings",
        f"{board.profile.name}, {_range(board.profile.lo_hz)}, {settings.sample_rate_hz / 1e6:g} "
        f"MS/s, bandwidth {format_hz(board.bandwidth_hz)}, gain {settings.gain_db} dB",
    )
    notes: list[str] = []
    key = pluto.serial, settings.gain_db, settings.sample_rate_hz, board.bandwidth_hz
    stored = find_calibration(*key, notes.append)
    yield CheckResult(
        "calibration", _summary(stored) if stored else "none", " ".join(notes) or None
    )
    yield from check_board(board, pluto, band_hz)


def calibrate(uris: Sequence[str], request: Request, band_hz: Range | None, *, ask: bool) -> int:
    from ccs_drivers.pluto import calibrate as measuring  # scipy.signal is slow to import

    CALIBRATIONS.read()  # a file that cannot take the result should fail before the sweep
    faults: list[str] = []
    # A calibration's frequencies are by the board's own clock.
    with _plutos(uris) as found, opened(found, replace(request, ppm=0.0), _warn_anew) as boards:
        for board in boards:
            board.centers_for(band_hz)  # refuses a range that it does not reach
        if ask and sys.stdin and sys.stdin.isatty():
            print("Take each board's RX antenna off, then press Enter.", file=sys.stderr)
            if not sys.stdin.readline():
                raise KeyboardInterrupt
        print(f"Measuring {', '.join(board.info.name for board in boards)} ...", file=sys.stderr)
        results = in_parallel(lambda b: measuring.calibrate(b, band_hz, warn), boards, faults)
    for result in results:
        store_calibration(result)
        print(printable(f"{result.serial}: {_summary(result)}"))
    if results:
        print(printable(f"Stored in {CALIBRATIONS.path}. Put the antennas back."))
    return finish(faults) or (FAULT if len(boards) < len(found) else ANSWERED)


def _warn_anew(message: str) -> None:
    if "run ccs-pluto calibrate" not in message:
        warn(message)


def _summary(result: Calibration) -> str:
    bands = result.bands
    if not bands:
        return "empty"
    ranges_hz = [bands[0].range_hz]
    for low_hz, high_hz in (band.range_hz for band in bands[1:]):
        if low_hz <= ranges_hz[-1][1] + 1:  # the bands on each side of a gain edge are 1 Hz apart
            low_hz = ranges_hz.pop()[0]
        ranges_hz.append((low_hz, high_hz))
    floors_db = [10 * math.log10(floor) for band in bands for _, floor in band.floors]
    return (
        f"{', '.join(map(_range, ranges_hz))} "
        f"at {result.gain_db:g} dB and {result.sample_rate_hz / 1e6:g} MS/s; "
        f"the floor varies by {max(floors_db) - min(floors_db):.1f} dB; "
        f"spurs: {len({spur for band in bands for spur in band.rf_spurs})} fixed, "
        f"{max(len(band.lo_spurs) for band in bands)} following the LO"
    )


def _range(range_hz: Range) -> str:
    return " to ".join(map(format_hz, range_hz))


@contextmanager
def opened(uris: Sequence[str], request: Request, warn: Warn = warn) -> Iterator[list[Radio]]:
    boards = open_radios(uris, request, warn)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield boards
    finally:
        signal.signal(signal.SIGTERM, before)
        in_parallel(Radio.close, boards, [])


def finish(faults: list[str]) -> int:
    if faults:
        raise ReceiverFault(". ".join(faults))
    return ANSWERED
