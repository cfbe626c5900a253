"""The radios that can be emulated, as their makers' manuals and their SoapySDR modules describe them."""

from dataclasses import dataclass, replace

Steps = tuple[float, float, float]
"""The lowest, the highest, and the step; 0 for any."""


@dataclass(frozen=True)
class RadioModel:
    """A pair is for transmitting and then receiving, as SoapySDR numbers them."""

    name: str
    band_hz: Steps
    gains_db: tuple[Steps, Steps]
    antennas: tuple[tuple[str, ...], tuple[str, ...]]
    """The last of each is the one after opening."""
    channels: tuple[int, int] = (2, 2)
    rates_hz: Steps = (0.2e6, 61.44e6, 0)
    master_clock_hz: float | None = None
    """Which a rate must divide. None if it follows the rate."""
    bandwidths_hz: Steps = (0.2e6, 56e6, 0)
    full_scale: int = 32768
    serial_key: str = "serial"
    clocks: tuple[str, ...] = ()
    packet: int = 2040
    """The most samples that one read gives."""
    transfers: int = 0
    """How many packets are on their way to the transmitter, beyond its queue."""
    is_usrp: bool = False
    """It has a clock that always runs, and sensors; and it starts streams at a stated time."""
    stamps_samples: bool = True
    has_agc: bool = False
    has_ad9361_streams: bool = False
    """Two channels halve the fastest rate, and cannot go with one channel the other way."""
    holds_phase: bool = False
    """Between its channels, from one tuning to the next."""
    is_full_duplex: bool = True
    stream_arguments: tuple[str, ...] = ()
    """Without which its receive channels are not in phase."""


B210 = RadioModel(
    "B210",
    band_hz=(70e6, 6e9, 0),
    gains_db=((0, 89.75, 0.25), (0, 76, 1)),
    antennas=(("TX/RX",), ("TX/RX", "RX2")),
    serial_key="mboard_serial",
    clocks=("internal", "external", "gpsdo"),
    is_usrp=True,
    has_agc=True,
    has_ad9361_streams=True,
    holds_phase=True,
)
X310_WITH_UBX = replace(
    B210,
    name="X310",
    band_hz=(10e6, 6e9, 0),
    gains_db=((0, 31.5, 0.5), (0, 31.5, 0.5)),
    rates_hz=(0.2e6, 200e6, 0),
    master_clock_hz=200e6,
    bandwidths_hz=(160e6, 160e6, 0),
    has_agc=False,
    has_ad9361_streams=False,
    holds_phase=False,
)
LIMESDR = RadioModel(
    "LimeSDR-USB",
    band_hz=(0.1e6, 3.8e9, 0),
    gains_db=((-12, 64, 1), (-12, 61, 1)),
    antennas=(("NONE", "BAND2", "BAND1"), ("NONE", "LNAH", "LNAL", "LNAW")),
    bandwidths_hz=(1.4e6, 130e6, 0),
    full_scale=32767,
    serial_key="boardSerialNumber",
    packet=1020,
    stream_arguments=("alignPhase=true",),
)
BLADERF_2 = RadioModel(
    "bladerf2",
    band_hz=(70e6, 6e9, 0),
    gains_db=((-23.75, 66, 1), (-15, 60, 1)),
    antennas=(("TX",), ("RX",)),
    rates_hz=(520_834, 61.44e6, 0),
    full_scale=2048,
    packet=4096,
    stamps_samples=False,
    has_agc=True,
)
HACKRF = RadioModel(
    "HackRF One",
    band_hz=(1e6, 6e9, 0),
    gains_db=((0, 61, 1), (0, 116, 2)),
    antennas=(("TX/RX",), ("TX/RX",)),
    channels=(1, 1),
    rates_hz=(1e6, 20e6, 0),
    bandwidths_hz=(1.75e6, 28e6, 0),
    full_scale=128,
    packet=131_072,
    transfers=4,
    stamps_samples=False,
    is_full_duplex=False,
)
_BY_DRIVER = {"lime": LIMESDR, "bladerf": BLADERF_2, "hackrf": HACKRF}


def model_for(arguments: dict[str, str]) -> RadioModel:
    """What stands in for the radio that SoapySDR would find by these. For any that is not known, a B210 does."""
    return X310_WITH_UBX if arguments.get("type") == "x300" else _BY_DRIVER.get(arguments.get("driver", ""), B210)


def coerced(value: float, steps: Steps) -> float:
    """No module complains of a value that it does not have."""
    low, high, step = steps
    return min(max(round(value / step) * step if step else value, low), high)
