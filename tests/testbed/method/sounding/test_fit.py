import numpy as np
import pytest
from scipy.linalg import hadamard

from irs_drivers.sequence import Schedule
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench_model import model_of
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.model import Excitation
from irs_testbed.method.sounding.design_matrix import DesignMatrix, GainIndex
from irs_testbed.method.sounding.faults import Flaw
from irs_testbed.method.sounding.fit import fit_gains
from irs_testbed.method.sounding.slots import Slots, samples_for, slots_of

RATE_HZ = 2e6
TILES = [{"at": [0, 0], "rows": 4, "columns": 6}, {"at": [4, 0], "rows": 2, "columns": 6, "rotation_deg": 180}]


def layout_of(**keys):
    return model_of(load_config("office", {f"surface.{key}": value for key, value in keys.items()})).layout


def excitation_of(layout, random, board=0, slots=640):
    first = random.integers(4, size=layout.cells.count)
    schedule = Schedule(int(random.integers(1, 65_536)), int(random.integers(65_536)), slots, 200)
    return Excitation(layout.states_of(first), layout.states_of((first + 2) % 4), board, schedule)


def normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def fields_of(layout, excitation, direct, per_element):
    return direct + layout.cells.values[excitation.states(layout)] @ per_element


def test_a_round_takes_the_rows_of_sylvesters_matrix_in_turn_with_two_opposite_pilots_in_each_frame():
    schedule = Schedule(seed=9, first_row=65_530, slots=80, slot_us=200)
    signs = 1 - 2 * (schedule.choices(np.arange(64, dtype=np.uint16)) ^ schedule.flips[:, None])
    assert np.array_equal(signs[~schedule.is_pilot], np.roll(hadamard(64), 6, axis=0))
    assert (signs[schedule.is_pilot] == 1).all()
    assert (schedule.flips[::10] != schedule.flips[1::10]).all()


@pytest.mark.parametrize("keys", [{}, {"group": [2, 3]}, {"tiles": TILES, "group": [2, 1]}, {"element_map": "columns"}])
def test_the_fast_design_matrix_is_the_plain_one(keys):
    layout, random = layout_of(rows=6, columns=6, **keys), np.random.default_rng(1)
    index = GainIndex(layout)
    excitation = excitation_of(layout, random, len(layout.boards) - 1, 160)
    numbers = np.roll(np.arange(160), 17)
    matrix = DesignMatrix(index, Slots(excitation, numbers, np.zeros((160, 2), complex), "held"))
    plain = np.array([index.reflections(states) for states in excitation.states(layout)[numbers]])
    gains, values = normal(random, index.count, 2), normal(random, 160, 2)
    assert np.allclose(matrix.times(gains), plain @ gains)
    assert np.allclose(matrix.adjoint(values), plain.conj().T @ values)


def test_in_white_noise_the_gains_are_those_of_least_squares_and_the_clarity_is_true():
    layout, random = layout_of(), np.random.default_rng(2)
    excitation, gains = excitation_of(layout, random), normal(random, 257, 2)
    values = fields_of(layout, excitation, gains[0], gains[1:]) + 4 * normal(random, 640, 2)
    fit = fit_gains(GainIndex(layout), [Slots(excitation, np.arange(640), values, "held")])
    plain = np.column_stack([np.ones(640), layout.cells.values[excitation.states(layout)]])
    error = np.mean(np.abs(fit.gains - gains) ** 2)
    assert error < 1.02 * np.mean(np.abs(np.linalg.lstsq(plain, values)[0] - gains) ** 2)
    assert 1 - fit.clarity == pytest.approx(error, rel=0.35)


def recording_of(fields, random, clock, offset_hz, settle_s=0.0):
    """By another route than the simulator's: a sample at a time, with a filter for the cells."""
    from scipy.signal import lfilter

    times_s = np.arange(samples_for(Schedule(1, 0, len(fields), 200), RATE_HZ) + 8000) / RATE_HZ
    field = fields[((times_s + random.random()) / (200e-6 * clock)).astype(int) % len(fields)]
    if settle_s:
        kept = 0.01 ** (1 / (RATE_HZ * settle_s))
        field = lfilter([1 - kept], [1, -kept], field, axis=0)
    walk = np.cumsum(random.normal(0, np.sqrt(1 / (0.1 * RATE_HZ)), len(times_s)))
    iq = (
        field * np.exp(2j * np.pi * (500e3 + offset_hz) * times_s + 1j * walk)[:, None]
        + 20 * normal(random, *field.shape)
        + 15
    )
    return Capture(iq[8000:].T.astype(np.complex64), np.zeros((2, 3)), 2.45e9, None, RATE_HZ, 500e3)


@pytest.mark.parametrize(("direct", "clock", "offset_hz"), [(0, 1.009, -120e3), (60, 0.991, 33_333), (250, 1.0, 0)])
def test_a_recording_gives_the_gains_whatever_the_clocks_and_the_direct_path(direct, clock, offset_hz):
    layout, random = layout_of(), np.random.default_rng(3)
    excitation, gains = excitation_of(layout, random), normal(random, 257, 2) * np.append(direct, np.ones(256))[:, None]
    capture = recording_of(fields_of(layout, excitation, gains[0], gains[1:]), random, clock, offset_hz)
    found = fit_gains(GainIndex(layout), slots_of(capture, excitation, 0)).gains
    found = found * np.exp(1j * np.angle(np.vdot(found, gains)))
    assert np.mean(np.abs(found - gains)[1:] ** 2) < 0.1
    assert np.abs(found - gains)[0].max() < 2


def test_each_flaw_of_a_recording_is_named():
    layout, random = layout_of(), np.random.default_rng(4)
    excitation, gains = excitation_of(layout, random), normal(random, 256, 2)
    fields = fields_of(layout, excitation, 60, gains)

    def flaw_of(fields, gap=0, **more):
        capture = recording_of(fields, random, 1.002, 20e3, **more)
        capture.iq[:, 100_000 : capture.iq.shape[1] - gap] = capture.iq[:, 100_000 + gap :]
        return slots_of(capture, excitation, 0)[0]

    assert isinstance(flaw_of(fields), Slots)
    assert flaw_of(0 * fields) is Flaw.NO_CARRIER
    assert flaw_of(0 * fields + 60) is Flaw.NO_SLOTS
    assert flaw_of(fields_of(layout, excitation_of(layout, random), 60, gains)) is Flaw.NO_SLOTS
    assert flaw_of(fields, gap=200) is Flaw.GAP
    assert flaw_of(fields, settle_s=400e-6) is Flaw.SLOW_CELLS
