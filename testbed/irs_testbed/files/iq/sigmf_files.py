"""SigMF recordings, collections and archives, with the `spatial` extension (specification 1.2)."""

import hashlib
import json
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.numpy_files import zip_extent
from irs_testbed.files.iq.raw import check_datatype, component_type, interleaved
from irs_testbed.files.iq.segment import Extent, Facts, Hints, Segment, side_by_side, spool
from irs_testbed.method.ndarrays import Real

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
Finder = Callable[[str], Extent]
_Source = tuple[int, list[Segment | None]]
"""A recording's first channel, and its segments. None stands for one that is a calibration."""

_HASHED_BYTES = 1 << 26
_LARGEST_JSON = 1 << 26


def read_sigmf(paths: list[Path], hints: Hints) -> list[Segment]:
    """One recording or collection, or the recordings of an array's antennas."""

    def finder(folder: Path) -> Finder:
        def find(name: str) -> Extent:
            if not (path := folder / _inside(name)).is_file():
                raise InputError(f"{path} is missing")
            return Extent.of(path)

        return find

    if paths[0].suffix == COLLECTION:
        return _collection(finder(paths[0].parent), paths[0].name, hints)
    return _join([_stream(finder(path.parent), path.stem, hints, None) for path in paths])


def read_archive(path: Path, hints: Hints, stack: ExitStack) -> list[Segment]:
    files = {PurePosixPath(name).name: extent for name, extent in _unique(_members(path, stack))}

    def find(name: str) -> Extent:
        if (short := PurePosixPath(_inside(name)).name) not in files:
            raise InputError(f"{name} is missing from the archive")
        return files[short]

    if collections := [name for name in files if name.endswith(COLLECTION)]:
        return [segment for name in collections for segment in _collection(find, name, hints)]
    streams = [_stream(find, name.removesuffix(META), hints, None) for name in files if name.endswith(META)]
    if len({first for first, _ in streams}) > 1:
        return _join(streams)
    return [segment for stream in streams for segment in _join([stream])]


def _members(path: Path, stack: ExitStack) -> Iterator[tuple[str, Extent]]:
    """Nothing is extracted under its own name."""
    if Extent.of(path).head(2) == b"PK":
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if _inside(entry.filename) and not entry.is_dir():
                    yield entry.filename, zip_extent(path, zipped, entry, stack)
        return
    plain = Extent.of(path).after(257).head(5) == b"ustar"
    with tarfile.open(path) as archive:
        for member in archive:
            _inside(member.name)
            if member.isdir():
                continue
            if not member.isfile() or member.issparse():
                raise InputError(f"{member.name} is a link or a special file, which could reach outside the archive")
            if plain and member.offset_data + member.size > path.stat().st_size:
                raise InputError(f"it is cut short, or its header is wrong: {member.name} claims {member.size:,} bytes")
            if plain:
                yield member.name, Extent(path, member.offset_data, member.size)
            elif file := archive.extractfile(member):
                yield member.name, spool(iter(lambda: file.read(1 << 20), b""), stack)


def _unique(members: Iterable[tuple[str, Extent]]) -> list[tuple[str, Extent]]:
    found = [(name, extent) for name, extent in members if not PurePosixPath(name).name.startswith("._")]  # macOS's own
    if len({PurePosixPath(name).name for name, _ in found}) < len(found):
        raise InputError("it holds two files of one name")
    return found


def _inside(name: str) -> str:
    parts = PurePosixPath(name.replace("\\", "/")).parts
    if ".." in parts or name.startswith(("/", "\\")) or name[1:2] == ":":
        raise InputError(f"the name {name!r} reaches outside its folder")
    return name


def _json(extent: Extent) -> Any:
    if extent.size > _LARGEST_JSON:
        raise InputError(f"its metadata has an absurd size, {extent.size:,} bytes")
    return json.loads(extent.head(extent.size))


def _collection(find: Finder, name: str, hints: Hints) -> list[Segment]:
    collection = _json(find(name))["collection"]
    names = [entry["name"] if isinstance(entry, dict) else entry[0] for entry in collection["core:streams"]]
    geometry = collection.get("spatial:element_geometry")
    return _join([_stream(find, each.removesuffix(META), hints, geometry) for each in names])


def _stream(find: Finder, name: str, hints: Hints, geometry: Any) -> _Source:
    meta = _json(find(name + META))
    info, captures = meta["global"], meta.get("captures") or [{}]
    data = find(info.get("core:dataset", name + DATA))
    checksum = info.get("core:sha512")
    if checksum and data.size <= _HASHED_BYTES and hashlib.sha512(data.head(data.size)).hexdigest() != checksum.lower():
        raise InputError(f"the data of {name} is cut short or changed: it does not match core:sha512")
    datatype, channels = hints.datatype or info["core:datatype"], info.get("core:num_channels", 1)
    if not isinstance(channels, int) or not 1 <= channels <= 4096:
        raise InputError(f"core:num_channels is absurd: {channels}")
    frame = 2 * channels * component_type(datatype).itemsize
    if not hints.datatype:
        check_datatype(data.after(captures[0].get("core:header_bytes", 0)), datatype)
    starts = [capture.get("core:sample_start", 0) for capture in captures]
    if starts[0] >= (offset := info.get("core:offset", 0)):
        starts = [start - offset for start in starts]
    if starts != sorted(set(starts)) or starts[0] < 0:
        raise InputError("its captures' core:sample_start do not rise")

    segments: list[Segment | None] = []
    data, headers = data.after(0, data.size - info.get("core:trailing_bytes", 0)), 0
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        headers += capture.get("core:header_bytes", 0)
        extent = data.after(headers + start * frame, None if stop is None else (stop - start) * frame)
        segment = interleaved(extent, datatype, channels)
        segments.append(None if "spatial:calibration" in capture else _described(segment, info, capture, geometry))
    return info.get("spatial:channel_index", 0), segments


def _described(segment: Segment, info: Any, capture: Any, geometry: Any) -> Segment:
    """The keys under `irs` are those that a run's record adds."""
    turn = np.exp(-1j * np.radians(float(capture.get("spatial:phase_offset", 0)))).astype(np.complex64)
    geometry = capture.get("spatial:element_geometry", geometry or info.get("spatial:element_geometry"))
    tuned_hz, offset_hz = capture.get("core:frequency"), info.get("irs:tone_offset_hz")
    own_positions, corrections = info.get("irs:positions_m"), info.get("irs:corrections")
    facts = Facts(
        positions_m=np.array(own_positions, float) if own_positions else _panel_frame(geometry),
        carrier_hz=info.get("irs:carrier_hz", tuned_hz),
        sample_rate_hz=info.get("core:sample_rate"),
        tone_offset_hz=offset_hz,
        full_scale=info.get("irs:full_scale"),
        wiring=info.get("irs:channels"),
        corrections=np.array(corrections) @ [1, 1j] if corrections else None,
    )
    read = segment.read if turn == 1 else lambda start, stop: segment.read(start, stop) * turn
    return replace(segment, read=read, facts=facts.over(segment.facts), warnings=tuple(info.get("irs:warnings", ())))


def _panel_frame(geometry: Any) -> Real | None:
    """`spatial` looks along +x with +y to its left and +z up. Seen from the front, that left is our right."""
    if not geometry or any("point" not in element for element in geometry):
        return None
    return np.array([element["point"] for element in geometry], float)[:, [1, 2, 0]]


def _join(streams: list[_Source]) -> list[Segment]:
    streams = sorted(streams, key=lambda stream: stream[0])
    indices = [first for first, _ in streams]
    if any(indices) and len(set(indices)) < len(indices):
        raise InputError("two of its recordings have the same spatial:channel_index")
    if len({len(segments) for _, segments in streams}) > 1:
        raise InputError("its recordings are divided into different numbers of captures")
    joined = []
    for together in zip(*(segments for _, segments in streams), strict=True):
        if len(parts := [part for part in together if part]) == len(together):
            segment = side_by_side(parts)
            own = [part.facts.positions_m for part in parts if part.facts.positions_m is not None]
            if sum(map(len, own)) == segment.channels and len(own) == len(parts):  # each gives only its own antennas
                segment = replace(segment, facts=replace(segment.facts, positions_m=np.concatenate(own)))
            joined.append(segment)
    return joined
