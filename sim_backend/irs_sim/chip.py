"""One simulated transceiver: its settings, and the flaws that it was made with."""

import math
from dataclasses import dataclass

import numpy as np

from irs_drivers.radio import DAC_FULL_SCALE
from irs_sim import exact
from irs_sim.exact import Complex, Key

REFERENCE_GAIN_DB = 40
"""The receive gain at which the world states its levels in counts."""

_LO_STEP_HZ = 80e6 / 4 / 8388593


@dataclass(frozen=True)
class Flaws:
    """Upper limits; each chip draws its own values from the hardware seed."""

    hardware_seed: int = 0
    crystal_ppm: float = 25.0
    dc_offset_counts: float = 20.0
    iq_imbalance: float = 0.03
    channel_offsets: bool = True
    lo_leak_db: float | None = None
    """How loudly a chip hears its own transmit LO, over the strongest carrier that could reach it."""
    phase_walk_rad: float = 1.0
    """How far the phase between two radios wanders in 0.1 s. Like the drift, it is simulated while a board plays."""
    drift_hz_per_s: float = 20.0
    board_clock_ppm: float = 4000.0


class Chip:
    def __init__(self, name: str, channels: int, flaws: Flaws, clock: str | None = None) -> None:
        self.name, self.channels = name, channels
        self.serial = f"sim-{flaws.hardware_seed}-{name}"
        self._key: Key = (flaws.hardware_seed, name)
        self._has_offsets, self._leak_db = flaws.channel_offsets, flaws.lo_leak_db
        crystal = float(exact.uniform((flaws.hardware_seed, clock or name, "crystal"), 1)[0])
        self.clock_ratio = 1 + flaws.crystal_ppm * 1e-6 * (2 * crystal - 1)
        dc, skew = 2 * exact.uniform((*self._key, "mixer"), 2, 2, channels) - 1
        self.dc_counts = exact.join(*(dc * flaws.dc_offset_counts))
        self.q_axis = exact.join(skew[0] * flaws.iq_imbalance, 1 + skew[1] * flaws.iq_imbalance)
        self.tx_locks = 0
        self._responses: dict[tuple[object, ...], Complex] = {}
        self._tx_response: tuple[tuple[int, int], Complex] | None = None
        self.power_on()

    def power_on(self) -> None:
        """As a Pluto comes up: automatic gain, and the transmit oscillator running at -10 dB."""
        channels = self.channels
        self.sample_rate_hz = 30_720_000
        self.rx_lo_hz, self.tx_lo_hz = 2_400_000_000, 2_450_000_000
        self.gain_modes = ["slow_attack"] * channels
        self.rx_gains_db = [71] * channels
        self.tx_gains_db = [-10.0] * channels
        self.tx_powered = True
        self.dac = np.zeros(channels, np.complex128)

    @property
    def dac(self) -> Complex:
        """The code at each port; of a waveform, its strongest sample. Setting it sends a bare carrier."""
        return self._dac

    @dac.setter
    def dac(self, codes: Complex) -> None:
        self._dac = self._carrier = codes
        self.waveform: Complex | None = None
        """Ports x samples, unless each port's are all the same."""

    def load(self, codes: Complex) -> None:
        """Ports x samples, which repeat without end. The ports that are left out send nothing."""
        codes = np.vstack([codes, np.zeros((self.channels - len(codes), codes.shape[1]))])
        self.dac = codes[:, exact.magnitude(codes).max(axis=0).argmax()].copy()
        if (codes != codes[:, :1]).any():
            self.waveform, self._carrier = codes, exact.total(codes, axis=1) * (1 / codes.shape[1])

    def tune_rx(self, frequency_hz: int) -> None:
        self.rx_lo_hz = _nearest_step(frequency_hz)

    def tune_tx(self, frequency_hz: int) -> None:
        self.tx_lo_hz = _nearest_step(frequency_hz)
        self.tx_locks += 1

    def power_tx(self, powered: bool) -> None:
        self.tx_locks += powered and not self.tx_powered
        self.tx_powered = powered

    def baseband(self, frequency_hz: float) -> float:
        """Where a true frequency lies in its samples, in cycles per sample."""
        return (frequency_hz / self.clock_ratio - self.rx_lo_hz) / self.sample_rate_hz

    def rx_response(self) -> Complex:
        """Each channel's complex gain, relative to a perfect one at the reference gain."""
        key = ("rx", self.rx_lo_hz, *self.rx_gains_db)
        if key not in self._responses:
            gains = np.array(self.rx_gains_db)
            ripple, jump, bypass = exact.uniform((*self._key, "gain steps"), 3, self.channels)
            step_deg = 4 * ripple * (gains // 6) + (14 + 3 * jump) * (gains >= 50)
            step_deg += 180 * (gains < 20 + 8 * bypass)
            size = np.array([exact.amplitude(gain - REFERENCE_GAIN_DB) for gain in self.rx_gains_db])
            self._responses[key] = self._offsets("rx", self.rx_lo_hz, step_deg / 360) * size
        return self._responses[key]

    def emission(self) -> Complex:
        """The carrier that leaves each port, or a waveform's mean; 1 is full scale at a gain of 0 dB."""
        return self._emission_of(self._carrier)

    def _emission_of(self, codes: Complex) -> Complex:
        if not (self.tx_powered and codes.any()):
            return np.zeros(self.channels, np.complex128)
        lock = (self.tx_lo_hz, self.tx_locks)
        if not self._tx_response or self._tx_response[0] != lock:
            lock_turns = exact.uniform((*self._key, "lock", self.tx_locks), 1)
            self._tx_response = lock, self._offsets("tx", self.tx_lo_hz, lock_turns)
        size = np.array([exact.amplitude(gain) for gain in self.tx_gains_db]) / DAC_FULL_SCALE
        return exact.times(self._tx_response[1], codes * size)

    def emission_per_code(self) -> Complex:
        """Of a code of 1 at each port, without the oscillator's own phase."""
        sent = self._emission_of(np.ones(self.channels, np.complex128))
        return exact.times(sent, sent[:1].conj() * (1 / exact.magnitude(sent)[0]))

    @property
    def carrier_hz(self) -> float:
        """Where it truly transmits."""
        return self.tx_lo_hz * self.clock_ratio

    @property
    def modulates(self) -> bool:
        return self.tx_powered and self.waveform is not None

    def leak(self, carrier_counts: float) -> Complex:
        """What each channel hears of the chip's own transmit LO, whatever the transmit gain, before `rx_response`."""
        if self._leak_db is None or not self.tx_powered:
            return np.zeros(self.channels, np.complex128)
        turns = exact.uniform((*self._key, "leak"), self.channels)
        return exact.phasor(turns) * (carrier_counts * exact.amplitude(self._leak_db))

    def _offsets(self, side: str, lo_hz: int, extra_turns: exact.Real) -> Complex:
        if not self._has_offsets:
            return np.ones(self.channels, np.complex128)
        delay, level = exact.uniform((*self._key, side), 2, self.channels)
        size = 0.9 + 0.2 * level if side == "rx" else 1.0
        return exact.phasor(extra_turns - delay * 2e-9 * lo_hz) * size


def _nearest_step(frequency_hz: int) -> int:
    return math.floor(round(frequency_hz / _LO_STEP_HZ) * _LO_STEP_HZ)
