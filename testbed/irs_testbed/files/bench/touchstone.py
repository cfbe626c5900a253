"""One-port Touchstone files, of version 1 or 2, as a network analyser or a field solver writes them."""

import re
from pathlib import Path

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.text import parse_table, read_text
from irs_testbed.method.ndarrays import Real

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FORMATS = ("db", "ma", "ri")
_OPTIONS = re.compile(r"(?m)^[ \t]*#(.*)$")
_NO_DATA = re.compile(r"(?m)(?:!|^[ \t]*[#\[]).*$")  # comments, options, and the keywords of version 2


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_touchstone(path: Path) -> tuple[Real, Real, Real]:
    """S11 at each frequency: hertz, decibels and degrees."""
    text = re.sub(r"!.*", "", read_text(path))
    options = _OPTIONS.search(text)
    if not options:
        raise InputError(f"{path} is no Touchstone file: it lacks the line of options, such as # GHz S DB R 50.")
    words = re.sub(r"\br\s+\S+", "", options[1].lower()).split()
    if unknown := [word for word in words if word not in (*HERTZ, *_FORMATS, "s")]:
        raise InputError(f"{path} has the option {unknown[0]}. Export S parameters, as DB, MA or RI.")
    data = _NO_DATA.sub("", text)
    rows = parse_table(re.sub(r"[ \t]+", ";", re.sub(r"(?m)^[ \t]+", "", data)), path).numbers
    if rows.shape != (sum(bool(line.strip()) for line in data.split("\n")), 3):
        raise InputError(f"{path} needs three numbers in each row: a frequency and S11. Export one port, as .s1p.")
    frequency, first, second = rows.T
    form = next((word for word in words if word in _FORMATS), "ma")
    if form == "ri":
        first, second = np.hypot(first, second), np.degrees(np.arctan2(second, first))
    if form != "db" and first.min() < 0:
        raise InputError(f"{path} has a negative magnitude. If it is in decibels, its line of options must say DB.")
    level_db = first if form == "db" else 20 * np.log10(np.maximum(first, 1e-10))
    return frequency * next((HERTZ[word] for word in words if word in HERTZ), HERTZ["ghz"]), level_db, second
