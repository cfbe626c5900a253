import hashlib
import os
import subprocess

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

from irs_sim import exact
from irs_sim.channel import Links
from irs_sim.frontend import Buffer, Carrier
from irs_sim.scene import Placement, Scene
from irs_testbed import Bench
from support.common import COMMAND, WAVELENGTH_M, cli_json, grid

HASHES = {
    "paper": "e0403fba1b46ec3cf56fce8072f259efd4016aed6cb510aacd0a2d1f924391bb",
    "room": "d5a8363b36cba4397b87d270203a154c13b02b03d537fcbcc6b9c972d6f69e08",
    "opensourceris": "9635c0ba7582336be39fa2ddb31eef3a2f3cb1bbdd2ce3815b66f83a8af00889",
}
USER_M = np.array([3.8, -1, 1.2])


def links(rician_k, physical=True, surface_facing=(0, -1, 0), side=2):
    up = np.array([0.0, 0, 1])
    array = Placement(np.array([0, 0, 1.5]), np.array([1.0, 0, 0]), up, grid(1, 2))
    surface = Placement(np.array([3, 2, 1.5]), np.array(surface_facing, float), up, grid(side, side))
    return Links(Scene(2.45e9, array, surface, 0.004, np.array([1, -1 + 0j]), (USER_M,), physical, rician_k), seed=3)


@pytest.mark.parametrize("bench", HASHES)
def test_captures_have_fixed_hashes_with_and_without_vector_instructions(bench):
    arguments = ["run", bench, "--seed", "7", "--cycles", "2", "--set", "method.probes=1"]
    assert cli_json(*arguments)[1]["capture_sha256"] == HASHES[bench]
    scalar = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    assert (
        HASHES[bench]
        in subprocess.run([COMMAND, *arguments, "--json"], env=scalar, capture_output=True, text=True).stdout
    )


def test_the_hash_is_of_the_samples():
    with Bench() as bench:
        cycle = bench.cycle()
    assert cycle.to_json()["capture_sha256"] == hashlib.sha256(cycle.captures[0].iq.tobytes()).hexdigest()


def test_the_portable_arithmetic_is_accurate():
    turns = np.linspace(-300, 300, 10_001)
    assert exact.phasor(turns) == pytest.approx(np.exp(2j * np.pi * turns), abs=1e-10)
    values = exact.normal(("test",), 400_000)
    assert [values.mean(), values.var(), np.mean(values**4)] == pytest.approx([0, 1, 3], abs=0.03)


def test_physical_paths_have_their_lengths_and_apertures():
    channel, antenna = links(1e12).channel(USER_M, 0), np.array([0, -WAVELENGTH_M / 4, 1.5])
    element = np.array([3 - WAVELENGTH_M / 4, 2, 1.5 + WAVELENGTH_M / 4])  # the top left one, seen from the front
    d, d1, d2 = (np.linalg.norm(a - b) for a, b in ((antenna, USER_M), (antenna, element), (element, USER_M)))
    assert channel.direct[0] == pytest.approx(
        WAVELENGTH_M / (4 * np.pi * d) * np.exp(-2j * np.pi * d / WAVELENGTH_M), rel=1e-4
    )
    size = 0.004 * np.sqrt((2 - antenna[1]) / d1 * 3 / d2) / (4 * np.pi * d1 * d2)
    assert channel.incident[0, 0] * channel.outgoing[0] == pytest.approx(
        size * np.exp(-2j * np.pi * (d1 + d2) / WAVELENGTH_M), rel=1e-4
    )
    assert not links(10, surface_facing=(0, 1, 0)).channel(USER_M, 0).outgoing.any()


def test_scattering_has_its_share_and_fades_over_half_a_wavelength():
    def scatter(shift_m):
        sight, channel = (links(k, side=40).channel(USER_M + np.array([shift_m, 0, 0]), 0).outgoing for k in (1e12, 4))
        return (channel - np.sqrt(0.8) * sight) / np.abs(sight)

    here = scatter(0)
    assert np.mean(np.abs(here) ** 2) == pytest.approx(0.2, rel=0.1)
    near, far = (abs(np.vdot(here, scatter(share * WAVELENGTH_M)) / np.vdot(here, here)) for share in (0.05, 0.5))
    assert near > 0.95 and far < 0.4


def test_only_the_papers_channel_is_drawn_afresh_each_cycle():
    for physical in (True, False):
        first, second = (links(5, physical).channel(USER_M, cycle).direct for cycle in (0, 1))
        assert np.array_equal(first, second) == physical


@pytest.mark.parametrize(("propagation", "heard"), [("physical", True), ("paper", False)])
def test_the_surface_reflects_the_uplink_except_in_the_papers_world(propagation, heard):
    def capture(state):
        with Bench("pluto-single", {"sim.propagation": propagation}) as bench:
            bench.apply(np.full((16, 16), state))
            return bench._parts.rig.capture()[0].iq

    assert np.array_equal(capture(0), capture(2)) != heard


def test_the_front_end_has_noise_dc_an_image_and_rails():
    def samples(amplitude, count=4096):
        tone = Carrier(0.125, 0.0, np.array([amplitude + 0j]))
        return Buffer((tone,), np.array([10.0]), np.array([30 - 20j]), np.array([1.1j]), ("test",)).samples(count)

    spectrum = np.fft.fft(samples(1000)[0] @ [1, 1j]) / 4096
    assert spectrum[[512, -512, 0]] == pytest.approx([1050, -50, 30 - 20j], abs=1)
    assert np.sum(np.abs(np.delete(spectrum, [512, -512, 0])) ** 2) == pytest.approx(100, rel=0.06)
    assert samples(5000).dtype == np.int16 and (samples(5000).min(), samples(5000).max()) == (-2048, 2047)
    assert np.array_equal(samples(1000, 100), samples(1000)[:, :100])


def test_a_readings_noise_lies_on_the_field_a_thousandth_under_the_optimum():
    with Bench("room", seed=2) as bench:
        truth = bench.cycle().truth
        amplitudes = 10 ** (np.array([bench.measure().snr_db for _ in range(400)]) / 20)
    assert 20 * np.log10(amplitudes.mean()) == pytest.approx(truth.snr_db, abs=0.15)  # I/Q imbalance moves the gain
    assert 2 * amplitudes.var() / 10 ** (truth.optimum_snr_db / 10) == pytest.approx(1e-3, rel=0.2)


def test_the_room_draws_what_its_file_says():
    drawn = []
    for seed in range(60):
        with Bench("room", seed=seed, surface_only=True) as bench:
            world = bench._parts.simulation.world
            direct, reflected = world.links.unscattered(world.user_m).strengths(world.scene.reflections)
            range_error = bench.config.user.range_m / np.linalg.norm(world.user_m - [0, 0, 1.5]) - 1
            surface = world.scene.surface
            drawn.append(
                [
                    20 * np.log10(reflected / direct),
                    range_error,
                    surface.centre_m[2] - 1.5,
                    surface.axes[2, 0],
                    *world.user_m,
                ]
            )
    below_db, *errors = np.transpose(drawn)[:4]
    assert 10 <= below_db.min() < 12 and 28 < below_db.max() <= 30
    assert np.std(errors, axis=1) == pytest.approx([0.2, 0.03, np.radians(2)], rel=0.25)
    assert (np.ptp(drawn, axis=0)[4:] > [1.8, 1.8, 0.9]).all()
