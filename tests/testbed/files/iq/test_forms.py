import io
import json
import pickle
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from irs_testbed.cli import main
from support.common import apart_deg, carrier, cli, cli_json, direction, grid, heard, refusal

TOWARD, POSITIONS_M = direction(35, 25), grid(2, 3)
IQ = np.rint(900 * carrier(heard(POSITIONS_M, TOWARD), 600))
ARRAY = ["--array", "2x3", "--carrier-hz", "2.45e9"]
FACTS = {"positions_m": POSITIONS_M, "carrier_hz": 2.45e9}
# The spatial extension looks along +x, with +y to the left and +z up; who faces the array has that left on their right.
GEOMETRY = [{"point": [0, right, up]} for right, up, _ in POSITIONS_M.tolist()]


def interleave(iq, dtype):
    return np.ascontiguousarray(iq.T, np.complex64).view(np.float32).astype(dtype)


def recording(name, iq, datatype="cf32_le", dtype="<f4", info=None, **segment):
    interleave(iq, dtype).tofile(f"{name}.sigmf-data")
    file = sigmf.SigMFFile(
        data_file=f"{name}.sigmf-data",
        global_info={"core:datatype": datatype, "core:num_channels": len(iq), **(info or {})},
    )
    file.add_capture(0, {"core:frequency": 2.45e9, **segment})
    file.tofile(f"{name}.sigmf-meta", skip_validate=True)
    return file


def sigmf_pair(datatype="cf32_le", dtype="<f4", iq=IQ):
    recording("x", iq, datatype, dtype, **{"spatial:element_geometry": GEOMETRY})
    return ["x.sigmf-meta"]


def sigmf_archive():
    spatial = {"core:extensions": [{"name": "spatial", "version": "1.0.0", "optional": True}]}
    recording("x", IQ, info=spatial, **{"spatial:element_geometry": GEOMETRY}).archive("packed")
    return ["packed.sigmf"]


def sigmf_collection(pairs=False):
    order = [3, 0, 5, 1, 2, 4]
    for n in order:
        recording(
            f"a{n}",
            IQ[n : n + 1] * np.exp(1j * np.radians(40 * n)),
            info={"spatial:channel_index": n},
            **{"spatial:phase_offset": 40 * n},
        )
    collection = sigmf.SigMFCollection([f"a{n}.sigmf-meta" for n in order])
    collection.set_collection_field("spatial:element_geometry", GEOMETRY)
    if pairs:
        collection.set_collection_field("core:streams", [[f"a{n}", "hash"] for n in order])
    collection.tofile("all.sigmf-collection")
    return ["all.sigmf-collection"]


def sigmf_archived_collection():
    sigmf_collection()
    with tarfile.open("all.sigmf", "w") as archive:
        for path in Path().glob("*.sigmf-*"):
            archive.add(path, f"all/{path}")
    return ["all.sigmf"]


def npz(save=np.savez, **arrays):
    save("x.npz", **({"iq": IQ} | FACTS | arrays))
    return ["x.npz"]


def npy(array):
    np.save("x.npy", array)
    return ["x.npy", *ARRAY]


def mat(variables, **options):
    scipy.io.savemat("x.mat", variables, **options)
    return ["x.mat", *ARRAY * ("carrier_hz" not in variables)]


def mat73():
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        file["rx"] = np.ascontiguousarray(IQ, complex).view(
            [("real", "f8"), ("imag", "f8")]
        )  # samples x channels in MATLAB
        file["positions_m"], file["carrier_hz"] = POSITIONS_M.T, [[2.45e9]]
    with Path("x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return ["x.mat"]


def raw(dtype, parts, ending):
    for n, part in enumerate(np.split(IQ, parts)):
        interleave(part, dtype).tofile(f"r{n}{ending}")
    return [*(f"r{n}{ending}" for n in range(parts)), *ARRAY]


def oscilloscope_csv(repeats=1):
    Path("x.csv").write_text(
        "".join("".join(f"{value:g}, " for value in row) + "\n" for row in interleave(IQ, float)) * repeats + "\n\n"
    )
    return ["x.csv", *ARRAY]


FORMS = {
    "npz": npz,
    "npz, compressed and transposed": lambda: npz(np.savez_compressed, iq=IQ.T),
    "npy": lambda: npy(IQ.astype(complex)),
    "npy, samples first, Fortran, big-endian": lambda: npy(np.asfortranarray(IQ.T).astype(">c8")),
    "npy of I and Q": lambda: npy(np.stack([IQ.real, IQ.imag], -1).astype(np.int16)),
    "MATLAB v5": lambda: mat({"rx": IQ.T, "note": "text", "settings": {"gain": 3}} | FACTS),
    "MATLAB v7": lambda: mat({"rx": IQ.T}, do_compression=True),
    "MATLAB v7.3": mat73,
    "oscilloscope mat": lambda: mat(
        {f"cf_ad9361_lpc_voltage{n}": column[:, None] for n, column in enumerate(interleave(IQ, float).T)}
    ),
    "oscilloscope csv": oscilloscope_csv,
    "iio_readdev": lambda: raw("<i2", 1, ".bin"),
    "iio_readdev, three files": lambda: raw("<i2", 3, ".dat"),
    "GNU Radio": lambda: raw("<f4", 6, ""),
    "SigMF": sigmf_pair,
    "SigMF cf64_be": lambda: sigmf_pair("cf64_be", ">f8"),
    "SigMF ci16_le": lambda: sigmf_pair("ci16_le", "<i2"),
    "SigMF ci32_be": lambda: sigmf_pair("ci32_be", ">i4"),
    "SigMF cu16_le": lambda: sigmf_pair("cu16_le", "<u2", IQ + (32768 + 32768j)),
    "SigMF ci8": lambda: sigmf_pair("ci8", "i1", np.rint(IQ / 10)),
    "SigMF cu8": lambda: sigmf_pair("cu8", "u1", np.rint(IQ / 10 + (127.5 + 127.5j))),
    "SigMF archive": sigmf_archive,
    "SigMF collection": sigmf_collection,
    "SigMF collection of name and hash": lambda: sigmf_collection(pairs=True),
    "SigMF archived collection": sigmf_archived_collection,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_direction(form):
    (line,) = cli_json("estimate", *FORMS[form]())
    (plain,) = cli_json("estimate", *npz())
    assert apart_deg(line["direction"], plain["direction"]) < (0.01 if form.endswith("8") else 1e-4)
    assert apart_deg(line["direction"], TOWARD) < 0.1 and not line["warnings"] and not line["ambiguous"]


def test_a_source_to_the_right_of_sigmfs_boresight_has_a_negative_x():
    points = np.array([each["point"] for each in GEOMETRY])
    azimuth, elevation = np.radians([30, 10])  # clockwise from above, so toward -y
    toward = np.array([np.cos(azimuth) * np.cos(elevation), -np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    (line,) = cli_json("estimate", *sigmf_pair(iq=carrier(heard(points, toward))))
    assert line["direction"] == pytest.approx([-0.492, 0.174, 0.853], abs=0.003)


def test_a_calibration_segment_is_no_measurement():
    file = recording("x", np.hstack([np.ones_like(IQ), IQ]), **{"spatial:calibration": {"caltype": "tone"}})
    file.add_capture(600, {"core:frequency": 2.45e9, "spatial:element_geometry": GEOMETRY})
    file.tofile("x.sigmf-meta", skip_validate=True, overwrite=True)
    (line,) = cli_json("estimate", "x.sigmf-data")
    assert apart_deg(line["direction"], TOWARD) < 0.1


def test_a_long_recording_gives_a_direction_for_each_block_and_a_plot():
    ways = [direction(off) for off in (-20, 0, 20)]
    arguments = npy(np.hstack([carrier(heard(POSITIONS_M, way), 1000 + 30 * (way[0] > 0)) for way in ways]))
    lines = cli_json("estimate", *arguments, "--block", 1000, "--plot", "spectrum.png")
    assert [line["first_sample"] for line in lines] == [0, 1000, 2000]
    assert (
        apart_deg([line["direction"] for line in lines], ways).max() < 0.1
        and Path("spectrum.png").stat().st_size > 10_000
    )
    assert apart_deg(cli_json("estimate", *oscilloscope_csv(60))[0]["direction"], TOWARD) < 0.1


def test_files_of_unequal_length_are_cut_with_a_warning():
    arguments = raw("<f4", 6, ".cfile")
    Path("r2.cfile").write_bytes(Path("r2.cfile").read_bytes()[:-80])
    (line,) = cli_json("estimate", *arguments)
    assert "lengths differ" in line["warnings"][0] and apart_deg(line["direction"], TOWARD) < 0.1


def test_a_bench_supplies_wiring_and_calibration_for_estimate_run_and_calibrate():
    offsets, antennas = np.exp(1j * np.array([0, 1, 2, -1, 0.5, 3])), [0, 1, 0, 2, 0, 3]
    np.save("splitter.npy", carrier(offsets))
    np.save("user.npy", carrier(offsets * heard(grid(2, 2), direction(20, 190))[antennas]))
    cli("calibrate", "pluto-2x2", "--splitter", "--captures", "splitter.npy", "--out", "cal.json")
    calibrated = ["pluto-2x2", "--set", "base_station.calibration=cal.json"]
    for arguments in (["estimate", "user.npy", "--bench", *calibrated], ["run", "--captures", "user.npy", *calibrated]):
        assert apart_deg(cli_json(*arguments)[0]["direction"], direction(20, 190)) < 0.2


def edited_meta(**changes):
    arguments, meta = sigmf_pair(), json.loads(Path("x.sigmf-meta").read_text())
    meta["global"] |= {f"core:{key}": value for key, value in changes.items()}
    Path("x.sigmf-meta").write_text(json.dumps(meta))
    return arguments


def cut(arguments, name=None, keep=-1001):
    path = Path(name or arguments[0])
    path.write_bytes(path.read_bytes()[:keep])
    return arguments


def archive_with(name, **attributes):
    member = tarfile.TarInfo(name)
    for key, value in attributes.items():
        setattr(member, key, value)
    Path("x.sigmf").write_bytes(member.tobuf() + bytes(1024))
    return ["x.sigmf"]


def absurd_npz():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (6, 10**13)})
    with zipfile.ZipFile("x.npz", "w") as archive:
        archive.writestr("iq.npy", header.getvalue())
    return ["x.npz"]


def plain_file(name, data):
    Path(name).write_bytes(data)
    return [name, *ARRAY]


REFUSED = [
    (lambda: ["missing.npz"], "no such file"),
    (lambda: plain_file("x.npz", b""), "empty"),
    (lambda: cut(npz()), "cut short"),
    (lambda: cut(npy(IQ)), "cut short"),
    (lambda: cut(mat({"rx": IQ.T})), "cut short"),
    (lambda: cut(mat73()), "cut short"),
    (lambda: cut(raw("<i2", 1, ".bin")), "cut short"),
    (lambda: cut(sigmf_pair(), "x.sigmf-data", -48), "cut short"),
    (lambda: cut(sigmf_archive(), keep=9000), "cut short"),
    (lambda: cut(oscilloscope_csv(), keep=-30), "line 600"),
    (lambda: npz(iq=np.where(np.arange(600) == 5, np.nan, IQ)), "NaN"),
    (lambda: npz(iq=IQ.real), "complex samples"),
    (lambda: npz(iq=IQ[:5]), "no axis matches the array's 6"),
    (lambda: npz(carrier_hz=2.45), "expected hertz"),
    (lambda: npz(positions_m=POSITIONS_M * 1000), "metres"),
    (lambda: npy(IQ[:, :6]), "--axes"),
    (lambda: npy(np.stack([IQ[:, :2]] * 9)), "--axes"),
    (lambda: npy(IQ)[:1], "where the antennas are"),
    (lambda: mat({"a": IQ, "b": IQ}), "--variable"),
    (lambda: npy(np.array([{"iq": 1}])), "pickled"),
    (lambda: plain_file("x.pkl", pickle.dumps(IQ)), "pickle"),
    (lambda: edited_meta(datatype="cf64_le"), "look like cf32_le"),
    (lambda: edited_meta(datatype="ci16_le"), "look like cf32_le"),
    (lambda: edited_meta(datatype="rf32_le"), "not a complex one"),
    (lambda: edited_meta(num_channels=3), "3 channels"),
    (lambda: edited_meta(num_channels=10**12), "absurd"),
    (lambda: edited_meta(dataset="../elsewhere"), "outside its folder"),
    (lambda: raw("<i2", 1, ".cfile"), "look like ci16_le"),
    (lambda: plain_file("x.bin", interleave(np.tile(IQ[:4], 3), "<i2").tobytes()), "looks like 4 interleaved channels"),
    (lambda: archive_with("../x.sigmf-meta"), "outside its folder"),
    (lambda: archive_with("x.sigmf-data", type=tarfile.SYMTYPE, linkname="other"), "outside the archive"),
    (lambda: archive_with("x.sigmf-data", size=10**15), "claims"),
    (absurd_npz, "claims 480,000,000,000,000 bytes"),
]


@pytest.mark.parametrize(("make", "words"), REFUSED)
def test_a_bad_file_is_refused_by_name(make, words):
    arguments = make()
    message = refusal("estimate", *arguments)
    assert words in message and arguments[0] in message


def test_an_option_settles_what_is_ambiguous():
    for arguments in (
        lambda: [*edited_meta(datatype="cf64_le"), "--datatype", "cf32_le"],
        lambda: [*npy(IQ[:, :6].T), "--axes", "samples,antennas"],
        lambda: [*mat({"a": IQ.conj(), "B": IQ}), "--variable", "B"],
    ):
        assert apart_deg(cli_json("estimate", *arguments())[0]["direction"], TOWARD) < 0.5


@pytest.mark.parametrize("form", [name for name in FORMS if not name.startswith("SigMF c") or "collection" in name])
def test_damage_anywhere_gives_a_result_or_a_refusal_but_no_crash(form):
    arguments = FORMS[form]()
    path = Path(arguments[0])
    whole = path.read_bytes()

    @settings(max_examples=25)
    @given(st.integers(0, 700) | st.integers(0, len(whole)), st.binary(max_size=8), st.booleans())
    def read(at, junk, cut_there):
        path.write_bytes(whole[:at] + junk + whole[at + len(junk) :] * (not cut_there))
        result = CliRunner().invoke(main, ["estimate", *arguments, "--json"], catch_exceptions=False)
        assert result.exit_code in (0, 2) and "NaN," not in result.stdout

    read()
