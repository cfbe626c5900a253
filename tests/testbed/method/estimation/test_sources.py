"""Signals that are no tone, several at once, and arrays that see all round."""

import numpy as np
import pytest

from irs_testbed.maths import Panel, estimate_direction, locate, observe
from support.common import WAVELENGTH_M, apart_deg, carrier, grid, heard, noise

COUNT = 2048
KINDS = ("tone", "white", "qpsk", "band", "packet")


def toward(azimuth_deg, elevation_deg=0):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array([np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)])


def ring(count, radius):
    turns = 2 * np.pi * np.arange(count) / count + 0.3
    return radius * WAVELENGTH_M * np.column_stack([np.cos(turns), 0 * turns, np.sin(turns)])


def waveform(kind, random, count=COUNT):
    """Of unit power."""
    if kind == "tone":
        return np.exp(2j * np.pi * random.uniform(0.03, 0.45) * np.arange(count))
    if kind == "qpsk":
        return np.repeat(1j ** random.integers(4, size=count // 4), 4) * np.exp(0.25j * np.pi)
    wave = noise(random, count)
    if kind != "white":
        wave = np.fft.ifft(wave * (np.abs(np.fft.fftfreq(count)) < 0.2))
    if kind == "packet":
        wave = np.roll(wave * (np.arange(count) < count // 6), random.integers(count * 5 // 6))
    return wave / np.sqrt(np.mean(np.abs(wave) ** 2))


def hear(positions_m, sources, snr_db=20, dc_db=-np.inf, count=COUNT, **options):
    """`sources` are (kind, direction, level in dB). The channels have unequal noise, and a mixer's image."""
    random, size = np.random.default_rng(0), (len(positions_m), 1)
    iq = sum(
        np.outer(heard(positions_m, way), waveform(kind, random, count)) * 10 ** (db / 20) for kind, way, db in sources
    )
    iq = iq + noise(random, len(positions_m), count) * 10 ** (-snr_db / 20) * random.uniform(0.7, 1.4, size)
    iq = iq + 0.03 * iq.conj() + 10 ** (dc_db / 20) * np.exp(2j * np.pi * random.random(size))
    return estimate_direction(observe(iq.astype(np.complex64)), positions_m, WAVELENGTH_M, **options)


def directions(estimate):
    return [each.direction for each in (estimate, *estimate.others)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dc_db", [-5, 15])
@pytest.mark.parametrize("positions_m", [grid(1, 2), grid(2, 2), grid(4, 4)])
def test_any_signal_is_found_as_one_source_despite_a_dc_offset(kind, dc_db, positions_m):
    found = hear(positions_m, [(kind, toward(25), 0)], dc_db=dc_db)
    assert apart_deg(found.direction, toward(25)) < 0.3 and not found.others and not found.ambiguous
    assert any("DC offset" in warning for warning in found.warnings) == (dc_db > 0)


@pytest.mark.parametrize("positions_m", [grid(1, 2), grid(2, 2)])
@pytest.mark.parametrize("spur_db", [-5, 5])
def test_of_a_modulated_source_and_a_spur_the_stronger_wins_and_the_other_is_named(positions_m, spur_db):
    found = hear(positions_m, [("band", toward(25), 0), ("tone", toward(-30), spur_db)])
    expected = [toward(25), toward(-30)][:: 1 if spur_db < 0 else -1]
    assert apart_deg(directions(found), expected).max() < 2 and "2 sources" in found.warnings[-1]
    (other,) = found.to_json()["other_sources"]
    assert other["level_db"] == pytest.approx(-5, abs=0.5) and other["direction"] == found.others[0].direction.tolist()


@pytest.mark.parametrize(
    ("positions_m", "kinds"),
    [
        (grid(2, 2), ("qpsk", "qpsk")),  # at one elevation, the covariance alone cannot separate these
        (grid(2, 2), ("packet", "packet")),
        (grid(2, 2), ("white", "qpsk")),
        (grid(1, 2), ("tone", "tone")),
        (grid(1, 3), ("white", "white")),
        (grid(1, 8), ("white", "band", "packet")),
        (grid(4, 4), ("qpsk", "tone", "white")),
    ],
)
def test_several_sources_are_counted_and_listed_by_strength(positions_m, kinds):
    ways = [toward(20), toward(-20), toward(48)][: len(kinds)]
    found = hear(positions_m, list(zip(kinds, ways, (0, -4, -8), strict=False)))
    assert len(found.others) == len(kinds) - 1 and apart_deg(directions(found), ways).max() < 2


@pytest.mark.parametrize("kind", ["qpsk", "white"])
def test_two_equal_sources_never_give_the_point_between_them(kind):
    found = hear(grid(2, 2), [(kind, toward(20), 0), (kind, toward(-20), 0)])
    assert apart_deg(sorted(directions(found), key=lambda way: way[0]), [toward(-20), toward(20)]).max() < 2
    assert found.ambiguous and any("cannot separate" in each for each in found.warnings) == (kind == "white")


def test_two_antennas_warn_of_a_second_modulated_source_that_they_cannot_count():
    found = hear(grid(1, 2), [("white", toward(20), 0), ("white", toward(-20), 0)])
    assert "too few antennas" in found.warnings[0]


@pytest.mark.parametrize("kind", ["tone", "white", "packet"])
def test_a_strong_tone_in_a_large_capture_does_not_hide_a_second_source(kind):
    found = hear(grid(4, 4), [("tone", toward(10, 20), 0), (kind, toward(-35), -10)], snr_db=30, count=4096)
    assert apart_deg(directions(found), [toward(10, 20), toward(-35)]).max() < 1


def test_two_tones_from_one_place_are_one_source():
    found = hear(grid(2, 2), [("tone", toward(25), 0), ("tone", toward(25), -2)])
    assert not found.others and not found.warnings


@pytest.mark.parametrize("keep", [np.real, lambda iq: 1j * iq.imag + 0.5, lambda iq: iq.real * (1 + 1j)])
@pytest.mark.parametrize("kind", ["tone", "band"])
def test_samples_on_one_axis_are_called_their_own_mirror_image(keep, kind):
    iq = np.outer(heard(grid(1, 4), toward(25)), waveform(kind, np.random.default_rng(0)))
    assert not observe(iq).warnings
    assert any("mirror image" in warning for warning in observe(keep(iq).astype(complex)).warnings)


def test_every_channel_is_kept_and_a_weak_tone_keeps_its_amplitude():
    true, gains = np.array([1, 1j, 1, 0.01]), []
    for seed in range(40):  # 16 dB after integration
        iq = carrier(true, 4096, 0.22 + seed / 700, snr_db=-20, seed=seed)
        observation = observe(iq, expected=0.25, tolerance=0.07, every_channel=True)
        gains.append(abs(np.vdot(true, observation.values)) / 3)
    assert np.mean(gains) == pytest.approx(1, abs=0.03)
    assert len(observe(carrier(true)).values) == 3 and len(observe(carrier(true), every_channel=True).values) == 4


UNEVEN = ring(6, 0.45) + np.random.default_rng(0).normal(0, 0.001, (6, 3))
CUBE = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * 0.2 * WAVELENGTH_M


@pytest.mark.parametrize("positions_m", [ring(3, 0.25), ring(5, 0.35), ring(8, 0.65), UNEVEN, CUBE])
def test_an_array_that_sees_all_round_finds_a_source_behind_it(positions_m):
    for azimuth_deg in (0, 90, 130, 180, -100):
        way = toward(azimuth_deg, 35 if positions_m is CUBE else 0)
        found = hear(positions_m, [("tone", way, 0)], field_of_view_deg=180)
        assert apart_deg(found.direction, way) < 1.5 and not found.ambiguous and found.std_deg < 10


def test_a_ring_names_the_limit_of_its_view_and_a_panel_its_mirror_image():
    assert "field_of_view_deg" in hear(ring(5, 0.35), [("tone", toward(130), 0)]).warnings[0]
    panel = hear(grid(2, 2), [("tone", toward(130), 0)], field_of_view_deg=180)
    assert panel.ambiguous and "front from its back" in panel.warnings[0]


def test_the_height_completes_a_rings_azimuth():
    array, user_m = Panel.at([0, 0, 2], [1, 0, 0], [0, 0, 1], ring(5, 0.35)), np.array([-3, 2, 0.5])
    found = hear(array.local_m, [("tone", array.direction_to(user_m), 0)], snr_db=40, field_of_view_deg=180)
    assert locate(found, array, array.distance_to(user_m), height_m=0.5).position_m == pytest.approx(user_m, abs=0.02)
