"""Measured cells as an analyser leaves them: in any Touchstone form, and raw."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from irs_testbed import InputError
from irs_testbed.devices.simulated.surface import TrueSurface
from irs_testbed.files import bench
from irs_testbed.files.bench import layout_of, load_config, shipped_benches
from support.common import cli, shared

V2 = "[Version] 2.0\n# GHz S MA R 50\n"
STATES = 0.8 * np.exp(1j * np.radians([10, 100, 190, 279]))
HERTZ = np.arange(5.01e9, 6e9, 40e6)  # the carrier lies between two of these


def write(name, text):
    Path(name).write_text(text)
    return name


def config_of(**keys):
    return load_config("horn", {f"surface.{key}": value for key, value in ({"rows": 4, "columns": 4} | keys).items()})


def states_of(**keys):
    return layout_of(config_of(**keys)).cells.values


def through_a_horn(name, reflection, hertz=HERTZ):
    """The horn's own mismatch, and a weak echo that has gone 3 m further."""
    raw = 0.3 * np.exp(-2j * np.pi * hertz * 1e-9) + 0.05 * reflection * np.exp(-2j * np.pi * hertz * 11e-9)
    if name.endswith(".csv"):
        columns, header = [hertz, 20 * np.log10(abs(raw)), np.angle(raw, deg=True)], "freq_hz s11_db s11_deg"
    else:
        columns, header = [hertz, raw.real, raw.imag], "# Hz S RI R 50"
    np.savetxt(name, np.transpose(columns), header=header, comments="")
    return name


def raw_keys(suffix="s1p", hertz=HERTZ):
    return {
        "cell": [through_a_horn(f"state{n}.s1p", state) for n, state in enumerate(STATES)],
        "cell_metal": through_a_horn(f"metal.{suffix}", -1, hertz),
        "cell_empty": through_a_horn(f"empty.{suffix}", 0, hertz),
    }


@pytest.mark.parametrize(
    "text",
    [
        V2 + "[Number of Ports] 1\n[Reference]\n50\n[Number of Frequencies] 1\n[Network Data]\n5.5 0.8 {}\n[End]\n",
        V2 + "[Number of Ports] 1\n[Reference]\n50\n5.5 0.8 {}\n",
        V2 + "[Begin Information]\n# MHz\n1 2 3\n[End Information]\n[NETWORK DATA]\n5.5\n 0.8 {}\n[End]\nBy 1 VNA\n",
        V2 + "[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference] 50\n75\n[Network Data]\n"
        "5.5 0.8 {} 0 0\n0 0 1 0\n[Noise Data]\n4 0.7 0.6 69 19\n[End]\n",
        V2 + "[Number of Ports] 2\n[Matrix Format] Lower\n[Network Data]\n5.5 0.8 {}\n0 0 1 0\n[End]\n",
        "# GHz S MA R 50\n5 0.9 0 0 0 0 0 0 0\n5.5 0.8 {} 0 0 0 0 0 0\n",
        "# GHz S DB R 50 50\n5.5 -1.9382 {} 0 0 0 0 0 0\n",
        "# GHz S DB R 50\n5.5 -1.9382 {} -84 31 0 0 0 0\n",
        "# GHz S MA R 50\n5,5\t0,8\t{}\n",
    ],
)
def test_s11_is_found_in_every_touchstone_form(text):
    files = [write("off.ts", text.format(10)), write("on.ts", text.format(-170))]
    assert states_of(cell=files) == pytest.approx(STATES[[0, 2]], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# GHz S DB R 50\n5.5 -20 0 -45 10 -45 10 -20 0\n", "S21 of -45 dB"),
        ("# GHz S MA R 50\n5.5 0 0 0 0 0 0 0.8 10\n", "no S11"),
        ("# GHz S MA R 50\n5 0.8 10\n5.5 0.8 10\n6 0.", "line 3"),
        ("# GHz S MA R 50\n5.5 1 0 0 0 0 0\n0 0 1 0 0 0\n0 0 0 0 1 0\n", "one port"),
        (V2 + "[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n5.5 1 0 0 0 0 0 1 0\n", "mixed-mode"),
    ],
)
def test_a_touchstone_file_in_doubt_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        states_of(cell=[write("a.ts", text), write("b.s1p", "# GHz S MA\n5.5 1 90")])


@pytest.mark.parametrize("suffix", ["s1p", "csv"])
def test_two_references_take_the_horn_out_of_raw_files(suffix):
    assert states_of(**raw_keys(suffix)) == pytest.approx(STATES, abs=1e-6)


def test_references_may_have_other_frequencies_than_the_states():
    keys = raw_keys(hertz=np.arange(5.401e9, 5.6e9, 2e6))
    keys["cell"] = [through_a_horn(f"{n}.s1p", state, np.arange(5.4e9, 5.6e9, 3e6)) for n, state in enumerate(STATES)]
    assert states_of(**keys) == pytest.approx(STATES, abs=0.02)


def test_raw_states_are_doubted_until_they_are_corrected():
    keys = raw_keys()
    (warning,) = bench.cell_warnings(config_of(cell=keys["cell"]))
    assert "hardly differ" in warning and "surface.cell_metal" in warning
    assert bench.cell_warnings(config_of(**keys)) == []


@pytest.mark.parametrize("rows", ["-1,0\n-1,40", "0,0\n-8,0", "-40,170\n-41,-130"])
def test_a_small_but_usable_range_is_not_doubted(rows):
    assert bench.cell_warnings(config_of(cell=write("c.csv", f"magnitude_db,phase_deg\n{rows}"))) == []


def test_no_shipped_or_published_cell_is_doubted():
    assert not any(bench.cell_warnings(load_config(name)) for name in shipped_benches())
    assert not any(bench.cell_warnings(config_of(cell=shared(f"cells/{n}.csv"))) for n in ("varactor", "opensourceris"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cell_empty": None}, "go together"),
        ({"cell": None}, "go together"),
        ({"cell_empty": "metal.s1p"}, "do not differ"),
        ({"cell_metal": "two.csv"}, "one measurement"),
    ],
)
def test_references_that_cannot_serve_are_refused(change, words):
    write("two.csv", "magnitude_db,phase_deg\n0,0\n0,90")
    with pytest.raises(InputError, match=words):
        config_of(**raw_keys() | change)


def test_references_belong_to_the_surfaces_own_table():
    config = config_of(**raw_keys())
    assert layout_of(load_config(config, {"surface.bits": 1})).cells.values == pytest.approx([1, -1])
    true = write("true.csv", "magnitude_db,phase_deg\n0,0\n0,90\n0,180\n0,270")
    simulated = TrueSurface(load_config(config, {"sim.cell": true}), 0)
    assert simulated.layout.cells.values == pytest.approx([1, 1j, -1, -1j])


def test_references_lie_beside_the_bench_file_and_are_kept_in_a_record():
    keys = raw_keys()
    lines = "\n".join(f"{key} = {value!r}" for key, value in keys.items())
    Path("lab").mkdir()
    write("lab/b.toml", shipped_benches()["horn"].read_text().replace("bits = 2", lines))
    for path in list(Path().glob("*.s1p")):
        path.rename("lab" / path)
    cli("run", "lab/b.toml", "--out", "kept")
    shutil.rmtree("lab")
    cli("replay", "kept")
    assert layout_of(load_config("kept/bench.toml")).cells.values == pytest.approx(STATES, abs=1e-6)
