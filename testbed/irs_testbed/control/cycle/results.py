"""What a cycle gives, and its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from irs_testbed.devices.simulated.truth import Truth
from irs_testbed.files.bench import Config
from irs_testbed.files.shown import Shown
from irs_testbed.method.brief import brief
from irs_testbed.method.estimation.capture import Capture, sha256
from irs_testbed.method.estimation.estimate import Estimate
from irs_testbed.method.estimation.observation import Observation
from irs_testbed.method.model import BenchModel, Location, MeasuredChannel, Reading, Share
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.units import pairs


@dataclass(frozen=True, eq=False)
class Design:
    """A transmit beam and a pattern.

    Attributes:
        weights: One complex factor for each antenna, of unit norm, with 0 where an antenna does not transmit.
        states: Rows x columns, seen from the front.
        predicted_snr_db: What the model expects of the open-loop design, for the first user who is served.
        predicted_without_surface_db: The same with the surface taken away.
        streams: With a stream for each user, streams x antennas, of unit norm over all of them. `weights` is then
            the first stream's beam, which is the one that stays on the air.
    """

    weights: Complex
    states: Integers
    predicted_snr_db: float | None = None
    predicted_without_surface_db: float | None = None
    streams: Complex | None = None

    __repr__ = brief

    @property
    def beams(self) -> Complex:
        """Streams x antennas, also where there is only one stream."""
        return self.weights[None] if self.streams is None else self.streams

    def to_json(self) -> dict[str, Any]:
        """The keys `weights`, `streams`, `states` and `snr_db` of `run --json`."""
        return {
            "weights": pairs(self.weights),
            "streams": None if self.streams is None else [pairs(beam) for beam in self.streams],
            "states": self.states.tolist(),
            "snr_db": {
                "predicted": self.predicted_snr_db,
                "predicted_without_surface": self.predicted_without_surface_db,
            },
        }


@dataclass(frozen=True, eq=False)
class AvoidedPlace:
    position_m: Real
    predicted_snr_db: float
    """What the model expects there of the final design, over all streams."""


@dataclass(frozen=True, eq=False)
class UserResult:
    """What one cycle found of one user, and did for them. Whatever it did not estimate or read is None.

    Attributes:
        name: From the bench file.
        avoid: Whether this is a place to keep quiet.
        silent: Whether nothing was heard of this user.
        captures: What the array heard of this user.
        observation: The direct path at each antenna, from those captures.
        estimate: The direction from the array.
        location: That direction and the range, as a place in the room.
        refined: Where refinement found the user.
        reading: Under the final design, of this user's own stream.
        readings: Every reading of the cycle, whatever it was for.
        parked_reading: With the surface parked, under the best beam for that.
        predicted: The `maths.Share` that the controller expects: `sinr_db`, `rate` and `turns_rate`.
        measured: The same from the readings.
        true: The same from the simulator's truth.
        truth: The simulator's score, with the optimum for this user alone.
        notes: Doubts about this user's angle, and the place from it, on which the link does not depend.
        channel: The `MeasuredChannel`, after a sounding.
    """

    name: str
    avoid: bool = False
    silent: bool = False
    captures: tuple[Capture, ...] = ()
    observation: Observation | None = None
    estimate: Estimate | None = None
    location: Location | None = None
    refined: Location | None = None
    reading: Reading | None = None
    readings: tuple[Reading, ...] = ()
    parked_reading: Reading | None = None
    predicted: Share | None = None
    measured: Share | None = None
    true: Share | None = None
    truth: Truth | None = None
    notes: tuple[str, ...] = ()
    channel: MeasuredChannel | None = None

    __repr__ = brief

    def to_json(self) -> dict[str, Any]:
        """One entry of `users` in `run --json`."""
        services = {"predicted": self.predicted, "measured": self.measured, "true": self.true}
        return {
            "name": self.name,
            "avoid": self.avoid,
            "silent": self.silent,
            **_whereabouts_json(self.estimate, self.location, self.refined),
            "power": _power_json(self.reading),
            **{source: _share_json(each) for source, each in services.items()},
            **({"truth": self.truth.to_json()} if self.truth else {}),
            "notes": list(self.notes),
            "channel": self.channel and {"link": self.channel.link, "clarity": self.channel.clarity},
        }


@dataclass(frozen=True, eq=False, repr=False)
class Cycle(Shown):
    """One whole cycle. The attributes that `UserResult` also has are those of the first user who is served.

    Attributes:
        number: From 0.
        design: What is on the surface and the transmitter when the cycle ends.
        timing_ms: For each stage. They add up to the cycle's time.
        warnings: Sentences about what harms the result, and what to do about it.
        users: A `UserResult` for each user, in the bench file's order.
        simulated_devices: Which of "radios", "terminal", "meter" and "board" were simulated or emulated.
        avoided_places: For each of `method.avoid_m`, its `position_m` and its `predicted_snr_db`.
        notes: Sentences about doubts that do not harm the result. Among several users, each begins with a name.
    """

    number: int
    captures: tuple[Capture, ...]
    observation: Observation | None
    estimate: Estimate | None
    location: Location | None
    design: Design
    reading: Reading | None
    readings: tuple[Reading, ...]
    timing_ms: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    parked_reading: Reading | None = None
    truth: Truth | None = None
    refined: Location | None = None
    users: tuple[UserResult, ...] = ()
    simulated_devices: tuple[str, ...] = ()
    avoided_places: tuple[AvoidedPlace, ...] = ()
    notes: tuple[str, ...] = ()
    channel: MeasuredChannel | None = None
    _bench: tuple[Config, BenchModel] | None = None
    """On which it ran, for its picture."""

    @property
    def probes(self) -> int:
        """How many readings were taken."""
        return max(len(self.readings), *(len(user.readings) for user in self.users), 0)

    def to_json(self) -> dict[str, Any]:
        """The line that `run --json` prints."""
        design, captures = self.design.to_json(), every_capture(self)
        design["snr_db"]["measured"] = self.reading and self.reading.snr_db
        design["snr_db"]["parked"] = self.parked_reading and self.parked_reading.snr_db
        return {
            "cycle": self.number,
            "simulated_devices": list(self.simulated_devices),
            "capture_sha256": sha256(captures) if captures else None,
            **_whereabouts_json(self.estimate, self.location, self.refined),
            **design,
            "power": _power_json(self.reading),
            **({"truth": self.truth.to_json()} if self.truth else {}),
            "users": [user.to_json() for user in self.users],
            "avoided_places": [
                {"position_m": place.position_m.tolist(), "predicted_snr_db": place.predicted_snr_db}
                for place in self.avoided_places
            ],
            "captures": len(self.captures),
            "probes": self.probes,
            "timing_ms": {stage: round(ms, 3) for stage, ms in self.timing_ms.items()},
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def first_served(users: Sequence[UserResult]) -> int:
    return next(number for number, user in enumerate(users) if not user.avoid)


def cycle_of(number: int, design: Design, users: list[UserResult], **more: Any) -> Cycle:
    first = users[first_served(users)]
    shared = {name: value for name, value in vars(first).items() if name in Cycle.__dataclass_fields__}
    return Cycle(number=number, design=design, users=tuple(users), **shared | more)


def every_capture(cycle: Cycle) -> list[Capture]:
    """User by user."""
    return [capture for user in cycle.users for capture in user.captures]


def _whereabouts_json(estimate: Estimate | None, location: Location | None, refined: Location | None) -> dict[str, Any]:
    return {
        "direction": estimate and estimate.direction.tolist(),
        "std_deg": estimate and estimate.std_deg,
        "fit": estimate and estimate.fit,
        "ambiguous": estimate and estimate.ambiguous,
        "other_sources": estimate and estimate.to_json()["other_sources"],
        "user_position_m": location and location.position_m.tolist(),
        "user_covariance_m2": location and location.covariance_m2.tolist(),
        "refined_position_m": refined and refined.position_m.tolist(),
        "refined_covariance_m2": refined and refined.covariance_m2.tolist(),
    }


def _share_json(share: Share | None) -> dict[str, Any] | None:
    return {"sinr_db": share.sinr_db, "rate": share.rate, "turns_rate": share.turns_rate} if share else None


def _power_json(reading: Reading | None) -> dict[str, Any] | None:
    if reading is None:
        return None
    return {"value": reading.power_db, "unit": reading.unit, "phase_deg": reading.phase_deg}
