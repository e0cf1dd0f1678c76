"""The one pass over every night's seconds, which gives bouts, metrics and all sensitivity levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from cohort.analyses.night.tables import ARCHITECTURE
from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.sws.tables import (
    INDEX_COLUMNS,
    METHODS,
    METRICS,
    SECONDS,
    SENSITIVITY_METRICS,
    SWS_BOUTS,
)
from cohort.measure.labels import Labels, label_night
from cohort.model import FloatArray, Hypnogram, IntArray
from cohort.store.schema import named

# A sixth of a second's work, beside which Dask's own cost for a task is small.
_BATCH_NIGHTS = 128
# From here on, the compiled count saves more than it takes to load numba.
_COMPILED_FROM_NIGHTS = 1000


@dataclass(frozen=True, eq=False)
class _Unlabelled:
    """What a worker needs to label one batch."""

    batch: Batch
    hypnograms: Sequence[Hypnogram]
    # Night by method by level.
    thresholds: FloatArray


@dataclass(frozen=True, eq=False)
class _Labelled:
    """One batch's labels. Bouts are most of what a run sends to the driver, so they go without keys."""

    # Night by method.
    n_bouts: IntArray
    bout_starts_s: IntArray
    bout_durations_s: IntArray
    # Night by method by level.
    sws_pct: FloatArray
    # Night by method by the three values of `_summary`.
    summaries: FloatArray


def label_nights(
    cohort: CohortView,
    hypnograms: Sequence[Hypnogram],
    thresholds: FloatArray,
    n3_pct: FloatArray,
    levels_pct: Sequence[int],
) -> dict[str, FloatArray]:
    """Label every measured night. `thresholds`, and the `n3_pct` under them, are night by method by level.

    Return each metric that depends on a threshold, night by level.
    """
    summaries: list[FloatArray] = [np.empty((0, len(METHODS), 3))]
    sws_pct = np.empty_like(n3_pct)
    places = [slice(at, at + _BATCH_NIGHTS) for at in range(0, len(hypnograms), _BATCH_NIGHTS)]
    work = [
        _Unlabelled(batch, hypnograms[own], thresholds[own])
        for batch, own in zip(cohort.batches(cohort.measured, _BATCH_NIGHTS), places, strict=True)
    ]
    label = partial(
        _label_batch, bouts_at=levels_pct.index(100), compiled=len(hypnograms) >= _COMPILED_FROM_NIGHTS
    )
    for batch, own in zip(cohort.map(label, work), places, strict=True):
        bouts = {"start_s": batch.bout_starts_s, "duration_s": batch.bout_durations_s}
        cohort.publish(SWS_BOUTS, _keys(cohort.measured[own], batch.n_bouts) | bouts)
        sws_pct[own] = batch.sws_pct
        summaries.append(batch.summaries)
    shares = {"sws_pct": sws_pct, "n3_pct": n3_pct}
    by_level = {
        **_keys(cohort.measured, np.full(thresholds.shape[:2], len(levels_pct))),
        "level_pct": np.tile(levels_pct, len(hypnograms) * len(METHODS)),
        **{name: values.ravel() for name, values in {"threshold": thresholds, **shares}.items()},
    }
    cohort.publish(SENSITIVITY_METRICS, by_level)
    by_metric = {
        f"{share}_{method}": values[:, at]
        for share, values in shares.items()
        for at, method in enumerate(METHODS)
    }
    metrics = {name: values[:, levels_pct.index(100)] for name, values in by_metric.items()}
    nrem_means, totals_s, firsts_s = np.concatenate(summaries).T
    for name, means in zip(INDEX_COLUMNS.values(), nrem_means, strict=True):
        metrics[f"nrem_{name}"] = means
    cohort.add_metrics(pd.DataFrame({each.name: metrics[each.name] for each in METRICS}, cohort.measured))
    _add_amounts(cohort, totals_s, firsts_s)
    return by_metric


def _add_amounts(cohort: CohortView, totals_s: FloatArray, firsts_s: FloatArray) -> None:
    """Add each method's minutes and latency. A night with no bout has 0 minutes, and no latency."""
    onsets_s = cohort.read(ARCHITECTURE, cohort.measured, ["record_id", "sleep_onset_s"])
    onsets_s = onsets_s.set_index("record_id")["sleep_onset_s"].reindex(cohort.measured).to_numpy(float)
    amounts = {}
    for method, total_s, first_s in zip(METHODS, totals_s, firsts_s, strict=True):
        amounts[f"sws_min_{method}"] = total_s / 60
        amounts[f"sws_latency_min_{method}"] = (first_s - onsets_s) / 60
    cohort.add_metrics(pd.DataFrame(amounts, cohort.measured))


def _label_batch(work: _Unlabelled, bouts_at: int, compiled: bool) -> _Labelled:
    labels: list[Labels] = []
    columns = list(INDEX_COLUMNS.values())
    nights = zip(work.batch.nights(SECONDS, columns), work.hypnograms, work.thresholds, strict=True)
    for seconds, hypnogram, thresholds in nights:
        indices = [seconds[column].to_numpy() for column in columns]
        labels += label_night(indices, hypnogram, thresholds, bouts_at, compiled=compiled)
    shape = work.thresholds.shape[:2]
    return _Labelled(
        np.reshape([len(each.bout_starts_s) for each in labels], shape),
        _narrowed(np.concatenate([each.bout_starts_s for each in labels])),
        _narrowed(np.concatenate([each.bout_durations_s for each in labels])),
        np.reshape([each.sws_pct for each in labels], work.thresholds.shape),
        np.reshape([_summary(each) for each in labels], (*shape, 3)),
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
