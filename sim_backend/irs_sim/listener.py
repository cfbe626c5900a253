"""What one simulated radio hears of the world: bare carriers, carriers that a playing board varies, and waveforms."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import ADC_FULL_SCALE
from irs_sim import exact
from irs_sim.chip import Chip
from irs_sim.exact import Complex, Real
from irs_sim.frontend import Buffer, Carrier
from irs_sim.playing import Envelope
from irs_sim.user import Noise
from irs_sim.waveform import CyclicSignal

if TYPE_CHECKING:
    from irs_sim.world import World

TERMINAL_HEADROOM = 6.0
"""Full scale over the strongest field that the bench could deliver."""
_ARRAY_COUNTS = 256.0  # carrier plus noise at the reference gain: 18 dB under full scale
_CABLE_NOISE_COUNTS = 1.0  # all that a converter adds by itself
_START_SPREAD_S = 0.01  # between radios that are asked to record at once

Arrival = tuple[float, Complex, Envelope | CyclicSignal | None]
"""A carrier's frequency, its counts in each channel at the reference gain, and what multiplies them meanwhile."""


class Listener:
    def __init__(self, world: "World", chip: Chip) -> None:
        self._world, self._chip, self._key = world, chip, (world.seed, chip.name, world.time)
        self._play = None if world.on_splitter else world.playing
        snr = exact.amplitude(world.setup.snr_db)
        self._array_noise = _ARRAY_COUNTS / math.sqrt(1 + snr * snr)
        self._array_carrier = self._array_noise * snr

    def buffer(self) -> Buffer:
        world, chip = self._world, self._chip
        if chip in world.terminals:
            user = world.terminals.index(chip)
            arrivals, strongest = list(self._at_terminal(user)), ADC_FULL_SCALE / TERMINAL_HEADROOM
            noise = _CABLE_NOISE_COUNTS
            if any(isinstance(envelope, CyclicSignal) for *_, envelope in arrivals):
                noise = exact.amplitude(world.setup.noise_dbm) * ADC_FULL_SCALE / world.users[user].full_scale
        else:
            arrivals, strongest = list(self._at_array()), self._array_carrier
            noise = _CABLE_NOISE_COUNTS if world.on_splitter else self._array_noise
        if (leak := chip.leak(strongest)).any():
            arrivals.append((chip.carrier_hz, leak, None))
        response = chip.rx_response()
        # Each capture starts at an unknown moment, so its phase says nothing about another radio's.
        start_turns = float(exact.uniform((*self._key, "start"), 1)[0])
        tones = [
            Carrier(chip.baseband(frequency_hz), start_turns, exact.times(counts, response), envelope)
            for frequency_hz, counts, envelope in arrivals
            if abs(chip.baseband(frequency_hz)) < 0.5 or isinstance(envelope, CyclicSignal)
        ]
        return Buffer(tuple(tones), exact.magnitude(response) * noise, chip.dc_counts, chip.q_axis, self._key)

    def _at_array(self) -> Iterator[Arrival]:
        world, chip, nominal = self._world, self._chip, self._world.setup.nominal_emission
        antennas = list(world.setup.rx_antennas[world.radios.index(chip)])
        cabled, level = np.resize(antennas, chip.channels), self._array_carrier / world.uplink_reference
        is_cabled = (np.arange(chip.channels) < len(antennas)).astype(np.complex128)
        for user, terminal in enumerate(world.terminals):
            sent = float(exact.magnitude(terminal.emission())[0]) / nominal
            if terminal.modulates:
                gains, delay_s = world.response(user, terminal)
                per_code = terminal.emission_per_code()[0].real / nominal
                per_code *= _ARRAY_COUNTS / world.users[user].strongest if world.on_splitter else level
                yield self._modulated(terminal, is_cabled * per_code, gains[:, None, cabled], delay_s)
            elif sent and self._play and world.scene.physical:
                gains = self._play.gains(world.users[user].channel)
                noise = world.users[user].noise if world.setup.noisy_captures else Noise()
                noise_gains = np.eye(gains.shape[1])[:, cabled] * (1 / world.tx_field)
                envelope = self._envelope(gains[:, cabled], noise, exact.numbered("capture", user), noise_gains)
                yield terminal.carrier_hz, is_cabled * (level * sent), envelope
            elif sent:
                counts = np.zeros(chip.channels, np.complex128)
                counts[: len(antennas)] = (
                    _ARRAY_COUNTS if world.on_splitter else self._uplink(user)[antennas] * level
                ) * sent
                yield terminal.carrier_hz, counts, None

    def _uplink(self, user: int) -> Complex:
        """The gain to each antenna, with the noise on the field."""
        world, each = self._world, self._world.users[user]
        gains = world.gains(user) if world.scene.physical else each.channel.direct
        if not world.setup.noisy_captures:
            return gains
        return gains + each.noise.draw(world.seed, exact.numbered("capture", user), world.time, len(gains)) * (
            1 / world.tx_field
        )

    def _at_terminal(self, user: int) -> Iterator[Arrival]:
        """The noise is circular, so the field may be turned as a whole before that is added.

        This keeps the samples independent of the transmitter's oscillator phase, which a reconnect changes.
        """
        world, each = self._world, self._world.users[user]
        counts = np.array([ADC_FULL_SCALE / each.full_scale, 0], np.complex128)
        for sender, gains, delay_s in world.waveform_gains(user):
            yield self._modulated(sender, counts, gains[..., None], delay_s)
        gains = self._play.gains(each.channel) if self._play else world.gains(user)[None]
        for frequency_hz, slots in world.downlink(user, gains, carriers_only=True).items():
            size = exact.magnitude(slots[:1])
            if self._play:
                turned = exact.times(slots, slots[:1].conj() * (1 / (size[0] or 1)))[:, None]
                yield (
                    frequency_hz,
                    counts,
                    self._envelope(turned, each.noise, exact.numbered("reading", user), np.ones((1, 1))),
                )
            else:
                yield frequency_hz, (size + world.noise(user)) * counts.real, None

    def _envelope(self, slots: Complex, noise: Noise, noise_name: str, noise_gains: Real) -> Envelope:
        """The board has played for an unknown time, and each radio starts at a moment of its own."""
        assert self._play
        world, flaws, slot_s = self._world, self._world.setup.flaws, self._play.slot_s
        begun = float(exact.uniform((world.seed, "round", world.time), 1)[0])
        late, drift = exact.uniform((*self._key, "recording"), 2).tolist()
        return Envelope(
            slots=slots,
            slot_s=slot_s,
            settle_s=world.elements.settle_s,
            start_s=begun * len(slots) * slot_s + late * _START_SPREAD_S,
            sample_s=1 / (self._chip.sample_rate_hz * self._chip.clock_ratio),
            noise=noise,
            noise_key=(world.seed, noise_name, world.time, "slow"),
            noise_gains=noise_gains,
            noise_s=world.setup.measurement_s,
            walk_rad=flaws.phase_walk_rad,
            drift_hz_per_s=flaws.drift_hz_per_s * (2 * drift - 1),
            phase_key=(*self._key, "walk"),
        )

    def _modulated(self, sender: Chip, counts: Complex, gains: Complex, delay_s: float) -> Arrival:
        """`gains` are frequencies x the sender's first ports x this radio's channels."""
        if self._play:
            raise InputError("The simulator cannot carry a waveform while a board plays a sequence.")
        assert sender.waveform is not None
        chip, rate_hz = self._chip, sender.sample_rate_hz * sender.clock_ratio
        begun = float(exact.uniform((*self._key, sender.name, "waveform"), 1)[0])
        signal = CyclicSignal(
            codes=sender.waveform[: gains.shape[1]],
            response=gains,
            delay=delay_s * rate_hz,
            start=begun * sender.waveform.shape[1],
            stride=rate_hz / (chip.sample_rate_hz * chip.clock_ratio),
            offset=chip.baseband(sender.carrier_hz),
        )
        return sender.carrier_hz, counts, signal
