from dataclasses import astuple

import numpy as np
import pytest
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
    assert astuple(learned_label.learn(features, is_n3, teaches)) == pytest.approx(fit.params, rel=1e-3)


def test_stages_that_power_parts_perfectly_are_labelled_as_they_were_scored():
    features = np.repeat(np.arange(20.0)[:, None], 2, axis=1)
    is_n3 = features[:, 0] > 12
    assert (learned_label.learn(features, is_n3).is_n3(features) == is_n3).all()
