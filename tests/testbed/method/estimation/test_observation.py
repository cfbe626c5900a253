import numpy as np
import pytest

from irs_testbed import InputError
from irs_testbed.maths import observe
from support.common import carrier, noise

VALUES = np.exp(1j * np.array([0.0, 1.0, -2.0, 2.5]))


def phase_error(observation):
    values = observation.values
    return np.abs(np.angle(values / values[0] / VALUES[observation.antennas])).max()


@pytest.mark.parametrize("count", [100, 1000, 4096, 5003])
@pytest.mark.parametrize("frequency", [0.25, 0.2137, -0.4, 0.06])
def test_the_tone_is_found_despite_frequency_error_dc_and_image(count, frequency):
    iq = carrier(VALUES, count, frequency)
    iq = iq + 0.05 * iq.conj() + np.array([3, -2j, 1 + 1j, 4], np.complex64)[:, None]
    observation = observe(iq, expected=frequency + 0.02, tolerance=0.04)
    assert observation.found and not observation.warnings
    assert phase_error(observation) < 0.02
    assert np.abs(observation.values) == pytest.approx(1, abs=0.03)


def test_a_tone_under_the_noise_is_found_and_the_noise_is_measured():
    observation = observe(carrier(VALUES, 4096, snr_db=-15))
    assert observation.found and phase_error(observation) < 0.3
    assert observation.noise_power == pytest.approx(10**1.5 / 4096, rel=0.1)


@pytest.mark.parametrize(("channels", "count"), [(2, 4096), (8, 4096), (16, 4096), (4, 500)])
@pytest.mark.parametrize("snr_db", [0, 20, 50])
def test_the_reported_noise_is_the_real_error_of_the_values(channels, count, snr_db):
    random, errors, reported = np.random.default_rng(channels), [], []
    for seed in range(60):
        true = np.exp(2j * np.pi * random.random(channels))
        observation = observe(carrier(true, count, random.uniform(0.05, 0.45), snr_db=snr_db, seed=seed))
        common = np.vdot(true, observation.values) / channels
        assert abs(common) == pytest.approx(1, abs=0.05)
        errors.append(np.sum(np.abs(observation.values - common * true) ** 2) / (channels - 1))
        reported.append(observation.noise_power)
    assert np.mean(reported) == pytest.approx(np.mean(errors), rel=0.3)


@pytest.mark.parametrize("frequency", [0.01, 0.036, 0.045, 0.2137, 0.49, -0.1])
def test_a_large_array_rejects_dc_and_image_and_names_a_mirrored_channel(frequency):
    true = np.tile(VALUES, 4)
    iq = carrier(true, 4096, frequency)
    iq = iq + 0.05 * iq.conj() + np.complex64(0.2)
    iq[9] = iq[9].conj()
    observation = observe(iq)
    assert len(observation.warnings) == 1 and "Channel 9 has a mirrored" in observation.warnings[0]
    assert observation.values / observation.values[0] == pytest.approx(np.delete(true, 9), abs=0.02)


def test_a_signal_at_zero_hertz_is_kept():
    assert phase_error(observe(carrier(VALUES, frequency=0))) < 0.02
    assert phase_error(observe(carrier(VALUES, count=2, frequency=0, snr_db=60))) < 0.02


def test_a_stronger_dc_offset_is_set_aside_with_a_warning():
    observation = observe(carrier(VALUES, 4096) + np.complex64(3))
    assert phase_error(observation) < 0.02 and "DC offset" in observation.warnings[0]


def test_a_far_stronger_signal_at_zero_hertz_wins_with_a_warning():
    iq = carrier(VALUES, 4096) + np.complex64(20)
    assert "weaker line" in observe(iq).warnings[0]
    assert phase_error(observe(iq, expected=0.21, tolerance=0.1)) < 0.05
    assert not observe(carrier(VALUES, 4096, frequency=0, snr_db=60)).warnings


def test_a_spur_in_one_of_two_channels_does_not_win_over_a_weak_tone():
    for seed in range(30):
        iq = carrier(VALUES[:2], 4096, snr_db=0, seed=seed)
        iq[0] += 10 * np.exp(1j * (0.3 + seed / 100) * np.arange(4096))
        observation = observe(iq)
        assert not observation.warnings and phase_error(observation) < 0.15


def test_a_noisier_channel_does_not_pass_for_a_modulated_source():
    for seed in range(10):
        observation = observe(carrier(VALUES[:2], 4096, snr_db=-15, seed=seed) * np.float32([[1], [1.6]]))
        assert not observation.warnings and phase_error(observation) < 0.5


@pytest.mark.parametrize("count", [1024, 4096])
def test_the_skirt_of_a_line_outside_the_band_is_no_tone(count):
    for seed in range(30):
        iq = carrier(VALUES[:2], count, 0.15 + seed * 1e-4, snr_db=40, seed=seed)
        observation = observe(iq, expected=0.25, tolerance=0.0735)
        assert not observation.found


def test_a_spur_in_one_channel_does_not_win():
    iq = carrier(VALUES, 4096)
    iq[2] += 20 * np.exp(0.3j * np.arange(4096))
    assert phase_error(observe(iq)) < 0.02


def test_a_burst_at_the_start_does_not_win():
    iq = carrier(VALUES, 4096)
    iq[:, :256] += 3 * np.exp(0.7j * np.arange(256))
    assert phase_error(observe(iq)) < 0.02


def test_a_modulated_source_is_found():
    random = np.random.default_rng(1)
    observation = observe(np.outer(VALUES, noise(random, 4096)) + 0.3 * noise(random, 4, 4096))
    assert observation.found and phase_error(observation) < 0.03


@pytest.mark.parametrize("channels", [1, 2, 16])
def test_noise_alone_is_a_missing_tone(channels):
    random = np.random.default_rng(channels)
    observations = [observe(noise(random, channels, 1024) + 5, expected=0.25, tolerance=0.1) for _ in range(100)]
    assert not any(each.found for each in observations)
    assert "No tone" in observations[0].warnings[0]


@pytest.mark.parametrize("full_scale", [None, 2048])
def test_clipping_is_flagged_by_channel(full_scale):
    iq = carrier(VALUES * [500, 2600, 500, 500])
    clipped = np.clip(iq.view(np.float32), -2048, 2047).view(np.complex64)
    assert observe(clipped, full_scale=full_scale).clipped == (1,)
    assert observe(carrier(VALUES * 2000, frequency=0.125, snr_db=200), full_scale=full_scale).clipped == ()


@pytest.mark.parametrize(("damage", "word"), [(lambda row: 0 * row, "dead"), (np.conj, "mirrored")])
def test_a_bad_channel_is_named_and_left_out(damage, word):
    iq = carrier(VALUES)
    iq[2] = damage(iq[2])
    observation = observe(iq)
    assert observation.antennas.tolist() == [0, 1, 3] and phase_error(observation) < 0.02
    assert len(observation.warnings) == 1 and "Channel 2" in observation.warnings[0] and word in observation.warnings[0]


def test_radios_that_share_a_reference_become_one_group():
    radios = [carrier(VALUES[[0, n]] * np.exp(2j * n), frequency=0.2 + 0.01 * n, seed=n) for n in (1, 2, 3)]
    observation = observe(np.concatenate(radios), [[0, 1], [0, 2], [0, 3]])
    assert set(observation.groups) == {0} and phase_error(observation) < 0.02


def test_nan_is_refused_with_its_place():
    iq = carrier(VALUES)
    iq[3, 17] = np.nan
    with pytest.raises(InputError, match="sample 17 of channel 3"):
        observe(iq)
