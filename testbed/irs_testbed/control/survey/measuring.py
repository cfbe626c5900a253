"""A survey's measurements at one place: by the array if there is one, and otherwise by the user's readings."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from irs_drivers.errors import DeviceError, InputError
from irs_testbed.control.measuring import Measurer, Progress
from irs_testbed.control.survey.fit import described_focus, extended, fit_visit
from irs_testbed.control.survey.journal import SurveyJournal
from irs_testbed.control.survey.recording import slot_values, slots_as_measurements
from irs_testbed.devices.opening import Parts
from irs_testbed.devices.rig import Rig
from irs_testbed.files.bench_model import model_of
from irs_testbed.files.records.folder import Line
from irs_testbed.files.records.survey import SurveyFolder
from irs_testbed.files.survey.stored import Survey
from irs_testbed.method.estimation.capture import observe_capture
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.model import Excitation, Measurement, Patterns, Series
from irs_testbed.method.ndarrays import Integers, Real
from irs_testbed.method.sounding.faults import BadRecording, Flaw
from irs_testbed.method.sounding.planning import Pace, Wishes, excitations
from irs_testbed.method.survey.patterns import (
    STEP_REPEATS,
    farthest_apart,
    is_step,
    lean_toward,
    opposite_patterns,
    random_pair,
    random_patterns,
)
from irs_testbed.method.survey.repeating import rounds_to_repeat, still_agrees
from irs_testbed.method.survey.settling import MOST_MEASUREMENTS, settling_time_s
from irs_testbed.method.trial import heard_as

Result = TypeVar("Result")

_MEASUREMENTS = 1024  # for up to 256 groups, and twice as many by power alone
_GROUPS = 256
_BATCHES = 8  # between two of them, the patterns' lean is chosen again
_SLOW_PATTERNS, _SLOW_WAIT_S = 16, 0.25
_TIMINGS = 2
_LEAST_HEARD = 0.1  # of the first patterns, which are random and so may well lie in the noise
_RECORDED_BATCH = 256  # for up to 256 groups
_SLOTS_PER_MEASUREMENT = 1.5  # between two states a group swings less than among all of them
_TRIES = 3  # of one recording
_QUICK_SLOT_US = 1000  # cells that settle within so short a slot need no wait at all
_USUAL_WARNING = 0.02  # of the measurements
_UNCONFIRMED = (
    "This place was resumed, and its measurements are too noisy to confirm that nothing had moved meanwhile. "
    "If anything may have, survey it again."
)
_CHANGED = (
    "its patterns do not measure as they did, so the user, a panel, a cable or a gain has changed. Put that back and "
    "resume, or begin again without --resume"
)


def survey_at(
    measurer: Measurer,
    parts: Parts,
    position_m: Real,
    earlier: Survey | None,
    seed: int,
    progress: Progress | None = None,
    folder: SurveyFolder | None = None,
) -> Survey:
    """The `earlier` survey, with the first user's place added to it. The `folder` keeps the measurements."""
    config, surface = parts.config, parts.rig.surface
    random, settle_before_s = np.random.default_rng([seed, len(earlier.visits) if earlier else 0]), surface.settle_s
    try:
        surveyor = _Surveyor(measurer, parts.rig, random, progress, SurveyJournal(folder))
        series, settle_s = surveyor.run(earlier.settle_s if earlier else None)
        visit = fit_visit(config, position_m, series)
        if not visit.response.responds and surveyor.sees_a_step(described_focus(config, position_m)):
            visit = replace(visit, response=replace(visit.response, responds=True))
    finally:
        surface.settle_s = settle_before_s
    visit = replace(visit, warnings=surveyor.warnings, simulated_devices=parts.simulated)
    return extended(config, earlier, [visit], settle_s)


class _Surveyor:
    def __init__(
        self,
        measurer: Measurer,
        rig: Rig,
        random: np.random.Generator,
        progress: Progress | None,
        journal: SurveyJournal,
    ) -> None:
        self._journal, self._is_unconfirmed = journal, False
        self._measurer, self._rig, self._random, self._progress = measurer, rig, random, progress
        config, layout, described = rig.config, rig.surface.layout, model_of(rig.config)
        self._shape, self._states = (layout.grid.rows, layout.grid.columns), np.argsort(layout.codes)
        self._outputs = np.argsort(layout.outputs)
        self._switches = np.unique(layout.follows[layout.outputs], return_inverse=True)[1]
        self._wait_s = config.surface.settle_s
        # A user who has a meter and no terminal sends nothing that the array could hear.
        listens = config.has_array and (rig.terminals[0] is not None or not rig.can_read)
        self._link = described.uplink if listens else described.downlink
        self._kept: list[tuple[Patterns, list[Measurement]]] = []
        self._said: dict[bytes, list[Sequence[str]]] = defaultdict(list)
        """By the form of the measurements, the warnings of each."""
        self._taken = self._heard = 0
        self._budget = math.ceil(_MEASUREMENTS * max(1, (self._switches.max() + 1) / _GROUPS))
        self._recorded_batch = math.ceil(_RECORDED_BATCH * self._budget / _MEASUREMENTS)
        self._batch = self._budget // _BATCHES
        self._like: Measurement | None = None
        """A sound measurement, whose form the slots of a recording take. None while recordings are not to be used."""
        self._slot_settle_s = 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of the measurements that count. One in which a pattern made an antenna fade is left out, with its warning."""
        counts = Counter(warning for each in max(self._said.values(), key=len) for warning in each)
        usual = [warning for warning, count in counts.items() if count > _USUAL_WARNING * self._taken]
        return (*usual, *[_UNCONFIRMED] * self._is_unconfirmed)

    @property
    def _left(self) -> int:
        return self._budget - self._taken

    def run(self, settle_s: float | None) -> tuple[Series, float | None]:
        """The measurements, and the settling time, which is measured unless it is given."""
        if not self._link.is_uplink:
            self._measurer.send(self._link.on_every_antenna(self._link.weights))
        self._expect_as_before()
        self._wait_s = max(self._wait_s, settle_s or 0)
        (first,) = self._take(pattern := self._drawn(1), [self._wait_s])
        if Series.of(pattern, [first]).dimensions == 1:
            self._budget, self._batch = 2 * self._budget, 2 * self._batch
        like = self._like = self._whole_one(first)
        unleaned = self._first_batch()
        if settle_s is None and not self._wait_s and (pace := self._pace()) and pace.slot_us <= _QUICK_SLOT_US:
            settle_s = 0.0
        for _ in range(_TIMINGS if settle_s is None else 0):
            settle_s = self._timed()
            if settle_s or self._slot_settle_s:  # with longer slots, recordings may do after all
                self._like = like
            if (settle_s or 0) <= 2 * self._wait_s:
                break
            # The cells were still moving under the measurements so far.
            self._wait_s, self._kept = settle_s or 0, []
            unleaned = self._first_batch()
        self._wait_s, batch = max(self._wait_s, settle_s or 0), 0
        while self._left > 0:
            toward, lean = lean_toward(unleaned, self._series(), len(self._states), batch)
            self._keep(opposite_patterns(self._series(), len(self._states))[: self._left])
            self._keep_random(self._batch - 2, toward, lean)
            batch += 1
        return self._series(), settle_s

    def sees_a_step(self, focus: Patterns) -> bool:
        """Random patterns may lie in the noise, while the strongest that is known or expected does not."""
        pairs = [opposite_patterns(self._series(), len(self._states)), np.vstack([focus, self._drawn(1)])]
        turns = [0, 1] * STEP_REPEATS
        self._budget += len(pairs) * len(turns)
        return any(map(is_step, [self._measure(pair[turns], [self._wait_s] * len(turns)) for pair in pairs]))

    def _expect_as_before(self) -> None:
        """No file shows that the user was moved or a cable bent, so some of the earlier patterns are measured again."""
        singles = [entry for entry in self._journal.earlier if "groups" in entry]
        singles = [entry for entry in singles if entry["wait_s"] >= singles[-1]["wait_s"]]  # not those of moving cells
        then, now, again = (list[Measurement]() for _ in range(3))
        for runs in rounds_to_repeat(len(singles)):
            for entries in (singles[run] for run in runs):
                then += [self._measurement_of(entry["pattern"], entry) for entry in entries]
                now += self._repeated(entries)
                again += self._repeated(entries)
            if agrees := still_agrees(then, now, again):
                return
            if agrees is not None:
                raise self._journal.refusal(_CHANGED)
        self._is_unconfirmed = bool(self._journal.earlier)

    def _repeated(self, entries: Sequence[Line]) -> list[Measurement]:
        asked = ((entry["pattern"], entry["wait_s"]) for entry in entries)
        return [self._measurement_of(pattern, self._measured(pattern, wait_s)) for pattern, wait_s in asked]

    def _first_batch(self) -> Series:
        self._keep_random(self._batch)
        if self._heard < _LEAST_HEARD * self._taken:
            what = "The array heard no tone from the user" if self._link.is_uplink else "The user heard no tone"
            raise DeviceError(f"{what}, so there is nothing to survey. Run `irs-testbed doctor`.")
        unleaned = self._series()
        self._keep(opposite_patterns(unleaned, len(self._states)))
        return unleaned

    def _timed(self) -> float | None:
        settle_s = settling_time_s(self._measure, farthest_apart(self._series()), self._wait_s)
        if settle_s is None and self._taken + MOST_MEASUREMENTS < self._budget / 2:
            # Very slow cells blur quick patterns into one, so look for a clear step among slow ones.
            slow = self._measure(self._drawn(_SLOW_PATTERNS), [max(self._wait_s, _SLOW_WAIT_S)] * _SLOW_PATTERNS)
            settle_s = settling_time_s(self._measure, farthest_apart(slow), _SLOW_WAIT_S)
        return settle_s

    def _whole_one(self, first: Measurement) -> Measurement | None:
        """One in which no channel was left out, if the devices can record. A pattern may well fade a channel."""
        if math.isinf(self._measurer.shortest_slot_s(uplink=self._link.is_uplink)):
            return None
        further = (self._take(self._drawn(1), [self._wait_s])[0] for _ in range(_TRIES - 1))
        return next((each for each in chain([first], further) if not self._said[each.form][-1]), None)

    def _pace(self) -> Pace | None:
        if not self._like:
            return None
        config, shortest_s = self._rig.config, self._measurer.shortest_slot_s(uplink=self._link.is_uplink)
        channels = len(self._rig.array.antennas.rx_antennas) if self._link.is_uplink else 1
        wishes = Wishes(None, config.method.slot_s, config.radio.sample_rate_hz)
        return wishes.pace(max(self._wait_s, self._slot_settle_s), shortest_s, channels)

    def _keep_random(self, count: int, toward: Patterns | None = None, lean: float = 0.0) -> None:
        """By recordings for as long as those turn out well, and otherwise so many patterns one at a time."""
        for _ in range(_TRIES):
            if pace := self._pace():
                try:
                    return self._keep_recorded(
                        pace, random_pair(self._random, self._switches, len(self._states), toward, lean), lean
                    )
                except BadRecording as bad:
                    if bad.flaw is Flaw.SLOW_CELLS:
                        self._slot_settle_s = pace.longer_settling_s(self._slot_settle_s)
                        break
        self._like = None
        return self._keep(self._drawn(count, toward, lean)[: self._left])

    def _keep_recorded(self, pace: Pace, pair: Patterns, lean: float) -> None:
        assert self._like
        layout, measurements = self._rig.surface.layout, []
        rows = [math.ceil(_SLOTS_PER_MEASUREMENT * self._recorded_batch / (1 - lean))] * len(layout.boards)
        first, second = map(self._states_of, pair)
        for excitation in excitations(first, second, rows, pace, self._random):
            settle_s = max(self._wait_s, self._slot_settle_s)
            entry = self._journal.kept(pair, settle_s, partial(self._recorded, excitation, self._like, settle_s))
            if flaw := entry.get("flaw"):
                raise BadRecording(Flaw[flaw])
            measurements += slots_as_measurements(layout, excitation, self._like, entry["values"])
        by_code = np.argsort(self._states).astype(np.uint8)
        self._kept.append((by_code[np.array([each.states for each in measurements])[:, layout.outputs]], measurements))
        self._count(min(self._recorded_batch, self._left), is_heard=True)

    def _recorded(self, excitation: Excitation, like: Measurement, settle_s: float) -> Line:
        try:
            rate_hz = self._rig.config.radio.sample_rate_hz
            return {"values": slot_values(self._measurer, excitation, like, rate_hz, settle_s).astype(complex)}
        except BadRecording as bad:
            return {"flaw": bad.flaw.name}

    def _count(self, taken: int, *, is_heard: bool) -> None:
        self._taken, self._heard = self._taken + taken, self._heard + taken * is_heard
        if self._progress:
            self._progress(self._taken, self._budget)

    def _states_of(self, pattern: Patterns) -> Integers:
        return self._states[pattern[self._outputs]].reshape(self._shape)

    def _drawn(self, count: int, toward: Patterns | None = None, lean: float = 0.0) -> Patterns:
        return random_patterns(self._random, count, self._switches, len(self._states), toward, lean)

    def _series(self) -> Series:
        patterns = np.concatenate([patterns for patterns, _ in self._kept])
        return Series.of(patterns, [each for _, measurements in self._kept for each in measurements])

    def _keep(self, patterns: Patterns) -> None:
        self._kept.append((patterns, self._take(patterns, [self._wait_s] * len(patterns))))

    def _measure(self, patterns: Patterns, waits_s: Sequence[float]) -> Series:
        return Series.of(patterns, self._take(patterns, waits_s))

    def _take(self, patterns: Patterns, waits_s: Sequence[float]) -> list[Measurement]:
        measurements = []
        for pattern, wait_s in zip(patterns, waits_s, strict=True):
            entry = self._journal.kept(pattern, wait_s, partial(self._measured, pattern, wait_s))
            measurements.append(measurement := self._measurement_of(pattern, entry))
            self._said[measurement.form].append(entry["warnings"])
            self._count(1, is_heard=entry["found"])
        return measurements

    def _measured(self, pattern: Patterns, wait_s: float) -> Line:
        """As the journal keeps it."""
        self._rig.surface.settle_s = wait_s
        states = self._states_of(pattern)
        taken, found, warnings = self._listen(states) if self._link.is_uplink else self._read(states)
        arrays = {"values": taken.values.astype(complex), "groups": taken.groups.astype(np.int64), "beams": taken.beams}
        return arrays | {"noise_power": float(taken.noise_power), "found": bool(found), "warnings": list(warnings)}

    def _measurement_of(self, pattern: Patterns, entry: Line) -> Measurement:
        kept = (entry[key] for key in ("values", "groups", "beams", "noise_power"))
        return Measurement(self._link, self._states_of(pattern).ravel(), *kept)

    def _listen(self, states: Integers) -> tuple[Measurement, bool, Sequence[str]]:
        """A capture is reduced while its pattern is being read back."""
        observations: list[Observation] = []
        trial = self._measurer.listen(
            states, lambda each: observations.append(observe_capture(self._of_first_user(each.captures)))
        )
        capture, observation = self._of_first_user(trial.captures), observations[-1]
        warnings = [each for each in observation.warnings if each not in capture.warnings]
        return heard_as(self._link, states, observation), observation.found, warnings

    def _read(self, states: Integers) -> tuple[Measurement, bool, Sequence[str]]:
        reading = self._of_first_user((trial := self._measurer.read(states)).readings)
        warnings = reading.warnings or (["The user's receiver is clipping."] if reading.clipped else [])
        return self._of_first_user(trial.measurements(self._link)), reading.found, warnings

    def _of_first_user(self, results: Sequence[Result | None]) -> Result:
        if (first := results[0]) is not None:
            return first
        if 0 in self._rig.lost:
            raise DeviceError(self._rig.lost[0])
        raise InputError("A survey measures the first user, who needs a terminal (radio) or a meter for that.")
