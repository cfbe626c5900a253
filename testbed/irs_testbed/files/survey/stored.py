"""A survey as it is stored: what was measured at each place, and what follows from all of them.

All of it is stated for the wire and the room, and none as a correction to the bench file. So it holds whether or not
the bench file has been corrected since.
"""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from irs_drivers.errors import InputError
from irs_testbed.files.bench import Config
from irs_testbed.files.disk import FileKind, reading
from irs_testbed.files.shown import Shown
from irs_testbed.files.survey.arrays import packed, unpacked
from irs_testbed.files.survey.conditions import SurfacePose, SurveyConditions, Vector
from irs_testbed.method.brief import brief
from irs_testbed.method.model import Mounting
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.incident import Incident
from irs_testbed.method.survey.response import Response

FORMAT_VERSION = 1
DEAD_CHANCE = 0.8
"""From this chance up, an element is named as dead."""
ENOUGH_PLACES = 3
_FORMAT = "irs_testbed_survey"
SURVEY_FILE = FileKind("survey", _FORMAT.encode())
_AGAIN = "Run `irs-testbed survey` with --new."


@dataclass(frozen=True, eq=False)
class Visit:
    """The measurements at one place."""

    position_m: Vector
    response: Response
    warnings: tuple[str, ...] = ()
    simulated_devices: tuple[str, ...] = ()

    __repr__ = brief


@dataclass(frozen=True, eq=False)
class Geometry:
    boards: list[Mounting]
    elements: Integers
    """The element that each output drives, board after board."""
    pose: SurfacePose
    covariance: Real
    """6 x 6: of the pose's shift in the room, in metres, and its turn about its own axes, in radians."""
    aim_std_deg: float
    """What that leaves of an error in a beam, as the tilt of a mirror that does as much."""
    sight_share: float
    """Of the gains' power, what the line of sight explains."""
    gains: Complex
    """For each element, its gain over the line of sight's: the mean of all places and antennas."""
    chance_dead: Real
    """For each element."""
    heard: Incident
    """On the receive antennas."""
    sent: Incident
    """From transmit antennas that stand beside those."""
    by_array: bool
    """Whether `heard` was measured and `sent` follows from it, or the other way round."""
    calibrated: bool
    """Whether the antennas' phases pointed at the surface."""

    __repr__ = brief


@dataclass(frozen=True, eq=False)
class States:
    """In the order of `SurveyConditions.codes`."""

    measured: Complex
    weights: Real
    """One over the variance of each, for states with a mean power of 1."""
    used: Complex
    """What design and refinement take: the described values, in the right order, where they are within the errors."""

    __repr__ = brief


@dataclass(frozen=True)
class Finding:
    """One statement about the bench.

    Attributes:
        status: "ok", "differs" from the bench file, "doubt" where the survey cannot tell, or "fault".
        topic: Such as "wiring", "states", "elements" or "pose".
        detail: In sentences.
        changes: The keys of the bench file to change, as overrides such as {"surface.mirror": True}.
    """

    status: Literal["ok", "differs", "doubt", "fault"]
    topic: str
    detail: str
    changes: dict[str, Any] = field(default_factory=dict)


@with_config(ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, extra="forbid"))
@dataclass(frozen=True, eq=False, repr=False)
class Survey(Shown):
    """What is known of a bench from all the places so far.

    Attributes:
        created: When the last place was added, in ISO 8601.
        conditions: The carrier, the panels and the boards for which it holds.
        visits: For each place, its `position_m` and what was measured there.
        settle_s: How long the cells take after the board has confirmed a pattern; None if that was not timed.
        states: The reflection of each code; None if no place has told the elements apart.
        geometry: The wiring, the pose, the dead elements and the field on the surface; None if no wiring fits.
        open_questions: What it cannot yet tell apart.
        next_place_m: Where the user should stand next, in the room; None if no place is in view of both panels.
        findings: How all this compares with the bench file as it was then.
    """

    created: str
    conditions: SurveyConditions
    visits: list[Visit]
    settle_s: float | None
    states: States | None
    geometry: Geometry | None
    open_questions: list[Finding]
    next_place_m: Vector | None
    findings: list[Finding]

    @property
    def changes(self) -> dict[str, Any]:
        """All that the findings would change in the bench file, as overrides for `Bench`."""
        return {key: value for finding in self.findings for key, value in finding.changes.items()}

    @property
    def simulated_devices(self) -> list[str]:
        """Which of "radios", "terminal", "meter" and "board" were simulated or emulated, at any of its places."""
        return list(dict.fromkeys(name for visit in self.visits for name in visit.simulated_devices))

    @property
    def resolved(self) -> list[Visit]:
        """The visits that told the elements apart. All that it says of the bench rests on those."""
        return [each for each in self.visits if each.response.is_resolved]

    @property
    def is_complete(self) -> bool:
        """Whether it has three such places, and no open question."""
        return len(self.resolved) >= ENOUGH_PLACES and not self.open_questions

    @property
    def dead(self) -> list[list[int]]:
        """The row and column of each element that does not respond, seen from the front and counted from 0."""
        if not self.geometry:
            return []
        return np.argwhere(self.geometry.chance_dead.reshape(self.conditions.size) >= DEAD_CHANCE).tolist()

    def save(self, path: str | Path) -> None:
        """Write it as JSON. An earlier file is replaced in one step, and kept beside it with the ending .previous."""
        entries = {"format": _FORMAT, "format_version": FORMAT_VERSION, **_plain(self)}
        try:
            text = json.dumps(entries, indent=1, default=_plain, allow_nan=False)
            _parsed(text, path)
        except ValueError as error:
            raise InputError(f"This survey could not be opened again ({error}), so {path} stays as it was.") from None
        SURVEY_FILE.save(Path(path), text)

    @classmethod
    def load(cls, path: str | Path) -> "Survey":
        """Read what `save` wrote. Raises InputError for any other file."""
        try:
            with reading(path):
                return _parsed(Path(path).read_bytes(), path)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a valid survey, or is damaged: {error}. {_AGAIN}") from None


def _parsed(text: str | bytes, path: str | Path) -> Survey:
    entries = json.loads(text, object_hook=unpacked)
    if not isinstance(entries, dict) or entries.pop("format", None) != _FORMAT:
        raise InputError(f"{path} is not a survey. Check surface.survey.")
    if (version := entries.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version!r:.20}. It may be from a later irs-testbed.")
    try:
        survey = TypeAdapter(Survey).validate_python(entries)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    _check(survey)
    return survey


def _plain(value: Any) -> Any:
    return {each.name: getattr(value, each.name) for each in fields(value)} if is_dataclass(value) else packed(value)


def _check(survey: Survey) -> None:
    conditions, geometry = survey.conditions, survey.geometry
    elements, codes = conditions.size[0] * conditions.size[1], len(conditions.codes)
    antennas = len(conditions.antennas_m)
    wanted: list[tuple[np.ndarray, tuple[int, ...], str]] = []
    for each in (visit.response for visit in survey.visits):
        wanted += [(each.switches, (elements,), "i"), (each.groups, (each.groups.size,), "i")]
        switches, entries = int(each.switches.real.max(initial=0)) + 1, each.groups.size
        wanted += [(each.gains, (switches, entries), "c"), (each.gain_variance, (switches,), "f")]
        wanted += [(each.states, (codes,), "c"), (each.state_weights, (codes,), "f")]
        wanted += [(each.beams, (entries, antennas), "c")]
    if states := survey.states:
        wanted += [(states.measured, (codes,), "c"), (states.weights, (codes,), "f"), (states.used, (codes,), "c")]
    if geometry:
        wanted += [(geometry.elements, (elements,), "i"), (geometry.chance_dead, (elements,), "f")]
        wanted += [(each.field, (elements, antennas), "c") for each in (geometry.heard, geometry.sent)]
        wanted += [(geometry.covariance, (6, 6), "f"), (geometry.gains, (elements,), "c")]
    if not survey.visits or any(array.shape != shape or array.dtype.kind != kind for array, shape, kind in wanted):
        raise ValueError("its arrays do not fit its conditions")
    if geometry and not np.array_equal(np.sort(geometry.elements), np.arange(elements)):
        raise ValueError("its wiring does not drive each element once")
    if geometry and (len(geometry.boards) != len(conditions.boards) or not 0 <= geometry.aim_std_deg <= 180):
        raise ValueError("its boards or its pose do not fit its conditions")
    if geometry and not min(geometry.heard.error, geometry.sent.error) >= 0:
        raise ValueError("the error of its field is negative")
    if not 0 <= (survey.settle_s or 0) <= 10:
        raise ValueError("its settle_s is not from 0 to 10")


def _objections(survey: Survey, config: Config, simulated: Sequence[str] | None) -> list[str]:
    """The ways in which this bench is not the one that was surveyed."""
    then, geometry = survey.conditions, survey.geometry
    pose, covariance = (geometry.pose, geometry.covariance) if geometry else (then.pose, np.zeros((6, 6)))
    changes = then.differences(SurveyConditions.of(config), pose, covariance)
    for what, kinds in {"a simulated surface": {"board"}, "a simulated room": {"radios", "terminal", "meter"}}.items():
        if simulated is not None and kinds.intersection(survey.simulated_devices) and kinds.isdisjoint(simulated):
            changes.append(f"it is of {what}")
    return changes


def stored_survey(config: Config, simulated: Sequence[str] | None) -> tuple[Survey | None, list[str]]:
    """The survey that `surface.survey` names, if it holds for this bench; and what a user must be told about it.

    `simulated` names the devices that are simulated now. It is None for a record, which keeps only a survey that held.
    """
    if not (name := config.surface.survey):
        return None, []
    if not Path(name).exists():
        return None, [f"Not surveyed ({name} does not exist), so the bench file is trusted. Run `irs-testbed survey`."]
    survey = Survey.load(name)
    if changes := _objections(survey, config, simulated):
        return None, [f"The survey is stale and was not used ({'; '.join(changes)}). Run `irs-testbed survey` again."]
    return survey, []


def unused_surveys(config: Config, simulated: Sequence[str], folders: Iterable[Path]) -> list[str]:
    """For a bench that names no survey: a warning for each in these folders that would hold for it."""
    paths = [] if config.surface.survey else [path for each in folders for path in sorted(each.glob("*.json"))]
    warnings = []
    for path in dict.fromkeys(path.absolute() for path in paths if path.is_file()):
        with suppress(InputError):  # a file that was not asked for is no reason to stop
            if SURVEY_FILE.is_kind_of(path) and not _objections(Survey.load(path), config, simulated):
                warnings.append(
                    f"{path} is a survey of this bench, and is not used. "
                    "Name it as survey under [surface] in the bench file."
                )
    return warnings
