"""The night spectrum's windows: each loses its drift, is padded with zeros, and is transformed."""

import numpy as np

from cohort.measure.compiled import aligned, inlined, kernel, read_only
from cohort.measure.compiled.fourier import Plan, plan_for, transform
from cohort.measure.compiled.lanes import LANES, Lanes, gather, load, store
from cohort.model import FloatArray, IntArray


def summed_squares(
    seconds: FloatArray, drift: FloatArray, polynomials: FloatArray, onsets_s: IntArray, window_s: int
) -> FloatArray:
    """Return the sum of the windows' squared transforms, at twice their length.

    The windows are taken from `seconds - drift @ polynomials`, with eight polynomials.
    """
    if onsets_s.min() < 0 or onsets_s.max() + window_s > len(seconds):
        raise IndexError("a window lies outside the signal")
    n_rows, spare = 2 * window_s * seconds.shape[1], -len(onsets_s) % LANES
    plan, rows, sums = plan_for(n_rows), aligned(n_rows * LANES), aligned(n_rows * LANES)
    sums[:] = 0
    counted = np.pad(np.ones(len(onsets_s), np.float32), (0, spare))
    starts, drift_starts = np.outer(
        [seconds.shape[1], len(polynomials)], np.pad(onsets_s, (0, spare), "edge")
    )
    by_sample = np.ascontiguousarray(polynomials.T)
    _add(
        read_only(seconds).ravel(), drift.ravel(), by_sample, starts, drift_starts, counted, plan, rows, sums
    )
    # Two real windows share each complex transform. Their squares add up to the mean of a bin and its mirror.
    squares = (sums.reshape(-1, LANES) @ np.ones(LANES, np.float32))[plan.rows].astype(np.float64)
    bins = np.arange(n_rows // 2 + 1)
    return np.asarray(squares[bins] + squares[-bins]) / 2


@kernel
def _add(
    samples: FloatArray,
    drift: FloatArray,
    polynomials: FloatArray,
    starts: IntArray,
    drift_starts: IntArray,
    counted: FloatArray,
    plan: Plan,
    rows: FloatArray,
    sums: FloatArray,
) -> None:
    rate, n_rows = len(polynomials), len(plan.rows)
    for at in range(0, len(starts), LANES):
        weight = load(counted, at // LANES)
        for second in range(n_rows // 2 // rate):
            low, high = (
                gather(drift, drift_starts[at:], 8 * second),
                gather(drift, drift_starts[at:], 8 * second + 4),
            )
            own = rows[second * rate * LANES :]
            for ahead in range(0, rate, 4):
                row = min(ahead, rate - 4)
                four = gather(samples, starts[at:], second * rate + row)
                for each in range(4):
                    terms = polynomials[np.uint64(row + each)]
                    store(own, row + each, weight * (four[each] - _drift(low, high, terms)))
        padding = rows[n_rows // 2 * LANES :]
        for place in range(len(padding)):
            padding[place] = 0
        transform(rows, plan)
        for row in range(n_rows):
            values = load(rows, row)
            store(sums, row, load(sums, row) + values * values)


@inlined
def _drift(low: tuple[Lanes, ...], high: tuple[Lanes, ...], terms: FloatArray) -> Lanes:
    first = low[0] * terms[0] + low[1] * terms[1] + low[2] * terms[2] + low[3] * terms[3]
    return first + (high[0] * terms[4] + high[1] * terms[5] + high[2] * terms[6] + high[3] * terms[7])
