"""Whether a stream of bare samples really is so many interleaved channels. No header says, but the signal does."""

import math

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Segment
from irs_testbed.method.ndarrays import Complex

INTERLEAVED, IN_TURN, IN_BUFFERS = "samples,antennas", "antennas,samples", "captures,antennas,samples"

_MOST_SAMPLES = 1 << 16
_FEWEST_FRAMES = 64
_MOST_CHANNELS = 16  # to try
_TONE_LAG = 17  # frames: a prime above that, and long enough for a modulated signal to forget itself
_CLEAR = 0.3  # a correlation that noise does not reach


def check_order(stream: Segment, channels: int, *, stated: bool) -> tuple[str, ...]:
    """Refuses a `stream` of one channel that is plainly not `channels` interleaved, and warns if that is in doubt.

    Their number is not questioned if it was `stated`.
    """
    head = stream.read(0, min(stream.samples, _MOST_SAMPLES))[0]
    if len(head) < _FEWEST_FRAMES * channels or not np.isfinite(head).all():
        return ()
    apparent = channels if stated else _apparent_channels(head, channels)
    if channels % apparent:
        raise InputError(
            f"it looks like {apparent} interleaved channels, but the array needs {channels} of it. "
            "Settle it with --channels"
        )
    if channels > 1 and _is_in_turn(stream, head.astype(complex), channels):
        raise InputError(
            f"its samples run on as one channel's, not as {channels} interleaved. If each channel follows the last, "
            f"as numpy's tofile leaves them, give --axes {IN_TURN}; for several such buffers, --axes {IN_BUFFERS} "
            f"and their length as --block. Otherwise give --axes {INTERLEAVED}, or correct --channels"
        )
    if apparent == channels:
        return ()
    return (f"The file was read as {channels} channels, but reads as well as {apparent}. Confirm it with --channels.",)


def _apparent_channels(head: np.ndarray, assumed: int) -> int:
    """A carrier turns steadily, but only if the channels are dealt out rightly. These are the fewest that do so."""
    if len(head) < _FEWEST_FRAMES * _MOST_CHANNELS:
        return assumed
    scores = {count: _steadiness(_dealt(head, count)) for count in sorted({*range(1, _MOST_CHANNELS + 1), assumed})}
    fewest = next(count for count, score in scores.items() if score >= 0.995 * max(scores.values()))
    lead = scores[fewest] - scores[assumed]
    plain = lead > 0.01 + len(head) ** -0.5 if assumed % fewest else lead < _CLEAR
    return fewest if plain and scores[fewest] > _CLEAR else assumed


def _is_in_turn(stream: Segment, head: Complex, channels: int) -> bool:
    """Interleaved, the step from a frame's last channel to the next frame differs from the steps within a frame.
    In one channel's own samples, all steps are alike."""
    frames = _dealt(head, channels)
    flat, count = frames.ravel(), len(frames) - 1
    following = flat[1 : count * channels + 1].reshape(count, channels)
    steps = np.array([_correlation(frames[:-1, n], following[:, n]) for n in range(channels)])
    typical = abs(steps.mean())
    allowed = 5 * math.sqrt(max(0, 1 - typical**2) / count) + 2 * channels / count  # noise, and the channels' seams
    length = stream.samples // channels
    second = stream.read(length, length + min(length, len(head)))[0].astype(complex)
    with np.errstate(invalid="ignore"):
        echoed = abs(_correlation(head[: len(second)] - head[: len(second)].mean(), second - second.mean()))
    return bool(np.abs(steps - steps.mean()).max() < min(allowed, _CLEAR) and max(typical, echoed) > _CLEAR)


def _dealt(samples: np.ndarray, channels: int) -> Complex:
    """Frames x channels, without each channel's offset."""
    frames = samples[: len(samples) // channels * channels].reshape(-1, channels).astype(complex)
    return frames - frames.mean(axis=0)


def _steadiness(frames: Complex) -> float:
    later, earlier = frames[_TONE_LAG:], frames[:-_TONE_LAG]
    power = np.linalg.norm(later) * np.linalg.norm(earlier)
    return float(np.abs((later * earlier.conj()).sum(axis=0)).sum() / (power or 1))


def _correlation(first: Complex, second: Complex) -> complex:
    return complex(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
