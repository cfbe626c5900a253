"""The time of a cycle, stage by stage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

STAGES = ("capture", "estimate", "optimize", "push", "refine")


class Stopwatch:
    """Every moment is charged to exactly one stage, the innermost, so the stages add up to the whole."""

    def __init__(self) -> None:
        self._ms = dict.fromkeys(STAGES, 0.0)
        self._stage, self._since = STAGES[0], time.perf_counter()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        outer = self._switch(stage)
        try:
            yield
        finally:
            self._switch(outer)

    def read_ms(self) -> dict[str, float]:
        self._switch(self._stage)
        return dict(self._ms)

    def _switch(self, stage: str) -> str:
        now, before = time.perf_counter(), self._stage
        self._ms[before] += (now - self._since) * 1e3
        self._stage, self._since = stage, now
        return before
