"""Choosing the threshold that best reproduces the scorer's N2 and N3 (Davidson et al. 2025).

An epoch is N3 under a threshold when its critical value is above it. Where the paper searches a grid, sorting
gives the exact optimum. Intervals and held-out agreement go beyond the paper, and resample whole people.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from cohort.model import BoolArray, FloatArray, IntArray, rounded_down
from cohort.stats.pairwise import t_critical

# Candidates on each side of the optimum, for the resampled cohorts.
_GRID_POINTS = 400
_DRAWS_AT_ONCE = 100
_PEOPLE_AT_ONCE = 32
# The search for the optimum first looks at one N3 epoch in this many.
_COARSE_STEP = 64
_LAST_CODE = 2**32 - 1


@dataclass(frozen=True)
class Agreement:
    """How far one threshold agrees with the scorer, with N3 as the positive class. NaN where undefined."""

    n2_epochs: int
    n3_epochs: int
    agreement_pct: float
    all_n2_pct: float
    kappa: float
    sensitivity_pct: float
    specificity_pct: float

    @classmethod
    def of(cls, confusion: IntArray) -> "Agreement":
        """Summarise rows of `Epochs.confusion`."""
        true_n2, false_n3, false_n2, true_n3 = map(int, confusion.sum(axis=0))
        n2, n3 = true_n2 + false_n3, false_n2 + true_n3
        by_chance = n2 * (true_n3 + false_n3) + n3 * (true_n2 + false_n2)
        beyond_chance = 2 * (true_n2 * true_n3 - false_n2 * false_n3)
        return cls(
            n2_epochs=n2,
            n3_epochs=n3,
            agreement_pct=_percent(true_n2 + true_n3, n2 + n3),
            all_n2_pct=_percent(n2, n2 + n3),
            # With one stage only, kappa is 0 or 0/0 whatever the threshold does.
            kappa=beyond_chance / by_chance if n2 and n3 else math.nan,
            sensitivity_pct=_percent(true_n3, n3),
            specificity_pct=_percent(true_n2, n2),
        )


@dataclass(frozen=True, eq=False)
class CalibrationEpochs:
    """Scored N2 and N3 epochs, person after person. Critical values are float32, and NaN is above none."""

    critical: FloatArray
    is_n3: BoolArray
    per_person: IntArray

    def of(self, people: BoolArray) -> "CalibrationEpochs":
        """Return the epochs of some of the people."""
        if people.all():
            return self
        kept = np.repeat(people, self.per_person)
        return CalibrationEpochs(self.critical[kept], self.is_n3[kept], self.per_person[people])

    def confusion(self, threshold: float) -> IntArray:
        """Return a row a person: N2 called N2, N2 called N3, N3 called N2, N3 called N3."""
        called_n3 = self.critical > np.float64(threshold)
        n3, called, true_n3 = (
            sums_by_person(each, self.per_person) for each in (self.is_n3, called_n3, called_n3 & self.is_n3)
        )
        return np.column_stack(
            [self.per_person - n3 - called + true_n3, called - true_n3, n3 - true_n3, true_n3]
        )

    def best_threshold(self) -> float | None:
        """Return the middle of the lowest best interval, or None where one stage for all does as well."""
        n2, n3 = self._sorted
        if len(n2) == 0 or len(n3) == 0:
            return None
        # Agreement falls only where the threshold passes an N3 epoch, so a best interval ends at one.
        first = 0 if n2[0] < n3[0] else int(np.searchsorted(n3, n3[0], side="right"))
        if first == len(n3):
            return None
        first, stop = _around_optimum(n2, n3, first)
        n2_below = np.searchsorted(n2, n3[first:stop], side="left")
        agreeing = len(n3) - np.arange(first, stop)
        agreeing += n2_below
        agreeing += self._null_n2
        best = int(agreeing.argmax())
        n3_epochs = np.count_nonzero(self.is_n3)
        if agreeing[best] <= max(n3_epochs, len(self.is_n3) - n3_epochs):
            return None
        below = np.concatenate([n2[: n2_below[best]][-1:], n3[: first + best][-1:]])
        return (float(below.max()) + float(n3[first + best])) / 2

    def curve(self, thresholds: FloatArray) -> dict[str, FloatArray]:
        """Return the exact agreement, sensitivity and specificity at each threshold."""
        n2, n3 = self._sorted
        true_n2 = self._null_n2 + _count_up_to(n2, thresholds)
        true_n3 = len(n3) - _count_up_to(n3, thresholds)
        n3_epochs = int(np.count_nonzero(self.is_n3))
        return {
            "agreement_pct": 100 * (true_n2 + true_n3) / (len(self.is_n3) or math.nan),
            "sensitivity_pct": 100 * true_n3 / (n3_epochs or math.nan),
            "specificity_pct": 100 * true_n2 / (len(self.is_n3) - n3_epochs or math.nan),
        }

    def interval(self, threshold: float, draws: int, rng: np.random.Generator) -> tuple[float, float]:
        """Return a 95% percentile interval of the best threshold, over cohorts drawn with replacement.

        A draw's agreement is a weighted sum of each person's, so all draws share one table of people by
        candidates. An end is NaN where so many draws prefer one stage for all that it is unbounded.
        """
        candidates = self._candidates_around(threshold)
        gains = self._gains(candidates, int(np.searchsorted(candidates, threshold)))
        people = len(self.per_person)
        best = []
        for start in range(0, draws, _DRAWS_AT_ONCE):
            drawn = rng.integers(people, size=(min(_DRAWS_AT_ONCE, draws - start), people))
            weights = np.empty(drawn.shape, np.float32)
            for at, each in enumerate(drawn):
                weights[at] = np.bincount(each, minlength=people)
            agreeing = weights @ gains
            all_n2_is_best = agreeing[:, -1] == agreeing.max(axis=1)
            best.append(np.where(all_n2_is_best, np.inf, candidates[agreeing.argmax(axis=1)]))
        ordered = np.sort(np.concatenate(best))
        rank = max(int(tail_share(people) * (draws + 1)), 1)
        ordered[np.isinf(ordered)] = np.nan
        return float(ordered[rank - 1]), float(ordered[-rank])

    def ordered(self) -> FloatArray:
        """Return the known critical values, rising."""
        values = np.concatenate(self._sorted)
        values.sort()
        return values

    @cached_property
    def _sorted(self) -> tuple[FloatArray, FloatArray]:
        n2, n3 = self.critical[~self.is_n3], self.critical[self.is_n3]
        n2.sort()
        n3.sort()
        # NaN sorts last.
        nan = self.critical.dtype.type(np.nan)
        return n2[: np.searchsorted(n2, nan)], n3[: np.searchsorted(n3, nan)]

    @property
    def _null_n2(self) -> int:
        return len(self.is_n3) - int(np.count_nonzero(self.is_n3)) - len(self._sorted[0])

    def _candidates_around(self, threshold: float) -> FloatArray:
        """Pick among the gaps from an N2 up to an N3 value, since any draw's best agreement is at one.

        All that are near the optimum are kept; further off, the step is a few percent of the distance to it.
        """
        n2, n3 = self._sorted
        n2_below = np.searchsorted(n2, n3, side="left")
        rises = np.append(n2_below[:1] > 0, n2_below[1:] > n2_below[:-1])
        middles = (n2[n2_below[rises] - 1].astype(np.float64) + n3[rises]) / 2
        offsets = np.unique(np.round(len(middles) * np.linspace(0, 1, _GRID_POINTS) ** 3).astype(np.int64))
        ranks = np.searchsorted(middles, threshold) + np.concatenate([-offsets, offsets])
        kept = middles[ranks[(ranks >= 0) & (ranks < len(middles))]]
        return np.unique(np.concatenate([[-np.inf, threshold, np.inf], kept]))

    def _gains(self, candidates: FloatArray, optimum: int) -> FloatArray:
        """Count, by person and candidate, the agreeing epochs beyond those at the optimum.

        Those differences are small whole numbers, whose float32 sums are exact in any order.
        """
        gains = np.empty((len(self.per_person), len(candidates)), np.float32)
        edges, n_steps = np.cumsum([0, *self.per_person]), len(candidates) + 1
        limits = _sortable(rounded_down(candidates, np.float32), _LAST_CODE)
        for first in range(0, len(gains), _PEOPLE_AT_ONCE):
            counts = self.per_person[first : first + _PEOPLE_AT_ONCE]
            own = slice(edges[first], edges[first + len(counts)])
            groups = np.repeat(2 * np.arange(len(counts)), counts) + self.is_n3[own]
            # NaN sorts to either end, past every candidate, so it changes no difference.
            ordered = np.sort(_sortable(self.critical[own], groups))
            per_step = np.diff(np.searchsorted(ordered, limits), prepend=0, append=len(ordered))
            cells = (ordered & _LAST_CODE) * n_steps + np.repeat(np.arange(n_steps), per_step)
            passed = np.bincount(cells, minlength=2 * len(counts) * n_steps).reshape(-1, 2, n_steps)
            gains[first : first + len(counts)] = (passed[:, 0, :-1] - passed[:, 1, :-1]).cumsum(axis=1)
        gains -= gains[:, [optimum]]
        return gains


def tail_share(people: int) -> float:
    """Return the share of draws to cut from each end: 2.5% for many people, and less for few.

    Plain percentiles of a small cohort are too close, as a z interval is against a t interval.
    """
    return NormalDist().cdf(-math.sqrt(people / (people - 1)) * t_critical(people - 1))


def assign_folds(people: int, folds: int, rng: np.random.Generator) -> IntArray:
    """Deal people at random into folds whose sizes differ by one at most."""
    return rng.permutation(people) % folds


def sums_by_person(marks: BoolArray, per_person: IntArray) -> IntArray:
    """Count each person's marked epochs."""
    stops = np.cumsum(per_person).tolist()
    return np.array([np.count_nonzero(marks[start:stop]) for start, stop in pairwise([0, *stops])], np.int64)


def _around_optimum(n2: FloatArray, n3: FloatArray, first: int) -> tuple[int, int]:
    """Return the start and stop of a stretch of `n3[first:]` that holds every best place for a threshold."""
    starts = np.arange(first, len(n3), _COARSE_STEP)
    n2_below = np.searchsorted(n2, n3[starts])
    # Within a step, no more N2 epochs agree than at the next one, and no more N3 epochs than at its start.
    at_most = np.append(n2_below[1:], len(n2)) - starts
    possible = starts[at_most >= (n2_below - starts).max()]
    return int(possible[0]), min(int(possible[-1]) + _COARSE_STEP, len(n3))


def _sortable(values: FloatArray, codes: IntArray | int) -> IntArray:
    """Return whole numbers that sort as the float32 values do, and hold a code in their lower half.

    Sorting these takes half the time of `argsort`.
    """
    # Adding zero turns -0 into 0. The bits of a negative value run the wrong way, and are reversed.
    bits = (values.astype(np.float32, casting="safe", copy=False) + 0).view(np.int32)
    return (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64) << 32 | codes


def _count_up_to(ordered: FloatArray, thresholds: FloatArray) -> IntArray:
    # Searching for float64 would copy all the values to float64.
    return np.searchsorted(ordered, rounded_down(thresholds, ordered.dtype), side="right")


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else math.nan
