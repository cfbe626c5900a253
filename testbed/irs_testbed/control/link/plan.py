"""What is asked of a link, and whether this bench can do it. Every mistake shows before anything is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from irs_drivers.errors import InputError
from irs_drivers.radio import can_record, can_send
from irs_testbed.devices.rig import Rig
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config
from irs_testbed.method.estimation.capture import CRYSTAL_TOLERANCE
from irs_testbed.method.ofdm import IN_BAND_OFFSET, MODULATIONS, SPACING

USUAL_BITS, _MOST_BITS = 100_000, 10**10
_FLAT_OFFSET = IN_BAND_OFFSET - 0.1  # a radio's filter is flat to about 0.4 of its sample rate, and not to 0.5


@dataclass(frozen=True)
class Tuning:
    """How the frames are brought into one terminal's band. All are shares of the sample rate."""

    shift: float
    """From the carrier to the frames' centre."""
    offset: float
    """From the terminal's LO to the frames' centre, if the crystals were perfect."""
    tolerance: float
    """How far the crystals may move that."""


@dataclass(frozen=True)
class LinkPlan:
    modulations: tuple[str, ...]
    bits: int
    tunings: dict[int, Tuning]
    """For each user who has a radio."""

    @property
    def size(self) -> int:
        """How many cases there are, under the two patterns."""
        return 2 * len(self.tunings) * len(self.modulations)


def plan_link(rig: Rig, modulations: str | Sequence[str], bits: float) -> LinkPlan:
    names = [modulations] if isinstance(modulations, str) or not isinstance(modulations, Sequence) else modulations
    if not names or not all(isinstance(name, str) and name in MODULATIONS for name in names):
        raise InputError(f"Choose the modulations from {', '.join(MODULATIONS)}; got {modulations!r}.")
    if not (isinstance(bits, Real) and 1 <= bits <= _MOST_BITS):
        raise InputError(f"The bits of a case are a number from 1 to {_MOST_BITS:.0e}; got {bits!r}.")
    terminals = {user: terminal for user in range(len(rig.terminals)) if (terminal := rig.terminal_of(user))}
    _expect_both_ends(rig, list(terminals.values()))
    tunings = {user: _tuning_of(terminal, rig.config) for user, terminal in terminals.items()}
    return LinkPlan(tuple(dict.fromkeys(names)), int(bits), tunings)


def _expect_both_ends(rig: Rig, terminals: Sequence[Terminal]) -> None:
    lacks = []
    if not rig.array.senders:
        lacks.append(
            "The base station has none open, and a generator or an analyser sends no data: set base_station.radios."
        )
    if not terminals:
        lacks.append(f"No user has one open, and a meter reads no data: set {rig.config.user_key(0)}.radio.")
    if lacks:
        raise InputError(" ".join(["A link needs a radio at each end.", *lacks]))
    if not rig.config.radio.allow_transmit:
        raise InputError("A link sends data. Set radio.allow_transmit = true if that is lawful.")
    for radio, _ in rig.array.senders:
        if not can_send(radio):
            raise InputError(f"Radio {radio.name} needs `send(waveform)` to send data. See help(irs_testbed.Radio).")
    for each in terminals:
        if not can_record(each.radio):
            raise InputError(f"Radio {each.name} needs `record(samples)` to receive data. See help(irs_testbed.Radio).")


def _tuning_of(terminal: Terminal, config: Config) -> Tuning:
    """The frames move towards a terminal that cannot be retuned: as far as the sender's filter is flat, or as need be.

    They move by whole subcarriers, so that the buffer still joins up, and the sender's LO leaks into only one.
    """
    rate_hz = config.radio.sample_rate_hz
    carrier, tolerance = terminal.data_offset_hz / rate_hz, CRYSTAL_TOLERANCE * config.carrier_hz / rate_hz
    if not carrier:
        return Tuning(0, 0, tolerance)
    needed = math.ceil((abs(carrier) + tolerance - IN_BAND_OFFSET) / SPACING)
    size = SPACING * max(needed, int(min(abs(carrier), _FLAT_OFFSET) / SPACING))
    if size > IN_BAND_OFFSET or tolerance + SPACING > IN_BAND_OFFSET:
        raise InputError(
            f"Radio {terminal.name} is not retuned, and the frames with the crystals' error would not fit into its "
            "band. Raise radio.sample_rate_hz, or bring radio.tone_offset_hz nearer to 0."
        )
    shift = -math.copysign(size, carrier)
    return Tuning(shift, carrier + shift, tolerance)
