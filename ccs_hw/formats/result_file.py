"""Reads a result that `ccs-scan --json` wrote, for use as a baseline."""

from pathlib import Path
from typing import Any

import msgspec

from ccs_drivers.errors import InputError
from ccs_hw.events.result import Result
from ccs_hw.formats.text import decode, read_bytes


class _Stop(msgspec.Struct):
    result: Result


def read_result(path: Path) -> Result:
    """Read a file that is one result, or else the last result of a watch's output or a journal."""
    text, _ = decode(path, read_bytes(path))
    lines = [line for line in text.splitlines() if '"error_bound"' in line]
    cause = "it holds none"
    for candidate in (text, *lines[-1:]):
        for kind in (_Stop, Result):
            try:
                found: Any = msgspec.json.decode(candidate, type=kind)
            except (msgspec.DecodeError, RecursionError) as error:
                cause = str(error)[:120] if lines else cause
                continue
            result: Result = found.result if isinstance(found, _Stop) else found
            if result.channels and all(channel.width_hz > 0 for channel in result.channels):
                return result
    raise InputError(f"{path} is no result of a scan ({cause}); make one with ccs-scan --json")
