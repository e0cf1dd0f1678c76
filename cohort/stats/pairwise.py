"""t-tests and Pearson's r, giving NaN and no warning where there are too few values or none differ.

These are the textbook formulas, which the tests compare with SciPy's and statsmodels'. `scipy.stats` takes a
second to import and milliseconds a call, and a run makes hundreds of tests.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cohort.model import FloatArray
from cohort.stats import ALPHA


@dataclass(frozen=True)
class TTest:
    """A mean difference, with its 95% interval and two-tailed test."""

    n: int
    difference: float = math.nan
    difference_lo: float = math.nan
    difference_hi: float = math.nan
    t: float = math.nan
    df: float = math.nan
    p: float = math.nan


@dataclass(frozen=True)
class Correlation:
    """Pearson's r, with Fisher's 95% interval and a two-tailed test."""

    n: int
    r: float = math.nan
    r_lo: float = math.nan
    r_hi: float = math.nan
    p: float = math.nan


def paired_t(differences: FloatArray) -> TTest:
    """Test whether the mean of paired differences is zero. Missing ones are left out."""
    known = differences[~np.isnan(differences)]
    if len(known) < 2 or not varies(known):
        return TTest(len(known), float(known.mean()) if len(known) else math.nan)
    n = len(known)
    return _t_test(n, float(known.mean()), _squares(known) / (n - 1) / n, n - 1)


def welch_t(first: FloatArray, second: FloatArray) -> TTest:
    """Test the first group's mean minus the second's, without assuming equal variances."""
    return _unpaired_t(first, second, pooled=False)


def student_t(first: FloatArray, second: FloatArray) -> TTest:
    """Test the first group's mean minus the second's, with their variances pooled."""
    return _unpaired_t(first, second, pooled=True)


def pearson(first: FloatArray, second: FloatArray) -> Correlation:
    """Correlate the pairs in which neither value is missing."""
    known = ~(np.isnan(first) | np.isnan(second))
    first, second, n = first[known], second[known], int(known.sum())
    if n < 3 or not (varies(first) and varies(second)):
        return Correlation(n)
    first, second = _unit_length(first - first.mean()), _unit_length(second - second.mean())
    r = float(np.clip(first @ second, -1, 1))
    p = float(special.betainc((n - 2) / 2, 0.5, (1 - r) * (1 + r)))
    if n == 3 or abs(r) == 1:
        return Correlation(n, r, p=p)
    margin = special.ndtri(1 - ALPHA / 2) / math.sqrt(n - 3)
    return Correlation(n, r, math.tanh(math.atanh(r) - margin), math.tanh(math.atanh(r) + margin), p)


def two_tailed_p(t: Any, df: float) -> Any:
    """Return the chance of a Student's t at least this far from zero, for one t or an array of them."""
    return 2 * special.stdtr(df, -np.abs(t))


def t_critical(df: float) -> float:
    """Return the number of standard errors on each side of a 95% interval."""
    return float(special.stdtrit(df, 1 - ALPHA / 2))


def q_values(p: FloatArray) -> FloatArray:
    """Adjust by Benjamini and Hochberg's method, over the tests that could be made."""
    from scipy.stats import false_discovery_control

    q = np.full(len(p), np.nan)
    tested = ~np.isnan(p)
    if tested.any():
        q[tested] = false_discovery_control(p[tested])
    return q


def varies(values: FloatArray) -> bool:
    """Return whether the values differ by more than rounding error."""
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def _unpaired_t(first: FloatArray, second: FloatArray, *, pooled: bool) -> TTest:
    n, difference = len(first) + len(second), float(first.mean() - second.mean())
    if not (varies(first) or varies(second)) or (not pooled and min(len(first), len(second)) < 2):
        return TTest(n, difference)
    if pooled:
        variance = (_squares(first) + _squares(second)) / (n - 2)
        return _t_test(n, difference, variance * (1 / len(first) + 1 / len(second)), n - 2)
    of_first, of_second = (_squares(each) / (len(each) - 1) / len(each) for each in (first, second))
    share = of_first / (of_first + of_second or math.nan)
    df = 1 / (share**2 / (len(first) - 1) + (1 - share) ** 2 / (len(second) - 1))
    return _t_test(n, difference, of_first + of_second, df)


def _t_test(n: int, difference: float, variance: float, df: float) -> TTest:
    """Test a difference, given the variance of its estimate."""
    se = math.sqrt(variance) or math.nan
    t, margin = difference / se, t_critical(df) * se
    return TTest(
        n, difference, difference - margin, difference + margin, t, float(df), float(two_tailed_p(t, df))
    )


def _squares(values: FloatArray) -> float:
    return len(values) * float(values.var(dtype=np.float64))


def _unit_length(values: FloatArray) -> FloatArray:
    scaled = values.astype(np.float64) / np.abs(values).max()
    return np.asarray(scaled / np.linalg.norm(scaled))
