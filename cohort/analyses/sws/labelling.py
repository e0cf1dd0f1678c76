"""The one pass over every night's seconds, which gives bouts, metrics and all sensitivity levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from cohort.analyses.night.tables import ARCHITECTURE
from cohort.analyses.shared.cohort_view import Batch, CohortView
from cohort.analyses.shared.pile import Pile
from cohort.analyses.sws.gather import read_epochs
from cohort.analyses.sws.tables import (
    INDEX_COLUMNS,
    METHODS,
    METRICS,
    SECONDS,
    SENSITIVITY_METRICS,
    SWS_BOUTS,
)
from cohort.measure.labels import Labels, epoch_features, label_night
from cohort.model import FloatArray, IntArray
from cohort.store.schema import named

SHARES = ("sws_pct", "n3_pct")
# A sixth of a second's work, beside which Dask's own cost for a task is small.
_BATCH_NIGHTS = 128
# From here on, the compiled count saves more than it takes to load numba.
_COMPILED_FROM_NIGHTS = 1000


@dataclass(frozen=True, eq=False)
class _Labelled:
    """One batch's labels. Bouts are most of what a run sends to the driver, so they go without keys."""

    record_ids: Sequence[str]
    # Night by method.
    n_bouts: IntArray
    bout_starts_s: IntArray
    bout_durations_s: IntArray
    # The rows of `sensitivity_metrics`.
    by_level: pa.Table
    # Night by method by the three values of `_summary`.
    summaries: FloatArray
    features: FloatArray


def label_nights(
    cohort: CohortView, thresholds: Mapping[str | None, Sequence[float]], levels_pct: Sequence[int]
) -> tuple[dict[str, FloatArray], FloatArray]:
    """Label every measured night under each method's threshold: its site's, or else those under None.

    Return each metric that depends on a threshold, night by level, and the features of the learned label.
    """
    shape = len(METHODS), len(levels_pct)
    summaries: list[FloatArray] = [np.empty((0, len(METHODS), 3))]
    features = Pile(np.float32, 2)
    shares = {share: [np.empty((0, *shape))] for share in SHARES}
    site_of = {
        record_id: site
        for record_id, site in cohort.sites(cohort.measured).items()
        if site in thresholds and site
    }
    label = partial(
        _label_batch,
        thresholds=thresholds,
        site_of=site_of,
        levels_pct=tuple(levels_pct),
        compiled=len(cohort.measured) >= _COMPILED_FROM_NIGHTS,
    )
    for batch in cohort.map_nights(label, cohort.measured, _BATCH_NIGHTS):
        bouts = {"start_s": batch.bout_starts_s, "duration_s": batch.bout_durations_s}
        cohort.publish(SWS_BOUTS, _keys(batch.record_ids, batch.n_bouts) | bouts)
        cohort.publish(SENSITIVITY_METRICS, batch.by_level)
        summaries.append(batch.summaries)
        features.add(batch.features)
        for share, parts in shares.items():
            parts.append(batch.by_level[share].to_numpy().reshape(-1, *shape))
    by_metric: dict[str, FloatArray] = {}
    metrics: dict[str, FloatArray] = {}
    for share, parts in shares.items():
        for at, method in enumerate(METHODS):
            by_metric[f"{share}_{method}"] = values = np.concatenate(parts)[:, at]
            metrics[f"{share}_{method}"] = values[:, levels_pct.index(100)]
    nrem_means, totals_s, firsts_s = np.concatenate(summaries).T
    for name, means in zip(INDEX_COLUMNS.values(), nrem_means, strict=True):
        metrics[f"nrem_{name}"] = means
    cohort.add_metrics(pd.DataFrame({each.name: metrics[each.name] for each in METRICS}, cohort.measured))
    _add_amounts(cohort, totals_s, firsts_s)
    return by_metric, features.joined()


def _add_amounts(cohort: CohortView, totals_s: FloatArray, firsts_s: FloatArray) -> None:
    """Add each method's minutes and latency. A night with no bout has 0 minutes, and no latency."""
    onsets_s = cohort.read(ARCHITECTURE, cohort.measured, ["record_id", "sleep_onset_s"])
    onsets_s = onsets_s.set_index("record_id")["sleep_onset_s"].reindex(cohort.measured).to_numpy(float)
    amounts = {}
    for method, total_s, first_s in zip(METHODS, totals_s, firsts_s, strict=True):
        amounts[f"sws_min_{method}"] = total_s / 60
        amounts[f"sws_latency_min_{method}"] = (first_s - onsets_s) / 60
    cohort.add_metrics(pd.DataFrame(amounts, cohort.measured))


def _label_batch(
    batch: Batch,
    thresholds: Mapping[str | None, Sequence[float]],
    site_of: Mapping[str, str],
    levels_pct: tuple[int, ...],
    compiled: bool,
) -> _Labelled:
    labels: list[Labels] = []
    grids, features = [], []
    columns = list(INDEX_COLUMNS.values())
    # The epochs give each second's stage for a thirtieth of the decoding.
    nights = zip(batch.record_ids, read_epochs(batch), batch.nights(SECONDS, columns), strict=True)
    for record_id, epochs, seconds in nights:
        grid = np.outer(thresholds[site_of.get(record_id)], np.array(levels_pct) / 100)
        indices = [seconds[column].to_numpy() for column in columns]
        labels += label_night(
            indices, epochs.critical, epochs.hypnogram, grid, levels_pct.index(100), compiled=compiled
        )
        features.append(epoch_features(indices[METHODS.index("swp")], epochs.hypnogram))
        grids.append(grid)
    shape = len(batch.record_ids), len(METHODS)
    by_level = {
        **_keys(batch.record_ids, np.full(shape, len(levels_pct))),
        "level_pct": np.tile(levels_pct, len(labels)),
        "threshold": np.ravel(grids),
        "sws_pct": np.concatenate([each.sws_pct for each in labels]),
        "n3_pct": np.concatenate([each.n3_pct for each in labels]),
    }
    return _Labelled(
        batch.record_ids,
        np.reshape([len(each.bout_starts_s) for each in labels], shape),
        _narrowed(np.concatenate([each.bout_starts_s for each in labels])),
        _narrowed(np.concatenate([each.bout_durations_s for each in labels])),
        SENSITIVITY_METRICS.build(by_level),
        np.reshape([_summary(each) for each in labels], (*shape, 3)),
        np.concatenate(features),
    )


def _narrowed(seconds: IntArray) -> IntArray:
    return seconds.astype(np.min_scalar_type(seconds.max(initial=0)))


def _keys(record_ids: Sequence[str], n_rows: IntArray) -> dict[str, pa.Array]:
    """Return the night and the method of each row, from their numbers of rows: night by method."""
    night, method = (np.repeat(codes, n_rows.ravel()) for codes in np.indices(n_rows.shape, np.int32))
    return {"record_id": named(night, record_ids), "method": named(method, METHODS)}


def _summary(labels: Labels) -> tuple[float, float, float]:
    """Return the index's mean over NREM, the labelled seconds, and the first of them."""
    first_s = labels.bout_starts_s[0] if len(labels.bout_starts_s) else np.nan
    return labels.nrem_mean, float(labels.bout_durations_s.sum()), first_s
