"""What is known of a kind of radio before one is opened."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RadioLimits:
    """A pair is the lowest and the highest value."""

    radio: str
    """For messages."""
    channels: int
    carrier_hz: tuple[float, float]
    sample_rate_hz: tuple[float, float]
    rx_gain_db: tuple[float, float]
    tx_gain_db: tuple[float, float]
    tx_step_db: float
