"""GNU Radio's OFDM packets between two emulated Plutos, with the surface parked and with the design.

Nothing of this project's modem or radio driver carries them: a plain pyadi-iio script sends and receives.
It needs Debian's `gnuradio`, and so is not among the tests.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import adi
import numpy as np
from measuring import COMMAND, begin, end, report
from wire import options

from irs_testbed import Bench

PEER = ["/usr/bin/python3", str(Path(__file__).with_name("packets_peer.py"))]
PACKETS, PACKET_BYTES = 200, 96
ONE_PORT = {"base_station.rows": 1, "base_station.wiring": "coherent", "base_station.tx_antennas": [0]}
CARRIER_HZ, RATE_HZ = 2_450_000_000, 2_000_000
TX_GAINS_DB = (-20, -24, -28, -32)
PEAK = 0.9 * 2**15


def peer(action: str, given: np.ndarray, dtype: type, folder: Path) -> np.ndarray:
    given.tofile(folder / "in")
    subprocess.run(
        [*PEER, action, folder / "in", folder / "out"], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    return np.fromfile(folder / "out", dtype)


def carried(addresses: dict, samples: np.ndarray, tx_gain_db: float) -> np.ndarray:
    """A little more than one round of the cyclic buffer, so that every packet is in it whole."""
    sender, receiver = adi.Pluto(addresses["radios"][0]), adi.Pluto(addresses["terminal"])
    for radio in (sender, receiver):
        radio.sample_rate, radio.rx_lo, radio.tx_lo = RATE_HZ, CARRIER_HZ, CARRIER_HZ
    sender._ctrl.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"  # a bench leaves it off
    sender.tx_hardwaregain_chan0, sender.tx_cyclic_buffer = tx_gain_db, True
    receiver.gain_control_mode_chan0, receiver.rx_hardwaregain_chan0 = "manual", 50
    receiver.rx_buffer_size = len(samples) * (PACKETS + 6) // PACKETS
    sender.tx(np.rint(samples * (PEAK / np.abs(samples).max())))
    heard = receiver.rx()
    sender.tx_destroy_buffer()
    receiver.rx_destroy_buffer()
    return ((heard - heard.mean()) / heard.std()).astype(np.complex64)


def delivered(seed: int, folder: Path) -> np.ndarray:
    """The share of the packets that arrive: (parked, designed) x `TX_GAINS_DB`."""
    packets = np.random.default_rng(seed).integers(256, size=(PACKETS, PACKET_BYTES), dtype=np.uint8)
    samples, shares = peer("send", packets, np.complex64, folder), []
    command = [
        COMMAND,
        "emulate",
        "office",
        f"--seed={seed}",
        "--json",
        "--write",
        folder / "lab.toml",
        *options(ONE_PORT),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as emulator:
        try:
            addresses = json.loads(emulator.stdout.readline())
            with Bench(addresses["bench"], {"method.refine": "sounding"}) as bench:
                designed = bench.cycle().design.states
            for states in (2 * (np.indices(designed.shape).sum(axis=0) % 2), designed):
                with Bench(addresses["bench"], surface_only=True) as bench:
                    bench.apply(states)
                for gain_db in TX_GAINS_DB:
                    got = peer("receive", carried(addresses, samples, gain_db), np.uint8, folder)
                    arrived = {each.tobytes() for each in got.reshape(-1, PACKET_BYTES)}
                    shares.append(np.mean([each.tobytes() in arrived for each in packets]))
        finally:
            emulator.terminate()
    return np.reshape(shares, (2, -1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    if subprocess.run([PEER[0], "-c", "import gnuradio.digital"], capture_output=True).returncode:
        sys.exit("GNU Radio is missing: apt-get install --no-install-recommends gnuradio")
    begin()
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            parked, designed = delivered(seed, Path(scratch))
        for gain_db, off, on in zip(TX_GAINS_DB, parked, designed, strict=True):
            report(f"`office`, seed {seed}, transmit gain {gain_db} dB", f"parked {off:.0%}, designed {on:.1%}")
        if (lost := np.flatnonzero(parked < 0.5)).size:
            report(
                "... at the highest gain at which the parked surface loses most",
                f"{designed[lost[0]]:.1%}",
                "95%",
                bool(designed[lost[0]] >= 0.95),
            )
        else:
            report("... the parked surface never lost most", "", "95%", False)
    end()
