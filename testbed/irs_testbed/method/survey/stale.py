"""Noticing, from a cycle's measurements, that a panel has moved since the survey."""

from collections.abc import Sequence

from irs_testbed.method.refinement.probe import Found, Known, Prior, Trial

_STALE = (
    "The measurements do not bear out the survey, which may be stale. If the surface or the base station has been "
    "moved or rewired, run `irs-testbed survey` with --new."
)


def stale_warning(
    known: Known, priors: Sequence[Prior], trials: Sequence[Trial], found: Sequence[Found | None]
) -> str | None:
    heard = [each for each in found if each]
    return _STALE if heard and all(each.shortfall for each in heard) else None
