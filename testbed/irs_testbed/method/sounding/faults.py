"""Why a recording cannot be used."""

from enum import Enum


class Flaw(Enum):
    """Each value ends the sentence "A recording was left out, since ..."."""

    NO_CARRIER = "no carrier was heard in it"
    NO_SLOTS = (
        "it shows no sign of the sequence. Either the board did not play it, the surface does not switch, or the "
        "reflection lies in the noise"
    )
    GAP = "its slots do not keep time. Either the radio dropped samples, or the board stalled"
    SLOW_CELLS = "the cells were still moving within their slots. Set surface.settle_s, or let a survey measure it"
    CLIPPED = "it was clipping"
    MOVED = "the channel changed while it lasted, as when the user moves. A sounding needs a room that keeps still"


class BadRecording(Exception):
    def __init__(self, flaw: Flaw) -> None:
        super().__init__(flaw.value)
        self.flaw = flaw


class NoSounding(Exception):
    """Too many recordings were bad. Its text is the flaw that tells most."""
