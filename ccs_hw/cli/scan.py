"""ccs-scan: parses the flags, runs the scan and prints the result."""

import signal
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ccs_drivers.errors import InputError
from ccs_hw.cli import common, rtl_power_flags
from ccs_hw.cli.flags import ALL_OPTIONS, parser
from ccs_hw.cli.signals import handle_hangups, interruptible
from ccs_hw.settings import Band, Settings


def main() -> int:
    return common.run_command(_scan)


def _read_config(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    from ccs_hw.formats.config import read_config

    if not (values := read_config(path, ALL_OPTIONS)):
        common.warn(f"{path} holds no settings, so only the flags and the defaults apply")
    return values


def _merge(flags: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """Merges the flags into the settings file. A flag also drops the keys it conflicts with."""
    dropped: set[str] = set()
    if flags.keys() & {"targets", "first", "watch"}:
        dropped |= {"targets", "first", "watch"}
    if flags.keys() & {"targets", "first"} or flags.get("find") == "busy":
        dropped.add("pick")
    if "confirm" in flags:
        dropped.add("no_confirm")
    if "pick" in flags:
        dropped |= {"targets", "first"}
    if "backend" in flags and flags["backend"] != stored.get("backend", flags["backend"]):
        dropped |= {"uris", "recording", "annotate"}
    has_width = any(band.width_hz for band in flags.get("bands", ()))
    if has_width and isinstance(stored.get("channels"), int):
        dropped.add("channels")
    kept = {name: value for name, value in stored.items() if name not in dropped}
    if isinstance(flags.get("channels"), int) and "bands" in kept:
        kept["bands"] = [Band(band.low_hz, band.high_hz) for band in kept["bands"]]
    return {"publish": "default"} | kept | flags


class ScanCommand(NamedTuple):
    """What a command line and its settings file ask for."""

    settings: Settings
    config: Path | None
    as_json: bool
    with_page: bool
    port: int | None
    csv_is_last_word: bool
    band_hint: str
    """Added to an error message if a band may have been typed without its unit."""


def parse_command(args: Sequence[str] | None = None) -> ScanCommand:
    flags = vars(parser().parse_intermixed_args(args))
    config = flags.pop("config", None)
    stored = _read_config(config)
    has_csv_flag = "csv" in flags
    band_hint = rtl_power_flags.translate(flags, stored)
    values = _merge(flags, stored)
    as_json, port = values.pop("json", False), values.pop("dashboard_port", None)
    with_page = values.pop("dashboard", port is not None) or "dashboard_port" in flags
    if with_page and values["publish"].lower() == "off":
        raise InputError("--dashboard reads the log, so --publish cannot be off")
    if with_page:
        values["wait_for_subscriber"] = True
    is_last = "csv" in flags and not has_csv_flag
    return ScanCommand(Settings(**values), config, as_json, with_page, port, is_last, band_hint)


def _scan() -> int:
    settings, config, as_json, with_page, port, csv_is_last_word, band_hint = parse_command()
    rows_on_stdout = str(settings.csv) == "-"
    if rows_on_stdout and as_json:
        raise InputError("--csv - and --json both take standard output; give --csv a file")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        stack.enter_context(handle_hangups())
        start_up = stack.enter_context(ExitStack())
        start_up.enter_context(common.starting_up())

        from ccs_hw.api.run import Scan
        from ccs_hw.cli import report
        from ccs_hw.cli.edge_hint import EdgeHint
        from ccs_hw.cli.progress import progress
        from ccs_hw.cli.streams import standard_streams

        stack.enter_context(standard_streams(settings, rows_on_stdout=rows_on_stdout))
        dashboard = None
        try:
            scan = Scan(
                settings,
                common.warn,
                log_owner=stack if with_page else None,
                inputs=[config] if config else [],
                csv_is_last_word=csv_is_last_word,
                note=common.note,
            )
        except InputError as error:
            raise InputError(f"{error} ({band_hint})" if band_hint else str(error)) from error
        start_up.close()
        # The signal handlers stay installed until the radios are released.
        with ExitStack() as signals, scan:
            endpoint = scan.publisher and scan.publisher.endpoint
            if with_page and endpoint:
                from ccs_hw.dashboard.launch import launch

                page = launch(endpoint, warn=common.warn, secret_key=settings.secret_key, port=port)
                dashboard = stack.enter_context(page)
                common.say(f"dashboard: {dashboard.url}")
            elif settings.wait_for_subscriber and endpoint:
                common.say(f"waiting for a subscriber on {endpoint}")
            printer = report.Printer(settings, as_json=as_json)
            stop = signals.enter_context(interruptible())
            with progress(rows_on_stdout=rows_on_stdout) as bar:
                result = scan.run([printer, EdgeHint(settings.bands), *bar], stop)
            printer.close(result)
        if dashboard and not stop.is_set():
            with suppress(KeyboardInterrupt):
                common.say(f"the page stays up at {dashboard.url}; Ctrl-C ends it")
                dashboard.process.wait()

    if result.status == "failed":
        return common.EXIT_FAULT
    if settings.watch:
        return common.EXIT_ANSWERED
    if stop.is_set():
        return common.EXIT_INTERRUPTED
    return common.EXIT_UNDECIDED if result.status == "undecided" else common.EXIT_ANSWERED
