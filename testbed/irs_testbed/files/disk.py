"""Reading and writing files, so that a failure names its cause and loses nothing."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from irs_drivers.errors import InputError


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full. What was written before can still be read" if full else error.strerror
        raise InputError(f"Cannot write {path}: {cause}.") from None


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def write_whole(path: Path, data: str | bytes) -> None:
    """After a kill or a power cut, the file is either complete or as it was."""
    draft = path.with_name(path.name + ".part")
    with writing(path):
        try:
            with draft.open("wb") as file:
                file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class FileKind(NamedTuple):
    """A kind of file that may replace only another of its kind."""

    name: str
    mark: bytes
    """Stands near the beginning of every such file."""

    def is_kind_of(self, path: Path) -> bool:
        with reading(path), path.open("rb") as file:
            return self.mark in file.read(4096).replace(b"\0", b"")

    def refuse_other_file(self, path: Path) -> None:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must name a file, in a folder that exists.")
        if path.is_file() and path.stat().st_size and not self.is_kind_of(path):
            raise InputError(f"{path} exists and is not a {self.name}, so it is not replaced. Choose another name.")

    def save(self, path: Path, text: str) -> None:
        """An earlier file is replaced in one step, and kept beside it with the ending .previous."""
        self.refuse_other_file(path)
        if path.exists():
            write_whole(path.with_name(path.name + ".previous"), path.read_bytes())
        write_whole(path, text + "\n")
