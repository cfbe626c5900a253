"""The measurements at one place of a survey, kept until they are fitted."""

import json
import shutil
from contextlib import suppress

import numpy as np

from irs_drivers.errors import InputError
from irs_testbed.files.disk import writing
from irs_testbed.files.records.folder import Line
from irs_testbed.files.records.job import JobFolder
from irs_testbed.files.records.shapes import SurveyLine
from irs_testbed.files.survey.arrays import packed, unpacked


class SurveyFolder(JobFolder):
    """An entry of its journal may hold arrays."""

    kind, journal = "survey", "measurements.jsonl"

    @property
    def exists(self) -> bool:
        """Whether the path is such a folder, and not something else of a lab's."""
        with suppress(InputError):
            return SurveyFolder(self.path).manifest["kind"] == self.kind
        return False

    def remove(self) -> None:
        if self.exists:
            with writing(self.path):
                shutil.rmtree(self.path)

    def set_aside(self) -> "SurveyFolder":
        """With the ending .previous, in place of an earlier one."""
        (previous := SurveyFolder(self.path.with_name(f"{self.path.name}.previous"))).remove()
        with writing(previous.path):
            self.path.rename(previous.path)
        return previous

    def begin_with(self, entries: list[Line]) -> None:
        if not self.is_begun:
            self.begin_job()
        self.write(self.journal, "".join(json.dumps(_stored(entry)) + "\n" for entry in entries))

    def add(self, entry: Line) -> None:
        self.append(self.journal, _stored(entry))

    def read(self) -> list[Line]:
        try:
            return [
                {key: unpacked(value) if isinstance(value, dict) else value for key, value in line.items()}
                for line in self.entries(self.journal, SurveyLine)
            ]
        except ValueError as error:
            raise InputError(f"Cannot resume {self.path}: {error}. Begin again, without --resume.") from None


def _stored(entry: Line) -> Line:
    return {key: packed(value) if isinstance(value, np.ndarray) else value for key, value in entry.items()}
