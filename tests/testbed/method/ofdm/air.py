"""A channel and the closed forms, for the modem's tests and its benchmark. They share no code with the modem."""

import numpy as np
from scipy.signal import zoom_fft
from scipy.special import erfc

RMS_COUNTS = 300
LINE_OF_SIGHT = ((0.0, 1.0),)


def response(paths, frequencies):
    """Of paths given as (delay in samples, gain)."""
    return sum(gain * np.exp(-2j * np.pi * frequencies * delay) for delay, gain in paths)


def room(random, spread):
    """Rayleigh paths of unit power in all, which die away with this delay spread in samples."""
    delays = np.arange(0, 8 * spread, spread / 4) + random.uniform(0, spread / 4, 32)
    gains = random.normal(size=(32, 2)) @ [1, 1j] * np.exp(-delays / spread / 2)
    return list(zip(delays, gains / np.linalg.norm(gains), strict=True))


def arriving(waveform, random, frames, ppm=0.0, offset=0.0, paths=LINE_OF_SIGHT):
    """The cyclic buffer at unit power, from a random moment, sampled exactly by another clock in an ideal band."""
    size, count = len(waveform.samples), waveform.recording_length(frames)
    frequencies = np.fft.fftshift(np.fft.fftfreq(size))
    lines = np.fft.fftshift(np.fft.fft(waveform.samples / np.sqrt(np.mean(np.abs(waveform.samples) ** 2)))) / size
    lines *= response(paths, frequencies) * np.exp(2j * np.pi * frequencies * random.uniform(0, size))
    lines[np.abs(frequencies + offset) > 0.5] = 0
    step = 1 + ppm * 1e-6
    series = zoom_fft(lines.conj(), [0, count * step], count, fs=size).conj()
    return series * np.exp(2j * np.pi * ((offset - step / 2) * np.arange(count) + random.uniform()))


def record(waveform, random, snr_db, frames=10, dc=0.0, imbalance=0.0, walk=0.0, leak=0.0, **air):
    """In counts. `dc` and `leak` are amplitudes over the signal's; `walk` is the phase's variance a sample."""
    signal = arriving(waveform, random, frames, **air)
    signal += leak * np.exp(2j * np.pi * air.get("offset", 0) * np.arange(len(signal)))
    if walk:
        signal *= np.exp(1j * np.cumsum(random.normal(0, np.sqrt(walk), len(signal))))
    noise_power = 10 ** (-snr_db / 10) / waveform.used_share
    signal += random.normal(0, np.sqrt(noise_power / 2), (len(signal), 2)) @ [1, 1j]
    signal = signal.real + 1j * (imbalance * signal.real + (1 + imbalance) * signal.imag)
    return np.round(RMS_COUNTS * (signal + dc * np.exp(1j)))


def error_rate(bits_per_symbol, snr_db):
    """Of Gray-mapped square QAM in white noise, exactly (Cho and Yoon)."""
    side, total = 2 ** (bits_per_symbol // 2), 0.0
    reach = np.sqrt(1.5 * 10 ** (snr_db / 10) / (side**2 - 1))
    for weight in 2 ** np.arange(bits_per_symbol // 2):
        i = np.arange(side - side // (2 * weight))
        terms = (-1) ** (i * weight // side) * (weight - np.floor(i * weight / side + 0.5))
        total += terms @ erfc((2 * i + 1) * reach)
    return total / side / (bits_per_symbol // 2)


def snr_db_for(bits_per_symbol, rate):
    """At which the closed form gives this error rate."""
    levels = np.arange(35, -5, -0.25)
    return float(np.interp(np.log(rate), np.log([error_rate(bits_per_symbol, x) + 1e-300 for x in levels]), levels))
