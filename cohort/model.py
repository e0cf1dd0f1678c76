"""Frozen values shared by every part. Units are microvolts, and seconds from the first sample."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
StageArray = NDArray[np.int8]


class Stage(IntEnum):
    """A sleep stage, as held in a `StageArray`. Tables hold `STAGE_NAMES[stage]`."""

    W = 0
    N1 = 1
    N2 = 2
    N3 = 3
    R = 4
    UNSCORED = 5


STAGE_NAMES = ("W", "N1", "N2", "N3", "R", "?")


def is_nrem(stages: StageArray) -> BoolArray:
    """Return where the stage is N1, N2 or N3."""
    return (stages >= Stage.N1.value) & (stages <= Stage.N3.value)


def is_n2_or_n3(stages: StageArray) -> BoolArray:
    """Return where the stage is N2 or N3."""
    return (stages >= Stage.N2.value) & (stages <= Stage.N3.value)


def is_sleep(stages: StageArray) -> BoolArray:
    """Return where the stage is NREM or R."""
    return (stages >= Stage.N1.value) & (stages <= Stage.R.value)


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """Consecutive epochs of equal length. Once aligned with a recording, every epoch starts within it."""

    stages: StageArray
    epoch_s: int = 30
    start_s: int = 0
    lights_off_s: float | None = None
    lights_on_s: float | None = None

    @property
    def onsets_s(self) -> IntArray:
        """Each epoch's first second."""
        return self.start_s + self.epoch_s * np.arange(len(self.stages))

    @property
    def end_s(self) -> int:
        """The second after the last epoch."""
        return self.start_s + self.epoch_s * len(self.stages)

    def by_second(self, n_seconds: int) -> StageArray:
        """Return the stage of each second, unscored outside the scoring."""
        seconds = np.full(n_seconds, Stage.UNSCORED, np.int8)
        scored = seconds[self.start_s : self.end_s]
        scored[:] = np.repeat(self.stages, self.epoch_s)[: len(scored)]
        return seconds


@dataclass(frozen=True)
class Annotation:
    """A scored event that is no stage. `channel` is the signal that it was marked on, where known."""

    onset_s: float
    duration_s: float
    text: str
    channel: str = ""

    def mentions(self, labels: Iterable[str]) -> bool:
        """Return whether any of the labels is a part of the text, in any letter case."""
        return any(label.casefold() in self.text.casefold() for label in labels)


@dataclass(frozen=True, eq=False)
class Signal:
    """One channel's samples.

    Attributes
    ----------
    samples_uv : numpy.ndarray
        The samples in microvolts, with NaN in a gap of the recording.
    rate_hz : float
        The number of samples in a second.
    """

    samples_uv: FloatArray
    rate_hz: float


@dataclass(frozen=True)
class StoredSignal:
    """What a recording says of one of its signals. The rate is 0 where it has no samples."""

    label: str
    unit: str
    rate_hz: float


@dataclass(frozen=True)
class Record:
    """One manifest row's files, and its overrides of `[signals]` (only those that the row fills)."""

    record_id: str
    # The recording, in any format. None where the row has only a hypnogram.
    edf: Path | None
    hypnogram: Path | None = None
    events: Path | None = None
    electrodes: Path | None = None
    overrides: Mapping[str, str | float | bool] = field(default_factory=dict)
    # The other files of a night that is split over several.
    later_files: tuple[Path, ...] = ()


def column_of(role: str) -> str:
    """Return the manifest column that a file comes from. A role such as `edf.markers` belongs to `edf`."""
    return role.partition(".")[0]


def rounded_down(thresholds: FloatArray, dtype: DTypeLike) -> FloatArray:
    """Return thresholds of a narrower type, which exactly the same values of that type exceed.

    A calibrated threshold lies between two float32 values, and plain rounding may land on the upper one.
    """
    with np.errstate(over="ignore"):
        nearest = thresholds.astype(dtype)
    return np.where(nearest > thresholds, np.nextafter(nearest, -np.inf), nearest)
