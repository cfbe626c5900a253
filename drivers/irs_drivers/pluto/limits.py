"""What no Pluto can do. One that is not set up as an AD9361 has a narrower band, and says so when it is opened."""

from irs_drivers.limits import RadioLimits
from irs_drivers.pluto.control import MUTE_GAIN_DB

PLUTO_LIMITS = RadioLimits(
    radio="a Pluto",
    channels=2,
    carrier_hz=(70e6, 6e9),
    sample_rate_hz=(521_000, 30_720_000),
    rx_gain_db=(-10, 73),
    tx_gain_db=(MUTE_GAIN_DB, 0),
    tx_step_db=0.25,
)
