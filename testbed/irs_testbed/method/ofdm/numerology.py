"""The layout of a frame, which is a grid of OFDM symbols x used subcarriers.

    | preamble: 4 symbols | payload: 32 symbols, with a pilot in one cell of 8 | postamble: 4 symbols |

All frames have the same preamble, by which they are found. Each has its own postamble, which tells which frame it is.
Both are training symbols for the channel's estimate.
"""

import numpy as np

from irs_testbed.method.ndarrays import Complex

FFT_SIZE = 128  # a longer symbol would suffer more from phase noise and from the clock's error
PREFIX = 48  # samples: 2.4 us at 20 MS/s, which is eight times a large room's delay spread
SYMBOL_LENGTH = PREFIX + FFT_SIZE
SYMBOLS = 40
FRAME_LENGTH = SYMBOLS * SYMBOL_LENGTH

SUBCARRIERS = np.r_[-34:0, 1:35]  # the transmitter's oscillator leaks into subcarrier 0
SPACING = 1 / FFT_SIZE
FREQUENCIES = SUBCARRIERS * SPACING
IN_BAND_OFFSET = 0.5 - (int(SUBCARRIERS[-1]) + 0.5) / FFT_SIZE
"""The largest carrier offset that leaves every subcarrier inside the receiver's band: 0.23 of the sample rate."""

PREAMBLE = np.arange(4)
POSTAMBLE = np.arange(SYMBOLS - 4, SYMBOLS)
TRAINING = np.r_[PREAMBLE, POSTAMBLE]

# The pilots move from symbol to symbol, so that no notch can hide them, and every subcarrier carries as much data.
IS_KNOWN = np.add.outer(3 * np.arange(SYMBOLS), np.arange(len(SUBCARRIERS))) % 8 == 0
IS_KNOWN[TRAINING] = True
DATA_PER_SUBCARRIER = int(np.sum(~IS_KNOWN[:, 0]))


def data_cells(grid: Complex) -> Complex:
    """From frames x symbols x subcarriers, only the data: frames x 28 x subcarriers."""
    rows = np.argsort(IS_KNOWN, axis=0, kind="stable")[:DATA_PER_SUBCARRIER]
    return grid[:, rows, np.arange(len(SUBCARRIERS))]
