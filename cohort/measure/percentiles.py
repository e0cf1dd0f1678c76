"""NumPy's median and percentile, by sorting. On a night's arrays, its own take three times as long."""

from typing import Any

import numpy as np

from cohort.model import FloatArray


def percentile(values: FloatArray, pct: float) -> Any:
    """Return the interpolated percentile along the last axis, which is NaN where any value is."""
    ordered = np.sort(values)
    below, share = divmod(pct / 100 * (ordered.shape[-1] - 1), 1)
    low, high = ordered[..., int(below)], ordered[..., int(below) + (share > 0)]
    # NaN sorts last.
    return np.where(np.isnan(ordered[..., -1]), np.nan, low + share * (high - low))[()]


def median(values: FloatArray) -> Any:
    """Return the median along the last axis, which is NaN where any value is."""
    return percentile(values, 50)
