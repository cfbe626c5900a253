"""The simulated room of one bench file and seed. What is drawn here is never shown to the controller."""

import math
from dataclasses import replace

import numpy as np

from irs_drivers.errors import InputError
from irs_sim import exact
from irs_sim.channel import Links
from irs_sim.chip import Flaws
from irs_sim.scene import Placement, Scene, grid_layout
from irs_sim.world import Setup, World
from irs_testbed.devices.array import DRIVE
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.base_station import Array, spacing_of
from irs_testbed.files.bench.places import hidden_from
from irs_testbed.files.bench.schema import BaseStation, Surface
from irs_testbed.files.bench.surface import Layout
from irs_testbed.method.ndarrays import Real


def build_world(config: Config, array: Array, layout: Layout, seed: int) -> World:
    sim = config.sim
    flaws = Flaws(sim.hardware_seed, sim.crystal_ppm, sim.dc_offset_counts, sim.iq_imbalance, sim.channel_offsets)
    setup = Setup(
        rx_antennas=array.channels,
        tx_antennas=array.ports,
        nominal_emission=DRIVE * exact.amplitude(config.radio.tx_gain_db),
        snr_db=sim.snr_db,
        tx_power_dbm=config.model.tx_power_dbm if sim.tx_power_dbm is None else sim.tx_power_dbm,
        shared_clock=config.base_station.shared_clock,
        flaws=flaws,
    )
    world = World(scene_of(config, array, layout, seed), setup, seed)
    elements = len(world.states)
    chance, state = exact.uniform((seed, "stuck"), 2, elements)
    stuck = np.argsort(chance, kind="stable")[: round(sim.stuck_share * elements)]
    world.stuck = {int(n): int(state[n] * len(layout.codes)) for n in stuck}
    world.stuck |= {
        row * layout.grid.columns + column: config.surface.dead_state for row, column in config.surface.dead
    }
    world.set_states(np.arange(elements), world.states.copy())
    return world


def told_range_m(config: Config, world: World) -> float:
    """What the user's range would have been measured as, if the bench file asks for one that is off."""
    true_m = float(exact.length(world.user_m - world.scene.base_station.centre_m))
    error = float(exact.normal((world.seed, "range"), 1)[0]) * (config.sim.range_error or 0)
    return true_m * max(0.2, 1 + error)


def walk(config: Config, start_m: Real, seed: int, cycle: int) -> Real:
    """A straight, nearly level walk that bounces off the sides of the region."""
    low, high = np.array(config.user.region_m) if config.user.region_m else (start_m - 0.5, start_m + 0.5)
    low, high = np.minimum(low, start_m), np.maximum(high, start_m)
    level = exact.phasor(exact.uniform((seed, "heading"), 1))[0]
    heading = np.array([level.real, level.imag, 0.1]) * (high > low)
    if not heading.any():
        return start_m
    size = np.maximum(high - low, 1e-9)
    along = (start_m - low + heading / exact.length(heading) * (config.sim.step_m * cycle)) % (2 * size)
    return low + size - np.abs(along - size)


def scene_of(config: Config, array: Array, layout: Layout, seed: int) -> Scene:
    sim = config.sim
    station = _placement(config, config.base_station)
    if config.base_station.positions:
        station = replace(station, layout_m=array.panel.local_m)
    shift, tilt = exact.normal((seed, "pose"), 2, 3)
    surface = _placement(config, config.surface)
    direct, to_surface, from_surface = sim.path_loss_exponent
    scene = Scene(
        carrier_hz=config.carrier_hz,
        base_station=station,
        surface=surface.disturbed(shift * sim.pose_error_m, tilt * (sim.pose_error_deg * math.pi / 180)),
        element_area_m2=math.prod(spacing_of(config.surface, config)),
        # Fixed point hides the last bits of the sines and powers that the states were worked out with.
        reflections=np.multiply(np.rint(layout.cells.values * 65536), 1 / 65536),
        user_m=_user(config, station, seed),
        physical=sim.propagation == "physical",
        rician_k=sim.rician_k,
        exponents=(direct, to_surface, from_surface),
    )
    gain = exact.amplitude(-sim.direct_loss_db)
    if sim.direct_below_reflected_db:
        least, most = sim.direct_below_reflected_db
        below_db = least + (most - least) * float(exact.uniform((seed, "obstacle"), 1)[0])
        clear, reflected = Links(scene, seed).strengths(scene.user_m)
        gain *= exact.amplitude(-below_db) * reflected / clear
    return replace(scene, direct_gain=gain)


def _placement(config: Config, panel: BaseStation | Surface) -> Placement:
    layout_m = grid_layout(panel.rows, panel.columns, *spacing_of(panel, config))
    return Placement(
        np.array(panel.position_m, float), np.array(panel.facing, float), np.array(panel.up, float), layout_m
    )


def _user(config: Config, station: Placement, seed: int) -> Real:
    """Where the bench file says; or else somewhere in the region; or else somewhere at the range."""
    if config.sim.user_position_m:
        return np.array(config.sim.user_position_m, float)
    draws = exact.uniform((seed, "user position"), 256, 3)
    if config.user.region_m:
        low, high = np.array(config.user.region_m, float)
        places = low + draws * (high - low)
    else:
        bearings = exact.dot(((draws - [0.5, 0.5, 0]) * [1.4, 0.4, 0] + [0, 0, 1])[:, None], station.axes.T)
        places = station.centre_m + bearings * (config.user.range_m / exact.length(bearings))[:, None]
    for place in places:
        if not hidden_from(config, place):
            return place
    raise InputError("No place at user.range_m is in front of both panels. Check it, or set sim.user_position_m.")
