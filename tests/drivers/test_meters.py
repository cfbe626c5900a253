"""The one driver against each family's emulator, on a real socket."""

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.meters.families import FAMILIES, Family
from irs_drivers.meters.instrument import InstrumentSettings
from irs_drivers.meters.link import Link, identity_of
from irs_drivers.meters.visa import VisaInstrument
from irs_sim.emulation.meter import EmulatedMeter
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config

NETWORK, SPECTRUM = ["pna", "znb", "librevna"], ["fsv", "x-series"]
SETTINGS = InstrumentSettings(5.5e9, 10e3, 600e3, 16, -20, allow_transmit=True, timeout_s=5)
HASTY_S = 0.4


class Lab:
    def __init__(self):
        self.stack, self.random = ExitStack(), np.random.default_rng(0)
        self.world = Simulation(load_config("horn", {"surface.rows": 4, "surface.columns": 4}), 0).world

    def serve(self, family):
        return self.stack.enter_context(closing(EmulatedMeter(self.world, 0, family, late_s=1.4 * HASTY_S)))

    def driver(self, server, family, **settings):
        family = FAMILIES[family] if isinstance(family, str) else family
        meter = self.stack.enter_context(closing(VisaInstrument(server.address, family, replace(SETTINGS, **settings))))
        meter.open()
        return meter

    def expect_fresh(self, meter):
        """Under a new pattern, the trace must be that pattern's."""
        self.world.set_states(np.arange(16), self.random.integers(4, size=16))
        self.world.tick()
        trace = meter.sweep()
        if np.iscomplexobj(trace.values):
            assert trace.values.mean() == pytest.approx(self.world.s21(), rel=1e-6)
        else:
            assert trace.values.max() == pytest.approx(20 * np.log10(abs(self.world.field())))
        return trace


@pytest.fixture
def lab():
    made = Lab()
    with made.stack:
        yield made


@pytest.mark.parametrize("family", [*NETWORK, *SPECTRUM, "fsw"])
def test_every_trace_is_that_of_the_present_pattern_in_one_run_and_the_next(lab, family):
    server = lab.serve(family)
    for _ in range(2):
        meter = lab.driver(server, family)
        assert not any(lab.expect_fresh(meter).remarks for _ in range(3))
        assert meter.tunings == 1 and "EMULATED" in meter.serial
        meter.close()


@pytest.mark.parametrize("family", NETWORK + SPECTRUM)
def test_a_passing_fault_costs_one_more_sweep_and_is_reported(lab, family):
    meter = lab.driver(server := lab.serve(family), family, timeout_s=HASTY_S)
    lab.expect_fresh(meter)
    for fault in ("stale", "late", "garbled", "error", "reboot"):
        server.inject(fault)
        assert "set up anew" in lab.expect_fresh(meter).remarks[0], fault
        lab.expect_fresh(meter)


def test_the_very_first_trace_is_not_one_that_an_earlier_run_left(lab):
    server = lab.serve("znb")
    lab.expect_fresh(lab.driver(server, "znb"))
    server.inject("freeze")
    with pytest.raises(DeviceError, match="old trace"):
        lab.driver(server, "znb", timeout_s=HASTY_S).sweep()


@pytest.mark.parametrize(("fault", "words"), [("freeze", "old trace"), ("hang", "did not answer")])
def test_a_lasting_fault_is_an_error_and_the_driver_works_again_after_it(lab, fault, words):
    meter = lab.driver(server := lab.serve("fsv"), "fsv", timeout_s=HASTY_S)
    lab.expect_fresh(meter)
    server.inject(fault)
    with pytest.raises(DeviceError, match=f"3 attempts.*{words}"):
        meter.sweep()
    server.heal()
    lab.expect_fresh(meter)


def test_a_preset_from_the_front_panel_is_noticed(lab):
    meter = lab.driver(server := lab.serve("librevna"), "librevna")
    lab.expect_fresh(meter)
    server.analyser.preset()
    assert "lost its settings" in lab.expect_fresh(meter).remarks[0]
    assert server.analyser.state.power_dbm == -20


def test_an_answer_owed_to_an_earlier_connection_is_passed_over(lab):
    meter = lab.driver(server := lab.serve("librevna"), "librevna")
    meter.close()
    server.analyser.handlers["*IDN?"] = lambda _: f"1\n[0,0.5,0.5]\n{meter.serial}"
    meter.open()
    assert not lab.expect_fresh(meter).remarks


def test_an_interrupt_within_a_query_leaves_no_answer_behind(lab, monkeypatch):
    meter = lab.driver(lab.serve("pna"), "pna")
    lab.expect_fresh(meter)

    def interrupted(link, *lines):
        link._resource.write(lines[-1])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Link, "numbers", interrupted)
        meter.sweep()
    assert not lab.expect_fresh(meter).remarks


@pytest.mark.parametrize("family", ["znb", "librevna", *SPECTRUM])
def test_overload_is_flagged_for_as_long_as_it_lasts(lab, family):
    meter = lab.driver(server := lab.serve(family), family)
    server.inject("overload")
    assert meter.sweep().overloaded and meter.sweep().overloaded
    server.heal()
    assert not lab.expect_fresh(meter).overloaded


def test_a_makers_message_and_a_lost_lock_are_remarks(lab):
    meter = lab.driver(server := lab.serve("pna"), "pna")
    lab.expect_fresh(meter)
    server.analyser.errors.append((1007, "Warming up"))
    server.inject("unlock")
    message, lock = lab.expect_fresh(meter).remarks
    assert "Warming up" in message and "unlocked" in lock and meter.tunings == 1


@pytest.mark.parametrize("family", NETWORK)
def test_the_source_is_silenced_on_opening_and_closing_and_never_sweeps_without_leave(lab, family):
    server = lab.serve(family)
    assert server.is_transmitting
    with pytest.raises(InputError, match="allow_transmit"):
        lab.driver(server, family, allow_transmit=False).sweep()
    assert not server.is_transmitting and server.faults.sweeps == 0
    meter = lab.driver(server, family)
    assert not server.is_transmitting
    lab.expect_fresh(meter)
    server.analyser.preset()
    meter.close()
    assert not server.is_transmitting


def test_a_source_that_stays_on_is_not_called_silent(lab):
    meter = lab.driver(server := lab.serve("pna"), "pna")
    meter.sweep()
    server.analyser.handlers["OUTPut[:STATe]"] = lambda _: None
    with pytest.raises(DeviceError, match="may still be transmitting"):
        meter.close()


@pytest.mark.parametrize(
    ("served", "family", "settings", "words"),
    [
        ("znb", "pna", {}, "ZNB40.* refused CALC1:PAR:EXT.*-113"),
        ("fsv", "x-series", {}, "refused TRAC1:TYPE"),
        ("pna", "pna", {"carrier_hz": 80e9}, "refused SENS1:FREQ:CW 80000000000: -222"),
        ("librevna", "librevna", {"power_dbm": -60}, "its power is -42 dBm"),
        ("librevna", "librevna", {"carrier_hz": 7e9}, "its frequency is 6e"),
    ],
)
def test_what_an_instrument_refuses_or_clamps_is_an_error_before_it_transmits(lab, served, family, settings, words):
    with pytest.raises(DeviceError, match=words):
        lab.driver(server := lab.serve(served), family, **settings)
    lab.stack.pop_all().close()
    assert server.faults.sweeps == 0 and not server.is_transmitting


def test_a_port_where_nothing_listens_is_a_clear_error(lab):
    (server := lab.serve("pna")).close()
    with pytest.raises(DeviceError, match=r"refused.*Check its address"):
        lab.driver(server, "pna", timeout_s=HASTY_S)


@pytest.mark.parametrize("answer", ["#9000000021 -80.5, -4.0e1, -80.25", "-80.5,-40,-80.25,", "-80.5 -40 -80.25\r"])
def test_a_family_of_a_labs_own_may_give_its_text_in_other_forms(lab, answer):
    (server := lab.serve("fsv")).analyser.handlers["TRACe[:DATA]?"] = lambda _: answer
    own = Family("dbm", ["INIT:CONT OFF"], "TRAC? 1", sweep=["INIT", "*WAI"])
    assert lab.driver(server, own).sweep().values.tolist() == [-80.5, -40, -80.25]


def test_two_names_of_one_instrument_share_a_lock_and_two_ports_do_not():
    assert identity_of("TCPIP0::localhost::inst0::INSTR") == identity_of("tcpip::127.0.0.1::5025::SOCKET")
    assert identity_of("TCPIP::127.0.0.1::19542::SOCKET") != identity_of("TCPIP::127.0.0.1::19543::SOCKET")
