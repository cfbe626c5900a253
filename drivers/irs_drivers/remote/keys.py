"""CURVE keys, in ZeroMQ's certificate format."""

import os
from pathlib import Path

import zmq.auth
from zmq.utils import z85

from irs_drivers.errors import InputError


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """The public file and the secret one. Existing keys are never replaced."""
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    if not name or Path(name).name != name:
        raise InputError(f"{name!r} cannot name a key. Use a plain word.")
    if public.exists() or secret.exists():
        raise InputError(f"{public} or its secret exists already. Choose another name, or delete both first.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        os.close(os.open(secret, os.O_CREAT | os.O_EXCL, 0o600))
        zmq.auth.create_certificates(folder, name)
    except OSError as error:
        raise InputError(f"Cannot write keys in {folder}: {error.strerror}.") from None
    return public, secret


def read_public(path: Path) -> bytes:
    return _read(path)[0]


def read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key. Give the file that ends in .key_secret.")
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret) if key is not None):
            raise ValueError("it has the wrong length")
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"Cannot read the key {path}: {error}. `irs-testbed keys` makes one.") from None
    return public, secret
