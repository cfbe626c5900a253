"""The full figures come from tools/benchmarks/modem.py."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import beta, norm

from irs_drivers.errors import InputError
from irs_testbed.method.ofdm import MODULATIONS, demodulate, make_waveform, pool
from irs_testbed.method.ofdm.numerology import FRAME_LENGTH
from testbed.method.ofdm.air import error_rate, record, response, room, snr_db_for

WORST = {"ppm": 60, "offset": 0.18}  # at 6 GHz and 2 MS/s


@pytest.fixture
def random():
    return np.random.default_rng(0)


@cache
def sent(modulation="qpsk"):
    return make_waveform(modulation, 3 * 1904 * MODULATIONS[modulation])


def receive(random, modulation, snr_db, frames=6, **air):
    return demodulate(record(sent(modulation), random, snr_db, frames, **WORST | air), sent(modulation), 0.18)


def test_the_closed_form_agrees_with_the_textbook_cases():
    assert error_rate(2, 10) == pytest.approx(norm.sf(10**0.5))
    assert error_rate(4, 10) == pytest.approx(norm.sf(2**0.5 * np.array([1, 3, 5])) @ [3, 2, -1] / 4)


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize(("rate", "frames"), [(1e-1, 4), (1e-4, 40)])
def test_bit_errors_are_within_1_db_of_the_closed_form(random, modulation, rate, frames):
    bits = MODULATIONS[modulation]
    snr_db = snr_db_for(bits, rate)
    got = receive(random, modulation, snr_db, frames)
    assert got.frames_found >= frames and got.error_rate_bound is None
    assert error_rate(bits, snr_db + 1) < got.bit_errors / got.bits < error_rate(bits, snr_db - 1)


@pytest.mark.parametrize("modulation", ["qpsk", "256qam"])
@pytest.mark.parametrize("snr_db", [5, 15, 30])
def test_the_evm_is_the_noise(random, modulation, snr_db):
    assert receive(random, modulation, snr_db).evm_db == pytest.approx(-snr_db, abs=0.5)


def test_the_receivers_own_floor_is_far_below_what_256qam_needs(random):
    assert receive(random, "256qam", 70).evm_db < -50


@pytest.mark.parametrize("snr_db", [-3, 5, 30])
def test_the_rate_is_shannons(random, snr_db):
    assert receive(random, "64qam", snr_db, 12).rate == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)), rel=0.03)


def test_frames_are_found_at_5_db_wherever_the_recording_starts(random):
    got = pool([receive(random, "qpsk", 5, 5, ppm=60 * sign, offset=0.18 * sign) for sign in (1, -1) * 10])
    assert got.frames_expected >= 100 and got.frames_found >= 0.99 * got.frames_expected


@pytest.mark.parametrize(("ppm", "offset"), [(0, 0), (-60, -0.18), (50, 0.15), (3, 1.5 / 128)])
def test_both_crystal_errors_are_measured(random, ppm, offset):
    got = receive(random, "256qam", 35, ppm=ppm, offset=offset)
    assert got.offset == pytest.approx(offset, abs=1e-5) and got.clock_error == pytest.approx(ppm * 1e-6, abs=1e-6)
    assert got.in_band and got.evm_db < -34.5


def test_an_offset_that_pushes_subcarriers_out_of_the_band_is_told(random):
    got = demodulate(record(sent(), random, 20, 4, ppm=50, offset=0.3), sent())
    assert got.frames_found >= 4 and got.offset == pytest.approx(0.3, abs=1e-4) and not got.in_band


@pytest.mark.parametrize("flaw", [{"dc": 10}, {"imbalance": 0.03}, {"leak": 1}, {"walk": 10 / 2e6}], ids=str)
@pytest.mark.parametrize("snr_db", [5, 30])
def test_the_front_ends_flaws_cost_under_1_db(random, flaw, snr_db):
    got = receive(random, "256qam", snr_db, **flaw)
    assert got.frames_found >= 6 and got.evm_db < 1 - snr_db


def test_the_snr_follows_a_rooms_notches(random):
    for paths in (room(random, 6) for _ in range(3)):
        got = receive(random, "16qam", 25, 12, offset=0.018, paths=paths)
        truth = 10**2.5 * np.abs(response(paths, sent().frequencies)) ** 2
        assert got.frames_found >= 12 and got.snr == pytest.approx(truth, rel=0.3, abs=0.3)
        assert got.rate == pytest.approx(np.mean(np.log2(1 + truth)), abs=0.2)


@pytest.mark.parametrize("dropped", [1, 2, 176, 1024, 8192])
def test_dropped_samples_cost_only_the_frames_that_they_hit(dropped):
    waveform, first = sent("16qam"), 2 * FRAME_LENGTH + 3000
    samples = np.tile(waveform.samples, 2) + np.random.default_rng(0).normal(0, 0.01, (6 * FRAME_LENGTH, 2)) @ [1, 1j]
    got = demodulate(np.delete(np.pad(samples, 50), first + np.arange(dropped)), waveform, 0.01)
    assert got.frames_found == 5 - dropped // FRAME_LENGTH and got.bit_errors == 0


def test_nothing_else_passes_for_a_frame(random):
    noise = random.normal(size=(30_000, 2)) @ [1, 1j]
    tone = np.exp(2j * np.pi * 5 / 128 * np.arange(len(noise)))
    others = make_waveform("qpsk", 10_000, seed=1), sent("16qam")
    for samples in (noise, tone, 30 * tone + noise, 0 * noise, 0 * noise + 7, noise[:100], noise[:0]):
        got = demodulate(samples, sent(), 0.18)
        assert (got.frames_found, got.bits, got.rate, got.evm_db, got.error_rate_bound) == (0, 0, 0, None, None)
    assert [demodulate(record(other, random, 30, 4), sent()).frames_found for other in others] == [0, 0]


def test_the_payload_is_not_used_to_receive(random):
    samples = record(sent(), random, 20, 3, **WORST)
    told, misled = (demodulate(samples, each, 0.18) for each in (sent(), replace(sent(), symbols=-sent().symbols)))
    assert np.array_equal(told.symbols, misled.symbols) and (told.bit_errors, misled.bit_errors) == (0, told.bits)


def test_pooling_weighs_each_recording_by_its_frames(random):
    parts = [receive(random, "qpsk", snr_db, frames) for snr_db, frames in ((20, 6), (30, 2), (-40, 3))]
    got = pool(parts)
    assert (got.frames_found, got.frames_expected, got.bits) == (8, 11, 2 * got.symbols.size)
    assert got.evm_db == pytest.approx(10 * np.log10((6e-2 + 2e-3) / 8), abs=0.5)
    assert got.error_rate_bound == pytest.approx(beta.ppf(0.95, 1, got.bits))
    assert pool(parts[2:]).rate == pool([]).rate == 0


@pytest.mark.parametrize(("samples", "most"), [(np.ones((9000, 2)), 0), (np.full(9000, np.nan), 0), (np.ones(9), -1)])
def test_what_is_no_recording_is_refused(samples, most):
    with pytest.raises(InputError, match="got"):
        demodulate(samples, sent(), most)
