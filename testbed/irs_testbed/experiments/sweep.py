"""A grid of settings and seeds. Each finished point goes to a journal, from which a sweep can go on."""

import csv
import hashlib
import io
import itertools
import json
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_drivers.holding import hold
from irs_testbed.control.bench import Bench
from irs_testbed.control.results import Cycle
from irs_testbed.experiments.parallel import run_all
from irs_testbed.files.bench import Config, load_config
from irs_testbed.files.bench.loading import FILE_KEYS
from irs_testbed.files.records.folder import (
    BENCH,
    MANIFEST,
    append_line,
    bench_text,
    manifest,
    read_lines,
    read_manifest,
    refuse_used,
    write_whole,
    writing,
)
from irs_testbed.method.geometry import angle_between_deg

POINTS, RESULTS = "points.jsonl", "results.csv"
_MOST_POINTS = 1_000_000
Row = dict[str, Any]


class Sweep:
    def __init__(
        self, config: Config, grid: Mapping[str, Sequence[Any]], seeds: Sequence[int], cycles: int, mode: str
    ) -> None:
        self._config, self._cycles, self._mode = config, cycles, mode
        count = len(seeds)
        for values in grid.values():
            count *= len(values)
        if not 0 < count <= _MOST_POINTS:
            raise InputError(f"The sweep has {count:,} points; it needs from 1 to {_MOST_POINTS:,}.")
        settings = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        configs = [load_config(config, each) for each in settings]  # every mistake shows before anything runs
        self.points = [(each, varied, seed) for each, varied in zip(settings, configs, strict=True) for seed in seeds]
        self._in_turn = mode == "configured" and any(each.names_hardware for each in configs)
        idle = [key for key in grid if key.strip().lower().startswith("sim.")]
        if idle and mode == "configured" and all(each.base_station.radios for each in configs):
            raise InputError(f"{idle[0]} has no effect on real radios. Leave it out, or add --simulate or --emulate.")
        self._plan = {
            "grid": dict(grid),
            "seeds": list(seeds),
            "cycles": cycles,
            "mode": mode,
            "bench_sha256": _digest(configs),
        }

    def run(
        self, folder: Path, *, resume: bool = False, jobs: int = -1, scheduler: str | None = None
    ) -> Generator[int, None, None]:
        """Yields how many points are done: first those of earlier tries, then after each new one."""
        if scheduler and self._in_turn:
            raise InputError("A bench with real devices runs its points in turn, here. Leave out --scheduler.")
        with ExitStack() as stack:
            stack.enter_context(hold(f"The sweep in {folder}", str(folder.resolve())))
            done = self._open(folder, resume)
            stack.callback(write_results, folder)
            yield len(done)
            left = [(n, *point, self._cycles, self._mode) for n, point in enumerate(self.points) if n not in done]
            for number, rows in run_all(_run_point, left, 1 if self._in_turn else jobs, scheduler):
                with writing(folder):
                    append_line(folder / POINTS, {"point": number, "rows": rows}, durable=True)
                done.add(number)
                yield len(done)

    def _open(self, folder: Path, resume: bool) -> set[int]:
        if not (resume and (folder / MANIFEST).exists()):
            refuse_used(folder, ", or go on with --resume")
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                write_whole(folder / MANIFEST, json.dumps(manifest("sweep", self._config.name, **self._plan), indent=1))
        before = read_manifest(folder)
        if changed := [key for key, value in self._plan.items() if json.dumps(before.get(key)) != json.dumps(value)]:
            what = ", ".join(key.replace("bench_sha256", "the bench or one of its files") for key in changed)
            raise InputError(f"Cannot resume {folder}, since this has changed: {what}. Start a new folder.")
        with writing(folder), (folder / POINTS).open("ab+") as journal:
            write_whole(folder / BENCH, bench_text(self._config, folder))
            journal.seek(0)
            journal.truncate(journal.read().rfind(b"\n") + 1)  # a line that was cut off in writing
        return {line["point"] for line in read_lines(folder / POINTS)}


def read_rows(folder: Path) -> list[Row]:
    return [row for line in sorted(read_lines(folder / POINTS), key=lambda line: line["point"]) for row in line["rows"]]


def write_results(folder: Path) -> None:
    if rows := read_rows(folder):
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
        with writing(folder):
            write_whole(folder / RESULTS, text.getvalue())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def _digest(configs: list[Config]) -> str:
    """Of the keys that are set, so that a later version's new defaults do not count as a change."""
    digest = hashlib.sha256()
    for config in configs:
        data = config.model_dump(exclude_unset=True)
        for section, key in FILE_KEYS:
            if (path := Path(data.get(section, {}).get(key) or "")).is_file():
                data[section][key] = hashlib.sha256(path.read_bytes()).hexdigest()
        digest.update(json.dumps(data, sort_keys=True).encode())
    return digest.hexdigest()


def _run_point(number: int, settings: Row, config: Config, seed: int, cycles: int, mode: Any) -> tuple[int, list[Row]]:
    with Bench(config, seed=seed, mode=mode) as bench:
        lead = {"point": number, "bench": config.name, **settings, "seed": seed}
        return number, [lead | _figures(bench.cycle()) for _ in range(cycles)]


def _figures(cycle: Cycle) -> Row:
    truth, reading, estimate = cycle.truth, cycle.reading, cycle.estimate
    return {
        "cycle": cycle.number,
        **{f"direction_{axis}": value for axis, value in zip("xyz", estimate.direction.tolist(), strict=True)},
        "std_deg": estimate.std_deg,
        "fit": estimate.fit,
        "ambiguous": estimate.ambiguous,
        "probes": cycle.probes,
        "predicted_snr_db": cycle.design.predicted_snr_db,
        "measured_snr_db": reading and reading.snr_db,
        "power_db": reading and reading.power_db,
        "power_unit": reading and reading.unit,
        "true_snr_db": truth and truth.snr_db,
        "optimum_snr_db": truth and truth.optimum_snr_db,
        "loss_db": truth and truth.optimum_snr_db - truth.snr_db,
        "direction_error_deg": truth and angle_between_deg(estimate.direction, truth.direction),
        "warnings": " ".join(cycle.warnings),
    }
