"""A cycle's sounding: measure each user's whole channel, design for it, and see whether the design bears it out."""

import math
from collections.abc import Sequence

import numpy as np

from irs_testbed.method.beamforming.channels import strongest
from irs_testbed.method.estimation.beating import relative_phase
from irs_testbed.method.model import BenchModel, Channel, Link, MeasuredChannel, UserModel
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Aim, Found, Refined
from irs_testbed.method.sounding.gathering import Gatherer, Instruments, Log
from irs_testbed.method.sounding.measured import Part, expected_loss_db, for_sending, joined, turned
from irs_testbed.method.sounding.place import place_of
from irs_testbed.method.sounding.planning import Wishes
from irs_testbed.method.units import decibels

_ATTEMPTS, _LOOKS = 2, 3
_SHORT_DB = 0.6  # under what was predicted, beyond the noise of a measurement
_TOO_NOISY_DB = 0.7
_WEAK = 0.25  # of the strongest stream's power at a user, under which a stream is meant for someone else
_TOO_NOISY = (
    "The sounding stayed too noisy, so the link may be {:.1f} dB short. Raise the signal or the receive gain, or "
    "method.slots."
)
_NOT_BORNE_OUT = (
    "The link measures {:.1f} dB under what the sounding predicted, twice in a row. Either the user moves, or the "
    "cells' states or their settling time are not as the bench file says, which `irs-testbed survey` measures."
)
_AGAIN = "The first sounding predicted {:.1f} dB more than the link then measured, so it was repeated."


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
        model, log, notes = self._model, Log(), []
        for attempt in range(_ATTEMPTS):
            sounded = [self._sound(instruments, link, log, random) for link in links]
            measured = [
                next(filter(None, (each[0][user] for each in sounded[::-1])), None) for user in range(len(users))
            ]
            channels = [for_sending(model, each) if each else None for each in measured]
            weights, setting = aim(channels)
            checks = zip(links, sounded, strict=True)
            short_db = max(self._shortfall_db(instruments, link, each, weights, setting) for link, (each, _) in checks)
            if not short_db:
                break
            notes += [] if attempt else [_AGAIN.format(short_db)]
        loss_db = sounded[-1][1]
        warnings = [_TOO_NOISY.format(loss_db)] if loss_db > _TOO_NOISY_DB else []
        warnings += [_NOT_BORNE_OUT.format(short_db)] if short_db else []
        notes += [f"A recording was left out, since {flaw.value}." for flaw in dict.fromkeys(log.flaws)]
        notes += [f"The recording of radio {n} was left out, since {flaw.value}." for n, flaw in log.left_out.items()]
        heard = sounded[0][0] if links[0].is_uplink else [None] * len(users)
        found = [
            Found(channel, place_of(model, each, user, random), listened, measured=each) if channel and each else None
            for channel, each, listened, user in zip(channels, measured, heard, users, strict=True)
        ]
        return Refined(weights, setting, found, tuple(warnings), tuple(notes))

    def _sound(
        self, instruments: Instruments, link: Link, log: Log, random: np.random.Generator
    ) -> tuple[list[MeasuredChannel | None], float]:
        """Each user's channel, and the most that noise is expected to cost anyone."""
        unknowns, gather = self._gatherer.unknowns, self._gatherer.gather
        ports = [None] if link.is_uplink else range(len(link.antennas))
        channels, losses_db = list[MeasuredChannel | None](), [0.0]
        for user, found in enumerate(
            zip(*[gather(instruments, link, port, log, random) for port in ports], strict=True)
        ):
            parts: list[Part] = [part for each in found for part in each or ()]
            if not all(found):
                channels.append(None)
                continue
            channel = joined(unknowns, parts, is_uplink=link.is_uplink)
            channels.append(channel if link.is_uplink else self._with_ports_tied(instruments, channel, user))
            sending = [part for part in parts if set(part.antennas) & set(self._model.downlink.antennas)]
            losses_db.append(min(expected_loss_db(unknowns, part.fit) for part in sending))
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

    def _shortfall_db(
        self,
        instruments: Instruments,
        link: Link,
        measured: Sequence[MeasuredChannel | None],
        weights: Complex,
        setting: Integers,
    ) -> float:
        """How far a served user measures under the prediction; or 0 if none does by more than noise explains."""
        model = self._model
        reflections, states = model.layout.cells.values[setting], model.layout.states_of(setting)
        fields = np.zeros((len(measured), model.uplink.array_size), complex)
        for user in model.served:
            if channel := measured[user]:
                fields[user, channel.antennas] = channel.fields(reflections)
        if link.is_uplink:
            fields[:, np.delete(np.arange(fields.shape[1]), model.downlink.antennas)] = 0
            expected = (np.abs(fields) ** 2).sum(axis=1, keepdims=True)
        else:
            expected = np.abs(fields[:, link.antennas] @ weights.T) ** 2
        limit_db, worst_db = _SHORT_DB + 2 * decibels(1 + 10 ** (-model.reading_snr_db / 20) / math.sqrt(2)), 0.0
        for beam, powers in zip(weights, expected.T, strict=False):
            users = np.flatnonzero(powers > _WEAK * expected.max(axis=1))
            looks_db: list[list[float]] = []
            while len(users) and len(looks_db) < _LOOKS:
                taken = instruments.take(link, states, beam).measurements(link)
                on_air = [model.on_downlink(each) if each and link.is_uplink else each for each in taken]
                looks_db.append(
                    [decibels(powers[n] / each.power) if (each := on_air[n]) and each.power else 0 for n in users]
                )
                if len(looks_db) == 1 and max(looks_db[0]) <= limit_db:
                    break
            worst_db = max(worst_db, float(np.median(looks_db, axis=0).max()) if looks_db else 0)
        return worst_db if worst_db > limit_db else 0.0
