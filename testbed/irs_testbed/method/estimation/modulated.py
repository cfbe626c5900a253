"""Signals that are no tone, which show only in the covariance between the channels."""

import math
from typing import NamedTuple

import numpy as np

from irs_testbed.method.estimation.signals import FAINTEST
from irs_testbed.method.ndarrays import Complex, Samples

_MOST_SOURCES = 6
_KEPT_SAMPLES = 2048
_LEAST_EXCESS = 0.2  # over the noise, summed over the channels: real receivers share a little of theirs


class Modulated(NamedTuple):
    values: Complex
    """The principal component: with one source, its amplitude in each channel."""
    samples: Complex
    """Channels x some samples, free of noise, whose rank is the number of sources. One source needs one column."""
    noise_power: float
    """Of one sample."""
    sources: int


def principal_component(iq: Samples) -> Modulated:
    """For a capture (channels x samples) that is too short to count its sources: there is one, or none."""
    channels, count = iq.shape
    powers, vectors = np.linalg.eigh((iq @ iq.conj().T).astype(complex) / count)
    others = min(channels, count) - 1
    noise = max(0.0, float(powers[:-1].sum())) / others * min(1, count / channels) if others else 0.0
    values = np.asarray(vectors[:, -1] * math.sqrt(max(0.0, powers[-1] - noise)), np.complex128)
    return Modulated(values, values[:, None], noise, int(powers[-1] > 1.5 * noise * _noise_edge(channels, count)))


def find_modulated(iq: Samples) -> Modulated | None:
    """What the channels of `iq` (channels x samples) have in common, if anything.

    Each channel is scaled by the power that no other channel explains. Noise then gives eigenvalues of at most 1,
    however unequal the channels, and each source gives one above it (Guttman's bound on the number of factors).
    """
    channels, count = iq.shape
    if count < 2 * channels:
        short = principal_component(iq)
        return short if short.sources else None
    products = iq.dot(iq.conj().T).astype(complex)
    sizes = np.sqrt(products.diagonal().real + 1e-60)
    correlation = products / sizes / sizes[:, None]
    excess = max(_LEAST_EXCESS, 2.5 * (_noise_edge(channels, count) - 1))
    np.fill_diagonal(correlation, 1 + 1e-5)  # keeps a silent or a noiseless channel invertible
    boost = np.sqrt(np.abs(np.linalg.inv(correlation).diagonal()))
    own = sizes / boost / math.sqrt(count)
    ratios, vectors = np.linalg.eigh(correlation * boost * boost[:, None])
    ratios, vectors = ratios[::-1], vectors[:, ::-1]
    above = int((ratios > (1 + excess) / (1 - channels / count)).sum())
    if not 0 < above < channels:
        return None
    noise = ratios[above:].mean()
    amplitudes = own[:, None] * vectors[:, :above] * np.sqrt(ratios[:above] - noise)
    axes, strengths, turn = np.linalg.svd(amplitudes, full_matrices=False)
    sources = min(_MOST_SOURCES, int((strengths**2 > FAINTEST * strengths[0] ** 2).sum()))
    amplitudes = axes[:, :sources] * strengths[:sources]
    samples = amplitudes
    if sources > 1:
        some = iq[:, :: math.ceil(count / _KEPT_SAMPLES)]
        waveforms = turn[:sources] @ (vectors[:, :above] / np.sqrt(ratios[:above])).conj().T @ (some / own[:, None])
        samples = amplitudes @ waveforms
    return Modulated(amplitudes[:, 0], samples, float(noise * (own**2).mean()), sources)


def _noise_edge(channels: int, count: int) -> float:
    """The largest eigenvalue that noise of unit power gives (Marchenko and Pastur)."""
    return (1 + math.sqrt(channels / count)) ** 2
