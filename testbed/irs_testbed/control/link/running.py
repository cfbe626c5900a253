"""A link from its first case to its result. In a folder, it keeps each case at once."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from warnings import catch_warnings

import numpy as np
from numpy.typing import ArrayLike

from irs_drivers.errors import DeviceError, InputError
from irs_testbed.control.cycle.probing import Prober
from irs_testbed.control.cycle.results import Cycle, Design
from irs_testbed.control.cycle.stopwatch import Stopwatch
from irs_testbed.control.link.beams import Aimer
from irs_testbed.control.link.receiving import CaseRunner
from irs_testbed.control.link.result import LinkCase, LinkResult, stored_line
from irs_testbed.control.measuring import Measurer, Progress
from irs_testbed.devices.opening import Parts
from irs_testbed.files.bench import checked_pattern
from irs_testbed.files.disk import writing
from irs_testbed.files.patterns import given_pattern
from irs_testbed.files.records.link import PICTURE
from irs_testbed.method.model import BenchModel
from irs_testbed.method.ndarrays import Integers

_PRINT_DPI = 300
_NO_RADIO = "{} has no radio, so no data were sent there. Set {}.radio."
_OWN_PATTERN = "The designed cases are under the pattern that was given, and not under the cycle's."
_ONE_RADIO = (
    "Radios start their buffers at different moments, so their frames would not add up. Only the radio with most of "
    "the beam's power has sent them, and the rate is below that of the whole array."
)
_NOT_READ = "The cycle took no reading at the user, so its prediction rests on the levels that [model] assumes."
_ONE_STREAM = "Each stream was sent alone, at its share of the power, so its rate is free of the others' interference."


def own_pattern(model: BenchModel, pattern: Design | ArrayLike | Path) -> Design | Integers:
    if isinstance(pattern, Design):
        return _checked_design(model, pattern)
    return given_pattern(pattern, model.layout, model.parked[0])


def expect_own_cycle(model: BenchModel, cycle: Cycle) -> None:
    if not isinstance(cycle, Cycle) or len(cycle.users) != len(model.users):
        raise InputError("`cycle` must be what `cycle` or `refine` of this bench gave.")
    _checked_design(model, cycle.design)


def _checked_design(model: BenchModel, design: Design) -> Design:
    if design.beams.shape not in {(streams, model.downlink.array_size) for streams in (1, len(model.served))}:
        raise InputError("That design is for other antennas or users, and so for another bench.")
    if np.delete(design.beams, model.downlink.antennas, axis=1).any():
        raise InputError(f"Only antennas {model.downlink.antennas} transmit; the other weights must be 0.")
    return replace(design, states=checked_pattern(model.layout, design.states))


def run_link(
    parts: Parts,
    model: BenchModel,
    runner: CaseRunner,
    cycle: Cycle,
    own: Design | Integers | None,
    progress: Progress | None,
) -> LinkResult:
    config, plan, measurer = runner.config, runner.plan, runner.measurer
    radios, users = [antennas for _, antennas in parts.rig.array.senders], enumerate(config.every_user)
    left_out = [_NO_RADIO.format(user.name, config.user_key(n)) for n, user in users if n not in plan.tunings]
    has_streams = (own if isinstance(own, Design) else cycle.design).streams is not None
    applies = {_OWN_PATTERN: own is not None, _ONE_RADIO: len(radios) > 1, _ONE_STREAM: has_streams}
    applies[_NOT_READ] = own is None and not any(user.readings for user in cycle.users)
    notes, cases = tuple(note for note in applies if applies[note]), list[LinkCase]()

    def warnings(*more: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*cycle.warnings, *parts.all_warnings(), *left_out, *more]))

    with _silent_after_error(measurer, model):
        aimer = Aimer(model, Prober(model, config.method, measurer, Stopwatch()), cycle, radios)
        downlinks = [each for user in plan.tunings for each in aimer.cases(user, own)]
        for done, (aimed, modulation) in enumerate(product(downlinks, plan.modulations), 1):
            if aimed.user not in parts.rig.lost and (case := runner.run(aimed, modulation)):
                case = replace(case, simulated_devices=parts.simulated, warnings=warnings(*case.warnings), notes=notes)
                cases.append(case)
                if runner.folder:
                    runner.folder.add(stored_line(case))
            if progress:
                progress(done, plan.size)
        prober = Prober(model, config.method, measurer, Stopwatch())
        prober.align(cycle.design)
        prober.apply(cycle.design)
        if not cases:
            raise DeviceError(" ".join(["No user's radio has answered.", *parts.rig.lost.values()]))
    result = LinkResult(tuple(cases), cycle, warnings(*(each for case in cases for each in case.warnings)), config.name)
    if runner.folder:
        with writing(picture := runner.folder.path / PICTURE), catch_warnings(action="ignore"):  # of missing glyphs
            result.plot().savefig(picture, dpi=_PRINT_DPI, metadata={"Software": None})
    return result


@contextmanager
def _silent_after_error(measurer: Measurer, model: BenchModel) -> Iterator[None]:
    """A notebook's bench stays open, and its frames must not stay on the air."""
    try:
        yield
    except BaseException:
        with suppress(Exception):  # closing the bench tries again, and tells
            measurer.send(np.zeros(model.downlink.array_size, complex))
        raise
