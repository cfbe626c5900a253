"""The folder of results that a run or another job leaves: a manifest, the bench with its files, and journals."""

import hashlib
import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench.algorithms import algorithm_sources
from irs_testbed.files.bench.loading import FILE_KEYS
from irs_testbed.files.disk import now, reading, write_whole, writing
from irs_testbed.files.records.shapes import LinkManifest, Manifest, RunManifest, ScanManifest, Shape, SweepManifest

FORMAT_VERSION = 1
MANIFEST, BENCH, SCAN_SUMMARY = "manifest.json", "bench.toml", "scan.json"
_MANIFESTS: dict[str, type[Shape]] = {
    "run": RunManifest,
    "sweep": SweepManifest,
    "scan": ScanManifest,
    "survey": Manifest,
    "link": LinkManifest,
}
_PACKAGES = ("irs-testbed", "numpy", "scipy", "pyadi-iio", "pylibiio", "pyserial", "pyzmq", "pyvisa", "pyvisa-py")


Line = dict[str, Any]
"""One object of JSON, such as a line of a journal."""


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def refuse_used(self, advice: str = "") -> None:
        path = self.path
        with writing(path):
            if path.exists() and (not path.is_dir() or any(each.suffix != ".part" for each in path.iterdir())):
                raise InputError(
                    f"{path} exists and is not empty, and a record is never overwritten. Choose another{advice}."
                )

    def begin(self, kind: str, config: Config, **facts: Any) -> None:
        versions = {"python": platform.python_version()}
        for package in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        about = {"format_version": FORMAT_VERSION, "kind": kind, "name": config.name, "started": now()}
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        self.write(MANIFEST, json.dumps(about | {"versions": versions} | facts, indent=1))
        self.write(BENCH, bench_text(config, self.path))

    def write(self, name: str, text: str) -> None:
        write_whole(self.path / name, text)

    def append(self, journal: str, entry: Line, *, durable: bool = False) -> None:
        """Once this returns the line survives a kill; if `durable`, also a power cut."""
        with writing(self.path), (self.path / journal).open("ab") as file:
            file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
            if durable:
                file.flush()
                os.fsync(file.fileno())

    @cached_property
    def manifest(self) -> Line:
        path = self.path / MANIFEST
        try:
            if not path.exists():  # the scans of release 0.2.0 have its keys in their summary
                path = self.path / SCAN_SUMMARY
            found = json.loads(path.read_text("utf-8"))
            version, shape = found["format_version"], _MANIFESTS[found["kind"]]
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{self.path} is not the record of a run, a sweep, a scan or a link: it has no readable {MANIFEST}."
            ) from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self.path} has format_version {version}, from a later irs-testbed. Upgrade to open it.")
        if wrong := shape.misfit(found):
            raise InputError(f"{path} is damaged: {wrong}.")
        return found

    def config(self, overrides: Mapping[str, Any] | None = None) -> Config:
        return load_config(self.path / BENCH, overrides)

    def entries(self, journal: str, shape: type[Shape]) -> Iterator[Line]:
        """Each line must have this `shape`. A last one without its end was cut off in writing, and does not count."""
        if not (path := self.path / journal).exists():
            return
        with reading(path), path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    return
                yield shape.read(line, f"{path}, line {number},", "Delete that line to read the rest.")


def bench_sha256(configs: Iterable[Config]) -> str:
    """Of the keys that are set, so that a later version's new defaults do not count as a change.

    A table or an algorithm counts by what its file holds, wherever that lies.
    """
    digest = hashlib.sha256()
    for config in configs:
        data = config.model_dump(exclude_unset=True)
        for section, key in FILE_KEYS:
            if named := data.get(section, {}).get(key):
                data[section][key] = [*map(_contents, named)] if isinstance(named, list) else _contents(named)
        for key, code in algorithm_sources(config).items():
            data["method"][key] = [hashlib.sha256(code).hexdigest(), data["method"][key].rpartition(":")[2]]
        digest.update(json.dumps(data, sort_keys=True).encode())
    return digest.hexdigest()


def _contents(name: str) -> str:
    return hashlib.sha256(Path(name).read_bytes()).hexdigest() if Path(name).is_file() else name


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
