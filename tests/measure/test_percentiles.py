import numpy as np
import pytest

from cohort.measure.percentiles import median, percentile


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (1000,), (5, 6), (4, 0, 6)])
@pytest.mark.parametrize("pct", [0, 25, 50, 80, 100])
def test_a_percentile_is_numpys_along_the_last_axis(shape, pct):
    values = np.random.default_rng(pct).normal(size=shape).round(1)
    np.testing.assert_allclose(percentile(values, pct), np.percentile(values, pct, axis=-1), atol=1e-12)


def test_a_median_keeps_its_precision_and_is_missing_where_any_value_is():
    values = np.array([[4, 1, 2, 9], [np.nan, 1, 2, 3]], np.float32)
    np.testing.assert_array_equal(median(values), np.array([3, np.nan], np.float32), strict=True)
