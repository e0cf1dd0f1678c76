"""Zero-phase Butterworth filters, resampling, and the FFT product that every filter shares.

Running a filter forward and backward multiplies the spectrum by its squared magnitude, which has a closed
form. So these filters are products of FFT blocks or of matrices, in float32, and equal
`scipy.signal.sosfiltfilt` away from a signal's ends.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from cohort.model import BoolArray, FloatArray, IntArray

ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]

HIGHEST_EDGE_OF_RATE = 0.45
# Which code runs depends on the signal alone, so that no result depends on what a worker did before.
COMPILED_FROM_SAMPLES = 1_000_000
# The compiled filter settles anew at both ends of 16 stretches, which must stay the lesser part of its work.
_MARGINS_A_STRETCH = 64
_ORDER = 4
# sosfiltfilt's own padding for this order.
_MIRRORED_SAMPLES = 27
# SciPy transforms several rows at once in vector registers.
_BLOCKS_AT_ONCE = 4
# Moving averages before a step. Six leave 0.01% of whatever would fold onto a sixth of the new rate.
_AVERAGES = 6
_THINNED_AT_ONCE = 8
# Enough to hide Python's overhead, and few enough to stay in the cache.
_SAMPLES_AT_ONCE = 2**18


def runs(mask: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the start and the (exclusive) stop of each run of True."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def recorded_stretches(samples: FloatArray) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each stretch between gaps."""
    if len(samples) and not np.isnan(samples.min()):
        yield 0, len(samples)
    else:
        starts, stops = runs(~np.isnan(samples))
        yield from zip(starts.tolist(), stops.tolist(), strict=True)


def kernel_gain(kernel: FloatArray, size: int) -> ComplexArray:
    """Return the gain of a centred kernel at the frequencies of a block of `size` samples."""
    gain: ComplexArray = fft.rfft(np.roll(np.pad(kernel, (0, size - len(kernel))), -(len(kernel) // 2)))
    return gain


def filter_blocks(
    blocks: FloatArray,
    size: int,
    gains: Sequence[ComplexArray],
    outs: Sequence[FloatArray],
    *,
    skip: int = 0,
    new_size: int | None = None,
) -> None:
    """Multiply each row's spectrum by each gain, and fill that gain's `out` from sample `skip` on.

    Rows are padded with zeros to `size`, and the arithmetic has the precision of the outputs. With a smaller
    `new_size`, and gains for only that many samples, the result is at a lower rate.
    """
    at_once = _blocks_at_once(size)
    for first in range(0, len(blocks), at_once):
        rows = slice(first, first + at_once)
        spectra = fft.rfft(blocks[rows].astype(outs[0].dtype, copy=False), size)
        for gain, out in zip(gains, outs, strict=True):
            kept = spectra[:, : len(gain)]
            # The last product can overwrite the spectra, which saves an array.
            product = np.multiply(kept, gain, out=kept if out is outs[-1] else None)
            filtered = fft.irfft(product, new_size or size)
            out[rows] = filtered[:, skip : skip + out.shape[1]]


def band_pass(
    samples: FloatArray, rate_hz: float, low_hz: float, high_hz: float, *, step: int = 1
) -> FloatArray:
    """Return samples 0, step, 2 step ... of an order 4 Butterworth band-pass, run forward and backward.

    The upper edge is at most 0.45 of the rate. Each side of a NaN gap is filtered alone. With a step,
    what lies above the new Nyquist rate is dropped, so keep that rate at least twice `high_hz`.
    """
    band_hz = _within_rate((low_hz, high_hz), rate_hz)
    if step == 1 and (whole := band_pass_if_long_and_whole(samples, rate_hz, band_hz)) is not None:
        return whole
    margin, gain = _block_design(rate_hz, *band_hz, step)
    filtered, done = np.empty(-(-len(samples) // step), np.float32), 0
    for start, stop in recorded_stretches(samples):
        first, last = -(-start // step), -(-stop // step)
        filtered[done:first] = np.nan
        stretch, out = samples[start:stop], filtered[first:last]
        if step == 1 and has_compiled_filter(len(stretch), rate_hz, band_hz):
            _filter_compiled(stretch, margin, rate_hz, band_hz, out)
        else:
            _filter_stretch(stretch, first * step - start, margin, gain, step, out)
        done = last
    filtered[done:] = np.nan
    return filtered


def band_pass_if_long_and_whole(
    samples: FloatArray, rate_hz: float, band_hz: tuple[float, float]
) -> FloatArray | None:
    """Return the compiled band-pass, or None where the signal is too short for that or has a gap.

    Most signals have no gap, and this spares the search for one.
    """
    if not has_compiled_filter(len(samples), rate_hz, band_hz):
        return None
    band_hz, filtered = _within_rate(band_hz, rate_hz), np.empty(len(samples), np.float32)
    margin, _ = _block_design(rate_hz, *band_hz, 1)
    _filter_compiled(samples, margin, rate_hz, band_hz, filtered)
    # The recursion spreads a gap so far that a few outputs show it.
    return None if np.isnan(filtered[::margin].sum() + filtered[-1]) else filtered


def has_compiled_filter(n_samples: int, rate_hz: float, band_hz: tuple[float, float]) -> bool:
    """Return whether a stretch is long enough for the compiled band-pass."""
    settling = _settling_s(*_within_rate(band_hz, rate_hz)) * rate_hz
    return n_samples >= max(COMPILED_FROM_SAMPLES, _MARGINS_A_STRETCH * settling)


def has_compiled_transform(n_samples: int, size: int) -> bool:
    """Return whether a signal is long enough for the compiled FFT, and that can take windows of this size."""
    return n_samples >= COMPILED_FROM_SAMPLES and fft.next_fast_len(size, real=True) == size


def low_pass_kernel(rate_hz: int, edge_hz: float, order: int, reach_s: int) -> FloatArray:
    """Return a forward and backward Butterworth low-pass's impulse response, from -reach_s to reach_s."""
    size, reach = 64 * rate_hz, reach_s * rate_hz
    warped = np.tan(np.pi * fft.rfftfreq(size)) / np.tan(np.pi * edge_hz / rate_hz)
    gain = 1 / (1 + np.minimum(warped, 1e6) ** (2 * order))
    kernel: FloatArray = np.roll(fft.irfft(gain, size), reach)
    return kernel[: 2 * reach + 1]


def weigh_seconds(weights: FloatArray, seconds: FloatArray, *, rectified: bool = False) -> FloatArray:
    """Return each row of weights times each second, or times its absolute values: row by second."""
    if seconds.size >= COMPILED_FROM_SAMPLES and seconds.shape[1] >= 4:
        from cohort.measure.compiled.products import products

        return products(weights, seconds, rectified)
    return np.ascontiguousarray(((np.abs(seconds) if rectified else seconds) @ weights.T).T, np.float32)


def weigh_neighbours(parts: FloatArray) -> FloatArray:
    """Finish a filter that is wanted once a second, from each second's product with each kernel second.

    `parts[k, ..., s]` is what second `s` adds to the output of second `s - k + reach`. Seconds beyond either
    end are taken to be like the nearest.
    """
    reach, n_seconds = len(parts) // 2, parts.shape[-1]
    total = np.zeros(parts.shape[1:], np.float32)
    for shift, part in enumerate(parts, -reach):
        first, stop = (min(max(edge - shift, 0), n_seconds) for edge in (0, n_seconds))
        total[..., :first] += part[..., :1]
        total[..., first:stop] += part[..., first + shift : stop + shift]
        total[..., stop:] += part[..., -1:]
    return total


def at_whole_rate(samples: FloatArray, rate_hz: float, n_seconds: int) -> FloatArray:
    """Return exactly `n_seconds` of float32 samples at the whole rate nearest to `rate_hz`."""
    whole_hz = round(rate_hz)
    size = n_seconds * whole_hz
    ratio = Fraction(whole_hz / rate_hz).limit_denominator(100_000)
    if ratio == 1 and len(samples) >= size:
        return samples[:size].astype(np.float32, copy=False)
    resampled = np.full(size, np.nan, np.float32)
    for start, stop in recorded_stretches(samples):
        target = resampled[round(start * ratio) : round(stop * ratio)]
        stretch = _resample(samples[start:stop], ratio, whole_hz)
        target[:] = np.pad(stretch, (0, max(0, len(target) - len(stretch))), mode="edge")[: len(target)]
    return resampled


def _resample(samples: FloatArray, ratio: Fraction, whole_hz: int) -> FloatArray:
    from scipy.signal import resample_poly

    # A sharper window than SciPy's default, whose pass band ripples by more than the indices' tolerance.
    resampled: FloatArray = resample_poly(
        samples - samples.mean(), ratio.numerator, ratio.denominator, window=("kaiser", 9), padtype="edge"
    )
    resampled += samples.mean()
    # Resampling makes a flat line ripple, and the quality rules must still see that it is flat.
    starts, stops = runs(samples[1:] == samples[:-1])
    long = stops - starts >= whole_hz
    for start, stop in zip(starts[long].tolist(), stops[long].tolist(), strict=True):
        resampled[math.floor(start * ratio) : math.ceil((stop + 1) * ratio)] = samples[start]
    return resampled


def _blocks_at_once(size: int) -> int:
    return max(1, _SAMPLES_AT_ONCE // size // _BLOCKS_AT_ONCE) * _BLOCKS_AT_ONCE


def _within_rate(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float]:
    return band_hz[0], min(band_hz[1], HIGHEST_EDGE_OF_RATE * rate_hz)


def _settling_s(low_hz: float, high_hz: float) -> float:
    """Return the time in which the band-pass's slowest pole decays to a millionth."""
    return 6 / low_hz * (high_hz + low_hz) / (high_hz - low_hz)


@lru_cache(maxsize=16)
def _block_design(rate_hz: float, low_hz: float, high_hz: float, step: int) -> tuple[int, ComplexArray]:
    """Return the samples to discard at each end of a block, and the gain of each bin that is kept."""
    margin = step * math.ceil(_settling_s(low_hz, high_hz) * rate_hz / step)
    size = step * 2 ** math.ceil(math.log2(12 * margin / step))
    warped = np.tan(np.pi * np.arange(1, size // step // 2 + 1) / size)
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / rate_hz)
    distance = np.abs(warped**2 - low * high) / (warped * (high - low))
    gain = np.concatenate([[0], 1 / (1 + np.minimum(distance, 30) ** (2 * _ORDER))])
    # Undo what the moving averages of `_thinned` take from the bins that are kept.
    cycles = np.arange(len(gain)) / size
    gain /= (np.sinc(cycles * step) / np.sinc(cycles)) ** _AVERAGES
    return margin, gain.astype(np.complex64)


def _filter_compiled(
    samples: FloatArray, margin: int, rate_hz: float, band_hz: tuple[float, float], out: FloatArray
) -> None:
    from cohort.measure.compiled.band_pass import filter_stretch

    samples = np.ascontiguousarray(samples, np.float32)
    ends = _extended(samples, -margin, 0), _extended(samples, len(samples), len(samples) + margin)
    filter_stretch(samples, ends, (band_hz[0] / rate_hz, band_hz[1] / rate_hz), out)


def _filter_stretch(
    samples: FloatArray, first: int, margin: int, gain: ComplexArray, step: int, out: FloatArray
) -> None:
    """Fill `out` by overlap-save, starting with the filtered value at `samples[first]`."""
    size = 2 * (len(gain) - 1) * step
    hop = size - 2 * margin
    at_once = hop * _blocks_at_once(size)
    for at in range(0, len(out) * step, at_once):
        target = out[at // step : (at + at_once) // step]
        n_blocks = -(-len(target) * step // hop)
        start, stop = first + at - margin, first + at + n_blocks * hop + margin
        span = _extended(samples, start, stop) if step == 1 else _thinned(samples, start, stop, step)
        blocks = sliding_window_view(span, size // step)[:: hop // step]
        # An amplifier's offset would use up float32's digits.
        centred = np.subtract(blocks, blocks[:, size // step // 2, None], dtype=blocks.dtype)
        is_whole = len(target) == n_blocks * hop // step
        kept = target if is_whole else np.empty(n_blocks * hop // step, np.float32)
        filter_blocks(centred, size // step, [gain], [kept.reshape(n_blocks, -1)], skip=margin // step)
        if not is_whole:
            target[:] = kept[: len(target)]


def _thinned(samples: FloatArray, start: int, stop: int, step: int) -> FloatArray:
    """Return every step-th sample of a smoothed span, less a constant. It costs far less than an FFT."""
    weights, width = _thinning_weights(step), _THINNED_AT_ONCE * step
    first = start - _AVERAGES * (step - 1) // 2
    span = _extended(samples, first, first + (-(-(stop - start) // width) + 1) * width)
    rows = (span - span[len(span) // 2]).astype(np.float32, copy=False).reshape(-1, width)
    thinned: FloatArray = rows[:-1] @ weights[:width] + rows[1:, : len(weights) - width] @ weights[width:]
    return thinned.ravel()[: (stop - start) // step]


@lru_cache(maxsize=16)
def _thinning_weights(step: int) -> FloatArray:
    """Return the repeated moving average once for each of a few consecutive outputs, one a column."""
    kernel = reduce(np.convolve, [np.full(step, 1 / step)] * _AVERAGES)
    shifts = [(at * step, (_THINNED_AT_ONCE - 1 - at) * step) for at in range(_THINNED_AT_ONCE)]
    return np.column_stack([np.pad(kernel, shift) for shift in shifts]).astype(np.float32)


def _extended(samples: FloatArray, start: int, stop: int) -> FloatArray:
    """Return `samples[start:stop]`, continued past either end by a short odd mirror and then held."""
    if start >= 0 and stop <= len(samples):
        return samples[start:stop]
    last = len(samples) - 1
    reach = min(_MIRRORED_SAMPLES, last)
    before = 2 * samples[0] - samples[np.minimum(-np.arange(start, 0), reach)]
    after = 2 * samples[last] - samples[last - np.minimum(np.arange(1, stop - last), reach)]
    extended: FloatArray = np.concatenate([before, samples[max(start, 0) : stop], after])
    return extended
