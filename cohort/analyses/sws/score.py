"""From the nights' indices to the thresholds, and from the thresholds to each night's metrics."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.sws.eligibility import Eligible, reliably_scored, select_people
from cohort.analyses.sws.gather import gather
from cohort.analyses.sws.labelling import label_nights
from cohort.analyses.sws.learned import publish_learned
from cohort.analyses.sws.settings import SwsSettings
from cohort.analyses.sws.tables import METHODS, OUTLIER_PCT
from cohort.analyses.sws.thresholds import choose_threshold, thresholds_in_use
from cohort.model import FloatArray
from cohort.stats import Row


@dataclass(frozen=True, eq=False)
class Scores:
    """What `summarise` needs of `score`."""

    people: Eligible
    thresholds: list[Row]
    by_level: Mapping[str, FloatArray]
    learned: Row | None = None


def score(cohort: CohortView, settings: SwsSettings) -> Scores:
    """Choose the eligible people and the thresholds, and label every measured night."""
    nights, critical = gather(cohort)
    cohort.add_metrics(pd.DataFrame({OUTLIER_PCT.name: nights.outlier_pct}, cohort.measured))
    people = select_people(cohort, settings)
    if cohort.people.ids and not cohort.measured:
        # Hypnograms alone give the scorer's trends, and nothing to calibrate or label.
        return Scores(people, [], {})
    reliable = reliably_scored(cohort, people)
    thresholds = []
    for method in METHODS:
        # The critical values are most of the driver's memory, so each method's are let go after use.
        epochs = nights.epochs(critical.pop(method), reliable.among_measured)
        sleep_epochs = nights.sleep_epochs[reliable.among_measured]
        thresholds.append(choose_threshold(cohort, settings, method, epochs, sleep_epochs, reliable))
        del epochs
    in_use = thresholds_in_use(cohort, settings, thresholds)
    by_level, features = label_nights(cohort, in_use, settings.sensitivity_pct)
    learned = publish_learned(cohort, settings, nights, features, reliable, thresholds)
    return Scores(people, thresholds, by_level, learned)
