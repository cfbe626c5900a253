"""What the surface's elements can do: their states, and which of them are dead or switched together."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Complex, Integers, Real, finite

_PHASES = 64  # over which `reach` is averaged


def ideal_states(bits: int) -> Complex:
    """The 2**bits reflections of a lossless cell with even steps of phase, from 0 degrees up. `bits` is 1 to 8."""
    if bits not in range(1, 9):
        raise InputError(f"A cell has from 1 to 8 bits, not {bits!r}.")
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


@dataclass(frozen=True, eq=False)
class Cells:
    """What the elements can do. An element group is one element, or several that are switched together.

    A setting has a state for each group. Elements are numbered row by row from the top left, as seen from the front.

    Attributes:
        values: The complex reflection in each state, as a factor on the field.
        switches: For each element its element group, numbered from 0 without gaps, or -1 if it is dead.
        dead_states: For each element, the state in which it stays if it is dead.
    """

    values: Complex
    switches: Integers
    dead_states: Integers

    @classmethod
    def independent(cls, values: Complex, elements: int) -> "Cells":
        """So many `elements`, each with a group of its own. `values` has the complex reflection of each state."""
        values = finite(values, (-1,), complex, "The states' reflections")
        return cls(values, np.arange(elements), np.zeros(elements, np.int64))

    @cached_property
    def count(self) -> int:
        """The number of groups."""
        return int(self.switches.max()) + 1

    @cached_property
    def _plain(self) -> bool:
        return bool(np.array_equal(self.switches, np.arange(len(self.switches))))

    @cached_property
    def fixed(self) -> Complex:
        """For each element, its reflection if it is dead and 0 otherwise."""
        return np.where(self.switches < 0, self.values[self.dead_states], 0)

    @cached_property
    def leaders(self) -> Integers:
        """The first element of each element group."""
        switches, first = np.unique(self.switches, return_index=True)
        return first[switches >= 0]

    def gather(self, per_element: NDArray[Any]) -> NDArray[Any]:
        """From elements x anything to groups x anything: the sum over the elements of each element group."""
        if self._plain:
            return per_element
        sums = np.zeros((self.count + 1, *per_element.shape[1:]), per_element.dtype)
        np.add.at(sums, self.switches, per_element)
        return sums[:-1]

    def expand(self, per_switch: Complex) -> Complex:
        """Every element's reflection, given each element group's along the last axis."""
        return per_switch if self._plain else np.where(self.switches < 0, self.fixed, per_switch[..., self.switches])

    def states(self, setting: Integers) -> Integers:
        """Every element's state, given a `setting` with each element group's."""
        return np.where(self.switches < 0, self.dead_states, setting[self.switches])

    @cached_property
    def hull(self) -> tuple[Integers, Real]:
        """The states that reach furthest along some angle, and the angle from which each does, ascending."""
        corners = [int(np.lexsort((self.values.imag, self.values.real))[-1])]
        starts, normal = [], 0.0
        while True:  # gift wrapping, anticlockwise
            edges = self.values - self.values[corners[-1]]
            turns = (np.angle(edges * -1j) - normal + 1e-9) % (2 * np.pi) - 1e-12 * np.abs(edges)
            following = int(np.where(np.abs(edges) > 1e-9, turns, np.inf).argmin())
            normal = float(np.angle(edges[following] * -1j) % (2 * np.pi))
            if following in corners[1:]:
                break
            corners.append(following)
            starts.append(normal)
        order = np.argsort(starts)
        return np.array(corners[1:])[order], np.array(starts)[order]

    @cached_property
    def reach(self) -> float:
        """The field of a focused surface, over that of one with lossless, continuous phases."""
        wanted = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        return float((self.values[self.furthest_along(wanted)] * wanted.conj()).real.mean())

    def furthest_along(self, wanted: Complex) -> Integers:
        """For each `wanted` complex reflection, in any shape, the state that reaches furthest in its direction."""
        corners, starts = self.hull
        angles = np.angle(wanted)
        return corners[np.searchsorted(starts, angles + 2 * np.pi * (angles < 0), side="right") - 1]


@lru_cache(maxsize=4)
def free_cells(elements: int) -> Cells:
    """For continuous phases, where only the groups matter: one for each element."""
    return Cells.independent(np.ones(1, complex), elements)
