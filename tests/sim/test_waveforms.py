import hashlib
import math
from contextlib import closing

import numpy as np
import pytest

from irs_drivers.errors import InputError
from irs_drivers.radio import dac_codes
from irs_testbed import Bench
from irs_testbed.devices.simulated.emulation import Emulation
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from support.common import need

ONE_PLUTO = {"base_station.rows": 1, "base_station.wiring": "coherent"}
FLAWLESS = {"sim.dc_offset_counts": 0, "sim.iq_imbalance": 0, "sim.channel_offsets": False, "sim.crystal_ppm": 0}
PERIOD = 256
BINS = np.arange(-90, 91, 6)


def multitone(seed=0):
    spectrum = np.zeros(PERIOD, complex)
    spectrum[BINS] = 1j ** np.random.default_rng(seed).integers(4, size=len(BINS))
    samples = np.fft.ifft(spectrum)
    return samples * (0.45 / np.abs(samples).max())


def heard_from(bench, waveform, samples=64 * PERIOD):
    """By the terminal, tuned to the carrier."""
    radio, terminal = bench._parts.fakes["radio0"], bench._parts.fakes["terminal"]
    radio.send(waveform)
    terminal.tune_receiver(bench.config.carrier_hz)
    return terminal.record(samples)[0] @ [1, 1j]


def test_each_frequency_of_a_waveform_arrives_as_a_bare_carrier_there_would():
    """The other route is a room that is built anew for each frequency."""
    rate_hz, keys = 20_000_000, ONE_PLUTO | FLAWLESS | {"sim.wall_reflection": 0.7, "sim.noise_dbm": -130}
    keys |= {"surface.spacing_m": 0.06, "base_station.spacing_m": 0.06, "sim.reading_snr_db": None}
    with Bench("office", keys | {"radio.sample_rate_hz": rate_hz}) as bench:
        design = bench.cycle().design
        heard = heard_from(bench, np.outer(design.weights, multitone()), 8 * PERIOD)
    found = np.fft.fft(heard.reshape(8, -1).mean(axis=0))[BINS] / np.fft.fft(multitone())[BINS]
    expected = []
    for carrier_hz in 2.45e9 + BINS / PERIOD * rate_hz:
        world = Simulation(load_config("office", keys | {"carrier_hz": carrier_hz}), 0).world
        expected.append(
            world.users[0].channel.through(world.elements.reflections[design.states.ravel()]) @ design.weights
        )
    ratios = found / expected
    assert np.ptp(20 * np.log10(np.abs(expected))) > 1
    assert np.ptp(np.abs(ratios)) < 0.02 * np.abs(ratios).mean()
    assert np.abs(np.angle(ratios[2:] * ratios[:-2] / ratios[1:-1] ** 2)).max() < 0.02  # but for the unknown start


def test_the_crystals_move_the_carrier_and_the_sample_clock_alike():
    keys = ONE_PLUTO | FLAWLESS | {"sim.crystal_ppm": 50, "sim.walls_m": None, "sim.noise_dbm": -140}
    with Bench("office", keys) as bench:
        weights, world = bench.cycle().design.weights, bench._parts.simulation.world
        heard = heard_from(bench, np.outer(weights, 0.4 * np.exp(2j * np.pi * np.arange(8) / 8)), 1 << 16)
    ratio = world.radios[0].clock_ratio / world.terminal.clock_ratio
    expected = (world.radios[0].tx_lo_hz * ratio - world.terminal.rx_lo_hz) / 2e6 + ratio / 8
    slope, _ = line = np.polyfit(times := np.arange(len(heard)), phases := np.unwrap(np.angle(heard)), 1)
    assert slope / (2 * np.pi) == pytest.approx(expected, abs=1e-8)
    assert abs(ratio - 1) / 8 > 1e-7
    assert np.std(phases - np.polyval(line, times)) < 0.005


def test_a_terminals_samples_have_the_stated_noise_and_the_true_snr():
    with Bench("office", ONE_PLUTO | FLAWLESS | {"sim.noise_dbm": -90}) as bench:
        weights, simulation = bench.cycle().design.weights, bench._parts.simulation
        heard = heard_from(bench, np.outer(weights, multitone())).reshape(-1, PERIOD)
        snrs = simulation.subcarrier_snrs(BINS / PERIOD)
    noise = np.var(np.diff(heard, axis=0)) / 2
    assert 10 * math.log10(noise / 2048**2) + bench.config.user.full_scale_dbm == pytest.approx(-90, abs=0.2)
    assert (np.mean(np.abs(heard) ** 2) - noise) / noise == pytest.approx(snrs.mean() * len(BINS) / 128, rel=0.05)


def test_the_array_hears_a_terminals_waveform_as_it_hears_its_carrier():
    with Bench("office", ONE_PLUTO | FLAWLESS | {"sim.snr_db": 50, "sim.noisy_captures": False}) as bench:
        fakes, found = bench._parts.fakes, []
        for sent, frequency in ((np.full(1, 0.5 + 0j), 0.25), (0.5 * np.exp(-2j * np.pi * np.arange(16) / 16), 0.1875)):
            fakes["terminal"].send(sent[None])
            values = fakes["radio0"].capture() @ [1, 1j] @ np.exp(-2j * np.pi * frequency * np.arange(4096))
            found.append(values * np.exp(-1j * np.angle(values[0])))
    assert np.allclose(*found, rtol=0.03)


def test_a_waveform_and_a_recording_have_the_same_bits_on_every_machine():
    with Bench("office", ONE_PLUTO | {"sim.reading_snr_db": None}) as bench:
        sent = dac_codes(np.array([[0.25, 0.25j, -0.25, 0.125]] * 2)) / 32768
        digest = hashlib.sha256(heard_from(bench, sent, 5000).tobytes())
        bench._parts.simulation.play(0)(np.arange(2560, dtype=np.uint8).reshape(10, 256) // 7 % 4, 2e-4)
        with pytest.raises(InputError, match="while a board plays"):
            bench._parts.fakes["terminal"].capture()
        bench._parts.fakes["radio0"].transmit(np.array([0.5, 0j]))
        digest.update(bench._parts.fakes["terminal"].record(5000).tobytes())
    assert digest.hexdigest()[:16] == "b643ca228683bb8a"


def test_a_plain_pyadi_script_gets_its_qpsk_through_or_is_told_why_not(caplog):
    need("iio")
    import adi

    config = load_config("office", ONE_PLUTO | {"sim.direct_loss_db": 0, "sim.crystal_ppm": 0})
    symbols = 1j ** np.random.default_rng(0).integers(4, size=200)
    with closing(Emulation(config, Simulation(config, 0), free_running=True)) as emulation:
        sender, receiver = (adi.Pluto(emulation.devices[name].address) for name in ("radio0", "terminal"))
        for radio in (sender, receiver):
            radio.sample_rate, radio.rx_lo, radio.tx_lo = 3_000_000, 2_450_000_000, 2_450_000_000
        sender.tx_hardwaregain_chan0, receiver.gain_control_mode_chan0 = -30, "manual"
        receiver.rx_hardwaregain_chan0, receiver.rx_buffer_size = 40, 1600
        with pytest.raises(OSError, match="not supported"):
            sender.tx(np.repeat(symbols, 8) * 2**14)
        assert "only from a cyclic buffer" in caplog.text
        sender.tx_destroy_buffer()
        sender.tx_cyclic_buffer = True
        sender.tx(np.repeat(symbols, 8) * 2**14)
        heard = receiver.rx()
        sender.tx_destroy_buffer()
        receiver.rx_destroy_buffer()
    heard = heard - heard.mean()
    match = np.fft.ifft(np.fft.fft(heard) * np.fft.fft(np.repeat(symbols, 8)).conj())
    start = np.abs(match).argmax()
    decided = np.rint(np.angle(np.roll(heard, -start)[4::8] / match[start]) / (np.pi / 2))
    assert np.allclose(1j**decided, symbols)
