"""An OFDM modem that measures a link."""

from irs_testbed.method.ofdm.qam import MODULATIONS
from irs_testbed.method.ofdm.waveform import MEAN_POWER, Waveform, make_waveform

__all__ = ["MEAN_POWER", "MODULATIONS", "Waveform", "make_waveform"]
