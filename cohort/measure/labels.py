"""The labels that the indices of slow wave sleep give under thresholds, and the learned label's features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from cohort.measure.filters import runs
from cohort.model import FloatArray, Hypnogram, IntArray, is_n2_or_n3, is_nrem, is_sleep, rounded_down

NEIGHBOURS_SD_EPOCHS = 2
_NEIGHBOURS_REACH = 4 * NEIGHBOURS_SD_EPOCHS
_DISTANCES = np.arange(-_NEIGHBOURS_REACH, _NEIGHBOURS_REACH + 1)
_NEIGHBOUR_WEIGHTS = np.exp(-0.5 * (_DISTANCES / NEIGHBOURS_SD_EPOCHS) ** 2) * (_DISTANCES != 0)


@dataclass(frozen=True, eq=False)
class Labels:
    """One index's results. Percentages are of total sleep time, one for each threshold."""

    nrem_mean: float
    sws_pct: FloatArray
    bout_starts_s: IntArray
    bout_durations_s: IntArray


def label_night(
    indices: Sequence[FloatArray],
    hypnogram: Hypnogram,
    thresholds: FloatArray,
    bouts_at: int,
    *,
    compiled: bool = False,
) -> Iterator[Labels]:
    """Label NREM seconds under each threshold. NaN is never above one.

    `thresholds` has a row for each index, and bouts are those under its threshold at `bouts_at`.
    """
    tally = _tally
    if compiled:
        from cohort.measure.compiled import bouts

        tally = bouts.tally
    spans_s = hypnogram.start_s + hypnogram.epoch_s * np.column_stack(runs(is_nrem(hypnogram.stages)))
    spans_s = np.minimum(spans_s, len(indices[0]))
    sleep_epochs = np.count_nonzero(is_sleep(hypnogram.stages)) or np.nan
    for index, levels in zip(indices, rounded_down(thresholds, np.float32), strict=True):
        mean, counts, edges_s = tally(index, spans_s, levels, bouts_at)
        sws_pct = 100 * counts / (sleep_epochs * hypnogram.epoch_s)
        yield Labels(mean, sws_pct, edges_s[::2], edges_s[1::2] - edges_s[::2])


def epochs_above(critical: FloatArray, per_night: IntArray, thresholds: FloatArray) -> IntArray:
    """Count the epochs that are N3 under each threshold. The counts and `thresholds` are night by level."""
    counts = np.empty(thresholds.shape, np.int64)
    spans = pairwise(accumulate(per_night.tolist(), initial=0))
    for own, levels, (start, stop) in zip(
        counts, rounded_down(thresholds, critical.dtype), spans, strict=True
    ):
        ordered = np.sort(critical[start:stop])
        # NaN sorts last.
        own[:] = ordered.searchsorted(np.float32(np.nan)) - ordered.searchsorted(levels, "right")
    return counts


def _tally(
    index: FloatArray, spans: IntArray, thresholds: FloatArray, bouts_at: int
) -> tuple[float, IntArray, IntArray]:
    """Return the mean within the spans, the seconds above each threshold, and the bouts' starts and stops."""
    inside = np.zeros(len(index), bool)
    for start, stop in spans.tolist():
        inside[start:stop] = True
    known = index[inside & ~np.isnan(index)]
    counts = np.array([np.count_nonzero(known > threshold) for threshold in thresholds])
    edges = np.column_stack(runs(inside & (index > thresholds[bouts_at]))).ravel()
    return float(known.mean(dtype=np.float64)) if len(known) else np.nan, counts, edges


def epoch_features(swp_uv2: FloatArray, hypnogram: Hypnogram) -> FloatArray:
    """Return two columns for each N2 and N3 epoch: its median log slow wave power, and its neighbours' mean.

    The neighbours are the other N2 and N3 epochs, under Gaussian weights, so that a movement in the wake
    beside an epoch does not make it deep. An epoch with none stands in for them itself.
    """
    seconds = np.full(len(hypnogram.stages) * hypnogram.epoch_s, np.nan, np.float32)
    scored = swp_uv2[hypnogram.start_s : hypnogram.end_s]
    seconds[: len(scored)] = scored
    is_candidate = is_n2_or_n3(hypnogram.stages)
    ordered = seconds.reshape(-1, hypnogram.epoch_s)[is_candidate]
    # NaN sorts last, and a flat line has no logarithm.
    ordered[ordered <= 0] = np.nan
    ordered.sort(axis=1)
    epochs, counts = np.arange(len(ordered)), np.full(len(ordered), hypnogram.epoch_s)
    is_partial = ~np.isfinite(ordered[:, -1])
    counts[is_partial] = np.isfinite(ordered[is_partial]).sum(axis=1)
    own, known = np.full(len(is_candidate), np.nan, np.float32), is_candidate.copy()
    own[is_candidate] = (
        np.log(ordered[epochs, (counts - 1) // 2]) + np.log(ordered[epochs, counts // 2])
    ) / 2
    known[is_candidate] = counts > 0
    totals, shares = (
        np.convolve(each, _NEIGHBOUR_WEIGHTS)[_NEIGHBOURS_REACH:-_NEIGHBOURS_REACH].astype(np.float32)
        for each in (np.where(known, own, 0), known)
    )
    neighbours = np.divide(totals, shares, out=own.copy(), where=shares > 0)
    return np.column_stack([own, neighbours])[is_candidate]
