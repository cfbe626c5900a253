"""The JSON messages between a controller and an agent, which docs/reference/agent.md specifies."""

from dataclasses import asdict
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from irs_drivers.sequence import PatternSequence, Schedule

LARGEST_BYTES = 140_000
"""65,536 codes in hexadecimal, and the other fields."""

Word = Annotated[str, Field(max_length=200)]
HexCodes = Annotated[str, Field(pattern="^([0-9a-f]{2})*$")]


def sequence_fits(outputs: int, *, grouped: bool) -> bool:
    """Whether a request can hold two patterns, and the columns, in the digits that the largest pattern takes."""
    return outputs * (8 if grouped else 4) <= 2 * 65_536


class SequenceFields(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)
    first: HexCodes
    second: HexCodes
    columns: Annotated[str, Field(pattern="^([0-9a-f]{4})*$")] = ""
    seed: int
    first_row: int
    slots: int
    slot_us: int

    @classmethod
    def of(cls, sequence: PatternSequence) -> Self:
        return cls(
            first=sequence.first.tobytes().hex(),
            second=sequence.second.tobytes().hex(),
            columns="" if sequence.columns is None else sequence.columns.astype(">u2").tobytes().hex(),
            **{name: int(value) for name, value in asdict(sequence.schedule).items()},
        )

    def decoded(self) -> PatternSequence:
        first, second = (np.frombuffer(bytes.fromhex(codes), np.uint8) for codes in (self.first, self.second))
        columns = np.frombuffer(bytes.fromhex(self.columns), ">u2").astype(np.uint16) if self.columns else None
        return PatternSequence(first, second, Schedule(self.seed, self.first_row, self.slots, self.slot_us), columns)


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)
    version: Literal[1] = 1


class Request(Message):
    id: Annotated[int, Field(ge=0, lt=1 << 63)]
    """Rises with each request of one client."""
    op: Literal["acquire", "renew", "apply", "check", "release", "limits", "play", "end_play"]
    client: Word
    holder: Word = ""
    """Who the client is, for people."""
    lease: Word = ""
    deadline_s: float = 0
    """On the agent's clock, so the two machines' clocks need not agree."""
    codes: HexCodes = ""
    unchecked: bool = False
    """With `apply`: a `check` will follow, which may serve as the confirmation."""
    grouped: bool = False
    """With `limits`: whether the sequence will have columns."""
    sequence: SequenceFields | None = None


class Reply(Message):
    id: int | None
    now_s: float
    error: Literal["", "malformed", "busy", "no-lease", "stale", "input", "device"] = ""
    message: str = ""
    lease: str = ""
    lease_s: float = 0
    size: tuple[int, int, int] | None = None
    identity: str = ""
    tenure: str = ""
    """Stays the same for as long as no other client has had the lease."""
    previous: str = ""
    """The holder before this client, for people."""
    sha256: str = ""
    """Of the codes that were last applied, if that went well."""
    losses: int = 0
    """How often the board was found without its pattern. A count, so that a lost reply hides none."""
    knows_sequences: bool = False
    """After `acquire`. An older agent would answer their requests as malformed, with no id."""
    shortest_slot_s: float | None = None
    """After `limits`: None if the board cannot play."""
    played: bool = False
    """After `end_play`: whether the board played the sequence from `play` until then."""
