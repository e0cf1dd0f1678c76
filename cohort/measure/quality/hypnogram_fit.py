"""Whether a hypnogram describes the EEG that it came with, and which other reading of it would.

The EEG's depth is the logarithm of its amplitude under 4 Hz over that from 16 to 30 Hz. It rises from wake
through N1 and R to N2 and N3, whatever the gain.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft

from cohort.measure.percentiles import median
from cohort.measure.quality.epochs import Epochs
from cohort.model import FloatArray, Stage, StageArray, is_nrem, is_sleep

Reading = Literal["shifted", "reversed", "exchanged"]

FEWEST_EPOCHS = 60
# W, N1, N2, N3, R and unscored.
_DEPTHS = np.array([0, 1, 2, 3, 1, np.nan])
_EXCHANGED = np.array([Stage.W, Stage.N1, Stage.N2, Stage.R, Stage.N3, Stage.UNSCORED], np.int8)
# Chance alone spreads the depth of unchanging noise by about 0.13.
_LEAST_DEPTH_SD = 0.2
_LEAST_STAGE_SD = 0.35
_LEAST_OVERLAP = 0.5
_LEAST_CORRELATION = 0.5
_NEIGHBOURS = 31
_SPARE_EPOCHS = 10
_FEWEST_EPOCHS_A_STAGE = 5


@dataclass(frozen=True)
class HypnogramFit:
    """How well the stages follow the EEG. All is NaN where the night is too short or featureless to tell."""

    # Of the stages' depth with the EEG's, and of that with slow activity within sleep.
    correlation: float = np.nan
    sleep_correlation: float = np.nan
    n_epochs: int = 0
    # The way of reading the hypnogram that fits best, unless that is as it stands.
    reading: Reading | None = None
    best_correlation: float = np.nan
    # How much better it fits, times the root of the number of epochs, since chance falls with that root.
    misfit: float = np.nan
    # How much later it puts the stages.
    shift_s: int | None = None


def eeg_depth(epochs: Epochs) -> FloatArray:
    """Return each epoch's depth, or NaN where its signal is no EEG."""
    activity = _slow_activity(epochs)
    usable = ~epochs.flat & ~epochs.unlike_sleep & (epochs.fast_uv * activity > 0)
    depth = np.full(len(usable), np.nan)
    depth[usable] = np.log(activity[usable] / epochs.fast_uv[usable])
    return depth


def hypnogram_fit(epochs: Epochs) -> HypnogramFit:
    """Compare the stages with the EEG as they stand, at every shift, reversed, and with N3 and R exchanged.

    Sleep deepens slowly, so a wrong shift of a few minutes still correlates well. What tells it from the
    right one is that the changes of stage do not line up. A reading's fit is therefore the mean of two
    correlations: of the depths themselves, and of their departures from the neighbouring epochs.
    """
    depth, scored = eeg_depth(epochs), _DEPTHS[epochs.stages]
    both = ~np.isnan(depth) & ~np.isnan(scored)
    n_epochs = np.count_nonzero(both)
    if epochs.is_steady or n_epochs < FEWEST_EPOCHS:
        return HypnogramFit()
    if depth[both].std() < _LEAST_DEPTH_SD or scored[both].std() < _LEAST_STAGE_SD:
        return HypnogramFit()

    readings = np.stack([scored, _reversed(scored), _DEPTHS[_EXCHANGED[epochs.stages]]])
    plain, n_pairs = _correlations(depth, readings, _LEAST_OVERLAP * n_epochs)
    sharp, _ = _correlations(_departures(depth), np.array([_departures(each) for each in readings]), 0)
    fits = np.nan_to_num((plain + sharp) / 2 * np.sqrt(np.minimum(n_pairs / n_epochs, 1)), nan=-1)
    unshifted = len(depth) - 1
    # Scorers and clocks differ by an epoch in good nights too.
    near = slice(unshifted - 1, unshifted + 2)
    as_scored, _, exchanged = fits[:, near].max(axis=1)
    asleep = both & is_sleep(epochs.stages)
    within_sleep = _correlation(scored[asleep], np.log(_slow_activity(epochs)[asleep]))
    fit = HypnogramFit(float(plain[0, unshifted]), within_sleep, int(n_epochs))

    fits[0, near] = -1
    # A reversed list is out of place by no more than the epochs that it or the recording has to spare.
    fits[1, np.abs(np.arange(fits.shape[1]) - unshifted) > np.isnan(scored).sum() + _SPARE_EPOCHS] = -1
    fits[~(plain >= _LEAST_CORRELATION)] = -1
    shifted, backwards = fits[:2].argmax(axis=1)
    candidates: dict[Reading, tuple[int, int]] = {"shifted": (0, shifted), "reversed": (1, backwards)}
    reading = max(candidates, key=lambda name: fits[candidates[name]])
    best = candidates[reading]
    if _looks_exchanged(epochs, depth) and max(exchanged, as_scored) >= fits[best]:
        return replace(fit, reading="exchanged", best_correlation=float(plain[2, unshifted]))
    if fits[best] <= as_scored:
        return fit
    return replace(
        fit,
        reading=reading,
        best_correlation=float(plain[best]),
        misfit=float((fits[best] - as_scored) * np.sqrt(n_epochs)),
        shift_s=int(shifted - unshifted) * epochs.epoch_s if reading == "shifted" else None,
    )


def _correlation(x: FloatArray, y: FloatArray) -> float:
    if len(x) < FEWEST_EPOCHS or x.std() < _LEAST_STAGE_SD or not y.std():
        return np.nan
    return float(np.corrcoef(x, y)[0, 1])


def _slow_activity(epochs: Epochs) -> FloatArray:
    """Return the geometric mean of two bands, which sweat and eye movements sway less than the lower."""
    return np.sqrt(epochs.slow_uv.astype(np.float64) * epochs.delta_uv)


def _reversed(scored: FloatArray) -> FloatArray:
    first, last = np.flatnonzero(~np.isnan(scored))[[0, -1]]
    return np.concatenate([scored[:first], scored[first : last + 1][::-1], scored[last + 1 :]])


def _departures(values: FloatArray) -> FloatArray:
    known, kernel = ~np.isnan(values), np.ones(_NEIGHBOURS)
    sums, counts = np.convolve(np.where(known, values, 0), kernel, "same"), np.convolve(known, kernel, "same")
    departures: FloatArray = values - sums / np.maximum(counts, 1)
    return departures


def _correlations(depth: FloatArray, readings: FloatArray, fewest: float) -> tuple[FloatArray, FloatArray]:
    """Return Pearson's r and the number of known pairs, reading by shift. Shifts run from 1 - n to n - 1."""
    n, size = len(depth), fft.next_fast_len(2 * len(depth), real=True)

    def spectra(values: FloatArray) -> np.ndarray:
        known = ~np.isnan(values)
        filled = np.where(known, values, 0)
        return np.asarray(fft.rfft(np.stack([known, filled, filled**2]), size))

    of_eeg, of_stages = spectra(depth)[:, None], spectra(readings[:, ::-1])
    sums = fft.irfft(of_eeg[[0, 1, 2, 0, 0, 1]] * of_stages[[0, 0, 0, 1, 2, 1]], size)
    count, x, xx, y, yy, xy = sums[..., : 2 * n - 1]
    x_spread, y_spread = count * xx - x * x, count * yy - y * y
    enough = (count >= max(fewest, 2)) & (x_spread > 1e-3) & (y_spread > 1e-3)
    spread = np.sqrt(np.where(enough, x_spread * y_spread, np.nan))
    correlations: FloatArray = (count * xy - x * y) / spread
    return correlations, np.maximum(count, 0)


def _looks_exchanged(epochs: Epochs, depth: FloatArray) -> bool:
    """Return whether, in every pair of stages that the night has, R is too slow or N3 not slow enough."""
    stages: StageArray = np.where(np.isnan(depth), np.int8(Stage.UNSCORED), epochs.stages)

    def typical(values: FloatArray, stage: Stage) -> float:
        own = values[stages == stage.value]
        return float(median(own)) if len(own) >= _FEWEST_EPOCHS_A_STAGE else np.nan

    if not is_nrem(epochs.stages).any():
        return bool(typical(depth, Stage.R) - typical(depth, Stage.W) > np.log(2))
    activity = _slow_activity(epochs)
    n2, n3, rem = (typical(activity, stage) for stage in (Stage.N2, Stage.N3, Stage.R))
    excess = np.array([rem / n2 / 1.3, n2 / n3 / 1.1, rem / n3 / 1.5])
    excess = excess[~np.isnan(excess)]
    return bool(len(excess) and (excess > 1).all())
