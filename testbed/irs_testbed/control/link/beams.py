"""The pattern and the beam under which each case is sent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Cycle, Design
from irs_testbed.method.estimation.beating import relative_phase
from irs_testbed.method.model import BenchModel, MeasuredChannel, Share
from irs_testbed.method.ndarrays import Complex, Integers

_BEAT_STEPS = 4


@dataclass(frozen=True, eq=False)
class Aimed:
    """One user's downlink, under one pattern."""

    user: int
    pattern: str
    states: Integers
    weights: Complex
    predicted: Share | None = None
    """By the cycle, for a bare carrier."""
    is_whole: bool = False
    """Whether these weights are all that the cycle's design sends."""


class Aimer:
    """`radios` has the antennas of each that transmits. Their buffers start at different moments, so only one sends."""

    def __init__(self, model: BenchModel, prober: Prober, cycle: Cycle, radios: Sequence[list[int]]) -> None:
        self._model, self._prober, self._cycle, self._radios = model, prober, cycle, radios

    def cases(self, user: int, own: Design | Integers | None) -> Iterator[Aimed]:
        """Parked, and then under the design or a pattern of one's `own`. Both have the same ports and power.

        An avoided user gets what the first user who is served is sent.
        """
        model, design = self._model, own if isinstance(own, Design) else self._cycle.design
        target = model.served[0] if model.users[user].avoid else user
        beam = design.beams[model.served.index(target) if len(design.beams) > 1 else 0]
        antennas = max(self._radios, key=lambda each: float(np.linalg.norm(beam[each])))
        weights = np.zeros_like(beam, complex)
        weights[antennas] = beam[antennas]
        size = np.linalg.norm(weights) or len(design.beams) ** -0.5  # a user may have been left without a stream
        yield Aimed(user, "parked", model.parked[0], size * self._best_beam(target, model.parked[0], antennas))
        if own is None:
            is_whole = len(design.beams) == 1 and np.array_equal(weights, beam)
            yield Aimed(user, "designed", design.states, weights, self._cycle.users[user].predicted, is_whole)
        elif isinstance(own, Design):
            yield Aimed(user, "designed", own.states, weights)
        else:
            yield Aimed(user, "designed", own, size * self._best_beam(target, own, antennas))

    def _best_beam(self, user: int, states: Integers, antennas: list[int]) -> Complex:
        """Of unit norm, with a weight for every antenna."""
        weights = np.zeros(self._model.downlink.array_size, complex)
        if len(antennas) == 1:
            weights[antennas] = 1
        elif (fields := self._sounded(self._cycle.users[user].channel, states, antennas)) is not None:
            weights[antennas] = fields.conj()
        else:
            weights[antennas] = self._read_beam(user, states, antennas)
        weights /= np.linalg.norm(weights) or 1
        return weights

    def _sounded(self, channel: MeasuredChannel | None, states: Integers, antennas: list[int]) -> Complex | None:
        """The field from each of these antennas, if a sounding has measured them against each other."""
        layout = self._model.layout
        if not (channel and (channel.link == "downlink" or self._model.reciprocal)):
            return None
        measured = channel.antennas.tolist()
        columns = [measured.index(antenna) for antenna in antennas if antenna in measured]
        if len(columns) < len(antennas) or len(set(channel.groups[columns])) > 1:
            return None
        return channel.fields(layout.cells.values[layout.setting_of(states)])[columns]

    def _read_beam(self, user: int, states: Integers, antennas: list[int]) -> Complex:
        """Each port's size from a reading of its own, and its phase from its beat with the strongest."""

        def power(weights: Complex) -> float:
            reading = self._prober.read(states, weights)[user]
            return reading.power if reading else 0.0

        ports = np.eye(self._model.downlink.array_size, dtype=complex)[antennas]
        beam = np.sqrt([power(port) for port in ports]).astype(complex)
        first = int(np.abs(beam).argmax())

        def turn_of(port: Complex) -> complex:
            return relative_phase(lambda turn: power((ports[first] + turn * port) / np.sqrt(2)), _BEAT_STEPS)[0]

        return beam * [1 if number == first else turn_of(port) for number, port in enumerate(ports)]
