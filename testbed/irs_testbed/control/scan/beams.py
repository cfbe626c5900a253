"""The patterns that a scan steers with, and what the model expects of them."""

from dataclasses import replace

import numpy as np

from irs_testbed.control.cycle.designing import design_of, mean_power
from irs_testbed.control.cycle.results import Design
from irs_testbed.files.bench import Config, load_config, spacing_of
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.geometry import azimuth_elevation_deg, direction_of
from irs_testbed.method.model import Location
from irs_testbed.method.ndarrays import Integers, Real
from irs_testbed.method.units import decibels

_WIDEST_DEG = 89.5  # a place in the surface's own plane is not in front of it
_WIRING_KEYS = ("surface.tiles", "surface.rotation_deg", "surface.mirror", "surface.element_map")


class Beams:
    """For the first user who is served. An array lights the surface as well as it can, whatever the pattern."""

    def __init__(self, config: Config, survey: Survey | None) -> None:
        self._config, self._survey, self.model = config, survey, model_of(config, survey)
        self.user = self.model.served[0]
        user = self.model.users[self.user]
        self.stated_m = user.location.position_m if user.location else None
        self.assumed_m = self.model.assumed(user).position_m
        self._weights = self.model.downlink.weights

    def config_at(self, carrier_hz: float) -> Config:
        """The same hardware at another carrier, where half a wavelength is another spacing and no survey holds."""
        config = self._config
        if carrier_hz == config.carrier_hz:
            return config
        found = self._survey.changes if self._survey else {}
        changes = {key: value for key, value in found.items() if key.startswith(_WIRING_KEYS)}
        changes |= {"carrier_hz": carrier_hz, "surface.survey": None, "surface.settle_s": self.model.settle_s}
        changes["surface.spacing_m"] = spacing_of(config.surface, config)
        if not config.base_station.positions:
            changes["base_station.spacing_m"] = spacing_of(config.base_station, config)
        return load_config(config, changes)

    def at(self, config: Config) -> "Beams":
        """For what `config_at` gave. A survey's states and pose carry over, but not its field on the surface."""
        return self if config is self._config else Beams(config, self._survey)

    def turned(
        self,
        place_m: Real,
        azimuth_deg: float | None,
        elevation_deg: float | None = None,
        distance_m: float | None = None,
    ) -> Real:
        """The place, moved about the surface. What is None stays as it is."""
        panel = self.model.layout.panel
        before = azimuth_elevation_deg(panel.direction_to(place_m))
        angles = [old if new is None else new for old, new in zip(before, (azimuth_deg, elevation_deg), strict=True)]
        toward = direction_of(*np.clip(angles, -_WIDEST_DEG, _WIDEST_DEG))
        return panel.position_m + (distance_m or panel.distance_to(place_m)) * toward @ panel.axes

    def focused(self, place_m: Real) -> Design:
        """Every path is rounded to one phase at the place. The direct path has no say in a scan of the beam."""
        power, cells = self._power_at(place_m), self.model.layout.cells
        gains = cells.gather(power.outgoing * power.illumination(self._weights))
        return self.lighting(self.model.layout.states_of(cells.furthest_along(gains.conj())))

    def lighting(self, states: Integers) -> Design:
        return design_of(self.model, self._weights[None], states)

    def level_db(self, design: Design, place_m: Real, unit: str) -> float:
        """An S21 for the unit "dB", and otherwise dBm. Nobody knows the direct path's phase, so it adds as a power."""
        model, power = self.model, self._power_at(place_m)
        weights, reflections = design.weights[model.array.tx_antennas], model.layout.cells.values[design.states]
        gain = replace(power, cross=np.zeros_like(power.cross)).power(weights, reflections.ravel())
        return decibels(gain) + (0 if unit == "dB" else self._config.model.tx_power_dbm)

    def _power_at(self, place_m: Real) -> MeanPower:
        return mean_power(self.model, Location(place_m), pose_known=True)
