"""Results in a notebook: each prints in a few lines, and plots itself."""

import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from irs_testbed import Bench, Survey, replay
from support.common import ROOT

SAMPLES = ROOT / "tests/samples/0.2.0"


def is_short(thing):
    return str(thing) == repr(thing) and len(repr(thing)) < 1000 and repr(thing).count("\n") < 8


def titles(result):
    return [axes.get_title() for axes in result.plot().axes]


def test_a_sounded_cycle_and_all_that_it_holds_are_short_and_its_picture_has_the_channel():
    with Bench("office", {"method.refine": "sounding", "surface.dead": [[0, 1]], "name": "$\\nonsense$"}) as bench:
        cycle = bench.cycle()
    held = [cycle.captures, cycle.users, cycle.design, cycle.channel, cycle.observation, cycle.estimate, cycle.location]
    assert all(map(is_short, [cycle, *held]))
    assert f"SNR {cycle.truth.snr_db:.1f} dB" in repr(cycle) and "Simulated devices: radios" in repr(cycle)
    drawing = cycle.plot()
    (phases,) = (axes.images[0].get_array() for axes in drawing.axes if axes.get_title().endswith("phase"))
    measured = np.angle(cycle.channel.cascaded, deg=True).T
    assert phases.mask[0, 1] and any(np.allclose(phases.compressed(), antenna) for antenna in measured)
    assert isinstance(drawing, Figure) and drawing._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["run-by-meter", "run-with-users"])
def test_a_replayed_cycle_prints_and_plots_also_in_another_process(name):
    replayed = pickle.loads(pickle.dumps(next(replay(SAMPLES / name))))
    assert is_short(replayed) and is_short(replayed.cycle)
    assert "Pattern, seen from the front" in titles(replayed.cycle)


def test_warnings_are_printed_and_many_are_counted():
    with Bench("horn", {"method.probes": 0}) as bench:
        cycle = replace(bench.cycle(), warnings=tuple("abcde"))
    assert repr(cycle).splitlines()[-3:] == ["warning: b", "warning: c", "... and 2 more in `warnings`."]


def test_a_survey_prints_what_differs_and_plots_what_it_has():
    survey = Survey.load(SAMPLES / "survey-by-meter/survey.json")
    assert is_short(survey) and is_short(survey.geometry) and "upside down" in repr(survey)
    survey.plot().savefig("survey.pdf")
    assert Path("survey.pdf").read_bytes().startswith(b"%PDF") and "The reflection under each code" in titles(survey)
    assert len(titles(replace(survey, geometry=None))) == 2
    assert titles(replace(survey, geometry=None, states=None)) == ["How well the fit predicts"]


def test_printing_does_not_wait_for_matplotlib():
    script = "import sys, irs_testbed; print(irs_testbed.Bench('horn').cycle()); sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout.startswith(b"Cycle 0")
