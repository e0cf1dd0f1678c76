"""Splitting a slow signal into waves at its zero crossings.

The definition works on every sample of the band-passed signal, and so does the compiled code for long
signals. In NumPy that would be slow. Little of the signal lies above the band, so a short one is filtered to
a few samples a cycle, and the samples between are restored only around zero crossings and turning points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohort.measure import filters
from cohort.model import BoolArray, FloatArray, IntArray

BAND_HZ = (0.1, 4.0)

# Coarse samples in a cycle of the band's upper edge. The filter passes 0.01% at half that rate.
_SAMPLES_A_CYCLE = 6.25
# A finer grid than this changes an amplitude by under 0.1%.
_MOST_PARTS = 12
# A restored sample is a weighted sum of this many coarse samples on each side.
_REACH = 4


@dataclass(frozen=True, eq=False)
class Waves:
    """Waves in order of time, one a column of `values`.

    Each runs from a downward zero crossing, through an upward one, to the next downward one.
    """

    values: FloatArray

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def where(self, kept: BoolArray) -> "Waves":
        """Return some of the waves."""
        return Waves(self.values.compress(kept, axis=1))

    def later_by(self, seconds: float) -> "Waves":
        """Return the same waves with their times shifted."""
        return Waves(np.concatenate([self.values[:5] + seconds, self.values[5:]]))

    @property
    def start_s(self) -> FloatArray:
        return self._row(0)

    @property
    def trough_s(self) -> FloatArray:
        return self._row(1)

    @property
    def upward_s(self) -> FloatArray:
        return self._row(2)

    @property
    def peak_s(self) -> FloatArray:
        return self._row(3)

    @property
    def end_s(self) -> FloatArray:
        return self._row(4)

    @property
    def trough_uv(self) -> FloatArray:
        return self._row(5)

    @property
    def ptp_uv(self) -> FloatArray:
        return self._row(6)

    @cached_property
    def negative_s(self) -> FloatArray:
        return self.upward_s - self.start_s

    @cached_property
    def positive_s(self) -> FloatArray:
        return self.end_s - self.upward_s

    def columns(self) -> dict[str, FloatArray]:
        """Return every time, amplitude, duration and slope by name."""
        return {
            "trough_s": self.trough_s,
            "start_s": self.start_s,
            "end_s": self.end_s,
            "peak_s": self.peak_s,
            "trough_uv": self.trough_uv,
            "ptp_uv": self.ptp_uv,
            "negative_s": self.negative_s,
            "positive_s": self.positive_s,
            "down_slope_uv_s": -self.trough_uv / (self.trough_s - self.start_s),
            "up_slope_uv_s": -self.trough_uv / (self.upward_s - self.trough_s),
        }

    def _row(self, index: int) -> FloatArray:
        row: FloatArray = self.values[index]
        return row


def find_waves(
    samples_uv: FloatArray,
    rate_hz: float,
    band_hz: tuple[float, float] = BAND_HZ,
    spans_s: Sequence[tuple[float, float]] = ((0, math.inf),),
) -> Waves:
    """Band-pass a raw signal and return its waves, of any size. None spans a NaN gap.

    The whole signal is filtered, but waves are sought only within `spans_s`, which rise and do not overlap.
    """
    found: list[FloatArray] = [np.empty((7, 0))]
    for start, filtered, step, is_compiled in _filtered_stretches(samples_uv, rate_hz, band_hz):
        parts = min(step, _MOST_PARTS)
        spans = (np.reshape(spans_s, (-1, 2)) * rate_hz - start) / step
        for first, last in spans.clip(0, len(filtered)).astype(np.intp):
            if last - first > 2 * _REACH:
                span = filtered[first:last]
                values = _compiled_waves(span) if is_compiled else _waves_on_grid(span, parts)
                values[:5] *= step / parts
                values[:5] += start + first * step
                values[:5] /= rate_hz
                found.append(values)
    return Waves(np.concatenate(found, axis=1))


def _filtered_stretches(
    samples_uv: FloatArray, rate_hz: float, band_hz: tuple[float, float]
) -> Iterator[tuple[int, FloatArray, int, bool]]:
    """Yield each stretch's start, its band-passed samples, their step, and whether it suits the kernels."""
    if (whole := filters.band_pass_if_long_and_whole(samples_uv, rate_hz, band_hz)) is not None:
        yield 0, whole, 1, True
        return
    for start, stop in filters.recorded_stretches(samples_uv):
        is_compiled = filters.has_compiled_filter(stop - start, rate_hz, band_hz)
        step = 1 if is_compiled else _step(rate_hz, band_hz[1])
        if stop - start > 2 * _REACH * step:
            filtered = filters.band_pass(samples_uv[start:stop], rate_hz, *band_hz, step=step)
            yield start, filtered, step, is_compiled


def _compiled_waves(filtered_uv: FloatArray) -> FloatArray:
    """Return the rows of `Waves`, with times in samples."""
    from cohort.measure.compiled.waves import half_waves

    crossings, extreme_at, size_uv = half_waves(filtered_uv)
    first = int(filtered_uv[0] < 0)
    return _wave_rows(crossings[first:], extreme_at[first + 1 :], size_uv[first + 1 :])


def _wave_rows(crossings: FloatArray, extreme_at: FloatArray, size_uv: FloatArray) -> FloatArray:
    """Return the rows of `Waves` from crossings that begin with a downward one, and the extremes between."""
    n_halves = len(size_uv) // 2 * 2
    downs, ups = slice(0, n_halves, 2), slice(1, n_halves, 2)
    times = crossings[downs], extreme_at[downs], crossings[ups], extreme_at[ups], crossings[2::2]
    return np.array([*times, -size_uv[downs], size_uv[downs] + size_uv[ups]], np.float64)


def _step(rate_hz: float, high_hz: float) -> int:
    """Return the longest step that keeps enough samples and leaves the FFT a quick length."""
    from scipy.fft import prev_fast_len

    return int(prev_fast_len(max(1, int(rate_hz / (_SAMPLES_A_CYCLE * high_hz))), real=True))


def _waves_on_grid(coarse: FloatArray, parts: int) -> FloatArray:
    """Return the rows of `Waves`, with times in samples of a grid `parts` times as fine as `coarse`."""
    padded = np.pad(coarse, _REACH, mode="reflect", reflect_type="odd")
    rising = coarse[1:] > coarse[:-1]
    turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    turn_at, turn_uv = _turning_points(padded, turns, parts)
    crossings, is_first_down = _crossings(
        padded, _changes_of_sign(coarse, turns, turn_at, turn_uv, parts), parts
    )
    crossings = crossings[0 if is_first_down else 1 :]
    if len(crossings) < 3 or not len(turns):
        return np.empty((7, 0))
    return _wave_rows(crossings, *_extremes(crossings, turn_at, turn_uv))


def _turning_points(padded: FloatArray, turns: IntArray, parts: int) -> tuple[IntArray, FloatArray]:
    """Return the place on the fine grid, and the value, of the peak or trough at each coarse turn."""
    around = _neighbours(padded, turns, 1 - _REACH, _REACH)
    is_peak = around[_REACH - 1] > around[_REACH - 2]
    restored = _weights(parts, 1 - parts, parts - 1, 1 - _REACH, _REACH) @ around
    # The signal keeps its direction up to the turn and no further. Counting is quicker than argmax.
    steps = ((restored[1:] > restored[:-1]) == is_peak).sum(axis=0, dtype=np.int8).astype(np.intp)
    turn_uv = restored.ravel().take(steps * len(turns) + np.arange(len(turns)))
    return turns * parts + (steps + 1 - parts), turn_uv


def _changes_of_sign(
    coarse: FloatArray, turns: IntArray, turn_at: IntArray, turn_uv: FloatArray, parts: int
) -> IntArray:
    """Return the coarse intervals in which the signal crosses zero, if only to come straight back."""
    negative = coarse < 0
    crossed = negative[1:] != negative[:-1]
    crossed[turn_at[(turn_uv < 0) != negative.take(turns)] // parts] = True
    return np.flatnonzero(crossed)


def _crossings(padded: FloatArray, intervals: IntArray, parts: int) -> tuple[FloatArray, bool]:
    """Return the interpolated zero crossings on the fine grid, and whether the first is downward."""
    around = _neighbours(padded, intervals, 1 - _REACH, _REACH + 1)
    fine = (around.T @ _weights(parts, 0, parts, 1 - _REACH, _REACH + 1).T).ravel()
    negative = fine < 0
    # An interval ends on the side of zero on which the next begins, so no crossing falls between two.
    found = np.flatnonzero(negative[1:] != negative[:-1])
    interval = found // (parts + 1)
    before, after = fine.take(found), fine[1:].take(found)
    whole = intervals.take(interval) * parts + (found - interval * (parts + 1))
    return whole + (before / (before - after)).astype(np.float64), bool(len(found) and after[0] < 0)


def _extremes(crossings: FloatArray, turn_at: IntArray, turn_uv: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the place and size of the turning point furthest from zero between each two crossings."""
    firsts = np.searchsorted(turn_at.astype(np.float64), crossings, side="right")
    # Floats that are not negative sort as their bits do, so one maximum finds both the size and its turn.
    sizes = np.abs(turn_uv).view(np.int32).astype(np.int64)
    ranked = np.append(sizes << 32 | np.arange(len(sizes)), 0)
    best = np.maximum.reduceat(ranked, firsts)[:-1] & 0xFFFFFFFF
    at, size_uv = turn_at.take(best).astype(np.float64), np.abs(turn_uv.take(best))
    # A ripple across zero that is too brief to turn the coarse signal has no size to speak of.
    brief = np.flatnonzero((at <= crossings[:-1]) | (at >= crossings[1:]))
    at[brief], size_uv[brief] = (crossings[brief] + crossings[brief + 1]) / 2, 0
    return at, size_uv


def _neighbours(padded: FloatArray, at: IntArray, first: int, stop: int) -> FloatArray:
    """Return the coarse samples from `at + first` up to `at + stop`, one offset a row."""
    around = np.empty((stop - first, len(at)), np.float32)
    for row, offset in zip(around, range(first, stop), strict=True):
        padded[_REACH + offset :].take(at, out=row, mode="clip")
    return around


@lru_cache(maxsize=32)
def _weights(parts: int, first_fine: int, last_fine: int, first: int, stop: int) -> FloatArray:
    """Return the weights that restore fine samples (rows) from coarse ones (columns).

    They are the least-squares fit for sinusoids, each weighed as in a filtered EEG: most at the lowest
    frequencies, and falling steeply above the band.
    """
    cycles = np.linspace(0, 0.5, 200)[:, None]
    emphasis = 1 / ((0.02 + cycles) * (1 + (cycles * _SAMPLES_A_CYCLE) ** 8))

    def sinusoids(times: FloatArray | IntArray) -> FloatArray:
        angles = 2 * np.pi * cycles * times
        return np.concatenate([emphasis * np.cos(angles), emphasis * np.sin(angles)])

    known, wanted = np.arange(first, stop), np.arange(first_fine, last_fine + 1) / parts
    weights = np.linalg.lstsq(sinusoids(known), sinusoids(wanted))[0].T
    # The coarse samples must come back to the last bit, or a crossing could be counted twice.
    is_known = wanted % 1 == 0
    weights[is_known] = wanted[is_known, None] == known
    return np.ascontiguousarray(weights, np.float32)
