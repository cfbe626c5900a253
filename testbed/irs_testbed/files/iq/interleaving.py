"""Whether a stream of bare samples really is so many interleaved channels. No header says, but the signal does."""

import math

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Segment
from irs_testbed.method.ndarrays import Complex, Samples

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
    length = stream.samples // channels
    head = stream.read(0, min(stream.samples, _MOST_SAMPLES))[0]
    second = stream.read(length, length + min(length, len(head)))[0] if channels > 1 else head
    if (
        length < _FEWEST_FRAMES
        or len(head) < 16 * channels
        or not (np.isfinite(head).all() and np.isfinite(second).all())
    ):
        return ()
    apparent = channels if stated else _apparent_channels(head, channels)
    miscounted = channels % apparent and not _has_no_frames(head, apparent)
    if channels > 1 and (
        _comes_again(head, second, channels) or (_is_one_tone(head, length, channels) and not miscounted)
    ):
        raise InputError(
            f"its samples run on as one channel's, not as {channels} interleaved. If each channel follows the last, "
            f"as numpy's tofile leaves them, give --axes {IN_TURN}; for several such buffers, --axes {IN_BUFFERS} "
            f"and their length as --block. Otherwise give --axes {INTERLEAVED}, or correct --channels"
        )
    if miscounted:
        raise InputError(
            f"it looks like {apparent} interleaved channels, but the array needs {channels} of it. "
            "Settle it with --channels"
        )
    if apparent == channels:
        return ()
    return (f"The file was read as {channels} channels, but reads as well as {apparent}. Confirm it with --channels.",)


def _apparent_channels(head: Samples, assumed: int) -> int:
    """A carrier turns steadily, but only if the channels are dealt out rightly. These are the fewest that do so."""
    if len(head) < _FEWEST_FRAMES * _MOST_CHANNELS:
        return assumed
    scores = {count: _steadiness(_dealt(head, count)) for count in sorted({*range(1, _MOST_CHANNELS + 1), assumed})}
    fewest = next(count for count, score in scores.items() if score >= 0.995 * max(scores.values()))
    lead, noise = scores[fewest] - scores[assumed], 0.01 + len(head) ** -0.5
    plain = lead > noise if assumed % fewest else lead < noise
    return fewest if plain and scores[fewest] > _CLEAR else assumed


def _comes_again(head: Samples, second: Samples, channels: int) -> bool:
    """Whether a modulated signal starts anew where the second channel would, and does not simply repeat."""
    first, then = _dealt(head[: len(second)], 1).ravel(), _dealt(second, 1).ravel()
    shifts = [len(then) * sixths // 6 // channels * channels for sixths in (0, 2, 3)]
    again, *elsewhere = (abs(_correlation(first[shift:], then[: len(then) - shift])) for shift in shifts)
    return again > max(elsewhere) + _CLEAR


def _is_one_tone(head: Samples, length: int, channels: int) -> bool:
    """Whether a tone runs on through channels of this `length`, each with its own offset."""
    flat = np.concatenate([part - part.mean() for part in np.split(head, range(length, len(head), length))])
    lag = min(_TONE_LAG * channels + 1, length // 4)
    return _has_no_frames(flat, channels) and abs(_correlation(flat[:-lag], flat[lag:])) > _CLEAR


def _has_no_frames(head: Samples, channels: int) -> bool:
    """Interleaved, the step from a frame's last channel to the next frame differs from the steps within a frame.
    In one channel's own samples, all steps are alike."""
    count = (len(head) - 1) // channels
    earlier, later = (
        head[shift : count * channels + shift].reshape(count, channels).astype(complex) for shift in (0, 1)
    )
    steps = np.array([_correlation(earlier[:, n], later[:, n]) for n in range(channels)])
    allowed = 5 * math.sqrt(max(0, 1 - abs(steps.mean()) ** 2) / count) + 2 * channels**2 / len(head)  # noise; seams
    return bool(np.abs(steps - steps.mean()).max() < min(allowed, _CLEAR))


def _dealt(samples: Samples, channels: int) -> Complex:
    """Frames x channels, without each channel's offset."""
    frames = samples[: len(samples) // channels * channels].reshape(-1, channels).astype(complex)
    return frames - frames.mean(axis=0)


def _steadiness(frames: Complex) -> float:
    later, earlier = frames[_TONE_LAG:], frames[:-_TONE_LAG]
    power = np.linalg.norm(later) * np.linalg.norm(earlier)
    return float(np.abs((later * earlier.conj()).sum(axis=0)).sum() / (power or 1))


def _correlation(first: Complex | Samples, second: Complex | Samples) -> complex:
    return complex(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
