"""Finding the waveform that a stream's writes go round, since the simulator carries only what repeats."""

import numpy as np

from irs_sim.emulation.soapy.device import ModuleError
from irs_sim.exact import Complex

_LONGEST_PERIOD = 1 << 20
_PROOF = 1024  # samples that must have come before: more than a preamble which every frame shares


class Repetition:
    """Samples are ports x samples. A new waveform begins with a write."""

    def __init__(self) -> None:
        self.last: Complex | None = None
        """The latest sample, ports x 1."""
        self._waveform: Complex | None = None
        self._position = 0
        self._unexplained: list[tuple[float, Complex]] = []

    def follow(self, samples: Complex, time_s: float) -> tuple[float, Complex] | None:
        """Take the write that begins at this time. If it shows a new waveform, gives its start and one period."""
        self.last = samples[:, -1:]
        if self._goes_on(samples):
            return None
        self._waveform = None
        self._unexplained.append((time_s, samples))
        times_s, writes = zip(*self._unexplained, strict=True)
        heard = np.hstack(writes)
        if not (period := _period_at_end(heard)):
            if heard.shape[1] > _LONGEST_PERIOD + _PROOF:
                self._unexplained = []
                raise ModuleError(
                    f"the simulator carries only a waveform that repeats within {_LONGEST_PERIOD} samples"
                )
            return None
        misfits = np.flatnonzero((heard[:, period:] != heard[:, :-period]).any(axis=0))
        starts = np.cumsum([0, *(each.shape[1] for each in writes[:-1])])
        first = min(int(np.searchsorted(starts, misfits.max(initial=-1) + 1)), len(starts) - 1)
        self._position = (heard.shape[1] - starts[first]) % period
        self._waveform, self._unexplained = np.roll(heard[:, -period:], self._position, axis=1), []
        return times_s[first], self._waveform

    def _goes_on(self, samples: Complex) -> bool:
        if self._waveform is None:
            return False
        count, period, position = samples.shape[1], self._waveform.shape[1], self._position
        self._position = (position + count) % period
        expected = self._waveform if period == 1 else self._waveform[:, (position + np.arange(count)) % period]
        return bool((samples == expected).all())


def _period_at_end(heard: Complex) -> int | None:
    """How long ago the latest samples came before."""
    count = heard.shape[1]
    if count == 1:
        return 1
    proof = min(_PROOF, count // 2)
    ends = proof + np.flatnonzero((heard[:, proof - 1 : -1] == heard[:, -1:]).all(axis=0))
    return next(
        (count - int(end) for end in ends[::-1] if (heard[:, end - proof : end] == heard[:, -proof:]).all()), None
    )
