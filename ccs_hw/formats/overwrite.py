"""The rules for what any command's output may do to a file that already exists.

1. An output is never one of the run's inputs, nor another of its outputs.
2. It never replaces or extends a file of another kind, as determined from the file's content.
   Nor does a simulation append to measurements.
3. A file of the same kind that may be the user's own work is kept under another name.
4. A scan that fails or measures nothing leaves earlier files as they were. If it has already
   started a log in place of one, the earlier file is kept under another name.

`check_outputs` enforces the first two before anything starts. A `Guard` applies the others when
the file is written.
"""

import contextlib
import filecmp
import itertools
import os
import stat
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events.line_file import first_bytes
from ccs_hw.events.progress import Progress

STANDARD_OUTPUT = Path("-")

HeadTest = Callable[[bytes], object]  # a test of a file's first bytes, after decompression


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how to recognise an existing file of that kind."""

    name: str
    """Completes the message "the file is not ..."."""
    matches: HeadTest
    is_ours: HeadTest = lambda _: False
    """Whether a matching file is certainly an earlier run's output, and not the user's work."""
    if_exists: str = ""
    """For a kind that is never replaced, what the user can do instead."""
    may_be_stream: bool = True


FOLDER = Kind("a folder", lambda _: False, may_be_stream=False)
"""Files are only ever added to a folder, under unused names."""


@dataclass(frozen=True)
class Target:
    """One output of a run."""

    flag: str
    """The flag that named the output, for messages."""
    path: Path
    kind: Kind
    append: bool = False
    keep_old: bool = False
    """Keep the old file even if it is ours, because the user may not have meant to replace it."""
    may_append: HeadTest = lambda _: True
    """For a simulation, whether the file is known to hold no measurements."""

    def may_discard(self, old: Path) -> bool:
        """Whether this file can be replaced without keeping it."""
        head, kind = first_bytes(old), self.kind
        return bool(not self.keep_old and kind.matches(head) and kind.is_ours(head))


def check_outputs(targets: Sequence[Target], inputs: Iterable[Path] = ()) -> None:
    """Raise `InputError` for an output that would destroy a file, even that on standard input."""
    roles = dict.fromkeys(map(_identity, inputs), "an input of this run")
    roles[_identity(0)] = "the file on standard input"
    for target in targets:
        is_standard = target.path == STANDARD_OUTPUT and target.kind.may_be_stream
        identity = _identity(1 if is_standard else target.path)
        if identity and identity in roles:
            raise InputError(f"{target.flag} {target.path} is also {roles[identity]}; name another")
        roles[identity] = f"where {target.flag} writes"
    for target in targets:
        try:
            problem = _problem(target)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            problem = f"cannot be checked: {error.strerror}; name another"
        if problem:
            raise InputError(f"{target.flag} {target.path} {problem}")


def _identity(file: Path | int) -> object:
    """Return a value that all names of one file share.

    A terminal or socket gives None: it stores nothing, and is often both input and output.
    """
    try:
        status = os.stat(file)  # noqa: PTH116  (it may be a descriptor)
    except OSError:
        return None if isinstance(file, int) else os.path.realpath(file)
    if stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode):
        return None
    return status.st_dev, status.st_ino


def _problem(target: Target) -> str | None:
    """Return the reason why an existing file forbids the output, with a remedy, or None."""
    path, kind = target.path, target.kind
    if kind.may_be_stream and is_stream(path):
        return None
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        return None if kind is FOLDER else "is a folder; name a file in it"
    if kind is FOLDER or not stat.S_ISREG(status.st_mode):
        return f"is not {kind.name}; name another"
    if not status.st_size:
        return None
    head = first_bytes(path)
    # A log may have been cut off, by a power cut, before its first byte of text.
    if not (head or target.append) or not kind.matches(head):
        return f"exists and is not {kind.name}, so it is left as it is; name another"
    if target.append and not target.may_append(head):
        remedy = "name a radio or a new file"
        return f"may hold measurements, so a simulation is not added to it; {remedy}"
    if not target.append and kind.if_exists:
        return f"exists, and {kind.name} is never overwritten; {kind.if_exists}"
    return None


def standard_descriptor(path: Path) -> int | None:
    """Return 1 or 2 if the path names this process's standard output or standard error."""
    if path == STANDARD_OUTPUT:
        return 1
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
    return None


def is_stream(path: Path) -> bool:
    """Whether the path is a device, a pipe or an open descriptor, which is never replaced."""
    if standard_descriptor(path):
        return True
    if not path.exists() or path.is_dir():
        return False
    return not path.is_file() or str(path.absolute()).startswith(("/dev/fd/", "/proc/"))


class Guard:
    """Protects an earlier file from the writer that replaces it. By default it allows anything."""

    def __init__(self, target: Target | None = None, progress: Progress | None = None) -> None:
        self._target, self.progress = target, progress or Progress()
        self._kept_until_success: Path | None = None

    def keep_old(self, new: Path, warn: Warn) -> None:
        """Move the earlier file aside if replacing it with `new` may lose something.

        It is examined again here, because another program may have saved it during the run.
        """
        if not (target := self._target):
            return
        old = Path(os.path.realpath(target.path))
        if not old.is_file() or not old.stat().st_size or filecmp.cmp(old, new, shallow=False):
            return
        if not target.may_discard(old):
            warn(_kept_as(target, _move_aside(old)))
        elif self.progress.is_running:
            self._kept_until_success = _move_aside(old)

    def close(self, warn: Warn) -> None:
        kept, self._kept_until_success = self._kept_until_success, None
        if kept and self._target and self.progress.has_failed:
            warn(f"the scan failed: {_kept_as(self._target, kept)}")
        elif kept:
            with contextlib.suppress(OSError):
                kept.unlink()


def _move_aside(path: Path) -> Path:
    suffix = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    stem = path.name.removesuffix(suffix)
    names = (path.with_name(f"{stem}.old{number}{suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _kept_as(target: Target, kept: Path) -> str:
    shown = kept if target.path.is_symlink() else kept.name
    return f"{target.path} is written anew, and the old file is kept as {shown}"
