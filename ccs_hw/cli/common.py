"""What the commands share: one-line errors, exit statuses and safe text."""

import argparse
import codecs
import contextlib
import errno
import gc
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TextIO, TypeVar

from ccs_drivers.errors import CcsError, InputError

T = TypeVar("T")

EXIT_ANSWERED, EXIT_FAULT, EXIT_BAD_INPUT, EXIT_UNDECIDED, EXIT_INTERRUPTED = 0, 1, 2, 3, 130

_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_PASSWORD = re.compile(r"(:/+[^\s/:@]*:).*@")
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF, errno.EIO)
_NO_MEMORY = re.compile("can't start new thread|failed to map segment|Cannot allocate memory")


def _substitute(error: UnicodeError) -> tuple[str, int]:
    """Replaces a character that a console cannot print with one other, so tables stay aligned."""
    assert isinstance(error, UnicodeEncodeError)
    return ">" if error.object[error.start] == "≥" else "?", error.start + 1


SUBSTITUTE = "ccs-substitute"  # the `errors` of the standard streams
codecs.register_error(SUBSTITUTE, _substitute)


class Parser(argparse.ArgumentParser):
    """An argument parser that keeps the layout of examples, and reports a bad flag in one line."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -6dB is a value
        self.add_argument("--version", action="version", help="show the version")

    @property
    def version(self) -> str:
        """argparse reads this only for --version, which spares other runs a slow import."""
        from importlib.metadata import version

        from ccs_dsp import kernels

        return f"{self.prog.split()[0]} {version('ccs-hw')} ({kernels.in_use()})"

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def flag_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wraps a parser as an argparse `type`, so that its error message is shown."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return convert


def printable(text: str) -> str:
    """Replaces the control characters in untrusted text, which a terminal would act on."""
    return _CONTROL_CHARACTERS.sub("\ufffd", text)


def say(line: str) -> None:
    """Prints to standard error. A failure is ignored, as there is nowhere left to report it."""
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)


def note(message: str) -> None:
    say(f"note: {printable(message)}")


def warn(message: str) -> None:
    say(f"warning: {printable(message)}")


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """Speeds up the imports within it, by excluding their objects from garbage collection.

    It also keeps NumPy's BLAS from starting a spinning thread for each core, which no scan uses.
    """
    was_unset = "OPENBLAS_NUM_THREADS" not in os.environ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        if was_unset:
            del os.environ["OPENBLAS_NUM_THREADS"]


def run_command(command: Callable[[], int]) -> int:
    """Runs a command, and turns an expected exception into one line and an exit status."""
    sys.stdout = sys.stdout or _null_stream(1, os.O_RDONLY)  # so that writing to it is an error
    sys.stderr = sys.stderr or _null_stream(2, os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SUBSTITUTE)
    try:
        try:
            return command()
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except BrokenPipeError:  # as in `| head`
        return EXIT_FAULT
    except Exception as error:
        if (line := _error_message(error)) is None:
            raise
        say("error: " + _PASSWORD.sub(r"\1***@", printable(line)))
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAULT
    finally:
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:  # keep Python from flushing into it again at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _error_message(error: Exception) -> str | None:
    """Returns the message for an expected error, or None for a bug, which gets a traceback."""
    if isinstance(error, CcsError):
        return str(error)
    if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
        return "out of memory; ask for less, such as fewer channels, or free some"
    if isinstance(error, OSError) and error.errno in _WRITE_ERRORS and error.filename is None:
        return f"cannot write the output: {error.strerror}; send it elsewhere"
    return None


def _null_stream(descriptor: int, flags: int) -> TextIO:
    """Replaces a closed standard stream, whose descriptor the next file opened would reuse."""
    os.dup2(os.open(os.devnull, flags), descriptor)
    return os.fdopen(descriptor, "w", closefd=False)
