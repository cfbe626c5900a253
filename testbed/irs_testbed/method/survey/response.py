"""What each output of the boards adds to the field at one place. It needs no knowledge of the wiring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_testbed.method.model import Patterns, Series
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.survey.descent import GainModel, converged, described_starts, is_inlier, linear_starts

_HELD_OUT = 8  # every eighth measurement tests the model before it is fitted too
_SURE_SCORE = 4.0  # standard deviations by which a prediction must beat chance
_SURE_SIGN = 40.0  # the log of the odds for one sign, with room for two descents that end unevenly
_SAME_FIT = 0.8  # the correlation of two fits' gains
_GOOD_SHARE = 0.5  # of the variation explained, above which no other start is tried
_SAMPLED_GROUPS = 256
_RESOLVED_SHARE = 1.0
_OWN_SHARE = 0.25  # with smaller errors, the gains owe nothing to where their descent began
_ALIKE = 2.0  # a fit that leaves less than this many times the best one's misfit is its rival


@dataclass(frozen=True, eq=False)
class Response:
    """The states have a mean of 0 and a mean power of 1. The gains are in a unit of their own."""

    switches: Integers
    """For each output its row of `gains`, or -1 if it never changed. Outputs that always changed together share one."""
    gains: Complex
    """Element groups x entries."""
    gain_variance: Real
    """For each element group, of the error in each of its gains."""
    states: Complex
    state_weights: Real
    """For each state, one over the variance of its error. It is 0 for one that no pattern had."""
    groups: Integers
    """As in a `Measurement`. So are `beams` and `listened`."""
    beams: Complex
    listened: bool
    measurements: int
    wild: int
    """How many measurements were outliers, and were left out. The stored file has this name."""
    explained: float
    """The share of the variation that it predicts, in measurements that it was not fitted to."""
    responds: bool
    """Whether that is surely more than chance."""
    snr_db: float
    """How far the noise, with whatever the model lacks, lies under the best pattern's power."""
    is_blind_to_sign: bool
    """Whether phases of the opposite sign fit as well. They do for powers, and for an array that hears one wave."""

    @property
    def error_share(self) -> float:
        """The power of the gains' errors, as a share of the gains' own, once the entries are combined."""
        return float(self.gain_variance.mean() / (np.mean(np.abs(self.gains) ** 2) * len(self.groups) + 1e-30))

    @property
    def is_resolved(self) -> bool:
        """Whether the measurements were many, clear and varied enough to tell the element groups apart."""
        return self.responds and self.error_share < _RESOLVED_SHARE and len(self.gains) > 1

    def conjugated(self) -> "Response":
        """With the opposite sign across the surface, and the same signature at the array."""
        return replace(self, gains=_mirrored(self.gains, signature_of(self.gains)), states=self.states.conj())


def signature_of(gains: Complex) -> Complex:
    """For each entry, its part in the one beam that carries the most."""
    return np.linalg.svd(gains, full_matrices=False)[2][0]


def main_gains(gains: Complex) -> Complex:
    """For each element group, its gain in that beam."""
    return gains @ signature_of(gains).conj()


def _mirrored(values: Complex, about: Complex) -> Complex:
    return values.conj() * np.exp(2j * np.angle(about))


def fit_response(series: Series, states: Complex, expected: Complex, *, is_random: bool = True) -> Response:
    """`states` and `expected` (outputs x entries) are as the bench file has them. They serve only as further starts.

    Patterns that are not random, such as a sweep of beams, need more of those.
    """
    switches, leaders = _groups_of(series.patterns)
    unit = math.sqrt(2 * (np.abs(series.swings) ** 2).sum(axis=1).mean() / series.dimensions)
    unit = max(unit, 1e-4 * float(np.abs(series.values).mean()), 1e-30)
    series = replace(series, patterns=np.ascontiguousarray(series.patterns[:, leaders]), values=series.values / unit)
    is_test = np.arange(len(series.values)) % _HELD_OUT == _HELD_OUT - 1
    training, test = series.part(~is_test), series.part(is_test)

    fits = [converged(training, start) for start in linear_starts(training, len(states))]
    model = unaided = min(fits, key=lambda each: each.noise)
    guesses = []
    if not is_random or _tested(model, test)[0] < _GOOD_SHARE:
        guesses = described_starts(training, states, expected[leaders])
        aided = [converged(training, start) for start in guesses[: 1 if is_random else None]]
        model, fits = max([model, *aided], key=lambda each: _tested(each, test)), fits + aided
    is_aided = model is not unaided
    model, blind = _with_right_sign(training, model)
    explained, score = _tested(model, test)
    response = _summed_up(series, converged(series, model), switches, explained, score > _SURE_SCORE, blind)
    if not response.responds:
        # Its gains are fitted noise. A guess was fitted to nothing, so all measurements can test it.
        responds = any(_tested(each, series)[1] > _SURE_SCORE for each in guesses)
        unknown = response.gain_variance + np.mean(np.abs(main_gains(response.gains)) ** 2)
        return replace(response, gain_variance=unknown, responds=responds)

    rivals = [] if is_random else [each for each in fits if 1 - _tested(each, test)[0] < _ALIKE * (1.01 - explained)]
    if is_aided and response.error_share > _OWN_SHARE:
        rivals.append(unaided)
    return _unsure_between(response, rivals)


def _unsure_between(response: Response, rivals: Sequence[GainModel]) -> Response:
    """What the measurements leave open, a descent keeps from its start. So fits that differ show an error."""
    own, gaps = main_gains(response.gains), [np.zeros(len(response.gains))]
    for rival in (main_gains(each.gains) for each in rivals):
        nearer = max(rival, rival.conj(), key=lambda each: abs(np.vdot(own, each)))
        gaps.append(np.abs(nearer * np.vdot(own, own) / (np.vdot(own, nearer) + 1e-30) - own) ** 2)
    return replace(response, gain_variance=response.gain_variance + max(gaps, key=np.sum))


def _with_right_sign(series: Series, model: GainModel) -> tuple[GainModel, bool]:
    """The model or its mirror image, which no descent leads to; and whether the two fit alike."""
    if series.dimensions == series.members.shape[1]:
        return model, True
    steady = model.fields(series).mean(axis=0)
    twin = GainModel(_mirrored(model.gains, steady), model.states.conj(), _mirrored(model.direct, steady), model.noise)
    better, worse = sorted([model, converged(series, twin)], key=lambda each: each.noise)
    if abs(np.vdot(better.gains, worse.gains)) > _SAME_FIT * np.linalg.norm(better.gains) * np.linalg.norm(worse.gains):
        return better, False  # the twin found its way back
    return better, bool((worse.noise / better.noise - 1) * len(series.values) * series.dimensions / 2 < _SURE_SIGN)


def _groups_of(patterns: Patterns) -> tuple[Integers, list[int]]:
    """Each output's element group, and each group's first output."""
    switches, numbers, leaders = np.full(patterns.shape[1], -1), dict[int, int](), list[int]()
    for output in np.flatnonzero(patterns.min(axis=0) < patterns.max(axis=0)).tolist():
        switches[output] = numbers.setdefault(hash(patterns[:, output].tobytes()), len(leaders))
        if switches[output] == len(leaders):
            leaders.append(output)
    return switches, leaders


def _tested(model: GainModel, test: Series) -> tuple[float, float]:
    """The share of the variation that is explained; and in standard deviations, how surely it is more than none."""
    fields = model.fields(test)
    inliers = is_inlier(test.misfits(fields))
    test, fields = test.part(inliers), fields[inliers]
    explained = 1 - test.misfits(fields).sum() / max(test.misfits(test.steady).sum(), 1e-30)
    # From one measurement to the next, so that a drift does not pass for a response.
    measured, predicted = (
        np.diff(each.turned_to(test.steady), axis=0).view(float) for each in (test, replace(test, values=fields))
    )
    by_chance = math.sqrt(1.5 * np.sum((predicted.T @ predicted) * (measured.T @ measured)) / len(measured))
    return max(0.0, float(explained)), float(np.sum(measured * predicted) / (by_chance + 1e-30))


def _summed_up(
    series: Series, model: GainModel, switches: Integers, explained: float, responds: bool, blind: bool
) -> Response:
    fields, gains = model.fields(series), model.gains
    inliers = is_inlier(series.misfits(fields))
    # An unknown phase hides half of what lies along the field itself.
    signature = signature_of(gains)
    along = np.abs((fields * signature.conj()) @ series.members) ** 2
    hidden = (along / (np.abs(fields) ** 2 @ series.members + 1e-30)).sum(axis=1).mean()
    noise = model.noise * 2 / (2 - hidden)
    spare = max(1 - (2 / (2 - hidden)) * len(gains) / inliers.sum(), 0.1)
    # Where the states lie on a line and the field's phase hardly moves, that half is always the same part of a gain.
    steadiness = abs(np.mean(np.exp(2j * np.angle(fields @ signature.conj()))))
    one_sided = abs(np.mean(model.states**2)) * steadiness * hidden / (2 - hidden)
    counts = sum(np.bincount(patterns.ravel(), minlength=len(model.states)) for _, patterns in series.chunks())
    main = gains @ signature.conj()
    best = abs(model.direct @ signature.conj()) + _reach(model.states) * np.abs(main).sum()
    return Response(
        switches,
        gains,
        _gain_variance(series.patterns[inliers], model.states, noise, spare) / max(1 - one_sided**2, 0.1),
        model.states,
        np.asarray(counts) * spare * (np.abs(gains) ** 2).sum(axis=1).mean() / noise,
        series.groups,
        series.beams,
        series.listened,
        len(series.values),
        int((~inliers).sum()),
        explained,
        responds,
        10 * math.log10(max(best**2 / (gains.shape[1] * model.noise), 1e-30)),
        blind,
    )


def _reach(states: Complex) -> float:
    return float((states[:, None] * np.exp(2j * np.pi * np.arange(16) / 16)).real.max(axis=0).mean())


def _gain_variance(patterns: Patterns, states: Complex, noise: float, spare: float) -> Real:
    """As for least squares. It is worked out among a few groups at a time, and `spare` allows for the others."""
    parts = []
    for some in np.array_split(patterns, math.ceil(patterns.shape[1] / _SAMPLED_GROUPS), axis=1):
        reflections = states.astype(np.complex64)[some]
        reflections -= reflections.mean(axis=0)
        gram = reflections.conj().T @ reflections + noise * patterns.shape[1] * np.eye(some.shape[1])
        counted = max(1 - some.shape[1] / len(patterns), spare)
        parts.append(noise * np.linalg.inv(gram).diagonal().real * counted / spare)
    return np.concatenate(parts)
