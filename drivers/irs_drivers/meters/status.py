"""What an instrument says of itself: what it has refused, and the conditions that it measures under."""

import re
from typing import NamedTuple

from irs_drivers.meters.families import Condition, Family
from irs_drivers.meters.link import MeterLink, MeterLinkError

_LONGEST_QUEUE = 100
_ERROR_BITS = 0b111100  # of *ESR?: query, device, execution and command errors
_DEVICE_SPECIFIC = range(-399, -299)
_OVERLOAD = re.compile(r"overload|over.?range", re.IGNORECASE)


class ErrorQueue(NamedTuple):
    errors: list[str]
    """Whatever the sign of their numbers."""
    conditions: set[Condition]
    """From the entries that tell of a condition, and so are no errors."""


def drain_errors(link: MeterLink, family: Family) -> ErrorQueue:
    queue = ErrorQueue([], set())
    if family.errors.upper() == "*ESR?":
        if (status := int(link.number(family.errors))) & _ERROR_BITS:
            queue.errors.append(f"an error (*ESR? is {status})")
        return queue
    for _ in range(_LONGEST_QUEUE):
        entry = link.ask(family.errors)
        if not (number := re.match(r"[+-]?\d+(?=\s*(,\s*[^\s\d+-]|$))", entry)):
            raise MeterLinkError(f"it answered {family.errors} with {entry[:40]!r}")
        if (code := int(number[0])) == 0:
            return queue
        if code in family.condition_codes:
            queue.conditions.add(family.condition_codes[code])
        elif (code > 0 or code in _DEVICE_SPECIFIC) and _OVERLOAD.search(entry):
            queue.conditions.add("overload")
        else:
            queue.errors.append(entry[:200])
    raise MeterLinkError(f"its error queue does not end: {entry[:200]}")


def read_flags(link: MeterLink, family: Family) -> set[Condition]:
    """Reading an event register clears it, so each is asked for once."""
    registers = {query: int(link.number(query)) for query in dict.fromkeys(flag.query for flag in family.flags)}
    return {flag.means for flag in family.flags if any(registers[flag.query] >> bit & 1 for bit in flag.bits)}
