"""A model-labelled N3, fitted to this cohort's scorers, and its agreement on people whom it has not seen."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.held_back import HeldBack, in_threads
from cohort.analyses.sws.eligibility import Eligible
from cohort.analyses.sws.gather import Nights
from cohort.analyses.sws.settings import SwsSettings
from cohort.analyses.sws.tables import LEARNED_AGREEMENT, SWS_PCT_LEARNED
from cohort.model import BoolArray, FloatArray, IntArray
from cohort.stats import Row
from cohort.stats.calibration import Agreement, assign_folds, sums_by_person
from cohort.stats.learned_label import LearnedLabel, learn


@dataclass(frozen=True, eq=False)
class _Epochs:
    """Every measured night's scored N2 and N3 epochs."""

    features: FloatArray
    is_n3: BoolArray
    per_night: IntArray
    # The nights of each site that gets a model of its own.
    sites: Sequence[BoolArray]

    def of(self, nights: BoolArray) -> BoolArray:
        """Return which epochs are those of some nights."""
        return np.repeat(nights, self.per_night)

    def label(self, taught_by: BoolArray) -> tuple[LearnedLabel, BoolArray] | None:
        """Learn from some nights, and return the model of them all and every epoch's label."""
        teaches = self.of(taught_by)
        model = learn(self.features, self.is_n3, teaches)
        if model is None:
            return None
        labels = model.is_n3(self.features)
        for nights in self.sites:
            here = self.of(nights)
            if own := learn(self.features, self.is_n3, teaches & here):
                labels[here] = own.is_n3(self.features[here])
        return model, labels


def publish_learned(
    cohort: CohortView,
    settings: SwsSettings,
    nights: Nights,
    people: Eligible,
    thresholds: Sequence[Row],
) -> Row | None:
    """Add `sws_pct_learned` for every measured night, and publish and return its held-out agreement."""
    sites = cohort.sites(cohort.measured).to_numpy()
    by_site = [sites == site for site in people.by_site()] if settings.thresholds_by_site else []
    epochs = _Epochs(nights.features(), nights.is_n3, nights.n_epochs, by_site)
    learned = epochs.label(people.among_measured)
    shares = np.full(len(sites), np.nan)
    if learned:
        counts = sums_by_person(learned[1], nights.n_epochs)
        shares = 100 * counts / np.where(nights.sleep_epochs > 0, nights.sleep_epochs, np.nan)
    cohort.add_metrics(pd.DataFrame({SWS_PCT_LEARNED.name: shares}, cohort.measured))
    if learned is None:
        if people.ids:
            cohort.warn(
                "no_learned_label",
                f"{SWS_PCT_LEARNED.name} is null, because the eligible nights lack scored N2 or scored N3.",
            )
        return None
    row = {"method": "learned", "n": len(people.ids), **asdict(learned[0])}
    row |= _held_out(cohort, min(settings.folds, len(people.ids)), epochs, people, nights.are_few)
    for each in thresholds:
        # A threshold that was not calibrated here has seen none of these people.
        column = "held_out_agreement_pct" if each["source"] == "calibrated" else "agreement_pct"
        row[f"{each['method']}_agreement_pct"] = each[column]
    cohort.publish(LEARNED_AGREEMENT, [row])
    return row


def _held_out(cohort: CohortView, n_folds: int, epochs: _Epochs, people: Eligible, at_once: bool) -> Row:
    """Label each fold of people by the others' model. The folds are those of the thresholds."""
    folds = np.full(len(people.among_measured), -1)
    folds[people.among_measured] = assign_folds(len(people.ids), n_folds, cohort.rng("folds"))

    def confusion(_: HeldBack, fold: int) -> IntArray:
        learned, held_out = epochs.label(people.among_measured & (folds != fold)), epochs.of(folds == fold)
        labels = learned[1][held_out] if learned else False
        return np.bincount(2 * epochs.is_n3[held_out] + labels, minlength=4)

    cells = in_threads(cohort, confusion, range(n_folds), at_once) if n_folds > 1 else []
    agreement = asdict(Agreement.of(np.reshape(cells, (-1, 4))))
    if math.isnan(agreement["agreement_pct"]):
        cohort.warn(
            "no_held_out_agreement", "The learned label has no held-out agreement: it needs two people."
        )
    return {"folds": n_folds, **agreement}
