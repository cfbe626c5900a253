"""Whether readings show a lobe, and how wide it is. Heights are amplitudes, on which noise and echoes add."""

from dataclasses import dataclass

import numpy as np

from irs_testbed.method.ndarrays import Real

_HALF = np.sqrt(0.5)
_TURN = 360
_CLEAR, _VERY_CLEAR = 1.6, 2.5  # a lobe's rise, over that of the highest ripple
_QUIET = 0.22  # of the peak: over a median this low, other high lobes are beams too
_SKIRT = 0.45  # of the peak: a lobe that has fallen this far has ended
_MOST_SCATTER = 0.13  # of the peak, as a root mean square
_BESIDE = 1.75  # widths on each side of a lobe, within which a higher neighbour would show
_LEAST_TO_SMOOTH = 6  # steps across a lobe
_FLAT_DB, _SLIGHT_DB, _SHAPED_DB = 1, 2, 6  # ranges of a curve
_LEAST_TO_JUDGE = 12  # readings, for their noise to be known

_RIPPLE = "no lobe stands clear of the ripple and the noise"
_OFF_THE_END = "the level does not fall by 3 dB on both sides of the peak"


@dataclass(frozen=True)
class Lobe:
    width: float | None = None
    """At half power."""
    why_not: str | None = None


def main_lobe(along: Real, levels_db: Real, *, may_turn: bool = False, may_be_side_lobe: bool = False) -> Lobe:
    """The lobe of the highest reading. Places may come in any order, and more than once.

    With `may_turn`, places that fill 360 degrees are a circle. With `may_be_side_lobe`, a higher beam may lie outside
    the scan, so this one must stand well above its neighbours.
    """
    heights = 10 ** ((levels_db - levels_db.max()) / 20)
    lobe = _on_a_line(along, heights, may_be_side_lobe)
    if lobe.width is None and may_turn and _closes(along, heights):
        places, curve = _averaged((along % _TURN).round(6), heights)
        return _on_a_line(((along - places[curve.argmin()]).round(6) % _TURN).round(6), heights, may_be_side_lobe)
    return lobe


def ignores_the_pattern(measured_db: Real, model_db: Real, *, has_beam: bool) -> bool:
    """Whether a steered scan is flat, or mere noise where the model `has_beam`. Both are in the order of reading."""
    range_db, expected_db, count = np.ptp(measured_db), np.ptp(model_db), len(measured_db)
    if range_db < _FLAT_DB or expected_db < _SLIGHT_DB or not has_beam:
        return bool(range_db < _FLAT_DB and expected_db > _SHAPED_DB)
    measured, model = (10 ** ((each - each.max()) / 20) for each in (measured_db, model_db))
    steps = np.abs(np.diff(measured))  # whose median is about the standard deviation of white noise
    has_peak = 1 - np.median(measured) > 5.5 * np.median(steps)
    has_shape = abs(1 - np.mean(steps**2) / (2 * measured.var())) > 2.5 / np.sqrt(count)  # von Neumann's test
    is_noise = count >= _LEAST_TO_JUDGE and not (has_peak or has_shape)
    is_slight = range_db < min(_SLIGHT_DB, expected_db / 3)
    follows = np.corrcoef(measured, model)[0, 1] > min(0.6, 3.3 / np.sqrt(count))
    return bool((is_noise or is_slight) and not follows)


def _averaged(along: Real, heights: Real) -> tuple[Real, Real]:
    """Each place once, ascending."""
    places, which = np.unique(along, return_inverse=True)
    return places, np.bincount(which, heights) / np.bincount(which)


def _closes(along: Real, heights: Real) -> bool:
    """Whether the places go all round, and the readings meet there as an angle's would."""
    places, curve = _averaged(along, heights)
    if len(places) < 4 or np.ptp(places) + np.diff(places).max() < _TURN - 1e-6:
        return False
    around = curve[np.argsort(places % _TURN, kind="stable")]
    jumps = np.abs(around - np.roll(around, 1))
    return bool(jumps.max() <= 1.5 * np.abs(np.diff(curve)).max() and jumps.sum() <= 1.5 * np.abs(np.diff(curve)).sum())


def _on_a_line(along: Real, heights: Real, may_be_side_lobe: bool) -> Lobe:
    places, curve = _averaged(along, heights)
    top = int(curve.argmax())
    if not _stands_clear(curve / curve[top], may_be_side_lobe):
        return Lobe(why_not=_RIPPLE if curve.min() < _HALF * curve[top] else _OFF_THE_END)
    first, last = _extent(curve, _SKIRT)
    high = first + np.flatnonzero(curve[first : last + 1] >= _HALF * curve[top])
    turns = np.count_nonzero(np.diff(np.diff(curve[first : last + 1]) > 0))
    if len(high) >= _LEAST_TO_SMOOTH and turns > np.clip((last - first) / 6, 2, 4):  # ragged, and not just humped
        curve = _smoothed(places, curve, 0.5 * (places[high[-1]] - places[high[0]]), slice(first, last + 1))
    curve, heights = curve / curve.max(), heights / curve.max()

    left, right = _extent(curve, _HALF)
    if left == 0 or right == len(curve) - 1:
        return Lobe(why_not=_OFF_THE_END)
    if left == right:
        return Lobe(why_not="the steps are too coarse for the lobe")
    width = _crossing(places, curve, right, right + 1) - _crossing(places, curve, left, left - 1)
    scatter = (heights - np.interp(along, places, curve))[(along >= places[left]) & (along <= places[right])]
    first, last = _extent(curve, _SKIRT)
    again = places[first : last + 1][curve[first : last + 1] >= _HALF]
    if np.sqrt(np.mean(scatter**2)) > _MOST_SCATTER or np.ptp(again) > 1.2 * width:
        return Lobe(why_not="ripple or noise hides where the lobe falls to half power")
    if may_be_side_lobe and min(places[top] - places[0], places[-1] - places[top]) < _BESIDE * width:
        return Lobe(why_not="too little was read beside the lobe to tell it from a side lobe")
    return Lobe(width)


def _stands_clear(curve: Real, strictly: bool) -> bool:
    """It rises well above any ripple; or above all but one twin, as one bit gives; or over a quiet floor."""
    rise, rebounds = 1 - curve.min(), _rebounds(curve, int(curve.argmax()))
    if strictly:
        return bool(rise >= _VERY_CLEAR * rebounds.max())
    beside_twin = np.minimum(rebounds, _rebounds(curve, int(rebounds.argmax())))
    has_twin = curve.min() < _QUIET and rise >= _VERY_CLEAR * beside_twin.max()
    first, last = _extent(curve, _HALF)
    clear = _CLEAR if last - first > 1 else _VERY_CLEAR  # two high readings in a row happen by chance
    return bool(rise >= clear * rebounds.max() or has_twin or np.median(curve) < _QUIET)


def _rebounds(curve: Real, top: int) -> Real:
    """How far each point lies above the lowest one between it and `top`."""
    lowest = np.minimum.accumulate(curve[top::-1])[:0:-1], np.minimum.accumulate(curve[top:])
    return curve - np.concatenate(lowest)


def _extent(curve: Real, share: float) -> tuple[int, int]:
    """The first and the last point about the peak, before the curve falls under this share of it."""
    top, low = curve.argmax(), np.flatnonzero(curve < share * curve.max())
    return int(low[low < top].max(initial=-1)) + 1, int(low[low > top].min(initial=len(curve))) - 1


def _smoothed(places: Real, curve: Real, reach: float, part: slice) -> Real:
    """By a parabola through each point's neighbours, which leaves a lobe its height and its width."""
    knots = np.unique(np.linspace(part.start, part.stop - 1, 200).astype(int))
    fitted = []
    for knot in knots:
        offsets = (places - places[knot]) / reach
        near = np.abs(offsets) < 1
        weights = np.sqrt(1 - offsets[near] ** 2)
        terms = np.vander(offsets[near], 3) * weights[:, None]
        fitted.append(np.linalg.lstsq(terms, curve[near] * weights, rcond=None)[0][-1])
    smooth = curve.copy()
    smooth[part] = np.interp(places[part], places[knots], fitted)
    return smooth


def _crossing(places: Real, curve: Real, inside: int, outside: int) -> float:
    """Where half power lies between two neighbours, on a straight line in decibels."""
    pair = [outside, inside]
    return float(np.interp(np.log(_HALF), np.log(np.maximum(curve[pair], 1e-30)), places[pair]))
