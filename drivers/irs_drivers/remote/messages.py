"""The JSON messages between a controller and an agent, which docs/agent.md specifies."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

LARGEST_BYTES = 140_000
"""65,536 codes in hexadecimal, and the other fields."""

Word = Annotated[str, Field(max_length=200)]


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)
    version: Literal[1] = 1


class Request(Message):
    id: Annotated[int, Field(ge=0, lt=1 << 63)]
    """Rises with each request of one client."""
    op: Literal["acquire", "renew", "apply", "check", "release"]
    client: Word
    holder: Word = ""
    """Who the client is, for people."""
    lease: Word = ""
    deadline_s: float = 0
    """On the agent's clock, so the two machines' clocks need not agree."""
    codes: Annotated[str, Field(pattern="^([0-9a-f]{2})*$")] = ""
    unchecked: bool = False
    """With `apply`: a `check` will follow, which may serve as the confirmation."""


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
