"""Each epoch of a channel: its amplitude in four bands, and whether it is noisy, flat or saturated.

Large slow waves are not noise. An epoch is noisy only where it is far larger than the quiet epochs of its
stage, or has a spectrum that sleep does not have, and neither depends on the amplifier's gain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cohort.measure.percentiles import median, percentile
from cohort.measure.quality.bands import Bands
from cohort.measure.quality.windows import WINDOW_S
from cohort.model import BoolArray, FloatArray, Hypnogram, IntArray, Stage, StageArray, is_sleep

# The quiet epochs of a stage are still clean when noise fills most of it.
_QUIET_PERCENTILES = {"slow": 20, "delta": 10}
_FEWEST_EPOCHS_A_STAGE = 10
# The SD of a wave of 75 uV from trough to peak. Anything smaller is not counted as slow waves.
_SMALLEST_NOISE_UV = 25
# Within an epoch, the amplitude of EEG or of noise varies by more than this share. That of a sine does not.
_STEADY_SPREAD = 0.1
# An epoch is flat where all that lies under 8 Hz is less than this share of the livelier epochs' theta.
_FLAT_SHARE = 1 / 4
_NO_SIGNAL_UV = 1e-6
_FAINTEST_EEG_UV = 1.5

_RAIL_SAMPLES_A_SECOND = 8
_RAIL_BINS = 200
# Genuine slow waves often reach rails that are closer together than this, and seldom wider ones.
_WIDE_RAILS_UV = 400
_LONGER_THAN_A_CREST_S = 0.75


@dataclass(frozen=True, eq=False)
class Epochs:
    """One channel in consecutive epochs. An amplitude is the median of the SDs of an epoch's 5 s windows."""

    start_s: int
    epoch_s: int
    stages: StageArray
    slow_uv: FloatArray
    delta_uv: FloatArray
    theta_uv: FloatArray
    fast_uv: FloatArray
    flat: BoolArray
    # Whatever the stage, no sleep looks like this.
    unlike_sleep: BoolArray
    noisy: BoolArray
    # The share of an epoch's windows.
    saturated: FloatArray
    # NaN where there is none.
    rails_uv: tuple[float, float]
    # The share of an epoch's samples at the upper rail, less that at the lower.
    lopsided: FloatArray
    # Whether most epochs keep one amplitude throughout, as a test signal does.
    is_steady: bool

    @property
    def onsets_s(self) -> IntArray:
        """Each epoch's first second."""
        return self.start_s + self.epoch_s * np.arange(len(self.stages))


def epoch_quality(raw_uv: FloatArray, rate_hz: int, bands: Bands, hypnogram: Hypnogram) -> Epochs:
    """Describe every whole epoch of the recording, scored or not.

    They are the hypnogram's own epochs where those last 20 or 30 s, and otherwise last 30 s.
    """
    epoch_s = 20 if hypnogram.epoch_s == 20 else 30
    start_s, n_seconds = hypnogram.start_s % epoch_s, len(raw_uv) // rate_hz
    stop_s = start_s + max(n_seconds - start_s, 0) // epoch_s * epoch_s
    stages = hypnogram.by_second(n_seconds)[start_s + epoch_s // 2 : stop_s : epoch_s]
    windows = _window_sd(bands.power_uv2[:, start_s:stop_s], epoch_s)
    slow, delta, theta, fast = median(windows)
    rails_uv, at_rails = _at_rails(raw_uv[start_s * rate_hz : stop_s * rate_hz], rate_hz, epoch_s)

    flat = _flat(np.sqrt(slow**2 + delta**2 + theta**2), theta, fast, stages)
    sizes = np.sort(np.sqrt(np.square(windows).sum(axis=0)))
    steady = ~flat & (sizes[:, 0] >= (1 - _STEADY_SPREAD) * sizes[:, -1])
    large = (np.hypot(slow, delta) > _SMALLEST_NOISE_UV) & ~steady
    # The spectrum of deep sleep falls all the way from 1 Hz. That of such noise is level, and then drops.
    unlike_sleep = large & (delta > 3.5 * theta) & (delta > 0.45 * slow) & (theta > _FAINTEST_EEG_UV)
    # A fast test signal takes so few values that its extremes pass for rails.
    can_saturate = ~flat & ~steady & ~(np.hypot(slow, delta) < 0.01 * (rails_uv[1] - rails_uv[0]))
    known = ~flat & ~np.isnan(slow)
    return Epochs(
        start_s=start_s,
        epoch_s=epoch_s,
        stages=stages,
        slow_uv=slow,
        delta_uv=delta,
        theta_uv=theta,
        fast_uv=fast,
        flat=flat,
        unlike_sleep=unlike_sleep,
        noisy=is_sleep(stages)
        & (unlike_sleep | large & _stands_out(slow, delta, theta, fast, stages, known)),
        saturated=_saturated(at_rails != 0, rails_uv).mean(axis=1) * can_saturate,
        rails_uv=rails_uv,
        lopsided=at_rails.sum(axis=(1, 2), dtype=np.int16) / (epoch_s * _RAIL_SAMPLES_A_SECOND),
        is_steady=bool(2 * np.count_nonzero(steady) > np.count_nonzero(known)),
    )


def _window_sd(power_uv2: FloatArray, epoch_s: int) -> FloatArray:
    """Return the SDs, band by epoch by window."""
    variances = power_uv2.reshape(-1, WINDOW_S) @ np.full(WINDOW_S, 1 / WINDOW_S, np.float32)
    sd: FloatArray = np.sqrt(variances).reshape(
        len(power_uv2), power_uv2.shape[1] // epoch_s, epoch_s // WINDOW_S
    )
    return sd


def _flat(low: FloatArray, theta: FloatArray, fast: FloatArray, stages: StageArray) -> BoolArray:
    """Return the epochs with next to no signal, as when a lead is off and only the amplifier is heard."""
    asleep = is_sleep(stages) & ~np.isnan(theta)
    if not asleep.any():
        return np.zeros(len(theta), bool)
    lively_theta, lively_fast = percentile(theta[asleep], 80), percentile(fast[asleep], 80)
    # Noise with a steep spectrum can raise theta manyfold, but leaves the fast band as it was.
    faint = (low < _FLAT_SHARE * lively_theta) & (fast < lively_fast / 2)
    flat: BoolArray = faint | (low < _NO_SIGNAL_UV)
    return flat


def _stands_out(
    slow: FloatArray,
    delta: FloatArray,
    theta: FloatArray,
    fast: FloatArray,
    stages: StageArray,
    known: BoolArray,
) -> BoolArray:
    """Return the epochs that are too far above the quiet ones of their stage.

    N3 is even, so size alone tells. Lighter sleep can hold runs of genuine slow waves, so an epoch there
    must be larger still, or else lack the theta that comes with them.
    """
    quiet_slow = _quiet(slow, stages, known, _QUIET_PERCENTILES["slow"])
    quiet_delta = _quiet(delta, stages, known, _QUIET_PERCENTILES["delta"])
    in_n3 = stages == Stage.N3.value
    too_slow = (slow > 2.5 * quiet_slow) & (in_n3 | (slow > 5 * theta) | (slow > 6 * quiet_slow))
    # The spectrum of the young is steeper throughout, which must not count against their deepest sleep.
    steepness = np.divide(delta, theta, out=np.zeros_like(delta), where=theta > 0)
    too_steep = steepness > np.fmax(2.3, 1.75 * _quiet(steepness, stages, known, _QUIET_PERCENTILES["delta"]))
    too_much_delta = (delta > 1.9 * quiet_delta) & too_steep
    far_too_much_delta = delta > np.where(in_n3, 3.3, 4.5) * quiet_delta
    # Against silence or white noise, as in a test signal, any slow wave would stand out.
    typical_fast = median(fast[known]) if known.any() else 0
    is_eeg = quiet_slow > max(_FAINTEST_EEG_UV, 0.45 * typical_fast)
    stands_out: BoolArray = is_eeg & (too_slow | too_much_delta | far_too_much_delta)
    return stands_out


def _quiet(amplitudes: FloatArray, stages: StageArray, known: BoolArray, pct: int) -> FloatArray:
    """Return for each epoch the amplitude of its stage's quiet epochs, or of a deeper stage's if less."""
    quiet, level = np.full(len(amplitudes), np.nan), np.nan
    for first, second in ((Stage.N3, Stage.N3), (Stage.N2, Stage.N2), (Stage.N1, Stage.R)):
        members = (stages == first.value) | (stages == second.value)
        ordered = np.sort(amplitudes[members & known])
        if len(ordered) >= _FEWEST_EPOCHS_A_STAGE:
            level = np.fmin(level, ordered[len(ordered) * pct // 100])
        quiet[members] = level
    return quiet


def _at_rails(raw_uv: FloatArray, rate_hz: int, epoch_s: int) -> tuple[tuple[float, float], IntArray]:
    """Return the rails, and 1 or -1 for a sample at the upper or lower one: epoch by window by sample."""
    offsets = np.arange(_RAIL_SAMPLES_A_SECOND) * rate_hz // _RAIL_SAMPLES_A_SECOND
    samples = raw_uv.reshape(-1, rate_hz).take(offsets, axis=1).ravel()
    (low_uv, high_uv), tolerance_uv = _rails(samples[::3])
    at_rails = np.subtract(samples >= high_uv - tolerance_uv, samples <= low_uv + tolerance_uv, dtype=np.int8)
    return (low_uv, high_uv), at_rails.reshape(-1, epoch_s // WINDOW_S, WINDOW_S * _RAIL_SAMPLES_A_SECOND)


def _rails(samples: FloatArray) -> tuple[tuple[float, float], float]:
    """Return the values at which samples pile up at either end of their range, and their tolerance.

    The header's limits are no guide: an amplifier may saturate well inside them, and a later filter makes
    some samples overshoot the rail.
    """
    ordered = np.sort(samples)
    ordered = ordered[: np.searchsorted(ordered, np.inf)]
    if len(ordered) < 1000:
        return (np.nan, np.nan), np.nan
    tail = len(ordered) // 2000
    low_uv, high_uv = float(ordered[tail]), float(ordered[-1 - tail])
    width_uv = (high_uv - low_uv) / _RAIL_BINS
    return (_pile(ordered, low_uv, width_uv), -_pile(-ordered[::-1], -high_uv, width_uv)), 2 * width_uv


def _pile(ordered: FloatArray, end_uv: float, width_uv: float) -> float:
    """Return the value near the low end of sorted samples that holds far more than those just above it."""
    edges_uv = end_uv + width_uv * np.arange(-1, _RAIL_BINS // 5)
    below = np.searchsorted(ordered, edges_uv.astype(ordered.dtype))
    # Two bins at a time, since a rail may lie on the edge between them.
    counts = below[2:] - below[:-2]
    above = sliding_window_view(counts[3:], 12)[: _RAIL_BINS // 10]
    piles = np.flatnonzero(
        counts[: len(above)] >= np.maximum(4 * above.mean(axis=1), 2 * above.max(axis=1)).clip(20)
    )
    return float(ordered[(below[piles[0]] + below[piles[0] + 2]) // 2]) if len(piles) else np.nan


def _saturated(at_rails: BoolArray, rails_uv: tuple[float, float]) -> BoolArray:
    """Return the windows that stay at a rail for longer than a large slow wave would."""
    low_uv, high_uv = rails_uv
    counts = at_rails.sum(axis=2, dtype=np.int16)
    if high_uv - low_uv >= _WIDE_RAILS_UV:
        return np.asarray(counts > at_rails.shape[2] // 10)
    needed = round(_LONGER_THAN_A_CREST_S * _RAIL_SAMPLES_A_SECOND) + 1
    saturated = counts >= needed
    runs = sliding_window_view(at_rails[saturated], needed, axis=1)
    saturated[saturated] = np.any(runs.all(axis=2), axis=1)
    return np.asarray(saturated)
