"""From the nights' indices to the thresholds, and from the thresholds to each night's metrics."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.held_back import HeldBack, in_threads
from cohort.analyses.sws.eligibility import Eligible, reliably_scored, select_people
from cohort.analyses.sws.gather import Nights, gather
from cohort.analyses.sws.labelling import label_nights
from cohort.analyses.sws.learned import publish_learned
from cohort.analyses.sws.settings import SwsSettings
from cohort.analyses.sws.tables import METHODS, OUTLIER_PCT
from cohort.analyses.sws.thresholds import choose_threshold, night_thresholds, publish_night_thresholds
from cohort.measure.labels import epochs_above
from cohort.model import FloatArray, IntArray
from cohort.stats import Row


@dataclass(frozen=True, eq=False)
class Scores:
    """What `summarise` needs of `score`."""

    nights: Nights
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
        return Scores(nights, people, [], {})
    reliable = reliably_scored(cohort, people)
    sites = list(cohort.sites(cohort.measured))
    levels = np.array(settings.sensitivity_pct) / 100

    def calibrate(view: HeldBack, method: str) -> tuple[Row, FloatArray, IntArray]:
        # The critical values are most of the driver's memory, so each method's are let go after use.
        own = critical.pop(method)
        epochs = nights.epochs(own, reliable.among_measured)
        sleep_epochs = nights.sleep_epochs[reliable.among_measured]
        chosen = choose_threshold(view, settings, method, epochs, sleep_epochs, reliable)
        grid = np.outer(night_thresholds(chosen, sites), levels)
        return chosen, grid, epochs_above(own, nights.n_epochs, grid)

    calibrated = in_threads(cohort, calibrate, METHODS, nights.are_few)
    thresholds, grids, n3_epochs = map(list, zip(*calibrated, strict=True))
    publish_night_thresholds(cohort, settings, thresholds)
    sleep_epochs = np.where(nights.sleep_epochs > 0, nights.sleep_epochs, np.nan)
    n3_pct = 100 * np.stack(n3_epochs, axis=1) / sleep_epochs[:, None, None]
    by_level = label_nights(
        cohort, nights.hypnograms, np.stack(grids, axis=1), n3_pct, settings.sensitivity_pct
    )
    learned = publish_learned(cohort, settings, nights, reliable, thresholds)
    return Scores(nights, people, thresholds, by_level, learned)
