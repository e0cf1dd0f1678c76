"""One spectrum for a whole night, and its bands' power and entropy, after Gutiérrez-Tobal et al. 2021.

The paper's Blackman-Tukey estimate with a rectangular lag window is the periodogram of a rectangular window
padded to twice its length, which is what is computed here.

Departures: bins near the mains frequencies are left out in place of a notch filter, and the entropy is that
of the band's own distribution, since only then does white noise give 1 in every band.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import entr

from cohort.measure.filters import ComplexArray, has_compiled_transform, recorded_stretches, weigh_seconds
from cohort.model import BoolArray, FloatArray, IntArray, StageArray, is_sleep

WINDOW_S = 30
PADDED_S = 2 * WINDOW_S
_HIGHEST_PEAK_HZ = 2
HIGHEST_HZ = 70
_FIR_S = 33
_HALF_GAIN_HZ = 0.05
_REACH_S = 17
_POLYNOMIALS = 8
_BLOCK_S = 256
# Samples transformed at a time: enough to hide Python's overhead, and few enough to stay in the cache.
_BATCH_SAMPLES = 2**18
# Far under the grid's step. It keeps a bin that lies on an edge from being lost to rounding.
_SLACK_HZ = 1e-6
_MAINS_MARGIN_HZ = 1


def frequencies_hz(rate_hz: int) -> FloatArray:
    """Return the spectrum's grid: steps of 1/60 Hz, from 0 to 70 Hz or to half the rate."""
    return np.arange(min(HIGHEST_HZ * PADDED_S, rate_hz * PADDED_S // 2) + 1) / PADDED_S


def window_onsets_s(stages: StageArray) -> IntArray:
    """Return the starts of consecutive windows from the first to the last second of sleep."""
    asleep = np.flatnonzero(is_sleep(stages))
    return np.arange(asleep[0], asleep[-1] + 2 - WINDOW_S, WINDOW_S) if len(asleep) else asleep


def clean_windows(artifact: BoolArray, onsets_s: IntArray) -> BoolArray:
    """Return which windows hold no second that is marked as an artifact."""
    return np.asarray(~artifact[onsets_s[:, None] + np.arange(WINDOW_S)].any(axis=1))


def mean_periodogram(
    samples_uv: FloatArray, rate_hz: int, onsets_s: IntArray, reference: ComplexArray | None = None
) -> FloatArray:
    """Return the mean one-sided density of the high-passed windows, in uV²/Hz, on `frequencies_hz`.

    `reference` holds the `window_transforms` of a signal to subtract. The result is no longer than they are.
    """
    n_bins = len(frequencies_hz(rate_hz)) if reference is None else reference.shape[1]
    if reference is None and has_compiled_transform(len(samples_uv), PADDED_S * rate_hz):
        from cohort.measure.compiled.padded_windows import summed_squares

        squares = summed_squares(*_with_drift(samples_uv, rate_hz), onsets_s, WINDOW_S, n_bins)
    else:
        squares = _squares(samples_uv, rate_hz, onsets_s, n_bins, reference)
    # Zero and half the rate have no mirror image to fold in.
    sides = np.where(np.isin(np.arange(n_bins), (0, rate_hz * PADDED_S // 2)), 1, 2)
    return sides * squares / (rate_hz**2 * WINDOW_S * len(onsets_s))


def window_transforms(samples_uv: FloatArray, rate_hz: int, onsets_s: IntArray, n_bins: int) -> ComplexArray:
    """Return each high-passed window's Fourier transform, in uV s, so that any two rates can be added."""
    result = np.empty((len(onsets_s), n_bins), np.complex64)
    for windows, transforms in _transform_batches(samples_uv, rate_hz, onsets_s, n_bins):
        result[windows] = transforms * np.float32(1 / rate_hz)
    return result


def high_passed_windows(samples_uv: FloatArray, rate_hz: int, onsets_s: IntArray) -> Iterator[FloatArray]:
    """Yield a few windows at a time, after a zero-phase Hamming FIR, 33 s long with half gain at 0.05 Hz.

    Each side of a gap is filtered alone. What the FIR takes away is so slow that a polynomial for each second
    describes it, which is far less work than a convolution and changes no power by more than 0.05%.
    """
    seconds, drift, polynomials = _with_drift(samples_uv, rate_hz)
    step = max(8, _BATCH_SAMPLES // (PADDED_S * rate_hz) // 8 * 8)
    for at in range(0, len(onsets_s), step):
        rows = (onsets_s[at : at + step, None] + np.arange(WINDOW_S)).ravel()
        windows = seconds.take(rows, axis=0)
        windows -= drift.take(rows, axis=0) @ polynomials
        yield windows.reshape(-1, WINDOW_S * rate_hz)


def _with_drift(samples_uv: FloatArray, rate_hz: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the whole seconds, each one's coefficients of what the FIR takes away, and their polynomials."""
    seconds = samples_uv[: len(samples_uv) // rate_hz * rate_hz].reshape(-1, rate_hz)
    seconds = seconds.astype(np.float32, copy=False)
    polynomials = _high_pass_design(rate_hz)[0]
    drift = np.full((len(seconds), len(polynomials)), np.nan, np.float32)
    coefficients = weigh_seconds(polynomials, seconds).T
    for start, stop in recorded_stretches(coefficients[:, 0]):
        drift[start:stop] = _drift(seconds[start:stop], coefficients[start:stop])
    return seconds, drift, polynomials


def _squares(
    samples_uv: FloatArray, rate_hz: int, onsets_s: IntArray, n_bins: int, reference: ComplexArray | None
) -> FloatArray:
    """Return the sum of the high-passed windows' squared transforms."""
    parts = np.zeros(2 * n_bins)
    for windows, transforms in _transform_batches(samples_uv, rate_hz, onsets_s, n_bins):
        if reference is not None:
            transforms -= reference[windows] * np.float32(rate_hz)
        # Real and imaginary parts lie side by side, and are added only at the end.
        values = transforms.view(np.float32)
        parts += np.einsum("ij,ij->j", values, values)
    return parts[::2] + parts[1::2]


def _transform_batches(
    samples_uv: FloatArray, rate_hz: int, onsets_s: IntArray, n_bins: int
) -> Iterator[tuple[slice, ComplexArray]]:
    at, padded = 0, None
    for windows in high_passed_windows(samples_uv, rate_hz, onsets_s):
        if padded is None:
            padded = np.zeros((len(windows), PADDED_S * rate_hz), np.float32)
        padded[: len(windows), : WINDOW_S * rate_hz] = windows
        yield slice(at, at + len(windows)), fft.rfft(padded[: len(windows)])[:, :n_bins]
        at += len(windows)


def _drift(seconds: FloatArray, coefficients: FloatArray) -> FloatArray:
    """Return each second's coefficients of what the FIR takes from a stretch, mirrored at its ends."""
    polynomials, gains = _high_pass_design(seconds.shape[1])
    reach = _REACH_S * seconds.shape[1]
    samples_uv = seconds.ravel()
    before = np.pad(samples_uv[: reach + 1], (reach, 0), mode="reflect")[:reach]
    after = np.pad(samples_uv[-reach - 1 :], (0, reach), mode="reflect")[-reach:]
    before, after = (end.reshape(_REACH_S, -1) @ polynomials.T for end in (before, after))
    hop_s = _BLOCK_S - 2 * _REACH_S
    spare = np.repeat(after[-1:], -len(seconds) % hop_s, axis=0)
    padded = np.concatenate([before, coefficients, after, spare])
    # The FIR passes 0.5% of a constant, and a DC amplifier's offset can be a thousand times the EEG.
    offset = np.float32(coefficients[:, 0].mean(dtype=np.float64))
    padded[:, 0] -= offset
    # Overlap-save, on arrays of second by block by polynomial.
    blocks = sliding_window_view(padded, _BLOCK_S, axis=0)[::hop_s].transpose(2, 0, 1)
    filtered = fft.irfft(fft.rfft(blocks, axis=0) @ gains, axis=0)[:hop_s]
    drift: FloatArray = filtered.swapaxes(0, 1).reshape(-1, len(polynomials))
    drift[:, 0] += offset
    return drift[: len(seconds)]


@lru_cache(maxsize=8)
def _high_pass_design(rate_hz: int) -> tuple[FloatArray, ComplexArray]:
    """Return orthonormal polynomials over one second, and the FIR's low-pass part in their terms.

    That part is one matrix for each frequency of a block of seconds.
    """
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, rate_hz), _POLYNOMIALS - 1)
    polynomials = np.linalg.qr(powers).Q.T
    lags = np.arange(-(_FIR_S * rate_hz // 2), _FIR_S * rate_hz // 2 + 1)
    cutoff = 2 * _HALF_GAIN_HZ / rate_hz
    taps = cutoff * np.sinc(cutoff * lags) * np.hamming(len(lags))
    taps = np.pad(taps, (_REACH_S + 1) * rate_hz - lags[-1])
    weights = []
    for shift in range(2 * _REACH_S + 1):
        # The taps from each sample of one second to each sample of another, `shift - _REACH_S` earlier.
        between = sliding_window_view(taps[shift * rate_hz + 1 :], rate_hz)[:rate_hz, ::-1]
        weights.append(polynomials @ between @ polynomials.T)
    return polynomials.astype(np.float32), fft.rfft(weights, _BLOCK_S, axis=0).conj().astype(np.complex64)


def usable_bins(freq_hz: FloatArray, low_hz: float, top_hz: float, mains_hz: Iterable[float]) -> BoolArray:
    """Return the bins from `low_hz` to `top_hz`, less those within 1 Hz of a mains frequency."""
    usable = (freq_hz >= low_hz - _SLACK_HZ) & (freq_hz <= top_hz + _SLACK_HZ)
    for hum_hz in mains_hz:
        usable &= np.abs(freq_hz - hum_hz) > _MAINS_MARGIN_HZ + _SLACK_HZ
    return usable


def band_bins(freq_hz: FloatArray, bands_hz: Sequence[tuple[float, float]]) -> BoolArray:
    """Return one row of bins a band. A band holds lo < f <= hi, and the lowest holds its lo too."""
    low_hz, high_hz = np.array(bands_hz, float).T[:, :, None]
    above_hz = low_hz + np.where(low_hz == low_hz.min(), -_SLACK_HZ, _SLACK_HZ)
    return np.asarray((freq_hz > above_hz) & (freq_hz <= high_hz + _SLACK_HZ))


def shares(power: FloatArray) -> FloatArray:
    """Return each row over its sum, and NaN for a row with no power."""
    total = power.sum(axis=-1, keepdims=True)
    return np.asarray(power / np.where(total > 0, total, np.nan))


def relative_power(power: FloatArray, bands: BoolArray) -> FloatArray:
    """Return each band's share of each row's power, and NaN for a band with no bin."""
    share = shares(power)
    missing = np.full(len(power), np.nan)
    return np.column_stack([share[:, band].sum(axis=1) if band.any() else missing for band in bands])


def spectral_entropy(power: FloatArray, bands: BoolArray) -> FloatArray:
    """Return each band's Shannon entropy over ln(its bins): 0 for one line, 1 for a flat spectrum."""
    result = np.full((len(power), len(bands)), np.nan)
    for position, band in enumerate(bands):
        if band.sum() > 1:
            result[:, position] = entr(shares(power[:, band])).sum(axis=1) / np.log(band.sum())
    return result


def slow_oscillation_peak(freq_hz: FloatArray, density: FloatArray) -> tuple[float, float]:
    """Return the frequency and height of the highest peak up to 2 Hz, or NaN where there is none.

    A peak must stand out by a tenth of its height, so that a ripple on a falling spectrum is none.
    """
    from scipy.signal import find_peaks

    peaks = find_peaks(density, prominence=density / 10)[0]
    peaks = peaks[freq_hz[peaks] <= _HIGHEST_PEAK_HZ]
    if not len(peaks):
        return np.nan, np.nan
    highest = peaks[density[peaks].argmax()]
    return float(freq_hz[highest]), float(density[highest])
