"""Interprets rtl_power's flags and file arguments, or explains what to type instead."""

import argparse
import glob
import os
import re
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from ccs_drivers.errors import InputError
from ccs_hw.cli import stdin
from ccs_hw.cli.common import warn
from ccs_hw.settings import OPTIONS

BAND_SETTINGS = ("bands", "ignore")
_SOURCES, _IQ_SETTINGS = {"backend", "uris", "recording"}, {"format", "center_hz", "sample_rate_hz"}
_DEFAULT_INTERVAL_S = 10.0  # as in rtl_power
_NEVER_S = 1e9
_MAX_PLAUSIBLE_MHZ = 10_000  # above the range of the common radios
_UNSUPPORTED = {
    "-c": "crop: none is needed, as only the flat part of each tuning is used",
    "-d": "device: give --uri rtlsdr:INDEX",
    "-D": "direct sampling: there is none; for an upconverter, give --offset",
    "-F": "filter: none is needed, so leave it out",
    "-O": "offset tuning: there is none; the scan itself tunes round the DC spike",
    "-P": "peak hold: there is none; --listen DURATION catches bursts, and so does --watch",
    "-s": "smoothing: rows hold the mean power over -i; for the rate, give --sample-rate",
    "-t": "threads: there is one for each radio, and --receivers K says how many",
    "-w": "FFT window: the scan chooses its own; to keep scanning, give --watch",
}


class StoreSpelling(argparse.Action):
    """Stores a value and the flag's spelling, because `-e` implies more than `--timeout` does."""

    def __call__(self, _: object, flags: Any, value: Any, spelling: str | None = None) -> None:
        setattr(flags, self.dest, value)
        vars(flags).setdefault("spellings", set()).add(spelling)


class _Unsupported(argparse.Action):
    def __call__(self, *_: object) -> NoReturn:
        flag = self.option_strings[0]
        raise InputError(f"{flag} is rtl_power's {_UNSUPPORTED[flag]}")


def add_unsupported_flags(parser: argparse.ArgumentParser) -> None:
    """`-1` is left as a positional argument: as a flag it would break `--ppm -1` in argparse."""
    for flag in _UNSUPPORTED:
        parser.add_argument(flag, action=_Unsupported, nargs="?", help=argparse.SUPPRESS)


class BandArg:
    """A band as typed, with a hint if it looks like megahertz without the M."""

    def __init__(self, text: str) -> None:
        self.hint = ""
        if match := re.fullmatch(r"(\d+\.?\d*):(\d+\.?\d*)(m|mhz)?(:.*)?", text, re.IGNORECASE):
            low, high, unit, width = match.groups("")
            if 0 < float(low) < float(high) <= _MAX_PLAUSIBLE_MHZ:
                self.hint = (
                    f"{text} starts at {low} Hz; was {low}M:{high}M{width} meant? "
                    f"If not, write {low}Hz:{high}{unit or 'Hz'}{width}"
                )
        try:
            self.band = OPTIONS["bands"].parse(text)
        except InputError as error:
            raise InputError(self.hint or str(error)) from error


def translate(flags: dict[str, Any], stored: dict[str, Any]) -> str:
    """Rewrites `flags` in place as settings. `stored` holds those of the settings file.

    Returns a hint about a band's unit, if only the recording can show whether the band is wrong.
    """
    words = flags.pop("words", [])
    spellings, once = flags.pop("spellings", set()), "-1" in words
    given = ChainMap(flags, stored)  # assignments go to `flags`
    # Beside another log, --append may be meant for that one, and says nothing about rows.
    appends_rows = given.get("append") and not given.keys() & {"journal", "transmissions"}
    wants_rows = bool(once or "-e" in spellings or "interval_s" in given or appends_rows)
    may_be_sweeps = words == ["-"] and not given.keys() & (_SOURCES | _IQ_SETTINGS)
    may_be_sweeps &= not wants_rows or "csv" in given
    has_band = bool(given.keys() & {"bands", "channels"})
    # With a band, a dash may also ask for a simulation's rows, as in rtl_power.
    if may_be_sweeps and stdin.has_input(hinted=True, requested=not has_band):
        flags["recording"] = "-"
    else:
        _assign_files([word for word in words if word != "-1"], given, wants_rows=wants_rows)
        if not may_be_sweeps:
            _refuse_unread_input(given, has_dash="-" in words)
    _set_timing(given, spellings, once=once)
    hint = next((b.hint for name in BAND_SETTINGS for b in flags.get(name, ()) if b.hint), "")
    if hint and not given.keys() & {"recording", "offset_hz"}:
        raise InputError(hint)
    flags |= {name: [arg.band for arg in flags[name]] for name in BAND_SETTINGS if name in flags}
    return hint


def _refuse_unread_input(given: Mapping[str, Any], *, has_dash: bool) -> None:
    """Refuses to run the default simulation while the user is sending data to standard input."""
    if given.keys() & _SOURCES:
        return
    requested = bool(given.keys() & {"center_hz", "format"})
    if stdin.has_input(hinted=has_dash, requested=requested):
        raise InputError(
            "standard input is redirected, but nothing says how to read it; for sweeps give - "
            "without -i, -e or -1, and for raw IQ - with --format, --center and --sample-rate. "
            "Otherwise name a file or a radio, or give --backend sim for a simulation"
        )
    if has_dash and "center_hz" in given:
        warn("- means rows on standard output here; to read IQ from a pipe, give --format")


def _set_timing(given: ChainMap[str, Any], spellings: set[str], *, once: bool) -> None:
    """Follows rtl_power, which logs a sweep every -i until -e is up, or with -1 just the first."""
    flags = given.maps[0]
    if once and given.get("watch") and "interval_s" not in given:
        raise InputError("-1 writes one sweep and --watch goes on; give one, or -i for how long")
    has_question = given.get("watch") or given.get("targets") or given.get("first")
    if not has_question and (once or "-e" in spellings or "interval_s" in flags):
        if "csv" not in given and not given.get("json"):
            flags["csv"] = Path("-")
        if "interval_s" in given or not once:
            flags["watch"] = True
            if "csv" in given:
                flags["interval_s"] = given.get("interval_s", _DEFAULT_INTERVAL_S)
    if once and "interval_s" in given:
        flags["timeout_s"], flags["interval_s"] = given["interval_s"], _NEVER_S


def _assign_files(words: list[str], given: ChainMap[str, Any], *, wants_rows: bool) -> None:
    """Decides which positional argument is the recording, and which is the file for rows."""
    flags = given.maps[0]
    has_source = len(words) > 1 or bool(given.keys() & {"uris", "recording"})
    has_source |= given.get("backend", "replay") != "replay"
    if len(words) > 1 and all(map(_is_sweep_file, words[-2:])):  # as from *.csv
        raise InputError(
            f"{words[-2]} and {words[-1]} are both sweep files; search one at a time, or give "
            "the earlier as --baseline"
        )
    if words and _is_output(words[-1], given, has_source=has_source, wants_rows=wants_rows):
        if "csv" in flags:
            raise InputError(f"{words[-1]} and --csv both name a file for rows; give one")
        flags["csv"] = OPTIONS["csv"].parse(words.pop())
    if len(words) > 1 or (words and "recording" in flags):
        other = words[0] if len(words) > 1 else "--recording"
        raise InputError(
            f"{words[-1]} and {other} both name a recording; give one (rows go to --csv FILE)"
        )
    if words == ["-"]:
        flags["recording"] = "-"
    elif words:
        stem = glob.escape(os.path.expanduser(words[0]).partition(".sigmf")[0])  # noqa: PTH111
        if "bands" in flags and not glob.glob(f"{stem}*"):  # noqa: PTH207  (SigMF's base name)
            raise InputError(
                f"there is no recording {words[0]}; check the path, or give --csv {words[0]} "
                "to write rows to it"
            )
        flags["recording"] = words[0]


def _is_sweep_file(word: str) -> bool:
    from ccs_hw.formats.sweeps import is_sweep_file

    return is_sweep_file(OPTIONS["csv"].parse(word))


def _is_output(word: str, given: Mapping[str, Any], *, has_source: bool, wants_rows: bool) -> bool:
    """Whether the last argument names the file for rows, rather than a file to search.

    If no other source is given, an existing file is taken as the one to search.
    """
    is_raw = "format" in given
    if not word.lower().endswith((".csv", ".csv.gz")):
        return word == "-" and (has_source or not is_raw)
    if has_source:
        return True
    from ccs_hw.events.line_file import first_bytes
    from ccs_hw.formats.exports.rtl_power_text import is_rows

    path = OPTIONS["csv"].parse(word)
    try:
        head = first_bytes(path) if path.is_file() else b""
    except OSError as error:
        raise InputError(f"cannot read {word}: {error.strerror}; name another file") from error
    if not is_rows(head) and (is_raw or re.search(rb"[\x01-\x08\x0e-\x19]|\0\0\0\0", head)):
        return False
    if head and not wants_rows:
        if is_rows(head) or _is_sweep_file(word):
            return False
        from ccs_hw.formats.sweeps import refuse_lookalike

        refuse_lookalike(path)
        raise InputError(
            f"{word} is neither a recording nor a sweep file; give --channels {word} to scan "
            "its list"
        )
    if not given.keys() & {"bands", "channels"}:
        if head:
            raise InputError(
                f"to search {word}, leave out -i, -e, -1 and --append; to write rows to it, "
                "give -f LOW:HIGH"
            )
        problem = "holds nothing to search" if path.exists() else "does not exist"
        raise InputError(f"{word} {problem}; to write rows to it, give -f LOW:HIGH or --csv {word}")
    return True
