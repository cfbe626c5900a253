"""Checking a bench from its file to its tone, and saying how to mend each fault."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress

from irs_drivers.bank import on_each
from irs_drivers.board import Board
from irs_drivers.errors import IrsError
from irs_drivers.kinds import RadioKind
from irs_drivers.radio import Radio
from irs_testbed.control.doctor.files import bench_file, calibration_file, simulated_room, survey_file
from irs_testbed.control.doctor.signals import on_the_air
from irs_testbed.control.doctor.verdict import Verdict
from irs_testbed.devices.opening import prepare
from irs_testbed.devices.receiver import Receiver
from irs_testbed.devices.sources import NO_OWN, sources_of
from irs_testbed.devices.terminal import Terminal
from irs_testbed.files.bench import Config
from irs_testbed.files.bench.radios import bench_kinds
from irs_testbed.method.ndarrays import Real


def examine(
    config: Config, mode: str, stack: ExitStack, *, offline: bool = False, source_m: Real | None = None
) -> Iterator[Verdict]:
    """It transmits only if the bench file allows, and `stack` closes what it opens.

    With `source_m`, the place of the first user's terminal, it checks the calibration too. That parks the surface,
    as does a second look at a poor fit. Otherwise the pattern stays.
    """
    sources = sources_of(config, mode)
    simulated = sources.simulated
    yield from bench_file(config)
    if simulated:
        yield Verdict("simulated", "ok", f"{', '.join(simulated)}. What follows says nothing of real ones.")
    if {"real", "emulated"} & {sources.radios, *sources.terminals}:
        yield from map(_library, bench_kinds(config))
    yield from survey_file(config, simulated)
    if source_m is not None and not config.has_array:
        yield Verdict("place", "warning", "One antenna has no phases to check, so --user was not used. Try `scan`.")
        source_m = None
    if source_m is not None and config.emulated and not sources.has_world:
        detail = "The user of a running `emulate` cannot be moved, so --user must be the place that it printed."
        yield Verdict("place", "warning", detail)
    if offline:
        yield from simulated_room(config) if sources.has_world else ()
        yield calibration_file(config, simulated=sources.has_world)
        return
    try:
        parts = prepare(config, 0, mode, NO_OWN, stack)
    except IrsError as error:
        yield Verdict.of_error("devices", error)
        return
    rig = parts.rig
    meters = [each for each in rig.user_devices if not isinstance(each, Terminal)]
    opened = on_each(parts.transmitters, lambda device: _open(device, is_meter=device in meters))
    yield from opened
    yield from map(_open_board, rig.surface.boards)
    yield from (Verdict("surface", "warning", each) for each in dict.fromkeys([*parts.warnings, *rig.surface.warnings]))
    if all(finding.status == "ok" for finding in opened):
        try:
            yield from on_the_air(parts, source_m)
        except IrsError as error:
            yield Verdict.of_error("measurement", error)


def _library(kind: RadioKind) -> Verdict:
    try:
        return Verdict(kind.library, "ok", f"version {kind.library_version()}")
    except IrsError as error:
        return Verdict.of_error(kind.library, error)


def _open(device: Radio | Receiver, *, is_meter: bool) -> Verdict:
    check = f"{'meter' if is_meter else 'radio'} {device.name}"
    try:
        device.open()
    except IrsError as error:
        with suppress(IrsError):
            device.close()
        return Verdict.of_error(check, error)
    if is_meter:
        return Verdict(check, "ok", device.serial or "loaded")
    serial = f"serial {device.serial}" if device.serial else "no serial number"
    summary = getattr(device.radio if isinstance(device, Terminal) else device, "summary", "")
    return Verdict(check, "ok", "; ".join(filter(None, [serial, summary, "channels, LO, rate and gain read back"])))


def _open_board(board: Board) -> Verdict:
    try:
        board.open()
    except IrsError as error:
        return Verdict.of_error(f"board {board.link}", error)
    return Verdict(f"board {board.link}", "ok", ", ".join(str(each) for each in (board.identity, board.size) if each))
