"""Makes and reads CURVE key files in ZeroMQ's certificate format: NAME.key and NAME.key_secret."""

import contextlib
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from ccs_drivers.atomic_file import write_atomically
from ccs_drivers.errors import InputError

_REMEDY = "make a pair with ccs-dashboard --make-keys NAME"
_MAX_KEY_FILE_BYTES = 65536


def key_files(name: Path) -> tuple[Path, Path]:
    """Returns the paths of a pair's public and secret files."""
    return Path(f"{name}.key"), Path(f"{name}.key_secret")


def make_keys(name: Path) -> tuple[Path, Path]:
    """Writes both files of a new pair, or neither, and returns their paths."""
    public_file, secret_file = key_files(name)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:  # zmq.auth.create_certificates would let everyone read the secret.
        public_file.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as undo:
            write_atomically(public_file, [text.encode()])
            undo.callback(public_file.unlink)
            secret_text = f'{text}    secret-key = "{secret}"\n'
            write_atomically(secret_file, [secret_text.encode()], private=True)
            undo.pop_all()
    except OSError as error:
        raise InputError(f"cannot write {secret_file}: {error.strerror}; choose another") from error
    return public_file, secret_file


def public_key(path: Path) -> bytes:
    return _load(path)[0]


def key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; give the .key_secret file")
    return public, secret


def public_keys(folder: Path) -> set[bytes]:
    if not (keys := {public_key(path) for path in folder.glob("*.key")}):
        raise InputError(f"{folder} is not a folder with .key files; put each subscriber's in it")
    return keys


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if path.stat().st_size > _MAX_KEY_FILE_BYTES or not path.is_file():
            raise ValueError
        public, secret = load_certificate(path)
        if len(z85.decode(public)) != 32 or (secret and zmq.curve_public(secret) != public):
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}; {_REMEDY}") from error
    except Exception as error:  # pyzmq raises five kinds of exception for a damaged key.
        raise InputError(f"{path} is not a CURVE key file; {_REMEDY}") from error
    return public, secret or None
