from dataclasses import astuple

import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.discrete.discrete_model import Logit

from cohort.stats import learned_label


def test_the_model_is_statsmodels_on_usable_epochs_at_even_steps(monkeypatch):
    monkeypatch.setattr(learned_label, "MOST_EPOCHS", 500)
    rng = np.random.default_rng(0)
    features, teaches = rng.normal(5, 1, (2300, 2)), rng.random(2300) < 0.7
    is_n3 = features @ [2, 1] + rng.logistic(size=2300) > 16
    features[::9, 1] = np.nan
    rows = np.flatnonzero(teaches & ~np.isnan(features[:, 1]))[::3]
    fit = Logit(is_n3[rows], np.column_stack([np.ones(len(rows)), features[rows]])).fit(disp=False)
    assert astuple(learned_label.learn(features, is_n3, teaches)) == pytest.approx(fit.params, rel=1e-4)


def test_stages_that_power_parts_perfectly_are_labelled_as_they_were_scored():
    features = np.repeat(np.arange(20.0)[:, None], 2, axis=1)
    is_n3 = features[:, 0] > 12
    assert (learned_label.learn(features, is_n3).is_n3(features) == is_n3).all()


@pytest.mark.parametrize("seed", range(40))
def test_no_other_search_finds_a_likelier_model_where_n3_is_rare_or_epochs_lie_far_out(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([12, 60, 3000])
    own = rng.standard_t(rng.choice([1, 3, 30]), count)
    features = 5 + np.column_stack([own, own + rng.normal(0, rng.choice([0.01, 1]), count)])
    is_n3 = own * rng.choice([1, 10]) + rng.logistic(size=count) > rng.choice([0, 5])
    is_n3[:2] = True, False
    signed = np.where(is_n3, 1, -1)[:, None] * np.column_stack([np.ones(count), features])

    def loss(coefficients):
        return np.logaddexp(0, -signed @ coefficients).mean()

    found = np.array(astuple(learned_label.learn(features, is_n3)))
    assert loss(found) < min(minimize(loss, start).fun for start in (found, np.zeros(3))) + 1e-8
