"""Each script in examples/ runs as it stands, and leaves a picture of its own name."""

import runpy

import matplotlib
import matplotlib.pyplot as plt
import pytest

from support.common import ROOT


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_prints_its_result_and_ends_in_a_picture(script, capsys):
    matplotlib.use("agg")
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    said = capsys.readouterr().out
    assert 0 < len(said.splitlines()) < 20 and "warning" not in said
    is_coloured = plt.imread(f"{script.stem}.png")[..., :3].std(axis=-1) > 0.05
    assert is_coloured.mean() > 0.002  # axes and their labels are grey
