"""The guardian, with a file in place of a transmitter."""

import os
import signal
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from irs_drivers.errors import BusyError
from irs_drivers.guardian import guarded
from irs_drivers.guardian.rescue import Ward, rescue
from support.common import background, eventually

CONTROLLER = """if True:
    import os, sys, time
    from irs_drivers.guardian import guarded
    with guarded("Lamp", os.getcwd(), "os:remove", "on"):
        {}
        print(flush=True)
        time.sleep(60)
"""


@contextmanager
def controller(first="pass"):
    Path("on").touch()
    with background("-c", CONTROLLER.format(first), program=[sys.executable]) as process:
        process.stdout.readline()
        yield process


def is_off():
    return not Path("on").exists()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_it_silences_what_a_dead_controller_held_and_frees_it(ending):
    with controller() as process:
        with pytest.raises(BusyError, match=f"process {process.pid}"), guarded("Lamp", str(Path.cwd()), "os:remove"):
            pass
        assert not is_off()
        process.send_signal(ending)
        eventually(is_off)
        with guarded("Lamp", str(Path.cwd()), "os:remove", "on"):
            assert not process.stderr.read()


def test_it_does_nothing_after_an_orderly_end():
    with controller("print(flush=True); sys.exit()") as process:
        assert not process.stderr.read()  # which ends only once the guardian has
    assert not is_off()


def test_a_forked_child_that_lives_on_does_not_hold_it_up():
    with controller("os.fork() or (open('child', 'w').write(str(os.getpid())), time.sleep(30))") as process:
        eventually(lambda: Path("child").exists() and Path("child").read_text())
        try:
            process.kill()
            eventually(is_off)
        finally:
            os.kill(int(Path("child").read_text()), signal.SIGKILL)


@pytest.fixture
def ward(monkeypatch):
    monkeypatch.setattr("irs_drivers.guardian.rescue.PATIENCE_S", 0.3)
    Path("on").touch()
    return Ward("Lamp", str(Path.cwd()), "os:remove", (str(Path("on").absolute()),))


def test_it_never_silences_a_later_run(ward, capsys):
    with guarded(*ward[:3], *ward.arguments):
        rescue([ward])
    assert not is_off() and not capsys.readouterr().err


def test_a_later_run_waits_for_a_guardian_that_is_at_work(ward, monkeypatch):
    order, begun = [], threading.Event()

    def slowly(path):
        begun.set()
        threading.Event().wait(0.15)
        order.append("silenced")

    monkeypatch.setattr(os, "silence_slowly", slowly, raising=False)
    guardian = threading.Thread(target=rescue, args=([ward._replace(silencer="os:silence_slowly")],))
    guardian.start()
    begun.wait(10)
    with guarded(*ward[:3], *ward.arguments):
        order.append("later run")
    guardian.join()
    assert order == ["silenced", "later run"]


def test_it_names_what_it_could_not_silence_and_silences_the_rest(ward, capsys):
    rescue([Ward("Unplugged", f"{ward.identity}/other", "os:remove", ("nothing",)), ward])
    complaint = capsys.readouterr().err
    assert is_off() and "Unplugged could not be silenced" in complaint and "Lamp" not in complaint
