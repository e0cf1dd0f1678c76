"""The nights' reductions, joined for the cohort's decisions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cohort.analyses.night.tables import CHANNELS
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.sws.reduction import FREQ_HZ, N_FEATURES, SPECTRUM_STAGES, Reduction, reduce_batch
from cohort.analyses.sws.tables import METHODS
from cohort.model import (
    BoolArray,
    FloatArray,
    Hypnogram,
    IntArray,
    Stage,
    is_n2_or_n3,
    is_sleep,
)
from cohort.stats.calibration import CalibrationEpochs, sums_by_person

_MOST_EPOCHS_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class Nights:
    """Nights in the order of their ids."""

    outlier_pct: FloatArray
    hypnograms: Sequence[Hypnogram]
    sleep_epochs: IntArray
    n_epochs: IntArray
    # The scored N2 and N3 epochs, night after night.
    is_n3: BoolArray
    # Each night's packed `Reduction`. Its large parts are read only when they are needed.
    reductions: Iterable[bytes]

    @property
    def are_few(self) -> bool:
        """Whether steps may run at once. They add up their memory, which a large cohort cannot spare."""
        return len(self.is_n3) <= _MOST_EPOCHS_AT_ONCE

    def epochs(self, critical: FloatArray, nights: BoolArray) -> CalibrationEpochs:
        """Return one method's critical values on some of the nights."""
        return CalibrationEpochs(critical, self.is_n3, self.n_epochs).of(nights)

    def features(self) -> FloatArray:
        """Return the learned label's features of those epochs."""
        features, at = np.empty((len(self.is_n3), N_FEATURES), np.float32), 0
        for night in map(Reduction.unpacked, self.reductions):
            features[at : at + len(night.features)] = night.features
            at += len(night.features)
        return features

    def spectra(self) -> FloatArray:
        """Return the power densities: night by stage by frequency."""
        spectra = (Reduction.unpacked(packed).psd_uv2_hz for packed in self.reductions)
        return np.fromiter(spectra, (np.float32, (len(SPECTRUM_STAGES), len(FREQ_HZ))), len(self.hypnograms))


def gather(cohort: CohortView) -> tuple[Nights, dict[str, FloatArray]]:
    """Return every measured night, and each method's critical values."""
    reductions = cohort.reductions(reduce_batch)
    hypnograms = [Reduction.unpacked(packed).hypnogram for packed in reductions]
    stages = np.concatenate([np.empty(0, np.int8), *(each.stages for each in hypnograms)])
    lengths, kept = np.array([len(each.stages) for each in hypnograms], np.int64), is_n2_or_n3(stages)
    nights = Nights(
        _outlier_pct(cohort),
        hypnograms,
        sums_by_person(is_sleep(stages), lengths),
        sums_by_person(kept, lengths),
        stages[kept] == Stage.N3.value,
        reductions,
    )
    critical, at = {method: np.empty(len(nights.is_n3), np.float32) for method in METHODS}, 0
    for night in map(Reduction.unpacked, reductions):
        for values, own in zip(critical.values(), night.critical, strict=True):
            values[at : at + len(own)] = own
        at += night.critical.shape[1]
    return nights, critical


def _outlier_pct(cohort: CohortView) -> FloatArray:
    """Return each night's outliers on the channel that was measured."""
    rows = cohort.read(CHANNELS, cohort.measured, ["record_id", "channel", "outlier_pct"])
    outliers = {}
    for record_id, channel, outlier_pct in rows.itertuples(index=False):
        if channel in cohort.measured_channels[record_id]:
            outliers[record_id] = outlier_pct
    return np.array([outliers.get(record_id) for record_id in cohort.measured], float)
