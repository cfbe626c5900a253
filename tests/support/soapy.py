"""Benches of emulated SoapySDR radios. An address here only chooses the emulator, and is never opened."""

from contextlib import closing, contextmanager
from dataclasses import replace

from irs_drivers.soapy.radio import SoapyRadio
from irs_testbed.files.bench import load_config, radio_settings

SMALL = {"method.probes": 4, "radio.samples": 1024, "surface.rows": 4, "surface.columns": 4, "radio.timeout_s": 10}
B210, X310 = "soapy:driver=uhd,type=b200", "soapy:driver=uhd,type=x300"
LIME, BLADERF, HACKRF = (f"soapy:driver={name}" for name in ("lime", "bladerf", "hackrf"))


def like(array, terminal=None):
    """With gains that every one of them has."""
    named = {"base_station.radios": [f"{array},serial=1"], "user.radio": f"{terminal or array},serial=2"}
    return SMALL | named | {"radio.rx_gain_db": 30, "user.rx_gain_db": 30, "radio.tx_gain_db": -30}


@contextmanager
def driver_of(emulator, channels=2, **changes):
    """Open, and set up as lab.toml says."""
    config = load_config("lab.toml")
    settings = replace(radio_settings(config, channels, config.radio.rx_gain_db), **changes)
    with closing(SoapyRadio(emulator.address, settings)) as radio:
        radio.open()
        yield radio
