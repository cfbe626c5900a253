"""Pictures of one cycle. Each function draws on the axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from irs_testbed.display.floor_plan import FloorPlan
from irs_testbed.display.plots.elements import draw_gains
from irs_testbed.display.summary import Sharing, curves_of
from irs_testbed.files.bench import Config
from irs_testbed.files.records.folder import Line
from irs_testbed.method.geometry import azimuth_elevation_deg
from irs_testbed.method.model import BenchModel, Layout, MeasuredChannel
from irs_testbed.method.ndarrays import Complex, Integers, Real


def draw_spectrum(axes: Axes, spectrum: Real, directions: Sequence[Real], truth: Real | None = None) -> None:
    """`truth` is one direction, or several."""
    half_deg = 91 if spectrum.shape[1] == len(spectrum) else 181
    image = axes.imshow(spectrum, extent=(-half_deg, half_deg, -91, 91), cmap="magma", vmin=0, interpolation="bilinear")
    axes.figure.colorbar(image, label="share of the power that a plane wave explains", shrink=0.85)
    azimuth, elevation = np.reshape([azimuth_elevation_deg(each) for each in directions], (-1, 2)).T
    axes.plot(
        azimuth, elevation, "+", color="deepskyblue", markersize=12 if len(directions) < 20 else 3, label="estimate"
    )
    if truth is not None:
        azimuth, elevation = np.transpose([azimuth_elevation_deg(each) for each in np.reshape(truth, (-1, 3))])
        axes.plot(azimuth, elevation, "o", color="limegreen", fillstyle="none", markersize=9, label="truth")
    axes.set(
        title="Angle spectrum, seen from the array's front", xlabel="azimuth (degrees)", ylabel="elevation (degrees)"
    )
    axes.grid(False)
    axes.legend(loc="lower left")


def draw_room(axes: Axes, config: Config, model: BenchModel, cycles: Sequence[Line]) -> None:
    """Every cycle's places, with the last one's outlines at two standard deviations."""
    plan, source = FloorPlan(config), "base station" if config.has_array else "source"
    for name, panel, colour in ((source, model.array.panel, "C0"), ("surface", model.layout.panel, "C1")):
        seen = plan.panel(panel)
        axes.plot(*np.transpose(seen["ends"]), "s-", color=colour, linewidth=5, markersize=4, label=name)
        axes.quiver(*seen["at"], *seen["facing"], color=colour, scale=14, width=0.005)
    for low, high in plan.regions:
        axes.add_patch(Rectangle(low, high[0] - low[0], high[1] - low[1], color="0.93", zorder=0, label="region"))
    tracks = list(zip(*map(plan.users, cycles), strict=False))
    for track in tracks:
        _draw_user(axes, track, named=len(tracks) > 1)
    for place in plan.avoided:
        axes.plot(*place, "X", color="black", markersize=8, label="to avoid")
    axes.set(title="The room from above; outlines at two standard deviations")
    axes.set(xlabel=plan.labels[0], ylabel=plan.labels[1])
    axes.set_aspect("equal", "datalim")
    axes.margins(0.12)
    handles, labels = axes.get_legend_handles_labels()
    distinct = dict(zip(labels, handles, strict=True))
    axes.legend(distinct.values(), distinct.keys())


def _draw_user(axes: Axes, track: Sequence[dict[str, Any]], *, named: bool) -> None:
    last = track[-1]
    for key, label, marker, colour in (("angle", "by the angle", "+", "C3"), ("refined", "by refinement", "x", "C4")):
        if places := [each[key]["at"] for each in track if each[key]]:
            axes.plot(*np.transpose(places), marker, color=colour, label=label, zorder=3)
        if last[key] and not (named and key == "angle" and last["refined"]):
            axes.fill(*np.transpose(last[key]["outline"]), color=colour, alpha=0.2)
    if last["stated"]:
        axes.plot(*last["stated"], "D", color="0.3", fillstyle="none", label="as stated")
    if places := [each["true"] for each in track if each["true"]]:
        axes.plot(*np.transpose(places), ".-", color="C2", label="simulated user")
    located = last["refined"] or last["angle"] or {}
    if named and (place := located.get("at") or last["stated"] or last["true"]):
        remark = "\n(silent)" if last["silent"] else "\n(to avoid)" if last["avoid"] else ""
        axes.annotate(
            last["name"] + remark, place, (0, -10), textcoords="offset points", ha="center", va="top", fontsize=9
        )


def draw_pattern(axes: Axes, states: Integers, values: Complex) -> None:
    colours = colormaps["twilight"]((np.angle(values) / (2 * np.pi) + 0.125) % 1)
    axes.imshow(colours[states], interpolation="nearest")
    if len(values) <= 16:
        keys = [
            Patch(color=colours[n], label=f"{n}: {np.angle(value, deg=True):.0f} degrees")
            for n, value in enumerate(values)
        ]
        axes.legend(handles=keys, title="state", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes.set(title="Pattern, seen from the front", xlabel="column", ylabel="row")
    axes.locator_params(integer=True)
    axes.grid(False)


def draw_levels(axes: Axes, line: Line) -> None:
    """Each SNR that the cycle knows of a lone user, or else each user's."""
    levels, sharing, is_lone = curves_of(line), Sharing.of(line), len(line["users"]) == 1
    if is_lone and "truth" in line and "surface parked" not in levels:
        levels["parked (simulated)"] = line["truth"]["parked_snr_db"]
    names, floor_db = sorted(levels, key=levels.__getitem__), min([1, *levels.values()]) - 1
    bars = axes.barh(range(len(names)), [levels[name] - floor_db for name in names], 0.6, floor_db)
    axes.bar_label(bars, [f"{levels[name]:.1f}" for name in names], padding=3)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="The link" if is_lone else f"The links, {sharing.origin}", xlabel=f"{sharing.level} (dB)")
    axes.margins(x=0.12)
    axes.grid(False, axis="y")


def draw_channel(pair: Sequence[Axes], channel: MeasuredChannel, layout: Layout) -> None:
    """Each element's path to the antenna that has the strongest, against their mean level."""
    strongest, groups = np.linalg.norm(channel.cascaded, axis=0).argmax(), layout.cells.switches
    paths = channel.cascaded[:, strongest] / (np.sqrt(np.mean(np.abs(channel.cascaded[:, strongest]) ** 2)) or 1)
    gains = np.where(groups < 0, np.nan, paths[groups]).reshape(layout.grid.rows, -1)
    draw_gains(pair, gains, f"Channel at antenna {channel.antennas[strongest]}", np.argwhere(np.isnan(gains)).tolist())
