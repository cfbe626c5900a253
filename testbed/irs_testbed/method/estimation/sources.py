"""Telling several sources apart. Tones differ in frequency; modulated sources are separated by direction."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from irs_testbed.method.estimation.manifold import Manifold
from irs_testbed.method.estimation.signals import FAINTEST, alike, energy, is_shared
from irs_testbed.method.ndarrays import Complex, Real

_WORST_MISFIT = 0.1  # the share of a source's plane wave that may lie outside the signals' subspace
_LEAST_DIP = 0.003  # in the misfit between two sources, for the array to have resolved them
_LEAST_PURER = 0.08  # or else in their likeness to noise
_TIE_BREAK = 0.05  # the weight of what is known of the waveforms, beside the misfit
_GAUSSIAN = -0.3  # a waveform with less excess kurtosis than this is plainly no noise: QPSK has -1
_PIECES, _GAP_FLOOR = 16, 0.05  # to look for gaps in; and the share of the mean power that counts as silence
_ZOOMS, _ZOOM = 14, 0.6


def separate(signals: Sequence[Complex], manifold: Manifold) -> tuple[list[Complex], bool]:
    """Each source's value at each entry, strongest first, and whether the array could resolve them all.

    `signals` are those of an `Observation`. What comes from one place is one source, whatever its frequencies.
    """
    found, resolved = list[Complex](), True
    for signal in signals:
        parts, clear = _unmix(signal, manifold) if signal.shape[1] > 1 else ([signal[:, 0]], True)
        found += [each for each in parts if is_shared(each)] if found else parts
        resolved &= clear
    sources: list[Complex] = []
    for values in sorted(found, key=energy, reverse=True):
        same = next((n for n, source in enumerate(sources) if _alike(values, source, manifold)), None)
        if same is None:
            sources.append(values)
        else:
            sources[same] = sources[same] * math.sqrt(1 + energy(values) / energy(sources[same]))
    sources.sort(key=energy, reverse=True)
    return [each for each in sources if energy(each) >= FAINTEST * energy(sources[0])], resolved


def _alike(first: Complex, second: Complex, manifold: Manifold) -> bool:
    return all(alike(first[members], second[members]) for members in manifold.members.astype(bool))


def _unmix(samples: Complex, manifold: Manifold) -> tuple[list[Complex], bool]:
    """As many sources as plane waves can be found for; at the least, the principal component."""
    axes, sizes, waveforms = np.linalg.svd(samples, full_matrices=False)
    length, rank = math.sqrt(samples.shape[1]), int((sizes > 1e-6 * sizes[0]).sum())
    most = min(rank, len(samples) - 1) if len(manifold.sizes) == 1 else 1
    for count in range(most, 1, -1):
        mixture = _Mixture(manifold, axes[:, :count], sizes[:count] / length, np.multiply(waveforms[:count], length))
        sines = mixture.directions()
        if not (resolved := mixture.resolves(sines)):
            sines = mixture.directions(equal_powers=True)
        if mixture.misfit(sines).max() < _WORST_MISFIT:
            return list(mixture.values(sines)), resolved and count == rank
    return [axes[:, 0] * sizes[0] / length], rank == 1


class _Mixture:
    """Uncorrelated sources, seen as `axes * sizes` (entries x sources) times `waveforms` of unit power.

    Each source is `axes * sizes` times a unit vector, its `blend`, and the sources' blends are orthogonal.
    """

    def __init__(self, manifold: Manifold, axes: Complex, sizes: Real, waveforms: Complex) -> None:
        self._manifold, self._axes, self._sizes, self._waveforms = manifold, axes, sizes, waveforms
        self._local = _local_covariances(waveforms)

    def directions(self, *, equal_powers: bool = False) -> Real:
        """The sines of each source, by MUSIC, with each source's blend taken out before the next is sought.

        On a small array a whole line of directions may fit: on a 2x2, every azimuth at the elevation that two sources
        share. Then the one wins whose waveform is least like noise, since a sum is more like noise than its parts.
        """
        manifold, found = self._manifold, []
        left = np.eye(len(self._sizes), dtype=complex)  # its columns span the blends that remain
        offsets = np.array(list(itertools.product((0, -0.5, 0.5, -1, 1), repeat=len(manifold.axes))))
        for _ in self._sizes:
            remaining = np.linalg.qr(self._axes * self._sizes @ left)[0]
            near = manifold.grid[np.argsort(self.misfit(manifold.grid, remaining))[:100]]
            best = near[(self.misfit(near, remaining) + _TIE_BREAK * self._impurity(near, left, equal_powers)).argmin()]
            for zoom in range(_ZOOMS):
                near = manifold.visible(best + offsets * manifold.grid_steps * _ZOOM**zoom)
                tie = self.misfit(near, remaining) + self._impurity(near, left, equal_powers)
                best = near[(self.misfit(near) + _TIE_BREAK * tie).argmin()]
            found.append(best)
            left = left @ np.linalg.svd(left.conj().T @ self._blends(best[None]).T)[0][:, 1:]
        return np.array(found)

    def misfit(self, sines: Real, axes: Complex | None = None) -> Real:
        """For each direction, the share of its plane wave that lies outside the span of `axes`."""
        along = self._manifold.steering(sines) @ (self._axes if axes is None else axes)
        return 1 - (np.abs(along) ** 2).sum(axis=1) / len(self._axes)

    def values(self, sines: Real) -> Complex:
        """Directions x entries: what a source in each direction adds to the mixture."""
        return self._blends(sines) @ (self._axes * self._sizes).T

    def resolves(self, sines: Real) -> bool:
        """Whether each pair has a direction between them that fits far worse, or waveforms that are purer apart."""
        for pair in map(np.array, itertools.combinations(sines, 2)):
            *misfits, between = self.misfit(self._manifold.visible(np.vstack([pair, pair.mean(axis=0) + 1e-9])))
            first, second = self._blends(pair)
            mixed = (first + second) / (np.linalg.norm(first + second) + 1e-30)
            *apart, together = self._likeness_to_noise(np.array([first, second, mixed]))
            if between < 3 * max(misfits) + _LEAST_DIP and together < np.mean(apart) + _LEAST_PURER:
                return False
        return True

    def _blends(self, sines: Real, left: Complex | None = None) -> Complex:
        blends = (self._manifold.steering(sines) @ self._axes).conj() / self._sizes
        if left is not None:
            blends = blends @ left.conj() @ left.T
        return blends / (np.linalg.norm(blends, axis=1, keepdims=True) + 1e-30)

    def _impurity(self, sines: Real, left: Complex, equal_powers: bool) -> Real:
        """How unlike one source each direction's part of the mixture is."""
        blends = self._blends(sines, left)
        if equal_powers:
            return (np.abs(blends) ** 2 @ self._sizes**2 / (self._sizes**2).mean() - 1) ** 2
        return self._likeness_to_noise(blends)

    def _likeness_to_noise(self, blends: Complex) -> Real:
        """0 for white Gaussian noise. It falls with a steady envelope, and with gaps in time or in frequency."""
        kurtosis = (np.abs(blends.conj() @ self._waveforms) ** 4).mean(axis=1) - 2
        local_powers = np.einsum("bi,nij,bj->bn", blends.conj(), self._local, blends).real
        return np.minimum(kurtosis - _GAUSSIAN, 0) + np.log(local_powers + _GAP_FLOOR).mean(axis=1)


def _local_covariances(waveforms: Complex) -> Complex:
    """Over each of some stretches of time, and each of as many bands of frequency."""
    pieces = min(_PIECES, waveforms.shape[1])
    parts = [
        part for each in (waveforms, np.fft.fft(waveforms, norm="ortho")) for part in np.array_split(each, pieces, 1)
    ]
    return np.array([part @ part.conj().T / part.shape[1] for part in parts])
