"""The blind searches that labs use. They read powers alone, and know nothing of where the user might be.

`conditional_sample_mean` and `greedy` are given their best. They start from the open-loop design, and turn whole blocks
of a continuous phase front, so that quantising costs them only once. A block moves only as far as its readings stand
out from the noise, so that more readings do no harm.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from irs_testbed.method.model import incident_field, wavefronts
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.task import Task

_THIRDS = np.exp(2j * np.pi * np.arange(3) / 3)
_QUARTERS = 1j ** np.arange(1, 4)
_READINGS_PER_BLOCK = 4
_TURNED_SHARE = 0.2  # the other blocks are a reference that stands well above the noise
_TRUST_PER_PASS = 3.0  # one over the variance, in square radians, of a block's phase error
_INERTIA_PER_ROUND = 0.5
_MOST_STATES = 8
_MOST_BLOCKS = 256


def conditional_sample_mean(task: Task) -> tuple[Complex, Integers]:
    """Turn blocks at random, and give each the turn under which the mean field was strongest."""
    front, left = _front(task), task.budget
    for blocks, rounds in _passes(task, squares=4 * _audible(task)):
        shares = np.bincount(blocks) / len(blocks)
        shape = (min(left, _READINGS_PER_BLOCK * len(shares)), len(shares))
        if left < 2:
            break
        left -= shape[0]
        turns = np.where(task.random.random(shape) < _TURNED_SHARE, task.random.choice(_QUARTERS, shape), 1)
        amplitudes = np.array([_amplitude(task, front * each[blocks]) for each in turns])
        # Were every block right, the amplitude would follow |turns @ shares|. The rest tells how each is wrong.
        expected = np.abs(turns @ shares)
        scale = amplitudes.mean() / max(expected.mean(), _TURNED_SHARE)
        errors = _regress(np.hstack([turns.real * shares, turns.imag * shares]), amplitudes - scale * expected)
        along, across = np.split(errors, 2)
        front *= np.exp(1j * np.arctan2(across, along + scale * (1 + _INERTIA_PER_ROUND * rounds)))[blocks]
    return task.weights, task.cells.furthest_along(front)


def greedy(task: Task) -> tuple[Complex, Integers]:
    """Turn one block at a time and keep its best turn: columns and rows from wide to narrow, and then round again."""
    front, strongest = _front(task), math.sqrt(task.power)
    steps = (
        (blocks == block, passes, rounds)
        for passes, (blocks, rounds) in enumerate(_passes(task, squares=_audible(task)))
        for block in task.random.permutation(blocks.max() + 1)
    )
    for inside, passes, rounds in itertools.islice(steps, task.budget // len(_THIRDS)):
        amplitudes = np.array([_amplitude(task, front * np.where(inside, turn, 1)) for turn in _THIRDS])
        strongest = max(strongest, amplitudes.max())
        # Over the turn, the amplitude is a sinusoid whose peak is the best turn and whose size is the block's field.
        peak, peak_noise = 2 / 3 * amplitudes @ _THIRDS, 2 / 3 * strongest**2 * 10 ** (-task.reading_snr_db / 10)
        field = amplitudes.mean() * inside.mean()
        inertia = _TRUST_PER_PASS * passes * peak_noise / 2 + _INERTIA_PER_ROUND * rounds * field**2
        front[inside] *= np.exp(1j * np.angle(field * peak + inertia))
    return task.weights, task.cells.furthest_along(front)


def elementwise(task: Task) -> tuple[Complex, Integers]:
    """Try each element group in its other states, row by row, and keep what reads higher than anything before.

    It goes round until the budget is spent, or a whole round changes nothing.
    """
    setting, highest, left = task.setting.copy(), task.power, task.budget
    by_phase = np.argsort(np.angle(task.cells.values))
    states = by_phase[:: math.ceil(len(by_phase) / _MOST_STATES)]
    while left > 0:
        before = setting.copy()
        others = ((group, state) for group in range(len(setting)) for state in states if state != before[group])
        for group, state in itertools.islice(others, left):
            trial = setting.copy()
            trial[group], left = state, left - 1
            if (power := task.read(task.weights, trial)) > highest:
                setting, highest = trial, power
        if np.array_equal(setting, before):
            break
    return task.weights, setting


def _amplitude(task: Task, front: Complex) -> float:
    return math.sqrt(task.read(task.weights, task.cells.furthest_along(front)))


def _front(task: Task) -> Complex:
    """The wanted reflection of each element group: the focus on the estimate, or the start where that disagrees."""
    site, position_m, started = task.site, task.location.position_m, task.cells.values[task.setting]
    sizes = np.sqrt(site.leg_power(site.surface.to_local(position_m) - site.surface.local_m, outgoing=True))
    (wave,) = wavefronts(site.surface, position_m[None], site.wavenumber, plane_waves=site.plane_waves)
    paths = incident_field(site, plane_waves=site.plane_waves) @ task.weights * sizes * wave
    focus = np.exp(-1j * np.angle(task.cells.gather(paths)))
    match = np.vdot(focus, started) / len(focus)
    if abs(match) < 0.8 * task.cells.reach:
        return np.exp(1j * np.angle(started - task.cells.values.mean()))
    return focus * (match / abs(match))


def _audible(task: Task) -> int:
    """Into how many blocks the surface can be cut before turning one is lost in the noise of a reading."""
    return min(max(4, round(10 ** (task.reading_snr_db / 20) / 2)), _MOST_BLOCKS // 4)


def _passes(task: Task, squares: int) -> Iterator[tuple[Integers, int]]:
    """Without end: the block of each element group, and how many rounds of the finest cuts have gone before."""
    grid, finest = task.site.grid, _audible(task)
    for count in (2 << doubling for doubling in range(math.ceil(math.log2(finest)))):
        if count < 2 * grid.columns:
            yield _blocks(task, 1, count), 0
        if count < 2 * grid.rows:
            yield _blocks(task, count, 1), 0
    aspect = grid.rows * grid.down_m / (grid.columns * grid.across_m)
    down = int(np.clip(round(math.sqrt(squares * aspect)), 1, squares))
    yield _blocks(task, down, squares // down), 0
    for rounds in itertools.count(1):
        for cut in ((1, finest), (finest, 1), (down, squares // down)):
            yield _blocks(task, *cut, shifted=True), rounds


def _blocks(task: Task, down: int, across: int, *, shifted: bool = False) -> Integers:
    """Edges that shift from round to round smooth the steps between the blocks."""
    grid = task.site.grid

    def stripe(index: Integers, size: int, count: int) -> Integers:
        shift = task.random.random() if shifted and count > 1 else 0
        return ((index + 0.5) * count / size + shift).astype(int)

    row, column = np.divmod(task.cells.leaders, grid.columns)
    labels = stripe(row, grid.rows, down) * (across + 1) + stripe(column, grid.columns, across)
    return np.unique(labels, return_inverse=True)[1]


def _regress(causes: Real, effect: Real) -> Real:
    """The conditional means, freed of each other by least squares, and shrunk as far as makes the data likeliest."""
    causes, effect = causes - causes.mean(axis=0), effect - effect.mean()
    if not (causes.any() and effect.any()):
        return np.zeros(causes.shape[1])
    strengths, directions = np.linalg.eigh(causes @ causes.T)
    parts = directions.T @ effect
    spreads = strengths + strengths.max() * np.logspace(-3, 1, 17)[:, None]
    surprises = len(effect) * np.log((parts**2 / spreads).sum(axis=1)) + np.log(spreads).sum(axis=1)
    return causes.T @ (directions @ (parts / spreads[surprises.argmin()]))
