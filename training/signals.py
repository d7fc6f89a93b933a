"""Clean signals: steps, curves, peaks, beats, tones, codes and voices, and their sums."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal
from scipy.io import wavfile

from training.fields import log_uniform
from tvdenoise.arrays import Array


def load_voices(folder: Path) -> list[Array]:
    """Read a folder's WAV files, each of one channel, and scale them to unit variance."""
    paths = sorted(folder.glob("*.wav"))
    if not paths:
        raise SystemExit(f"{folder} has no WAV files; put recordings of speech there")
    voices = (np.float32(wavfile.read(path)[1]) for path in paths)
    return [voice / voice.std() for voice in voices]


def spoken(rng: Generator, voices: Sequence[Array], size: int) -> Array:
    """Cut some speech, at another pitch and in another room. Its loud parts have unit variance."""
    voice, length = voices[rng.integers(len(voices))], size + 2048
    stretch = log_uniform(rng, 0.7, 1.5) if rng.random() < 0.75 else log_uniform(rng, 0.5, 3)
    cut = fft.next_fast_len(int(length / stretch))
    start = rng.integers(len(voice) - cut)
    values = signal.resample(voice[start : start + cut], length)
    values = signal.lfilter([1, -rng.uniform(-0.7, 0.5)], [1], values)
    if rng.random() < 0.6:
        echo = rng.normal(size=2048) * np.exp(-np.arange(2048) / log_uniform(rng, 30, 600))
        echo *= log_uniform(rng, 0.05, 0.7) / np.linalg.norm(echo)
        values += signal.fftconvolve(values, echo)[:length]
    return np.asarray(values[-size:] + log_uniform(rng, 0.003, 0.05) * _curve(rng, size))


def synthetic_signal(rng: Generator, size: int) -> Array:
    """Make a signal of zero mean and unit variance."""
    makers: list[Callable[[Generator, int], Array]]
    makers = [*[_steps, _curve, _peaks] * 4, *[_beats] * 5, _tones, _tones, _code, _voice]
    total = np.zeros(size)
    for count in range(rng.choice([1, 1, 2, 3])):
        part = makers[rng.integers(len(makers))](rng, size)
        total += part / (part.std() + 1e-9) * (log_uniform(rng, 0.03, 1) if count else 1)
    return np.asarray((total - total.mean()) / (total.std() + 1e-9))


def _curve(rng: Generator, size: int, knee: float | None = None) -> Array:
    """Draw anything from a random walk to a very smooth wave."""
    slope = 4 if knee else log_uniform(rng, 0.8, 5)
    knee = knee or log_uniform(rng, 3e-4, 0.03)
    gains = (1 + (fft.rfftfreq(2 * size) / knee) ** 2) ** (-slope / 2)
    values = fft.irfft(fft.rfft(rng.normal(size=2 * size)) * gains)
    return np.asarray(values[:size] / np.sqrt(np.mean(gains**2)))


def _steps(rng: Generator, size: int) -> Array:
    """Draw steps, ramps or both, at times rounded off or decaying."""
    jumps = rng.normal(size=size) * (rng.random(size) < max(log_uniform(rng, 2e-3, 0.05), 2 / size))
    values = signal.lfilter([1], [1, -1 + rng.choice([0, log_uniform(rng, 1e-3, 0.2)])], jumps)
    if rng.random() < 0.4:
        knots = np.flatnonzero(jumps)
        ramps = np.interp(np.arange(size), [-1, *knots, size], rng.normal(size=len(knots) + 2))
        values = rng.integers(2) * values + 2 * ramps
    return np.asarray(
        ndimage.gaussian_filter1d(values, rng.choice([0.1, log_uniform(rng, 0.5, 6)]))
    )


def _code(rng: Generator, size: int) -> Array:
    """Draw symbols of a few levels, or a comb of narrow lines."""
    if rng.random() < 0.5:
        hold = int(log_uniform(rng, 1, 12))
        return rng.integers(rng.choice([2, 2, 3, 4]), size=size).repeat(hold)[:size].astype(float)
    period = log_uniform(rng, 3, 40)
    is_line = np.arange(size) % period < 1 if rng.random() < 0.5 else rng.random(size) < 1 / period
    return np.asarray(is_line * rng.lognormal(0, rng.uniform(0, 0.7), size))


def _peaks(rng: Generator, size: int) -> Array:
    """Draw a spectrum or a chromatogram."""
    width = log_uniform(rng, 0.6, 60)
    count = int(np.clip(size / width * log_uniform(rng, 0.004, 0.3), 1, 60))
    widths = width * rng.lognormal(0, rng.uniform(0, 0.8), (count, 1))
    squares = ((np.arange(size) - rng.uniform(0, size, (count, 1))) / widths) ** 2
    shapes = 1 / (1 + squares) if rng.random() < 0.5 else np.exp(-np.minimum(squares / 2, 50))
    return np.asarray(rng.choice([-1, 1]) * rng.lognormal(0, 1, count) @ shapes)


def _beats(rng: Generator, size: int) -> Array:
    """Repeat a few waves of different widths, almost periodically, on a drifting baseline."""
    period = log_uniform(rng, 30, 500)
    times = np.arange(size) / period + rng.uniform(0, 0.15) * _curve(rng, size, 0.3 / period)
    values = rng.uniform(0, 0.3) * _curve(rng, size, 0.3 / period)
    centre, gain = rng.random(), 1 + rng.uniform(0, 0.4) * _curve(rng, size, 1 / period)
    for _ in range(rng.integers(3, 8)):
        width = log_uniform(rng, 0.006, 0.1)
        distances = ((times - centre - rng.normal(0, 3 * width)) % 1 - 0.5) / width
        values += gain * rng.normal() * (0.01 / width) ** 0.5 * np.exp(-(distances**2) / 2)
    if rng.random() < 0.4:  # Some beats have another shape, and come early.
        is_odd = ndimage.gaussian_filter1d(
            1.0 * (_curve(rng, size, 0.5 / period) > 0.5), period / 9
        )
        other = np.roll(ndimage.gaussian_filter1d(values, period * rng.uniform(0.01, 0.04)), 9)
        values += is_odd * (rng.normal(0, 1.5) * other - values)
    values = ndimage.gaussian_filter1d(values, rng.choice([0.1, 1]))
    return np.asarray(values + log_uniform(rng, 0.003, 0.05) * _curve(rng, size))


def _tones(rng: Generator, size: int) -> Array:
    """Draw steady tones, chirps or struck notes."""
    values, times = np.zeros(size), np.arange(size)
    for _ in range(int(log_uniform(rng, 1, 12))):
        sweep = rng.choice([0, 0, rng.normal()]) * times / max(size, 500)
        rate = np.minimum(log_uniform(rng, 0.002, 0.48) * np.exp(sweep), 0.49)
        age = times - rng.uniform(-0.2, 1) * size
        decay = (age > 0) * np.exp(-np.abs(age) / log_uniform(rng, 30, 3000))
        wave = np.sin(2 * np.pi * (np.cumsum(rate) + rng.random()))
        values += rng.lognormal() * wave * (decay if rng.random() < 0.5 else 1)
    return values


def _voice(rng: Generator, size: int) -> Array:
    """Pass pulses and hiss through resonances that change from one syllable to the next."""
    pitch = log_uniform(rng, 0.003, 0.03) * np.exp(0.08 * _curve(rng, size, 5e-4))
    pulses = np.diff(np.floor(np.cumsum(pitch) + rng.random()), prepend=0) / np.sqrt(pitch)
    values = np.zeros(size)
    for _ in range(1 + size // 800):
        hiss = rng.normal(size=size)
        is_voiced = rng.random() < 0.75
        source = pulses + log_uniform(rng, 0.05, 0.7) * hiss if is_voiced else hiss
        sound = np.zeros(size)
        for rate in np.sort(np.exp(rng.uniform(np.log(0.015 if is_voiced else 0.1), -0.9, 4))):
            damping = 1 - log_uniform(rng, 0.008, 0.05) * (1 if is_voiced else 4)
            poles = [1, -2 * damping * np.cos(2 * np.pi * rate), damping**2]
            sound += signal.lfilter([1, -1], poles, source) * rate ** -rng.uniform(0.7, 1.2)
        distances = (np.arange(size) - rng.uniform(0, size)) / log_uniform(rng, 150, 1200)
        loudness = rng.lognormal(0, 0.7) * (1 if is_voiced else 0.3) / (sound.std() + 1e-9)
        values += loudness * sound * np.exp(-(np.abs(distances) ** rng.uniform(2, 5)))
    return values
