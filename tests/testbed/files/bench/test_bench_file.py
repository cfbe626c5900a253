from pathlib import Path

import numpy as np
import pytest

from irs_testbed import Bench, Board, BoardOptions, InputError
from irs_testbed.files.bench import load_config, shipped_benches
from irs_testbed.files.bench.cell_table import read_cell_table
from support.common import cli, cli_json, refusal, shared

SMALLEST = """carrier_hz = 2.45e9
[base_station]
position_m = [0, 0, 1.5]
facing = [1, 0, 0]
[surface]
position_m = [3, 2, 1.5]
facing = [0, -1, 0]
[user]
range_m = 4.0
"""
SIX = {"surface.rows": 2, "surface.columns": 3, "surface.bits": 3}


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def test_the_smallest_file_runs():
    (line,) = cli_json("run", write("b.toml", SMALLEST))
    assert line["truth"]["optimum_snr_db"] - line["truth"]["snr_db"] < 2


@pytest.mark.parametrize("name", shipped_benches())
def test_init_writes_each_shipped_bench_and_overwrites_nothing(name):
    cli("init", "mine.toml", "--from", name)
    assert cli_json("run", "mine.toml", "--set", "method.probes=1")[0]["states"]
    assert "exists" in refusal("init", "mine.toml")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("surface.colums=4", "Did you mean columns?"),
        ("model.bits=2", "Did you mean surface.bits?"),
        ("surfase.rows=2", "surface?"),
        ("user.range=4", "range_m"),
        ("carrier_hz=nan", "finite"),
        ("carrier_hz=2.45", "carrier_hz"),
        ("surface.bits=9", "surface.bits"),
        ("surface.rows=true", "surface.rows"),
        ("surface.rows=60000", "limit is 65,536"),
        ("base_station.rows=200", "limit is 256"),
        ("surface.rows=1000000000000", "65536"),
        ("sim.user_position_m=[3,5,1]", "behind the surface"),
        ("sim.user_position_m=[-3,0,1]", "behind the base station"),
        ("surface.facing=[0,1,0]", "base station is behind the surface"),
        ("surface.up=[0,2,0]", "along facing"),
        ("method.estimator=esprit", "'music'"),
        ("surface.protocol=tmytek", "opensourceris"),
        ('base_station.radios=["ip:"]', "not a radio's address"),
        ('base_station.radios=["ip:127.0.0.1"]', "needs 3 radios"),
        (
            'base_station.radios=["ip:127.0.0.1","ip:127.0.0.2"] base_station.wiring=coherent base_station.channels=',
            "never coherent",
        ),
        ("base_station.channels=[[0,1],[2,3]]", "same RX1"),
        ("base_station.tx_antennas=[0,1,2]", "shared_clock"),
        ("surface.dead=[[16,0]]", "off the surface"),
        ("surface.codes=[0,1,1,2]", "4 different codes"),
        ("nonsense", "section.key=VALUE"),
        ("surface.tiles=[{at=[0,0],rows=16,columns=8}]", "exactly once"),
        ("surface.cell=none.csv", "Cannot read"),
    ],
)
def test_a_mistake_is_named(settings, words):
    assert words in refusal("doctor", "pluto-2x2", "--offline", *(f"--set={each}" for each in settings.split()))


def test_all_mistakes_come_at_once():
    message = refusal(
        "run",
        write("b.toml", SMALLEST.replace("range_m", "rang_m").replace("[3, 2, 1.5]", "[3, 2]")),
        "--set",
        "surface.bits=9",
    )
    assert "3 problems" in message and "surface.position_m" in message and "Did you mean range_m?" in message


@pytest.mark.parametrize(
    ("text", "words"), [("", "is empty"), (SMALLEST[:55], "cut short"), ("format_version = 2\n", "later")]
)
def test_an_empty_cut_or_later_file_is_refused(text, words):
    assert words in refusal("run", write("b.toml", text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_from_notepad_reads_the_same(encoding):
    text = SMALLEST + '[method]\nestimator = "ml"  # größer\n'
    edited = (
        text.replace("[surface]", " [ Surface ] ")
        .replace("range_m", "Range_M")
        .replace('"ml"', '" ML "')
        .replace("\n", "\r\n\r\n")
    )
    assert load_config(write("b.toml", edited, encoding)) == load_config(write("b.toml", text))


def test_a_users_name_in_a_legacy_code_page_is_refused_and_not_garbled():
    Path("b.toml").write_bytes((SMALLEST + '\n[[users]]\nname = "Tür"\n').encode("cp1252"))
    assert "users.0.name: it has letters that are not in UTF-8" in refusal("run", "b.toml")


def test_the_limits_can_be_reached():
    sizes = {"base_station": 16, "surface": 256}
    for panel, side in sizes.items():
        (line,) = cli_json(
            "run", "--set", f"{panel}.rows={side}", "--set", f"{panel}.columns={side}", "--set", "radio.samples=1024"
        )
        assert side**2 in (len(line["weights"]), np.size(line["states"]))


def test_irregular_positions_come_from_a_file():
    write("antennas.csv", "Antennas\nx_mm;y_mm\n-50;31,5\n12;48\n55;-7\n3;-52\n-31;-20\n")
    (line,) = cli_json(
        "run", "--set", "base_station.positions=antennas.csv", "--set", "sim.rician_k=1e9", "--set", "sim.snr_db=30"
    )
    assert len(line["weights"]) == 5 and line["direction"] == pytest.approx(line["truth"]["direction"], abs=0.003)


class Wire(Board):
    def __init__(self):
        super().__init__("wire", BoardOptions())

    def apply(self, codes):
        self.codes = codes.tolist()


@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        ({}, [0, 1, 2, 3, 4, 5]),
        ({"rotation_deg": 180}, [5, 4, 3, 2, 1, 0]),
        ({"mirror": True}, [2, 1, 0, 5, 4, 3]),
        ({"rotation_deg": 90}, [2, 5, 1, 4, 0, 3]),  # turned clockwise, the board's first element is at the top right
        ({"rotation_deg": 270}, [3, 0, 4, 1, 5, 2]),
        ({"element_map": "Columns"}, [0, 3, 1, 4, 2, 5]),
        ({"element_map": "serpentine"}, [0, 1, 2, 5, 4, 3]),
        ({"element_map": "serpentine-columns"}, [0, 3, 4, 1, 2, 5]),
        ({"element_map": "map.csv"}, [1, 2, 0, 5, 3, 4]),
        ({"codes": [0, 1, 3, 2, 6, 7, 5, 4]}, [0, 1, 3, 2, 6, 7]),
    ],
)
def test_the_wiring_puts_each_state_on_its_output(wiring, expected):
    write("map.csv", "3,1,2\n5,6,4\n")
    with Bench(
        "paper", SIX | {f"surface.{key}": value for key, value in wiring.items()}, boards=[wire := Wire()]
    ) as bench:
        bench.apply([[0, 1, 2], [3, 4, 5]])
        assert wire.codes == expected and bench._parts.simulation.world.states.tolist() == [0, 1, 2, 3, 4, 5]


def test_tiles_each_get_their_part():
    tiles = [{"at": [0, 0], "rows": 2, "columns": 1}, {"at": [0, 1], "rows": 2, "columns": 2, "rotation_deg": 180}]
    with Bench("paper", SIX | {"surface.tiles": tiles}, boards=(wires := [Wire(), Wire()])) as bench:
        bench.apply([[0, 1, 2], [3, 4, 5]])
    assert [wire.codes for wire in wires] == [[0, 3], [5, 4, 2, 1]]


def test_tiled_boards_run_the_same_when_emulated():
    tiles = "surface.tiles=[{at=[0,0],rows=16,columns=16},{at=[0,16],rows=16,columns=16,rotation_deg=90}]"
    lines = [
        cli_json("run", "opensourceris", "--set", "surface.columns=32", "--set", tiles, *flag)[0]
        for flag in ([], ["--emulate"])
    ]
    assert (
        lines[0]["states"] == lines[1]["states"]
        and lines[1]["truth"]["optimum_snr_db"] - lines[1]["truth"]["snr_db"] < 2
    )


def test_a_dead_element_is_sent_what_its_group_is():
    with Bench(
        "paper",
        SIX | {"surface.group": [2, 1], "surface.dead": [[0, 1]], "surface.dead_state": 7},
        boards=[wire := Wire()],
    ) as bench:
        states = bench.cycle().design.states
        assert states[0, 1] == 7 and wire.codes == states[1].tolist() * 2
        with pytest.raises(InputError, match=r"surface\.group"):
            bench.apply([[0, 1, 2], [3, 4, 5]])


def test_the_real_cell_tables_are_read_and_used():
    off, on = read_cell_table(shared("cells/opensourceris.csv"), 5.53e9)
    assert [abs(off), abs(on), abs(np.angle(on / off, deg=True))] == pytest.approx([0.556, 0.813, 179], rel=0.015)
    assert read_cell_table(shipped_benches()["room"].with_name("opensourceris-cell.csv"), 5.56e9) == pytest.approx(
        read_cell_table(shared("cells/opensourceris.csv"), 5.56e9), abs=0.03
    )
    (line,) = cli_json("run", "room", "--set", f"surface.cell={shared('cells/varactor.csv')}")
    assert len(np.unique(line["states"])) > 4 and line["truth"]["optimum_snr_db"] - line["truth"]["snr_db"] < 2


def test_a_cell_table_survives_a_spreadsheet_or_names_the_damage():
    path = Path(write("c.csv", "on_deg,on_db,off_deg,off_db,freq_ghz,note\n90,0,180,0,2.45,checked\n"))
    assert read_cell_table(path, 2.45e9) == pytest.approx([-1, 1j])
    with pytest.raises(InputError, match="line 2, column 1"):
        read_cell_table(Path(write("c.csv", "magnitude_db,phase_deg\n#DIV/0!,0\n0,90\n0,180\n")), 2.45e9)


def test_a_cell_table_is_interpolated_across_the_phase_wrap():
    path = Path(
        write("c.csv", "State;Freq (GHz);Magnitude [dB];Phase (deg)\n0;1;0;170\n0;2;-6,0;-170\n1;1;0;0\n1;2;0;90\n")
    )
    assert read_cell_table(path, 1.5e9) == pytest.approx([-0.708, np.exp(0.25j * np.pi)], abs=1e-3)
    with pytest.raises(InputError, match="covers 1 to 2 GHz"):
        read_cell_table(path, 2.45e9)


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n3,4,5",
        "\ufeff0;1;2\r\n\r\n3;4;5\r\n;;\r\n",
        "My pattern\na,b,c\n 0 , 1 ,2\n3,4,5,\n",
        "0 1  2\n3 4 5\n",
        "sep=;\n0,0;1,0;2,0\n3,0;4,0;5,0\n",
        ",0,1,2\n0,0,1,2\n1,3,4,5\n",
        '"0"\t"1"\t"2"\n"3"\t"4"\t"5"\n',
    ],
)
def test_a_pattern_from_a_spreadsheet_reads_the_same(text):
    settings = [f"--set={key}={value}" for key, value in SIX.items()]
    (line,) = cli_json("push", "paper", write("p.csv", text), *settings)
    assert line["states"] == [[0, 1, 2], [3, 4, 5]] and line["verified"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,2\n3,4", "line 2, column 3"),
        ("0,x,2\n3,4,5", "line 1, column 2"),
        ("0,1,2\n3,4,8", "0 to 7"),
        ("0,1.5,2\n3,4,5", "whole"),
        ("0,1\n2,3\n4,5", "is 3 x 2"),
        ("0,1,2\n3,4,5\n1,1,1", "is 3 x 3"),
        ("0x12", "64 hex digits"),
    ],
)
def test_a_wrong_pattern_is_named(text, words):
    assert words in refusal(
        "push", "paper", write("p.csv", text), *(f"--set={key}={value}" for key, value in SIX.items())
    )


@pytest.mark.parametrize(("rotation_deg", "on"), [(0, [[0, 0], [1, 0]]), (180, [[14, 15], [15, 15]])])
def test_a_hex_string_means_what_it_means_to_the_board(rotation_deg, on):
    (line,) = cli_json(
        "push", "opensourceris", "0x80008000" + "0" * 56, "--emulate", "--set", f"surface.rotation_deg={rotation_deg}"
    )
    assert np.argwhere(line["states"]).tolist() == on
