"""The phase between two signals, from powers alone."""

from collections.abc import Callable

import numpy as np


def relative_phase(power_at: Callable[[complex], float], steps: int) -> tuple[complex, float]:
    """The turn of one signal that adds it best to another, and how deeply their power beats (0 to 1)."""
    turns = np.exp(2j * np.pi * np.arange(steps) / steps)
    powers = np.array([power_at(turn) for turn in turns])
    beat = complex(powers @ turns)
    return complex(np.exp(1j * np.angle(beat))), 2 * abs(beat) / max(float(powers.sum()), 1e-300)
