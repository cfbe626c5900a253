"""Sharing out a cycle's measurements among the stages of guided refinement."""

from typing import NamedTuple

from irs_testbed.method.model import BenchModel, Link

_READ_SHARE, _FEWEST_READINGS, _MOST_READINGS = 0.5, 3, 10  # after listening, where the bench is not reciprocal
_NULL_CAPTURES, _NULL_READINGS_PER_STREAM = 6, 12


class Stage(NamedTuple):
    """It measures on its link until only `spare` measurements are left. What it does not need passes to the next."""

    link: Link
    spare: int


class Budget(NamedTuple):
    """The stages in their order. What the last one spares is for reading the other streams."""

    search: list[Stage]
    answer: Stage | None
    """One reading of the search's design."""
    nulls: Stage | None


def for_nulls(model: BenchModel, feedback: Link, *, can_read: bool) -> tuple[Link, int]:
    """The link on which the nulls are deepened, and the most measurements that are worth spending on them."""
    streams = model.goal.stream_count(len(model.users))
    if not (model.goal.avoid or streams > 1):
        return feedback, 0
    if feedback.is_uplink and model.reciprocal:
        return feedback, _NULL_CAPTURES
    return model.downlink, _NULL_READINGS_PER_STREAM * streams if can_read else 0


def share_out(model: BenchModel, feedback: Link, total: int, *, can_read: bool) -> Budget:
    streams, downlink = model.goal.stream_count(len(model.users)), model.downlink
    null_link, most = for_nulls(model, feedback, can_read=can_read)
    nulling = min(most, total // 3)
    for_streams = 0 if feedback.is_uplink else min(streams - 1, total - nulling - 1)
    nulls, spare = Stage(null_link, for_streams) if nulling else None, nulling + for_streams
    if not feedback.is_uplink:
        return Budget([Stage(downlink, spare + (total - spare > 1))], Stage(downlink, spare), nulls)
    readings = min(_MOST_READINGS, int(_READ_SHARE * (total - spare)))
    if can_read and not model.reciprocal and readings >= _FEWEST_READINGS:
        return Budget([Stage(feedback, spare + readings), Stage(downlink, spare)], None, nulls)
    return Budget([Stage(feedback, spare)], None, nulls)
