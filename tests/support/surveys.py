"""A small bench for surveys, and its physics written out afresh."""

import numpy as np

from irs_testbed.method.geometry import Grid, Panel
from irs_testbed.method.model import Series, Site
from irs_testbed.method.survey.response import Response
from support.common import WAVELENGTH_M, noise

STATION_M = np.array([-1.0, 0.2, 1.6])
PLACES_M = np.array([[0.5, -0.2, 0.8], [-0.2, 0.35, 0.9], [-0.1, -0.35, 0.8]])
BENCH = """
carrier_hz = 2.45e9
base_station = {position_m = [-1.0, 0.2, 1.6], facing = [1, -0.2, -1.6], up = [0, 1, 0], rows = 1, columns = 1}
meter = {family = "pna"}
user = {region_m = [[0.5, -0.3, 1.8], [1.5, 0.3, 2.6]]}

[surface]
position_m = [0, 0, 0]
facing = [0, 0, 1]
up = [0, 1, 0]
rows = 8
columns = 8
bits = 2

[sim]
rician_k = 30
direct_loss_db = 15
reading_snr_db = 30
surface_position_m = [0, 0, 0]
surface_facing = [0, 0, 1]
surface_up = [0, 1, 0]
"""


def panel(side, position_m=(0, 0, 0), facing=(0, 0, 1)):
    return Panel.at(position_m, facing, [0, 1, 0], Grid(side, side, WAVELENGTH_M / 2, WAVELENGTH_M / 2).positions_m)


def site(side):
    station = Panel.at(STATION_M, -STATION_M, [0, 1, 0], np.zeros((1, 3)))
    return Site(WAVELENGTH_M, station, panel(side), Grid(side, side, WAVELENGTH_M / 2, WAVELENGTH_M / 2))


def leg(surface, point_m):
    offsets = point_m - surface.elements_m
    distance = np.linalg.norm(offsets, axis=1)
    return np.sqrt(offsets @ surface.axes[2] / distance) / distance * np.exp(-2j * np.pi * distance / WAVELENGTH_M)


def response(random, gains, error=0.03):
    """As if it had been fitted, with errors of this share of the gains' power."""
    variance = error * np.mean(np.abs(gains) ** 2)
    noisy = gains[:, None] + np.sqrt(variance) * noise(random, len(gains), 1)
    count, one = len(gains), np.ones((1, 1), complex)
    figures = {"measurements": 0, "wild": 0, "explained": 1, "responds": True, "snr_db": 30, "is_blind_to_sign": False}
    states = 1j ** np.arange(4), np.ones(4)
    return Response(np.arange(count), noisy, np.full(count, variance), *states, np.array([-1]), one, False, **figures)


def series(random, gains, states, direct, groups, count=512, spread=1.0):
    """Random patterns, measured with noise of this root mean square, and an unknown phase for each group from 0 up."""
    patterns = random.integers(len(states), size=(count, len(gains)), dtype=np.uint8)
    values = direct + states[patterns] @ gains + spread * noise(random, count, len(groups))
    turns = np.column_stack([np.exp(2j * np.pi * random.random((count, 2))), np.ones(count)])
    return Series(patterns, values * turns[:, groups], np.array(groups), np.eye(len(groups), dtype=complex), True)


def unlikeness(a, b):
    """The share of one's power that no multiple of the other explains."""
    return 1 - abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real


TRUE_STATES = np.array([1, 0.7 * np.exp(1.1j), np.exp(3.3j), 0.9 * np.exp(-1.5j)])
NAMES = ",".join(f"s{element}" for element in range(64))


def logged(place_m, count, seed=0):
    """From a board that hangs upside down: rows of the place, the power in dBm, and the states."""
    random, surface = np.random.default_rng(seed), panel(8)
    states = random.integers(4, size=(count, 64))
    fields = 12 + TRUE_STATES[states] @ (leg(surface, STATION_M) * leg(surface, place_m))[::-1]
    return np.column_stack(
        [np.tile(place_m, (count, 1)), 20 * np.log10(abs(fields + 0.3 * noise(random, count))) - 80, states]
    )
