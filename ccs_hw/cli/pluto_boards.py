"""The `ccs-pluto` commands that open radios: `list`, `check`, `calibrate` and `clock`."""

import math
import platform
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.pluto.calibration import Calibration
from ccs_drivers.pluto.calibration_file import CALIBRATIONS, find_calibration, store_calibration
from ccs_drivers.pluto.check import CheckResult, check_board
from ccs_drivers.pluto.device import Pluto
from ccs_drivers.pluto.discovery import load_libiio
from ccs_drivers.radio.clock import measure_clock
from ccs_drivers.radio.clock_file import CLOCKS, ClockCalibration, store_clock
from ccs_drivers.radio.opening import in_parallel, open_radios
from ccs_drivers.radio.profile import Range, format_ranges, merge_ranges
from ccs_drivers.radio.request import RadioRequest
from ccs_drivers.radio.source import Radio
from ccs_drivers.radio.uris import ExpandedUris, driver_for, find_uris
from ccs_drivers.units import format_hz
from ccs_hw.cli.common import EXIT_ANSWERED, EXIT_FAULT, printable, warn


@contextmanager
def _plutos(uris: Sequence[str]) -> Iterator[list[str]]:
    with closing(ExpandedUris(find_uris(uris))) as expanded:
        for uri in expanded.origins:
            if driver_for(uri) is not driver_for("pluto"):
                raise InputError(f"{uri} is not a Pluto; try it with ccs-scan --uri {uri}")
        load_libiio()
        yield list(expanded.origins)


def list_boards(uris: Sequence[str]) -> int:
    def row(uri: str) -> list[str]:
        with closing(Pluto(uri, None)) as pluto:
            attrs = [pluto.link.context_attrs.get(key, "-") for key in ("fw_version", "hw_model")]
        profile = pluto.profile
        return [pluto.serial or "-", uri, profile.name, format_ranges([profile.lo_hz]), *attrs]

    faults: list[str] = []
    with _plutos(uris) as found:
        rows = sorted(in_parallel(row, found, faults))
    if rows:
        rows.insert(0, ["serial", "URI", "profile", "range", "firmware", "model"])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for cells in rows:
            print(printable("  ".join(map(str.ljust, cells, widths)).rstrip()))
    return _finish(faults)


def check(uris: Sequence[str], request: RadioRequest, band_hz: Range | None) -> int:
    request = replace(request, watch=True)  # so that every change by another program is detected
    with _plutos(uris) as found:
        libiio = "libiio {}.{}".format(*load_libiio().version)
        packages = (f"{name} {version(name)}" for name in ("ccs-hw", "pyadi-iio", "pylibiio"))
        python = f"Python {platform.python_version()}"
        print(*packages, libiio, python, platform.platform(), sep=", ")
        # One board at a time, so that none slows another.
        return _finish([fault for uri in found for fault in _check_one(uri, request, band_hz)])


def _check_one(uri: str, request: RadioRequest, band_hz: Range | None) -> Iterator[str]:
    """Prints a board's report, which covers any warnings, and yields its faults."""
    print(f"\n{uri}")
    try:
        with _opened([uri], request, lambda _: None) as (board,):
            for finding in _findings(board, band_hz):
                mark = "FAIL" if finding.fatal else "warn" if finding.remedy else "ok"
                print(printable(f"  {mark:4}  {finding.subject:13}  {finding.result}"))
                if finding.remedy:
                    print(printable(f"{'':21}  fix: {finding.remedy}"))
                if finding.fatal:
                    yield f"{uri} failed the test for {finding.subject}"
    except ReceiverFault as fault:
        print(printable(f"  FAIL  {fault}"))
        yield str(fault)


def _findings(board: Radio, band_hz: Range | None) -> Iterator[CheckResult]:
    pluto = board.device
    assert isinstance(pluto, Pluto)
    lo_range = format_ranges([board.profile.lo_hz])
    settings, attrs = board.settings, pluto.link.context_attrs
    model, firmware = (attrs.get(name, "unknown") for name in ("hw_model", "fw_version"))
    yield CheckResult("board", f"{model}, serial {pluto.serial or 'unknown'}, firmware {firmware}")
    yield CheckResult(
        "settings",
        f"{board.profile.name}, {lo_range}, {settings.sample_rate_hz / 1e6:g} "
        f"MS/s, bandwidth {format_hz(board.bandwidth_hz)}, gain {settings.gain_db} dB",
    )
    notes: list[str] = []
    key = pluto.serial, settings.gain_db, settings.sample_rate_hz, board.bandwidth_hz
    stored = find_calibration(*key, notes.append)
    remedy = " ".join(notes) or None
    yield CheckResult("calibration", _summary(stored) if stored else "none", remedy)
    yield from check_board(board, pluto, band_hz)


def calibrate(
    uris: Sequence[str], request: RadioRequest, band_hz: Range | None, *, ask: bool
) -> int:
    from ccs_drivers.pluto import calibrate as measuring  # SciPy is slow to import

    CALIBRATIONS.read()  # fail before the sweep if the file is unusable
    faults: list[str] = []
    # A calibration's frequencies are by the board's own clock.
    with _plutos(uris) as found, _opened(found, replace(request, ppm=0.0), _warn_user) as boards:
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
    return _finish(faults) or (EXIT_FAULT if len(boards) < len(found) else EXIT_ANSWERED)


def clock(uris: Sequence[str], request: RadioRequest, reference_hz: float) -> int:
    CLOCKS.read()  # fail before measuring if the file is unusable
    faults: list[str] = []
    found = find_uris(uris)
    with _opened(found, replace(request, ppm=0.0)) as radios:
        results = in_parallel(lambda r: (r, measure_clock(r, reference_hz)), radios, faults)
    for radio, ppm in results:
        device, now = radio.device, datetime.now(UTC).isoformat(timespec="seconds")
        earlier = {clock.serial: clock.ppm for clock in CLOCKS.read()}.get(device.serial or "")
        is_plausible, flag = abs(ppm) <= radio.profile.clock_ppm, f"-p {device.uri}={ppm:g}"
        if not (device.serial and device.serial_is_unique):
            outcome = f"it has no serial of its own to store that by, so give {flag}"
        elif not is_plausible and earlier is not None and abs(earlier) <= radio.profile.clock_ppm:
            # A mistyped reference is likelier than a crystal that has left its tolerance.
            outcome = f"the stored {earlier:+.2f} ppm is kept; to use this, give {flag}"
        else:
            store_clock(ClockCalibration(device.serial, ppm, reference_hz, now))
            outcome = f"stored for serial {device.serial} in {CLOCKS.path}"
            outcome += "" if earlier is None else f", in place of {earlier:+.2f} ppm"
        print(printable(f"{device.uri}: {ppm:+.2f} ppm; {outcome}"))
        if not is_plausible:
            warn(
                f"{device.uri}: that is beyond its crystal's {radio.profile.clock_ppm:g} ppm; "
                "check the reference's frequency"
            )
    return _finish(faults) or (EXIT_FAULT if len(radios) < len(found) else EXIT_ANSWERED)


def _warn_user(message: str) -> None:
    """Warns, except about a calibration that does not match, since a new one is being made."""
    if "run ccs-pluto calibrate" not in message:
        warn(message)


def _summary(result: Calibration) -> str:
    bands = result.bands
    if not bands:
        return "empty"
    # The bands on each side of a gain edge are 1 Hz apart.
    ranges_hz = merge_ranges([band.range_hz for band in bands], max_gap=1)
    floors_db = [10 * math.log10(floor) for band in bands for _, floor in band.floors]
    return (
        f"{format_ranges(ranges_hz)} "
        f"at {result.gain_db:g} dB and {result.sample_rate_hz / 1e6:g} MS/s; "
        f"the floor varies by {max(floors_db) - min(floors_db):.1f} dB; "
        f"spurs: {len({spur for band in bands for spur in band.rf_spurs})} fixed, "
        f"{max(len(band.lo_spurs) for band in bands)} following the LO"
    )


@contextmanager
def _opened(uris: Sequence[str], request: RadioRequest, warn: Warn = warn) -> Iterator[list[Radio]]:
    boards = open_radios(uris, request, warn)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield boards
    finally:
        signal.signal(signal.SIGTERM, before)
        in_parallel(Radio.close, boards, [])


def _finish(faults: list[str]) -> int:
    if faults:
        raise ReceiverFault(". ".join(faults))
    return EXIT_ANSWERED
