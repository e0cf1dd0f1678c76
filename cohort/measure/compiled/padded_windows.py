"""The night spectrum's windows: each loses its drift, is padded with zeros, and is transformed."""

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, inlined, kernel, read_only
from cohort.measure.compiled.fourier import Plan, plan_for, squares, transform
from cohort.measure.compiled.lanes import (
    Lanes,
    add_to_line,
    gather,
    line_totals,
    load,
    prefetch,
    store,
    zeros,
)
from cohort.model import FloatArray, IntArray

_POLYNOMIALS = 8


def summed_squares(
    seconds: FloatArray,
    drift: FloatArray,
    polynomials: FloatArray,
    onsets_s: IntArray,
    lengths_s: tuple[int, int],
    n_bins: int,
) -> FloatArray:
    """Return the sum of the windows' squared transforms. `lengths_s` is before and after their padding.

    The windows are taken from `seconds - drift @ polynomials`.
    """
    (window_s, padded_s), rate = lengths_s, seconds.shape[1]
    if len(polynomials) != _POLYNOMIALS or rate < 4:
        raise ValueError(f"the drift must have {_POLYNOMIALS} polynomials, and a second at least 4 samples")
    if onsets_s.min() < 0 or onsets_s.max() + window_s > len(seconds):
        raise IndexError("a window lies outside the signal")
    spare = -len(onsets_s) % LANES
    padded_onsets_s = np.pad(onsets_s.astype(np.int64), (0, spare), "edge")
    sums = aligned(n_bins * LINE)
    sums[:] = 0
    _add(
        read_only(seconds).ravel(),
        drift.ravel(),
        np.ascontiguousarray(polynomials.T),
        rate * padded_onsets_s,
        _POLYNOMIALS * padded_onsets_s,
        np.pad(np.ones(len(onsets_s), np.float32), (0, spare)),
        window_s,
        plan_for(padded_s * rate),
        aligned(padded_s * rate * LANES),
        sums,
    )
    return line_totals(sums).astype(np.float64)


@kernel
def _add(
    samples: FloatArray,
    drift: FloatArray,
    polynomials: FloatArray,
    starts: IntArray,
    drift_starts: IntArray,
    counted: FloatArray,
    window_s: int,
    plan: Plan,
    rows: FloatArray,
    sums: FloatArray,
) -> None:
    rate = len(polynomials)
    for at in range(0, len(starts), LANES):
        for second in range(window_s):
            low = gather(drift, drift_starts[at:], _POLYNOMIALS * second)
            high = gather(drift, drift_starts[at:], _POLYNOMIALS * second + 4)
            own = rows[second * rate * LANES :]
            for ahead in range(0, rate, 4):
                row = min(ahead, rate - 4)
                four = gather(samples, starts[at:], second * rate + row)
                for each in range(4):
                    prefetch(samples, starts[at + ((ahead + each) & (LANES - 1))] + (second + 1) * rate + row)
                    terms = polynomials[np.uint64(row + each)]
                    store(own, row + each, four[each] - _drift(low, high, terms))
        for row in range(window_s * rate, len(rows) // LANES):
            store(rows, row, zeros())
        transform(rows, plan)
        weight = load(counted, at // LANES)
        for k in range(len(sums) // LINE):
            add_to_line(sums, k, at, weight * squares(rows, plan, k))


@inlined
def _drift(low: tuple[Lanes, ...], high: tuple[Lanes, ...], terms: FloatArray) -> Lanes:
    first = low[0] * terms[0] + low[1] * terms[1] + low[2] * terms[2] + low[3] * terms[3]
    return first + (high[0] * terms[4] + high[1] * terms[5] + high[2] * terms[6] + high[3] * terms[7])
