"""The periodograms of 4 s windows at 1 s steps, reduced as they are made."""

import numpy as np

from cohort.measure.compiled import LANES, LINE, aligned, inlined, kernel, read_only
from cohort.measure.compiled.fourier import Plan, plan_for, split, squares, transform
from cohort.measure.compiled.lanes import (
    Lanes,
    add_to_line,
    gather,
    item,
    less,
    line_totals,
    load,
    prefetch,
    store,
    zeros,
)
from cohort.model import FloatArray, IntArray

# Sums are kept in float32 over so many windows, and in float64 beyond.
_WINDOWS_AT_ONCE = 256 * LINE


def reduce_windows(
    seconds: FloatArray, taper: FloatArray, bands: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the squared spectra summed over `bands` (bin by band) and over `shares` (stage by window)."""
    samples, size, rate = read_only(seconds).ravel(), len(taper), seconds.shape[1]
    n_windows = len(seconds) - size // rate + 1
    starts = np.minimum(np.arange(n_windows + -n_windows % LANES), n_windows - 1) * rate
    weights = np.zeros((len(shares), len(starts)), np.float32)
    weights[:, :n_windows] = shares
    powers, summed = np.zeros((bands.shape[1], len(starts)), np.float32), np.zeros((len(shares), len(bands)))
    sums = aligned(summed.size * LINE)
    scratch = aligned(size * LANES), aligned(len(bands) * LANES)
    for first in range(0, len(starts), _WINDOWS_AT_ONCE):
        sums[:] = 0
        stop = min(first + _WINDOWS_AT_ONCE, len(starts))
        _reduce(
            samples, starts, first, stop, taper, plan_for(size), bands.ravel(), weights, scratch, powers, sums
        )
        summed += line_totals(sums).reshape(summed.shape)
    return powers[:, :n_windows], summed


@kernel
def _reduce(
    samples: FloatArray,
    starts: IntArray,
    first: int,
    stop: int,
    taper: FloatArray,
    plan: Plan,
    bands: FloatArray,
    shares: FloatArray,
    scratch: tuple[FloatArray, FloatArray],
    powers: FloatArray,
    sums: FloatArray,
) -> None:
    n_bins, half = len(bands) // 2, len(taper) // 2
    rows, spectra = scratch
    for at in range(first, stop, LANES):
        own = starts[at:]
        for ahead in range(0, half, 4):
            row = min(ahead, half - 4)
            early = _tapered(samples, own, taper, row)
            late = _tapered(samples, own, taper, row + half)
            split(rows, plan, row, early[:2], late[:2])
            split(rows, plan, row + 2, early[2:], late[2:])
        transform(rows, plan)
        slow, broad, ahead = zeros(), zeros(), starts[at] + LANES * len(taper) // 4 + len(taper)
        for k in range(n_bins):
            prefetch(samples, ahead + k * LANES)
            power = squares(rows, plan, k)
            store(spectra, k, power)
            slow, broad = slow + item(bands, 2 * k) * power, broad + item(bands, 2 * k + 1) * power
        store(powers[0], at // LANES, slow)
        store(powers[1], at // LANES, broad)
        for stage in range(len(shares)):
            share = load(shares[stage], at // LANES)
            if less(zeros(), share):
                for k in range(n_bins):
                    add_to_line(sums, stage * n_bins + k, at, share * load(spectra, k))


@inlined
def _tapered(samples: FloatArray, starts: IntArray, taper: FloatArray, row: int) -> tuple[Lanes, ...]:
    a, b, c, d = gather(samples, starts, row)
    return a * item(taper, row), b * item(taper, row + 1), c * item(taper, row + 2), d * item(taper, row + 3)
