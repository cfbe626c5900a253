"""A field across the surface as a few waves and noise: it is strong in few directions, and noise is even in all."""

import numpy as np

from irs_testbed.method.ndarrays import Complex, Real

_PADDING = 2
_AXES = (0, 1)
_MOST_OWN = 0.99  # of a value, what the filter may take from the element itself


def spectrum_of(fields: Complex) -> Complex:
    """Rows x columns x anything, by direction. White noise keeps its power."""
    rows, columns = fields.shape[:2]
    return np.fft.fft2(fields, (_PADDING * rows, _PADDING * columns), _AXES) / np.sqrt(rows * columns)


def field_of(spectrum: Complex) -> Complex:
    rows, columns = (size // _PADDING for size in spectrum.shape[:2])
    return np.fft.ifft2(spectrum, axes=_AXES)[:rows, :columns] * np.sqrt(rows * columns)


def smoothed(powers: Real, passes: int) -> Real:
    """Each direction's power, averaged with its neighbours'."""
    for axis in _AXES * passes:
        powers = (np.roll(powers, 1, axis) + powers + np.roll(powers, -1, axis)) / 3
    return powers


def from_the_others(field: Complex) -> Complex:
    """Rows x columns x fields: each element's value, as the waves that all the other elements see would have it."""
    spectrum = spectrum_of(field)
    powers = smoothed(np.abs(spectrum) ** 2, 2)
    kept = np.maximum(1 - 2 * np.median(powers, axis=_AXES) / (powers + 1e-30), 0)
    own = np.minimum(kept.mean(axis=_AXES), _MOST_OWN)
    return (field_of(kept * spectrum) - own * field) / (1 - own)
