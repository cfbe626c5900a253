"""Pictures of one cycle. Each function draws on the axes that it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from irs_testbed.control.planner import Planner
from irs_testbed.display.floor_plan import Plan
from irs_testbed.method.geometry import azimuth_elevation_deg
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.aperture import Aperture


def draw_spectrum(axes: Axes, spectrum: Real, directions: Sequence[Real], truth: Real | None = None) -> None:
    image = axes.imshow(spectrum, extent=(-91, 91, -91, 91), cmap="magma", vmin=0, interpolation="bilinear")
    axes.figure.colorbar(image, label="share of the power that a plane wave explains", shrink=0.85)
    azimuth, elevation = np.transpose([azimuth_elevation_deg(each) for each in directions])
    axes.plot(
        azimuth, elevation, "+", color="deepskyblue", markersize=12 if len(directions) < 20 else 3, label="estimate"
    )
    if truth is not None:
        axes.plot(*azimuth_elevation_deg(truth), "o", color="limegreen", fillstyle="none", markersize=9, label="truth")
    axes.set(
        title="Angle spectrum, seen from the array's front", xlabel="azimuth (degrees)", ylabel="elevation (degrees)"
    )
    axes.grid(False)
    axes.legend(loc="lower left")


def draw_room(axes: Axes, planner: Planner, cycles: Sequence[dict[str, Any]]) -> None:
    plan, last = Plan(planner.config), cycles[-1]
    for name, panel, colour in (("base station", planner.array.panel, "C0"), ("surface", planner.layout.panel, "C1")):
        seen = plan.panel(panel)
        axes.plot(*np.transpose(seen["ends"]), color=colour, linewidth=5, solid_capstyle="projecting", label=name)
        axes.quiver(*seen["at"], *seen["facing"], color=colour, scale=14, width=0.005)
    if plan.region:
        low, high = plan.region
        axes.add_patch(Rectangle(low, high[0] - low[0], high[1] - low[1], color="0.93", zorder=0, label="region"))
    outline = plan.ellipse(last["user_position_m"], last["user_covariance_m2"])
    axes.fill(*np.transpose(outline), color="C3", alpha=0.15, label="two standard deviations")
    axes.plot(
        *np.transpose([plan.point(each["user_position_m"]) for each in cycles]), "+", color="C3", label="estimate"
    )
    if "truth" in last:
        places = [plan.point(each["truth"]["user_position_m"]) for each in cycles if "truth" in each]
        axes.plot(*np.transpose(places), ".-", color="C2", label="truth")
    axes.set(title="The room from above", xlabel=plan.labels[0], ylabel=plan.labels[1])
    axes.set_aspect("equal", "datalim")
    axes.margins(0.12)
    axes.legend()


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


def draw_transmit_beam(axes: Axes, planner: Planner, weights: Complex, user_m: Real) -> None:
    array, azimuth = planner.array.panel, np.linspace(-90, 90, 361)
    toward = {"user": array.direction_to(user_m), "surface": array.direction_to(planner.layout.panel.position_m)}
    for (name, direction), colour in zip(toward.items(), ("C3", "C1"), strict=True):
        at_deg, elevation_deg = azimuth_elevation_deg(direction)
        phases = planner.site.wavenumber * _directions(azimuth, elevation_deg) @ array.local_m.T
        gain_db = 20 * np.log10(np.abs(np.exp(1j * phases) @ weights) + 1e-3)
        axes.plot(azimuth, gain_db, color=colour, label=f"at the {name}'s elevation")
        axes.axvline(at_deg, color=colour, linestyle=":", label=name)
    axes.set(title="Transmit beam", xlabel="azimuth (degrees)", ylabel="gain over one antenna (dB)", ylim=(-25, None))
    axes.legend()


def draw_reflected_beam(axes: Axes, planner: Planner, weights: Complex, states: Integers, user_m: Real) -> None:
    surface, cells, angles = planner.layout.panel, planner.layout.cells, np.linspace(-80, 80, 121)
    aperture = Aperture(planner.site, cells, weights[planner.array.tx_antennas], user_m)
    reflection, distance_m = cells.values[states.ravel()[cells.leaders]], surface.distance_to(user_m)
    rows = (
        surface.position_m + distance_m * _directions(angles, elevation) @ surface.axes for elevation in angles[::-1]
    )
    field_db = 20 * np.log10(np.abs([aperture.gains(row) @ reflection for row in rows]) + 1e-3)
    image = axes.imshow(field_db, extent=(-80, 80, -80, 80), cmap="magma", vmin=-30, vmax=0, interpolation="bilinear")
    axes.figure.colorbar(image, label="dB against a perfect focus", shrink=0.85)
    axes.plot(
        *azimuth_elevation_deg(surface.direction_to(user_m)), "+", color="deepskyblue", markersize=12, label="estimate"
    )
    axes.set(title="Reflected beam, by the model", xlabel="azimuth (degrees)", ylabel="elevation (degrees)")
    axes.grid(False)
    axes.legend(loc="lower left")


def _directions(azimuth_deg: Real, elevation_deg: float) -> Real:
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.column_stack(
        [np.cos(elevation) * np.sin(azimuth), np.sin(elevation) + 0 * azimuth, np.cos(elevation) * np.cos(azimuth)]
    )
