"""A radio that SoapySDR reaches."""

import threading
import time
from contextlib import suppress

from irs_drivers.errors import DeviceError
from irs_drivers.radio import ADC_FULL_SCALE, RadioSettings
from irs_drivers.reconnecting import ReconnectingRadio
from irs_drivers.soapy.address import soapy_identity
from irs_drivers.soapy.connection import SoapyConnection
from irs_drivers.soapy.library import load_soapy
from irs_drivers.stopping import STOPPED

_WATCH_S = 0.1


class SoapyRadio(ReconnectingRadio[SoapyConnection]):
    """Only one program can have such a radio open. So it watches for `irs-testbed safe`, and makes way."""

    silencing_s = 4.0  # for a run to make way, or a dead one's claim to lapse

    def __init__(self, address: str, settings: RadioSettings) -> None:
        super().__init__(address, soapy_identity(address), settings)
        self.full_scale, self.phase_draws, self.summary = ADC_FULL_SCALE, 0, ""

    def open(self) -> None:
        super().open()
        with suppress(RuntimeError):  # an interpreter that is exiting may refuse a thread
            threading.Thread(target=self._make_way_for_safe, daemon=True).start()

    def _make_way_for_safe(self) -> None:
        while not (self._refusal or self._is_stopped()):
            time.sleep(_WATCH_S)
        with self.lock, suppress(DeviceError):  # `close` tries again, and tells
            if not self._refusal:
                self._refusal = f"Radio {self.name}: {STOPPED}"
                self.silence()
                self._was_reached = False

    def _ready_connection(self) -> SoapyConnection:
        if self._connection and self._is_ready:
            return self._connection
        connection = super()._ready_connection()
        self.full_scale, holds_phase, self.summary = connection.traits
        self.phase_draws += not holds_phase
        return connection

    def _new_connection(self) -> SoapyConnection:
        load_soapy()
        return SoapyConnection(self.name, self._settings, self._keeps_phase)
