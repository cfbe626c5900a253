"""The driver, through unmodified pyadi-iio and libiio, against emulated radios."""

import signal
import sys
import time
import weakref
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from irs_drivers.pluto.library import load_libiio
from irs_drivers.pluto.receiver import Receiver
from irs_testbed import Bench, BusyError, DeviceError, InputError
from irs_testbed.devices.simulated.emulation import Emulation
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from irs_testbed.files.records.folder import bench_text
from support.common import apart_deg, background, cli, cli_json, eventually, need, refusal

QUICK = {"radio.timeout_s": 0.4, "method.probes": 6}
SIGHT = {"sim.rician_k": 1e9, "sim.direct_loss_db": 0, "user.range_m": 3.94, "method.probes": 0}


@pytest.fixture(autouse=True)
def libiio():
    need("iio")


@pytest.fixture
def lab():
    """Emulated devices that outlive the program under test, which takes them for real ones through lab.toml."""
    config = load_config("pluto-2x2", QUICK | {"radio.allow_transmit": True, "base_station.calibration": "cal.json"})
    simulation = Simulation(config, 0)
    with closing(Emulation(config, simulation, free_running=True)) as emulation:
        Path("lab.toml").write_text(bench_text(load_config(config, emulation.overrides)))
        radios = {name: device for name, device in emulation.devices.items() if "board" not in name}

        def on_air():
            return {name for name, radio in radios.items() if not radio.device.silent}

        yield SimpleNamespace(radios=radios, world=simulation.world, on_air=on_air)


@pytest.mark.parametrize("bench", ["pluto-single", "pluto-2x2", "pluto-4x4", "opensourceris", "room"])
def test_emulated_and_simulated_runs_are_the_same(bench):
    simulated, emulated = (cli_json("run", bench, "--seed", 3, "--cycles", 2, *flag) for flag in ([], ["--emulate"]))
    for key in ("capture_sha256", "states", "weights", "snr_db", "probes"):
        assert [line[key] for line in simulated] == [line[key] for line in emulated]


def test_emulating_replaces_every_address():
    addresses = {
        "base_station.radios": ["ip:127.0.0.2:1"],
        "user.radio": "ip:127.0.0.3:1",
        "surface.link": "/no/such/port",
    }
    with Bench("pluto-single", QUICK | addresses, mode="emulated") as bench:
        assert all(
            each.startswith("ip:127.0.0.1:") for each in [*bench.config.base_station.radios, bench.config.user.radio]
        )
        assert bench.cycle().reading
    assert "two coherent channels, not 16" in refusal("run", "paper", "--emulate")


@pytest.mark.parametrize("bench", ["pluto-2x2", "pluto-4x4"])
@pytest.mark.parametrize("source_m", [None, [3, 0.5, 1.8]])
def test_the_angle_is_wrong_without_calibration_and_within_a_degree_after(bench, source_m):
    with Bench(bench, SIGHT | {"sim.calibrated": False}, mode="emulated") as opened:
        before = opened.cycle()
        opened.calibrate(source_m)
        after = opened.cycle()
    assert apart_deg(before.estimate.direction, before.truth.direction) > 5 and "Not calibrated" in before.warnings[0]
    assert apart_deg(after.estimate.direction, after.truth.direction) < 1 and not after.warnings


def test_readings_go_wrong_without_the_flush(monkeypatch):
    def error_db():
        with Bench("pluto-single", {"sim.calibrated": False, "model.noise_dbm": -140}, mode="emulated") as bench:
            bench.apply(bench.design([3.8, -1, 1.2]))
            bench.measure()
            bench.apply(np.indices((16, 16)).sum(axis=0) % 2 * 2)
            return abs(bench.measure().snr_db - bench.truth().snr_db)

    assert error_db() < 0.3
    monkeypatch.setattr(Receiver, "_flush", lambda self: None)
    assert error_db() > 6


@pytest.mark.parametrize("mode", ["simulated", "emulated"])
def test_radios_on_one_clock_are_aligned_from_readings(mode):
    overrides = SIGHT | {
        "base_station.shared_clock": True,
        "method.probes": 1,
        "sim.direct_loss_db": 20,
        "model.direct_loss_db": 20,
    }
    with Bench("pluto-4x4", overrides, mode=mode) as bench:
        first, second = bench.cycle(), bench.cycle()
    assert (first.probes, second.probes) == (3 * 7 + 1, 1) and np.count_nonzero(first.design.weights) == 16
    assert first.truth.optimum_snr_db - first.truth.snr_db < 2


@pytest.mark.parametrize("device", ["radio0", "radio2", "terminal"])
@pytest.mark.parametrize("kind", ["late", "short", "drop", "reboot", "stall"])
def test_a_passing_fault_changes_no_result(kind, device):
    with Bench("pluto-2x2", QUICK) as bench:
        expected = bench.cycle().to_json()
    with Bench("pluto-2x2", QUICK, mode="emulated") as bench:
        bench.inject(device, kind, after=2)
        line = bench.cycle().to_json()
        assert any("reconnected" in verdict for verdict in bench.health().values())
    assert all(line[key] == expected[key] for key in ("capture_sha256", "states", "snr_db"))


@pytest.mark.parametrize("kind", ["short", "drop", "reboot"])
def test_the_old_context_is_freed_before_a_reconnect_as_usb_demands(monkeypatch, kind):
    iio, _ = load_libiio()
    create, made, overlaps = iio.Context.__init__, [], []

    def watched(context, address):
        overlaps.extend(address for earlier, alive in made if earlier == address and alive())
        create(context, address)
        made.append((address, weakref.ref(context)))

    monkeypatch.setattr(iio.Context, "__init__", watched)
    with Bench("pluto-single", QUICK, mode="emulated") as bench:
        before = len(made)
        bench.inject("radio0", kind)
        bench.cycle()
        assert len(made) > before and not overlaps


def test_a_transmitter_that_drops_out_does_not_spoil_a_reading():
    with Bench("pluto-single", QUICK) as undisturbed:
        undisturbed.cycle()
        expected = undisturbed.measure()
    with Bench("pluto-single", QUICK, mode="emulated") as bench:
        bench.cycle()
        radio = bench._parts.fakes["radio0"]
        radio.drop_connections()
        eventually(lambda: not radio.chip.dac.any())
        assert bench.measure().snr_db == pytest.approx(expected.snr_db, abs=0.02)


@pytest.mark.parametrize("kind", ["hang", "vanish"])
def test_a_lost_radio_is_an_error_in_bounded_time_and_the_others_fall_silent(lab, kind):
    with pytest.raises(DeviceError, match=lab.radios["radio1"].address) as failure, Bench("lab.toml") as bench:
        bench.cycle()
        lab.radios["radio1"].inject(kind)
        start = time.monotonic()
        bench.cycle()
    assert time.monotonic() - start < 15 and "may still be transmitting" in failure.value.__notes__[0]
    assert lab.on_air() <= {"radio1"}


def test_one_error_lists_every_radio_that_failed(lab):
    lab.radios["radio0"].inject("one-channel")
    lab.radios["radio2"].close()
    message = refusal("run", "lab.toml", status=3)
    assert "2 of 4 radios failed" in message and "2r2t" in message and "Connection refused" in message
    assert lab.on_air() == {"radio2"}


def test_a_one_channel_pluto_serves_as_the_terminal_but_not_beyond_its_band(lab):
    lab.radios["terminal"].inject("one-channel")
    assert cli_json("run", "lab.toml")[0]["power"]["unit"] == "dBFS"
    assert "outside its range" in refusal("run", "lab.toml", "--set", "carrier_hz=5.5e9", status=3)


@pytest.mark.parametrize("samples", [1024, 4096])
def test_a_terminal_in_dbfs_hears_the_same_noise_under_a_strong_tone_as_under_a_weak_one(lab, samples):
    readings = []
    for gain_db in (-20, -55):
        with Bench("lab.toml", {"radio.tx_gain_db": gain_db, "radio.samples": samples}) as bench:
            bench.apply(bench.design(lab.world.user_m))
            readings.append(bench.measure())
    strong, weak = readings
    assert strong.unit == "dBFS" and strong.snr_db > 35 and weak.snr_db < strong.snr_db - 20
    assert strong.power_db - strong.snr_db == pytest.approx(weak.power_db - weak.snr_db, abs=1)


def test_a_power_in_dbm_does_not_move_with_the_terminals_gain(lab):
    powers = []
    for gain_db in (20, 40):
        scale = {"user.full_scale_dbm": lab.world.terminal_full_scale_dbm(30), "user.full_scale_gain_db": 30}
        with Bench("lab.toml", scale | {"user.rx_gain_db": gain_db}) as bench:
            bench.apply(bench.design(lab.world.user_m))
            powers.append(bench.measure().power_db - lab.world.user_power_dbm())
    assert powers == pytest.approx([0, 0], abs=2)
    assert "go together" in refusal("run", "lab.toml", "--set", "user.full_scale_dbm=-50")


def test_nothing_is_sent_without_leave(lab):
    with Bench("lab.toml", {"radio.allow_transmit": False}) as bench:
        cycle = bench.cycle()
        with pytest.raises(InputError, match="allow_transmit"):
            bench._parts.rig.array.radios[0].transmit(np.ones(2, complex))
        assert not lab.on_air() and cycle.reading is None and not cycle.estimate.found
    assert all(radio.chip.tx_locks == 0 for radio in lab.radios.values())
    assert "max_tx_gain_db" in refusal("run", "lab.toml", "--set", "radio.tx_gain_db=-5")


def test_an_exception_silences_every_radio(lab):
    with pytest.raises(ZeroDivisionError), Bench("lab.toml") as bench:
        bench.cycle()
        assert "radio0" in lab.on_air()
        raise ZeroDivisionError
    assert not lab.on_air()


def test_a_script_that_forgets_to_close_still_falls_silent(lab):
    script = "import irs_testbed; bench = irs_testbed.Bench('lab.toml'); bench.cycle()"
    with background("-c", script, program=[sys.executable]) as process:
        assert process.wait(60) == 0
    assert not lab.on_air()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_silences_every_radio(lab, ending):
    with background("run", "lab.toml", "--cycles", 1000, "--json") as process:
        process.stdout.readline()
        with pytest.raises(BusyError, match=f"process {process.pid}"):
            Bench("lab.toml")
        process.send_signal(ending)
        assert (
            process.wait(30) == (-9 if ending == signal.SIGKILL else 130) and "Traceback" not in process.stderr.read()
        )
    if ending == signal.SIGKILL:
        eventually(lambda: not lab.on_air())
    assert not lab.on_air()
    Bench("lab.toml").close()


def test_calibrate_and_doctor_lead_a_lab_to_a_true_angle(lab):
    def faults(*more, status):
        return {
            line["check"]: line["detail"]
            for line in cli_json("doctor", "lab.toml", *more, status=status)
            if line["status"] == "fault"
        }

    assert "does not exist" in faults(status=2)["calibration"]
    lab.world.on_splitter = True
    cli("calibrate", "lab.toml", "--splitter")
    lab.world.on_splitter = False
    assert not faults(status=0) and not cli_json("run", "lab.toml", "--set", "method.probes=32")[0]["warnings"]
    assert (
        "rx_gain_db was 40 and is 45" in cli_json("run", "lab.toml", "--set", "radio.rx_gain_db=45")[0]["warnings"][0]
    )
    assert "clipping" in faults("--set", "radio.rx_gain_db=71", "--set", "radio.tx_gain_db=-20", status=3)["tone"]
    assert "No tone" in faults("--set", "radio.allow_transmit=false", status=3)["tone"]
    lab.radios["radio1"].chip.serial = "another"
    assert "stale and was not used" in faults(status=2)["calibration"]
    lab.radios["radio2"].inject("one-channel")
    assert "2r2t" in faults(status=3)[f"radio {lab.radios['radio2'].address}"]
    assert not lab.on_air()


def test_doctor_offline_touches_no_device(lab):
    cli("doctor", "lab.toml", "--offline", status=2)
    assert lab.on_air() == set(lab.radios)  # as they powered up; connecting would have silenced them


def test_libiio_1_is_refused(monkeypatch):
    monkeypatch.setattr(load_libiio()[0], "version", (1, 0, "x"))
    with pytest.raises(DeviceError, match=r"libiio 1\.x"):
        load_libiio()


def test_emulate_serves_another_process():
    with background("emulate", "pluto-single", "--write", "served.toml", "--json") as process:
        assert "ip:127.0.0.1:" in process.stdout.readline()
        (line,) = cli_json("run", "served.toml")
    assert "truth" not in line and line["power"]["unit"] == "dBm" and "Not calibrated" in line["warnings"][0]


def test_safe_stops_a_run_that_is_still_going(lab):
    with Bench("lab.toml") as bench:
        bench.cycle()
        cli("safe", "lab.toml")
        for step in (bench.measure, bench.cycle):
            with pytest.raises(DeviceError, match="silenced"):
                step()
            assert not any(radio.chip.tx_powered for radio in lab.radios.values())
            assert all(max(radio.chip.tx_gains_db) == -89.75 for radio in lab.radios.values())
    assert not lab.on_air()


def test_a_reconnect_on_a_shared_clock_is_an_error_and_the_next_cycle_aligns_again():
    with Bench("pluto-2x2", SIGHT | {"base_station.shared_clock": True, "method.probes": 1}, mode="emulated") as bench:
        bench.cycle()
        bench.inject("radio1", "drop")
        with pytest.raises(DeviceError, match="phase against the others"):
            bench.measure()
        assert bench.cycle().probes == 4


def test_a_calibration_over_the_air_goes_stale_with_the_geometry():
    cli("calibrate", "pluto-2x2", "--user", "3,0,1.5", "--out", "cal.json")
    run = ["run", "pluto-2x2", "--set", "sim.calibrated=false", "--set", "base_station.calibration=cal.json"]
    assert "stale" not in str(cli_json(*run)[0]["warnings"])
    assert "positions have changed" in cli_json(*run, "--set", "base_station.spacing_m=0.05")[0]["warnings"][0]
    cli("init")
    assert "not a calibration" in refusal("calibrate", "bench.toml", "--splitter", "--out", "bench.toml")


def test_sigterm_stays_guarded_until_the_last_bench_closes():
    first, second = Bench(surface_only=True), Bench(surface_only=True)
    first.close()
    assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    second.close()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
