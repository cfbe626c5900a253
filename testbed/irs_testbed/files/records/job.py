"""The folder of a long job, which one process at a time may write, and which can go on after an interruption."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from irs_drivers.errors import InputError
from irs_drivers.holding import hold
from irs_testbed.files.bench import Config
from irs_testbed.files.disk import writing
from irs_testbed.files.records.folder import BENCH, MANIFEST, Folder, Line, bench_text

_WORDS = {"bench_sha256": "the bench or one of its files"}


class JobFolder(Folder):
    """It appears only when there is something to keep."""

    kind: ClassVar[str]
    journal: ClassVar[str]
    is_begun = False

    @contextmanager
    def taken(self, config: Config, plan: Line, *, resume: bool) -> Iterator[None]:
        """`plan` is all that tells this job from another. With `resume`, a folder with the same one `is_begun`."""
        self._config, self._plan = config, plan
        with hold(f"The {self.kind} in {self.path}", str(self.path.resolve())):
            if resume and (self.path / MANIFEST).exists():
                self._resume()
            else:
                self.refuse_used("" if resume else ", or go on with --resume")
            yield

    def begin_job(self, **facts: Any) -> None:
        self.begin(self.kind, self._config, **self._plan | facts)
        self.is_begun = True

    def _resume(self) -> None:
        """Make ready to go on appending, if the plan is still the one in the manifest."""
        if (kind := self.manifest["kind"]) != self.kind:
            raise InputError(f"Cannot resume {self.path} as a {self.kind}, since it holds a {kind}.")
        then = self.manifest
        if changed := [key for key, value in self._plan.items() if json.dumps(then.get(key)) != json.dumps(value)]:
            what = ", ".join(_WORDS.get(key, key) for key in changed)
            raise InputError(
                f"Cannot resume {self.path}, since this has changed: {what}. Give the same bench and all the same "
                "options as at first, or begin again."
            )
        self.write(BENCH, bench_text(self._config, self.path))  # a kill may have come between the manifest and this
        with writing(self.path), (self.path / self.journal).open("ab+") as file:
            file.seek(0)
            file.truncate(file.read().rfind(b"\n") + 1)  # a line that was cut off in writing
        self.is_begun = True
