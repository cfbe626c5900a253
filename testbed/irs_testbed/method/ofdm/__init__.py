"""An OFDM modem that measures a link: `make_waveform` gives what to send, and `demodulate` what came through.

Every frequency here is a share of the sample rate, in cycles per sample.
"""

from irs_testbed.method.ofdm.numerology import IN_BAND_OFFSET, SPACING
from irs_testbed.method.ofdm.qam import MODULATIONS
from irs_testbed.method.ofdm.receiver import demodulate
from irs_testbed.method.ofdm.reception import Reception, pool
from irs_testbed.method.ofdm.waveform import MEAN_POWER, Waveform, make_waveform

__all__ = [
    "IN_BAND_OFFSET",
    "MEAN_POWER",
    "MODULATIONS",
    "SPACING",
    "Reception",
    "Waveform",
    "demodulate",
    "make_waveform",
    "pool",
]
