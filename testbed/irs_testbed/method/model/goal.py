"""What several users ask of one beam and one surface, and what each of them gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Real, finite
from irs_testbed.method.units import decibels


@dataclass(frozen=True)
class Goal:
    """What a design for several users aims at. Users and places are numbered as their models are given.

    Attributes:
        streams: "one" sends one stream to all, and makes the weakest SNR as high as it can be. "each" sends
            each user a stream of its own, and maximises the sum rate with the interference counted.
        priorities: A positive number for each model, or none for all equal. With one stream the SNRs are held in
            these ratios; with a stream for each they weigh the rates. That of an avoided model is not used.
        avoid: The numbers of the models to keep quiet.
    """

    streams: Literal["one", "each"] = "one"
    priorities: Sequence[float] = ()
    avoid: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.streams not in ("one", "each"):
            raise InputError(f'`streams` must be "one" or "each"; got {self.streams!r}.')
        if np.size(self.priorities) and finite(self.priorities, (-1,), float, "`priorities`").min() <= 0:
            raise InputError(f"`priorities` must be above 0; got {self.priorities}.")
        if np.size(self.avoid):
            finite(self.avoid, (-1,), int, "`avoid`, the numbers of the models to keep quiet,")
        object.__setattr__(self, "priorities", tuple(np.ravel(self.priorities).tolist()))
        object.__setattr__(self, "avoid", tuple(np.ravel(self.avoid).tolist()))

    def stream_of(self, count: int) -> list[int | None]:
        """For each of `count` models the number of its stream, or None if it is avoided."""
        if not all(0 <= number < count for number in self.avoid):
            raise InputError(f"`avoid` must hold numbers from 0 to {count - 1}, one for each model; got {self.avoid}.")
        served = [number for number in range(count) if number not in self.avoid]
        if not served:
            raise InputError("There is nobody to serve: at least one user must not be avoided.")
        streams = {number: order if self.streams == "each" else 0 for order, number in enumerate(served)}
        return [streams.get(number) for number in range(count)]

    def stream_count(self, count: int) -> int:
        """How many streams are sent, given `count` models."""
        return len(set(self.stream_of(count)) - {None})

    def priority_of(self, count: int) -> Real:
        """The priority of each of `count` models."""
        return finite(self.priorities or np.ones(count), (count,), float, "`priorities`, one for each model,")


@dataclass(frozen=True)
class Share:
    """What one user gets from a design.

    Attributes:
        sinr: Its own stream over the noise and the other streams, as a ratio of powers. With one stream this is the
            SNR. For an avoided model it is all that arrives, over the noise.
        rate: log2(1 + sinr) in bit/s/Hz; None for an avoided model.
        turns_rate: Its rate if the users took equal turns, each under its own best design; None if that is unknown.
    """

    sinr: float
    rate: float | None
    turns_rate: float | None = None

    @property
    def sinr_db(self) -> float:
        """`sinr` in decibels."""
        return decibels(self.sinr)


def shares(snrs: ArrayLike, goal: Goal, alone: Sequence[float | None] | None = None) -> list[Share]:
    """Each user's SINR and rate, beside what taking turns would give.

    Args:
        snrs: Models x streams: the power of each stream at each user, over that user's noise. Not in decibels.
        goal: The goal that the design was made for.
        alone: For each model, its SNR under a design for it alone; None for a silent user, who takes no turn.
    """
    table = finite(snrs, (-1, -1), float, "`snrs`, models x streams,")
    streams = goal.stream_of(len(table))
    alone = [None] * len(table) if alone is None else alone
    if table.shape[1] != goal.stream_count(len(table)) or len(alone) != len(table):
        raise InputError(
            f"For {len(table)} models, `snrs` needs {goal.stream_count(len(table))} columns and `alone` one value for "
            f"each model; got {table.shape[1]} and {len(alone)}."
        )
    if table.min() < 0 or any(snr is not None and not 0 <= snr < math.inf for snr in alone):
        raise InputError("`snrs` and `alone` are ratios of powers from 0 up, not in decibels.")
    turns = sum(stream is not None and snr is not None for stream, snr in zip(streams, alone, strict=True))
    result = []
    for row, stream, snr in zip(table, streams, alone, strict=True):
        if stream is None:
            result.append(Share(float(row.sum()), None))
        else:
            sinr = float(row[stream] / (1 + np.delete(row, stream).sum()))
            result.append(Share(sinr, math.log2(1 + sinr), None if snr is None else math.log2(1 + snr) / turns))
    return result
