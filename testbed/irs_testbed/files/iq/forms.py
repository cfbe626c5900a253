"""Telling a file's form, and turning whatever goes wrong with it into a message that names it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from irs_drivers.errors import InputError
from irs_testbed.files.iq import matlab, numpy_files, sigmf_files
from irs_testbed.files.iq.csv_files import read_csv
from irs_testbed.files.iq.hdf5 import read_hdf5
from irs_testbed.files.iq.raw import read_raw
from irs_testbed.files.iq.segment import Extent, Hints, Segment, Stored, side_by_side
from irs_testbed.files.iq.variables import segments_of

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_ZIP, _KRAKEN_SYNC = b"PK\x03\x04", (0x2BF7B95A).to_bytes(4, "little")
_PAIRED = (sigmf_files.META, sigmf_files.DATA)


@contextmanager
def blamed_on(name: object) -> Iterator[None]:
    """Parsers meet damaged files with every kind of exception, and to a user they all mean the same."""
    try:
        yield
    except InputError as error:
        reason = str(error).rstrip(".")
        raise InputError(f"{reason}." if str(name) in reason.split(": ")[0] else f"{name}: {reason}.") from None
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file.") from None
    except Exception as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:120] or type(error).__name__
        raise InputError(f"{name} cannot be read; it may be damaged or cut short ({detail}).") from None


def read_files(paths: Sequence[Path], hints: Hints, stack: ExitStack) -> list[tuple[str, Segment]]:
    """Each file is a recording of its own, unless it takes all of them to make up the array's channels."""
    paths = list(dict.fromkeys(path.with_suffix(_PAIRED[0]) if path.suffix in _PAIRED else path for path in paths))
    wanted = hints.expected_channels
    shared = replace(hints, expected_channels=wanted // len(paths)) if wanted and not wanted % len(paths) else hints
    files = []
    for path in paths:
        with blamed_on(path):
            if not (segments := _read(path, hints, shared, stack)):
                raise InputError("it holds no captures")
            files.append(segments)
    first = files[0][0]
    if len(files) == 1 or first.channels == (first.facts.channels or wanted or max(2, first.channels)) > 1:
        return [(str(path), segment) for path, segments in zip(paths, files, strict=True) for segment in segments]

    name = f"{paths[0]} and {len(paths) - 1} more"
    with blamed_on(name):
        if all(path.suffix == _PAIRED[0] for path in paths):
            return [(name, segment) for segment in sigmf_files.read_sigmf(paths, hints)]
        names = list(map(str, paths))
        if names == sorted(names) != sorted(names, key=lambda text: re.sub(r"\d+", lambda n: n[0].zfill(12), text)):
            raise InputError(
                "the files are in a shell's order, with 10 before 2. List them in the order of the antennas"
            )
        if len(set(map(len, files))) > 1:
            raise InputError("the files hold different numbers of captures")
        return [(name, side_by_side(parts)) for parts in zip(*files, strict=True)]


def _read(path: Path, hints: Hints, shared: Hints, stack: ExitStack) -> list[Segment]:
    """`shared` is for a file without a header, which is taken to hold an equal share of the channels."""
    if path.is_dir():
        raise InputError("it is a folder. Name the files in it")
    head, name = Extent.of(path).head(16), path.name.lower()
    if not head:
        raise InputError("it is empty")
    if path.suffix in (*_PAIRED, sigmf_files.COLLECTION):
        return sigmf_files.read_sigmf([path], hints)
    if name.endswith(_ARCHIVES):
        return sigmf_files.read_archive(path, hints, stack)
    if (arrays := read_arrays(path, stack)) is not None:
        return segments_of(arrays, hints, simple_form=head.startswith(_ZIP))
    if name.endswith((".csv", ".tsv", ".txt")):
        return read_csv(path, hints, stack)
    _refuse_unread_forms(name, Extent.of(path).head(256))
    return read_raw(path, shared)


def read_arrays(path: Path, stack: ExitStack) -> dict[str, Stored] | None:
    """The named arrays of a NumPy, MATLAB or HDF5 file; None for any other form."""
    head, suffix = Extent.of(path).head(16), path.suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        return numpy_files.read_npy(Extent.of(path)).fields("iq")
    if head.startswith(_ZIP) or suffix == ".npz":
        return numpy_files.read_npz(path, stack)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or suffix in (".h5", ".hdf5"):
        return read_hdf5(path, stack, from_matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB 5.0"):
        return matlab.read_v5(path, stack)
    return matlab.read_v4(path) if suffix == ".mat" else None


def _refuse_unread_forms(name: str, head: bytes) -> None:
    """Their headers would pass for samples."""
    if name.endswith((".pkl", ".pickle")):
        raise InputError("a pickle is never opened, since that can run code. Save the samples with numpy.savez")
    if name.endswith(".iqf") or head.startswith(_KRAKEN_SYNC):
        raise InputError(
            "it is a KrakenSDR .iqf file, with a header before each frame, which is not read. "
            "Record SigMF instead, or save the frames with numpy.savez"
        )
    if b"rx_rate" in head and b"strt" in head:
        raise InputError(
            "it has the inline headers of GNU Radio's File Meta Sink, which are not read. "
            "Record with a plain File Sink, or with detached headers and give the data file"
        )
