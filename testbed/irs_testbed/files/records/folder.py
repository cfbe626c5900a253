"""What the folders of runs and sweeps share: a manifest, the bench with its files, and journals."""

import errno
import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.loading import FILE_KEYS
from irs_testbed.files.records.shapes import RunManifest, Shape, SweepManifest

FORMAT_VERSION = 1
MANIFEST, BENCH = "manifest.json", "bench.toml"
_MANIFESTS: dict[str, type[Shape]] = {"run": RunManifest, "sweep": SweepManifest}
_PACKAGES = ("irs-testbed", "numpy", "scipy", "pyadi-iio", "pylibiio", "pyserial", "pyzmq", "pyvisa", "pyvisa-py")


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full. What was written before can still be read" if full else error.strerror
        raise InputError(f"Cannot write in {folder}: {cause}.") from None


def refuse_used(folder: Path, advice: str = "") -> None:
    with writing(folder):
        if folder.exists() and (not folder.is_dir() or any(each.suffix != ".part" for each in folder.iterdir())):
            raise InputError(
                f"{folder} exists and is not empty, and a record is never overwritten. Choose another{advice}."
            )


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def manifest(kind: str, name: str, **more: Any) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "name": name,
        "started": now(),
        "versions": versions,
        **more,
    }


def write_whole(path: Path, data: str | bytes) -> None:
    """After a kill or a power cut, the file is either complete or as it was."""
    draft = path.with_name(path.name + ".part")
    try:
        with draft.open("wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def bench_text(config: Config, folder: Path | None = None) -> str:
    """Every key, with its value. Given a folder, the tables that the bench names are copied there."""
    data = config.model_dump(exclude_none=True)
    data["users"] = [user.model_dump(exclude_none=True) for user in config.every_user if config.users]
    if folder:
        for section, key in FILE_KEYS:
            if key in data[section] and not key.endswith("_key"):  # never a secret
                _copy_beside(data[section], key, f"sim-{key}" if section == "sim" else key, folder)
    return tomli_w.dumps(data)


def _copy_beside(table: dict[str, Any], key: str, stem: str, folder: Path) -> None:
    def copied(name: str, stem: str) -> str:
        if not (Path(name).is_absolute() and Path(name).is_file()):
            return name
        write_whole(folder / (copy := stem + Path(name).suffix), Path(name).read_bytes())
        return copy

    if isinstance(table[key], list):
        table[key] = [copied(name, f"{stem}-{number}") for number, name in enumerate(table[key])]
    else:
        table[key] = copied(table[key], stem)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        found = json.loads((folder / MANIFEST).read_text("utf-8"))
        version, shape = found["format_version"], _MANIFESTS[found["kind"]]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{folder} is not the record of a run or a sweep: it has no readable {MANIFEST}.") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{folder} has format_version {version}, from a later irs-testbed. Upgrade to open it.")
    if wrong := shape.misfit(found):
        raise InputError(f"{folder / MANIFEST} is damaged: {wrong}.")
    return found


def append_line(path: Path, entry: dict[str, Any], *, durable: bool = False) -> None:
    """Once this returns the line survives a kill; if `durable`, also a power cut."""
    with path.open("ab") as file:
        file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
        if durable:
            file.flush()
            os.fsync(file.fileno())


def read_lines(path: Path, shape: type[Shape] = Shape) -> Iterator[dict[str, Any]]:
    """Each line must have this `shape`. A last one without its end was cut off in writing, and does not count."""
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                return
            try:
                wrong = shape.misfit(entry := json.loads(line))
            except (ValueError, RecursionError):
                wrong = "it is not JSON"
            if wrong:
                raise InputError(f"{path}, line {number}, is damaged: {wrong}. Delete that line to read the rest.")
            yield entry
