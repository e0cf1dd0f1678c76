"""The first pass over the nights: the little of each that cohort decisions need."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cohort.analyses.night.tables import CHANNELS
from cohort.analyses.shared.cohort_view import QUICK_BATCH_NIGHTS, Batch, CohortView
from cohort.analyses.shared.pile import Pile
from cohort.analyses.sws.tables import EPOCHS, INDEX_COLUMNS, METHODS
from cohort.model import (
    STAGE_NAMES,
    BoolArray,
    FloatArray,
    Hypnogram,
    IntArray,
    Stage,
    StageArray,
    is_n2_or_n3,
    is_sleep,
)
from cohort.stats.calibration import CalibrationEpochs, sums_by_person

_CRITICAL_COLUMNS = tuple(f"critical_{column}" for column in INDEX_COLUMNS.values())


@dataclass(frozen=True, eq=False)
class Nights:
    """Nights in the order of their ids."""

    outlier_pct: FloatArray
    hypnograms: Sequence[Hypnogram]
    sleep_epochs: IntArray
    n_epochs: IntArray
    # The scored N2 and N3 epochs, night after night.
    is_n3: BoolArray

    def epochs(self, critical: FloatArray, nights: BoolArray) -> CalibrationEpochs:
        """Return one method's critical values on some of the nights."""
        return CalibrationEpochs(critical, self.is_n3, self.n_epochs).of(nights)


@dataclass(frozen=True, eq=False)
class _Read:
    """One batch's part of `Nights`, with its critical values by method."""

    hypnograms: list[Hypnogram]
    sleep_epochs: list[int]
    n_epochs: list[int]
    is_n3: BoolArray
    critical: FloatArray


def gather(cohort: CohortView) -> tuple[Nights, dict[str, FloatArray]]:
    """Read every measured night on the workers, and return them with each method's critical values."""
    hypnograms: list[Hypnogram] = []
    sleep_epochs: list[int] = []
    n_epochs: list[int] = []
    is_n3 = Pile(bool)
    critical = {method: Pile(np.float32) for method in METHODS}
    for read in cohort.map_nights(_read_batch, cohort.measured, QUICK_BATCH_NIGHTS):
        hypnograms += read.hypnograms
        sleep_epochs += read.sleep_epochs
        n_epochs += read.n_epochs
        is_n3.add(read.is_n3)
        for pile, values in zip(critical.values(), read.critical, strict=True):
            pile.add(values)
    nights = Nights(
        _outlier_pct(cohort),
        hypnograms,
        np.array(sleep_epochs, np.int64),
        np.array(n_epochs, np.int64),
        is_n3.joined(),
    )
    return nights, {method: pile.joined() for method, pile in critical.items()}


def _read_batch(batch: Batch) -> _Read:
    """The batch is decoded as one, since Arrow's cost is mostly for each call."""
    rows, lengths = batch.joined(EPOCHS, ["onset_s", "duration_s", "stage", *_CRITICAL_COLUMNS])
    stages = stage_codes(rows, STAGE_NAMES)
    onsets_s, durations_s = _stacked(rows, ["onset_s", "duration_s"])
    hypnograms = [
        Hypnogram(stages[start:stop], int(durations_s[start]), int(onsets_s[start]))
        for start, stop in pairwise(accumulate(lengths, initial=0))
    ]
    kept = is_n2_or_n3(stages)
    return _Read(
        hypnograms,
        sums_by_person(is_sleep(stages), np.array(lengths)).tolist(),
        sums_by_person(kept, np.array(lengths)).tolist(),
        stages[kept] == Stage.N3.value,
        _stacked(rows, _CRITICAL_COLUMNS).compress(kept, axis=1),
    )


def _outlier_pct(cohort: CohortView) -> FloatArray:
    """Return each night's outliers on the channel that was measured."""
    rows = cohort.read(CHANNELS, cohort.measured, ["record_id", "channel", "outlier_pct"])
    outliers = {}
    for record_id, channel, outlier_pct in rows.itertuples(index=False):
        if channel in cohort.measured_channels[record_id]:
            outliers[record_id] = outlier_pct
    return np.array([outliers.get(record_id) for record_id in cohort.measured], float)


def stage_codes(rows: pa.Table, names: Sequence[str]) -> StageArray:
    """Return the position in `names` of each row's stage, making no Python string a row."""
    codes: StageArray = pc.index_in(rows["stage"], pa.array(names)).to_numpy().astype(np.int8)
    return codes


def _stacked(rows: pa.Table, columns: Sequence[str]) -> FloatArray:
    """Return one array row for each of these columns, with NaN for null."""
    return np.stack([rows[column].to_numpy() for column in columns])
