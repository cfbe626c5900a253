"""What arrives under a pattern."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """The power at the user's terminal."""

    power_db: float
    unit: str
    """"dBm" if the terminal's full scale is known, otherwise "dBFS"."""
    snr_db: float
    clipped: bool = False
    found: bool = True
    """Whether a tone stood out from the terminal's own noise."""

    @property
    def power(self) -> float:
        return 10 ** (self.power_db / 10)
