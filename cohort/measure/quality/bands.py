"""The power in four bands, from a few samples of each a second.

A band's variance and skewness need no more samples than these, however much they alias, so one product of
matrices stands in for four filters.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cohort.measure import filters
from cohort.model import FloatArray

# The band-pass that the bands below assume.
BAND_HZ = (0.5, 35.0)
# Below this rate nothing of the fast band is left.
LOWEST_RATE_HZ = 40

_SAMPLES_A_SECOND = 4
_EDGES_HZ = (2, 4, 8)
_FAST_HZ = (16, 30)
_FAST_SAMPLES_A_SECOND = 8
_NEGLIGIBLE = 1e-4
# Band by sample: the weights that average each band's squared samples.
_COUNTS = [_SAMPLES_A_SECOND] * len(_EDGES_HZ) + [_FAST_SAMPLES_A_SECOND]
_MEANS = np.repeat(np.diag(1 / np.array(_COUNTS, np.float32)), _COUNTS, axis=1)


@dataclass(frozen=True, eq=False)
class Bands:
    """Both arrays have one column a second, with NaN in and beside a gap."""

    # Up to 2 Hz (slow), 2 to 4 Hz (delta), 4 to 8 Hz (theta) and 16 to 30 Hz (fast).
    power_uv2: FloatArray
    # A few samples of the signal under 4 Hz.
    under_4_hz: FloatArray


def bands_of(band_passed_uv: FloatArray, rate_hz: int) -> Bands:
    """Return the bands of a band-passed signal that holds whole seconds."""
    kernels, neighbours = _kernels(rate_hz)
    parts = filters.weigh_seconds(kernels, band_passed_uv.reshape(-1, rate_hz))
    samples = parts[: _MEANS.shape[1]]
    for part, (row, step) in zip(parts[len(samples) :], neighbours, strict=True):
        # A second beyond either end is taken to be like the nearest.
        own, other = samples[row, ::step], part[::step]
        own[:-1] += other[1:]
        own[-1:] += other[-1:]
    under_2, under_4, under_8 = np.split(samples[:-_FAST_SAMPLES_A_SECOND], len(_EDGES_HZ))
    under_4_hz = under_4.copy()
    under_8 -= under_4
    under_4 -= under_2
    return Bands(_MEANS @ np.square(samples, out=samples), under_4_hz)


@lru_cache(maxsize=8)
def _kernels(rate_hz: int) -> tuple[FloatArray, list[tuple[int, int]]]:
    """Return rows of weights for one second's samples, and where the last rows belong.

    The first rows give a second's own part of each sample: of the three low-passes, then of the fast band.
    A low-pass also reaches into the second before or after. Each further row is such a part, and comes with
    the row that it is added to and with -1 or 1 for the second that it is taken from.
    """
    offsets = np.arange(_SAMPLES_A_SECOND) * rate_hz // _SAMPLES_A_SECOND
    placed = []
    for edge_hz in _EDGES_HZ:
        kernel = _low_pass(rate_hz, edge_hz)
        placed += [np.pad(kernel, (offset, rate_hz - 1 - offset)).reshape(3, rate_hz) for offset in offsets]
    rows, neighbours = [*(own for _, own, _ in placed), *_fast_kernels(rate_hz)], []
    for row, (before, own, after) in enumerate(placed):
        for step, weights in ((-1, before), (1, after)):
            if weights @ weights > _NEGLIGIBLE * (own @ own):
                rows.append(weights)
                neighbours.append((row, step))
    return np.array(rows, np.float32), neighbours


def _fast_kernels(rate_hz: int) -> FloatArray:
    reach = rate_hz // 5
    band = _low_pass(rate_hz, _FAST_HZ[1]) - _low_pass(rate_hz, _FAST_HZ[0])
    taper = np.hanning(2 * reach + 3)[1:-1]
    kernel = band[rate_hz - reach : rate_hz + reach + 1] * taper
    # Slow waves are a hundred times as large, and none of them may leak in.
    kernel -= taper * kernel.sum() / taper.sum()
    spare = rate_hz - len(kernel)
    starts = np.linspace(0, spare, _FAST_SAMPLES_A_SECOND).astype(int)
    return np.array([np.pad(kernel, (start, spare - start)) for start in starts])


def _low_pass(rate_hz: int, edge_hz: float) -> FloatArray:
    return filters.low_pass_kernel(
        rate_hz, min(edge_hz, filters.HIGHEST_EDGE_OF_RATE * rate_hz), 4, reach_s=1
    )
