"""The channel that a sounding gives, put together from the fits at each receiver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model import BenchModel, Channel, MeasuredChannel
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.sounding.design_matrix import GainIndex
from irs_testbed.method.sounding.fit import GainFit


@dataclass(frozen=True, eq=False)
class Part:
    """The fit at one radio of the array, or at a user for one port."""

    antennas: Sequence[int]
    fit: GainFit


def expected_loss_db(index: GainIndex, fit: GainFit) -> float:
    """By which a design for these gains should fall short of one for the true gains."""
    reflected = index.layout.cells.reach * np.linalg.norm(fit.gains[1:], axis=1).sum()
    direct, true = np.linalg.norm(fit.gains[0]), reflected / math.sqrt(max(fit.clarity, 1e-12))
    return 20 * math.log10((direct + true + 1e-100) / (direct + reflected + 1e-100))


def joined(index: GainIndex, parts: Sequence[Part], *, is_uplink: bool) -> MeasuredChannel:
    """Radios that hear the same antenna are turned to agree on it, and become one phase group."""
    columns: dict[int, Complex] = {}
    groups: dict[int, int] = {}
    for number, part in enumerate(parts):
        gains, group = part.fit.gains, number
        if shared := [(channel, antenna) for channel, antenna in enumerate(part.antennas) if antenna in columns]:
            channel, antenna = shared[0]
            gains, group = gains * np.exp(1j * np.angle(np.vdot(gains[:, channel], columns[antenna]))), groups[antenna]
        for antenna, column in zip(part.antennas, gains.T, strict=True):
            columns.setdefault(antenna, column)
            groups.setdefault(antenna, group)
    antennas = sorted(columns)
    gains = np.column_stack([columns[antenna] for antenna in antennas])
    return MeasuredChannel(
        direct=gains[0],
        cascaded=index.by_group(gains),
        antennas=np.array(antennas),
        groups=np.array([groups[antenna] for antenna in antennas]),
        link="uplink" if is_uplink else "downlink",
        clarity=min(part.fit.clarity for part in parts),
        direct_variance=max(part.fit.direct_variance for part in parts),
    )


def turned(measured: MeasuredChannel, turns: Complex) -> MeasuredChannel:
    """With each antenna's gains times its turn, which makes one phase group of them all."""
    groups = np.zeros_like(measured.groups)
    return replace(measured, direct=measured.direct * turns, cascaded=measured.cascaded * turns, groups=groups)


def for_sending(model: BenchModel, measured: MeasuredChannel) -> Channel:
    """The downlink. What was not measured of it comes from the lines of sight between the array and the surface."""
    sending, leaders = model.downlink.antennas, model.layout.cells.leaders
    if measured.link == "uplink":
        lit = model.uplink.incident[leaders][:, measured.antennas]
        measured = turned(measured, _ties(measured.cascaded * lit.conj(), measured.groups))
        if not model.reciprocal:
            outgoing = (measured.cascaded * lit.conj()).sum(axis=1) / (np.abs(lit) ** 2).sum(axis=1)
            return Channel(np.zeros(len(sending), complex), outgoing[:, None] * model.downlink.incident[leaders])
    columns = np.equal.outer(measured.antennas, sending)  # a port that was not heard gets 0
    return Channel(measured.direct @ columns, measured.cascaded @ columns)


def _ties(outgoing: Complex, groups: Integers) -> Complex:
    """For each antenna, the turn of its phase group under which all see the same paths from the surface to the user."""
    sums = {group: outgoing[:, groups == group].sum(axis=1) for group in groups.tolist()}
    return np.exp(1j * np.angle([np.vdot(sums[group], sums[groups[0]]) for group in groups.tolist()]))
