"""A link's picture: for each user, the constellations and the SNR across the band, with the surface off and on."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from irs_testbed.display.link_text import MODULATION_NAMES, error_rate_words, grouped, mean_rate, user_title
from irs_testbed.display.plots.canvas import figure
from irs_testbed.display.summary import titled
from irs_testbed.files.records.folder import Line

_COLOURS = {"parked": "#d55e00", "designed": "#0072b2"}  # which differ in grey, and to the colour-blind
_MARKERS = {"parked": "s", "designed": "o"}
_PANEL, _BAND, _HEIGHT = 1.6, 3.4, 4.1  # inches
_REACH = 1.5  # of I and Q


def link_figure(name: str, lines: Sequence[Line]) -> Figure:
    """`lines` are those that a folder keeps."""
    users, modulations = grouped(lines, "user"), list(grouped(lines, "modulation"))
    width = _PANEL * len(modulations) + 0.5
    with figure(width + _BAND, _HEIGHT * len(users)) as drawing:
        for part, own in zip(drawing.subfigures(len(users), squeeze=False).flat, users.values(), strict=True):
            title = f"{name}: {user_title(own[0])}" if len(users) > 1 else name
            part.suptitle(titled(title, own[0]["simulated_devices"]), fontsize=11)
            left, right = part.subfigures(1, 2, width_ratios=[width, _BAND])
            _draw_constellations(left, own, modulations)
            _draw_band(right.subplots(), own)
    return drawing


def _draw_constellations(part: SubFigure, lines: Sequence[Line], modulations: list[str]) -> None:
    grid = part.subplots(len(_COLOURS), len(modulations), squeeze=False)
    cases = {(line["pattern"], line["modulation"]): line for line in lines}
    for row, (pattern, colour) in zip(grid, _COLOURS.items(), strict=True):
        row[0].set_ylabel(pattern.title(), color=colour, fontweight="bold")
        for axes, modulation in zip(row, modulations, strict=True):
            axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), xticks=[], yticks=[], aspect="equal")
            axes.spines[:].set(visible=True, color="0.6", linewidth=0.6)
            _draw_symbols(axes, cases.get((pattern, modulation)), colour)
    for axes, modulation in zip(grid[0], modulations, strict=True):
        axes.set_title(MODULATION_NAMES[modulation], fontsize=10)


def _draw_symbols(axes: Axes, line: Line | None, colour: str) -> None:
    if not line or line["evm_db"] is None:
        axes.text(0, 0, "no frame found" if line else "not measured", ha="center", va="center", fontsize=9, color="0.4")
        return
    i, q = np.reshape(line["symbols"], (-1, 2)).T
    axes.plot(i, q, ".", color=colour, markersize=1.6, markeredgewidth=0, rasterized=True)
    axes.set_xlabel(f"EVM {line['evm_db']:.1f} dB\nBER {error_rate_words(line)}", fontsize=8.5, labelpad=2)


def _draw_band(axes: Axes, lines: Sequence[Line]) -> None:
    """Each pattern's SNR is the mean over the modulations."""
    for pattern, cases in reversed(grouped(lines, "pattern").items()):
        snrs = np.nan_to_num(10 ** (np.array([line["subcarrier_snr_db"] for line in cases], float) / 10)).mean(axis=0)
        axes.plot(
            np.array(cases[0]["subcarriers_hz"]) / 1e6,
            10 * np.log10(np.where(snrs > 0, snrs, np.nan)),
            marker=_MARKERS[pattern],
            markersize=2,
            linewidth=0.9,
            color=_COLOURS[pattern],
            label=f"{pattern.title()}: {mean_rate(cases):.1f} bit/s/Hz",
        )
    low_db, high_db = axes.get_ylim()
    axes.set(
        xlabel="Offset from the carrier (MHz)", ylabel="SNR on a subcarrier (dB)", ylim=(min(0, low_db), high_db + 3)
    )
    axes.legend(fontsize=9, frameon=False)
