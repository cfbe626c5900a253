"""One direction from many captures of a source that stands still.

A reflection's phase turns with the carrier and the direct path's does not. So the captures' beam scans are added, each
divided by its power, and what the single directions scatter shows how much the reflections matter.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from irs_testbed.method.estimation.direction import estimate_direction, with_others
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.estimation.signals import energy
from irs_testbed.method.ndarrays import Complex, Real
from irs_testbed.method.units import decibels

_SAME_SOURCE_DEG = 30  # reflections move a single direction by less than this, as a rule
_LEAST_SHARE = 0.25  # of the captures, for a further source to count, or for those left out to be worth a warning
_MOST_ENTRIES = 1024  # beyond so many antennas times carriers, neighbouring carriers are pooled
_MOST_CENTRES = 200


class SingleEstimate(NamedTuple):
    """One capture's estimate, with the antennas' positions (antennas x 3) and the wavelength that it came from."""

    estimate: Estimate
    positions_m: Real
    wavelength_m: float


def combine(singles: Sequence[SingleEstimate], **assumed: Any) -> Estimate:
    """The direction that most of the captures agree on. `assumed` has keywords of `estimate_direction`."""
    heard = [single for single in singles if single.estimate.found]
    if not heard:
        return singles[0].estimate
    sources = [[one._replace(estimate=each) for each in (one.estimate, *one.estimate.others)] for one in heard]
    clusters = [_take_cluster(sources)]
    while any(sources) and len(cluster := _take_cluster(sources)) >= _LEAST_SHARE * len(heard):
        clusters.append(cluster)
    strongest, *others = [
        replace(_combined(cluster, heard, assumed), level_db=decibels(_weight(cluster) / _weight(clusters[0])))
        for cluster in clusters
    ]
    # What is wrong with a capture's samples still holds, and is said once. Doubts of its direction are judged anew.
    said = [warning for single in heard if single.estimate.heard for warning in single.estimate.heard.warnings]
    warnings = list({"".join(filter(str.isalpha, warning)): warning for warning in said}.values())
    if len(clusters[0]) <= (1 - _LEAST_SHARE) * len(singles):
        warnings.append(
            f"Only {len(clusters[0])} of {len(singles)} captures agree on this direction, and the rest are left out. "
            "Did the source move, or fall silent?"
        )
    return with_others(replace(strongest, warnings=(*warnings, *strongest.warnings)), others)


def _weight(singles: Sequence[SingleEstimate]) -> float:
    """Each capture counts 1 for its strongest source."""
    return sum(10 ** (single.estimate.level_db / 10) for single in singles)


def _take_cluster(sources: list[list[SingleEstimate]]) -> list[SingleEstimate]:
    """Finds where most sources lie, and takes from each capture's list the one nearest to there, if it is near."""
    every = [single.estimate for each in sources for single in each]
    directions = np.array([each.direction for each in every])
    centres, reach = directions[:: math.ceil(len(every) / _MOST_CENTRES)], math.cos(math.radians(_SAME_SOURCE_DEG))
    nearness = np.maximum(centres @ directions.T - reach, 0) ** 2
    centre = centres[(nearness @ [10 ** (each.level_db / 10) for each in every]).argmax()]
    cluster = []
    for each in filter(None, sources):
        cosines = [single.estimate.direction @ centre for single in each]
        if max(cosines) > reach:
            cluster.append(each.pop(int(np.argmax(cosines))))
    return cluster


def _combined(singles: Sequence[SingleEstimate], every: Sequence[SingleEstimate], assumed: dict[str, Any]) -> Estimate:
    """Adding beam scans is the maximum likelihood of one large array, in which each capture is a group of its own.

    `singles` are those of this source. The scatter is that of `every` capture, so leaving one out narrows nothing.
    """
    wavelength_m = singles[0].wavelength_m
    pools = _pools(singles, wavelength_m)
    values = np.concatenate([values for values, _ in pools])
    groups = np.repeat(np.arange(len(pools)), [len(values) for values, _ in pools])
    whole = Observation(values[:, None], np.arange(len(values)), groups, 0, True, values)
    positions_m = np.concatenate([positions_m for _, positions_m in pools])
    others = {key: value for key, value in assumed.items() if key != "method"}
    estimate = estimate_direction(whole, positions_m, wavelength_m, method="ml", **others)

    misses = [
        min(energy(each.direction - estimate.direction) for each in (single.estimate, *single.estimate.others))
        for single in every
    ]
    scatter, least = float(np.mean(misses)), estimate.covariance.trace()
    claimed = float(np.median([single.estimate.covariance.trace() for single in singles]))
    # An error that the captures do not show as scatter is common to them, and stays. The scatter averages out
    # slowly, since neighbouring carriers and moments have much the same reflections.
    variance = max(least, claimed - scatter) + scatter / math.sqrt(len(singles))
    return replace(estimate, covariance=estimate.covariance * (variance / least), heard=None)


def _pools(singles: Sequence[SingleEstimate], wavelength_m: float) -> list[tuple[Complex, Real]]:
    """For each set of antennas at each carrier: its captures' principal component, and the positions in which those
    antennas would hear the same at `wavelength_m`."""
    scales = np.array([wavelength_m / single.wavelength_m for single in singles])
    step = max(1e-6, np.ptp(scales) * len(singles[0].positions_m) / _MOST_ENTRIES)
    pooled = defaultdict(list)
    for (estimate, positions_m, _), scale in zip(singles, scales, strict=True):
        assert estimate.heard is not None
        values = estimate.heard.values / math.sqrt(energy(estimate.heard.values))
        for group in np.unique(estimate.heard.groups):
            members = estimate.heard.groups == group
            places_m = positions_m[estimate.heard.antennas[members]]
            pooled[round(scale / step), places_m.tobytes()].append((values[members], places_m * scale))
    pools = []
    for members in pooled.values():
        stacked, places_m = map(np.array, zip(*members, strict=True))
        _, sizes, axes = np.linalg.svd(stacked, full_matrices=False)
        pools.append((sizes[0] * axes[0], places_m.mean(axis=0)))
    return pools
