"""What the joint design of weights and phases achieves."""

import itertools
import math

import numpy as np

from irs_testbed.control.cycle.designing import mean_power
from irs_testbed.experiments.paper.scenario import BUDGET_DB, PILOT_SNR_DB, Datum, Scenario, Study, place
from irs_testbed.method.beamforming.fast import optimize_fast
from irs_testbed.method.beamforming.paper import optimize_paper
from irs_testbed.method.beamforming.power import known_channel
from irs_testbed.method.beamforming.quantize import quantize
from irs_testbed.method.beamforming.rate import approximate_rate, rate, rate_upper_bound
from irs_testbed.method.model import Cells, ideal_states
from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.units import decibels

_ITERATIONS = 8


def _random_phases(random: np.random.Generator, count: int) -> Complex:
    return np.exp(2j * np.pi * random.random(count))


def _convergence(random: np.random.Generator, elements: int, starts: int) -> list[Datum]:
    model = Scenario(elements=elements).mean_power()
    histories = [optimize_paper(model, start=_random_phases(random, elements)).history for _ in range(starts)]
    powers = np.mean(
        [[history[min(n, len(history) - 1)] for n in range(_ITERATIONS + 1)] for history in histories], axis=0
    )
    return [
        Datum("Algorithm 2 from random phases", f"M = {elements}", n, BUDGET_DB + decibels(power))
        for n, power in enumerate(powers)
    ]


def _benchmarks(random: np.random.Generator, trials: int) -> list[Datum]:
    scenario, gains = Scenario(4, 36), []
    model = scenario.model
    for channel in scenario.channels(random, trials):
        true, heard = (
            known_channel(channel.direct, channel.incident, channel.outgoing),
            scenario.observe(channel.direct, PILOT_SNR_DB, random),
        )
        ours, music = (
            optimize_fast(mean_power(model, scenario.locate(scenario.estimate(heard, name))))
            for name in ("phase-difference", "music")
        )
        designs = [ours.reflection, music.reflection, ours.reflection * _random_phases(random, 1)]
        gains.append(
            [optimize_fast(true).power, *map(true.power, [ours.weights, music.weights, ours.weights], designs)]
        )
    names = ("full channel", "angle-based", "MUSIC-based", "angle-based, with a real path phase")
    return [
        Datum("N = 4, M = 36", name, power_dbm, float(np.log2(1 + column * 10 ** ((power_dbm + 60) / 10)).mean()))
        for name, column in zip(names, np.transpose(gains), strict=True)
        for power_dbm in range(-20, 21, 5)
    ]


def _beam(random: np.random.Generator, elements: int) -> list[Datum]:
    scenario = Scenario(36, elements, user_m=place(41, 133))
    site, weights = scenario.model.downlink.site, optimize_fast(scenario.mean_power()).weights
    shares = {
        deg: abs(np.exp(1j * site.wavenumber * site.transmitter.local_m @ place(1, deg)) @ weights) ** 2 / 36
        for deg in range(181)
    }
    return [
        Datum("N = 36: the surface is at 63 degrees, the user at 133", f"M = {elements}", deg, float(share))
        for deg, share in shares.items()
    ]


def _rates(random: np.random.Generator, elements: int) -> list[Datum]:
    exponents, snr = [2.8, 2.3, 2.3], 10 ** (BUDGET_DB / 10)
    model = Scenario(4, elements, model__path_loss_exponent=exponents).mean_power()
    blocked = Scenario(4, elements, model__path_loss_exponent=exponents, model__direct_loss_db=300).mean_power()
    reflection = optimize_fast(model).reflection
    curves = {
        "surface and direct link": rate(model, reflection, snr),
        "no surface": math.log2(1 + snr * model.without_surface()),
        "no direct link, so random phases": float(
            np.mean([rate(blocked, _random_phases(random, elements), snr) for _ in range(50)])
        ),
        "formula: approximation": approximate_rate(model, reflection, snr),
        "formula: upper bound": rate_upper_bound(model, snr),
    }
    return [
        Datum("N = 4, exponents 2.3 (surface) and 2.8 (direct)", name, elements, value)
        for name, value in curves.items()
    ]


def _beyond(random: np.random.Generator, antennas: int, elements: int, along_elements: bool) -> list[Datum]:
    scenario = Scenario(antennas, elements)
    model, exact = scenario.mean_power(), scenario.mean_power(variance=0)
    best = optimize_fast(model)
    powers = {
        "angles exact": optimize_fast(exact).power,
        "angles estimated": best.power,
        "no surface": model.without_surface(),
    }
    panel, x = ("SNR against M, at N = 16", elements) if along_elements else ("SNR against N, at M = 256", antennas)
    points = [Datum(panel, name, x, BUDGET_DB + decibels(power)) for name, power in powers.items()]
    for bits in (1, 2, 3) if along_elements else ():
        quantized = quantize(model, best.weights, best.reflection, Cells.independent(ideal_states(bits), elements))
        points.append(
            Datum(
                "Loss against M, at N = 16", f"{bits} bit{'s' * (bits > 1)}", x, decibels(best.power / quantized.power)
            )
        )
    return points


def _squares(quick: bool, *sides: int) -> list[int]:
    return [side**2 for side in (sides[:2] if quick else sides)]


CONVERGENCE = Study(
    "3-convergence", "iteration", "mean SNR (dB)", _convergence,
    lambda quick: list(itertools.product(_squares(quick, 6, 10, 16, 20), [1 if quick else 8])),
)  # fmt: skip
BENCHMARKS = Study(
    "4-benchmarks",
    "transmit power (dBm)",
    "mean rate (bit/s/Hz)",
    _benchmarks,
    lambda quick: [(20 if quick else 2000,)],
)
BEAM = Study(
    "5-beam", "elevation in the paper's frame (degrees)", "share of a full beam", _beam,
    lambda quick: [(elements,) for elements in _squares(quick, 8, 12, 20, 50)],
)  # fmt: skip
RATES = Study(
    "6-rate", "elements, M", "rate (bit/s/Hz)", _rates,
    lambda quick: [(elements,) for elements in _squares(quick, 4, 6, 8, 12, 16, 20, 25, 32)],
)  # fmt: skip
BEYOND = Study(
    "7-bits-and-gains", "elements or antennas", "dB", _beyond,
    lambda quick: [(16, m, True) for m in _squares(quick, 4, 8, 16, 32, 64, 128)]
    + [(n, 256, False) for n in _squares(quick, 2, 4, 8, 16)],
    log_x=True,
)  # fmt: skip
