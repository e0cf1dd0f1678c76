"""Splitting a band-passed signal into waves, sample by sample."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cohort.measure.compiled import kernel, read_only
from cohort.model import BoolArray, FloatArray, IntArray

# So many samples are still in the core's cache when their marks are followed up.
_SAMPLES_AT_ONCE = 2**17


def half_waves(filtered_uv: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the interpolated zero crossings, and the place and size of the extreme before each."""
    samples, marks = read_only(filtered_uv), np.empty(_SAMPLES_AT_ONCE, bool)
    parts, best = [], 0
    for first in range(0, len(samples) - 1, _SAMPLES_AT_ONCE):
        count = len(samples) - 1 - first
        _mark(samples[first:], marks[:count])
        marks[count:] = False
        packed = np.packbits(marks, bitorder="little").view("<u8")
        found = np.empty((np.bitwise_count(packed).sum(), 3))
        n_found, best = _follow(samples, first, packed.view("<i8"), best, found)
        parts.append(found[:n_found])
    crossings, extreme_at, size_uv = np.concatenate(parts).T
    return crossings, extreme_at, size_uv


@kernel
def _mark(samples: FloatArray, marks: BoolArray) -> None:
    """Mark the first sample, those before a crossing, and all that may be the furthest from zero."""
    marks[0] = True
    for at in range(len(marks) - 1):
        before, own, after = samples[at], samples[at + 1], samples[at + 2]
        has_grown = (abs(own) >= abs(before)) | ((own < 0) != (before < 0))
        marks[at + 1] = (has_grown & (abs(own) > abs(after))) | ((own < 0) != (after < 0))


@kernel
def _follow(
    samples: FloatArray, first: int, marks: IntArray, best: int, found: FloatArray
) -> tuple[int, int]:
    """Fill `found` from the marks, of which a number holds 64.

    Return the number of crossings, and `best`: the extreme so far of the half-wave that goes on.
    """
    # Floats that are not negative sort as their bits do, so one maximum finds both a size and its place.
    bits, count = samples.view(np.uint32), 0
    for number in range(len(marks)):
        left = marks[number]
        while left:
            at, left = first + 64 * number + trailing_zeros(left), left & (left - 1)
            best = max(best, np.int64(bits[at] & 0x7FFFFFFF) << 32 | at)
            before, after, extreme_at = samples[at], samples[at + 1], best & 0xFFFFFFFF
            # Writing at every mark is quicker than a branch that nobody can foresee.
            found[count, 0] = at + before / (before - after)
            found[count, 1], found[count, 2] = extreme_at, abs(samples[extreme_at])
            has_crossed = (before < 0) != (after < 0)
            count += has_crossed
            best &= has_crossed - 1
    return count, best
