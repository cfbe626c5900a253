"""A Pluto's transmit side: a waveform on each port, which the radio repeats by itself."""

import math
from typing import Any

import numpy as np

from irs_drivers.errors import DeviceError, LinkError
from irs_drivers.pluto.control import (
    CALIBRATION_MODE,
    DAC,
    LO_TOLERANCE_HZ,
    MUTE_GAIN_DB,
    NO_CALIBRATION,
    TX_LO_OFF,
    Control,
    Setting,
    tx_gain,
)
from irs_drivers.radio import SILENCE, Baseband, RadioSettings, dac_codes

_SHORTEST_BUFFER = 1024  # samples
_LO = Setting("frequency", "altvoltage1", output=True)


class TransmitChain:
    """It begins silenced. It mutes by powering the LO down, since a radio hears its own LO where a user would be.

    If it `keeps_phase`, the LO must run on, and it mutes by its gain. Whichever of the two it leaves alone shows
    whether `irs-testbed safe`, which lowers both, has been here.
    """

    def __init__(self, control: Control, settings: RadioSettings, keeps_phase: bool) -> None:
        self._control, self._settings, self._keeps_phase = control, settings, keeps_phase
        self._gains: list[Setting] = []
        """Of the ports in use, once the LO is tuned."""
        self._loaded = self._before_pause = SILENCE
        self.sending = False
        self.buffer: Any = None

    def send(self, waveform: Baseband) -> None:
        if not waveform.any():
            self._mute()
            return
        if not np.array_equal(waveform, self._loaded):
            self._load(waveform)
        if not self._gains:
            self._start(len(waveform))
        elif not self.sending:
            self._unmute()
        self.sending = True

    def verify(self) -> None:
        """While it is sending."""
        self._heed_lo()
        self._heed_gain()

    def pause(self) -> None:
        """Silence. It reads back first, since afterwards nothing would show that another program had silenced it."""
        self._before_pause = self._loaded if self.sending else SILENCE
        if self.sending:
            self.verify()
        if self._keeps_phase:
            self._mute()
        elif self._gains:
            self._heed_gain()
            self._control.silence()
            self.buffer, self._loaded, self.sending = None, SILENCE, False

    def resume(self) -> None:
        if not self._keeps_phase:
            self._set_gain(self._settings.tx_gain_db)
        self.send(self._before_pause)

    def _start(self, ports: int) -> None:
        """Tuning and calibrating send bursts whatever the gain, so they wait until sending is wanted."""
        control, settings = self._control, self._settings
        control.require(_LO, settings.tx_lo_hz, "the transmit LO", "carrier_hz")
        control.set(TX_LO_OFF, 0)
        control.set(_LO, settings.tx_lo_hz, LO_TOLERANCE_HZ)
        if control.read(CALIBRATION_MODE) != NO_CALIBRATION:  # unless the lab itself has ruled that out
            control.write(CALIBRATION_MODE, "tx_quad")  # what the new rate and bandwidth were kept from doing
        self._gains = [tx_gain(port) for port in range(ports)]
        self._set_gain(settings.tx_gain_db)

    def _mute(self) -> None:
        if not self.sending:
            return
        if self._keeps_phase:
            self._set_gain(MUTE_GAIN_DB)
            self.buffer, self._loaded = None, SILENCE
        else:
            self._control.set(TX_LO_OFF, 1)
        self.sending = False

    def _unmute(self) -> None:
        if self._keeps_phase:
            self._heed_lo()
            self._set_gain(self._settings.tx_gain_db)
        else:
            self._heed_gain()
            self._control.set(TX_LO_OFF, 0)

    def _load(self, waveform: Baseband) -> None:
        """The buffer starts at an unknown moment, so only a constant keeps its phase against another radio."""
        ports, samples = waveform.shape
        codes, repeats = np.zeros((samples, self._control.ports), np.complex128), math.ceil(_SHORTEST_BUFFER / samples)
        codes[:, :ports] = dac_codes(waveform).T
        self.buffer = None  # a cyclic buffer takes no second push
        self.buffer = self._control.buffer(DAC, self._control.ports, samples * repeats)
        self.buffer.write(bytearray(codes.view(np.float64).astype("<i2").tobytes() * repeats))
        self.buffer.push()
        self._loaded = waveform.copy()

    def _set_gain(self, gain_db: float) -> None:
        for gain in self._gains:
            self._control.set(gain, gain_db)

    def _heed_lo(self) -> None:
        if not self._control.reads_as(TX_LO_OFF, 0):
            raise _silenced()

    def _heed_gain(self) -> None:
        found_db, wanted_db = float(self._control.read(self._gains[0])), self._settings.tx_gain_db
        if found_db == MUTE_GAIN_DB != wanted_db:
            raise _silenced()
        if found_db != wanted_db:
            raise LinkError(f"its transmit gain reads {found_db:g} dB and should be {wanted_db:g}")


def _silenced() -> DeviceError:
    return DeviceError("another program has silenced it, as `irs-testbed safe` does, so it stays off.")
