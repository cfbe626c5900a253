"""A condition is reported for as long as it lasts, and a refusal is an error whatever the sign of its number."""

import pytest

from irs_drivers.errors import DeviceError
from irs_drivers.meters.families import Family
from support.analysers import HASTY_S, NETWORK, SPECTRUM, tidy


@pytest.mark.parametrize("family", NETWORK + SPECTRUM)
def test_an_overload_marks_every_trace_while_it_lasts_and_is_no_error(lab, family):
    server = tidy(lab.serve(family))
    server.inject("overload")
    meter = lab.driver(server)
    assert [(trace.overloaded, trace.remarks) for trace in (meter.sweep(), meter.sweep())] == [(True, ())] * 2
    server.heal()
    assert not lab.expect_fresh(meter).overloaded and meter.tunings == 1


@pytest.mark.parametrize(
    ("family", "condition", "words"),
    [
        *((family, "unlock", "unlocked") for family in NETWORK),
        *((family, "unlevel", "cannot level") for family in NETWORK),
        ("fsw", "disconnected", "disconnected"),
    ],
)
def test_a_condition_from_before_the_connection_marks_every_trace_while_it_lasts(lab, family, condition, words):
    server = tidy(lab.serve(family))
    server.inject(condition)
    server.analyser.set_condition(condition, True)
    meter = lab.driver(server)
    assert [words in "".join(lab.expect_fresh(meter).remarks) for _ in range(2)] == [True, True]
    server.heal()
    server.analyser.set_condition(condition, False)
    assert not lab.expect_fresh(meter).remarks


def test_an_overload_that_has_passed_by_the_end_of_a_sweep_marks_that_trace_alone(lab):
    lab.expect_fresh(meter := lab.driver(server := tidy(lab.serve("fsv"))))
    for holds in (True, False):
        server.analyser.set_condition("overload", holds)
    assert [meter.sweep().overloaded for _ in range(2)] == [True, False]


def test_a_fault_of_a_znbs_external_switch_is_no_overload(lab):
    meter = lab.driver(server := tidy(lab.serve("znb")))
    server.analyser.set_condition("external_switch", True)
    assert not lab.expect_fresh(meter).overloaded


def test_a_setting_that_is_refused_with_a_positive_number_is_an_error(lab):
    with pytest.raises(DeviceError, match=r"refused SENS1:BWID 20000000: \+124"):
        lab.driver(tidy(lab.serve("pna")), bandwidth_hz=20e6)


def test_a_positive_number_after_a_sweep_costs_another_sweep_and_is_an_error_if_it_lasts(lab):
    lab.expect_fresh(meter := lab.driver(server := tidy(lab.serve("pna")), timeout_s=HASTY_S))
    server.analyser.errors.append((132, "Hardware read failed."))
    assert "set up anew, since it reported +132" in lab.expect_fresh(meter).remarks[0]
    server.analyser.handlers["ABORt"] = lambda _: server.analyser.errors.append((139, "Hardware setting failed."))
    with pytest.raises(DeviceError, match=r"\+139"):
        meter.sweep()


def test_an_overload_in_the_error_queue_of_a_labs_own_family_is_no_error(lab):
    own = Family("dbm", ["INIT:CONT OFF", "FREQ:CENT {carrier_hz}"], "TRAC? TRACE1", sweep=["INIT;*OPC?"])
    meter = lab.driver(server := tidy(lab.serve("fsv")), own)
    server.analyser.errors.append((-300, "Device-specific error; IF overload"))
    assert meter.sweep().overloaded and meter.tunings == 1
