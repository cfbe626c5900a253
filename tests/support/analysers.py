"""Emulated analysers in one small room, and the driver for them."""

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from irs_drivers.meters.families import FAMILIES
from irs_drivers.meters.instrument import InstrumentSettings
from irs_drivers.meters.visa import VisaInstrument
from irs_sim.emulation.meter import EmulatedMeter
from irs_testbed.devices.simulated.simulation import Simulation
from irs_testbed.files.bench import load_config

NETWORK, SPECTRUM = ["pna", "znb", "librevna"], ["fsv", "fsw", "x-series"]
SETTINGS = InstrumentSettings(5.5e9, 10e3, 600e3, 16, -20, allow_transmit=True, timeout_s=5)
HASTY_S = 0.4
SMALL = {"surface.rows": 4, "surface.columns": 4}
_FSV = "INST SAN;:TRIG:SOUR IMM;:SWE:COUN 0;:UNIT:POW DBM;:DISP:TRAC:MODE WRIT;:FORM ASC"
TIDY = {
    "pna": "SYST:CHAN:HOLD;:SENS:SWE:TRIG:MODE CHAN;:SOUR:POW2 -20",
    "znb": "TRIG:SOUR IMM;:SENS:SWE:COUN 1;:INIT:SCOP SING",
    "librevna": "VNA:ACQ:STOP;:DEV:MODE VNA;:VNA:SWEEP FREQUENCY;TRAC:RESUME S21;TYPE S21 OVERWRITE;PARAM S21 S21",
    "fsv": _FSV,
    "fsw": f"{_FSV};:SWE:MODE AUTO",
    "x-series": "INST SA;:TRIG:SOUR IMM;:UNIT:POW DBM;:TRAC:UPD 1",
}
"""What a considerate user would have left, so that a test can set one trap at a time."""


def front_panel(server, line):
    """Somebody else's doing, which needs no connection."""
    with server.busy:
        server.analyser.execute(line)
        assert not server.analyser.errors


def tidy(server):
    front_panel(server, TIDY[server.family])
    return server


def settings_for(server, **more):
    """The options that lead the horn bench to it."""
    keys = SMALL | {"meter.address": server.address, "meter.family": server.family, "radio.allow_transmit": "true"}
    return [word for key, value in (keys | more).items() for word in ("--set", f"{key}={value}")]


class MeterLab:
    def __init__(self):
        self.stack, self.random = ExitStack(), np.random.default_rng(0)
        self.world = Simulation(load_config("horn", SMALL), 0).world

    def serve(self, family, **options):
        server = EmulatedMeter(self.world, 0, family, late_s=1.4 * HASTY_S, **options)
        server.family = family
        return self.stack.enter_context(closing(server))

    def driver(self, server, family=None, **settings):
        family = family or server.family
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
