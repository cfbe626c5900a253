"""The array's own transmit LOs in its captures, where they must run on to keep their phases.

They lie at exactly the tone offset, as they share the receivers' clock. A user's crystal puts its carrier a little to
one side. Taking out that one frequency treats every channel alike, so it turns no phase between them.
"""

import math
from dataclasses import dataclass

import numpy as np

from irs_drivers.radio import rail_of
from irs_testbed.method.estimation.tone import find_tone
from irs_testbed.method.ndarrays import Real, Samples

_LONGEST_PIECE = 4096  # samples, within which the synthesisers' steps of 2.4 Hz turn the leak by next to nothing
_STANDS_OUT = 3.2  # times the noise's amplitude, which noise alone reaches once in 28,000
_STEADY_SHARE = 0.25
_COVERS_THE_USER = (
    "The user's carrier lies on the array's own transmit LO, which is filtered out, so part or all of it is lost. "
    "Give the source a clock of its own, or set base_station.shared_clock = false."
)


@dataclass(frozen=True, eq=False)
class LoLeakage:
    frequency: float
    """In cycles per sample."""
    levels: Real
    """In counts, for each channel."""
    noise: float
    """The amplitude that noise adds to a level."""

    @classmethod
    def heard_in(cls, quiet: Samples, frequency: float) -> "LoLeakage | None":
        """`quiet` is channels x samples, taken while no terminal talks. None if nothing stands out from the noise."""
        pieces = _pieces(quiet)
        levels = _levels(pieces, frequency)
        noise = math.sqrt(find_tone(pieces[0]).noise_power / pieces[0].shape[1])
        return cls(frequency, levels, noise) if levels.max() > _STANDS_OUT * noise else None

    def warnings_for(self, iq: Samples) -> tuple[str, ...]:
        """If the level at the leak's frequency is not what it was, the user is there too."""
        change = np.abs(_levels(_pieces(iq), self.frequency) - self.levels)
        return (
            (_COVERS_THE_USER,) if (change > _STEADY_SHARE * self.levels + 2 * _STANDS_OUT * self.noise).any() else ()
        )

    def removed_from(self, iq: Samples, full_scale: float) -> Samples:
        """Still in whole counts, as a record keeps them."""
        if np.abs(iq.view(np.float32)).max() >= rail_of(full_scale):
            return iq  # so that the clipping is seen and reported
        cleaned = []
        for piece in _pieces(iq):
            wave = _wave(self.frequency, piece.shape[1])
            cleaned.append(piece - np.outer(piece @ wave.conj() / len(wave), wave))
        return np.concatenate(cleaned, axis=1).round()


def _pieces(iq: Samples) -> list[Samples]:
    return np.array_split(iq, math.ceil(iq.shape[1] / _LONGEST_PIECE), axis=1)


def _wave(frequency: float, count: int) -> Samples:
    return np.exp(2j * np.pi * frequency * np.arange(count)).astype(np.complex64)


def _levels(pieces: list[Samples], frequency: float) -> Real:
    values = [piece @ _wave(frequency, piece.shape[1]).conj() / piece.shape[1] for piece in pieces]
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
