"""Counting one index's seconds above each threshold, and finding its bouts, in one pass."""

import numpy as np

from cohort.measure.compiled import kernel, read_only
from cohort.model import FloatArray, IntArray


def tally(
    index: FloatArray, spans: IntArray, thresholds: FloatArray, bouts_at: int
) -> tuple[float, IntArray, IntArray]:
    """Return the mean within the spans, the seconds above each threshold, and the bouts' starts and stops.

    `spans` has a start and a stop in each row, and no two touch.
    """
    if spans.min(initial=0) < 0 or spans.max(initial=0) > len(index):
        raise IndexError("a span lies outside the index")
    counts, edges = np.zeros(len(thresholds), np.int64), np.empty(len(index) + 2, np.int64)
    total, n_known, n_edges = _tally(read_only(index), spans, thresholds, bouts_at, counts, edges)
    return total / n_known if n_known else np.nan, counts, edges[:n_edges].copy()


@kernel
def _tally(
    index: FloatArray,
    spans: IntArray,
    thresholds: FloatArray,
    bouts_at: int,
    counts: IntArray,
    edges: IntArray,
) -> tuple[float, int, int]:
    total, n_known, n_edges, bout_level = 0.0, 0, np.uint64(0), thresholds[bouts_at]
    for span in range(len(spans)):
        start = spans[span, 0]
        own, was_above = index[start : spans[span, 1]], False
        for level in range(len(thresholds)):
            count, threshold = np.int32(0), thresholds[level]
            for at in range(len(own)):
                count = np.int32(count + (own[at] > threshold))
            counts[level] += count
        for at in range(len(own)):
            value = own[at]
            is_known, is_above = value == value, value > bout_level
            total += np.float64(value if is_known else np.float32(0))
            n_known += is_known
            # Writing at every second is quicker than a branch that nobody can foresee.
            edges[n_edges] = start + at
            n_edges += np.uint64(is_above != was_above)
            was_above = is_above
        edges[n_edges] = start + len(own)
        n_edges += np.uint64(was_above)
    return total, n_known, int(n_edges)
