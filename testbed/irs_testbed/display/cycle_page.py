"""The part of a report that shows one cycle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irs_testbed.control.cycle.direction_finding import observe_parked
from irs_testbed.display import markup, summary
from irs_testbed.display.angle_spectrum import angle_spectrum
from irs_testbed.display.floor_plan import sees_all_round
from irs_testbed.display.plots import beams, progress
from irs_testbed.display.plots import cycle as pictures
from irs_testbed.files.bench import Config
from irs_testbed.files.bench_model import load_model
from irs_testbed.files.records.folder import Line
from irs_testbed.method.estimation.capture import Capture, observe_capture
from irs_testbed.method.units import decibels


def cycle_page(config: Config, cycles: list[Line], heard: Sequence[Sequence[Capture]], readings: list[Line]) -> str:
    """The last of `cycles`, with each user's captures, and its lines of the readings' journal."""
    model, line, users = load_model(config, None), cycles[-1], summary.users_of(cycles[-1])
    page = _levels(line) + _whereabouts(line) + markup.picture("The room", pictures.draw_room, config, model, cycles)
    page += markup.picture("Pattern", pictures.draw_pattern, np.array(line["states"]), model.layout.cells.values)
    page += markup.picture("Reflected beam", beams.draw_reflected_beam, model, line)
    if len(model.array.tx_antennas) > 1:
        page += markup.picture("Transmit beam", beams.draw_transmit_beam, model, line)
    if config.method.feedback == "array" and not line.get("context", {}).get("given"):
        levels = [[_level_db(capture) for capture in own] for own in heard]
        page += _progress(users, levels, "Power that the array heard under each pattern", "dB over one count")
    else:  # only captures under the parked patterns show the direct path by itself
        page += _spectrum(config, users, heard)
    parked = model.parked[0].tolist()
    if searching := [reading for reading in readings if reading.get("states") != parked]:
        levels = [[each["power_db"] for each in searching if each.get("user", 0) == n] for n in range(len(users))]
        title = f"{summary.reading_word(line).capitalize()} power, reading by reading"
        page += _progress(users, levels, title, searching[0]["unit"])
    return page


def _levels(line: Line) -> str:
    if summary.is_shared(line):
        sharing = summary.Sharing.of(line)
        return markup.element("p", sharing.caption) + markup.table(*sharing.table())
    snr_db, truth = line["snr_db"], line.get("truth", {})
    figures: dict[str, Any] = {
        f"SNR, {summary.reading_word(line)} reading": snr_db["measured"],
        "SNR, predicted for the open loop": snr_db["predicted"],
        "Simulator's truth: SNR": truth.get("snr_db"),
        "Simulator's truth: at the optimum": truth.get("optimum_snr_db"),
        "Simulator's truth: without the surface": truth.get("without_surface_snr_db"),
    }
    return markup.table([], [(name, f"{value:.1f} dB") for name, value in figures.items() if value is not None])


def _whereabouts(line: Line) -> str:
    users = summary.users_of(line)

    def place(user: Line, source: str) -> str:
        position_m = None if user["silent"] else user[f"{source}_position_m"]
        return summary.place_words(position_m, user[f"{source}_covariance_m2"]) if position_m else ""

    columns = {
        "User": [user["name"] for user in users],
        "Position by the array's angle": [place(user, "user") for user in users],
        "Position by refinement": [place(user, "refined") for user in users],
        "Simulator's truth": [
            summary.point_words(u["truth"]["user_position_m"]) if "truth" in u else "" for u in users
        ],
    }
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    table = markup.table(list(columns), zip(*columns.values(), strict=True)) if len(columns) > 1 else ""
    return table + "".join(markup.element("p", f"Note: {each}") for each in line.get("notes", ()))


def _spectrum(config: Config, users: list[Line], heard: Sequence[Sequence[Capture]]) -> str:
    """The highest of the users' spectra in each direction."""
    seen = [(user, own) for user, own in zip(users, heard, strict=True) if user["direction"] and not user["silent"]]
    if not seen:
        return ""
    spectra = [angle_spectrum(observe_parked(own), own[0], all_round=sees_all_round(config)) for _, own in seen]
    directions = [user["direction"] for user, _ in seen]
    truths = [user["truth"]["direction"] for user, _ in seen if "truth" in user]
    return markup.picture("Angle spectrum", pictures.draw_spectrum, np.max(spectra, axis=0), directions, truths or None)


def _progress(users: list[Line], levels_db: list[list[float]], title: str, unit: str) -> str:
    if not any(levels_db):
        return ""
    by_name = {user["name"]: levels for user, levels in zip(users, levels_db, strict=True)}
    return markup.picture(title, progress.draw_measurements, by_name, title, unit)


def _level_db(capture: Capture) -> float:
    return decibels(float(np.mean(np.abs(observe_capture(capture).values) ** 2)))
