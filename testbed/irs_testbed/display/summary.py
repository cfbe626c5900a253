"""A cycle's figures in words, for the console, the report and the live page alike.

All of it is read from the line that `run --json` prints, and copes with the lines of the first release.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irs_testbed.control.cycle.results import Cycle
from irs_testbed.files.records.folder import Line

ABSENT = "-"


def line_of(cycle: Cycle) -> Line:
    """Without the captures' count and hash, which would take longer than all the rest."""
    return replace(cycle, captures=(), users=tuple(replace(user, captures=()) for user in cycle.users)).to_json()


def users_of(line: Line) -> list[Line]:
    """In the first release the line itself described the one user."""
    one = {"name": "user", "avoid": False, "silent": False, "refined_position_m": None, "refined_covariance_m2": None}
    return line.get("users") or [one | line | dict.fromkeys(("predicted", "measured", "true"))]


def served_of(line: Line) -> list[Line]:
    return [user for user in users_of(line) if not user["avoid"]]


def places_of(line: Line) -> list[Line]:
    """The places to keep quiet at which there is no terminal."""
    return line.get("avoided_places", [])


def is_shared(line: Line) -> bool:
    """Whether there is more to show than one user."""
    return len(users_of(line)) + len(places_of(line)) > 1


def simulated_note(devices: Sequence[str]) -> str:
    return f"Simulated devices: {', '.join(devices)}." if devices else "No device is simulated."


def titled(name: str, simulated_devices: Sequence[str]) -> str:
    """A picture may be passed on alone, so its title says what was simulated."""
    return f"{name} (simulated: {', '.join(simulated_devices)})" if simulated_devices else name


def reading_word(line: Line) -> str:
    """What a reading may be called. One from a simulated receiver is never "measured"."""
    return "simulated" if {"terminal", "meter"} & set(line["simulated_devices"]) else "measured"


def kind_of(warning: str) -> str:
    """Warnings that differ only in their figures are of one kind. A user's name, before a colon, may hold digits."""
    name, colon, _ = warning.partition(": ")
    return (name if colon and " " not in name else "") + "".join(filter(str.isalpha, warning))


def point_words(point_m: Sequence[float]) -> str:
    return ", ".join(f"{value:.2f}" for value in point_m)


def place_words(point_m: Sequence[float], covariance_m2: Any) -> str:
    """With one standard deviation along each axis."""
    return f"{point_words(point_m)} m, +-{point_words(np.sqrt(np.abs(np.diag(covariance_m2))).tolist())}"


@dataclass(frozen=True)
class Sharing:
    """What each of several users gets, from one source: the readings, or else the truth, or else the model."""

    line: Line
    source: str

    @classmethod
    def of(cls, line: Line) -> "Sharing":
        heard = [user for user in served_of(line) if not user["silent"]]
        known = [key for key in ("measured", "true") if heard and all(user[key] for user in heard)]
        return cls(line, known[0] if known else "predicted")

    @property
    def level(self) -> str:
        return "SINR" if self.line.get("streams") else "SNR"

    @property
    def origin(self) -> str:
        readings = f"{reading_word(self.line)} readings".removeprefix("measured ")
        return {"measured": f"from the {readings}", "true": "the simulator's truth", "predicted": "predicted"}[
            self.source
        ]

    @property
    def caption(self) -> str:
        aim = "A stream for each" if self.line.get("streams") else "One stream for all"
        return f"{aim}; {self.origin}. Rates are in bit/s/Hz."

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The heads, and a row for each user, for each place, and for all together."""
        rows = [self._row(user) for user in users_of(self.line)]
        for place in places_of(self.line):
            level = f"{place['predicted_snr_db']:.1f} dB"
            rows.append([point_words(place["position_m"]), level, ABSENT, ABSENT, "to avoid; predicted"])
        if len(served_of(self.line)) > 1:
            name, rate, turns_rate = self.together()
            rows.append([name, "", _number(rate), _number(turns_rate), ""])
        return ["User", self.level, "Rate", "Taking turns", ""], rows

    def together(self) -> tuple[str, float | None, float | None]:
        """The sum of the rates; or, with one stream, the rate that all can decode. The same for taking turns."""
        name, combine = ("Sum", sum) if self.line.get("streams") else ("Weakest", min)
        services = [user[self.source] for user in served_of(self.line) if user[self.source] and not user["silent"]]
        rates = [[service[key] for service in services] for key in ("rate", "turns_rate")]
        rate, turns_rate = (combine(each) if each and None not in each else None for each in rates)
        return name, rate, turns_rate

    def level_db(self, user: Line) -> float | None:
        service = None if user["silent"] else user[self.source]
        return service and service["sinr_db"]

    def _row(self, user: Line) -> list[str]:
        if (level_db := self.level_db(user)) is None:
            return [user["name"], ABSENT, ABSENT, ABSENT, "silent" if user["silent"] else "unknown"]
        service, note = user[self.source], "to avoid" if user["avoid"] else ""
        return [user["name"], f"{level_db:.1f} dB", _number(service["rate"]), _number(service["turns_rate"]), note]


def curves_of(line: Line) -> dict[str, float]:
    """One moment of the chart of SNR by cycle: a value in dB for each curve's name."""
    snr_db, truth, word = line["snr_db"], line.get("truth", {}), reading_word(line)
    if len(users_of(line)) > 1:
        sharing = Sharing.of(line)
        curves = {user["name"]: sharing.level_db(user) for user in users_of(line)}
    else:
        read = snr_db["measured"] is not None
        curves = {
            f"{word} reading": snr_db["measured"],
            "surface parked": snr_db["parked"],
            "true (simulated)": None if read else truth.get("snr_db"),
            "optimum (simulated)": truth.get("optimum_snr_db"),
            "open loop (predicted)": None if read else snr_db["predicted"],
        }
    return {name: round(value, 2) for name, value in curves.items() if value is not None}


def _number(value: float | None) -> str:
    return ABSENT if value is None else f"{value:.2f}"
