"""The blind searches that labs use, given their best: the open-loop start, blocks of elements, and averaging.

Both turn whole blocks of a continuous phase front, so that quantising costs them only once.
"""

import numpy as np

from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.aperture import Aperture
from irs_testbed.method.refinement.task import Task

_QUARTERS = 1j ** np.arange(4)
# Each figure below was the best of those tried on the `room` bench with 480 and 1,024 readings, on seeds from 1000.
_ROUNDS, _READINGS_PER_BLOCK, _UNTURNED, _INERTIA = 4, 7, 0.6, 0.3
_GREEDY_READINGS_PER_BLOCK, _GREEDY_CAUTION, _BLOCKS_PER_AMPLITUDE = 12, 3.0, 1.2


def conditional_sample_mean(task: Task) -> tuple[Complex, Integers]:
    """Turn blocks at random, and give each the turn under which the mean power was highest."""
    front, left = _front(task), task.budget
    rounds = max(1, min(_ROUNDS, left // 32))
    for done in range(rounds):
        readings = left // (rounds - done)
        left -= readings
        blocks = _blocks(task, max(2, (task.budget - left) // _READINGS_PER_BLOCK))
        count = blocks.max() + 1
        # Some blocks stay as they are, as a reference that stands well above the noise.
        turns = np.where(
            task.random.random((readings, count)) < _UNTURNED, 1, task.random.choice(_QUARTERS, (readings, count))
        )
        powers = np.array([task.read(task.weights, task.cells.furthest_along(front * each[blocks])) for each in turns])
        amplitudes = np.sqrt(powers)
        # The conditional means lie on a sinusoid over the turn. Its peak is finer than the best of the four.
        peaks = (amplitudes - amplitudes.mean()) @ (turns - turns.mean(axis=0))
        front = front * np.exp(1j * np.angle(peaks + _INERTIA * done * np.abs(peaks).mean()))[blocks]
    return task.weights, task.cells.furthest_along(front)


def greedy(task: Task) -> tuple[Complex, Integers]:
    """Turn one block at a time and keep its best turn, from large blocks to small, and round again."""
    front, left, wanted, caution = _front(task), task.budget, 4, _GREEDY_CAUTION
    audible = _BLOCKS_PER_AMPLITUDE * 10 ** (task.reading_snr_db / 20)  # turning a smaller block is lost in the noise
    finest = int(max(4, min(audible, task.budget // _GREEDY_READINGS_PER_BLOCK)))
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    while left >= len(turns):
        blocks = _blocks(task, min(wanted, finest))
        for block in task.random.permutation(blocks.max() + 1)[: left // len(turns)]:
            inside = blocks == block
            settings = (task.cells.furthest_along(front * np.where(inside, turn, 1)) for turn in turns)
            powers = np.array([task.read(task.weights, setting) for setting in settings])
            # A block moves only as far as its readings stand out from the noise.
            doubt = caution * powers.mean() * np.sqrt(6 * 10 ** (-task.reading_snr_db / 10))
            front[inside] *= np.exp(1j * np.angle(powers @ turns + doubt))
            left -= len(turns)
        caution += wanted >= finest  # ever smaller moves average the rounds
        wanted *= 4
    return task.weights, task.cells.furthest_along(front)


def _front(task: Task) -> Complex:
    """The wanted reflection of each switch: the focus on the estimate, or the start where that disagrees."""
    position_m, started = task.location.position_m, task.cells.values[task.setting]
    focus = np.exp(-1j * np.angle(Aperture(task.site, task.cells, task.weights, position_m).gains(position_m[None])[0]))
    match = np.vdot(focus, started) / len(focus)
    if abs(match) < 0.8 * task.cells.reach:
        return np.exp(1j * np.angle(started - task.cells.values.mean()))
    return focus * (match / abs(match))


def _blocks(task: Task, wanted: int) -> Integers:
    """The block of each switch, for at most `wanted` blocks that are about square."""
    grid = task.site.grid
    aspect = grid.rows * grid.down_m / (grid.columns * grid.across_m)
    down = int(np.clip(np.sqrt(wanted * aspect), 1, grid.rows))
    across = int(np.clip(wanted // down, 1, grid.columns))
    row, column = np.divmod(task.cells.leaders, grid.columns)
    return np.unique(row * down // grid.rows * across + column * across // grid.columns, return_inverse=True)[1]
