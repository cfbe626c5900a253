"""A Bench that a script or a notebook has let go of."""

import gc
import json
import signal
import sys
from pathlib import Path

import pytest

from irs_testbed import Bench, BusyError
from support.lab import open_lab

FEW = {"method.probes": 4, "surface.rows": 4, "surface.columns": 4}


@pytest.fixture
def no_collection():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("name", ["pluto-single", "horn"])
def test_it_falls_silent_and_lets_go_as_soon_as_it_is_dropped(name, no_collection):
    with open_lab(name, FEW) as lab:
        bench, usual = Bench("lab.toml", out="record"), signal.SIG_DFL
        cycle = bench.cycle()
        assert lab.on_air() and signal.getsignal(signal.SIGTERM) != usual
        del bench
        assert not lab.on_air() and signal.getsignal(signal.SIGTERM) == usual and cycle.reading.found
        assert json.loads(Path("record/end.json").read_text())["status"] == "done"
        Bench("lab.toml").close()


def test_one_that_only_the_collector_can_find_does_not_keep_out_the_next(no_collection):
    with open_lab("horn", FEW):
        bench = Bench("lab.toml")
        bench.itself = bench
        del bench
        Bench("lab.toml").close()


def test_a_device_that_it_cannot_silence_is_named(capsys):
    with open_lab("horn", FEW) as lab:
        bench = Bench("lab.toml")
        lab.meters["meter"].close()
        del bench
    assert "may still be transmitting" in capsys.readouterr().err


def test_a_cell_that_is_run_twice_says_what_to_type(monkeypatch):
    notebook = type(sys)("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    cell = "from irs_testbed import Bench; horn = _ = Bench('lab.toml')"
    with open_lab("horn", FEW):
        exec(cell, vars(notebook))
        with pytest.raises(BusyError) as busy:
            exec(cell, vars(notebook))
        assert busy.value.__notes__ == ["Type horn.close(), and then try again."]
        exec(f"horn.close()\n{cell}\nhorn.close()", vars(notebook))
