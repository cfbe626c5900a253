"""The emulated SoapySDR radio finds the waveform that a stream goes round."""

import numpy as np
import pytest

from irs_sim.emulation.soapy.device import ModuleError
from irs_sim.emulation.soapy.repeating import Repetition
from support.common import noise


@pytest.mark.parametrize("write", [1042, 20_000])
def test_each_waveform_is_found_once_from_its_first_sample_and_its_first_write(write):
    random, repetition, found, expected, time_s = np.random.default_rng(0), Repetition(), [], [], 0
    frames = noise(random, 2, 3, 7040)
    frames[:, :, :704] = frames[:, :1, :704]  # a preamble, which repeats sooner than the whole
    for waveform in (noise(random, 2, 1), frames.reshape(2, -1), noise(random, 2, 5), np.zeros((2, 1))):
        expected.append((time_s, waveform))
        for first in range(0, 60_000, write):
            found.append(repetition.follow(waveform[:, np.arange(first, first + write) % waveform.shape[1]], time_s))
            time_s += 1
    for (began_s, waveform), (true_s, sent) in zip(filter(None, found), expected, strict=True):
        assert began_s == true_s and np.array_equal(waveform, sent)


def test_a_stream_that_never_repeats_is_refused():
    with pytest.raises(ModuleError, match="only a waveform that repeats"):
        Repetition().follow(noise(np.random.default_rng(0), 1, 1_100_000), 0)
