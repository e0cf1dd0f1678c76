"""Sums over every second or window of a signal. BLAS is slow on such narrow matrices."""

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, kernel, read_only
from cohort.measure.compiled.lanes import gather, line_totals, load, magnitudes, prefetch, store, zeros
from cohort.model import FloatArray, IntArray

# The sums of so many rows fit in the registers, and keep the processor busy.
_ROWS_AT_ONCE = 8
# How many samples ahead of a sum they are fetched.
_AHEAD = 1024


def products(weights: FloatArray, seconds: FloatArray, rectified: bool) -> FloatArray:
    """Return `weights @ seconds.T`, or that of their absolute values. A second has four samples or more."""
    n_seconds, rate = seconds.shape
    padded = np.zeros((len(weights) + -len(weights) % _ROWS_AT_ONCE, rate), np.float32)
    padded[: len(weights)] = weights
    by_sample = np.ascontiguousarray(padded.reshape(-1, _ROWS_AT_ONCE, rate).swapaxes(1, 2))
    starts = np.minimum(np.arange(n_seconds + -n_seconds % LANES), n_seconds - 1) * rate
    out = aligned(len(padded) * len(starts)).reshape(len(padded), -1)
    _multiply(read_only(seconds).ravel(), starts, by_sample, rectified, aligned(rate * LANES), out)
    return out[: len(weights), :n_seconds]


def sums_and_squares(windows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the sum of each row, and of its squares."""
    lines = aligned(2 * len(windows) * LINE)
    _add_up(read_only(windows), lines)
    sums, squares = line_totals(lines).reshape(-1, 2).T
    return sums, squares


@kernel
def _add_up(windows: FloatArray, lines: FloatArray) -> None:
    size, n_parts = windows.shape[1], LINE // LANES
    for number in range(len(windows)):
        window, both = windows[number], lines[2 * number * LINE :]
        for part in range(n_parts):
            sums, squares = zeros(), zeros()
            for line in range(size // LINE):
                prefetch(window, line * LINE + _AHEAD)
                values = load(window, line * n_parts + part)
                sums, squares = sums + values, squares + values * values
            store(both, part, sums)
            store(both, n_parts + part, squares)
        for at in range(size // LINE * LINE, size):
            both[0] += window[at]
            both[LINE] += window[at] * window[at]


@kernel
def _multiply(
    samples: FloatArray,
    starts: IntArray,
    weights: FloatArray,
    rectified: bool,
    rows: FloatArray,
    out: FloatArray,
) -> None:
    rate = weights.shape[1]
    for at in range(0, len(starts), LANES):
        for ahead in range(0, rate, 4):
            row = min(ahead, rate - 4)
            four = gather(samples, starts[at:], row)
            for each in range(4):
                store(rows, row + each, magnitudes(four[each]) if rectified else four[each])
        following = starts[at] + LANES * rate
        for group in range(len(weights)):
            a = b = c = d = e = f = g = h = zeros()
            for row in range(rate):
                prefetch(samples, following + row * LANES)
                values, by = load(rows, row), weights[group, row]
                a, b, c, d = a + by[0] * values, b + by[1] * values, c + by[2] * values, d + by[3] * values
                e, f, g, h = e + by[4] * values, f + by[5] * values, g + by[6] * values, h + by[7] * values
            sums = a, b, c, d, e, f, g, h
            for each in range(_ROWS_AT_ONCE):
                store(out[group * _ROWS_AT_ONCE + each], at // LANES, sums[each])
