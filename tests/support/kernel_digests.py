"""Hashes of what each kernel with lanes gives. As a program, it takes the number of lanes to compile for."""

import sys
from hashlib import sha256

import numpy as np

from cohort.measure import compiled, filters
from cohort.measure.indices import sws_indices
from cohort.measure.night_spectrum import mean_periodogram


def kernel_digests():
    from cohort.measure.compiled.products import sums_and_squares
    from cohort.measure.compiled.waves import half_waves

    seconds = np.arange(9003)
    raw = np.random.default_rng(0).normal(0, 20, 125 * len(seconds)).astype("f4")
    y = filters.band_pass(raw, 125, 0.5, 35)
    indices = sws_indices(y, 125, (seconds // 30 % 5).astype(np.int8))
    results = (
        y,
        filters.band_pass(raw, 125, 0.1, 4),
        indices.envelope_uv,
        indices.swp_uv2,
        indices.summed_psd_uv2_hz,
        sums_and_squares(y.reshape(-1, 375)),
        half_waves(y),
        mean_periodogram(raw, 125, seconds[:-30:30]),
    )
    return [sha256(np.ascontiguousarray(each)).hexdigest() for each in results]


if __name__ == "__main__":
    compiled.LANES = int(sys.argv[1])
    from cohort.measure.compiled import band_pass

    print(band_pass.LANES, *kernel_digests())
