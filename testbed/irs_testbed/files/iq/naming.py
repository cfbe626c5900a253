"""Which of a file's named arrays hold the samples, as far as their names tell."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.iq.segment import Stored, from_parts, joined

Arrays = Mapping[str, Stored]

_PARTNERS = {"real": "imag imaginary", "re": "im", "inphase": "quadrature", "in_phase": "quadrature", "i": "q"}
_SENT = re.compile(r"(^|\.)(tx|sent|transmit)", re.IGNORECASE)
_OSCILLOSCOPE = re.compile(r"(.*voltage)(\d+)", re.IGNORECASE)
_BOTH = " + j "


def samples_of(arrays: Arrays, wanted: str | None, *, columns: bool = False) -> dict[str, Stored]:
    """One complex array, or a vector for each antenna in their order. `wanted` names them, with commas between.

    If the arrays are a table's `columns`, complex ones that have no numbers go from left to right.
    """
    every = paired(arrays)
    if wanted:
        names = [_look_up(name.strip(), every) for name in wanted.split(",")]
        return {name: _complex(name, every[name]) for name in names}
    found = [name for name, each in every.items() if each.dtype.kind == "c" and math.prod(each.shape) > 1]
    found = found or [name for name, each in every.items() if len(each.shape) > 2 or leaf(name) == "iq"]
    found = found or [name for name, each in every.items() if len(each.shape) > 1 and leaf(name) != "positions_m"]
    found = [name for name in found if not _SENT.search(name)] or found
    found = [name for name in found if leaf(_stem(name)) == "iq"] or found
    choices = _families(found, every)
    if columns and len(choices) == len(found):
        choices = [found]
    if not choices:
        raise InputError(f"it has no array of complex samples; its numeric arrays are: {', '.join(arrays) or 'none'}")
    if len(choices) > 1:
        raise InputError(f"it is not plain which array holds the samples. Give {_options(choices, every)}")
    return {name: _complex(name, every[name]) for name in choices[0]}


def paired(arrays: Arrays) -> dict[str, Stored]:
    """The arrays, with each I and its Q made into one that is named "I + j Q"."""
    real = {name.lower(): name for name, each in arrays.items() if each.dtype.kind in "iuf"}
    partners = {name: partner for name in real.values() if (partner := _partner(name, real))}
    result = {}
    for name, each in arrays.items():
        if name in partners:
            if each.shape != arrays[partners[name]].shape:
                raise InputError(f"{name} and {partners[name]} are I and Q, but differ in size")
            result[name + _BOTH + partners[name]] = joined(each, arrays[partners[name]])
        elif name not in partners.values():
            result[name] = each
    return result


def leaf(name: str) -> str:
    """The name without its struct or group, in lower case."""
    return name.rpartition(".")[2].lower()


def _partner(name: str, real: Mapping[str, str]) -> str | None:
    """The Q of this I. IIO Oscilloscope numbers them: voltage0 is an I, and voltage1 its Q."""
    name = name.lower()
    if (channel := _OSCILLOSCOPE.fullmatch(name)) and int(channel[2]) % 2 == 0:
        return real.get(f"{channel[1]}{int(channel[2]) + 1}")
    for word, partners in _PARTNERS.items():
        for match in re.finditer(word, name):
            for partner in partners.split():
                if (other := name[: match.start()] + partner + name[match.end() :]) in real:
                    return real[other]
    return None


def _stem(name: str) -> str:
    """What a user calls an array. For rx_i and rx_q it is rx; if they have no such stem, the I's name stands in."""
    i, _, q = name.partition(_BOTH)
    stem = re.sub(rf"[_.]({'|'.join(_PARTNERS)})$", "", i, flags=re.IGNORECASE)
    return stem if q else i


def _look_up(wanted: str, arrays: Arrays) -> str:
    """By the exact name; or else in any case, or without its struct, if only one array then fits."""
    wanted = wanted.strip("/").replace("/", ".")
    for spell in (str, str.lower, leaf):
        names = [name for name in arrays if spell(wanted) in map(spell, {_stem(name), *name.split(_BOTH)})]
        if len(names) == 1:
            return names[0]
    raise InputError(f"it has no one array named {wanted}. --variable takes: {', '.join(map(_stem, arrays)) or 'none'}")


def _families(names: list[str], arrays: Arrays) -> list[list[str]]:
    """Vectors whose names differ only in their numbers belong together, in the order of those numbers."""
    families = defaultdict(list)
    for name in names:
        families[re.sub(r"\d+", "#", name) if _is_vector(arrays[name]) else name].append(name)
    return [sorted(family, key=lambda name: list(map(int, re.findall(r"\d+", name)))) for family in families.values()]


def _options(choices: list[list[str]], arrays: Arrays) -> str:
    names = [",".join(map(_stem, choice)) for choice in choices]
    one_for_each = f"--variable {','.join(names)}, with one for each antenna in the antennas' order"
    if all(len(choice) == 1 and _is_vector(arrays[choice[0]]) for choice in choices):
        return one_for_each
    one = " or ".join(f"--variable {name}" for name in names[:8])
    return f"{one}; or {one_for_each}" if len({re.sub(r"[0-9]+", "", name) for name in names}) == 1 else one


def _is_vector(array: Stored) -> bool:
    return math.prod(array.shape) == max(array.shape, default=0)


def _complex(name: str, stored: Stored) -> Stored:
    if stored.dtype.kind == "c":
        return stored
    if stored.dtype.kind in "if" and len(stored.shape) > 2 and stored.shape[-1] == 2:
        return Stored(
            stored.shape[:-1], np.dtype(np.complex64), lambda at: from_parts(*np.moveaxis(stored.part(at), -1, 0))
        )
    raise InputError(
        f"{name} holds {stored.dtype}, but a direction needs complex samples, I and Q in arrays that are named so, "
        "or I and Q along a last axis of 2"
    )
