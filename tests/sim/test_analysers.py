"""The emulated analysers must have the traps of the real ones, or the driver's tests prove nothing."""

import pytest

from irs_sim.analyser import Faults, Input
from irs_sim.emulation.analysers import ANALYSERS
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config
from support.analysers import TIDY

PNA = (
    "CALCulate:PARameter:DEFine:EXTended 'm',S21;:calc1:par:sel 'm';:SENS:SWE:TYPE CW;POIN 1;"
    ":SENS:FREQ:CW 5.5e9;:FORM ASC,0;:INIT:CONT OFF;:SENS:SWE:TRIG:MODE CHAN"
)


@pytest.fixture
def world():
    return Simulation(load_config("horn", {"surface.rows": 2, "surface.columns": 2}), 0).world


def analyser(world, family, *lines):
    made = ANALYSERS[family](Input(world, 0), Faults(), lambda: None)
    assert not any(map(made.execute, lines)) and not made.errors
    return made


def s21(pna, line):
    return complex(*map(float, pna.execute(line).split(",")))


def test_data_is_the_old_trace_until_somebody_waits(world):
    pna = analyser(world, "pna", PNA, "SENS:AVER OFF", "INIT;*WAI")
    before = world.s21()
    world.tick()
    assert s21(pna, "INIT;:CALC:DATA? SDATA") == pytest.approx(before)
    assert s21(pna, "*WAI;:CALC:DATA? SDATA") == pytest.approx(world.s21()) != before


def test_averaging_that_was_left_on_mixes_sweeps(world):
    pna, before = analyser(world, "pna", PNA, "INIT;*WAI"), world.s21()
    world.tick()
    assert s21(pna, "INIT;*WAI;:CALC:DATA? SDATA") == pytest.approx((before + world.s21()) / 2)


def test_a_source_that_is_off_and_a_wrong_frequency_give_no_signal(world):
    for mistake in ("OUTP OFF", "SENS:FREQ:CW 5.4e9"):
        assert s21(analyser(world, "pna", PNA, mistake), "INIT;*WAI;:CALC:DATA? SDATA") == 0


@pytest.mark.parametrize(
    ("family", "line", "code"),
    [
        ("pna", "CALC1:DATA? SDATA", 103),
        ("pna", "ABOR;:INIT:IMM", -213),
        ("pna", "CALC:PAR:EXT 'm',S21;EXT 'm',S21", 104),
        ("pna", "SENS:SWE:POIN 5;SENS:BWID 10", -113),
        ("pna", "SENS:FREQ:CW 80e9", 124),
        ("pna", "SENS:SWE:TYPE POIN", -224),
        ("znb", "CALC:PAR:SDEF 'm',S21", -151),
        ("fsv", "FREQU:CENT 1e9;*OPC?", -113),
        ("x-series", "FREQ:CENT high", -104),
    ],
)
def test_a_wrong_command_gets_no_answer_and_goes_to_the_queue(world, family, line, code):
    instrument = analyser(world, family)
    assert instrument.execute(line) == ""
    assert [int(instrument.execute("SYST:ERR?").split(",")[0]) for _ in range(2)] == [code, 0]


def test_fetching_does_not_sweep_and_the_format_starts_out_binary(world):
    series = analyser(world, "x-series", "INST:SEL SA", "TRIG:SOUR IMM", "TRAC:UPD 1")
    assert series.execute("READ:SAN1?").startswith("#9")
    assert series.execute("FETC:SAN1?") == series.execute("FETC:SAN1?") != series.execute("READ:SAN1?")


def test_an_event_is_read_once_and_a_condition_for_as_long_as_it_lasts(world):
    znb = analyser(world, "znb")
    znb.set_condition("overload", True)
    assert znb.execute("STAT:QUES:INT:HARD?;HARD?;HARD:COND?;COND?") == "+8;+0;+8;+8\n"


def test_a_librevna_has_no_queue_and_ignores_single_until_the_point_after_a_sweep(world):
    vna = analyser(world, "librevna", TIDY["librevna"], "VNA:FREQ:ZERO;CENT 5.5e9", "VNA:ACQ:AVG 1;SINGLE TRUE;*WAI")
    first = world.s21()
    world.tick()
    vna.execute("VNA:ACQ:SINGLE TRUE;*WAI")
    assert vna.state.trace.mean() == pytest.approx(first) and vna.execute("VNA:ACQ:RUN?;RUN?") == "TRUE\nFALSE\n"
    assert [vna.execute(query) for query in ("SYST:ERR?", "*ESR?", "*ESR?")] == ["", "32\n", "0\n"]


def test_a_librevna_as_a_generator_sends_though_its_sweep_reads_as_stopped(world):
    vna = analyser(world, "librevna", "VNA:ACQ:STOP")
    assert vna.execute("VNA:ACQ:RUN?") == "FALSE\n" and vna.is_transmitting
