"""CURVE key files, in ZeroMQ's own certificate format: NAME.key and NAME.key_secret."""

import os
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from ccs_drivers.errors import InputError

_REMEDY = "make a pair with ccs-dashboard --make-keys NAME"
_MAX_FILE_BYTES = 65536


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write a new pair, and return the public file and the secret one."""
    public_file, secret_file = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_file, secret_file):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never overwritten; choose another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    try:  # not zmq.auth.create_certificates, which lets everyone read the secret
        public_file.parent.mkdir(parents=True, exist_ok=True)
        secret_file.touch(mode=0o600, exist_ok=False)
        secret_file.write_text(f'{text}    secret-key = "{secret}"\n')
        public_file.write_text(text)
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
        if path.stat().st_size > _MAX_FILE_BYTES or not path.is_file():
            raise ValueError
        public, secret = load_certificate(path)
        if len(z85.decode(public)) != 32 or (secret and zmq.curve_public(secret) != public):
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}; {_REMEDY}") from error
    except Exception as error:  # pyzmq's parsers raise five kinds on a damaged key
        raise InputError(f"{path} is not a CURVE key file; {_REMEDY}") from error
    return public, secret or None
