"""The analysers' command sets, a file for each dialect. Each names its sources, and none rests on the driver's tables.

Each starts as a careless user left it, and a preset or a reboot brings that back.
"""

from irs_sim.emulation.analysers.base import EmulatedAnalyser
from irs_sim.emulation.analysers.fsv import Fsv, Fsw
from irs_sim.emulation.analysers.librevna import LibreVna
from irs_sim.emulation.analysers.pna import Pna
from irs_sim.emulation.analysers.x_series import XSeries
from irs_sim.emulation.analysers.znb import Znb

ANALYSERS: dict[str, type[EmulatedAnalyser]] = {
    "pna": Pna,
    "znb": Znb,
    "librevna": LibreVna,
    "fsv": Fsv,
    "fsw": Fsw,
    "x-series": XSeries,
}
