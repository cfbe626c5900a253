"""Measurements as real equations, Re(turn * row @ field) = target, with the phases that nobody knows left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irs_testbed.method.model import Measurement
from irs_testbed.method.ndarrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class Equations:
    """Each array has a row for each equation. `rows` and `targets` may have an axis for patterns before that."""

    rows: Complex
    """Over the antennas."""
    targets: Real
    held: np.ndarray
    """Whether the measurement's phase holds."""
    sizes: Integers
    """For each measurement, how many equations it has. Its first is along what was measured, and so gives its turn."""

    @classmethod
    def of(cls, measurement: Measurement) -> "Equations":
        """A measurement of E entries gives 2E equations if its phase holds, and otherwise 2E - 1."""
        values = measurement.values
        beams = np.broadcast_to(measurement.beams, (*values.shape, measurement.beams.shape[-1]))
        if measurement.is_held:
            rows, targets = _parts(beams), np.concatenate([values.real, values.imag], axis=-1)
        else:
            size = np.linalg.norm(values, axis=-1, keepdims=True)
            along = values / np.maximum(size, np.finfo(float).tiny)
            rows = np.concatenate([along.conj()[..., None, :] @ beams, _parts(_across(along, beams))], axis=-2)
            targets = size * np.eye(1, rows.shape[-2])[0]
        return cls(rows, targets, np.full(rows.shape[-2], measurement.is_held), np.array(rows.shape[-2:-1]))

    @classmethod
    def joined(cls, parts: Sequence["Equations"]) -> "Equations":
        return cls(
            np.concatenate([part.rows for part in parts], axis=-2),
            np.concatenate([part.targets for part in parts], axis=-1),
            np.concatenate([part.held for part in parts]),
            np.concatenate([part.sizes for part in parts]),
        )

    @property
    def measurement_of(self) -> Integers:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def first_of(self) -> Integers:
        """For each equation, the first of its measurement."""
        return np.repeat(self.sizes.cumsum() - self.sizes, self.sizes)


def _parts(rows: Complex) -> Complex:
    """Rows for the real parts, and then for the imaginary ones."""
    return np.concatenate([rows, -1j * rows], axis=-2)


def _across(along: Complex, beams: Complex) -> Complex:
    """The beams combined in the E - 1 directions at right angles to a unit vector, by Householder's reflection."""
    mirror = along.copy()
    mirror[..., 0] += np.exp(1j * np.angle(along[..., 0]))
    scaled = mirror[..., 1:] / (1 + np.abs(along[..., :1]))
    return beams[..., 1:, :] - scaled[..., None] * (mirror.conj()[..., None, :] @ beams)
