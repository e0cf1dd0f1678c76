"""The little of each night that no threshold changes, which the store keeps between runs."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cohort.analyses.shared.batch import Batch
from cohort.analyses.sws.settings import SPECTRUM_HI_HZ, STEP_HZ
from cohort.analyses.sws.tables import EPOCHS, INDEX_COLUMNS, SECONDS, STAGE_SPECTRA
from cohort.measure.labels import epoch_features
from cohort.model import STAGE_NAMES, FloatArray, Hypnogram, StageArray, is_n2_or_n3

SPECTRUM_STAGES = ("W", "N1", "N2", "N3", "R", "NREM")
FREQ_HZ = STEP_HZ * np.arange(round(SPECTRUM_HI_HZ / STEP_HZ) + 1)
N_FEATURES = 2

_CRITICAL_COLUMNS = tuple(f"critical_{column}" for column in INDEX_COLUMNS.values())
# The length of an epoch, the first one's onset, and the number of those that are N2 or N3.
_HEAD = struct.Struct("<3q")
_N_BINS = len(SPECTRUM_STAGES) * len(FREQ_HZ)


@dataclass(frozen=True, eq=False)
class Reduction:
    """One night."""

    hypnogram: Hypnogram
    # Stage by frequency, with NaN where the night lacks either.
    psd_uv2_hz: FloatArray
    # Of the scored N2 and N3 epochs: method by epoch, and epoch by feature of the learned label.
    critical: FloatArray
    features: FloatArray

    def packed(self) -> bytes:
        """Return the night as the store keeps it."""
        hypnogram, arrays = self.hypnogram, (self.psd_uv2_hz, self.critical, self.features)
        head = _HEAD.pack(hypnogram.epoch_s, hypnogram.start_s, len(self.features))
        return b"".join(
            [head, *(each.astype("<f4").tobytes() for each in arrays), hypnogram.stages.tobytes()]
        )

    @classmethod
    def unpacked(cls, packed: bytes) -> "Reduction":
        """Undo `packed`. The hypnogram is a copy, so that holding it does not hold the rest."""
        epoch_s, start_s, n_epochs = _HEAD.unpack_from(packed)
        middle = _N_BINS + len(_CRITICAL_COLUMNS) * n_epochs
        values = np.frombuffer(packed, "<f4", middle + N_FEATURES * n_epochs, _HEAD.size)
        stages = np.frombuffer(packed, np.int8, offset=_HEAD.size + values.nbytes).copy()
        return cls(
            Hypnogram(stages, epoch_s, start_s),
            values[:_N_BINS].reshape(len(SPECTRUM_STAGES), -1),
            values[_N_BINS:middle].reshape(len(_CRITICAL_COLUMNS), n_epochs),
            values[middle:].reshape(n_epochs, N_FEATURES),
        )


def reduce_batch(batch: Batch) -> list[bytes]:
    """Return each night's packed reduction. The batch is decoded as one, as Arrow's cost is for each call."""
    rows, lengths = batch.joined(EPOCHS, ["onset_s", "duration_s", "stage", *_CRITICAL_COLUMNS])
    stages = _stage_codes(rows, STAGE_NAMES)
    onsets_s, durations_s = _stacked(rows, ["onset_s", "duration_s"])
    critical, packed = _stacked(rows, _CRITICAL_COLUMNS), []
    spans = pairwise(accumulate(lengths, initial=0))
    powers = batch.nights(SECONDS, [INDEX_COLUMNS["swp"]])
    for (start, stop), psd_uv2_hz, seconds in zip(spans, _spectra(batch), powers, strict=True):
        hypnogram = Hypnogram(stages[start:stop], int(durations_s[start]), int(onsets_s[start]))
        own = critical[:, start:stop].compress(is_n2_or_n3(hypnogram.stages), axis=1)
        features = epoch_features(seconds[0].to_numpy(), hypnogram)
        packed.append(Reduction(hypnogram, psd_uv2_hz, own, features).packed())
    return packed


def _spectra(batch: Batch) -> FloatArray:
    rows, lengths = batch.joined(STAGE_SPECTRA, ["stage", "freq_hz", "psd_uv2_hz"])
    places = np.repeat(np.arange(len(lengths)), lengths)
    bins = np.round(rows["freq_hz"].to_numpy() / STEP_HZ).astype(int)
    psd_uv2_hz = np.full((len(lengths), len(SPECTRUM_STAGES), len(FREQ_HZ)), np.nan, np.float32)
    psd_uv2_hz[places, _stage_codes(rows, SPECTRUM_STAGES), bins] = rows["psd_uv2_hz"].to_numpy()
    return psd_uv2_hz


def _stage_codes(rows: pa.Table, names: Sequence[str]) -> StageArray:
    """Return the position in `names` of each row's stage, making no Python string a row."""
    codes: StageArray = pc.index_in(rows["stage"], pa.array(names)).to_numpy().astype(np.int8)
    return codes


def _stacked(rows: pa.Table, columns: Sequence[str]) -> FloatArray:
    """Return one array row for each of these columns, with NaN for null."""
    return np.stack([rows[column].to_numpy() for column in columns])
