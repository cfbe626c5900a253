"""The receiver's steps, in order. It sees the sent data only at the end, to mark its own work."""

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.method.ndarrays import Complex, Samples, finite
from irs_testbed.method.ofdm.equalising import (
    cancel,
    estimate_channel,
    find_clock_error,
    find_offset_left,
    retiming,
    track_phase,
    unbroken,
)
from irs_testbed.method.ofdm.numerology import FRAME_LENGTH, PREAMBLE, SUBCARRIERS, data_cells
from irs_testbed.method.ofdm.qam import decide
from irs_testbed.method.ofdm.reception import Reception, subcarrier_snr
from irs_testbed.method.ofdm.synchronising import find_offset, find_starts, identify, to_grid
from irs_testbed.method.ofdm.waveform import Waveform, modulate


def demodulate(samples: Complex | Samples, waveform: Waveform, most_offset: float = 0.5) -> Reception:
    """Measure one channel's recording of `waveform`: complex samples on any scale, which may start anywhere.

    `most_offset` is the largest carrier offset to search, as a share of the sample rate: 60e-6 times the carrier over
    the sample rate allows for two cheap crystals. From 0.5 up, all are searched. Beyond `IN_BAND_OFFSET`, the frames
    are still found while some of their band gets through, and the result's `in_band` is False.
    """
    if np.ndim(samples) != 1 or not most_offset >= 0:
        raise InputError(
            f"Expected one row of samples, and a `most_offset` of 0 or more; got {np.shape(samples)} and {most_offset}."
        )
    nothing = Reception(waveform.frames_in(len(samples)))
    if len(samples) < FRAME_LENGTH:
        return nothing
    recording: Complex = finite(samples, (-1,), complex, "A recording")
    recording = recording - recording.mean()
    recording /= recording.std() or 1

    preamble = modulate(waveform.known[0, PREAMBLE])
    offset = find_offset(recording, preamble, min(most_offset, 0.5))
    starts = find_starts(recording, preamble, offset)
    grid = to_grid(recording, starts, offset)
    numbers = identify(grid, waveform.known)
    found = numbers >= 0
    grid, starts, numbers = grid[found], starts[found], numbers[found]
    if not found.any():
        return nothing

    known = waveform.known[numbers]
    clock_error = find_clock_error(grid, known)
    retime = retiming(clock_error)
    whole = unbroken(grid * retime, known)
    if not whole.any():
        return nothing
    grid, starts, numbers, known = grid[whole], starts[whole], numbers[whole], known[whole]

    # Transform again, as even 1% of a subcarrier of offset leaks between subcarriers at -35 dB.
    offset += find_offset_left(grid * retime, known)
    # The recording's mean held some of the signal, so a little DC is left. I/Q imbalance adds a mirror image.
    parts = recording, np.ones_like(recording), recording.conj()
    grid, dc, image = (to_grid(each, starts, offset) * retime for each in parts)
    grid = cancel(grid, known, [dc, image])
    channel, noise = estimate_channel(grid, known)
    heard = data_cells(grid * track_phase(grid, known, channel, noise).conj())
    symbols = heard / channel

    sent = waveform.symbols[numbers]
    return Reception(
        frames_expected=max(nothing.frames_expected, len(numbers)),
        frames_found=len(numbers),
        bits=len(numbers) * waveform.bits_per_frame,
        bit_errors=int(np.bitwise_count(decide(symbols, waveform.modulation) ^ waveform.labels[numbers]).sum()),
        error_power=float(np.mean(np.abs(symbols - sent) ** 2)),
        offset=offset,
        clock_error=clock_error,
        snr=subcarrier_snr(heard, sent),
        symbols=symbols.reshape(-1, len(SUBCARRIERS)),
    )
