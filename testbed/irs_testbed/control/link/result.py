"""What sending data gives, and its JSON."""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.files.records.folder import Line
from irs_testbed.files.shown import Shown
from irs_testbed.method.brief import brief
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.units import pairs


class CaseTruth(NamedTuple):
    snr_db: float
    rate: float


@dataclass(frozen=True, eq=False)
class LinkCase:
    """What one user received of one modulation, under one pattern. Only the frames that were found count.

    Attributes:
        user: The name in the bench file.
        avoid: Whether this user is to be kept quiet.
        pattern: "parked" or "designed".
        bit_error_rate: None if there was no error. `bit_error_rate_bound` then has the 95% upper bound.
        evm_db: Against the sent symbols, and negative when good. Like each figure below, it is None without a frame.
        snr_db: On a used subcarrier, in the mean.
        rate: The mean of log2(1 + SNR) over the used subcarriers, in bit/s/Hz; 0 without a frame.
        predicted_carrier_rate: What the cycle predicted of its design, for a bare carrier.
        predicted_rate: The same at the frames' power and in their band, so that it compares with `rate`. It is None
            unless the frames were sent under the cycle's whole design.
        offset_hz: Between the two radios' oscillators.
        subcarriers_hz: From the carrier.
        subcarrier_snr_db: NaN where nothing stood out from the noise.
        weights: For each antenna.
        states: Rows x columns, seen from the front.
        symbols: The first few thousand after the equaliser, on the scale of a constellation of unit mean power.
        truth: The simulator's `snr_db` and `rate` at the power that was sent, if it made every measurement.
        warnings: Sentences about what harms the result, and what to do about it.
        notes: Sentences about how the frames differ from the design.
    """

    user: str
    avoid: bool
    pattern: str
    modulation: str
    frames_expected: int
    frames_found: int
    bits: int
    bit_errors: int
    bit_error_rate: float | None
    bit_error_rate_bound: float | None
    evm_db: float | None
    snr_db: float | None
    rate: float
    predicted_rate: float | None
    predicted_carrier_rate: float | None
    offset_hz: float | None
    subcarriers_hz: Real
    subcarrier_snr_db: Real
    weights: Complex
    states: Integers = field(repr=False)
    symbols: Complex
    truth: CaseTruth | None
    simulated_devices: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    __repr__ = brief

    def to_json(self) -> dict[str, Any]:
        """The line that `link --json` prints."""
        line = {name: value for name, value in vars(self).items() if name not in ("states", "symbols", "truth")}
        return line | {
            "subcarriers_hz": self.subcarriers_hz.tolist(),
            "subcarrier_snr_db": [None if math.isnan(db) else round(db, 2) for db in self.subcarrier_snr_db.tolist()],
            "weights": pairs(self.weights),
            **{name: list(line[name]) for name in ("simulated_devices", "warnings", "notes")},
            **({"truth": self.truth._asdict()} if self.truth else {}),
        }


@dataclass(frozen=True, eq=False, repr=False)
class LinkResult(Shown):
    """The data that came through, with the surface parked and with the design.

    Attributes:
        cases: A `LinkCase` for each user, pattern and modulation, in that order.
        cycle: Whose design was used, and is on the surface and the transmitter again.
        warnings: Those of every case, and of any user who was left out.
    """

    cases: tuple[LinkCase, ...]
    cycle: Cycle
    warnings: tuple[str, ...]
    _name: str

    def rate(self, pattern: str = "designed", user: int = 0) -> float:
        """In bit/s/Hz under "parked" or "designed": the mean of what the modulations measured."""
        names = [each.name for number, each in enumerate(self.cycle.users) if number == user]
        if not (rates := [case.rate for case in self.cases if case.pattern == pattern and case.user in names]):
            raise InputError(f'Nothing was measured of user {user!r} under {pattern!r}. Try 0, and "parked".')
        return fmean(rates)


def stored_line(case: LinkCase) -> Line:
    """All that a folder keeps of it, and that a picture needs."""
    return case.to_json() | {"states": case.states.tolist(), "symbols": pairs(case.symbols.round(3))}
