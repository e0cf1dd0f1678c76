"""The three per-second indices of slow wave sleep (Davidson et al. 2025).

Readings of the paper:
- Upper minus lower envelope equals one low-pass of |y|, because the filter is linear. Second s holds its
  mean over [s, s + 1).
- Second s averages the periodograms of the 4 s windows that start at s - 4 ... s.
- An epoch is N3 when at least a fifth of its seconds are above the threshold.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cohort.measure import filters
from cohort.model import FloatArray, Stage, StageArray

WINDOW_S = 4
BIN_HZ = 1 / WINDOW_S
SLOW_HZ = (0.5, 2.0)
BROAD_HZ = (0.5, 35.0)
_WINDOWS_A_SECOND = WINDOW_S + 1
# The weights further off add up to less than float32's rounding.
_ENVELOPE_REACH_S = 5
# About what a core's own cache holds.
_SAMPLES_AT_ONCE = 2**16
# Below this share of the night's mean power lies only the rounding error of a flat line.
_NO_POWER = 1e-9


@dataclass(frozen=True, eq=False)
class Indices:
    """One value a second (NaN in a gap), and the sum of the seconds' periodograms for each stage."""

    envelope_uv: FloatArray
    swp_uv2: FloatArray
    relative_swp_pct: FloatArray
    freq_hz: FloatArray
    summed_psd_uv2_hz: FloatArray  # stage by frequency


def sws_indices(band_passed_uv: FloatArray, rate_hz: int, stages: StageArray) -> Indices:
    """Return the indices of a band-passed signal. `stages` holds one stage for each of its seconds."""
    seconds = band_passed_uv.reshape(len(stages), rate_hz)
    freq_hz = _frequencies(rate_hz)
    envelope, slow, broad = np.full((3, len(stages)), np.nan, np.float32)
    summed = np.zeros((len(Stage), len(freq_hz)))
    parts = filters.weigh_seconds(_envelope_kernel(rate_hz), seconds, rectified=True)
    # A second that touches a gap has no parts.
    for start, stop in filters.recorded_stretches(parts[0]):
        envelope[start:stop] = filters.weigh_neighbours(parts[:, start:stop])
        if stop - start >= WINDOW_S:
            (slow[start:stop], broad[start:stop]), spectra = _powers(seconds[start:stop], stages[start:stop])
            summed += spectra
    has_power = broad > _NO_POWER * np.nansum(broad) / max(len(broad), 1)
    relative = np.divide(100 * slow, broad, out=np.full_like(slow, np.nan), where=has_power)
    return Indices(envelope, slow, np.minimum(relative, 100), freq_hz, summed)


def critical_values(index: FloatArray, epoch_s: int, n_epochs: int = 0) -> FloatArray:
    """Return each epoch's value that a threshold must stay under for it to be N3, for `n_epochs` or more.

    NaN is never above a threshold, so an epoch with too few values has none.
    """
    epochs = np.full((max(n_epochs, -(-len(index) // epoch_s)), epoch_s), np.nan, index.dtype)
    np.negative(index, out=epochs.reshape(-1)[: len(index)])
    epochs.sort(axis=1)
    critical: FloatArray = -epochs[:, math.ceil(epoch_s / 5) - 1]
    return critical


@lru_cache(maxsize=8)
def _envelope_kernel(rate_hz: int) -> FloatArray:
    """Return the order 8, 2 Hz low-pass followed by a second's mean: one row a second of reach."""
    low_pass = filters.low_pass_kernel(rate_hz, 2, 8, _ENVELOPE_REACH_S)
    kernel = np.convolve(low_pass, np.full(rate_hz, 1 / rate_hz))
    return kernel.reshape(-1, rate_hz).astype(np.float32)


def _powers(seconds: FloatArray, stages: StageArray) -> tuple[FloatArray, FloatArray]:
    """Return each second's slow and broad power, and the sum of the seconds' periodograms by stage."""
    taper, density, bands = _periodogram_design(seconds.shape[1])
    spread = np.ones(_WINDOWS_A_SECOND, np.float32)
    n_windows = np.convolve(np.ones(len(seconds) - WINDOW_S + 1, np.float32), spread)[: len(seconds)]
    reduce = _reduce_windows
    if filters.has_compiled_transform(seconds.size, len(taper)):
        from cohort.measure.compiled import periodograms

        reduce = periodograms.reduce_windows
    powers, summed = reduce(seconds, taper, bands, _stage_shares(stages, n_windows))
    by_second = [np.convolve(power, spread)[: len(seconds)] / n_windows for power in powers]
    return np.stack(by_second), summed * density


def _reduce_windows(
    seconds: FloatArray, taper: FloatArray, bands: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the squared spectra summed over `bands` (bin by band) and over `shares` (stage by window)."""
    windows = sliding_window_view(seconds.ravel(), len(taper))[:: seconds.shape[1]]
    # Real and imaginary parts lie side by side, and are added only in the products.
    bands = np.repeat(bands, 2, axis=0)
    powers = np.empty((len(windows), 2), np.float32)
    summed = np.zeros((len(shares), len(bands)))
    count = max(_SAMPLES_AT_ONCE // len(taper), 4) // 4 * 4
    for at in range(0, len(windows), count):
        squares = np.square(fft.rfft(windows[at : at + count] * taper).view(np.float32)[:, : len(bands)])
        np.matmul(squares, bands, out=powers[at : at + count])
        summed += shares[:, at : at + count] @ squares
    return powers.T, summed[:, ::2] + summed[:, 1::2]


def _stage_shares(stages: StageArray, n_windows: FloatArray) -> FloatArray:
    """Return each window's weight in the seconds of each stage: stage by window."""
    weights = np.zeros((len(Stage), len(stages) + 1), np.float32)
    np.multiply(stages == np.arange(len(Stage), dtype=np.int8)[:, None], 1 / n_windows, out=weights[:, :-1])
    count = len(stages) - WINDOW_S + 1
    shares = weights[:, :count].copy()
    for shift in range(1, _WINDOWS_A_SECOND):
        shares += weights[:, shift : shift + count]
    return shares


def _frequencies(rate_hz: int) -> FloatArray:
    return np.arange(int(min(BROAD_HZ[1], rate_hz / 2) / BIN_HZ) + 1) * BIN_HZ


@lru_cache(maxsize=8)
def _periodogram_design(rate_hz: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the periodic Hamming taper, each bin's one-sided density scale, and the two bands' weights."""
    size = WINDOW_S * rate_hz
    taper = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(size) / size)
    freq_hz = _frequencies(rate_hz)
    density = np.where((freq_hz == 0) | (freq_hz == rate_hz / 2), 1, 2) / (rate_hz * np.sum(taper**2))
    in_band = np.stack([(freq_hz >= low) & (freq_hz <= high) for low, high in (SLOW_HZ, BROAD_HZ)], axis=1)
    bands = in_band * (density * BIN_HZ)[:, None]
    return taper.astype(np.float32), density, bands.astype(np.float32)
