"""The best that two users can get from known channels, by trying every pattern. None of it is the product's code."""

import numpy as np

from irs_testbed import maths


def gaussian(random, *shape):
    return random.normal(0, np.sqrt(0.5), (*shape, 2)) @ [1, 1j]


def random_links(seed, users, antennas, elements):
    """Direct (users x antennas), incident (elements x antennas) and outgoing (users x elements) gains."""
    random = np.random.default_rng(seed)
    direct = gaussian(random, users, antennas) * (seed % 3) * np.sqrt(elements) / 3
    return direct, gaussian(random, elements, antennas), gaussian(random, users, elements)


def powers_of(direct, incident, outgoing):
    return [maths.known_channel(each, incident, row) for each, row in zip(direct, outgoing, strict=True)]


def brute_force(direct, incident, outgoing, values, streams, snr):
    """The weakest SNR; or, with a stream for each, the SNR of the mean rate. Several antennas need two users."""
    patterns = values[np.indices([len(values)] * len(incident)).reshape(len(incident), -1).T]
    fields = np.sqrt(snr) * (direct[:, None] + (patterns * outgoing[:, None]) @ incident)
    powers = (np.abs(fields) ** 2).sum(axis=-1)
    if incident.shape[1] == 1:
        return powers.min(axis=0).max()
    (first, second), overlap = powers, np.abs((fields[0] * fields[1].conj()).sum(axis=-1))
    if streams == "one":  # either the weaker user's own beam serves both, or the two end equal
        balanced = (first * second - overlap**2) / np.maximum(first + second - 2 * overlap, 1e-30)
        return np.where(overlap >= powers.min(axis=0), powers.min(axis=0), balanced).max()
    products = (  # by the duality of the uplink and the downlink, over the share of power for each
        (1 + p * (first - q * overlap**2 / (1 + q * second))) * (1 + q * (second - p * overlap**2 / (1 + p * first)))
        for p, q in np.linspace([0, 1], [1, 0], 41)
    )
    return np.sqrt(max(each.max() for each in products)) - 1


def level_of(direct, incident, outgoing, shared, snr):
    """The same figure for one design."""
    powers = snr * np.abs((direct + (outgoing * shared.reflection) @ incident) @ shared.weights.T) ** 2
    if len(shared.weights) == 1:
        return powers.min()
    sinrs = powers.diagonal() / (1 + powers.sum(axis=1) - powers.diagonal())
    return np.exp(np.log1p(sinrs).mean()) - 1


def loss_to_brute_force_db(seed, streams, users, antennas, elements, bits, snr):
    links, values = random_links(seed, users, antennas, elements), maths.ideal_states(bits)
    shared = maths.serve(powers_of(*links), maths.Goal(streams), maths.Cells.independent(values, elements), snr)
    return 10 * np.log10(brute_force(*links, values, streams, snr) / level_of(*links, shared, snr))


def free_space_site(antennas=2, side=16):
    """The layout of the `room` bench, with no direct path."""
    wavelength_m = 299_792_458 / 2.45e9
    array, grid = (maths.Grid(*shape, wavelength_m / 2, wavelength_m / 2) for shape in ((1, antennas), (side, side)))
    station = maths.Panel.at([0, 0, 1.5], [1, 0, 0], [0, 0, 1], array.positions_m)
    surface = maths.Panel.at([3.4, 3, 1.5], [0, -1, 0], [0, 0, 1], grid.positions_m)
    return maths.Site(wavelength_m, station, surface, grid, direct_loss_db=300)


def ahead(site, azimuth_deg, distance_m=4.0):
    turn = np.radians(azimuth_deg)
    return site.surface.position_m + distance_m * np.array([np.sin(turn), 0, np.cos(turn)]) @ site.surface.axes


def leg(site, points_m):
    """Points x elements: the field by exact path lengths, for elements with a power pattern of cos."""
    offsets = np.reshape(points_m, (-1, 1, 3)) - site.surface.elements_m
    lengths = np.linalg.norm(offsets, axis=-1)
    return np.sqrt(offsets @ site.surface.axes[2] / lengths**3) * np.exp(-2j * np.pi * lengths / site.wavelength_m)


def against_focus_db(site, shared, place_m):
    """Against continuous phases and the best beam for that place."""
    paths = leg(site, site.transmitter.elements_m) * leg(site, place_m)
    power = (np.abs(shared.weights @ paths @ shared.reflection) ** 2).sum()
    return 10 * np.log10(power / np.linalg.norm(paths, axis=0).sum() ** 2)


def serve_places(site, places_m, goal=None, cells=None):
    models = [maths.spherical_wave_power(site, place, np.zeros((3, 3))) for place in places_m]
    return maths.serve(models, goal, cells or maths.Cells.independent(maths.ideal_states(2), len(site.surface.local_m)))
