"""A model-labelled N3: logistic regression on an epoch's slow wave power and on its neighbours'."""

from dataclasses import dataclass

import numpy as np

from cohort.model import BoolArray, FloatArray, IntArray

# Three coefficients gain nothing from more, and a large cohort has millions.
MOST_EPOCHS = 100_000
_MOST_STEPS = 100
# A fit ends where another step would gain less log likelihood than this, for each epoch.
_SETTLED = 1e-11


@dataclass(frozen=True)
class LearnedLabel:
    """The log odds of N3 are `intercept + own * features[:, 0] + neighbours * features[:, 1]`."""

    intercept: float
    own: float
    neighbours: float

    def is_n3(self, features: FloatArray) -> BoolArray:
        """Return the epochs that are more likely N3 than N2. One with no features is N2."""
        labels, weights = np.empty(len(features), bool), np.array([self.own, self.neighbours])
        for at in range(0, len(features), MOST_EPOCHS):
            labels[at : at + MOST_EPOCHS] = self.intercept + features[at : at + MOST_EPOCHS] @ weights > 0
        return labels


def learn(features: FloatArray, is_n3: BoolArray, teaches: BoolArray | bool = True) -> LearnedLabel | None:
    """Fit to the scorer's epochs that teach, or return None where only N2 or only N3 is among them."""
    rows = _thinned(teaches & np.isfinite(features[:, 0]) & np.isfinite(features[:, 1]))
    features, is_n3 = features[rows].astype(np.float64), is_n3[rows]
    if is_n3.all() or not is_n3.any():
        return None
    centre = features.mean(axis=0)
    intercept, *weights = _most_likely(np.vstack([np.ones(len(rows)), (features - centre).T]), is_n3)
    return LearnedLabel(float(intercept - centre @ weights), *map(float, weights))


def _thinned(usable: BoolArray) -> IntArray:
    """Return the places of at most `MOST_EPOCHS` usable epochs at even steps, without listing them all."""
    step = max(1, -(-int(np.count_nonzero(usable)) // MOST_EPOCHS))
    places, n_passed = [np.empty(0, np.int64)], 0
    for at in range(0, len(usable), MOST_EPOCHS):
        own = np.flatnonzero(usable[at : at + MOST_EPOCHS])
        places.append(at + own[-n_passed % step :: step])
        n_passed += len(own)
    return np.concatenate(places)


def _most_likely(terms: FloatArray, is_n3: BoolArray) -> FloatArray:
    """Return the coefficients of a logistic regression on `terms`, which has one term a row.

    This is Newton's method, as in statsmodels' `Logit`, which takes seconds to import. Where power parts the
    stages perfectly the coefficients have no limit, but any large ones label alike.
    """
    signed = np.where(is_n3, terms, -terms)
    coefficients, step, least_loss = np.zeros(len(terms)), np.zeros(len(terms)), np.inf
    for _ in range(_MOST_STEPS):
        log_odds = (coefficients + step) @ signed
        log_chance = np.minimum(log_odds, 0) - np.log1p(np.exp(-np.abs(log_odds)))
        if (loss := -log_chance.mean()) > least_loss:
            step /= 2
            continue
        coefficients, least_loss, chance = coefficients + step, loss, np.exp(log_chance)
        slope = signed @ (1 - chance)
        # The features may be the same, as where no epoch has a neighbour.
        step = np.linalg.lstsq(signed * (chance * (1 - chance)) @ signed.T, slope)[0]
        if step @ slope < _SETTLED * len(is_n3):
            break
    return coefficients
