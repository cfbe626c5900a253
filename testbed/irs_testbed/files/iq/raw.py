"""Interleaved I and Q with no header: iio_readdev, GNU Radio, and the data file of SigMF."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_drivers.radio import ADC_FULL_SCALE
from irs_testbed.files.iq.interleaving import IN_BUFFERS, IN_TURN, INTERLEAVED, check_order
from irs_testbed.files.iq.segment import Extent, Facts, Hints, Segment, from_parts
from irs_testbed.files.iq.variables import twelve_bit_scale
from irs_testbed.method.ndarrays import Samples

_SUFFIXES = {
    **dict.fromkeys([".cf32", ".fc32", ".cfile", ".cfloat", ".c64"], "cf32_le"),
    **dict.fromkeys([".ci16", ".cs16", ".sc16", ".iio"], "ci16_le"),
    **{".cu8": "cu8", ".cs8": "ci8", ".ci8": "ci8", ".cf64": "cf64_le"},
}


def component_type(datatype: str) -> np.dtype[np.generic]:
    """Of I or Q alone, for a datatype as SigMF names them."""
    match = re.fullmatch(r"c([iu]8|[iu]16|[fiu]32|f64)(_le|_be)?", datatype.strip().lower())
    if not match:
        raise InputError(f"the datatype {datatype!r} is not a complex one such as cf32_le, ci16_le or cu8")
    return np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def interleaved(extent: Extent, datatype: str, channels: int) -> Segment:
    component = component_type(datatype)
    samples, extra = divmod(extent.size, 2 * channels * component.itemsize)
    if extra or not samples:
        raise InputError(
            f"its {extent.size:,} bytes are no whole number of samples of {channels} channels of {datatype}. "
            "It is cut short, or the datatype or the number of channels is wrong (--datatype, --channels)"
        )
    stored = extent.array((samples, channels, 2), component)
    middle = (2 ** (8 * component.itemsize) - 1) / 2 if component.kind == "u" else 0

    def read(start: int, stop: int) -> Samples:
        values = stored.part(slice(start, stop)).transpose(2, 1, 0)
        return from_parts(*(values - middle if middle else values))

    # Wider integers may hold fewer bits than they could, so their rail is found from the samples.
    facts = Facts(full_scale=127 if component.itemsize == 1 else None)
    layout = f"{datatype}, in {channels} interleaved channels" if channels > 1 else datatype
    return Segment(read, channels, samples, facts, layout=layout, datatype=component.str[1:])


def apparent_datatype(extent: Extent) -> str | None:
    """The datatype that the bytes plainly have, if there is one."""
    middle = extent.size // 32 * 16
    data = extent.head(1 << 14) + extent.after(middle).head(1 << 14) if extent.size > 1 << 15 else extent.head(1 << 15)
    data = data[: len(data) // 16 * 16]
    if len(data) < 256 or not any(data):
        return None
    if np.abs(np.frombuffer(data, "<i2").astype(int)).max() <= ADC_FULL_SCALE:
        return "ci16_le"
    return next(
        (name for name in ("cf32_le", "cf64_le") if _like_samples(np.frombuffer(data, component_type(name)))), None
    )


def _like_samples(parts: np.ndarray) -> bool:
    """Real samples keep to a few decades, in I and Q alike. Misread bytes scatter over dozens."""
    middles = []
    for part in parts.reshape(-1, 2).T:
        with np.errstate(invalid="ignore"):
            decades = np.log10(np.abs(part[np.isfinite(part) & (part != 0)].astype(float)))
        if len(decades) < len(part) / 8:
            return False
        low, middle, high = np.percentile(decades, [15, 50, 95])
        if high - low > 5 or not -15 < middle < 12:
            return False
        middles.append(middle)
    return abs(middles[0] - middles[1]) < 2


def check_datatype(extent: Extent, claimed: str) -> None:
    apparent, component = apparent_datatype(extent), component_type(claimed)
    narrow = apparent == "ci16_le" and component.kind != "f"  # small integers of any width look like this
    if apparent and not narrow and component_type(apparent) != component:
        raise InputError(
            f"its datatype is given as {claimed}, but the bytes look like {apparent}. Settle it with --datatype"
        )


def read_raw(path: Path, hints: Hints) -> list[Segment]:
    extent, named = Extent.of(path), _SUFFIXES.get(path.suffix.lower())
    datatype = hints.datatype or named or apparent_datatype(extent)
    if datatype is None:
        raise InputError(
            "its form is not one that is known. If it is bare I and Q, give its --datatype, such as ci16_le"
        )
    if named and not hints.datatype:
        check_datatype(extent, named)
    channels = hints.channels or hints.expected_channels
    if channels is None:
        raise InputError("it has no header. Describe the array with --bench, or with --array and --carrier-hz")
    whole, stream = interleaved(extent, datatype, channels), interleaved(extent, datatype, 1)
    if datatype == "ci16_le":
        whole = replace(whole, facts=Facts(full_scale=twelve_bit_scale(whole)))
    axes = hints.axes and hints.axes.lower().replace(" ", "")
    if not axes:
        return [replace(whole, warnings=check_order(stream, channels, stated=bool(hints.channels)))]
    if axes == INTERLEAVED:
        return [whole]
    length = whole.samples if axes == IN_TURN else hints.block
    if axes not in (IN_TURN, IN_BUFFERS) or not length or whole.samples % length:
        raise InputError(
            f"bare samples take --axes {INTERLEAVED} or {IN_TURN}; or {IN_BUFFERS} with a --block, the samples in "
            f"a buffer, that divides their {whole.samples:,}"
        )

    def buffer(first: int) -> Segment:
        def read(start: int, stop: int) -> Samples:
            starts = range(first, first + channels * length, length)
            return np.concatenate([stream.read(each + start, each + stop) for each in starts])

        return replace(whole, read=read, samples=length, layout=f"{datatype}, in {channels} channels one after another")

    return [buffer(first) for first in range(0, stream.samples, channels * length)]
