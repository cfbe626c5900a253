"""A sequence in the framed protocol: what may be asked, the requests, and what the board must report afterwards."""

import math

import numpy as np
from numpy.typing import NDArray

from irs_drivers.board import Board
from irs_drivers.boards import frames
from irs_drivers.errors import InputError
from irs_drivers.sequence import FRAME_SLOTS, MOST_SLOTS, PatternSequence, Schedule

SPARE_ROUNDS, SPARE_S = 4, 8.0
"""A board gives its host up for dead after both together. A busy host may stand still for seconds."""
_WORDS = 1 << 16


def check_sequence(board: Board, sequence: PatternSequence, shortest_slot_s: float) -> None:
    """Raise `InputError` unless this board can play it."""
    schedule, columns = sequence.schedule, sequence.columns
    if math.isinf(shortest_slot_s):
        what = "a sequence" if columns is None else "a sequence with groups"
        raise InputError(f"Board {board.link} cannot play {what}. Apply its patterns one at a time.")
    if not (shortest_slot_s - 1e-9 <= schedule.slot_s and 0 < schedule.slot_us < _WORDS):
        raise InputError(
            f"Board {board.link} cannot play slots of {schedule.slot_us} microseconds. "
            f"Choose from {max(shortest_slot_s * 1e6, 1):.0f} to {_WORDS - 1}."
        )
    is_round = 0 < schedule.slots <= MOST_SLOTS and not schedule.slots % FRAME_SLOTS
    if not (is_round and 0 < schedule.seed < _WORDS and 0 <= schedule.first_row < _WORDS):
        raise InputError(
            f"Expected a seed from 1 and a first row from 0, both under {_WORDS}, and up to {MOST_SLOTS} slots "
            f"in frames of {FRAME_SLOTS}; got {schedule}."
        )
    if {len(each) for each in (sequence.second, columns) if each is not None} != {len(sequence.first)}:
        raise InputError("A sequence needs two codes for each output, and a column for each or for none.")
    if board.size:
        board.size.check(sequence.first)
        board.size.check(sequence.second)


def same(one: PatternSequence, other: PatternSequence) -> bool:
    return (
        one.schedule == other.schedule
        and np.array_equal(one.first, other.first)
        and np.array_equal(one.second, other.second)
        and packed_columns(one) == packed_columns(other)
    )


def packed_columns(sequence: PatternSequence) -> bytes:
    return b"" if sequence.columns is None else sequence.columns.astype("<u2").tobytes()


def columns_requests(columns: bytes) -> list[bytes]:
    step = 2 * frames.COLUMNS_PER_REQUEST
    return [(at // 2).to_bytes(2, "little") + columns[at : at + step] for at in range(0, len(columns), step)]


def play_request(sequence: PatternSequence, bits: int) -> bytes:
    schedule, columns = sequence.schedule, packed_columns(sequence)
    numbers = schedule.seed, schedule.first_row, schedule.slots, schedule.slot_us, _limit(schedule)
    first_crc = frames.digest(frames.pack(sequence.first, bits))
    head = frames.PLAY_HEAD.pack(*numbers, first_crc, bool(columns), frames.digest(columns))
    return head + frames.pack(sequence.second, bits)


def confirms(report: bytes, sequence: PatternSequence, bits: int) -> bool:
    """Whether STOP's reply shows that the board played these very patterns until then, and now holds the first."""
    if len(report) != frames.STOP_REPORT.size:
        return False
    state, played, *sums, held = frames.STOP_REPORT.unpack(report)
    return (
        state == frames.STOPPED
        and 0 < played <= _limit(sequence.schedule)
        and held == frames.digest(frames.pack(sequence.first, bits))
        and sums == _expected_sums(sequence, bits, played)
    )


def _limit(schedule: Schedule) -> int:
    return SPARE_ROUNDS * schedule.slots + round(SPARE_S / schedule.slot_s)


def _expected_sums(sequence: PatternSequence, bits: int, played: int) -> list[int]:
    """Each sum is linear in the outputs' choices, so one Hadamard transform gives it for every row at once.

    Making the patterns instead would take longer than the recording on a large surface.
    """
    schedule, outputs = sequence.schedule, len(sequence.first)
    columns = np.arange(outputs) % _WORDS if sequence.columns is None else sequence.columns
    first, second = (_shares(codes, bits) for codes in (sequence.first, sequence.second))
    changes = np.zeros((1 << int(columns.max()).bit_length(), 2), np.int64)
    np.add.at(changes, columns, second - first)
    signed = _hadamard_transform(changes)[schedule.rows & len(changes) - 1]
    by_slot = ((first + second).sum(axis=0) + np.where(schedule.flips[:, None], signed, -signed)) // 2 % _WORDS
    totals, weighted = by_slot[np.arange(played) % schedule.slots].T
    carried = (np.cumsum(totals) - totals) % _WORDS  # into a slot, where each of its bytes adds it once more
    length = frames.packed_length(outputs, bits)
    return [int(totals.sum()) % _WORDS, (int(weighted.sum()) + length * int(carried.sum())) % _WORDS]


def _shares(codes: NDArray[np.uint8], bits: int) -> NDArray[np.int64]:
    """Outputs x 2: what each code adds to the sum of a slot's bytes, and to the sum of sums within that slot."""
    byte, bit = np.divmod(np.arange(len(codes) * bits, dtype=np.int64).reshape(-1, bits), 8)
    values = np.unpackbits(codes[:, None], axis=1)[:, 8 - bits :] * (128 >> bit)
    return np.stack([values.sum(axis=1), (values * (byte + 1)).sum(axis=1)], axis=1)


def _hadamard_transform(values: NDArray[np.int64]) -> NDArray[np.int64]:
    """Along the first axis, whose length is a power of two."""
    for _ in range(len(values).bit_length() - 1):
        values = np.concatenate([values[::2] + values[1::2], values[::2] - values[1::2]])
    return values
