"""The captures of one cycle as one SigMF recording, with a segment for each."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_testbed.files.iq.recording import Recording
from irs_testbed.files.iq.sigmf_files import DATA, META
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.units import pairs


def write_captures(stem: Path, captures: Sequence[Capture]) -> None:
    """The metadata goes last, so a recording that has any is whole."""
    first = captures[0]
    whole = all(map(_is_whole, captures))
    antennas = np.concatenate(first.channels or [range(len(first.iq))])
    corrections = first.corrections
    info: dict[str, Any] = {
        "core:datatype": "ci16_le" if whole else "cf32_le",
        "core:version": "1.2.5",
        "core:num_channels": len(antennas),
        "core:sample_rate": first.sample_rate_hz,
        "core:recorder": "irs-testbed",
        "core:extensions": [{"name": name, "version": "1.0.0", "optional": True} for name in ("spatial", "irs")],
        "spatial:num_elements": len(antennas),
        "spatial:channel_index": 0,
        "irs:carrier_hz": first.carrier_hz,
        "irs:tone_offset_hz": first.tone_offset_hz,
        "irs:full_scale": first.full_scale,
        "irs:positions_m": first.positions_m.tolist(),
        "irs:channels": first.channels and [list(each) for each in first.channels],
        "irs:corrections": None if corrections is None else pairs(corrections),
        "irs:warnings": list(first.warnings),
    }
    geometry = [{"point": [z, x, y]} for x, y, z in first.positions_m[antennas].tolist()]
    starts = np.cumsum([0, *(capture.iq.shape[1] for capture in captures[:-1])]).tolist()
    tuned_hz = first.carrier_hz - (first.tone_offset_hz or 0)
    meta = {
        "global": {key: value for key, value in info.items() if value is not None},
        "captures": [
            {"core:sample_start": n, "core:frequency": tuned_hz, "spatial:element_geometry": geometry} for n in starts
        ],
        "annotations": [],
    }
    with stem.with_suffix(DATA).open("wb") as data:
        for capture in captures:
            data.write(_parts(capture).astype("<i2" if whole else "<f4").tobytes())
    draft = stem.with_suffix(".part")
    draft.write_text(json.dumps(meta), "utf-8")
    draft.replace(stem.with_suffix(META))


def read_captures(stem: Path) -> list[Capture]:
    with Recording([stem.with_suffix(META)], block=1 << 40) as recording:
        return [block.capture for block in recording]


def _parts(capture: Capture) -> NDArray[np.float32]:
    return np.ascontiguousarray(capture.iq.T, "<c8").view("<f4")


def _is_whole(capture: Capture) -> bool:
    """Whether 16-bit integers keep every bit."""
    parts = _parts(capture)
    return (
        np.array_equal(np.clip(parts, -32768, 32767).astype("<i2"), parts) and not np.signbit(parts[parts == 0]).any()
    )
