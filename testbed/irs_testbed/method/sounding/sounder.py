"""A cycle's sounding: measure each user's whole channel, design for it, and see whether the design bears it out."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from irs_testbed.method.beamforming.channels import strongest
from irs_testbed.method.estimation.beating import relative_phase
from irs_testbed.method.model import BenchModel, Channel, Link, MeasuredChannel, Measurement, UserModel
from irs_testbed.method.ndarrays import Complex, Integers, Real
from irs_testbed.method.refinement.probe import Aim, Found, Refined
from irs_testbed.method.sounding.faults import Flaw
from irs_testbed.method.sounding.gathering import Gatherer, Instruments, Tally
from irs_testbed.method.sounding.measured import Part, expected_loss_db, for_sending, joined, turned
from irs_testbed.method.sounding.place import place_of
from irs_testbed.method.sounding.planning import Wishes
from irs_testbed.method.units import decibels, listed

_ATTEMPTS, _LOOKS = 2, 3
_MISS_DB = 0.5  # off what was predicted, give or take the noise of a measurement
_MODEST_DB = 0.2
_TOO_NOISY_DB = 0.7
_WEAK = 0.25  # of the strongest stream's power at a user, under which a stream is meant for someone else
_TOO_NOISY = (
    "The sounding stayed too noisy, so the link may be {:.1f} dB short. Raise the signal or the receive gain, or "
    "method.slots."
)
_NOT_BORNE_OUT = (
    "The link measures {:.1f} dB off what the sounding predicted, twice in a row. Either the user moves, or the "
    "cells' states or their settling time are not as the bench file says, which `irs-testbed survey` measures."
)
_UNHEARD_PORT = "No carrier was heard from antenna {}, so the design does without it. Check its cable."
_AGAIN = "The link measured {:.1f} dB off what the first sounding predicted, so that was repeated."


class Sounder:
    def __init__(self, model: BenchModel, wishes: Wishes) -> None:
        self._model, self._gatherer = model, Gatherer(model, wishes)

    def refine(
        self,
        instruments: Instruments,
        links: Sequence[Link],
        users: Sequence[UserModel],
        aim: Aim,
        random: np.random.Generator,
    ) -> Refined:
        """The last of `links` gives the design. It raises `NoSounding` if recordings keep failing."""
        model, tally, notes = self._model, Tally(), []
        for attempt in range(_ATTEMPTS):
            sounded = [self._sound(instruments, link, tally, random) for link in links]
            measured = [
                next(filter(None, (each[0][user] for each in sounded[::-1])), None) for user in range(len(users))
            ]
            channels = [for_sending(model, each) if each else None for each in measured]
            weights, setting = aim(channels)
            checks = zip(links, sounded, strict=True)
            miss_db = max(self._check(instruments, link, each, weights, setting) for link, (each, _) in checks)
            if not miss_db:
                break
            notes += [] if attempt else [_AGAIN.format(miss_db)]
        loss_db = sounded[-1][1]
        warnings = [_TOO_NOISY.format(loss_db)] if loss_db > _TOO_NOISY_DB else []
        warnings += [_NOT_BORNE_OUT.format(miss_db)] if miss_db else []
        ports = {antenna for each in sounded[-1][0] if each for antenna in each.antennas.tolist()}
        if ports and not links[-1].is_uplink and (unheard := sorted({*links[-1].antennas} - ports)):
            warnings.append(_UNHEARD_PORT.format(listed(unheard)))
        for flaw in dict.fromkeys(tally.flaws):  # a user who has moved once may have gone on more slowly
            (warnings if flaw is Flaw.MOVED else notes).append(f"A recording was left out, since {flaw.value}.")
        notes += [f"The recording of radio {n} was left out, since {flaw.value}." for n, flaw in tally.left_out.items()]
        heard = sounded[0][0] if links[0].is_uplink else [None] * len(users)
        found = [
            Found(channel, place_of(model, each, user, random), listened, measured=each) if channel and each else None
            for channel, each, listened, user in zip(channels, measured, heard, users, strict=True)
        ]
        return Refined(weights, setting, found, tuple(warnings), tuple(notes))

    def _sound(
        self, instruments: Instruments, link: Link, tally: Tally, random: np.random.Generator
    ) -> tuple[list[MeasuredChannel | None], float]:
        """Each user's channel, and the most that noise is expected to cost anyone."""
        index, gather = self._gatherer.index, self._gatherer.gather
        ports = [None] if link.is_uplink else range(len(link.antennas))
        channels, losses_db = list[MeasuredChannel | None](), [0.0]
        for user, found in enumerate(
            zip(*[gather(instruments, link, port, tally, random) for port in ports], strict=True)
        ):
            parts: list[Part] = [part for each in found for part in each or ()]
            if not parts:
                channels.append(None)
                continue
            channel = joined(index, parts, is_uplink=link.is_uplink)
            channels.append(channel if link.is_uplink else self._with_ports_tied(instruments, channel, user))
            sending = [part for part in parts if set(part.antennas) & set(self._model.downlink.antennas)]
            losses_db.append(min(expected_loss_db(index, part.fit) for part in sending))
        return channels, max(losses_db)

    def _with_ports_tied(self, instruments: Instruments, measured: MeasuredChannel, user: int) -> MeasuredChannel:
        """Each port's recording has a phase of its own. Under a focus, each port's beat with the strongest tells it."""
        layout, link = self._model.layout, self._model.downlink
        if len(measured.antennas) == 1:
            return measured
        setting = strongest(Channel(measured.direct, measured.cascaded), layout.cells)[1]
        fields, states = measured.fields(layout.cells.values[setting]), layout.states_of(setting)
        ports = np.eye(len(fields))[[link.antennas.index(antenna) for antenna in measured.antennas]]
        first, turns = int(np.abs(fields).argmax()), np.ones(len(fields), complex)
        for other in np.delete(np.arange(len(fields)), first).tolist():

            def power_at(turn: complex, other: int = other) -> float:
                weights = (ports[first] + turn * ports[other]) / math.sqrt(2)
                reading = instruments.take(link, states, weights).readings[user]
                return reading.power if reading else 0.0

            best = relative_phase(power_at, 3)[0]
            turns[other] = np.exp(1j * np.angle(fields[first] / (best * fields[other] + 1e-100)))
        return turned(measured, turns)

    def _check(
        self,
        instruments: Instruments,
        link: Link,
        measured: Sequence[MeasuredChannel | None],
        weights: Complex,
        setting: Integers,
    ) -> float:
        """How far a served user measures off the prediction; or 0 if none does by more than noise explains."""
        model = self._model
        reflections, states = model.layout.cells.values[setting], model.layout.states_of(setting)
        fields = np.zeros((len(measured), model.uplink.array_size), complex)
        for user in model.served:
            if channel := measured[user]:
                fields[user, channel.antennas] = channel.fields(reflections)
        fields = fields[:, model.downlink.antennas]
        expected = (np.abs(fields) ** 2).sum(axis=1)[:, None] if link.is_uplink else np.abs(fields @ weights.T) ** 2
        looks = [partial(self._ports_shortfall_db, instruments, measured)] if not link.is_uplink else []
        for beam, powers in zip(weights, expected.T, strict=False):
            if len(users := np.flatnonzero(powers > _WEAK * expected.max(axis=1))):
                looks.append(partial(self._shortfalls_db, instruments, link, states, beam, users, fields))
        noise_db, worst_db = 2 * decibels(1 + 10 ** (-model.reading_snr_db / 20) / math.sqrt(2)), 0.0
        for look in looks:
            looks_db = [look()]
            if _miss_db(looks_db[0]) > _MISS_DB - min(noise_db, _MISS_DB / 2):
                looks_db += [look() for _ in range(_LOOKS - 1)]
            worst_db = max(worst_db, _miss_db(np.median(looks_db, axis=0)))
        return worst_db if worst_db > _MISS_DB + noise_db else 0.0

    def _ports_shortfall_db(self, instruments: Instruments, measured: Sequence[MeasuredChannel | None]) -> Real:
        """Of the sum over the ports, each under its own focus on one user.

        The design does without a port whose gains are wrong, and so bears out its prediction all the same.
        """
        layout, link = self._model.layout, self._model.downlink
        user, channel = next(((n, measured[n]) for n in self._model.served if measured[n]), (0, None))
        if not channel or len(channel.antennas) == 1:
            return np.zeros(1)
        expected = read = 0.0
        for column, antenna in enumerate(channel.antennas.tolist()):
            setting = strongest(Channel(channel.direct[[column]], channel.cascaded[:, [column]]), layout.cells)[1]
            port = np.equal(link.antennas, antenna).astype(complex)
            if reading := instruments.take(link, layout.states_of(setting), port).measurements(link)[user]:
                expected += abs(channel.fields(layout.cells.values[setting])[column]) ** 2
                read += reading.power
        return np.array([decibels(expected / read) if read else 0.0])

    def _shortfalls_db(
        self, instruments: Instruments, link: Link, states: Integers, beam: Complex, users: Integers, fields: Complex
    ) -> Real:
        """One measurement, against the `fields` of users x antennas that send. A user who is lost has no shortfall."""
        taken = instruments.take(link, states, beam).measurements(link)
        sent = [self._model.on_downlink(each) if each and link.is_uplink else each for each in taken]
        return np.array([_shortfall_db(each, fields[n]) if (each := sent[n]) else 0 for n in users])


def _shortfall_db(measurement: Measurement, fields: Complex) -> float:
    """Only what a beam matched to the prediction collects counts: a wrong field may well have the right power."""
    expected = collected = 0.0
    for part in measurement.coherent_parts():
        if power := float(np.linalg.norm(predicted := part.beams @ fields)) ** 2:
            expected, collected = expected + power, collected + abs(np.vdot(predicted, part.values)) ** 2 / power
    return decibels(expected / collected) if collected else 0.0


def _miss_db(shortfalls_db: Real) -> float:
    """A link well over the prediction shows a poor sounding too. But noise makes a prediction a little modest."""
    return float(np.maximum(shortfalls_db, -shortfalls_db - _MODEST_DB).max())
