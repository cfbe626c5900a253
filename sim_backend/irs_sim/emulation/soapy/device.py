"""A chip as a SoapySDR module shows it: what it lists, and its settings, which it rounds and clamps without a word."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from irs_drivers.soapy.library import RX, TX
from irs_sim import exact
from irs_sim.chip import Chip
from irs_sim.emulation.soapy.models import RadioModel, coerced
from irs_sim.exact import Complex
from irs_sim.frontend import Buffer


class ModuleError(Exception):
    """What a real module would throw."""


class SoapyBoard:
    def __init__(self, chip: Chip, model: RadioModel) -> None:
        self.chip, self.model = chip, model
        self.streams: dict[object, tuple[int, int]] = {}
        """The direction and the number of channels of each that is set up."""
        self.tunings = [0, 0]
        """Like every pair here, for transmitting and then for receiving."""
        self.has_reference = True
        """Whether a clock is cabled to it."""
        self._began, self._skipped_s, self._tx_phases = time.monotonic(), 0.0, 1
        self._restore_defaults()

    @property
    def silent(self) -> bool:
        weakest_db, strongest_db, _ = self.model.gains_db[TX]
        muted = all(gain <= weakest_db - strongest_db for gain in self.chip.tx_gains_db[: self.model.channels[TX]])
        return muted and not self.chip.dac.any()

    def reset(self) -> None:
        """Opening a radio does this, and so does closing it. Nothing else ends the carrier of a program that died."""
        self.streams.clear()
        self.chip.load(np.zeros((self.chip.channels, 1), np.complex128))
        self.chip.power_tx(False)
        self._restore_defaults()

    def now_s(self) -> float:
        return time.monotonic() - self._began + self._skipped_s

    def skip_to(self, time_s: float) -> None:
        """Where samples take no time, its clock jumps over them."""
        self._skipped_s += max(0.0, time_s - self.now_s())

    def restart_mixers(self) -> None:
        """The carrier gets a new phase. These come in the order of a simulated radio's, so results can be compared."""
        self.chip.tx_locks = self._tx_phases = self._tx_phases + 1

    def get(self, name: str, side: int, channel: int) -> Any:
        model, chip = self.model, self.chip
        match name:
            case "gain" if side == TX:
                return chip.tx_gains_db[channel] + model.gains_db[TX][1]
            case "gain":
                return chip.rx_gains_db[channel]
            case "frequency" if model.is_full_duplex:
                return chip.tx_lo_hz if side == TX else chip.rx_lo_hz
            case "rate":
                return chip.sample_rate_hz
            case "agc":
                return chip.gain_modes[channel] != "manual"
            case "time":  # a LimeSDR's stands still until a stream runs
                return round(self.now_s() * 1e9) if model.is_usrp else 0
            case "lo_locked" if model.is_usrp:
                return str(self.is_locked[side]).lower()
            case "ref_locked" if model.is_usrp:
                return str(self._held["clock", 0, 0] != "internal" and self.has_reference).lower()
        if (name, side, channel) in self._held:
            return self._held[name, side, channel]
        if name not in (facts := self._facts(side)):
            raise ModuleError(f"a {model.name} has no {name}")
        return facts[name]

    def set(self, name: str, side: int, channel: int, text: str) -> None:
        model, chip = self.model, self.chip
        if channel >= model.channels[side] and name != "clock":
            raise ModuleError(f"a {model.name} has no channel {channel}")
        match name:
            case "gain" if side == TX:
                chip.tx_gains_db[channel] = coerced(float(text), model.gains_db[TX]) - model.gains_db[TX][1]
            case "gain" if not (model.has_agc and chip.gain_modes[channel] != "manual"):
                chip.rx_gains_db[channel] = round(coerced(float(text), model.gains_db[RX]))
            case "agc" if model.has_agc:
                chip.gain_modes[channel] = "slow_attack" if int(text) else "manual"
            case "frequency":
                self._tune(side, round(coerced(float(text), model.band_hz)))
            case "rate":
                rate_hz, clock_hz = coerced(float(text), model.rates_hz), model.master_clock_hz
                chip.sample_rate_hz = round(clock_hz / round(clock_hz / rate_hz) if clock_hz else rate_hz)
            case "bandwidth":
                self._held[name, side, channel] = coerced(float(text), model.bandwidths_hz)
            case "antenna" | "clock":
                if text not in (model.clocks if name == "clock" else model.antennas[side]):
                    raise ModuleError(f"unknown {name} option: {text}")
                self._held[name, side, channel] = text

    def set_up(self, stream: object, side: int, channels: list[int]) -> None:
        model, count = self.model, len(channels)
        if not 0 < count <= model.channels[side] or channels != list(range(count)):
            raise ModuleError("invalid channel selection")
        if model.has_ad9361_streams:
            if any(other != side and others + count == 3 for other, others in self.streams.values()):
                raise ModuleError("two channels one way and one the other are not possible")
            if self.chip.sample_rate_hz > (fastest_hz := model.rates_hz[1] / count):
                raise ModuleError(f"the master clock rate is at most {fastest_hz / 1e6:g} MHz with {count} channels")
        self.streams[stream] = side, count
        if side == TX:
            self.chip.power_tx(True)

    def received(self, block: Buffer, *, is_aligned: bool) -> Buffer:
        """What is left of the air's tones. Unless it `is_aligned`, each channel has a phase of its own each time."""
        if not self.is_locked[RX]:
            return replace(block, tones=())
        if self.model.holds_phase:
            return block
        turns = self.turns("rx", self.tunings[RX] if is_aligned else time.monotonic_ns())
        return replace(block, tones=tuple(replace(tone, counts=tone.counts * turns) for tone in block.tones))

    def turns(self, what: str, count: int) -> Complex:
        """For each channel, a phase that is left to chance."""
        return exact.phasor(exact.uniform((self.chip.serial, what, count), self.chip.channels))

    def _tune(self, side: int, frequency_hz: int) -> None:
        """A HackRF has one LO, but gives back whatever was last asked for in each direction."""
        for each, tune in ((TX, self.chip.tune_tx), (RX, self.chip.tune_rx)):
            if each == side or not self.model.is_full_duplex:
                tune(frequency_hz)
        self._held["frequency", side, 0] = frequency_hz
        self.tunings[side] += 1
        self.is_locked[side] = True

    def _restore_defaults(self) -> None:
        self.is_locked = [True, True]
        self.chip.gain_modes = ["slow_attack" if self.model.has_agc else "manual"] * self.chip.channels
        self._held: dict[tuple[str, int, int], Any] = {("clock", 0, 0): "internal"}
        for side in (TX, RX):
            for channel in range(self.model.channels[side]):
                self._held["antenna", side, channel] = self.model.antennas[side][-1]
                self._held["bandwidth", side, channel] = self.model.bandwidths_hz[1]

    def _facts(self, side: int) -> dict[str, Any]:
        model = self.model
        return {
            "model": model.name,
            "info": f"{model.serial_key}={self.chip.serial}",
            "channels": model.channels[side],
            "full duplex": model.is_full_duplex,
            "antennas": model.antennas[side],
            "has agc": model.has_agc and side == RX,
            "gains": model.gains_db[side],
            "band": model.band_hz,
            "bandwidths": model.bandwidths_hz,
            "packet": model.packet,
            "clocks": model.clocks,
            "has time": model.stamps_samples,
            "sensors": ("ref_locked",) * model.is_usrp,
            "channel sensors": ("lo_locked",) * model.is_usrp,
            "format": ("CS8" if model.full_scale <= 128 else "CS16", model.full_scale),
        }
