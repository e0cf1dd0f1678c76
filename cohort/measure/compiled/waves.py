"""Splitting a band-passed signal into waves, sample by sample."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cohort.measure.compiled import LANES, inlined, kernel, read_only
from cohort.measure.compiled.lanes import item, less, load, magnitudes, prefetch, zeros
from cohort.model import FloatArray

# The marks of so many samples are the bits of one number.
_WORD = 64
# A multiple of that. There must be room for a crossing at each of these samples.
_SAMPLES_AT_ONCE = 2**17
_AHEAD = 1024


def half_waves(filtered_uv: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the interpolated zero crossings, and the place and size of the extreme before each."""
    samples, found = read_only(filtered_uv), np.empty((_SAMPLES_AT_ONCE, 3))
    parts, best = [], 0
    for first in range(0, len(samples) - 1, _SAMPLES_AT_ONCE):
        count, best = _follow(samples, first, min(first + _SAMPLES_AT_ONCE, len(samples) - 1), best, found)
        parts.append(found[:count].copy())
    crossings, extreme_at, size_uv = np.concatenate(parts).T
    return crossings, extreme_at, size_uv


@kernel
def _follow(samples: FloatArray, first: int, stop: int, best: int, found: FloatArray) -> tuple[int, int]:
    """Fill `found` from the samples between `first` and `stop`, and look at only those that are marked.

    Return the number of crossings, and `best`: the extreme so far of the half-wave that goes on.
    """
    # Floats that are not negative sort as their bits do, so one maximum finds both a size and its place.
    bits, following, count = samples.view(np.uint32), samples[1:], np.uint64(0)
    for start in range(first, stop, _WORD):
        # It does no harm to mark every sample of the last few.
        left = _marks(samples, following, start) if start + _WORD <= stop else ~(-1 << stop - start)
        while left:
            at, left = start + trailing_zeros(left), left & (left - 1)
            best = max(best, np.int64(bits[at] & 0x7FFFFFFF) << 32 | at)
            before, after, extreme_at = item(samples, at), item(following, at), best & 0xFFFFFFFF
            # Writing at every mark is quicker than a branch that nobody can foresee.
            found[count, 0] = at + before / (before - after)
            found[count, 1], found[count, 2] = extreme_at, abs(samples[extreme_at])
            has_crossed = (before < 0) != (after < 0)
            count += np.uint64(has_crossed)
            best &= has_crossed - 1
    return int(count), best


@inlined
def _marks(samples: FloatArray, following: FloatArray, start: int) -> int:
    """Mark the samples before a crossing, and all that may be the furthest from zero."""
    crosses = shrinks = 0
    for part in range(_WORD // LANES):
        prefetch(samples, start + part * LANES + _AHEAD)
        own, after = load(samples, start // LANES + part), load(following, start // LANES + part)
        crosses |= (less(own, zeros()) ^ less(after, zeros())) << part * LANES
        shrinks |= less(magnitudes(after), magnitudes(own)) << part * LANES
    has_grown = ~(shrinks << 1) | crosses << 1
    return has_grown & shrinks | crosses
