"""Signal quality in 5 s windows of the band-passed signal.

Davidson et al. count outlying "epochs" and cite YASA's rule; these are that rule's default windows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cohort.measure.filters import COMPILED_FROM_SAMPLES
from cohort.measure.percentiles import median
from cohort.model import BoolArray, FloatArray, IntArray, Stage, StageArray, is_n2_or_n3, is_nrem, is_sleep

WINDOW_S = 5
_FEWEST_WINDOWS = 30


@dataclass(frozen=True, eq=False)
class Quality:
    """One channel's marks, one a second, and their summaries. NaN means that no window could tell."""

    outlier: BoolArray
    artifact: BoolArray
    outlier_pct: float  # of NREM windows
    artifact_pct: float  # of sleep windows
    median_sd_uv: float  # of N2 and N3 windows


def assess(
    raw_uv: FloatArray,
    band_passed_uv: FloatArray,
    rate_hz: int,
    stages: StageArray,
    *,
    start_s: int = 0,
    annotated: Sequence[tuple[float, float]] = (),
    outlier_z: float = 3,
    artifact_sd_ratio: float = 5,
) -> Quality:
    """Mark outliers and artifacts. `stages` has one a second; `annotated` holds onsets and durations."""
    starts = np.arange(-(-start_s % WINDOW_S), len(stages), WINDOW_S).clip(min=0)
    lengths = np.diff(starts, append=len(stages))
    stage = stages[starts]
    sd_uv = _window_sd(band_passed_uv, lengths * rate_hz)
    constant = _is_constant(raw_uv.reshape(-1, rate_hz), starts, lengths)
    usable = ~constant & ~np.isnan(sd_uv)
    outlier = constant | (np.abs(_z_within_nrem_stage(np.log1p(sd_uv), stage, usable)) > outlier_z)
    too_large = sd_uv > artifact_sd_ratio * _stage_median(sd_uv, stage, usable)
    artifact = ~usable | too_large | _overlaps(starts, starts + lengths, annotated)
    deep_sd_uv = sd_uv[is_n2_or_n3(stage) & ~np.isnan(sd_uv)]
    return Quality(
        outlier=np.repeat(outlier, lengths),
        artifact=np.repeat(artifact, lengths),
        outlier_pct=percent(outlier[is_nrem(stage)]),
        artifact_pct=percent(artifact[is_sleep(stage)]),
        median_sd_uv=float(median(deep_sd_uv)) if len(deep_sd_uv) else np.nan,
    )


def percent(shares: BoolArray | FloatArray) -> float:
    """Return the mean in percent, or NaN of nothing."""
    return 100 * float(shares.mean()) if len(shares) else np.nan


def _window_sd(samples: FloatArray, sizes: IntArray) -> FloatArray:
    sums, squares = np.empty((2, len(sizes)))
    # Only the first and the last window can be short, so there are at most three runs of one size.
    edges = np.flatnonzero(np.diff(sizes, prepend=0, append=0))
    for first, stop in pairwise(edges):
        windows = samples[sizes[:first].sum() : sizes[:stop].sum()].reshape(stop - first, -1)
        sums[first:stop], squares[first:stop] = _sums_and_squares(windows)
    sd: FloatArray = np.sqrt(np.maximum(squares / sizes - (sums / sizes) ** 2, 0))
    return sd


def _sums_and_squares(windows: FloatArray) -> tuple[FloatArray, FloatArray]:
    if windows.size >= COMPILED_FROM_SAMPLES:
        from cohort.measure.compiled.products import sums_and_squares

        return sums_and_squares(windows)
    return windows @ np.ones(windows.shape[1], windows.dtype), np.vecdot(windows, windows)


def _is_constant(seconds: FloatArray, starts: IntArray, lengths: IntArray) -> BoolArray:
    levels = seconds[starts, 0]
    # Two more samples rule out nearly every window, and only the rest are read whole.
    constant: BoolArray = (seconds[starts, 3] == levels) & (seconds[starts, 7] == levels)
    suspects = np.flatnonzero(constant)
    for second in range(WINDOW_S):
        own = seconds[starts[suspects] + np.minimum(second, lengths[suspects] - 1)]
        constant[suspects] &= (own == levels[suspects, None]).all(axis=1)
    return constant


def _z_within_nrem_stage(values: FloatArray, stage: StageArray, usable: BoolArray) -> FloatArray:
    z = np.zeros(len(values))
    for code in (Stage.N1, Stage.N2, Stage.N3):
        chosen = usable & (stage == code.value)
        if np.count_nonzero(chosen) >= _FEWEST_WINDOWS and (spread := values[chosen].std()):
            z[chosen] = (values[chosen] - values[chosen].mean()) / spread
    return z


def _stage_median(values: FloatArray, stage: StageArray, usable: BoolArray) -> FloatArray:
    chosen = [values[usable & (stage == code.value)] for code in Stage]
    return np.array([median(each) if len(each) else np.nan for each in chosen])[stage]


def _overlaps(starts: IntArray, stops: IntArray, spans: Sequence[tuple[float, float]]) -> BoolArray:
    onsets, durations = np.array(spans, float).reshape(-1, 2).T
    # A mark with no duration still falls in one window.
    ends = np.maximum(onsets + durations, np.nextafter(onsets, np.inf))
    begun = np.searchsorted(np.sort(onsets), stops, side="left")
    ended = np.searchsorted(np.sort(ends), starts, side="right")
    return begun > ended
