"""An ADALM-PLUTO, through libiio."""

from irs_drivers.pluto.connection import PlutoConnection
from irs_drivers.pluto.library import check_address, load_iio, load_libiio, radio_identity
from irs_drivers.radio import RadioSettings
from irs_drivers.reconnecting import ReconnectingRadio


class PlutoRadio(ReconnectingRadio[PlutoConnection]):
    def __init__(self, address: str, settings: RadioSettings) -> None:
        check_address(address)
        super().__init__(address, radio_identity(address), settings)

    def open(self) -> None:
        load_libiio()
        super().open()

    def _new_connection(self) -> PlutoConnection:
        load_iio()
        return PlutoConnection(self.name, self._settings, self._keeps_phase)
