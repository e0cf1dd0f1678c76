"""Which way up a channel is. The troughs of slow waves are sharper and deeper than their peaks are high."""

import numpy as np

from cohort.measure.percentiles import median
from cohort.measure.quality.bands import Bands, bands_of
from cohort.model import BoolArray, FloatArray

# A skewness above this hints at a flipped signal.
INVERTED_SKEWNESS = 0.1
# In standard errors. Nearer to zero than this, the polarity is in doubt.
CERTAIN_Z = 2

_BLOCK_S = 30
_FEWEST_BLOCKS = 10


def slow_skewness(band_passed_uv: FloatArray, rate_hz: int, included: BoolArray) -> float:
    """Return the skewness of the signal under 4 Hz in the included seconds."""
    return skewness(bands_of(band_passed_uv, rate_hz), included)


def skewness(bands: Bands, included: BoolArray) -> float:
    """Return `slow_skewness` from the samples of the bands."""
    slow = bands.under_4_hz.compress(included, axis=1)
    slow = slow[~np.isnan(slow)].astype(np.float64)
    slow -= slow.mean() if len(slow) else 0
    squares = slow * slow
    return float(squares @ slow / len(slow) / squares.mean() ** 1.5) if squares.any() else np.nan


def polarity_z(bands: Bands, included: BoolArray) -> float:
    """Return the mean third moment of half minutes, in standard errors: positive where peaks are sharper.

    Each half minute's weight is capped, so that a few large artifacts cannot decide.
    """
    slow = bands.under_4_hz.compress(included & ~np.isnan(bands.power_uv2[0]), axis=1)
    n_blocks = slow.shape[1] // _BLOCK_S
    if n_blocks < _FEWEST_BLOCKS:
        return np.nan
    slow = slow[:, : n_blocks * _BLOCK_S]
    slow /= max(float(np.abs(slow).max()), 1e-30)
    squares = slow * slow
    variances, cubes = (
        each.mean(axis=0).reshape(n_blocks, -1).mean(axis=1) for each in (squares, squares * slow)
    )
    scale = float(median(variances)) ** 1.5
    if scale < 1e-20:
        return np.nan
    skews = np.tanh(cubes / scale)
    # Half minutes of EEG differ by more than this. Those of a steady sine do not, and prove nothing.
    spread = max(float(skews.std(ddof=1)), 0.2)
    return float(skews.mean() / spread * np.sqrt(n_blocks))


def is_upside_down(skew: float, z: float) -> bool:
    """Return whether to flip a channel: on strong evidence, or where two weaker signs agree."""
    return z > CERTAIN_Z or (z > CERTAIN_Z / 2 and skew > INVERTED_SKEWNESS)
