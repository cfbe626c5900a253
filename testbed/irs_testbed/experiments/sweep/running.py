"""A grid of settings and seeds. Each finished point goes to a journal, from which a sweep can go on."""

import itertools
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from irs_drivers.errors import DeviceError, InputError, IrsError
from irs_testbed.control.bench import Bench
from irs_testbed.devices.sources import sources_of
from irs_testbed.experiments.parallel import run_all
from irs_testbed.experiments.sweep.rows import POINTS, SweepFolder, point_name, read_points, rows_of, write_results
from irs_testbed.experiments.sweep.sending import sources_to_send, with_sources
from irs_testbed.files.bench import Config, array_of, load_config
from irs_testbed.files.records.folder import Line, bench_sha256

_MOST_POINTS = 1_000_000


@dataclass(frozen=True)
class SweepPoint:
    number: int
    settings: dict[str, Any]
    config: Config
    seed: int
    sources: dict[str, bytes]
    """Of the lab's own algorithms, as they were when the sweep began."""

    @property
    def name(self) -> str:
        return point_name(self.number, self.settings, self.seed)

    @property
    def columns(self) -> Line:
        return {"point": self.number, "bench": self.config.name, **self.settings, "seed": self.seed}


@dataclass(frozen=True)
class Failure:
    point: SweepPoint
    error: str
    exit_status: int


@dataclass(frozen=True)
class SweepProgress:
    done: int
    """How many points have ended, well or not."""
    failure: Failure | None = None
    """Of the point that has just ended."""


class Sweep:
    def __init__(
        self, config: Config, grid: Mapping[str, Sequence[Any]], seeds: Sequence[int], cycles: int, mode: Any
    ) -> None:
        self._config, self._cycles, self._mode = config, cycles, mode
        count = len(seeds)
        for values in grid.values():
            count *= len(values)
        if not 0 < count <= _MOST_POINTS:
            raise InputError(f"The sweep has {count:,} points; it needs from 1 to {_MOST_POINTS:,}.")
        settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        configs = [load_config(config, each) for each in settings]  # every mistake shows before anything runs
        combined = itertools.product(zip(settings, configs, map(sources_to_send, configs), strict=True), seeds)
        self.points = [
            SweepPoint(number, each, varied, seed, sources)
            for number, ((each, varied, sources), seed) in enumerate(combined)
        ]
        self._in_turn = mode == "configured" and any(each.names_hardware for each in configs)
        simulated = [sources_of(each, mode).simulated for each in configs]
        self.simulated_devices = list(dict.fromkeys(itertools.chain(*simulated)))
        """Those that are simulated at any point."""
        idle = [key for key in grid if key.strip().lower().startswith("sim.")]
        if idle and not any(sources_of(each, mode).has_world for each in configs):
            raise InputError(f"{idle[0]} has no effect on real devices. Leave it out, or add --simulate or --emulate.")
        self._plan = {
            "grid": dict(grid),
            "seeds": list(seeds),
            "cycles": cycles,
            "mode": mode,
            "bench_sha256": bench_sha256(configs),
        }

    def run(
        self, path: Path, *, resume: bool = False, jobs: int = -1, scheduler: str | None = None
    ) -> Generator[SweepProgress, None, None]:
        """Yields first for the points of earlier tries, and then after each new one.

        A point that fails is recorded and passed, and a resumed sweep tries it again. A device that is gone raises.
        """
        if scheduler and self._in_turn:
            raise InputError("A bench with real devices runs its points in turn, here. Leave out --scheduler.")
        with ExitStack() as stack:
            stack.enter_context((folder := SweepFolder(path)).taken(self._config, self._plan, resume=resume))
            if not folder.is_begun:
                folder.begin_job(simulated_devices=self.simulated_devices)
                folder.write(POINTS, "")
            done = {line["point"] for line in read_points(folder) if not line.get("failure")}
            stack.callback(write_results, folder)
            yield SweepProgress(len(done))
            left = [(point, self._cycles, self._mode) for point in self.points if point.number not in done]
            ended = stack.enter_context(closing(run_all(_run_point, left, 1 if self._in_turn else jobs, scheduler)))
            for number, rows, error, exit_status in ended:
                point, line = self.points[number], {"point": number, "rows": rows}
                if exit_status == DeviceError.exit_status and self._is_device_gone(point.seed):
                    raise DeviceError(
                        f"The sweep stopped at {point.name}: {error}\nMend that, and go on with --resume."
                    )
                if error:
                    line["failure"] = point.columns | {"error": error}
                folder.append(POINTS, line, durable=True)
                done.add(number)
                yield SweepProgress(len(done), Failure(point, error, exit_status) if error else None)

    def _is_device_gone(self, seed: int) -> bool:
        """Whether a device fails without the grid's settings too. Those are all that may go on the air."""
        try:
            with Bench(self._config, {"radio.allow_transmit": False}, seed=seed, mode=self._mode) as bench:
                for _ in range(1 if self._in_turn else self._cycles):  # a simulated fault starts afresh
                    bench.cycle()
        except IrsError as error:
            return isinstance(error, DeviceError)
        return False


def _run_point(point: SweepPoint, cycles: int, mode: Any) -> tuple[int, list[Line], str, int]:
    """The point's number, the rows of its finished cycles, and the error and exit status that ended it early."""
    rows, ports = list[Line](), len(array_of(point.config).tx_antennas)
    # A reading uses up simulated noise, and the cycles after it would no longer be those of `run` with this seed.
    first_parked = cycles - 1 if sources_of(point.config, mode).is_all_simulated else 0
    try:
        with Bench(with_sources(point.config, point.sources), seed=point.seed, mode=mode) as bench:
            for number in range(cycles):
                cycle = bench.cycle(read_parked=number >= first_parked)
                rows += [point.columns | row for row in rows_of(cycle, ports)]
    except IrsError as error:
        return point.number, rows, " ".join([str(error), *getattr(error, "__notes__", [])]), error.exit_status
    except Exception as error:  # a bug, or a lab's own code, must not cost the other points either
        return point.number, rows, f"{type(error).__name__}: {error}", IrsError.exit_status
    return point.number, rows, "", 0
