"""Splitting a band-passed signal into waves, sample by sample."""

import numpy as np

from cohort.measure.compiled import kernel, read_only
from cohort.model import FloatArray


def half_waves(filtered_uv: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the interpolated zero crossings, and the place and value of the extreme before each."""
    negative = filtered_uv < 0
    found = np.empty((3, np.count_nonzero(negative[1:] != negative[:-1])))
    _scan(read_only(filtered_uv), found)
    return found[0], found[1], found[2]


@kernel
def _scan(samples: FloatArray, found: FloatArray) -> None:
    # Floats that are not negative sort as their bits do, so one maximum finds both a size and its place.
    bits, at = samples.view(np.uint32), np.uint64(0)
    for number in range(found.shape[1]):
        is_negative, best = samples[at] < 0, np.uint64(0)
        while (samples[at] < 0) == is_negative:
            best = max(best, np.uint64(bits[at]) << np.uint64(33) | at)
            at += np.uint64(1)
        before, extreme_at = samples[at - np.uint64(1)], best & np.uint64(2**33 - 1)
        found[0, number] = at - 1 + before / (before - samples[at])
        found[1, number], found[2, number] = extreme_at, samples[extreme_at]
