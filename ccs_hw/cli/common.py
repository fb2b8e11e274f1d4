"""What the commands share: one-line errors, exit statuses and safe text."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from ccs_drivers.errors import CcsError, InputError

T = TypeVar("T")

ANSWERED, FAULT, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Parser(argparse.ArgumentParser):
    """Keeps the layout of its examples, and reports a bad flag in one line."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -6dB is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def flag_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Make one of our parsers an argparse `type` that keeps its message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert


def printable(text: str) -> str:
    """Text from a file or a socket, with nothing in it that a terminal would obey."""
    return _CONTROLS.sub("\ufffd", text)


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr, flush=True)


def run_command(command: Callable[[], int]) -> int:
    """Run a command's body, and turn what it raises on purpose into a line and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a channel's name may not fit the console
    try:
        status = command()
        sys.stdout.flush()
    except CcsError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAULT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as in `| head`; keep Python from flushing into it again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    return status
