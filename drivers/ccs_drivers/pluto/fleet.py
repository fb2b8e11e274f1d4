"""Opening several boards at once, and leaving none open if that fails."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ccs_drivers.errors import InputError, ReceiverFault, Warn
from ccs_drivers.pluto.calibration_file import find_calibration, read_calibrations
from ccs_drivers.pluto.discovery import find_uris, load_libiio
from ccs_drivers.pluto.link import Link
from ccs_drivers.pluto.profile import load_profile
from ccs_drivers.pluto.settings import Request, choose_settings
from ccs_drivers.pluto.source import PlutoSource
from ccs_drivers.source import IqSource

A = TypeVar("A")
B = TypeVar("B")


def open_plutos(
    uris: Sequence[str] = (),
    *,
    count: int | None = None,
    profile: str | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    ppm: float = 0.0,
    listen_s: float = 0.0,
    warn: Warn = lambda message: None,
) -> list[IqSource]:
    """The boards at `uris`, else in $CCS_PLUTO_URIS, else on USB; at most `count` of them.

    Those that fail to open are left out with a warning. If all do, that is a `ReceiverFault`.
    """
    chosen = None if profile is None else load_profile(profile)
    boards = open_boards(uris, count, Request(chosen, sample_rate_hz, gain_db, ppm, listen_s), warn)
    try:
        _load_calibrations(boards, warn)
    except BaseException:
        in_parallel(PlutoSource.close, boards, [])
        raise
    return list(boards)


def open_boards(
    uris: Sequence[str], count: int | None, request: Request, warn: Warn
) -> list[PlutoSource]:
    """As `open_plutos`, but with no calibration."""
    waiting = find_uris(uris)
    count = len(waiting) if count is None else count
    if not 1 <= count <= len(waiting):
        raise InputError(
            f"{count} receivers were asked for, but the boards are {', '.join(waiting)}; "
            f"ask for 1 to {len(waiting)}, or add boards"
        )
    load_libiio()
    links: list[Link] = []
    boards: list[PlutoSource] = []
    faults: list[str] = []
    try:
        while waiting and (wanted := count - len(boards)):  # a spare stands in for one that fails
            fresh = in_parallel(Link, waiting[:wanted], faults)
            links += fresh
            del waiting[:wanted]
            _refuse_twins(links)
            boards += in_parallel(
                lambda link: PlutoSource(link, choose_settings(link, request)), fresh, faults
            )
        if not boards:
            raise ReceiverFault(". ".join(faults))
        for fault in faults:
            warn(f"{fault}. Going on without it")
        for board in boards:
            settings = board.settings
            most_db = min(high for _, high in settings.profile.gains_within(settings.lo_hz))
            if most_db < settings.gain_db:
                warn(
                    f"{board.info.name}: at its highest frequencies the gain is only {most_db:g} dB"
                )
    except BaseException:
        in_parallel(Link.close, links, [])
        raise
    return boards


def in_parallel(work: Callable[[A], B], items: Sequence[A], faults: list[str]) -> list[B]:
    """The results, in order, of the calls that worked. The others' faults join `faults`."""
    pool = ThreadPoolExecutor(max(1, len(items)), "pluto")
    futures = [pool.submit(work, item) for item in items]
    wait(futures)  # Ctrl-C inside a join would let Python exit under a running thread, and abort
    pool.shutdown()
    results = []
    for future in futures:
        if isinstance(error := future.exception(), ReceiverFault):
            faults.append(str(error))
        else:
            results.append(future.result())
    return results


def _refuse_twins(links: list[Link]) -> None:
    """iiod lets two clients open one receiver, and each would then retune the other."""
    seen: dict[str, str] = {}
    for link in links:
        identity = f"serial {link.serial}" if link.serial else link.uri
        if not link.serial and (address := link.facts.get("ip,ip-addr")):
            port = link.uri.rpartition(":")[2]
            identity = f"{address}, port {port if port.isdigit() else 30431}"
        if identity in seen:
            raise InputError(
                f"{seen[identity]} and {link.uri} are the same board ({identity}); name it once"
            )
        seen[identity] = link.uri


def _load_calibrations(boards: list[PlutoSource], warn: Warn) -> None:
    try:
        stored = read_calibrations()
    except InputError as error:
        warn(f"no calibration is used: {error}")
        return
    for board in boards:
        rate_hz, gain_db = board.settings.sample_rate_hz, board.settings.gain_db
        if found := find_calibration(
            stored, board.serial, gain_db, rate_hz, board.bandwidth_hz, warn
        ):
            board.use_calibration(found)
