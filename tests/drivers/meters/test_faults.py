"""The one driver against each family's emulator, on a real socket: its faults, and the forms of its answers."""

import pytest

from irs_drivers.errors import DeviceError, InputError
from irs_drivers.meters.families import Family
from irs_drivers.meters.link import MeterLink
from support.analysers import HASTY_S, NETWORK, SPECTRUM, tidy


@pytest.mark.parametrize("family", NETWORK + SPECTRUM)
def test_every_trace_is_that_of_the_present_pattern_in_one_run_and_the_next(lab, family):
    server = lab.serve(family)
    for _ in range(2):
        meter = lab.driver(server, family)
        assert not any(lab.expect_fresh(meter).remarks for _ in range(3))
        assert meter.tunings == 1 and "EMULATED" in meter.serial
        meter.close()


@pytest.mark.parametrize("family", [*NETWORK, "fsv", "x-series"])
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
    server.analyser.emitted.clear()
    assert "lost its settings" in lab.expect_fresh(meter).remarks[0]
    assert {each.power_dbm for each in server.analyser.emitted if each.frequency_hz != 1e9} == {-20}


def test_an_answer_owed_to_an_earlier_connection_is_passed_over(lab):
    meter = lab.driver(server := lab.serve("librevna"), "librevna")
    meter.close()
    server.analyser.handlers["*IDN?"] = lambda _: f"1\n[0,0.5,0.5]\n{meter.serial}"
    meter.open()
    assert not lab.expect_fresh(meter).remarks


def test_an_interrupt_within_a_query_leaves_no_answer_behind(lab, monkeypatch):
    meter = lab.driver(lab.serve("pna"), "pna")
    lab.expect_fresh(meter)

    def interrupted(link, query):
        link._resource.write(query)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(MeterLink, "numbers", interrupted)
        meter.sweep()
    assert not lab.expect_fresh(meter).remarks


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
    server.analyser.handlers["OUTPut#[:STATe]"] = lambda _: None
    with pytest.raises(DeviceError, match="may still be transmitting"):
        meter.close()


@pytest.mark.parametrize(
    ("served", "family", "settings", "words"),
    [
        ("znb", "pna", {}, "ZNB40.* refused CALC1:PAR:EXT.*-113"),
        ("fsv", "x-series", {}, "refused INST:SEL SA"),
        ("znb", "znb", {"carrier_hz": 80e9}, "refused SENS1:FREQ:CW 80000000000: -222"),
        ("librevna", "librevna", {"power_dbm": -60}, r"gives -4.2.* should give -60 \(power_dbm"),
        ("librevna", "librevna", {"carrier_hz": 7e9}, r"gives \+6.0.* should give 7000000000 \(carrier_hz"),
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
    (server := tidy(lab.serve("fsv"))).analyser.handlers["TRACe[:DATA]?"] = lambda _: answer
    own = Family("dbm", ["INIT:CONT OFF"], "TRAC? 1", sweep=["INIT", "*WAI"])
    assert lab.driver(server, own).sweep().values.tolist() == [-80.5, -40, -80.25]
