"""IIO Oscilloscope's CSV: a row for each sample, and a column for each I and each Q."""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.raw import interleaved
from irs_testbed.files.iq.segment import Facts, Segment, spool
from irs_testbed.files.iq.variables import twelve_bit_scale
from irs_testbed.files.text import read_table

_EDITED_BYTES = 2_000_000  # a longer file has hardly been through a spreadsheet, and is read strictly, in blocks


def read_csv(path: Path, stack: ExitStack) -> Segment:
    blocks = iter([read_table(path).numbers]) if path.stat().st_size <= _EDITED_BYTES else _blocks(path)
    first = next(blocks)
    if first.shape[1] % 2:
        raise InputError(f"it has {first.shape[1]} columns, but each antenna needs two: I and Q")

    def chunks() -> Iterator[bytes]:
        yield first.tobytes()
        for block in blocks:
            if block.shape[1] != first.shape[1]:
                raise InputError("its rows differ in length")
            yield block.tobytes()

    segment = interleaved(spool(chunks(), stack), "cf64_le", first.shape[1] // 2)
    return replace(segment, facts=Facts(full_scale=twelve_bit_scale(segment.read(0, len(first)))))


def _blocks(path: Path) -> Iterator[np.ndarray]:
    with path.open(encoding="utf-8-sig") as file:
        while lines := file.readlines(1 << 22):
            if text := "\n".join(line.rstrip(", \n") for line in lines).strip():
                yield np.loadtxt(io.StringIO(text), delimiter=",", ndmin=2)
