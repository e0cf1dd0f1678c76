"""Faults of the wiring: hum from the mains, and two channels that hold one signal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from cohort.measure.percentiles import median, percentile
from cohort.model import BoolArray, FloatArray, IntArray

MAINS_HZ = (50, 60)
_PIECES = 40
_PIECE_S = 2
# A hum that folds to below this cannot be told from the rhythms of sleep.
_LOWEST_HUM_HZ = 19


def spread_seconds(included: BoolArray, count: int) -> IntArray:
    """Return up to `count` of the included seconds, evenly spread."""
    seconds = np.flatnonzero(included)
    return seconds[:: max(-(-len(seconds) // count), 1)]


def mains_hum(raw_uv: FloatArray, rate_hz: int, included: BoolArray) -> tuple[float, int | None]:
    """Return the amplitude of the larger hum, and the mains' frequency.

    The amplitude is the upper quartile of forty pieces, so a hum in a quarter of the night shows in full.
    Where the rate is too low to hold the mains, their alias is measured.
    """
    size = _PIECE_S * rate_hz
    starts = spread_seconds(included[: len(included) - _PIECE_S + 1], _PIECES) * rate_hz
    if not len(starts) or len(raw_uv) < size:
        return np.nan, None
    pieces = sliding_window_view(raw_uv, size)[starts]
    pieces = pieces[~np.isnan(pieces.sum(axis=1))]
    if not len(pieces):
        return np.nan, None
    taper = np.hanning(size + 1)[:-1].astype(np.float32)
    spectra = fft.fft((pieces - pieces.mean(axis=1, keepdims=True)) * taper)
    # Scaled so that the bins of one sine sum to its squared amplitude.
    power = np.abs(spectra) ** 2 * 4 / (size * (taper @ taper))
    found = {}
    for mains_hz in MAINS_HZ:
        alias_hz = min(mains_hz % rate_hz, -mains_hz % rate_hz)
        if alias_hz >= _LOWEST_HUM_HZ:
            near = power.take(alias_hz * _PIECE_S + np.arange(-6, 7), axis=1, mode="wrap")
            excess = near[:, 5:8].sum(axis=1) - 3 * median(near[:, [0, 1, 2, 3, 9, 10, 11, 12]])
            # At the Nyquist rate a sine and its mirror image fall in the same bins.
            mirrored = 2 if 2 * alias_hz == rate_hz else 1
            found[mains_hz] = float(np.sqrt(max(percentile(excess, 75), 0) / mirrored))
    if not found:
        return np.nan, None
    loudest = max(found, key=lambda mains_hz: found[mains_hz])
    return found[loudest], loudest


def closest_channels(samples: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return for each row the other row that it is most like, and the size of their correlation."""
    centred = np.nan_to_num(samples.astype(np.float64))
    centred -= centred.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = centred / np.where(sizes > 0, sizes, 1)
    likeness = np.abs(unit @ unit.T).clip(max=1)
    np.fill_diagonal(likeness, -1)
    return likeness.argmax(axis=1), likeness.max(axis=1)
