import numpy as np
import pytest
from scipy.signal import resample

from irs_drivers.errors import InputError
from irs_testbed.method.ofdm import MEAN_POWER, MODULATIONS, make_waveform
from irs_testbed.method.ofdm.qam import constellation, decide


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_neighbouring_points_differ_in_one_bit(modulation):
    points = constellation(modulation)
    distances = np.abs(np.subtract.outer(points, points))
    first, second = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    assert set(np.bitwise_count(first ^ second)) == {1}
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert decide(points + 0.03 - 0.03j, modulation).tolist() == list(range(2 ** MODULATIONS[modulation]))


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("bits", [1, 30_000])
def test_the_power_is_fixed_and_no_peak_passes_full_scale_even_between_samples(modulation, bits):
    waveform = make_waveform(modulation, bits, seed=bits)
    assert np.mean(np.abs(waveform.samples) ** 2) == pytest.approx(MEAN_POWER, rel=1e-12)
    assert np.abs(resample(waveform.samples, 16 * len(waveform.samples))).max() <= 1
    assert 0 <= waveform.frames * waveform.bits_per_frame - bits < waveform.bits_per_frame
    assert len(waveform.samples) % 64 == 0


def test_a_full_buffer_spreads_its_power_evenly_over_half_the_band():
    waveform = make_waveform("256qam", 10**9)
    power = np.abs(np.fft.fft(waveform.samples)) ** 2
    near = np.abs(np.subtract.outer(waveform.frequencies, np.fft.fftfreq(len(power)))) < 1 / 256
    shares = near @ power / power.sum()
    assert shares == pytest.approx(1 / len(shares), rel=0.15) and shares.sum() > 0.98
    assert near.any(axis=0).mean() == pytest.approx(waveform.used_share, abs=0.001)
    assert waveform.used_share >= 0.5 and len(waveform.samples) <= 2**17


def test_the_seed_fixes_the_samples():
    first, again, other = (make_waveform("16qam", 1, seed).samples for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.allclose(first, other)


@pytest.mark.parametrize("arguments", [("8psk", 1, 0), ("qpsk", 0, 0), ("qpsk", np.inf, 0), ("qpsk", 1, -1)])
def test_a_waveform_that_cannot_be_made_is_refused(arguments):
    with pytest.raises(InputError, match="got"):
        make_waveform(*arguments)
