"""Arrays and columns are read by their names, and a refusal names the option that gives the right answer."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from support.common import apart_deg, carrier, cli, cli_json, direction, grid, heard, noise, refusal

TOWARD = direction(35, 25)
VALUES = heard(grid(2, 3), TOWARD)
IQ = np.rint(900 * carrier(VALUES, 300))
WRONG = IQ.conj()
ARRAY = ["--array", "2x3", "--carrier-hz", "2.45e9"]
SHUFFLED = [3, 0, 5, 1, 4, 2]


def mat(variables, **options):
    scipy.io.savemat("x.mat", variables, **options)
    return "x.mat"


def npz(**arrays):
    np.savez("x.npz", **arrays)
    return "x.npz"


def npy(array):
    np.save("x.npy", array)
    return "x.npy"


def hdf5(datasets):
    with h5py.File("x.h5", "w") as file:
        file.update(datasets)
    return "x.h5"


def csv(columns, delimiter=",", repeats=1, header=True):
    rows = [delimiter.join(map(str, row)) + "\n" for row in zip(*(values for _, values in columns), strict=True)]
    title = delimiter.join(name for name, _ in columns) + "\n" if header else ""
    Path("x.csv").write_text(title + "".join(rows) * repeats)
    return "x.csv"


def parts(i_name, q_name, first=0):
    """Every Q and then every I, with the antennas out of order."""
    return [
        (name.format(n + first), part[n]) for name, part in ((q_name, IQ.imag), (i_name, IQ.real)) for n in SHUFFLED
    ]


def spelled(form):
    return [(f"rx{n}", [form.format(value.real, value.imag) for value in row]) for n, row in enumerate(IQ.tolist())]


def records(*names):
    return np.rec.fromarrays([IQ.real.astype(np.int16), IQ.imag.astype(np.int16)], names=names)


def cells():
    held = np.empty(6, object)
    held[:] = list(IQ)
    return held


def bare(array):
    np.ascontiguousarray(array).tofile("x.bin")
    return "x.bin"


def is_right(*arguments):
    lines = cli_json("estimate", *arguments, *ARRAY)
    return all(apart_deg(line["direction"], TOWARD) < 0.5 and not line["warnings"] for line in lines)


NAMED = {
    "sent and heard": (lambda: mat({"tx": WRONG.T, "rx_i": IQ.real.T, "rx_q": IQ.imag.T}), "rx_i + j rx_q"),
    "I and Q alone": (lambda: npz(Q=IQ.imag, I=IQ.real), "I + j Q, as 6 antennas x 300 samples"),
    "real and imaginary": (lambda: mat({"dataImag": IQ.imag, "dataReal": IQ.real}), "dataReal + j dataImag"),
    "one for each": (lambda: mat({f"rx{n + 7}": IQ[n] for n in SHUFFLED}), "rx7, rx8, rx9, rx10"),
    "I and Q for each": (lambda: npz(**dict(parts("ch{}_re", "ch{}_im"))), "ch0_re + j ch0_im, ch1"),
    "struct": (lambda: mat({"run": {"note": "a", "data": {"iq": IQ.T}}}, do_compression=True), "run.data.iq"),
    "cell array": (lambda: mat({"rx": cells()}), "rx{1}, rx{2}"),
    "version 4": (lambda: mat({"note": "text", "y": IQ.T}, format="4"), "y, as 300 samples x 6 antennas"),
    "HDF5": (lambda: hdf5({"day/rx": IQ, "day/gain": 3}), "day.rx"),
    "HDF5 of records": (lambda: hdf5({"rx": records("I", "Q")}), "rx.I + j rx.Q"),
    "records": (lambda: npy(records("re", "im")), "iq.re + j iq.im"),
    "rows and columns": (lambda: npy(IQ.reshape(2, 3, -1)), "2 rows x 3 columns x 300 samples"),
    "columns and rows": (lambda: npy(IQ.reshape(2, 3, -1).T), "300 samples x 3 columns x 2 rows"),
    "captures of rows and columns": (lambda: npy([IQ.reshape(2, 3, -1)] * 4), "4 captures x 2 rows"),
    "columns Q then I": (lambda: csv([("time_s", np.arange(300) / 1e6), *parts("I{}", "Q{}")]), "i0 + j q0, i1"),
    "columns in words": (lambda: csv(parts("Real (RX {})", "Imag (RX {})", 1), ";"), "real_rx_1 + j imag_rx_1"),
    "columns of one name": (lambda: csv([("I", row) for row in IQ.real] + [("Q", row) for row in IQ.imag]), "i_0"),
    "MATLAB's complex text": (lambda: csv(spelled("{:g}{:+g}i"), header=False), "300 samples x 6 antennas"),
    "NumPy's complex text": (lambda: csv(spelled("({:e}{:+e}j)")[::-1], " "), "rx0, rx1"),
}


@pytest.mark.parametrize("form", NAMED)
def test_names_decide_what_is_read_and_the_command_says_so(form):
    make, words = NAMED[form]
    assert is_right(name := make())
    assert words in cli("estimate", name, *ARRAY).stderr and words in cli_json("estimate", name, *ARRAY)[0]["layout"]


def test_a_long_table_is_read_by_its_names_too():
    assert is_right(
        csv(parts("I{}", "Q{}"), repeats=100), "--block", 300 * 100, "--tone-offset-hz", 0.2137, "--sample-rate-hz", 1
    )


def test_facts_are_found_in_a_struct_and_among_attributes():
    (line,) = cli_json("estimate", mat({"data": {"iq": IQ, "positions_m": grid(2, 3), "carrier_hz": 2.45e9}}))
    with h5py.File(hdf5({"rx": IQ}), "r+") as file:
        file["rx"].attrs.update({"positions_m": grid(2, 3), "carrier_hz": 2.45e9})
    assert apart_deg([line["direction"], cli_json("estimate", "x.h5")[0]["direction"]], TOWARD).max() < 0.1


@pytest.mark.parametrize(
    ("make", "variable"),
    [
        (lambda: mat({"X": IQ, "x": WRONG}), "X"),
        (lambda: mat({"X": WRONG, "x": IQ}), "x"),
        (lambda: mat({"a": WRONG, "b_i": IQ.real, "b_q": IQ.imag}), "b"),
        (lambda: hdf5({"one/iq": WRONG, "two/iq": IQ}), "/two/iq"),
        (lambda: npz(**dict(zip("fedcba", IQ, strict=True))), "f,e,d,c,b,a"),
    ],
)
def test_a_choice_between_arrays_is_asked_for_and_taken_exactly(make, variable):
    assert "--variable" in refusal("estimate", make(), *ARRAY)
    assert is_right(make(), "--variable", variable)


def turned_captures(count):
    return np.stack([IQ * np.exp(2j * np.pi * turn) for turn in np.random.default_rng(0).random(count)])


def modulated(width):
    random = np.random.default_rng(0)
    return np.outer(VALUES, np.repeat(noise(random, 2000 // width), width)) + 0.05 * noise(random, 6, 2000)


@pytest.mark.parametrize(
    ("make", "more"),
    [
        (lambda: npy(turned_captures(3).T), []),
        (lambda: mat({"iq": turned_captures(8).transpose(2, 0, 1)}), []),
        (lambda: npy(turned_captures(40)[..., :4]), []),
        (lambda: bare(IQ.astype(complex)), []),
        (lambda: bare(IQ.astype(np.complex64)), ["--channels", 6]),
        (lambda: bare(IQ.astype(np.complex64).view(np.float32).astype("<i2")), []),
        (lambda: bare(carrier(VALUES, 5000, 0.003, snr_db=5)), []),
        (lambda: bare(modulated(1)), []),
        (lambda: bare(modulated(8)), []),
    ],
)
def test_the_first_option_that_a_refusal_suggests_is_the_right_one(make, more):
    axes = re.search(r"--axes ([a-z,]+[a-z])", refusal("estimate", make(), *ARRAY, *more))[1]
    lines = cli_json("estimate", make(), *ARRAY, *more, "--axes", axes)
    assert np.median(apart_deg([line["direction"] for line in lines], TOWARD)) < 1 and len(lines) <= 40


def test_buffers_of_one_channel_after_another_are_read_with_their_length():
    assert "--block" in refusal("estimate", bare(turned_captures(5)), *ARRAY)
    assert is_right("x.bin", "--axes", "captures,antennas,samples", "--block", 300)


@pytest.mark.parametrize("width", [1, 8])
def test_a_modulated_source_in_interleaved_channels_is_not_questioned(width):
    assert is_right(bare(modulated(width).T))


@pytest.mark.parametrize("bad", [0, 1, 2])
def test_a_capture_with_a_nan_is_left_out_with_a_warning(bad):
    captures = turned_captures(3)
    captures[bad, 1, 5] = np.nan
    lines = cli_json("estimate", npy(captures), *ARRAY)
    assert [line["capture"] for line in lines] == [n for n in range(3) if n != bad]
    (warning,) = [warning for line in lines for warning in line["warnings"]]
    assert f"capture {bad}" in warning and "NaN" in warning


def test_a_collection_may_mix_datatypes():
    forms = [("cf32_le", "<f4", 1e-3), ("ci16_le", "<i2", 30), ("ci8", "i1", 0.1)] * 2
    for n, (datatype, dtype, scale) in enumerate(forms):
        (np.column_stack([IQ[n].real, IQ[n].imag]) * scale).astype(dtype).tofile(f"a{n}.sigmf-data")
        Path(f"a{n}.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": datatype}}))
    streams = [{"name": f"a{n}"} for n in range(6)]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    assert is_right("all.sigmf-collection")


@pytest.mark.parametrize(
    ("name", "header", "words"),
    [
        ("x.iqf", bytes(1024), "Kraken"),
        ("x.bin", bytes.fromhex("5ab9f72b") + bytes(1020), "Kraken"),
        ("x.cfile", b"\x09\x07\x02\x00\x04strt" + bytes(90) + b"\x02\x00\x07rx_rate" + bytes(83), "GNU Radio"),
    ],
)
def test_a_form_with_headers_among_its_samples_is_named(name, header, words):
    Path(name).write_bytes(header + IQ.T.astype(np.complex64).tobytes())
    assert words in refusal("estimate", name, *ARRAY)
