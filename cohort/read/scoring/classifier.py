"""Stages for a night that nobody scored, from YASA's published classifier (Vallat and Walker 2021)."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from cohort.errors import Notice, RecordError
from cohort.model import BoolArray, FloatArray, Stage, StageArray
from cohort.read.signals.eeg import Eeg
from cohort.read.signals.labels import derivation
from cohort.text import how_to_install

EPOCH_S = 30
# With YASA's libraries loaded, a worker needs this much for a night.
MEMORY_MB = 1000

_STAGES = {"WAKE": Stage.W, "N1": Stage.N1, "N2": Stage.N2, "N3": Stage.N3, "REM": Stage.R}
# The classifier learned from central channels.
_CENTRAL = ("c4", "c3", "cz")
_ABOVE_RATE_HZ = 80
_SHORTEST_S = 300
# YASA resamples a whole night by one FFT, whose memory grows with the rate.
_THINNED_TO_HZ = 200


@dataclass(frozen=True, eq=False)
class ModelStages:
    """A stage for each 30 s from the first sample, and the probability that the classifier gives it."""

    stages: StageArray
    confidence: FloatArray
    warnings: tuple[Notice, ...]


def classify(eeg: Eeg) -> ModelStages:
    """Stage a night from one channel. An epoch in which that channel is flat stays unscored."""
    name, file_name = _central_channel(eeg), eeg.recording.name
    rate_hz = eeg.channel(name).rate_hz
    remedy = "Score the night, and name its hypnogram in the manifest."
    if rate_hz <= _ABOVE_RATE_HZ:
        cause = f"{name} is sampled at {rate_hz:g} Hz, and automatic staging needs over {_ABOVE_RATE_HZ} Hz."
        raise RecordError("low_rate", f"{file_name} holds no sleep stages. {cause} {remedy}")
    if eeg.recording.duration_s < _SHORTEST_S:
        cause = f"it is shorter than the {_SHORTEST_S // 60} minutes that automatic staging needs."
        raise RecordError("no_stages", f"{file_name} holds no sleep stages, and {cause} {remedy}")
    samples_uv = eeg.signal(name).samples_uv
    is_flat = _flat_epochs(samples_uv, rate_hz)
    if is_flat.all():
        raise RecordError("no_stages", f"{file_name} holds no sleep stages, and {name} is flat. {remedy}")
    stages, confidence = _predict(np.nan_to_num(samples_uv - np.nanmean(samples_uv)), rate_hz)
    stages[np.flatnonzero(is_flat[: len(stages)])] = Stage.UNSCORED
    notices = []
    if (found := derivation(name)) and found.electrode not in _CENTRAL:
        detail = (
            f"The stages are model-labelled from {name}, but the classifier was trained on central channels."
        )
        notices.append(Notice("staged_off_centre", detail, "Check some nights against a scorer."))
    return ModelStages(stages, confidence, tuple(notices))


def _central_channel(eeg: Eeg) -> str:
    """Return the channel that the job chooses, or else the first central one, or else the first of all."""
    if eeg.settings.channel or not eeg.channels:
        return eeg.pick("C4")[0]
    electrodes: dict[str, str] = {}
    for name in eeg.channels:
        if found := derivation(name):
            electrodes.setdefault(found.electrode, name)
    return next((electrodes[each] for each in _CENTRAL if each in electrodes), eeg.channels[0])


def _flat_epochs(samples_uv: FloatArray, rate_hz: float) -> BoolArray:
    starts = np.arange(0, len(samples_uv), EPOCH_S * rate_hz).astype(np.intp)
    varies: BoolArray = np.fmax.reduceat(samples_uv, starts) > np.fmin.reduceat(samples_uv, starts)
    return ~varies


def _predict(samples_uv: FloatArray, rate_hz: float) -> tuple[StageArray, FloatArray]:
    # YASA's model was saved by an older scikit-learn, and its features divide by zero in a flat epoch.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import mne
            import yasa
            from scipy.signal import resample_poly
        except (ImportError, OSError) as error:
            raise RecordError(
                "missing_extra",
                f"Automatic staging needs YASA, which cannot be loaded ({error}). "
                f"{how_to_install('staging')}",
            ) from None
        step = max(1, math.floor(rate_hz / _THINNED_TO_HZ))
        volts = 1e-6 * resample_poly(samples_uv, 1, step).astype(np.float64)
        with mne.use_log_level("ERROR"):
            raw = mne.io.RawArray(volts[None], mne.create_info(["EEG"], rate_hz / step, "eeg"))
            probabilities = yasa.SleepStaging(raw, eeg_name="EEG").predict().proba
    stages = np.array([_STAGES[name] for name in probabilities.idxmax(axis=1)], np.int8)
    return stages, probabilities.max(axis=1).to_numpy()
