import math

import numpy as np
import pytest
from statsmodels.stats.inter_rater import cohens_kappa

from cohort.stats.calibration import Agreement, CalibrationEpochs, assign_folds, tail_share


def one_person(n2, n3):
    critical = np.array([*n2, *n3], np.float32)
    return CalibrationEpochs(critical, np.arange(len(critical)) >= len(n2), np.array([len(critical)]))


def cohort(seed, people=40, each=60, separation=1.5):
    rng = np.random.default_rng(seed)
    is_n3 = rng.random(people * each) < 0.3
    critical = (
        np.repeat(rng.normal(10, 0.5, people), each) + separation * is_n3 + rng.normal(0, 0.5, len(is_n3))
    )
    return CalibrationEpochs(critical.astype(np.float32), is_n3, np.full(people, each))


def brute_force(epochs):
    critical = epochs.critical.astype(float)
    distinct = np.unique(critical[~np.isnan(critical)])
    middles = (distinct[1:] + distinct[:-1]) / 2
    agreeing = [np.sum((critical > middle) == epochs.is_n3) for middle in middles]
    if max(agreeing, default=0) <= max(epochs.is_n3.sum(), (~epochs.is_n3).sum()):
        return None
    return middles[np.argmax(agreeing)]


def test_threshold_is_that_of_a_brute_force_search_with_ties_and_nulls():
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(1500):
        n2, n3 = (rng.integers(lo, lo + 7, rng.integers(0, 14)).astype(float) for lo in (0, rng.integers(4)))
        n2[rng.random(len(n2)) < 0.1] = np.nan
        n3[rng.random(len(n3)) < 0.1] = np.nan
        epochs = one_person(n2, n3)
        assert epochs.best_threshold() == brute_force(epochs)
        outcomes.add(epochs.best_threshold() is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize("separation", [0.2, 0.6, 1.5, 8])
@pytest.mark.parametrize("decimals", [1, 3])
def test_the_coarse_search_of_many_epochs_never_passes_over_the_optimum(separation, decimals):
    for seed in range(5):
        drawn = cohort(seed, people=20, separation=separation)
        epochs = CalibrationEpochs(drawn.critical.round(decimals), drawn.is_n3, drawn.per_person)
        assert epochs.best_threshold() == brute_force(epochs)


def test_threshold_is_the_middle_of_the_lowest_best_interval():
    assert one_person([1, 2, 6], [4, 8, 9]).best_threshold() == 3


def test_threshold_separates_neighbouring_float32_values():
    low = np.float32(18)
    epochs = one_person([low], [np.nextafter(low, np.float32(19))])
    for critical in (epochs.critical, np.nextafter(epochs.critical, np.float32(19))):
        shifted = CalibrationEpochs(critical, epochs.is_n3, epochs.per_person)
        threshold = shifted.best_threshold()
        assert shifted.confusion(threshold).tolist() == [[1, 0, 0, 1]]
        assert shifted.curve(np.array([threshold]))["agreement_pct"] == [100]


@pytest.mark.parametrize(
    ("n2", "n3"), [([1, 2], []), ([], [1, 2]), ([], []), ([5, 6], [1, 2]), ([3, 3], [3])]
)
def test_no_threshold_where_one_stage_for_all_does_as_well(n2, n3):
    assert one_person(n2, n3).best_threshold() is None


def test_agreement_statistics_match_statsmodels_and_their_definitions():
    epochs = cohort(1)
    called = epochs.critical > 10.75
    table = [[np.sum((epochs.is_n3 == i) & (called == j)) for j in (0, 1)] for i in (0, 1)]
    agreement = Agreement.of(epochs.confusion(10.75))
    assert agreement.kappa == pytest.approx(cohens_kappa(table).kappa)
    assert agreement.agreement_pct == pytest.approx(100 * np.mean(called == epochs.is_n3))
    assert agreement.sensitivity_pct == pytest.approx(100 * called[epochs.is_n3].mean())
    assert agreement.specificity_pct == pytest.approx(100 - 100 * called[~epochs.is_n3].mean())
    assert agreement.all_n2_pct == pytest.approx(100 - 100 * epochs.is_n3.mean())


def test_kappa_and_sensitivity_are_undefined_without_n3():
    agreement = Agreement.of(one_person([1, 5], []).confusion(3))
    assert math.isnan(agreement.kappa) and math.isnan(agreement.sensitivity_pct)
    assert agreement.specificity_pct == 50


def test_curve_counts_a_null_as_never_above():
    curve = one_person([1, np.nan], [np.nan, 4]).curve(np.array([0.0, 1.0, 4.0]))
    assert curve["agreement_pct"].tolist() == [50, 75, 50]
    assert curve["sensitivity_pct"].tolist() == [50, 50, 0]


def test_interval_on_the_grid_matches_exact_calibration_of_the_same_draws():
    epochs = cohort(2)
    rng = np.random.default_rng(5)
    exact = []
    for _ in range(399):
        drawn = rng.integers(40, size=40)
        critical, is_n3 = (each.reshape(40, 60)[drawn].ravel() for each in (epochs.critical, epochs.is_n3))
        exact.append(CalibrationEpochs(critical, is_n3, epochs.per_person).best_threshold())
    # For 40 people, each tail holds 2% of the draws.
    lo, hi = np.sort(exact)[[7, -8]]
    interval = epochs.interval(epochs.best_threshold(), 399, np.random.default_rng(5))
    assert interval == pytest.approx((lo, hi), abs=0.05 * (hi - lo))


def test_each_persons_gains_are_those_of_a_count_at_each_candidate():
    rng = np.random.default_rng(0)
    per_person = rng.integers(0, 9, 75)
    critical = rng.choice(
        [-np.inf, -3, -1, -0.0, 0, 1, 2, 3, np.inf, np.nan, -np.nan], per_person.sum()
    ).astype(np.float32)
    epochs = CalibrationEpochs(critical, rng.random(len(critical)) < 0.4, per_person)
    candidates = np.array([-np.inf, -2, -1, -0.0, 1, 2 - 1e-12, 2 + 1e-12, np.inf])
    agreeing = np.column_stack([epochs.confusion(each)[:, [0, 3]].sum(axis=1) for each in candidates])
    np.testing.assert_array_equal(epochs._gains(candidates, 2), agreeing - agreeing[:, [2]])


def test_interval_covers_the_true_threshold_about_95_times_in_100():
    # Equal-variance normals cross at the midpoint, moved by the log odds of the stages.
    truth = 10.75 + 0.5 * math.log(0.7 / 0.3) / 1.5
    covered = 0
    for seed in range(100):
        epochs = cohort(seed, people=30)
        lo, hi = epochs.interval(epochs.best_threshold(), 200, np.random.default_rng(seed))
        covered += lo <= truth <= hi
    assert 87 <= covered <= 99


def test_interval_is_open_where_many_draws_prefer_calling_everything_n2():
    critical = np.array([1, 2] * 12, np.float32)
    epochs = CalibrationEpochs(critical, np.arange(24) == 1, np.full(12, 2))
    critical[1] = 5
    lo, hi = epochs.interval(epochs.best_threshold(), 200, np.random.default_rng(0))
    assert 2 <= lo < 5 and math.isnan(hi)


def test_tails_widen_for_few_people_as_a_t_interval_does():
    assert tail_share(10) == pytest.approx(0.00855, abs=1e-5)
    assert tail_share(3000) == pytest.approx(0.025, abs=1e-4)


def test_folds_differ_in_size_by_one_at_most():
    assert sorted(np.bincount(assign_folds(23, 5, np.random.default_rng(0)))) == [4, 4, 5, 5, 5]
