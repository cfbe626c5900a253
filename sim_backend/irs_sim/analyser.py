"""An analyser at a user's antenna: what its receiver sees, and that as an instrument with no wire."""

import math

import numpy as np

from irs_drivers.errors import DeviceError
from irs_drivers.meters.instrument import InstrumentSettings, Trace
from irs_sim import exact
from irs_sim.exact import Complex, Real
from irs_sim.world import World

METER_FAULTS = ("stale", "late", "error", "garbled", "drop", "reboot", "overload", "unlock", "freeze", "hang", "vanish")
_LASTING = ("overload", "unlock", "freeze", "hang", "vanish")
SPECTRUM_POINTS = 1001
_SATURATION_DBM = 12.0
_FLOOR_BELOW_NOISE_DB, _FLOOR_RIPPLE_DB = 20, 6
_S21_STEP = 2.0**-44  # on this grid, the sum of a trace is exact


class Faults:
    """Each strikes once, after some more sweeps. A lasting one goes on until `heal`."""

    def __init__(self) -> None:
        self.sweeps = 0
        self._due: dict[str, int] = {}

    def inject(self, kind: str, after: int = 0) -> None:
        self._due[kind] = self.sweeps + after

    def heal(self) -> None:
        self._due.clear()

    def strikes(self, kind: str) -> bool:
        is_due = self._due.get(kind, math.inf) <= self.sweeps
        if is_due and kind not in _LASTING:
            self._due.pop(kind, None)
        return is_due


class Input:
    """No two traces are alike, but those of one moment give the same reading. So a retry changes no result."""

    def __init__(self, world: World, user: int) -> None:
        self._world, self._user, self._traces = world, user, 0

    def s21(self, frequencies_hz: Real, *, source_on: bool, saturated: bool, power_dbm: float) -> Complex:
        """Port 1 feeds the base station's antenna. The room is known at its carrier alone."""
        world, points = self._world, len(frequencies_hz)
        per_field = 1 / exact.amplitude(world.setup.tx_power_dbm)
        s21 = world.s21(self._user) if source_on else 0j
        if saturated:
            s21 = complex(exact.amplitude(_SATURATION_DBM - power_dbm))
        signal = np.where(np.abs(frequencies_hz - world.scene.carrier_hz) < 1, s21, 0)
        scatter = _on_grid(
            exact.complex_normal(self._next_key(), points) * (world.users[self._user].noise.usual * per_field)
        )
        return _on_grid(signal) + (scatter - np.roll(scatter, 1))

    def spectrum(self, frequencies_hz: Real, resolution_hz: float, *, saturated: bool) -> Real:
        """Levels in dBm, as a peak detector gives them."""
        world = self._world
        floor_dbm = _dbm(world.users[self._user].noise.usual) - _FLOOR_BELOW_NOISE_DB
        levels = floor_dbm - _FLOOR_RIPPLE_DB * exact.uniform(self._next_key(), len(frequencies_hz))
        reach_hz = max(resolution_hz, frequencies_hz[1] - frequencies_hz[0]) / 2
        for frequency_hz, field in world.tones(self._user).items():
            near = np.abs(frequencies_hz - frequency_hz) <= reach_hz
            levels[near] = np.maximum(levels[near], _SATURATION_DBM if saturated else _dbm(abs(field)))
        return levels

    def _next_key(self) -> exact.Key:
        self._traces += 1
        return (self._world.seed, "trace", self._user, self._traces)


class SimulatedAnalyser(Faults):
    """Without a wire, the only faults are the lasting ones. The driver recovers from the others."""

    def __init__(self, world: World, user: int, settings: InstrumentSettings, *, transmits: bool) -> None:
        super().__init__()
        self._input, self._settings, self._transmits = Input(world, user), settings, transmits
        self.name = f"simulated meter{user or ''}"
        self.serial, self.tunings = f"simulated {'network' if transmits else 'spectrum'} analyser", 0

    def open(self) -> None:
        self.tunings += 1

    def sweep(self) -> Trace:
        if any(map(self.strikes, ("freeze", "hang", "vanish"))):
            raise DeviceError(f"Meter {self.name} gives no new sweep.")
        settings, saturated = self._settings, self.strikes("overload")
        remarks = (f"Meter {self.name} has an unlocked oscillator.",) if self.strikes("unlock") else ()
        self.sweeps += 1
        if self._transmits:
            at_carrier = np.full(settings.points, settings.carrier_hz)
            s21 = self._input.s21(at_carrier, source_on=True, saturated=saturated, power_dbm=settings.power_dbm)
            return Trace(s21, saturated, remarks)
        across = spread(settings.carrier_hz, settings.span_hz, SPECTRUM_POINTS)
        return Trace(self._input.spectrum(across, settings.bandwidth_hz, saturated=saturated), saturated, remarks)

    def close(self) -> None:
        """Its source is on only within a sweep."""


def spread(centre_hz: float, span_hz: float, points: int) -> Real:
    return centre_hz + span_hz * np.linspace(-0.5, 0.5, points)


def _on_grid(values: Complex) -> Complex:
    return np.multiply(np.rint(values * (1 / _S21_STEP)), _S21_STEP)


def _dbm(field: float) -> float:
    return 20 * math.log10(max(field, 1e-15))
