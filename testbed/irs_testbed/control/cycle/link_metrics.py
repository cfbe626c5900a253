"""What each user gets from a cycle's design: as the controller expects it, and as it was read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.control.cycle.designing import Designer, gains_under
from irs_testbed.control.cycle.probing import Prober, Readings
from irs_testbed.control.cycle.results import AvoidedPlace, Design
from irs_testbed.method.beamforming.channels import best_gain
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import serve
from irs_testbed.method.model import BenchModel, Cells, Channel, Share, incident_field, shares
from irs_testbed.method.units import decibels


def noise_powers(model: BenchModel, prober: Prober, channels: Sequence[Channel | MeanPower | None]) -> list[float]:
    """Each user's noise, in the square of the unit in which refinement learned that user's channel.

    A reading states its own SNR. Captures have no absolute level, so theirs is set by what the model expects of the
    path through the surface, in the mean over the users.
    """
    site, ratios = model.downlink.site, []
    lit = np.abs(incident_field(site)) ** 2
    for user, channel in zip(model.users, channels, strict=True):
        if isinstance(channel, Channel) and (learned := np.sum(np.abs(channel.cascaded) ** 2)):
            offsets_m = site.surface.to_local(model.assumed(user).position_m) - site.surface.local_m
            ratios.append(np.log(learned / (site.leg_power(offsets_m, outgoing=True) @ lit).sum()))
    listened = float(np.exp(np.mean(ratios or [0]))) / model.snr
    read = (prober.probed_reading(user) for user in range(len(channels)))
    unread = (1 / model.snr if isinstance(channel, MeanPower) else listened for channel in channels)
    return [each.power / 10 ** (each.snr_db / 10) if each else other for each, other in zip(read, unread, strict=True)]


def predicted_shares(
    model: BenchModel, design: Design, users: Sequence[MeanPower | Channel | None], noises: Sequence[float] = ()
) -> list[Share | None]:
    """From each user's mean power; or from the channels that were learned, with the `noises` in their units."""
    snrs, alone = np.zeros((len(users), len(design.beams))), list[float | None]([None] * len(users))
    for number, (user, noise) in enumerate(zip(users, noises or [1 / model.snr] * len(users), strict=True)):
        if user:
            snrs[number] = gains_under(model, design, user) / noise
            alone[number] = snrs[number, 0] if model.has_lone_user else _gain_alone(user, model.layout.cells) / noise
    return [share if user else None for user, share in zip(users, shares(snrs, model.goal, alone), strict=True)]


def _gain_alone(user: MeanPower | Channel, cells: Cells) -> float:
    return best_gain(user, cells) if isinstance(user, Channel) else serve([user], cells=cells).gains[0, 0]


def at_avoided_places(designer: Designer, design: Design) -> tuple[AvoidedPlace, ...]:
    model = designer.model
    return tuple(
        AvoidedPlace(position_m, decibels(model.snr * gains_under(model, design, power).sum()))
        for position_m, power in zip(model.avoided_m, designer.avoided_powers, strict=True)
    )


def measured_shares(
    model: BenchModel, design: Design, final: Sequence[Readings], predicted: Sequence[Share | None]
) -> list[Share | None]:
    """`final` has each stream's readings. Taking turns is not tried, so its rate stays the predicted one."""
    if len(final) < len(design.beams):
        return [None] * len(model.users)
    by_user = list(zip(*final, strict=True))
    snrs = [[10 ** (reading.snr_db / 10) if reading else 0 for reading in readings] for readings in by_user]
    return [
        replace(share, turns_rate=expected.turns_rate if expected else None) if all(readings) else None
        for readings, share, expected in zip(by_user, shares(snrs, model.goal), predicted, strict=True)
    ]
