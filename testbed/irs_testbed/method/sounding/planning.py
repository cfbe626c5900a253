"""Which patterns a sounding shows, how many, and how fast."""

import math
from dataclasses import dataclass

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import LONGEST_RECORDING
from irs_drivers.sequence import FRAME_SLOTS, MOST_SLOTS, PILOT_SLOTS, Schedule
from irs_testbed.method.model import BenchModel, Cells, Excitation
from irs_testbed.method.ndarrays import Integers
from irs_testbed.method.sounding.design_matrix import rows_for
from irs_testbed.method.sounding.slots import samples_for

_USUAL_SLOT_S, _SETTLING_TIMES, _SLOT_SAMPLES = 200e-6, 3, 100
_FEWEST_FRAMES, _USUAL_FRAMES = 16, 32  # with fewer pilots, a round's start is in doubt
_ROWS_IN_FRAME = FRAME_SLOTS - PILOT_SLOTS
_MOST_SAMPLES = 1 << 24  # of one recording, over all channels
_FOR_NOISE, _MOST_REPEATS = 0.5, 8
_SLOWER = 3.0
_FAR_ENOUGH = 0.9  # of the widest step between two states


@dataclass(frozen=True)
class Pace:
    slot_us: int
    most_frames: int
    """That one recording holds."""

    def longer_settling_s(self, settle_s: float) -> float:
        """What to assume next of cells that were too slow for this pace, which allowed them `settle_s`."""
        return max(_SLOWER * settle_s, self.slot_us * 1e-6)


@dataclass(frozen=True)
class Wishes:
    """`method.slots` and `method.slot_s`, and the rate at which the radios record."""

    slots: int | None
    slot_s: float | None
    sample_rate_hz: float

    def pace(self, settle_s: float, shortest_s: float, channels: int) -> Pace | None:
        """None if the patterns must be shown one at a time. `shortest_s` is the devices' shortest slot."""
        if math.isinf(shortest_s):
            return None
        if self.slot_s and self.slot_s < shortest_s:
            raise InputError(f"method.slot_s: the board needs {shortest_s:g} s for a slot, and not {self.slot_s:g}.")
        least_s = max(self.slot_s or max(_USUAL_SLOT_S, _SLOT_SAMPLES / self.sample_rate_hz), shortest_s)
        slot_us = math.ceil(1e6 * max(least_s, (1.5 if self.slot_s else _SETTLING_TIMES) * settle_s) - 1e-6)
        longest = min(LONGEST_RECORDING, _MOST_SAMPLES // channels)
        frames = min(int(longest / (FRAME_SLOTS * slot_us * 1e-6 * self.sample_rate_hz)), MOST_SLOTS // FRAME_SLOTS)
        while frames and samples_for(Schedule(1, 0, frames * FRAME_SLOTS, slot_us), self.sample_rate_hz) > longest:
            frames -= 1
        return Pace(slot_us, frames) if frames >= _FEWEST_FRAMES else None


def rows_needed(model: BenchModel, slots: int | None) -> list[int]:
    """For each board, how many rows one pass of recordings has: twice its columns, or more in strong noise.

    A random pattern's field lies under the best one by the number of groups, and so does a group's share of it.
    """
    columns = columns_of(model)
    if slots is None:
        for_noise = _FOR_NOISE * sum(columns) ** 2 * 10 ** (-model.reading_snr_db / 10)
        return [
            max(2 * each, min(int(for_noise), _MOST_REPEATS * each), _USUAL_FRAMES * _ROWS_IN_FRAME) for each in columns
        ]
    least = sum(map(rows_for, columns))
    if slots * _ROWS_IN_FRAME < least * FRAME_SLOTS:
        raise InputError(
            f"method.slots: this surface needs {math.ceil(least * FRAME_SLOTS / _ROWS_IN_FRAME)} at least."
        )
    return [slots * _ROWS_IN_FRAME * rows_for(each) // (least * FRAME_SLOTS) for each in columns]


def columns_of(model: BenchModel) -> list[int]:
    return [int(model.layout.columns_on(board).max()) + 1 for board in range(len(model.layout.boards))]


def far_pair(cells: Cells, random: np.random.Generator) -> tuple[Integers, Integers]:
    """Two settings, in which each element group has two states that lie far apart."""
    steps = np.abs(cells.values[:, None] - cells.values)
    pairs = np.argwhere(steps >= _FAR_ENOUGH * steps.max())
    first, second = pairs[random.integers(len(pairs), size=cells.count)].T
    return first, second


def excitations(
    first: Integers, second: Integers, rows: list[int], pace: Pace, random: np.random.Generator
) -> list[Excitation]:
    """The boards in turn, each with so many `rows` in as few recordings as can hold them."""
    planned = []
    for board, count in enumerate(rows):
        frames, row = max(math.ceil(count / _ROWS_IN_FRAME), _FEWEST_FRAMES), int(random.integers(1 << 16))
        recordings = math.ceil(frames / pace.most_frames)
        each = max(math.ceil(frames / recordings), _FEWEST_FRAMES)
        for _ in range(recordings):
            schedule = Schedule(int(random.integers(1, 1 << 16)), row, each * FRAME_SLOTS, pace.slot_us)
            planned.append(Excitation(first, second, board, schedule))
            row = (row + each * _ROWS_IN_FRAME) % (1 << 16)
    return planned
