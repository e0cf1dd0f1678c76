"""Waves by synchronisation: the scores in each cycle, and the post-hoc tests of group by type."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.travelling import tables
from cohort.analyses.travelling.compare_values import Groups
from cohort.analyses.travelling.maps import Maps
from cohort.measure.scalp.patterns import FEWEST_WAVES
from cohort.model import FloatArray
from cohort.stats import Row
from cohort.stats.pairwise import TTest, paired_t, student_t
from cohort.stats.two_groups import bayes_factor

_CYCLES = (1, 2, 3)
_BINS = 40
# The scores have a long tail, which would squeeze nearly all waves into a few bins.
_TOP_PERCENTILE = 99
_TYPES = ("type1", "type2")


def publish_sync_scores(cohort: CohortView, groups: Groups) -> None:
    """Publish each group's mean histogram of scores in each cycle, on bins that all share."""
    everyone = sorted(set().union(*groups.values()))
    top = max(cohort.map_nights(_top_score, everyone), default=0)
    if not top:
        return
    lows = np.linspace(0, top, _BINS + 1)
    for group, people in groups.items():
        histograms = [
            each for batch in cohort.map_nights(partial(_histograms, lows=lows), people) for each in batch
        ]
        for cycle in _CYCLES:
            if shares_pct := [night[cycle] for night in histograms if cycle in night]:
                bins = {
                    "low": lows,
                    "high": np.append(lows[1:], np.nan),
                    "mean_pct": np.mean(shares_pct, axis=0),
                }
                cohort.publish(
                    tables.SYNC_SCORES, {"group": group, "cycle": cycle, "n": len(shares_pct), **bins}
                )


def publish_posthoc(
    cohort: CohortView, maps: Maps, groups: Groups, name: str, cluster: int, channels: list[str]
) -> None:
    """Publish each person's two means over one cluster of a `*_by_type` map, and the four tests of them."""
    means = {}
    for group, people in groups.items():
        of_type = {kind: maps.of(f"{kind}_{name.removesuffix('_by_type')}", people) for kind in _TYPES}
        means[group] = pd.DataFrame(
            {kind: each[channels].mean(axis=1) for kind, each in of_type.items()}
        ).dropna()
        rows = means[group].rename_axis("record_id").reset_index()
        cohort.publish(tables.CLUSTER_MEANS, rows.assign(map=name, cluster=cluster, group=group))
    cohort.publish(tables.POSTHOC, pd.DataFrame(_posthoc_tests(means)).assign(map=name, cluster=cluster))


def _posthoc_tests(means: dict[str, pd.DataFrame]) -> Iterator[Row]:
    first, second = means.values()
    for kind in _TYPES:
        test = student_t(first[kind].to_numpy(), second[kind].to_numpy())
        yield {"compared": "groups", "within": kind, **_with_effect(test, len(first) * len(second) / test.n)}
    for group, people in means.items():
        test = paired_t((people["type1"] - people["type2"]).to_numpy())
        yield {"compared": "types", "within": group, **_with_effect(test, test.n)}


def _with_effect(test: TTest, effective_n: float) -> Row:
    bf10 = np.nan if np.isnan(test.t) else bayes_factor(test.t, effective_n, test.df)
    return asdict(test) | {"partial_eta2": test.t**2 / (test.t**2 + test.df), "bf10": bf10}


def _scores_by_cycle(batch: Batch, record_id: str) -> dict[int, FloatArray]:
    waves = batch.night(tables.WAVES, record_id, ["cycle", "sync_score"]).to_pandas()
    scores = {cycle: waves.loc[waves["cycle"] == cycle, "sync_score"].to_numpy(float) for cycle in _CYCLES}
    return {cycle: values for cycle, values in scores.items() if len(values) >= FEWEST_WAVES}


def _top_score(batch: Batch) -> float:
    top = 0.0
    for record_id in batch.record_ids:
        for scores in _scores_by_cycle(batch, record_id).values():
            top = max(top, float(np.percentile(scores, _TOP_PERCENTILE)))
    return top


def _histograms(batch: Batch, lows: FloatArray) -> list[dict[int, FloatArray]]:
    nights = []
    for record_id in batch.record_ids:
        shares_pct = {}
        for cycle, scores in _scores_by_cycle(batch, record_id).items():
            shares_pct[cycle] = 100 * np.histogram(scores, np.append(lows, np.inf))[0] / len(scores)
        nights.append(shares_pct)
    return nights
