"""The survey's figures, through the real `Bench`. Name the parts to run, or none for all.

python tools/benchmarks/survey.py [miswired] [honest] [unknown] [sound] [traced] [twin] [stale] [speed] [--data FOLDER]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from measuring import begin, end, report
from scipy.spatial.transform import Rotation

from irs_testbed import Bench, Cycle, Survey
from irs_testbed.control.survey.fit import first_place
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.surface import ELEMENT_MAPS

PLACES_M = np.array([[3.9, 1.7, 1.2], [2.8, 1.6, 1.9], [3.3, 1.3, 0.9]])
WIRE_S = 0.013  # one measurement on a real bench
QUICK = {
    # One radio with short captures has the values and the noise of the office's three, in a third of the time.
    "base_station.wiring": "coherent",
    "base_station.tx_antennas": [0, 1],
    "radio.samples": 256,
    "sim.snr_db": 32,
    "sim.place_error_m": 0.02,
}
Keys = dict[str, Any]


def each(options: argparse.Namespace, trial: Callable[..., Any], count: int, *arguments: Any) -> np.ndarray:
    seeds = range(options.first_seed, options.first_seed + min(count, options.benches))
    return np.array(Parallel(options.jobs)(delayed(trial)(seed, *arguments) for seed in seeds), float)


def surveyed(bench: Bench, places_m: Iterable[Any] = PLACES_M) -> Survey:
    return [bench.survey(place_m) for place_m in places_m][-1]


def first_cycle(name: Any, keys: Keys, seed: int) -> Cycle:
    with Bench(name, keys, seed=seed) as bench:
        return bench.cycle()


def loss_of(cycle: Cycle) -> float:
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db


def seems_stale(cycle: Cycle) -> bool:
    return any("stale" in warning for warning in cycle.warnings)


def loss_db(name: Any, keys: Keys, seed: int) -> float:
    return loss_of(first_cycle(name, keys, seed))


def spread(losses_db: np.ndarray) -> str:
    return "{:.2f} / {:.2f} dB".format(*np.percentile(losses_db, [50, 90]))


def state_errors(found: np.ndarray, true: np.ndarray) -> tuple[float, float]:
    """The worst state's, in degrees and dB, after the best common factor and offset."""
    basis = np.column_stack([found, np.ones(len(found))])
    ratios = basis @ np.linalg.lstsq(basis, true, rcond=None)[0] / true
    return np.abs(np.angle(ratios, deg=True)).max(), np.abs(20 * np.log10(np.abs(ratios))).max()


def random_pose(random: np.random.Generator, std_m: float, std_deg: float) -> Keys:
    turn = Rotation.from_rotvec(random.normal(0, std_deg, 3), degrees=True)
    position_m, (facing, up) = random.normal([3.4, 3, 1.5], std_m), turn.apply([[0, -1, 0], [0, 0, 1]])
    return {"position_m": position_m.tolist(), "facing": facing.tolist(), "up": up.tolist()}


def hung_at(pose: Keys) -> Keys:
    return {"sim.pose_error_m": 0, "sim.pose_error_deg": 0} | {f"sim.surface_{key}": pose[key] for key in pose}


def miswired_trial(seed: int) -> list[float]:
    random = np.random.default_rng([seed, 16])
    pose, codes, opposite = random_pose(random, 0.15, 10), random.permutation(4), bool(random.integers(2))
    wiring = {"element_map": str(random.choice(list(ELEMENT_MAPS))), "rotation_deg": 90 * int(random.integers(4))}
    wiring["mirror"] = bool(random.integers(2))
    truth = QUICK | hung_at(pose) | {f"sim.{key}": value for key, value in wiring.items()}
    truth |= {"sim.codes": codes.tolist(), "sim.opposite_sign": opposite}
    with Bench("office", truth, seed=seed) as bench:
        survey, loss = surveyed(bench), loss_of(bench.cycle())
        true_outputs = Simulation(bench.config, seed).surface.layout.outputs
    right = survey.geometry is not None and np.array_equal(survey.geometry.elements, true_outputs)
    doubted = bool(survey.open_questions)
    states = (-1j if opposite else 1j) ** np.argsort(codes)
    described = {f"surface.{key}": value for key, value in (wiring | pose).items()}
    described["surface.codes"] = (codes[[0, 3, 2, 1]] if opposite else codes).tolist()
    errors = state_errors(survey.states.measured, states) if survey.states else (180, 99)
    return [right, doubted, *errors, loss, loss_db("office", truth | described, seed)]


def miswired(options: argparse.Namespace) -> None:
    right, doubted, phase_deg, level_db, after, described = each(options, miswired_trial, 100).T
    silent = int(((right == 0) & (doubted == 0)).sum())
    named = f"{right.sum():.0f} of {len(right)}; {doubted.sum():.0f} with a doubt"
    report("Miswired benches: wiring named rightly", named, "98 of 100", right.mean() >= 0.98)
    report("... named wrongly with no doubt", str(silent), "0", not silent)
    worst = f"{phase_deg.max():.1f} degrees, {level_db.max():.2f} dB"
    report("... the worst state of all", worst, "5 degrees, 0.5 dB", phase_deg.max() <= 5 and level_db.max() <= 0.5)
    close = (np.percentile(after, [50, 90]) <= np.percentile(described, [50, 90]) + 0.2).all()
    report("... the next cycle", spread(after), f"Rightly described, {spread(described)}, and 0.2", bool(close))
    report("... benches over 0.2 dB behind their rightly described twin", f"{(after > described + 0.2).sum()}")


def honest_trial(seed: int, stuck_share: float) -> list[float]:
    with Bench("office", QUICK | {"sim.stuck_share": stuck_share}, seed=seed) as bench:
        survey = surveyed(bench)
        stuck = {divmod(element, 16) for element in Simulation(bench.config, seed).world.stuck}
    named = set(map(tuple, survey.dead))
    clean = not survey.open_questions and all(each.status in ("ok", "doubt") for each in survey.findings)
    return [clean, len(named & stuck), len(stuck), len(named - stuck)]


def honest(options: argparse.Namespace) -> None:
    clean = each(options, honest_trial, 20, 0.0)[:, 0]
    report("Rightly described benches that are told so", f"{clean.sum():.0f} of {len(clean)}", "All", bool(clean.all()))
    _, named, stuck, wrongly = each(options, honest_trial, 10, 0.05).sum(axis=0)
    measured = f"{named:.0f} of {stuck:.0f}, and {wrongly:.0f} that work"
    report("Stuck elements named, with 5% stuck", measured, "Nine in ten", named >= 0.9 * stuck)


def bench_of(seed: int, sides: list[int]) -> tuple[str, Keys]:
    """By the array, by S21 and by power in turn."""
    random = np.random.default_rng([seed, 18])
    side = int(random.choice(sides))
    name, keys = [("office", QUICK), ("horn", {}), ("horn", {"meter.family": "fsv"}), ("room", QUICK)][seed % 4]
    size = {"surface.rows": side, "surface.columns": side, "surface.bits": int(random.integers(1, 3))}
    return name, keys | size | {"sim.place_error_m": 0.02}


def as_suggested(bench: Bench) -> Survey:
    """At the three places that the survey itself names."""
    survey = bench.survey(first_place(bench.config))
    for _ in range(2):
        survey = bench.survey(survey.next_place_m)
    return survey


def unknown_map(kind: int, side: int, random: np.random.Generator) -> np.ndarray:
    """Blocks, reversed bytes, rolled halves or a shuffle. A row of one byte is reversed by halves."""
    outputs, half = np.arange(side * side).reshape(side, side), side // 2
    if kind == 0:
        high, wide = [(half, half), (2, 2), (side, half)][random.integers(3)]
        return outputs.reshape(side // high, side // wide, high, wide).transpose(0, 2, 1, 3)
    if kind == 1:
        return outputs.reshape(-1, 8 if side in (12, 16) else 4)[:, ::-1]
    if kind == 2:
        return np.roll(outputs, half, [0, 1, (0, 1)][random.integers(3)])
    return random.permutation([outputs.ravel(), outputs, outputs.T][random.integers(3)])


def steered_db(bench: Bench) -> float:
    powers = []
    for azimuth_deg, elevation_deg in ((20, 0), (-10, 8), (35, -8), (5, -5)):
        place = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "distance_m": 3}
        bench.move_user(place)
        bench.apply(bench.design(place))
        powers.append(10 ** (bench.truth().snr_db / 10))
    return 10 * np.log10(np.mean(powers))


def unknown_trial(seed: int) -> list[float]:
    name, keys = bench_of(seed, [8, 8, 10, 12, 16])
    with tempfile.TemporaryDirectory() as folder:
        side, path = keys["surface.rows"], f"{folder}/map.csv"
        np.savetxt(path, unknown_map(seed // 4 % 4, side, np.random.default_rng(seed)).reshape(side, -1), "%d", ",")
        with Bench(name, keys | {"sim.element_map": path}, seed=seed) as bench:
            before_db, survey = steered_db(bench), as_suggested(bench)
            return [survey.geometry is not None, before_db - steered_db(bench)]


def unknown(options: argparse.Namespace) -> None:
    adopted, lost_db = each(options, unknown_trial, 100).T
    report("Wirings that it does not know: adopted", f"{adopted.sum():.0f} of {len(adopted)}", "0", not adopted.any())
    report("... the most that `steer` lost", f"{lost_db.max():.2f} dB", "1 dB", bool(lost_db.max() <= 1))


def sound_trial(seed: int) -> list[float]:
    shipped = ["office", "horn", "room", "opensourceris", "pluto-4x4"]
    name, keys = (shipped[seed // 10 % 5], {}) if seed % 10 == 9 else bench_of(seed, [4, 6, 8, 12, 16])
    with Bench(name, keys, seed=seed) as bench:
        survey = as_suggested(bench)
    alarms = [each.detail for each in survey.findings if each.status in ("differs", "fault")]
    if alarms or not survey.is_complete:
        print(f"Seed {seed}:", *alarms, *(each.detail for each in survey.open_questions), file=sys.stderr)
    return [bool(alarms), survey.is_complete]


def sound(options: argparse.Namespace) -> None:
    alarmed, complete = each(options, sound_trial, 100).T
    measured = f"{alarmed.sum():.0f} of {len(alarmed)}; {complete.sum():.0f} complete"
    report("Sound benches with a `differs` or a `fault`", measured, "3 of 100", bool(alarmed.mean() <= 0.03))


def traced(options: argparse.Namespace) -> None:
    for room, probes in (("harsh", 48), ("office", 12)):
        path = options.data / "traced" / f"{room}.npz"
        keys = QUICK | {"sim.channel": str(path), "sim.place_error_m": 0, "method.probes": probes}
        cycles = []
        with tempfile.TemporaryDirectory() as folder:
            for group in range(4):  # a survey of its own for each quarter of the users
                seeds, stored = range(group, 40, 4), f"{folder}/{group}.json"
                told_m = np.random.default_rng([options.first_seed, group]).normal(np.load(path)["near_m"], 0.02)
                with Bench("office", keys, seed=options.first_seed + group) as bench:
                    surveyed(bench, told_m).save(stored)
                cycles += [first_cycle("office", keys | {"surface.survey": stored}, seed) for seed in seeds]
        after = np.array([loss_of(cycle) for cycle in cycles])
        before = np.array([loss_db("office", keys, seed) for seed in range(40)])
        limits = np.array([1.4, 2.0]) if room == "harsh" else np.percentile(before, [50, 90])
        work = f"Traced {room} room, {probes} captures (no survey: {spread(before)})"
        met = bool((np.percentile(after, [50, 90]) <= limits).all())
        report(work, spread(after), "{:.2f} / {:.2f} dB".format(*limits), met)
        report("... cycles that took the survey for stale", f"{sum(map(seems_stale, cycles))} of {len(cycles)}")


def twin_bench(data: Any, folder: Path) -> Keys:
    """One horn and a meter, with the twin's gains for a channel. The bench file has seven even states."""
    arrays = {name: data[name] for name in ("element_m", "user_m", "carrier_hz")} | {"antenna_m": data["horn_m"][None]}
    arrays |= {"incident": np.ones((100, 1), complex), "outgoing": data["gains"], "direct": data["direct"][:, None]}
    for name, states in (("true", data["cells"] / 2), ("even", np.exp(2j * np.pi * np.arange(7) / 7))):
        rows = [f"{20 * np.log10(abs(state))},{np.angle(state, deg=True)}" for state in states]
        (folder / f"{name}.csv").write_text("\n".join(["magnitude_db,phase_deg", *rows]))
    np.savez(folder / "twin.npz", **arrays | {"direct": arrays["direct"] / 2})
    horn_m, pitch_m = data["horn_m"], float(abs(data["element_m"][1, 0] - data["element_m"][0, 0]))
    (folder / "twin.toml").write_text(f"""
        carrier_hz = {data["carrier_hz"]}
        base_station = {{position_m = {horn_m.tolist()}, facing = {(-horn_m).tolist()}, rows = 1, columns = 1}}
        user = {{region_m = [[-6, -0.8, 2.5], [6, 0.2, 6.5]]}}
        meter = {{}}
        sim = {{channel = "twin.npz", cell = "true.csv", reading_snr_db = 30}}
        [surface]
        position_m = [0, 0, 0]
        facing = [0, 0, 1]
        up = [0, 1, 0]
        rows = 10
        columns = 10
        spacing_m = [{pitch_m}, {pitch_m}]
        cell = "even.csv"
    """)
    return {"method.probes": 32}


def twin(options: argparse.Namespace) -> None:
    data = np.load(options.data / "nec_twin.npz")
    errors, after = [], []
    with tempfile.TemporaryDirectory() as name:
        keys, path, stored = twin_bench(data, Path(name)), Path(name) / "twin.toml", f"{name}/survey.json"
        for seed in range(options.first_seed, options.first_seed + 4):
            random = np.random.default_rng(seed)
            places = [random.choice(third) for third in np.split(np.arange(24), 3)]
            with Bench(path, keys, seed=seed) as bench:
                survey = surveyed(bench, random.normal(data["user_m"][places], 0.02))
            survey.save(stored)
            errors.append(state_errors(survey.states.measured, data["cells"]))
            after += [loss_db(path, keys | {"surface.survey": stored}, n) for n in range(24) if n not in places]
        before = np.array([loss_db(path, keys, seed) for seed in range(24)])
    phase_deg, level_db = np.max(errors, axis=0)
    report("NEC twin by power alone: the worst state of four surveys", f"{phase_deg:.1f} degrees, {level_db:.2f} dB")
    work = f"... 32 readings, at the other receivers (no survey: {spread(before)})"
    report(work, spread(np.array(after)), "A median of 0.35 dB", bool(np.median(after) <= 0.35))


def stale_trial(seed: int, feedback: Keys) -> list[float]:
    """How many of five users' cycles warn, before and after the surface is moved."""
    random = np.random.default_rng([seed, 17])
    here, there = hung_at(random_pose(random, 0.03, 2)), hung_at(random_pose(random, 0.15, 10))
    warned = []
    with tempfile.TemporaryDirectory() as folder:
        with Bench("office", QUICK | here, seed=seed) as bench:
            surveyed(bench).save(f"{folder}/survey.json")
        for pose in (here, there):
            keys = QUICK | pose | feedback | {"surface.survey": f"{folder}/survey.json"}
            for user_m in random.uniform(*load_config("office").user.region_m, (5, 3)):
                warned.append(seems_stale(first_cycle("office", keys | {"sim.user_position_m": user_m.tolist()}, seed)))
    return [sum(warned[:5]), sum(warned[5:])]


def stale(options: argparse.Namespace) -> None:
    for name, feedback in (("12 captures", {}), ("32 readings", {"method.feedback": "terminal", "method.probes": 32})):
        counts = each(options, stale_trial, 10, feedback)
        unmoved, moved = counts.sum(axis=0)
        measured = f"{moved:.0f} of {5 * len(counts)}; unmoved, {unmoved:.0f}"
        report(f"Cycles of {name} that warn after a move of 15 cm and 10 degrees", measured)


def speed(options: argparse.Namespace) -> None:
    for side, carrier_hz in ((16, 2.45e9), (64, 9.8e9)):  # both are a metre wide
        keys = {"surface.rows": side, "surface.columns": side, "carrier_hz": carrier_hz, "sim.rotation_deg": 180}
        keys["sim.reading_snr_db"] = 30 + 10 * np.log10(side**2 / 256)  # the same noise for each element
        ended = [0.0]

        def note(done: int, total: int, ended: list[float] = ended) -> None:
            ended[0] = time.process_time()

        with Bench("office", QUICK | keys, seed=options.first_seed) as bench:
            survey = [bench.survey(place_m, note) for place_m in PLACES_M][-1]
            fit_s = time.process_time() - ended[0]
        wire_s = WIRE_S * survey.visits[-1].response.measurements
        right = survey.changes.get("surface.rotation_deg") == 180
        measured = f"{fit_s:.1f} s; wiring {'right' if right else 'WRONG'}"
        report(
            f"The fit at the third place, {side**2:,} elements", measured, f"{wire_s:.0f} s", right and fit_s < wire_s
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (miswired, honest, unknown, sound, traced, twin, stale, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--benches", type=int, default=100, help="At most this many for each figure.")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--data", type=Path, help="The folder with traced/ and nec_twin.npz.")
    chosen = parser.parse_args()
    begin()
    for part in chosen.parts or parts:
        if chosen.data or part not in ("traced", "twin"):
            parts[part](chosen)
        else:
            report(part, "Skipped: it needs --data")
    end()
