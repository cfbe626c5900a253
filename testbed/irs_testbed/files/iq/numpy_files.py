""".npy and .npz. Nothing is ever unpickled."""

import io
import struct
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Extent, Stored, spool

_CHECKED_BYTES = 1 << 26  # a smaller member is unpacked, which checks its CRC; a larger one is read in place


def read_npy(extent: Extent) -> Stored:
    head = io.BytesIO(extent.head(12_000))
    with warnings.catch_warnings(action="ignore"):  # about files from Python 2
        version = np.lib.format.read_magic(head)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read_header(head)
    if dtype.hasobject:
        raise InputError("it holds a pickled array, and unpickling can run code. Save plain complex numbers instead")
    return extent.after(head.tell()).array(shape, dtype, "F" if fortran else "C")


def read_npz(path: Path, stack: ExitStack) -> dict[str, Stored]:
    with zipfile.ZipFile(path) as archive:
        arrays: dict[str, Stored] = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                arrays |= read_npy(zip_extent(path, archive, member, stack)).fields(
                    member.filename.removesuffix(".npy")
                )
        return arrays


def zip_extent(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, stack: ExitStack) -> Extent:
    whole = Extent.of(path)
    if member.file_size > 1100 * whole.size:  # more than deflate can pack
        raise InputError(f"{member.filename} claims an absurd size, {member.file_size:,} bytes")
    if member.compress_type == zipfile.ZIP_STORED and member.file_size > _CHECKED_BYTES:
        name_length, extra_length = struct.unpack("<26xHH", whole.after(member.header_offset).head(30))
        return whole.after(member.header_offset + 30 + name_length + extra_length, member.file_size)
    with archive.open(member) as file:
        return spool(iter(lambda: file.read(1 << 20), b""), stack)
