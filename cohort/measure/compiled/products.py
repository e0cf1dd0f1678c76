"""Sums over every second or window of a signal. BLAS is slow on such narrow matrices."""

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, kernel, read_only
from cohort.measure.compiled.lanes import (
    double_zeros,
    gather,
    item,
    line_totals,
    load,
    load_double,
    magnitudes,
    prefetch,
    store,
    zeros,
)
from cohort.model import FloatArray, IntArray

# The sums of so many rows and seconds fit in the registers, and keep the processor busy.
_ROWS_AT_ONCE, _SECONDS_AT_ONCE = 6, 2 * LANES
# How many samples ahead of a sum they are fetched.
_AHEAD = 1024


def products(weights: FloatArray, seconds: FloatArray, rectified: bool) -> FloatArray:
    """Return `weights @ seconds.T`, or that of their absolute values. A second has four samples or more."""
    n_seconds, rate = seconds.shape
    padded = np.zeros((len(weights) + -len(weights) % _ROWS_AT_ONCE, rate), np.float32)
    padded[: len(weights)] = weights
    by_sample = padded.reshape(-1, _ROWS_AT_ONCE, rate).swapaxes(1, 2).reshape(-1, rate * _ROWS_AT_ONCE)
    starts = np.minimum(np.arange(n_seconds + -n_seconds % _SECONDS_AT_ONCE), n_seconds - 1) * rate
    out = aligned(len(padded) * len(starts)).reshape(len(padded), -1)
    _multiply(read_only(seconds).ravel(), starts, by_sample, rectified, aligned(rate * _SECONDS_AT_ONCE), out)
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
    rate = len(rows) // _SECONDS_AT_ONCE
    for at in range(0, len(starts), _SECONDS_AT_ONCE):
        for half in range(2):
            own = starts[at + half * LANES :]
            for ahead in range(0, rate, 4):
                row = min(ahead, rate - 4)
                four = gather(samples, own, row)
                for each in range(4):
                    store(rows, 2 * (row + each) + half, magnitudes(four[each]) if rectified else four[each])
        following = starts[at] + _SECONDS_AT_ONCE * rate
        for group in range(len(weights)):
            by = weights[group]
            a = b = c = d = e = f = double_zeros()
            for row in range(rate):
                prefetch(samples, following + row * _SECONDS_AT_ONCE)
                values, first = load_double(rows, row), row * _ROWS_AT_ONCE
                a, b = a + item(by, first) * values, b + item(by, first + 1) * values
                c, d = c + item(by, first + 2) * values, d + item(by, first + 3) * values
                e, f = e + item(by, first + 4) * values, f + item(by, first + 5) * values
            sums = a, b, c, d, e, f
            for each in range(_ROWS_AT_ONCE):
                store(out[group * _ROWS_AT_ONCE + each], at // _SECONDS_AT_ONCE, sums[each])
