"""One line of the doctor's report."""

from dataclasses import dataclass
from typing import Literal

from irs_drivers.errors import IrsError


@dataclass(frozen=True)
class Verdict:
    check: str
    status: Literal["ok", "warning", "fault"]
    detail: str
    exit_status: int = 0

    @classmethod
    def of_error(cls, check: str, error: IrsError) -> "Verdict":
        return cls(check, "fault", str(error), error.exit_status)
