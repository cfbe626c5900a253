"""Going on with a survey's place after an interruption.

A survey chooses its patterns by its seed and by what it has measured. So it begins again, is handed the earlier
measurements as it asks for them, and arrives where it stopped.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.records.folder import Line
from irs_testbed.files.records.survey import SurveyFolder
from irs_testbed.method.model import Patterns

_WORTH_KEEPING = 128  # entries; checking them on resuming takes at least as many measurements


class SurveyJournal:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: SurveyFolder | None) -> None:
        self._folder, self._unwritten = folder, list[Line]()
        entries = folder.read() if folder and folder.is_begun else []
        self._is_written = len(entries) >= _WORTH_KEEPING
        self._left = deque(entries if self._is_written else ())

    @property
    def earlier(self) -> Sequence[Line]:
        """The entries that have not been asked for again."""
        return self._left

    def kept(self, pattern: Patterns, wait_s: float, measure: Callable[[], Line]) -> Line:
        """The next entry from before the interruption; or what `measure` gives, which is written down."""
        if self._left:
            entry = self._left.popleft()
            if entry["wait_s"] != wait_s or not np.array_equal(entry["pattern"], pattern):
                raise self.refusal(
                    "its patterns are not those that the survey asks for now, so it is damaged, or is of another "
                    "installation. Begin again, without --resume"
                )
            return entry
        self._write(entry := {"pattern": pattern.astype(np.int64), "wait_s": wait_s} | measure())
        return entry

    def refusal(self, why: str) -> InputError:
        return InputError(f"Cannot resume {self._folder and self._folder.path}: {why}.")

    def _write(self, entry: Line) -> None:
        if not self._folder:
            return
        if self._is_written:
            self._folder.add(entry)
            return
        self._unwritten.append(entry)
        if len(self._unwritten) == _WORTH_KEEPING:
            self._folder.begin_with(self._unwritten)
            self._is_written = True
