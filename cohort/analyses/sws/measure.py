"""One night's indices, critical values and stage spectra."""

import numpy as np

from cohort.analyses.shared.night_view import NightView
from cohort.analyses.sws.tables import EPOCHS, INDEX_COLUMNS, SECONDS, STAGE_SPECTRA
from cohort.errors import RecordError
from cohort.measure.indices import Indices, critical_values, sws_indices
from cohort.model import STAGE_NAMES, Hypnogram, Stage, StageArray, is_sleep
from cohort.store.schema import Rows, named, stage_names

_SPECTRUM_STAGES: dict[str, list[Stage]] = {
    **{STAGE_NAMES[stage]: [stage] for stage in Stage if stage is not Stage.UNSCORED},
    "NREM": [Stage.N1, Stage.N2, Stage.N3],
}


def measure_night(night: NightView, wanted_channel: str) -> dict[str, Rows]:
    """Return the rows of the three partitions."""
    channel = night.pick(wanted_channel)
    quality = night.quality(channel)
    band_passed_uv, rate_hz, hypnogram = (
        night.band_passed(channel),
        night.rate_hz(channel),
        night.kept_hypnogram,
    )
    if not is_sleep(hypnogram.stages).any():
        raise RecordError("nothing_kept", "night.mask and night.window_h leave no whole epoch of sleep.")
    if night.masked.any():
        # As a gap, so that no neighbouring second's windows reach into it.
        band_passed_uv = np.where(np.repeat(night.masked, rate_hz), np.float32(np.nan), band_passed_uv)
    stages = hypnogram.by_second(night.n_seconds)
    indices = sws_indices(band_passed_uv, rate_hz, stages)
    seconds = {
        "time_s": np.arange(night.n_seconds),
        "stage": stage_names(stages),
        "outlier": quality.outlier,
        "artifact": quality.artifact,
        **{column: getattr(indices, column) for column in INDEX_COLUMNS.values()},
    }
    return {
        SECONDS.name: seconds,
        EPOCHS.name: _epochs(hypnogram, indices),
        STAGE_SPECTRA.name: _stage_spectra(stages, indices, channel),
    }


def _epochs(hypnogram: Hypnogram, indices: Indices) -> Rows:
    n_epochs = len(hypnogram.stages)
    critical = {}
    for column in INDEX_COLUMNS.values():
        scored = getattr(indices, column)[hypnogram.start_s : hypnogram.end_s]
        critical[f"critical_{column}"] = critical_values(scored, hypnogram.epoch_s, n_epochs)
    return {
        "epoch": np.arange(n_epochs),
        "onset_s": hypnogram.onsets_s,
        "duration_s": hypnogram.epoch_s,
        "stage": stage_names(hypnogram.stages),
        **critical,
    }


def _stage_spectra(stages: StageArray, indices: Indices, channel: str) -> Rows:
    members = np.array([[stage in codes for stage in Stage] for codes in _SPECTRUM_STAGES.values()], np.int64)
    counts = members @ np.bincount(stages[~np.isnan(indices.swp_uv2)], minlength=len(Stage))
    present = np.flatnonzero(counts)
    means = members[present] @ indices.summed_psd_uv2_hz / counts[present, None]
    n_bins = len(indices.freq_hz)
    return {
        "stage": named(np.repeat(present, n_bins), list(_SPECTRUM_STAGES)),
        "freq_hz": np.tile(indices.freq_hz, len(present)),
        "psd_uv2_hz": means.ravel().astype(np.float32),
        "n_windows": np.repeat(counts[present], n_bins),
        "channel": channel,
    }
