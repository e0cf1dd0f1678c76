"""The labels that the indices of slow wave sleep give under thresholds, and the learned label's features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cohort.measure.filters import runs
from cohort.model import FloatArray, Hypnogram, IntArray, is_n2_or_n3, is_nrem, is_sleep

NEIGHBOURS_SD_EPOCHS = 2
_NEIGHBOURS_REACH = 4 * NEIGHBOURS_SD_EPOCHS
_DISTANCES = np.arange(-_NEIGHBOURS_REACH, _NEIGHBOURS_REACH + 1)
_NEIGHBOUR_WEIGHTS = np.exp(-0.5 * (_DISTANCES / NEIGHBOURS_SD_EPOCHS) ** 2) * (_DISTANCES != 0)


@dataclass(frozen=True, eq=False)
class Labels:
    """One index's results. Percentages are of total sleep time, one for each threshold."""

    nrem_mean: float
    sws_pct: FloatArray
    n3_pct: FloatArray
    bout_starts_s: IntArray
    bout_durations_s: IntArray


def label_night(
    indices: Sequence[FloatArray],
    critical: FloatArray,
    hypnogram: Hypnogram,
    thresholds: FloatArray,
    bouts_at: int,
    *,
    compiled: bool = False,
) -> Iterator[Labels]:
    """Label NREM seconds, and re-annotate N2 and N3 epochs, under each threshold. NaN is never above one.

    `critical` and `thresholds` have a row for each index, and bouts are those under its threshold at
    `bouts_at`. Values are compared as float64: a calibrated threshold lies between two float32 values, and
    rounding it would land on one of them.
    """
    tally = _tally
    if compiled:
        from cohort.measure.compiled import bouts

        tally = bouts.tally
    spans_s = hypnogram.start_s + hypnogram.epoch_s * np.column_stack(runs(is_nrem(hypnogram.stages)))
    spans_s = np.minimum(spans_s, len(indices[0]))
    sleep_epochs = np.count_nonzero(is_sleep(hypnogram.stages)) or np.nan
    candidates = critical.compress(is_n2_or_n3(hypnogram.stages), axis=1).astype(np.float64)
    n3_pct = 100 * np.count_nonzero(candidates[:, None] > thresholds[:, :, None], axis=2) / sleep_epochs
    for index, levels, own_n3_pct in zip(indices, thresholds, n3_pct, strict=True):
        mean, counts, edges_s = tally(index, spans_s, levels, bouts_at)
        sws_pct = 100 * counts / (sleep_epochs * hypnogram.epoch_s)
        yield Labels(mean, sws_pct, own_n3_pct, edges_s[::2], edges_s[1::2] - edges_s[::2])


def _tally(
    index: FloatArray, spans: IntArray, thresholds: FloatArray, bouts_at: int
) -> tuple[float, IntArray, IntArray]:
    """Return the mean within the spans, the seconds above each threshold, and the bouts' starts and stops."""
    inside = np.zeros(len(index), bool)
    for start, stop in spans.tolist():
        inside[start:stop] = True
    known = index[inside & ~np.isnan(index)].astype(np.float64)
    counts = np.array([np.count_nonzero(known > threshold) for threshold in thresholds])
    edges = np.column_stack(runs(inside & (index > thresholds[bouts_at]))).ravel()
    return float(known.mean()) if len(known) else np.nan, counts, edges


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
