"""The night spectrum's windows: each loses its drift, is padded with zeros, and is transformed."""

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, inlined, kernel, read_only
from cohort.measure.compiled.fourier import Plan, plan_for, split, squares, transform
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
    window_s: int,
    n_bins: int,
) -> FloatArray:
    """Return the sum of the windows' squared transforms, each padded to twice its even length.

    The windows are taken from `seconds - drift @ polynomials`.
    """
    rate = seconds.shape[1]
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
        plan_for(2 * window_s * rate),
        aligned(2 * window_s * rate * LANES),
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
        of_samples, of_drift = starts[at:], drift_starts[at:]
        for second in range(window_s):
            low = gather(drift, of_drift, _POLYNOMIALS * second)
            high = gather(drift, of_drift, _POLYNOMIALS * second + 4)
            own = rows[second * rate * LANES :]
            for ahead in range(0, rate, 4):
                row = min(ahead, rate - 4)
                four = gather(samples, of_samples, second * rate + row)
                for each in range(4):
                    prefetch(samples, of_samples[(ahead + each) & (LANES - 1)] + (second + 1) * rate + row)
                    terms = polynomials[np.uint64(row + each)]
                    store(own, row + each, four[each] - _drift(low, high, terms))
        for row in range(0, window_s * rate, 2):
            split(rows, plan, row, (load(rows, row), load(rows, row + 1)), (zeros(), zeros()))
        transform(rows, plan)
        weight = load(counted, at // LANES)
        for k in range(len(sums) // LINE):
            add_to_line(sums, k, at, weight * squares(rows, plan, k))


@inlined
def _drift(low: tuple[Lanes, ...], high: tuple[Lanes, ...], terms: FloatArray) -> Lanes:
    first = low[0] * terms[0] + low[1] * terms[1] + low[2] * terms[2] + low[3] * terms[3]
    return first + (high[0] * terms[4] + high[1] * terms[5] + high[2] * terms[6] + high[3] * terms[7])
