"""A scan's summary in words, for the console, a script and the report alike."""

from irs_testbed.display.summary import reading_word, titled
from irs_testbed.files.records.folder import Line

_UNITS = {"deg": (1, " degrees"), "m": (1, " m"), "s": (1, " s"), "hz": (1_000_000, " MHz"), "db": (1, " dB")}


def scan_title(summary: Line) -> str:
    title = titled(summary["name"], summary["simulated_devices"])
    if summary["readings"] < summary["planned"]:
        title += f", stopped after {summary['readings']} of {summary['planned']} readings"
    return title


def peak_lines(summary: Line) -> list[str]:
    lines = []
    for name, title in (("measured", reading_word(summary)), ("model", "model")):
        if peak := summary[name]:
            unit = "dBm" if name == "model" and summary["unit"] == "dBFS" else summary["unit"]
            shown = {axis: "azimuth_deg" if axis == "value" and summary.get("orbit") else axis for axis in peak["at"]}
            places = ", ".join(
                f"{quantity_of(shown[axis])[0]} {_figure(shown[axis], at)}" for axis, at in peak["at"].items()
            )
            widths = "; ".join(
                f"{quantity_of(name)[0]} " * (len(shown) > 1) + _width(peak, axis, name) for axis, name in shown.items()
            )
            lines.append(f"{title.title():9} peak {peak['peak_db']:.1f} {unit} at {places}; half power: {widths}")
    if (gain_db := summary.get("over_parked_db")) is not None:
        lines.append(f"At its peak it reads {gain_db:+.1f} dB over the parked surface.")
    return lines


def quantity_of(axis: str) -> tuple[str, int, str]:
    """An axis's name without its unit; and how many of that unit make the one in which it is shown, and that one."""
    name, _, ending = axis.rpartition("_")
    return (name.replace("_", " "), *_UNITS[ending]) if name and ending in _UNITS else (axis, 1, "")


def _width(peak: Line, axis: str, shown_as: str) -> str:
    if (width := peak["half_power_width"][axis]) is not None:
        return _figure(shown_as, float(f"{width:.3g}"))
    why = peak.get("why_no_width", {}).get(axis)  # which release 0.2.0 did not say
    return f"not resolved ({why})" if why else "not resolved"


def _figure(axis: str, value: float) -> str:
    _, scale, unit = quantity_of(axis)
    return f"{value / scale:g}{unit}"
