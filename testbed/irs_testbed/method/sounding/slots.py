"""From a recording to the field in each slot. The pilots tell where the round begins, and keep the carrier's phase."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from irs_drivers.sequence import FRAME_SLOTS, Schedule
from irs_testbed.method.estimation.capture import CRYSTAL_TOLERANCE, Capture
from irs_testbed.method.model import Excitation
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.sounding.faults import BadRecording, Flaw
from irs_testbed.method.sounding.timing import CLOCK_TOLERANCE, half_slots, moving_mean, without_phase_noise

_SPARE_SLOTS = 3
_SURE_START = 8.0  # the log of the odds for the round's start, against the next best
_COHERENT_FRAMES, _TURNS_RAD = 8, (-0.8, -0.4, 0.0, 0.4, 0.8)  # what is left of the carrier's offset, in a frame
_MOST_WAYS = 2  # combinations of the channels, which carry nearly all of a small array's field
_BURST = 6.0  # standard deviations by which the level strays
_MOST_EXCESS, _LEAST_TRUSTED = 100.0, 0.25  # times that, so that the running sums stay exact; and of the slots
_WALK_RAD = 0.2  # how far the phase is taken to wander in a frame; it only sets how far the pilots are smoothed
_RAYLEIGH_SNR = 2.5  # a little over what the level of pure noise seems to have
_MOST_LAG = 0.06  # of a step, between the two halves of a slot
_STRICT = 0.5  # of the usual leniency
_MOST_CHANGE = 0.5  # of the field that a pattern adds
_SURE, _SURE_LAG = 4.0, 2.5  # standard deviations; a lag that is wrongly believed only makes the slots longer


@dataclass(frozen=True, eq=False)
class Slots:
    """What one receiver heard under the patterns of one excitation, in the order of time."""

    excitation: Excitation
    numbers: Integers
    """Of the slots, within their round."""
    values: Complex
    """Slots x the receiver's channels."""
    phases: Literal["held", "tracked", "free"]
    """Whether the values have their true phase, share one unknown phase, or have one each."""
    noise_power: float = 0.0
    """Of one value, as far as the receiver could measure it. The noise on the field may be larger."""
    trust: Real | float = 1.0
    """For each slot, from 1 down to 0 where a burst of interference has struck."""

    def pilots(self) -> Complex:
        """2 x channels: the mean field under the first pattern, and under the second."""
        schedule = self.excitation.schedule
        weights = self.trust * schedule.is_pilot[self.numbers] * (schedule.flips[self.numbers] == [[False], [True]])
        return weights @ self.values / (weights.sum(axis=1, keepdims=True) + 1e-30)


def samples_for(schedule: Schedule, sample_rate_hz: float) -> int:
    """How long a recording must be to hold every slot whole, wherever it starts."""
    slots = schedule.slots * (1 + CLOCK_TOLERANCE) + _SPARE_SLOTS
    return 64 * math.ceil(slots * schedule.slot_s * sample_rate_hz / 64)


def slots_of(
    capture: Capture, excitation: Excitation, settle_s: float, *, were_slow: bool = False
) -> list[Slots | Flaw]:
    """For each radio, which started at a moment of its own: its slots, or why there are none.

    Cells that `were_slow` for shorter slots do not get the benefit of the doubt again.
    """
    assert capture.sample_rate_hz and capture.tone_offset_hz is not None
    rate_hz, slot_s = capture.sample_rate_hz, excitation.schedule.slot_s
    band = capture.tone_offset_hz / rate_hz, CRYSTAL_TOLERANCE * capture.carrier_hz / rate_hz
    corrections = np.ones(len(capture.iq)) if capture.corrections is None else capture.corrections
    found: list[Slots | Flaw] = []
    for iq, factors in zip(by_radio(capture, capture.iq), by_radio(capture, corrections), strict=True):
        try:
            halves = half_slots(iq, slot_s * rate_hz, settle_s / slot_s, *band)
            early, late = (each[: excitation.schedule.slots] * factors for each in halves)
            found.append(_tracked(excitation, early, late, _STRICT if were_slow else 1))
        except BadRecording as bad:
            found.append(bad.flaw)
    return found


def by_radio(capture: Capture, per_channel: NDArray[Any]) -> list[NDArray[Any]]:
    return np.split(per_channel, np.cumsum([len(each) for each in capture.channels or ()], dtype=int)[:-1])


def _tracked(excitation: Excitation, early: Complex, late: Complex, leniency: float) -> Slots:
    schedule, values = excitation.schedule, (early + late) / 2
    if len(values) < schedule.slots:
        raise BadRecording(Flaw.NO_SLOTS)
    trust = _trust(values)
    numbers = (_first_slot(schedule, values, trust) + np.arange(schedule.slots)) % schedule.slots
    at = np.flatnonzero(numbers[:-1] % FRAME_SLOTS == 0)
    signs = np.where(schedule.flips[numbers[at]], -0.5, 0.5)[:, None]

    def pilots_in(fields: Complex) -> Complex:
        """Frames x channels: half the step from the second pattern to the first. Slow noise drops out of it."""
        return signs * (fields[at] - fields[at + 1])

    phases = _phases(pilots_in(values), moving_mean(values, FRAME_SLOTS)[at], trust[at])
    slope = (phases[-1] - phases[0]) / (at[-1] - at[0])
    slots = np.arange(len(values))
    turns = np.exp(-1j * (np.interp(slots, at + 0.5, phases - slope * at) + slope * (slots - 0.5)))[:, None]
    values, within = values * turns, (late - early) * turns

    sound, steady = trust[at] > 0.5, np.broadcast_to(values.mean(axis=0), values.shape)
    pilots = pilots_in(values)[sound]
    _expect_settled(pilots, (signs * within[at + 1])[sound], leniency)
    swings = without_phase_noise(np.diff(values, axis=0), steady[1:])
    _expect_still(pilots, float(np.median((np.abs(swings) ** 2).sum(axis=1))) / 2)
    noise_power = float(np.median(np.abs(without_phase_noise(within, steady)) ** 2)) / math.log(2) / 4
    return Slots(excitation, numbers, values, "tracked", noise_power, trust)


def _trust(values: Complex) -> Real:
    levels = moving_mean(np.linalg.norm(values, axis=1), 3).real
    strays = np.abs(levels - np.median(levels))
    excess = np.clip(strays / (_BURST * 1.48 * np.median(strays) + 1e-30), 1, _MOST_EXCESS)
    trust = moving_mean(excess**4, FRAME_SLOTS // 2).real ** -1
    if np.mean(values.any(axis=1) & (trust > 0.5)) < _LEAST_TRUSTED:
        raise BadRecording(Flaw.GAP)
    return trust


def _first_slot(schedule: Schedule, values: Complex, trust: Real) -> int:
    """The number of the slot in which the recording begins.

    The step between two pilots is the same in every frame but for a known sign. So each start is tried by how much of
    its steps' power adds up under those signs. They are added over a few frames at a time, in which the phase holds.
    """
    steps = without_phase_noise(values - np.roll(values, -1, axis=0), moving_mean(values, FRAME_SLOTS))
    steps = steps * np.minimum(trust, np.roll(trust, -1))[:, None]
    steps[-1] = 0
    frames, ways = schedule.slots // FRAME_SLOTS, np.linalg.eigh(steps.T.conj() @ steps)[1][:, -_MOST_WAYS:]
    used = frames // _COHERENT_FRAMES * _COHERENT_FRAMES
    steps = (steps @ ways).reshape(frames, FRAME_SLOTS, -1)[:used].astype(np.complex64)
    powers = (np.abs(steps) ** 2).sum(axis=(0, 2)) + 1e-30
    turned = steps[:, None] * np.exp(-1j * np.outer(np.arange(used), _TURNS_RAD)).astype(np.complex64)[..., None, None]
    runs = np.arange(used).reshape(-1, 1, _COHERENT_FRAMES)
    signs = np.where(schedule.flips[::FRAME_SLOTS], -1, 1).astype(np.float32)[
        (np.arange(frames)[:, None] + runs) % frames
    ]
    sums = signs @ turned.reshape(len(runs), _COHERENT_FRAMES, -1).view(np.float32)
    explained = (
        np.einsum("rfk,rfk->fk", sums, sums).reshape(frames, len(_TURNS_RAD), FRAME_SLOTS, -1).sum(axis=3).max(axis=1)
    )
    # Pilots leave only noise unexplained, where the other steps are random and have the usual power.
    usual, left = np.median(powers), np.maximum(powers - explained / _COHERENT_FRAMES, 1e-5 * powers)
    odds = used * (powers / usual - np.log(left / usual))
    best, second = np.argsort(odds, axis=None)[:-3:-1]
    if odds.flat[best] - odds.flat[second] < _SURE_START:
        raise BadRecording(Flaw.NO_SLOTS)
    frame, offset = divmod(int(best), FRAME_SLOTS)
    return (frame * FRAME_SLOTS - offset) % schedule.slots


def _phases(pilots: Complex, steady: Complex, trust: Real) -> Real:
    """The carrier's phase in each frame, from the pilots and the steady field, each as far as its level holds still."""
    columns, snr = [], 0.0
    for field in (pilots * trust[:, None], steady * trust[:, None]):
        sizes = np.abs(along := _principal(field))[trust > 0.5] + 1e-30
        own_snr = max(np.mean(sizes) ** 2 / (np.var(sizes) + 1e-60) / 2 - _RAYLEIGH_SNR, 0.001)
        columns.append(along * math.sqrt(own_snr) / sizes.mean())
        snr += own_snr
    carrier = _principal(np.column_stack(columns))
    ramp = np.angle(np.vdot(carrier[:-1], carrier[1:])) * np.arange(len(carrier))
    width = 1 + 2 * int(min(1 / (_WALK_RAD * math.sqrt(snr)), 4))
    return ramp + np.unwrap(np.angle(moving_mean(carrier * np.exp(-1j * ramp), width)))


def _principal(values: Complex) -> Complex:
    """For each row, its part in the one combination of the columns that carries the most."""
    return values @ np.linalg.eigh(values.T.conj() @ values)[1][:, -1]


def _expect_settled(pilots: Complex, within: Complex, leniency: float) -> None:
    """`within` is how the second pilot changes from its early half to its late one."""
    step = pilots.mean(axis=0)
    lags = -(within @ step.conj()).real / (np.vdot(step, step).real + 1e-30)
    if lags.mean() > leniency * (_MOST_LAG + _SURE_LAG * lags.std() / math.sqrt(len(lags))):
        raise BadRecording(Flaw.SLOW_CELLS)


def _expect_still(pilots: Complex, usual_power: float) -> None:
    """`usual_power` is that of the field which a pattern adds."""
    parts = np.array([each.mean(axis=0) for each in np.array_split(pilots, 4)])
    noise = np.median((np.abs(np.diff(pilots, axis=0)) ** 2).sum(axis=1)) / math.log(2) / 2 * 4 / len(pilots)
    change = (np.abs(parts - parts.mean(axis=0)) ** 2).sum(axis=1).max()
    if change > _MOST_CHANGE**2 * max(usual_power, np.sum(np.abs(parts.mean(axis=0)) ** 2)) + _SURE**2 / 2 * noise:
        raise BadRecording(Flaw.MOVED)
