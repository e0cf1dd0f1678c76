"""The heartbeats in an ECG of either polarity, and their leak into the EEG."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohort.measure import filters
from cohort.measure.percentiles import median, percentile
from cohort.model import BoolArray, FloatArray, IntArray

LOWEST_RATE_HZ = 50
FEWEST_BEATS = 60

_QRS_BAND_HZ = (6, 25)
# Long enough to hold a beat at any heart rate.
_BLOCK_S = 2
_REFRACTORY_S = 0.3
# A beat reaches this share of the tallest in the blocks around it. A T wave, once band-passed, does not.
_LEAST_HEIGHT = 0.45
_NEIGHBOURING_BLOCKS = 9
# Beats resemble their mean, and the peaks of noise resemble theirs less.
_LEAST_LIKENESS = 0.8
_LEAST_CREST = 3.5
_QRS_REACH_S = 0.1
# From before the P wave to after the T wave.
_BEFORE_S, _AFTER_S = 0.3, 0.55
# Posture changes the leak, so it is estimated anew about every half hour.
_BEATS_A_TEMPLATE = 2000


@dataclass(frozen=True, eq=False)
class Beats:
    """Each R wave's time, between samples, and its height against the typical one."""

    times_s: FloatArray
    heights: FloatArray

    def __len__(self) -> int:
        return len(self.times_s)


NO_BEATS = Beats(np.empty(0), np.empty(0))


def find_beats(ecg: FloatArray, rate_hz: float) -> Beats:
    """Return the R waves of an ECG in any unit, or none where the signal does not look like one."""
    block = round(_BLOCK_S * rate_hz)
    if rate_hz < LOWEST_RATE_HZ or len(ecg) < _NEIGHBOURING_BLOCKS * block:
        return NO_BEATS
    qrs = filters.band_pass(ecg, rate_hz, *_QRS_BAND_HZ)
    qrs[np.isnan(qrs)] = 0
    blocks = qrs[: len(qrs) // block * block].reshape(-1, block)
    tallest, deepest = blocks.max(axis=1), -blocks.min(axis=1)
    if np.count_nonzero(deepest > tallest) > np.count_nonzero(tallest > deepest):
        qrs *= -1
        tallest = deepest
    around = np.pad(tallest, _NEIGHBOURING_BLOCKS // 2, mode="reflect")
    levels = median(sliding_window_view(around, _NEIGHBOURING_BLOCKS))
    # Where the lead is off, there is only noise to find.
    spread = np.sqrt(np.vecdot(blocks, blocks) / block)
    levels[(levels < 0.1 * percentile(levels, 75)) | (tallest <= _LEAST_CREST * spread)] = np.inf
    peaks = _peaks(qrs, np.flatnonzero(blocks > _LEAST_HEIGHT * levels[:, None]), rate_hz)
    peaks = _alike(qrs, peaks, round(2 * _QRS_REACH_S * rate_hz))
    # A third of the slowest heart's beats, so that an ECG which is lost for hours still serves.
    if len(peaks) < max(FEWEST_BEATS, len(ecg) / rate_hz / 6):
        return NO_BEATS
    before, top, after = (qrs[peaks + step].astype(np.float64) for step in (-1, 0, 1))
    offsets = (before - after) / (2 * (before - 2 * top + after))
    heights = top - (before - after) * offsets / 4
    return Beats((peaks + offsets) / rate_hz, heights / median(heights))


def leak_uv(eeg_uv: FloatArray, rate_hz: int, times_s: FloatArray) -> tuple[float, float]:
    """Return the range of the EEG's average within 0.1 s of the beats, and what chance alone would give.

    Chance is the range of the same average with every other beat's sign reversed.
    """
    reach = round(_QRS_REACH_S * rate_hz)
    centres = np.round(times_s * rate_hz).astype(np.intp)
    centres = centres[(centres >= reach) & (centres < len(eeg_uv) - reach)]
    if len(centres) < FEWEST_BEATS:
        return np.nan, np.nan
    pieces = sliding_window_view(eeg_uv, 2 * reach + 1)[centres - reach]
    # Slow waves only tilt so short a piece, and would otherwise be most of the average's error.
    ramp = np.linspace(0, 1, pieces.shape[1], dtype=np.float32)
    pieces = pieces - pieces[:, :1] * (1 - ramp) - pieces[:, -1:] * ramp
    pieces = pieces[_ordinary(pieces)]
    if len(pieces) < FEWEST_BEATS // 2:
        return np.nan, np.nan
    even, odd = pieces[::2].mean(axis=0), pieces[1::2].mean(axis=0)
    return float(np.ptp(even + odd) / 2), float(np.ptp(even - odd) / 2)


def without_leak(eeg_uv: FloatArray, rate_hz: int, beats: Beats) -> FloatArray:
    """Return the EEG less what each heartbeat adds to it.

    At each lag, the EEG is regressed on the beat's height and on where it falls between two samples. A plain
    average would leave enough of so sharp a wave to show in the beta band.
    """
    before, after = round(_BEFORE_S * rate_hz), round(_AFTER_S * rate_hz)
    lags = np.arange(-before, after + 1)
    centres = np.round(beats.times_s * rate_hz).astype(np.intp)
    # Each sample belongs to one beat, so that nothing is subtracted twice when the heart is fast.
    borders = centres[:-1] + np.diff(centres) * after // (before + after)
    firsts, stops = np.append(0, borders), np.append(borders, len(eeg_uv)).clip(max=len(eeg_uv))
    cleaned = eeg_uv.copy()
    for some in np.array_split(np.arange(len(beats)), max(round(len(beats) / _BEATS_A_TEMPLATE), 1)):
        at = centres[some, None] + lags
        owned = (at >= firsts[some, None]) & (at < stops[some, None])
        pieces = eeg_uv.take(at, mode="clip")
        pieces -= pieces.mean(axis=1, keepdims=True)
        usable = _ordinary(pieces)
        if np.count_nonzero(usable) < FEWEST_BEATS // 2:
            continue
        offsets = beats.times_s[some] * rate_hz - centres[some]
        leak = _fitted(pieces, usable, offsets, beats.heights[some], np.abs(lags) <= _QRS_REACH_S * rate_hz)
        cleaned[at[owned]] -= leak[owned]
    return _keeping_flat_lines(cleaned, eeg_uv, rate_hz)


def _fitted(
    pieces: FloatArray, usable: BoolArray, offsets: FloatArray, heights: FloatArray, in_qrs: BoolArray
) -> FloatArray:
    """Return each beat's leak: the mean piece, and within the QRS complex the regression."""
    heights = heights.clip(0.5, 1.5)
    terms = np.column_stack([np.ones(len(offsets)), *(heights * offsets**power for power in range(4))])
    weights = np.linalg.lstsq(terms[usable], pieces[usable][:, in_qrs], rcond=1e-4)[0]
    mean = pieces[usable].mean(axis=0)
    leak = np.tile(mean, (len(pieces), 1))
    leak[:, in_qrs] = terms @ weights
    # The leak is nothing between beats, and must end there without a step.
    leak -= (mean[:3].mean() + mean[-3:].mean()) / 2
    return leak


def _keeping_flat_lines(cleaned: FloatArray, eeg_uv: FloatArray, rate_hz: int) -> FloatArray:
    """A flat or saturated stretch holds no leak, and the quality rules must still see it."""
    starts, stops = filters.runs(eeg_uv[1:] == eeg_uv[:-1])
    long = stops - starts >= rate_hz // 10
    for start, stop in zip(starts[long].tolist(), stops[long].tolist(), strict=True):
        cleaned[start : stop + 1] = eeg_uv[start]
    return cleaned


def _ordinary(pieces: FloatArray) -> BoolArray:
    """Return the pieces that hold no gap, flat line or movement."""
    sizes = np.einsum("ij,ij->i", pieces, pieces)
    live: BoolArray = sizes > 1e-12
    if live.any():
        live &= sizes <= 9 * median(sizes[live])
    return live


def _peaks(qrs: FloatArray, high: IntArray, rate_hz: float) -> IntArray:
    """Return the local maxima among the high samples, keeping the taller of any two that are too close."""
    high = high[(high > 0) & (high < len(qrs) - 1)]
    peaks = high[(qrs[high] > qrs[high - 1]) & (qrs[high] >= qrs[high + 1])]
    while len(close := np.flatnonzero(np.diff(peaks) < _REFRACTORY_S * rate_hz)):
        peaks = np.delete(peaks, close + (qrs[peaks[close]] >= qrs[peaks[close + 1]]))
    return peaks


def _alike(qrs: FloatArray, peaks: IntArray, reach: int) -> IntArray:
    peaks = peaks[(peaks >= reach) & (peaks < len(qrs) - reach)]
    if not len(peaks):
        return peaks
    shapes = sliding_window_view(qrs, 2 * reach + 1)[peaks - reach]
    shapes /= np.sqrt(np.vecdot(shapes, shapes))[:, None]
    mean = shapes.mean(axis=0)
    is_alike: BoolArray = shapes @ mean >= _LEAST_LIKENESS * np.linalg.norm(mean)
    return peaks[is_alike]
