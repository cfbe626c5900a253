"""Soundings with a seeded fault, each beside its twin with none, for tests and benchmarks alike."""

from dataclasses import replace

import numpy as np

from irs_testbed import Bench

SOUNDING = {"method.refine": "sounding"}
ONE_PLUTO = {"base_station.rows": 1, "base_station.wiring": "coherent"}
NO_DIRECT = {"sim.walls_m": None, "sim.direct_loss_db": 200}
CLEAR_DIRECT = {"sim.wall_reflection": 0.5, "sim.direct_loss_db": 0}
ROOMS = ({"sim.wall_reflection": 0.7}, NO_DIRECT, CLEAR_DIRECT, {"method.feedback": "terminal"})


def loss_db(cycle):
    return cycle.truth.optimum_snr_db - cycle.truth.snr_db


def spoil_recordings(bench, spoil, count):
    """`spoil` is given the radio's own `record` and the length, for the first `count` recordings."""
    name = "radio0" if bench.config.method.feedback == "array" else "terminal"
    radio, left = bench._parts.fakes[name], iter(range(count))
    record = radio.record

    def spoilt(samples):
        is_due = samples > bench.config.radio.samples and next(left, None) is not None
        return spoil(record, samples) if is_due else record(samples)

    radio.record = spoilt


def _spoil_plays(bench, spoil, count):
    """`spoil` is given the sequence, and returns what is played in its place, or None."""
    board, left = bench._parts.fakes["board0"], iter(range(count))
    play = board.play

    def spoilt(sequence):
        if played := sequence if next(left, None) is None else spoil(sequence):
            play(played)

    board.play = spoilt


def dropped(bench, random, count):
    """From one sample to a tenth of the recording; or a whole number of slots or frames, which keeps the timing."""

    def spoil(record, samples):
        gap = int(random.choice([10 ** random.uniform(0, 4.4), 400 * random.integers(1, 9), 4000]))
        return np.delete(record(samples + gap), random.integers(samples) + np.arange(gap), axis=1)

    spoil_recordings(bench, spoil, count)


def struck(bench, random, count):
    """A stretch of zeros, of loud noise, or of an earlier stretch again."""

    def spoil(record, samples):
        counts, length = record(samples).copy(), int(samples * random.uniform(0.01, 0.5))
        start, kind = random.integers(samples - length), random.integers(3)
        noise = counts[:, start : start + length] + random.normal(0, 300, (len(counts), length, 2))
        counts[:, start : start + length] = (0, noise.clip(-2048, 2047), counts[:, :length].copy())[kind]
        return counts

    spoil_recordings(bench, spoil, count)


def stalled(bench, random, count):
    """The board stops in mid-recording."""
    world, board = bench._parts.simulation.world, bench._parts.fakes["board0"]

    def spoil(record, samples):
        counts, start = record(samples).copy(), random.integers(samples)
        board.apply(bench._parts.rig.surface.layout.codes[world.states])
        counts[:, start:] = record(samples)[:, start:]
        return counts

    spoil_recordings(bench, spoil, count)


def walking(bench, random, count):
    """At up to 1 m/s, for as long as those recordings last."""
    world, pieces = bench._parts.simulation.world, 6
    heading = np.exp(2j * np.pi * random.random())
    step_m = 10 ** random.uniform(-1.5, 0) * 0.13 / pieces * np.array([heading.real, heading.imag, 0])

    def spoil(record, samples):
        counts = record(samples).copy()
        for piece in range(1, pieces):
            world.place_user(world.user_m + step_m, 0)
            counts[:, piece * samples // pieces :] = record(samples)[:, piece * samples // pieces :]
        bench.move_user(world.user_m)
        return counts

    spoil_recordings(bench, spoil, count)


def idle(bench, random, count):
    _spoil_plays(bench, lambda sequence: None, count)


def misplayed(bench, random, count):
    """With another seed, other rows, the two patterns swapped, or at another pace."""

    def spoil(sequence):
        schedule = sequence.schedule
        return [
            replace(sequence, schedule=replace(schedule, seed=schedule.seed % 65_535 + 1)),
            replace(sequence, schedule=replace(schedule, first_row=schedule.first_row + int(random.integers(1, 256)))),
            replace(sequence, first=sequence.second, second=sequence.first),
            replace(sequence, schedule=replace(schedule, slot_us=round(schedule.slot_us * random.uniform(0.5, 2)))),
        ][random.integers(4)]

    _spoil_plays(bench, spoil, count)


def sluggish(bench, random, count):
    """The cells take from a tenth of a slot to ten slots, and the bench file does not say so."""
    bench._parts.simulation.world.elements.settle_s = 10 ** random.uniform(-4.7, -2.7)


FAULTS = (dropped, struck, stalled, walking, idle, misplayed, sluggish)


def sounded(seed, fault=None, count=None):
    """The cycle in one of the rooms. The fault strikes once, twice or always, unless `count` says."""
    random = np.random.default_rng([seed, 26])
    with Bench("office", SOUNDING | ONE_PLUTO | ROOMS[seed % len(ROOMS)], seed=seed) as bench:
        if fault:
            fault(bench, random, count or int(random.choice([1, 1, 2, 100])))
        return bench.cycle()
