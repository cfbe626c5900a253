"""A read-back is a query with the answer that it must give, written as `UNIT:POW? == DBM` or `OUTP? != 0`."""

import math
import re

from irs_drivers.meters.instrument import InstrumentSettings
from irs_drivers.meters.link import MeterLink, numbers_in

_FORM = re.compile(r"(?P<query>.*\?.*?)\s*(?P<sign>[=!]=)\s*(?P<answer>.+)")
_FREQUENCY_TOLERANCE = 1e-5  # some instruments answer with six digits
_POWER_TOLERANCE_DB = 0.26


def is_read_back(line: str) -> bool:
    return bool(_FORM.fullmatch(line))


def first_mismatch(link: MeterLink, *read_backs: str, settings: InstrumentSettings | None = None) -> str:
    """In words, or "" if all hold. They may name the settings in braces."""
    for parts in filter(None, map(_FORM.fullmatch, read_backs)):
        query, sign, template = parts.groups()
        query, wanted = (settings.fill(each) if settings else each for each in (query, template))
        answer = link.ask(query)
        if _agree(answer, wanted, is_power=template == "{power_dbm}") != (sign == "=="):
            key = f" ({template.strip('{}')})" if wanted != template else ""
            return f"{query} gives {answer[:40]}" + (f" and should give {wanted}{key}" if sign == "==" else "")
    return ""


def _agree(answer: str, wanted: str, *, is_power: bool) -> bool:
    """A word may come in its long form, or in quotes. A unit in decibels has none: DBMV is not DBM."""
    found, expected = numbers_in(answer), numbers_in(wanted)
    if len(expected) != 1:
        word, short = answer.strip("'\"").upper(), wanted.upper()
        return word == short if short.startswith("DB") else word.startswith(short)
    within = _POWER_TOLERANCE_DB if is_power else 0
    return len(found) == 1 and math.isclose(found[0], expected[0], rel_tol=_FREQUENCY_TOLERANCE, abs_tol=within)
