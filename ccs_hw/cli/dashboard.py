"""ccs-dashboard: shows a scan's events as a web page or as text."""

import argparse
import itertools
import re
import signal
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ccs_drivers.errors import InputError
from ccs_drivers.units import parse_seconds
from ccs_hw.cli.common import EXIT_ANSWERED, Parser, flag_type, printable, run_command, warn
from ccs_hw.dashboard import DEFAULT_PORT
from ccs_hw.setting_values import port

if TYPE_CHECKING:
    from ccs_hw.dashboard.sources import Live
    from ccs_hw.history.database import History

_EXAMPLES = """\
examples:
  ccs-dashboard                          follow the scans on this machine
  ccs-dashboard --history site.db        also store their history
  ccs-dashboard --journal run.jsonl      play and scrub a saved run
  ccs-dashboard --text                   print a line for each event
  ccs-dashboard --make-keys roof         write roof.key and roof.key_secret
  ccs-dashboard --connect tcp://roof:5556 --server-key roof.key
"""


def _terminate(*_: object) -> None:
    """Unwinds the stack, as Ctrl-C does, so that the history is closed."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise SystemExit(EXIT_ANSWERED)


def _keep(text: str) -> float:
    # Other flags read `m` as minutes. If the user meant months, that would erase the history.
    if months := re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*m(o.*|ths?)?", text.strip(), re.I):
        number = float(months[1])
        raise InputError(
            f"{text!r} may mean months, which is no unit here; give {30 * number:g}d for months, "
            f"or {number:g}min for minutes"
        )
    if (seconds := parse_seconds(text)) <= 0 or not text.strip()[-1].isalpha():
        raise InputError(f"{text!r} is not a time to keep; give one with its unit, as in 12h or 7d")
    return seconds


def _parser() -> Parser:
    parser = Parser(
        prog="ccs-dashboard",
        description="Show what ccs-scan is doing, live or from a journal.",
        epilog=_EXAMPLES,
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--connect",
        action="append",
        metavar="ENDPOINT",
        help="a scanner's --publish endpoint; repeatable (default: tcp://127.0.0.1:5556)",
    )
    add("--journal", type=Path, metavar="FILE", help="a run saved by ccs-scan --journal")
    add("--make-keys", metavar="NAME", help="write NAME.key and NAME.key_secret, and exit")
    add = parser.add_argument
    add("--history", type=Path, metavar="FILE", help="keep transmissions and the waterfall here")
    add(
        "--keep",
        type=flag_type(_keep),
        metavar="DURATION",
        help="how far back --history goes, as in 12h or 180d (default: as last given, or 30d)",
    )
    add("--host", default="127.0.0.1", help="the address to serve on (default: %(default)s)")
    add("--port", type=flag_type(port), help=f"default: {DEFAULT_PORT}, or else a free one")
    add("--no-browser", action="store_true", help="print the address, but do not open it")
    add("--text", action="store_true", help="print the events instead of serving the page")
    add(
        "--server-key",
        action="append",
        type=Path,
        metavar="FILE",
        help="the .key of a scanner run with --secret-key; one for all, or one for each --connect",
    )
    add(
        "--secret-key",
        type=Path,
        metavar="FILE",
        help="this dashboard's .key_secret, for a scanner run with --allowed-keys",
    )
    return parser


def _scanners(flags: argparse.Namespace, history: "History") -> "list[Live]":
    from ccs_hw.dashboard.sources import Live
    from ccs_hw.events.sockets import DEFAULT_ENDPOINT
    from ccs_hw.events.subscriber import Subscriber

    endpoints, keys = flags.connect or [DEFAULT_ENDPOINT], flags.server_key or [None]
    if flags.secret_key and not flags.server_key:
        raise InputError("--secret-key needs the scanner's public key too; add --server-key")
    if len(keys) not in (1, len(endpoints)):
        raise InputError(
            f"{len(keys)} --server-key do not match {len(endpoints)} --connect; "
            "give one key for all, or one for each"
        )
    return [
        Live(Subscriber(endpoint, server_key=key, secret_key=flags.secret_key), history)
        for endpoint, key in zip(endpoints, itertools.cycle(keys))
    ]


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), flush=True)


def _serve(flags: argparse.Namespace, history: "History") -> None:
    from ccs_hw.dashboard.server import open_browser, serve
    from ccs_hw.dashboard.sources import PageSource, Saved

    def ready(url: str) -> None:
        history.apply_keep()
        print(url, flush=True)
        if not flags.no_browser:
            open_browser(url)

    if not flags.host.strip():  # An empty host would bind to every address.
        raise InputError("--host is empty; give an address such as 127.0.0.1")
    sources: list[PageSource]
    sources = [Saved(flags.journal, history)] if flags.journal else [*_scanners(flags, history)]
    followed = {source.name for source in sources}
    sources += [PageSource(name, history) for name in history.sites() if name not in followed]
    serve(sources, flags.host, flags.port, warn=warn, ready=ready)


def _check_outputs(flags: argparse.Namespace) -> None:
    from ccs_hw.events.keys import key_files
    from ccs_hw.formats import kinds
    from ccs_hw.formats.overwrite import Target, check_outputs

    if flags.make_keys is not None:
        targets = [Target("the key file", p, kinds.KEY) for p in key_files(Path(flags.make_keys))]
    else:
        targets = [Target("--history", flags.history, kinds.HISTORY, append=True)]
    inputs = [flags.journal, flags.secret_key, *(flags.server_key or ())]
    check_outputs(targets, filter(None, inputs))


def _run() -> int:
    flags = _parser().parse_args()
    if flags.history or flags.make_keys is not None:
        _check_outputs(flags)
    if flags.make_keys is not None:
        from ccs_hw.events.keys import make_keys

        public, secret = make_keys(Path(flags.make_keys))
        _print([f"{public}  give it to the other end", f"{secret}  keep it private"])
        return EXIT_ANSWERED
    if flags.keep and not flags.history:
        raise InputError("--keep bounds a history; add --history FILE")
    from ccs_hw.dashboard.text import journal_lines, live_lines
    from ccs_hw.history.database import History

    if flags.text and flags.journal and flags.history:
        raise InputError("--text only prints a journal; leave it out to add one to --history")
    signal.signal(signal.SIGTERM, _terminate)
    with History(flags.history, flags.keep, warn=warn) as history, ExitStack() as stack:
        if not flags.text:
            _serve(flags, history)
        elif flags.journal:
            _print(journal_lines(flags.journal))
        else:
            for scanner in (scanners := _scanners(flags, history)):
                stack.callback(scanner.close)
            history.apply_keep()
            _print(live_lines(scanners))
    return EXIT_ANSWERED


def main() -> int:
    return run_command(_run)
