"""Nothing is sent without leave, and nothing is left on the air."""

import signal
import sys
import threading
import time
import weakref
from pathlib import Path

import numpy as np
import pytest

from irs_drivers.pluto.control import Control
from irs_testbed import Bench, BusyError, DeviceError, InputError
from support.common import background, cli, eventually, refusal
from support.endings import COMMANDS, end_at_random, launcher


def test_nothing_is_sent_without_leave(lab):
    with Bench("lab.toml", {"radio.allow_transmit": False}) as bench:
        cycle = bench.cycle()
        with pytest.raises(InputError, match="allow_transmit"):
            bench._parts.rig.array.radios[0].transmit(np.ones(2, complex))
        assert not lab.on_air() and cycle.reading is None and not cycle.estimate.found
    assert all(radio.chip.tx_locks == 0 and not radio.device.tones_hz for radio in lab.radios.values())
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


def test_safe_silences_a_radio_that_nobody_guards_whatever_mistakes_the_bench_file_has(lab):
    assert lab.on_air() == set(lab.radios)
    cli("safe", "lab.toml", "--set", "surface.rows=broken")
    assert not lab.on_air()


@pytest.mark.parametrize("shared_clock", [False, True])
def test_safe_is_heeded_by_a_radio_that_was_mute_just_then(lab, shared_clock):
    with Bench("lab.toml", {"base_station.shared_clock": shared_clock, "user.radio": None}) as bench:
        rig, weights = bench._parts.rig, np.eye(4, dtype=complex)[0]
        rig.send(weights)
        rig.send(0 * weights)
        cli("safe", "lab.toml")
        with pytest.raises(DeviceError, match="silenced"):
            rig.send(weights)
        assert not lab.radios["radio0"].chip.tx_powered


@pytest.mark.parametrize("has_sent", [False, True])
def test_safe_is_heeded_by_a_radio_that_has_yet_to_send_or_that_reconnects(lab, has_sent):
    with Bench("lab.toml") as bench:
        if has_sent:
            bench.cycle()
        cli("safe", "lab.toml")
        for radio in lab.radios.values() if has_sent else ():
            radio.drop_connections()
        locks = [radio.chip.tx_locks for radio in lab.radios.values()]
        with pytest.raises(DeviceError, match="silenced"):
            bench.cycle()
        assert not lab.on_air() and locks == [radio.chip.tx_locks for radio in lab.radios.values()]
    with Bench("lab.toml") as bench:
        assert bench.cycle().reading.found


def test_safe_ends_a_sweep_and_not_only_its_point(lab):
    Path("stop.py").write_text(
        "from irs_testbed.cli.preparing import safe\n"
        "def read():\n"
        "    safe.main(['lab.toml'], standalone_mode=False)\n"
        "    return -40\n"
    )
    ended = cli("sweep", "lab.toml", "--seeds", 3, "--set", "meter.function=stop.py:read", "--out", "out", status=3)
    assert "The sweep stopped" in ended.stderr and ended.stdout.count("Silent") == 1 and not lab.on_air()


def test_sigterm_silences_a_bench_that_was_opened_in_a_thread(lab):
    script = """if True:
        import threading, irs_testbed
        def work():
            threading.main_thread().join()
            from concurrent.futures import ThreadPoolExecutor  # as some versions of SciPy do
            bench = irs_testbed.Bench("lab.toml")
            bench.cycle()
            print(flush=True)
            threading.Event().wait()
        threading.Thread(target=work).start()
    """
    with background("-c", script, program=[sys.executable]) as process:
        assert process.stdout.readline(), process.stderr.read()
        assert lab.on_air()
        process.terminate()
        eventually(lambda: not lab.on_air())


@pytest.mark.usefixtures("usual_signals")
def test_an_interrupt_frees_no_context_that_is_in_use_and_the_silence_comes_after_the_step(lab, monkeypatch):
    write, freed = Control.write, []

    def interrupted(control, setting, value):
        if setting.name == "powerdown" and value == 0:
            context = weakref.ref(control.context)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)
            freed.append(context() is None)
        write(control, setting, value)

    monkeypatch.setattr(Control, "write", interrupted)
    with pytest.raises(KeyboardInterrupt), Bench("lab.toml") as bench:
        bench.capture()
    assert freed == [False] and lab.radios["terminal"].chip.tx_locks and not lab.on_air()


def test_no_ending_at_a_random_moment_crashes_or_leaves_a_radio_sending():
    with launcher() as process:
        tallies = [end_at_random(process, command, runs=4, seed=seed) for seed, command in enumerate(COMMANDS)]
    assert not [failure for tally in tallies for failure in tally.failures]
