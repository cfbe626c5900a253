"""What may have spoiled a case, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from irs_drivers.radio import rail_of
from irs_testbed.control.link.beams import Aimed
from irs_testbed.control.link.plan import Tuning
from irs_testbed.files.bench import Config
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.tone import peak_of
from irs_testbed.method.ofdm import IN_BAND_OFFSET, Reception, Waveform

_MOST_LOST = 0.1
_HARMLESS_OFFSET = IN_BAND_OFFSET - 0.07  # beyond which a radio's filter takes 2 dB off the last subcarrier
_MOST_ROUNDING = 0.2  # of all the noise, which costs 1 dB
_ENOUGH_FOR_A_STEP = 1024  # samples


def of_recording(config: Config, aimed: Aimed, capture: Capture, waveform: Waveform, got: Reception) -> Iterator[str]:
    """Whether the signal suits the terminal's converter."""
    assert capture.full_scale
    gain_key, iq = f"{config.user_key(aimed.user)}.rx_gain_db", capture.iq[0]
    # The step is found from the samples, since 16 bits may hold those of a 12-bit converter.
    step = float(np.gcd.reduce(iq[:_ENOUGH_FOR_A_STEP].real.astype(np.int64)))
    noise = float(iq.var()) / (1 + max(0.0, float(got.snr.mean())) * waveform.used_share)
    if peak_of(capture.iq) >= rail_of(capture.full_scale):
        yield f"The terminal clipped under the {aimed.pattern} pattern, which spoils its figures. Lower {gain_key}."
    elif got.frames_found and step**2 / 6 > _MOST_ROUNDING * noise:
        yield f"Much of the noise is the rounding in the terminal's converter, which lowers the SNR. Raise {gain_key}."


def of_case(config: Config, aimed: Aimed, tuning: Tuning, got: Reception) -> Iterator[str]:
    if not config.every_user[aimed.user].avoid:  # who is meant to hear little
        if not got.frames_found:
            yield f"No frame was found under the {aimed.pattern} pattern, so its rate is 0. Raise radio.tx_gain_db."
        elif got.frames_found < (1 - _MOST_LOST) * got.frames_expected:
            yield (
                f"Only {got.frames_found} of {got.frames_expected} frames were found under the {aimed.pattern} "
                "pattern, and the figures are of those alone. Raise radio.tx_gain_db; or, if the signal is strong, "
                "look for interference or lost samples."
            )
    if (offset := max(abs(got.offset), abs(tuning.shift))) > _HARMLESS_OFFSET:
        harm = "weakens" if got.in_band else "cuts off"
        remedy = "bring radio.tone_offset_hz nearer to 0" if tuning.shift else "give both radios one reference clock"
        yield (
            f"The frames lie {offset * config.radio.sample_rate_hz / 1e3:.0f} kHz off a radio's tuning, so its filter "
            f"{harm} the outer subcarriers. Raise radio.sample_rate_hz, or {remedy}."
        )
