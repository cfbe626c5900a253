"""The kinds of value that a bench file's keys take."""

import math
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic_core import PydanticCustomError

MOST_ANTENNAS = 256
MOST_ELEMENTS = 65_536
MOST_USERS = 8
_BEARING_KEYS = {
    **{"az": "azimuth_deg", "el": "elevation_deg", "d": "distance_m"},
    **{"azimuth": "azimuth_deg", "elevation": "elevation_deg", "distance": "distance_m"},
}


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def lower_unless_class(value: Any) -> Any:
    return value if ":" in str(value) else lower(value)


def names_code(value: Any) -> bool:
    """Whether it is "file.py:name" or "module:name", and not the name of something built in."""
    return isinstance(value, str) and ":" in value


def built_in_or_own(*built_in: str) -> BeforeValidator:
    def checked(value: Any) -> Any:
        if not names_code(value) and lower(value) not in built_in:
            raise PydanticCustomError("algorithm", f"should be {', '.join(map(repr, built_in))} or 'file.py:name'")
        return lower_unless_class(value)

    return BeforeValidator(checked)


def spelled_out(place: Any) -> Any:
    """Three numbers from "X,Y,Z", or a bearing's keys from "az=30,el=0,d=3". Anything else stays as it is."""
    if not isinstance(place, str):
        return place
    parts = [part.rpartition("=") for part in place.lower().strip("[]() ").split(",")]
    keys = [_BEARING_KEYS.get(name.strip(), name.strip()) for name, _, _ in parts]
    try:
        numbers = [float(number) for _, _, number in parts]
    except ValueError:
        return place
    if not all(map(math.isfinite, numbers)):
        return place
    if keys == [""] * 3:
        return numbers
    is_bearing = {"azimuth_deg", "distance_m"} <= set(keys) <= set(_BEARING_KEYS.values())
    return dict(zip(keys, numbers, strict=True)) if is_bearing and len(set(keys)) == len(keys) else place


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def repeated(count: int) -> BeforeValidator:
    return BeforeValidator(lambda value: [value] * count if isinstance(value, int | float) else value)


T = TypeVar("T")
Choice = Annotated[T, BeforeValidator(lower)]
Two = Annotated[list[T], Field(min_length=2, max_length=2)]
Three = Annotated[list[T], Field(min_length=3, max_length=3)]
Whole = Annotated[int, BeforeValidator(_whole)]
Index = Annotated[Whole, Field(ge=0, lt=MOST_ELEMENTS)]
Count = Annotated[Whole, Field(ge=1, le=MOST_ELEMENTS)]
Coordinates = Three[Annotated[float, Field(ge=-1e5, le=1e5)]]
Length = Annotated[float, Field(ge=1e-5, le=1e5)]
Spread = Annotated[float, Field(ge=0, le=1e4)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
RicianK = Annotated[float, Field(ge=1e-3, le=1e12)]
Exponents = Annotated[Three[Annotated[float, Field(ge=0, le=8)]], repeated(3)]
Spacing = Annotated[Two[Annotated[float, Field(ge=1e-5, le=100)]], repeated(2)]
TxGain = Annotated[float, Field(ge=-200, le=0)]
RxGain = Annotated[Whole, Field(ge=-200, le=200)]
Timeout = Annotated[float, Field(ge=0.01, le=600)]
BoardLink = Annotated[
    str, Field(min_length=1), BeforeValidator(lambda value: "sim" if lower(value) == "sim" else value)
]
Rotation = Literal[0, 90, 180, 270]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, str_strip_whitespace=True, defer_build=True
    )


class Bearing(Section):
    """A place as labs note it: seen from the surface, in its own frame."""

    azimuth_deg: Annotated[float, Field(gt=-90, lt=90)]
    elevation_deg: Annotated[float, Field(gt=-90, lt=90)] = 0
    distance_m: Length


POINT, BEARING = "(point)", "(bearing)"
Where = Annotated[
    Annotated[Coordinates, Tag(POINT)] | Annotated[Bearing, Tag(BEARING)],
    Discriminator(lambda value: BEARING if isinstance(value, dict | Bearing) else POINT),
    BeforeValidator(spelled_out),
]
