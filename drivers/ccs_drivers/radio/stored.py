"""Stores calibrations as versioned JSON files in the user's configuration folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
import platformdirs

from ccs_drivers.atomic_file import write_atomically
from ccs_drivers.errors import InputError

T = TypeVar("T")

STORE_VERSION = 1


class _VersionHeader(msgspec.Struct):
    version: int


@dataclass(frozen=True)
class JsonStore(Generic[T]):
    """A list of entries under one key. A file that cannot be read is never overwritten."""

    name: str
    key: str
    entry: type[T]

    @property
    def path(self) -> Path:
        return platformdirs.user_config_path("ccs-hw") / self.name

    def read(self) -> list[T]:
        path = self.path
        shape = msgspec.defstruct("File", [(self.key, list[self.entry])])  # type: ignore[name-defined]
        try:
            data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
            if (version := msgspec.json.decode(data, type=_VersionHeader).version) == STORE_VERSION:
                return list(getattr(msgspec.json.decode(data, type=shape), self.key))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"{path} is damaged ({error}); delete it and measure again") from error
        raise InputError(
            f"{path} has version {version}, and this ccs-hw reads version {STORE_VERSION}; "
            "upgrade ccs-hw, or move the file away"
        )

    def write(self, entries: list[T]) -> None:
        """Replaces the file atomically."""
        path, document = self.path.resolve(), {"version": STORE_VERSION, self.key: entries}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, [msgspec.json.encode(document) + b"\n"])
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
