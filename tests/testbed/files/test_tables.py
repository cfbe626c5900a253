"""Positions, cells and patterns, in the forms in which labs keep them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

from irs_testbed import InputError
from irs_testbed.files.bench import load_config
from irs_testbed.files.bench.base_station import read_positions
from irs_testbed.files.bench.cell_table import read_cell_table
from irs_testbed.files.bench.surface import layout_of
from irs_testbed.files.patterns import read_pattern

PATTERN = [[0, 1, 2], [3, 2, 1]]


def write(name, text):
    Path(name).write_text(text)
    return Path(name)


def pattern_in(name):
    return read_pattern(str(name), layout_of(load_config("room", {"surface.rows": 2, "surface.columns": 3}))).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "antenna,x_m,y_m\n1,0.2,0\n0,0.1,0\n2,0.3,0.5\n",
        "y (mm);x (mm);Element no.\n500;300;10\n0;100;2\n0;200;9\n",
        "channel,x_cm,y_cm,cable\nRX3,30,50,2 m\nRX1,10,0,long; bent\nRX2,20,0,3\n",
        "n,x,y\n-,mm,cm\n1,200,0\n0,100,0\n2,300,50\n",
        ",x,y\n2,0.3,0.5\n1,0.2,0\n0,0.1,0\n",
        "name,x,y\nleft,0.1,0\nmiddle,0.2,0\nhigh,0.3,0.5\n",
    ],
)
def test_positions_go_by_their_numbers(text):
    assert read_positions(write("p.csv", text)) == pytest.approx(np.array([[0.1, 0, 0], [0.2, 0, 0], [0.3, 0.5, 0]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("antenna,x,y\n1,0.1,0\n1,0.2,0\n", "same number"),
        ("antenna,channel,x,y\n0,1,0.1,0\n1,0,0.2,0\n", "two different orders"),
        ("1,0.03,0\n0,-0.03,0\n", "needs the columns"),
        ("x_m,y_m,z_in\n0,0,1\n1,0,2\n", "needs the columns"),
        ("x,y,z\n0,0,5 mm\n1,0,6 mm\n", "expected a number"),
    ],
)
def test_positions_in_doubt_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_positions(write("p.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        "bias,magnitude_db,phase_deg,note\n0 V,0,180,ok\n5 V,0,90,2nd try; better\n",
        "bias,by,on,why,magnitude_db,phase_deg,note\n0V,me,1 May,-,0,180,3\n5V,me,2 May,-,0,90,\n",
        "bias,magnitude_db,phase_deg\n0 V,0,180\n5 V,0,90\nTotal,0,270\n",
        'magnitude_db,phase_deg,note\n0,180,"cold,\n3 runs"\n0,90,"warm\n\n# 2"\n',
        "state,magnitude_db,phase_deg\nON,0,90\nOFF,0,180\n",
        "state,freq_ghz,magnitude_db,phase_deg\nS1,2,0,80\nS1,3,0,100\nS0,2,0,170\nS0,3,0,-170\n",
    ],
)
def test_a_cell_table_may_have_notes_and_named_states(text):
    assert read_cell_table(write("c.csv", text), 2.5e9) == pytest.approx([-1, 1j])


@pytest.mark.parametrize(
    "text",
    [
        "! one cell\n# GHz S DB R 50\n2.4 -6.0206 80\n2.5 -6.0206 100 ! warm\n",
        "# r 50 ri s mhz\n  2450\t0   0.5\n",
        "#\n2.4 .5 85\n2.5 .5 95\n",
        "[Version] 2.0\n# Hz S MA R 377\n[Number of Ports] 1\n[Network Data]\n2.45e9 0.5 90\n[End]\n",
    ],
)
def test_touchstone_files_give_a_state_each(text):
    off = write("off.s1p", "# GHz S DB R 50\n2 0 170\n2.9 0 -170\n")
    assert read_cell_table([off, write("on.s1p", text)], 2.45e9) == pytest.approx([-1, 0.5j], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# GHz Z RI R 50\n2.45 1 1\n", "S parameters"),
        ("# GHz S DB R 50\n2.45 0 0 -3 10 -3 10 0 0\n", "one port"),
        ("# GHz S MA R 50\n2.45 -3 10\n", "must say DB"),
        ("2.45 -3 10\n", "line of options"),
    ],
)
def test_a_touchstone_file_that_is_no_reflection_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_cell_table([write("a.s1p", text)] * 2, 2.45e9)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.m", "P = [\n0 1 2;\n3 2 1;\n];\n"),
        ("p.m", "% was [9 9]\nclear;\nangles = [10 20];\nP = uint8([0, 1, ...\n 2; 3,2,1]); % 2 bits\nimagesc(P)\n"),
        ("p.json", "[[0, 1,\n 2],\n [3, 2, 1]]"),
    ],
)
def test_a_pattern_may_be_a_matrix_in_code(name, text):
    assert pattern_in(write(name, text)) == PATTERN


@pytest.mark.parametrize("more", ["'", " - 1;", ";\nP(1, 2) = 3;", ";\nP = fliplr(P);", ";\nQ = fliplr(P);"])
def test_code_that_changes_a_pattern_is_refused(more):
    with pytest.raises(InputError, match="never run"):
        pattern_in(write("p.m", "P = [0 1 2; 3 2 1]" + more))


def test_a_pattern_may_be_an_array_in_a_file():
    np.save("p.npy", PATTERN)
    scipy.io.savemat("p.mat", {"angle": 30, "result": {"P": np.array(PATTERN, float)}})
    assert pattern_in("p.npy") == pattern_in("p.mat") == PATTERN
    np.savez("p.npz", before=PATTERN, after=PATTERN)
    with pytest.raises(InputError, match="exactly one matrix of 2 x 3"):
        pattern_in("p.npz")
