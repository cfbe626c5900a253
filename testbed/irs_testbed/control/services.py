"""What each user gets from a cycle's design: as the controller expects it, as it was read, and as it truly is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irs_testbed.control.planner import Planner
from irs_testbed.control.probing import Prober, Readings
from irs_testbed.control.results import AvoidedPlace, Design
from irs_testbed.method.beamforming.aims import best_gain, gains_of
from irs_testbed.method.beamforming.goal import Share, shares
from irs_testbed.method.beamforming.power import MeanPower
from irs_testbed.method.beamforming.serving import serve
from irs_testbed.method.beamforming.spherical import incident_field
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.refinement.probe import Channel
from irs_testbed.method.units import decibels


def noise_powers(planner: Planner, prober: Prober, channels: Sequence[Channel | None]) -> list[float]:
    """Each user's noise, in the square of the unit in which refinement learned that user's channel.

    A reading states its own SNR. Captures have no absolute level, so theirs is set by what the model expects of the
    path through the surface, in the mean over the users.
    """
    lit, ratios = np.abs(incident_field(planner.site)) ** 2, []
    for user, channel in enumerate(channels):
        if channel and (learned := np.sum(np.abs(channel.cascaded) ** 2)):
            place_m, surface = planner.assumed(user, planner.stated(user)).position_m, planner.site.surface
            outgoing = planner.site.leg_power(surface.to_local(place_m) - surface.local_m, outgoing=True)
            ratios.append(np.log(learned / (outgoing @ lit).sum()))
    listened = float(np.exp(np.mean(ratios or [0]))) / planner.snr
    read = (prober.probed_reading(user) for user in range(len(channels)))
    return [reading.power / 10 ** (reading.snr_db / 10) if reading else listened for reading in read]


def from_channels(
    planner: Planner, channels: Sequence[Channel | None], noises: Sequence[float], weights: Complex, setting: Integers
) -> list[Share | None]:
    cells = planner.layout.cells
    snrs, alone = np.zeros((len(channels), len(weights))), list[float | None]()
    for user, (channel, noise) in enumerate(zip(channels, noises, strict=True)):
        if channel is None:
            alone.append(None)
            continue
        snrs[user] = gains_of(channel, weights, setting, cells) / noise
        is_alone = len(channels) == 1 and not planner.avoided_m
        alone.append(snrs[user, 0] if is_alone else best_gain(channel, cells) / noise)
    return [
        share if channel else None for channel, share in zip(channels, shares(snrs, planner.goal, alone), strict=True)
    ]


def from_models(planner: Planner, models: Sequence[MeanPower | None], design: Design) -> list[Share | None]:
    snrs, alone = np.zeros((len(models), len(design.beams))), list[float | None]()
    for user, model in enumerate(models):
        if model is None:
            alone.append(None)
            continue
        snrs[user] = planner.snr * np.array(planner.expected(model, design))
        is_alone = len(models) == 1 and not planner.avoided_m
        alone.append(
            snrs[user, 0] if is_alone else planner.snr * serve([model], cells=planner.layout.cells).gains[0, 0]
        )
    return [share if model else None for model, share in zip(models, shares(snrs, planner.goal, alone), strict=True)]


def at_avoided_places(planner: Planner, design: Design) -> tuple[AvoidedPlace, ...]:
    return tuple(
        AvoidedPlace(position_m, decibels(planner.snr * sum(planner.expected(model, design))))
        for position_m, model in zip(planner.avoided_m, planner.avoided_models, strict=True)
    )


def from_readings(
    planner: Planner, design: Design, final: Sequence[Readings], predicted: Sequence[Share | None]
) -> list[Share | None]:
    """`final` has each stream's readings. Taking turns is not tried, so its rate stays the predicted one."""
    if len(final) < len(design.beams):
        return [None] * len(planner.users)
    by_user = list(zip(*final, strict=True))
    snrs = [[10 ** (reading.snr_db / 10) if reading else 0 for reading in readings] for readings in by_user]
    return [
        replace(share, turns_rate=expected.turns_rate if expected else None) if all(readings) else None
        for readings, share, expected in zip(by_user, shares(snrs, planner.goal), predicted, strict=True)
    ]
