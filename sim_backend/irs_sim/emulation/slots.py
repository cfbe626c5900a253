"""A board's round of patterns and its checksum, from docs/reference/framed-protocol.md. The driver computes its own."""

import numpy as np
from numpy.typing import NDArray

from irs_drivers.board import Codes

FRAME_SLOTS = 10


def round_of(first: Codes, second: Codes, columns: NDArray[np.uint16], seed: int, first_row: int, slots: int) -> Codes:
    """Slots x outputs."""
    rows, flips = np.zeros((slots, 1), np.uint16), np.zeros((slots, 1), np.uint8)
    random, row, flip = seed, first_row, 0
    for slot in range(slots):
        random ^= (random << 7) % 65_536
        random ^= random >> 9
        random ^= (random << 8) % 65_536
        flips[slot, 0] = flip = 1 - flip if slot % FRAME_SLOTS == 1 else random % 2
        if slot % FRAME_SLOTS >= 2:
            rows[slot, 0], row = row, (row + 1) % 65_536
    codes = np.bitwise_count(rows & columns)
    codes += flips
    codes &= 1
    codes *= first ^ second
    codes ^= first
    return codes


def running_sums(codes: Codes, bits: int, played: int) -> tuple[int, int]:
    """The sum and the sum of sums, after `played` slots of going round `codes`."""
    codes = codes[:played]
    stream = np.stack([codes & (1 << bit) for bit in reversed(range(bits))], axis=-1)
    shifted = np.packbits(stream.reshape(len(codes), -1), axis=1)[:, ::-1]
    within = np.cumsum(shifted, axis=1, dtype=np.uint16)  # which wraps, as the board's sums do
    order = np.arange(played) % len(codes)
    totals = within[order, -1].astype(np.int64)
    before = (np.cumsum(totals) - totals) % 65_536
    sum_of_sums = int(within.sum(axis=1, dtype=np.uint16)[order].sum()) + shifted.shape[1] * int(before.sum())
    return int(totals.sum()) % 65_536, sum_of_sums % 65_536
