"""A link's cases in words, for the console, a script and the report alike. They are read from their JSON lines."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from irs_testbed.display.summary import ABSENT
from irs_testbed.files.records.folder import Line

MODULATION_NAMES = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM", "256qam": "256-QAM"}
CAPTION = "Rates are in bit/s/Hz, from the SNR on each subcarrier. With no error, the bit error rate is a 95% bound."


def grouped(lines: Iterable[Line], key: str) -> dict[str, list[Line]]:
    groups: dict[str, list[Line]] = {}
    for line in lines:
        groups.setdefault(line[key], []).append(line)
    return groups


def user_title(line: Line) -> str:
    return f"{line['user']} (to avoid)" if line["avoid"] else line["user"]


def mean_rate(lines: Iterable[Line]) -> float:
    return fmean(line["rate"] for line in lines)


def error_rate_words(line: Line) -> str:
    if line["bit_error_rate"]:
        return f"{line['bit_error_rate']:.1e}"
    return f"< {line['bit_error_rate_bound']:.1e}" if line["bit_error_rate_bound"] else ABSENT


def case_table(lines: Sequence[Line]) -> tuple[list[str], list[list[str]]]:
    """The heads, and a row for each case. A column with nothing to say is left out."""
    several = len(grouped(lines, "user")) > 1
    columns = {
        "User": [user_title(line) if several else ABSENT for line in lines],
        "Pattern": [line["pattern"] for line in lines],
        "Modulation": [MODULATION_NAMES[line["modulation"]] for line in lines],
        "Frames": [f"{line['frames_found']}/{line['frames_expected']}" for line in lines],
        "Bits": [str(line["bits"]) for line in lines],
        "Errors": [str(line["bit_errors"]) if line["bits"] else ABSENT for line in lines],
        "Error rate": [error_rate_words(line) for line in lines],
        "EVM": [_level(line["evm_db"]) for line in lines],
        "SNR": [_level(line["snr_db"]) for line in lines],
        "True SNR": [_level((line.get("truth") or {}).get("snr_db")) for line in lines],
        "Rate": [f"{line['rate']:.2f}" for line in lines],
    }
    columns = {head: cells for head, cells in columns.items() if set(cells) != {ABSENT}}
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def table_lines(lines: Sequence[Line]) -> list[str]:
    """The same in plain columns. No cell is wrapped, however narrow the terminal."""
    heads, rows = case_table(lines)
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (heads, *rows)]


def rate_lines(lines: Sequence[Line]) -> list[str]:
    """For each user, the rates beside what the cycle predicted; and then the notes."""
    users, said = grouped(lines, "user"), []
    for own in users.values():
        rates = {pattern: mean_rate(cases) for pattern, cases in grouped(own, "pattern").items()}
        words = ", ".join(f"{pattern} {rate:.2f}" for pattern, rate in rates.items())
        gain = f", a gain of {rates['designed'] - rates['parked']:+.2f}" if len(rates) > 1 else ""
        name = user_title(own[0]) if len(users) > 1 else "Rate"
        said.append(f"{name}: {words} bit/s/Hz{gain}.{_prediction(own[-1])}")
    return said + list(dict.fromkeys(note for line in lines for note in line["notes"]))


def _prediction(line: Line) -> str:
    if (carrier := line["predicted_carrier_rate"]) is None:
        return ""
    words = f" The cycle predicted {carrier:.2f} for a bare carrier"
    if line["predicted_rate"] is None:
        return f"{words} under its whole design."
    return f"{words}, which is {line['predicted_rate']:.2f} for these frames."


def _level(value_db: float | None) -> str:
    return ABSENT if value_db is None else f"{value_db:.1f} dB"
