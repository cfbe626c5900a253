"""The simulated room of one bench file and seed. What is drawn here is never shown to the controller."""

import math
from dataclasses import fields, replace

import numpy as np

from irs_drivers.errors import InputError
from irs_sim import exact
from irs_sim.channel import Links, Propagation
from irs_sim.chip import Flaws
from irs_sim.scene import Placement, Scene, grid_layout
from irs_sim.surface import Elements
from irs_sim.walls import WalledLinks, Walls
from irs_sim.world import Setup, World
from irs_testbed.devices.array import DRIVE
from irs_testbed.devices.simulated.stored import stored_links
from irs_testbed.devices.simulated.surface import TrueSurface
from irs_testbed.devices.simulated.users import Floor, OpenFloor, StoredFloor, inside, starts_m
from irs_testbed.files.bench import Config, array_of, spacing_of
from irs_testbed.files.bench.schema import BaseStationKeys, SurfaceKeys
from irs_testbed.method.model import Array


def build_world(config: Config, elements: Elements, seed: int) -> tuple[World, Floor]:
    array = array_of(config)
    scene, links, floor = _room(config, array, elements, seed)
    for place_m in scene.users_m:
        if not any(links.unscattered(place_m).strengths(scene.reflections)):
            raise InputError(f"No path leads from the base station to the simulated user at {place_m.tolist()}.")
    return World(scene, links, elements, _setup(config, array), seed), floor


def scene_of(config: Config, seed: int) -> Scene:
    """For drawing channels without a bench."""
    return _room(config, array_of(config), TrueSurface(config, seed).elements, seed)[0]


def _room(config: Config, array: Array, elements: Elements, seed: int) -> tuple[Scene, Propagation, Floor]:
    sim, station, described = config.sim, _station(config, array), _placement(config, config.surface)
    direct, to_surface, from_surface = sim.path_loss_exponent
    scene = Scene(
        carrier_hz=config.carrier_hz,
        base_station=station,
        surface=_hung(config, described, seed),
        element_area_m2=math.prod(spacing_of(config.surface, config)),
        reflections=elements.reflections,
        users_m=(),
        physical=sim.propagation == "physical" or bool(sim.walls_m or sim.channel),
        rician_k=sim.rician_k,
        exponents=(direct, to_surface, from_surface),
    )
    floor: Floor
    if sim.channel:
        stored, users = stored_links(config, station, described)
        floor = StoredFloor(config, stored, users, seed)
        return replace(scene, users_m=starts_m(config, floor)), stored, floor
    walls, floor = _walls(config, seed), OpenFloor(config, station, described, seed)
    scene = replace(scene, users_m=starts_m(config, floor))
    scene = replace(scene, direct_gain=_direct_gain(config, scene, seed))
    return scene, WalledLinks(scene, walls) if walls else Links(scene, seed), floor


def _setup(config: Config, array: Array) -> Setup:
    sim, ports = config.sim, array.ports
    if sim.tx_offset_m:  # the antennas that send are listed after those that listen
        numbers = {antenna: len(array.panel.local_m) + n for n, antenna in enumerate(array.tx_antennas)}
        ports = tuple(tuple(numbers[antenna] for antenna in antennas) for antennas in ports)
    flaws = Flaws(**{flaw.name: getattr(sim, flaw.name) for flaw in fields(Flaws)})
    return Setup(
        rx_antennas=() if config.has_outside_source else array.channels,
        tx_antennas=ports,
        nominal_emission=DRIVE * exact.amplitude(config.radio.tx_gain_db),
        snr_db=sim.snr_db,
        tx_power_dbm=config.model.tx_power_dbm if sim.tx_power_dbm is None else sim.tx_power_dbm,
        noise_dbm=config.model.noise_dbm if sim.noise_dbm is None else sim.noise_dbm,
        measurement_s=config.radio.samples / config.radio.sample_rate_hz,
        noisy_captures=sim.noisy_captures,
        shared_clock=config.base_station.shared_clock,
        flaws=flaws,
    )


def _placement(config: Config, panel: BaseStationKeys | SurfaceKeys) -> Placement:
    layout_m = grid_layout(panel.rows, panel.columns, *spacing_of(panel, config))
    return Placement(
        np.array(panel.position_m, float), np.array(panel.facing, float), np.array(panel.up, float), layout_m
    )


def _station(config: Config, array: Array) -> Placement:
    station = _placement(config, config.base_station)
    layout_m = array.panel.local_m if config.base_station.positions else station.layout_m
    if offset_m := config.sim.tx_offset_m:
        layout_m = np.vstack([layout_m, layout_m[array.tx_antennas] + exact.dot(station.axes, np.array(offset_m))])
    return replace(station, layout_m=layout_m)


def _hung(config: Config, described: Placement, seed: int) -> Placement:
    sim, surface = config.sim, config.surface
    facing, up = np.array(sim.surface_facing or surface.facing, float), np.array(sim.surface_up or surface.up, float)
    if np.linalg.norm(np.cross(facing, up)) <= 1e-6 * np.linalg.norm(facing) * np.linalg.norm(up):
        raise InputError("sim.surface_facing and sim.surface_up must not be zero, or lie along one line.")
    stated = Placement(np.array(sim.surface_position_m or surface.position_m, float), facing, up, described.layout_m)
    shift, tilt = exact.normal((seed, "pose"), 2, 3)
    return stated.disturbed(shift * sim.pose_error_m, tilt * (sim.pose_error_deg * math.pi / 180))


def _walls(config: Config, seed: int) -> Walls | None:
    sim = config.sim
    if not sim.walls_m:
        return None
    box_m = np.array(sim.walls_m, float)
    if (box_m[1] - box_m[0] <= 2 * sim.wall_error_m).any():
        raise InputError(
            "sim.walls_m: give the lowest x, y and z first, and then the highest, over twice sim.wall_error_m apart."
        )
    for name, panel in (("base_station", config.base_station), ("surface", config.surface)):
        if not inside(sim.walls_m, np.array(panel.position_m)):
            raise InputError(f"sim.walls_m: {name}.position_m, {panel.position_m}, lies outside the walls.")
    low_m, high_m = box_m + (2 * exact.uniform((seed, "walls"), 2, 3) - 1) * sim.wall_error_m
    return Walls(low_m, high_m, sim.wall_reflection)


def _direct_gain(config: Config, scene: Scene, seed: int) -> float:
    """One obstacle stands before all users. It is sized by the first one's lines of sight."""
    sim = config.sim
    gain = exact.amplitude(-sim.direct_loss_db)
    if sim.direct_below_reflected_db:
        least, most = sim.direct_below_reflected_db
        below_db = least + (most - least) * float(exact.uniform((seed, "obstacle"), 1)[0])
        clear, reflected = Links(scene, seed).unscattered(scene.users_m[0]).strengths(scene.reflections)
        gain *= exact.amplitude(-below_db) * reflected / clear
    return gain
