"""The refinements that a bench file can name."""

from irs_testbed.method.refinement.baselines import conditional_sample_mean, greedy
from irs_testbed.method.refinement.guided import Guided
from irs_testbed.method.refinement.task import Refiner


def refiner_named(name: str) -> Refiner | None:
    """A new one each time, since `Guided` remembers."""
    refiners: dict[str, Refiner | None] = {
        "guided": Guided(),
        "csm": conditional_sample_mean,
        "greedy": greedy,
        "none": None,
    }
    return refiners[name]
