import json
from contextlib import ExitStack
from unittest.mock import Mock

import numpy as np
import pytest

from irs_testbed import Bench, Board, BoardOptions, Capture, InputError, replay
from irs_testbed.control.survey.recording import slot_values
from irs_testbed.method.sounding.faults import BadRecording
from irs_testbed.method.trial import Trial
from support import soundings
from support.common import need, shared
from support.soundings import CLEAR_DIRECT, NO_DIRECT, ONE_PLUTO, SOUNDING, loss_db, sounded

BY_TERMINAL = {"method.feedback": "terminal"}
TILES = {"surface.tiles": [{"at": [row, 0], "rows": 8, "columns": 16} for row in (0, 8)]}
SMALL = {"surface.rows": 8, "surface.columns": 8}


def cycle_of(keys, name="office", **more):
    with Bench(name, SOUNDING | keys, **more) as bench:
        return bench.cycle()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"base_station.wiring": "pairs", "method.probes": 0},
        {"base_station.wiring": "pairs", "base_station.shared_clock": True},
        ONE_PLUTO | NO_DIRECT,
        ONE_PLUTO | CLEAR_DIRECT,
        ONE_PLUTO | BY_TERMINAL,
        ONE_PLUTO | NO_DIRECT | TILES,
        ONE_PLUTO | TILES | {"surface.group": [16, 1]},
        ONE_PLUTO | {"surface.group": [2, 2], "surface.dead": [[3, 4]], "sim.stuck_share": 0.05},
        ONE_PLUTO | {"surface.rows": 15, "surface.columns": 20, "surface.bits": 1},
        ONE_PLUTO | {"base_station.reciprocal": False, "sim.tx_offset_m": [0, 0, 0.06]},
        ONE_PLUTO | SMALL | {"sim.settle_s": 2e-4, "surface.settle_s": 2e-4},
    ],
)
def test_a_sounding_ends_near_the_optimum_on_any_bench(keys):
    cycle = cycle_of(keys)
    assert loss_db(cycle) < 0.4
    assert not cycle.warnings


def test_cells_with_uneven_and_lossy_states_are_sounded(tmp_path):
    (table := tmp_path / "cell.csv").write_text("state,magnitude_db,phase_deg\n0,-1,0\n1,-6,70\n2,-2,150\n")
    assert loss_db(cycle_of(ONE_PLUTO | {"surface.bits": None, "surface.cell": str(table)})) < 0.4


def test_the_traced_harsh_room_needs_one_recording():
    cycle = cycle_of({"sim.channel": str(shared("traced/harsh.npz"))})
    assert loss_db(cycle) < 0.3
    assert sum(each.iq.shape[1] / each.sample_rate_hz for each in cycle.captures) < 0.14


def test_the_measured_channel_is_the_true_one_and_gives_the_angle_and_the_place():
    with Bench("office", SOUNDING | {"sim.walls_m": None, "sim.rician_k": 1e4, "sim.direct_loss_db": 6}) as bench:
        cycle, true = bench.cycle(), bench._parts.simulation.channels()[0]
    found = np.vstack([cycle.channel.direct, cycle.channel.cascaded])[:, :2]
    for part, expected in ((found[:1], true.direct), (found[1:], true.cascaded)):
        assert abs(np.vdot(part, expected)) > 0.93 * np.linalg.norm(part) * np.linalg.norm(expected)
    assert cycle.estimate.direction @ cycle.truth.direction > np.cos(np.radians(2))
    error_m = cycle.refined.position_m - cycle.truth.user_position_m
    assert error_m @ np.linalg.solve(cycle.refined.covariance_m2, error_m) < 11


def test_a_random_wiring_gets_its_link_and_no_place(tmp_path):
    np.savetxt(wiring := tmp_path / "map.csv", np.random.default_rng(0).permutation(256).reshape(16, 16), "%d", ",")
    cycle = cycle_of(ONE_PLUTO | {"sim.element_map": str(wiring)})
    assert loss_db(cycle) < 0.3
    assert cycle.refined is None
    assert not cycle.warnings
    assert any("fits no place" in note for note in cycle.notes)


def test_states_that_are_not_as_described_are_not_passed_over():
    assert any(
        "off what the sounding predicted" in each for each in cycle_of(ONE_PLUTO | {"sim.opposite_sign": True}).warnings
    )


def test_noise_brings_more_recordings_up_to_a_limit():
    cycles = [cycle_of(ONE_PLUTO | {"sim.snr_db": snr_db}) for snr_db in (20, 0)]
    few, many = (sum(each.iq.shape[1] > 4096 for each in cycle.captures) for cycle in cycles)
    assert few == 1 < many < 9
    assert loss_db(cycles[1]) < 0.6


def test_the_slots_and_their_length_can_be_set():
    recording = cycle_of(ONE_PLUTO | {"method.slots": 1000, "method.slot_s": 100e-6}).captures[0]
    assert recording.iq.shape[1] / recording.sample_rate_hz == pytest.approx(0.1, rel=0.03)
    with pytest.raises(InputError, match=r"method\.slots: this surface needs 320"):
        cycle_of({"method.slots": 300})
    with pytest.raises(InputError, match=r"method\.slot_s"):
        Bench("office", {"method.slot_s": 1e-3, "surface.settle_s": 1e-3})


@pytest.mark.parametrize("fault", soundings.FAULTS)
@pytest.mark.parametrize("count", [1, 100])
def test_a_bad_recording_is_never_used_in_silence(fault, count):
    cycle = sounded(8, fault, count)
    assert cycle.warnings or loss_db(cycle) < 1


@pytest.mark.parametrize(
    ("seed", "fault"),
    [
        (235, soundings.misplayed),
        (2170, soundings.misplayed),
        (167, soundings.walking),
        (1142, soundings.walking),
        (1023, soundings.sluggish),
        (3068, soundings.sluggish),
    ],
)
def test_a_fault_that_the_designs_own_measurement_does_not_show_is_noticed(seed, fault):
    cycle = sounded(seed, fault)
    assert cycle.warnings or loss_db(cycle) < 1


@pytest.mark.parametrize("share", [0.48, 0.5, 0.52, 0.7, 0.95])
def test_a_recording_that_ends_in_zeros_is_left_out_or_still_serves(share):
    def ending_in_zeros(bench, random, count):
        def spoil(record, samples):
            return record(samples) * (np.arange(samples) < (1 - share) * samples)[:, None]

        soundings.spoil_recordings(bench, spoil, count)

    assert loss_db(sounded(2, ending_in_zeros, 1)) < 1


def test_a_board_that_does_not_play_is_told_of_and_the_search_stands_in():
    once, always = sounded(0, soundings.idle, 1), sounded(0, soundings.idle, 100)
    assert not once.warnings
    assert any("did not play" in each for each in once.notes)
    assert "guided search stands in" in always.warnings[0]
    assert always.channel is None


def test_two_users_get_a_stream_each_and_a_terminal_gets_its_null():
    streams = cycle_of(ONE_PLUTO | {"users": [{}, {}], "method.streams": "each"})
    assert all(each.true.sinr_db > 15 and each.channel for each in streams.users)
    served, avoided = cycle_of(ONE_PLUTO | {"users": [{}, {"avoid": True}]}).users
    assert avoided.true.sinr_db < served.true.sinr_db - 25


def test_terminals_with_unlike_gains_are_served_alike_from_one_port():
    keys = {"base_station.tx_antennas": [0], "users": [{}, {"rx_gain_db": 25}]}
    with Bench("office", SOUNDING | ONE_PLUTO | BY_TERMINAL | keys) as bench:
        for terminal in bench._parts.rig.terminals:  # as real ones, which read in dBFS
            terminal._user = terminal._user.model_copy(update={"full_scale_dbm": None})
        first, second = bench.cycle().users
    assert first.reading.snr_db == pytest.approx(second.reading.snr_db, abs=2)


def test_a_port_that_nobody_hears_is_named_and_the_other_serves():
    with Bench("office", SOUNDING | ONE_PLUTO | BY_TERMINAL) as bench:
        radio = bench._parts.fakes["radio0"]
        transmit = radio.transmit
        radio.transmit = lambda values: transmit(values * (np.arange(len(values)) == 1))
        cycle = bench.cycle()
    assert loss_db(cycle) < 4
    assert cycle.channel.antennas.tolist() == [1]
    (warning,) = cycle.warnings
    assert "from antenna 0" in warning


def test_a_survey_takes_no_recording_that_clipped_short_of_sixteen_bits():
    clipped = Capture(np.full((1, 64), 2047 * 16, np.complex64), np.zeros((1, 3)), 2.45e9, full_scale=32768)
    measurer = Mock(record=Mock(return_value=Trial(None, captures=[clipped])))
    with pytest.raises(BadRecording, match="clipping"):
        slot_values(measurer, Mock(schedule=Mock(slots=160, slot_s=2e-4)), Mock(), 2e6, 0)


def test_a_user_who_is_off_the_air_is_silent():
    with Bench("office", SOUNDING | ONE_PLUTO) as bench:
        bench._parts.fakes["terminal"].transmit = lambda values: None
        cycle = bench.cycle()
    assert cycle.users[0].silent
    assert any("Nothing was heard" in each for each in cycle.warnings)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("horn", {}),
        ("horn", {"meter.family": "fsv"}),
        ("office", ONE_PLUTO | {"surface.protocol": "opensourceris", "surface.bits": 1, "radio.samples": 256}),
    ],
)
def test_without_recordings_the_patterns_come_one_at_a_time_with_progress(name, keys):
    calls = []
    with Bench(name, SOUNDING | keys | (SMALL if name == "horn" else {})) as bench:
        cycle = bench.cycle(progress=lambda done, total: calls.append((done, total)))
    assert loss_db(cycle) < 0.8
    assert len(calls) >= 256 > bench.config.method.probes
    assert calls[:2] == [(1, calls[0][1]), (2, calls[0][1])]


@pytest.mark.parametrize(
    ("name", "keys"), [("office", ONE_PLUTO), ("office", ONE_PLUTO | BY_TERMINAL), ("horn", SMALL)]
)
def test_a_record_keeps_the_channel_and_replays_exactly(tmp_path, name, keys):
    cycle = cycle_of(keys, name, out=tmp_path / "run")
    (again,) = replay(tmp_path / "run")
    assert again.same
    assert np.array_equal(again.cycle.channel.cascaded, cycle.channel.cascaded)
    assert np.array_equal(np.load(tmp_path / "run/channels/000000-0.npz")["cascaded"], cycle.channel.cascaded)
    assert json.loads((tmp_path / "run/cycles.jsonl").read_text())["users"][0]["channel"]["clarity"] > 0.8
    (other,) = replay(tmp_path / "run", {"method.slots": 700})
    assert other.missing_reading


@pytest.mark.parametrize(
    "keys", [{}, ONE_PLUTO | BY_TERMINAL | TILES, {"surface.link": "tcp://127.0.0.1:1", "surface.group": [1, 2]}]
)
def test_the_real_drivers_sound_the_same_bits_as_the_simulator(keys):
    need("iio")
    simulated, emulated = (cycle_of(keys, mode=mode) for mode in ("simulated", "emulated"))
    assert np.array_equal(simulated.channel.cascaded, emulated.channel.cascaded)
    assert simulated.to_json()["capture_sha256"] == emulated.to_json()["capture_sha256"]


def own_devices(lender, *, can_record=True):
    """A lab's own, with the optional members and nothing else. They are borrowed from a simulated bench."""
    simulation, fakes = lender._parts.simulation, lender._parts.fakes
    fakes["terminal"].transmit(np.array([0.5 + 0j]))

    class OwnBoard(Board):
        is_playing = False

        def apply(self, codes):
            self.is_playing = False
            simulation.latch(0)(codes)

        def play(self, sequence):
            self.is_playing = True
            simulation.play(0)(sequence.codes, sequence.slot_s)

    class OwnRadio:
        name, serial, tunings = "own", "1", 1
        open = check = close = transmit = lambda self, *values: None

        def capture(self):
            simulation.world.tick()
            return fakes["radio0"].capture()

    radio = OwnRadio()
    if can_record:
        radio.record = fakes["radio0"].record
    return OwnBoard("own", BoardOptions()), radio


@pytest.mark.parametrize("can_record", [True, False])
def test_a_labs_own_board_and_radio_join_by_one_member_each(can_record):
    keys = ONE_PLUTO | SMALL | {"sim.channel_offsets": False}
    with ExitStack() as stack:
        lender = stack.enter_context(Bench("office", keys))
        board, radio = own_devices(lender, can_record=can_record)
        cycle = stack.enter_context(Bench("office", SOUNDING | keys, boards=[board], radios=[radio])).cycle()
        lender.apply(cycle.design)
        truth = lender.truth()
    assert truth.optimum_snr_db - truth.snr_db < 0.5
    assert (len(cycle.captures) < 10) == can_record


def test_a_labs_own_board_is_stopped_when_the_recording_fails():
    with Bench("office", ONE_PLUTO) as lender:
        board, radio = own_devices(lender)
        radio.record = lambda samples: radio.capture()
        with Bench("office", SOUNDING | ONE_PLUTO, boards=[board], radios=[radio]) as bench:
            with pytest.raises(Exception, match="returned only 4096 samples"):
                bench.cycle()
            assert not board.is_playing


def test_a_survey_by_recordings_finds_what_one_pattern_at_a_time_finds():
    keys, found = ONE_PLUTO | {"sim.mirror": True, "sim.codes": [0, 2, 3, 1], "radio.samples": 512}, []
    for can_play in (True, False):
        with Bench("office", keys) as bench:
            if not can_play:
                bench._parts.fakes["board0"].shortest_slot_s = lambda grouped: np.inf
            survey = [bench.survey(place) for place in ([3.9, 1.7, 1.2], [2.8, 1.6, 1.9], [3.3, 1.3, 0.9])][-1]
            found.append((survey.changes["surface.codes"], survey.geometry.elements.tolist(), survey.settle_s))
            assert (bench._parts.simulation.world.time < 100) == can_play
    assert found[0] == found[1]
