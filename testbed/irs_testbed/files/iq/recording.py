"""Files as a sequence of captures, with what they leave unsaid taken from options or a bench."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config, array_of
from irs_testbed.files.bench.values import MOST_ANTENNAS
from irs_testbed.files.calibration import Calibration
from irs_testbed.files.iq.forms import blamed_on, read_files
from irs_testbed.files.iq.segment import Facts, Hints, Segment
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.tone import peak_of

_BLOCK_VALUES = 1 << 20  # over all channels: 8 MB


@dataclass(frozen=True, eq=False)
class Block:
    file: str
    segment: int
    first_sample: int
    capture: Capture
    layout: str
    """What was read and in which order, for people."""


class Recording:
    """An option outranks the file, and the file outranks the bench. Close it, or use it in a `with` block."""

    def __init__(
        self,
        paths: Sequence[Path],
        bench: Config | None = None,
        options: Facts | None = None,
        hints: Hints | None = None,
        block: int | None = None,
    ) -> None:
        self._options, self._block = options or Facts(), block
        self._fallback, self._bench_warnings = _facts_of(bench) if bench else (Facts(), ())
        channels = self._options.channels or self._fallback.channels
        hints = replace(hints or Hints(), block=block, expected_channels=channels)
        if bench and self._options.positions_m is None and not bench.base_station.positions:
            hints = replace(hints, grid=(bench.base_station.rows, bench.base_station.columns))
        with ExitStack() as stack:
            self._segments = []
            for name, segment in read_files(paths, hints, stack):
                with blamed_on(name):
                    self._segments.append((name, self._completed(segment)))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def __len__(self) -> int:
        return sum(len(self._starts(segment)) for _, segment in self._segments)

    def __iter__(self) -> Iterator[Block]:
        """A block with samples that are no numbers is left out, and the one before or after it carries the warning."""
        held, damaged = None, list[InputError]()
        for block in self._blocks():
            try:
                with blamed_on(f"{block.file}, capture {block.segment} from sample {block.first_sample}"):
                    peak_of(block.capture.iq)
            except InputError as error:
                damaged.append(error)
                continue
            if held:
                yield _warned(held, damaged)
                damaged = []
            held = block
        if held is None:
            raise damaged[0]
        yield _warned(held, damaged)

    @property
    def layouts(self) -> list[str]:
        """For each file, what is read of it and in which order."""
        return list(dict.fromkeys(f"{name}: {segment.layout}" for name, segment in self._segments))

    def _blocks(self) -> Iterator[Block]:
        for number, (name, segment) in enumerate(self._segments):
            facts, starts = segment.facts, self._starts(segment)
            assert facts.positions_m is not None and facts.carrier_hz is not None
            known = (facts.wiring, facts.sample_rate_hz, facts.tone_offset_hz, facts.full_scale, facts.corrections)
            for start in starts:
                with blamed_on(name):
                    iq = segment.read(start, segment.samples if start == starts[-1] else start + starts.step)
                capture = Capture(iq, facts.positions_m, facts.carrier_hz, *known, segment.warnings)
                yield Block(name, number, start, capture, segment.layout)

    def _starts(self, segment: Segment) -> range:
        """A rest of under half a block joins the last one."""
        block = self._block or max(1 << 14, _BLOCK_VALUES >> (segment.channels - 1).bit_length())
        return range(0, max(1, segment.samples - (block - 1) // 2), block)

    def _completed(self, segment: Segment) -> Segment:
        said, fallback, warnings = self._options.over(segment.facts), self._fallback, segment.warnings
        if said.positions_m is not None and fallback.positions_m is not None and not _same_array(said, fallback):
            fallback = replace(fallback, positions_m=None, wiring=None, corrections=None)
            warnings += ("The recording's array is not the bench's. The direction uses the recording's own.",)
        elif said.corrections is None:
            warnings += self._bench_warnings
        if said.carrier_hz and fallback.carrier_hz and not 0.95 < said.carrier_hz / fallback.carrier_hz < 1.05:
            warnings += (f"The recording is at {said.carrier_hz:g} Hz, but the bench at {fallback.carrier_hz:g} Hz.",)
        facts = said.over(fallback)
        _check(facts, segment.channels)
        return replace(segment, facts=facts, warnings=warnings)


def _warned(block: Block, damaged: list[InputError]) -> Block:
    if not damaged:
        return block
    count = "It is" if len(damaged) == 1 else f"It and {len(damaged) - 1} more like it are"
    warnings = (*block.capture.warnings, f"{damaged[0]} {count} left out.")
    return replace(block, capture=replace(block.capture, warnings=warnings))


def _same_array(said: Facts, bench: Facts) -> bool:
    a, b = np.asarray(said.positions_m), np.asarray(bench.positions_m)
    return a.shape == b.shape and bool(np.allclose(a - a[0], b - b[0], atol=1e-3))


def _facts_of(bench: Config) -> tuple[Facts, tuple[str, ...]]:
    array, radio, name = array_of(bench), bench.radio, bench.base_station.calibration
    # The defaults describe this program's own captures, and someone else's may differ.
    stated = radio.model_dump(include={"sample_rate_hz", "tone_offset_hz"}, exclude_unset=True)
    facts = Facts(array.panel.local_m, bench.carrier_hz, wiring=array.channels, **stated)
    if name and Path(name).exists():
        calibration = Calibration.load(Path(name))
        then = calibration.conditions
        if then.channels == list(map(list, array.channels)) and then.carrier_hz == bench.carrier_hz:
            return replace(facts, corrections=calibration.rx_corrections), ()
        return facts, (f"The calibration is stale and was not used: {name} is for another wiring or carrier.",)
    unmet = name or bench.base_station.radios
    return facts, ("Not calibrated: the direction holds only if the recording's channels were.",) if unmet else ()


def _check(facts: Facts, channels: int) -> None:
    positions = facts.positions_m
    if positions is None:
        raise InputError("it does not say where the antennas are. Give --bench, --array or --positions")
    if facts.carrier_hz is None:
        raise InputError("it does not say at which frequency it was recorded. Give --bench or --carrier-hz")
    if not 1e6 <= facts.carrier_hz <= 1e12:
        raise InputError(f"carrier_hz is {facts.carrier_hz:g}; expected hertz, from 1e6 to 1e12")
    if len(positions) > MOST_ANTENNAS:
        raise InputError(f"{len(positions):,} antennas are too many; the limit is {MOST_ANTENNAS}")
    if not (np.abs(positions) < 1e4).all() or len(np.unique(positions, axis=0)) < len(positions):
        raise InputError("the antennas' positions must be finite, in metres, and all different")
    if channels != facts.channels or max(map(max, facts.wiring or [[0]])) >= len(positions):
        raise InputError(
            f"it has {channels} channels, but the array of {len(positions)} antennas needs {facts.channels}"
        )
    rate_hz, offset_hz = facts.sample_rate_hz, facts.tone_offset_hz
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"sample_rate_hz is {rate_hz:g}; expected a positive number")
    if offset_hz is not None and not abs(offset_hz) <= (rate_hz or math.inf) / 2:
        raise InputError(f"tone_offset_hz is {offset_hz:g}, outside the band that the sample rate covers")
