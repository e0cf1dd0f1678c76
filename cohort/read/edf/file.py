"""Recordings in EDF, EDF+ and BDF, plain or gzipped.

The reader is the project's own because a study's files are seldom regular. pyedflib refuses many files with
ordinary oddities, and edfio and mne can return wrongly scaled values without a warning.
"""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from cohort.buckets import any_path
from cohort.errors import Notice, RecordError
from cohort.measure import filters
from cohort.model import Annotation, BoolArray, FloatArray
from cohort.read.edf.annotations import read_notes
from cohort.read.edf.header import read_header
from cohort.read.edf.samples import Calibration, calibrate
from cohort.read.edf.stored_bytes import ByteArray, RecordingBytes
from cohort.read.edf.timeline import Stretch, Timeline, place_records
from cohort.read.recording import check_one_rate, sample_range
from cohort.text import counted

_HELD_BYTES = 2**26
# A signal this slow, such as the oximeter's, is kept with the others to save a pass of its own.
_SLOW_HZ = 2
# A signal this long may be no more than so many times what the file holds of it.
_LONG_SIGNAL_SAMPLES = 2**25
_MOST_GAP_RATIO = 100


class EdfFile:
    """A `Recording` in EDF, EDF+ or BDF. Its `signals` omit the annotation signals."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        self._content = RecordingBytes(path)
        self._header = header = read_header(self._content)
        self.signals = header.signals
        self._held: dict[int, ByteArray] = {}
        self._calibrations: dict[tuple[int, str | None], Calibration] = {}

        notes = read_notes(self._content, header) if header.annotation_spans else None
        timeline = self._timeline(notes.stamps_s if notes else None)
        self._stretches = timeline.stretches
        self.duration_s = self._end_s(self._stretches[-1])
        self.gaps = tuple((self._end_s(before), after.start_s) for before, after in pairwise(self._stretches))
        self.annotations: tuple[Annotation, ...] = _shifted(
            notes.annotations if notes else (), timeline.offset_s
        )
        self.start, self.start_time = _first_sample_at(
            header.start_date, header.start_time, timeline.offset_s
        )
        self.warnings = header.warnings + timeline.warnings
        if notes and notes.n_damaged:
            damaged = counted(notes.n_damaged, "damaged annotation")
            detail = f"{path.name} has {damaged} that cannot be read, so events may be missing."
            self.warnings += (
                Notice("damaged_annotations", detail, "If the events matter, export the file again."),
            )

    def electrodes(self) -> None:
        """EDF has no place for positions."""

    def calibration(self, index: int, unit: str | None = None) -> Calibration:
        """Return how a signal becomes microvolts, or raise `RecordError` where it cannot."""
        if known := self._calibrations.get((index, unit)):
            return known
        signal = self.signals[index]
        length = self.duration_s * signal.rate_hz
        if length > max(
            _LONG_SIGNAL_SAMPLES, _MOST_GAP_RATIO * self._header.n_records * signal.samples_per_record
        ):
            raise RecordError(
                "bad_time_stamps",
                f"{self.name} is over 99% gaps by its time stamps, which are probably damaged. "
                "Export it again.",
            )
        self._calibrations[index, unit] = calibrate(self.name, signal, self._header.sample_bytes, unit)
        return self._calibrations[index, unit]

    def read(
        self,
        index: int,
        *,
        unit: str | None = None,
        dtype: DTypeLike = np.float32,
        at_limits: BoolArray | None = None,
    ) -> FloatArray:
        """Return a signal in microvolts, with NaN in gaps, and set `at_limits` at its digital limits."""
        calibration, samples = self.calibration(index, unit), self._room((self.n_samples(index),), dtype)
        is_long = len(samples) >= filters.COMPILED_FROM_SAMPLES
        for position, [block] in self._blocks_between([index], 0, len(samples)):
            records = calibration.integers(block)
            own = slice(position, position + records.size)
            if at_limits is None:
                calibration.scale(records.reshape(-1), samples[own])
            else:
                calibration.scale_and_mark(records, samples[own], at_limits[own], is_long)
        return samples

    def read_many(
        self,
        indices: Sequence[int],
        *,
        unit: str | None = None,
        start_s: float = 0,
        stop_s: float | None = None,
    ) -> FloatArray:
        """Return signals of one rate, a float32 row each, from sample `round(start_s * rate)` on."""
        calibrations = [self.calibration(index, unit) for index in indices]
        check_one_rate(self, indices)
        low, high = sample_range(self, indices[0], start_s, stop_s)
        out = self._room((len(indices), high - low), np.float32)
        for position, blocks in self._blocks_between(indices, low, high):
            for row, calibration, block in zip(out, calibrations, blocks, strict=True):
                integers = calibration.integers(block).reshape(-1)[max(low - position, 0) : high - position]
                calibration.scale(integers, row[max(position - low, 0) :][: len(integers)])
        return out

    def n_samples(self, index: int) -> int:
        """Return a whole signal's length, gaps included."""
        return self._placed(index)[-1][1].stop

    def expect(self, indices: Iterable[int], *, needed: int = 1) -> None:
        """Keep signals that are about to be read, where reading one means going through the whole file.

        Nothing happens while the first `needed` are still held. Memory is bounded, so later ones may be left.
        """
        header, wanted = self._header, list(indices)
        if set(wanted[:needed]) <= set(self._held):
            return
        widths = [signal.samples_per_record * header.sample_bytes for signal in self.signals]
        if self._content.can_skip(header.record_bytes - widths[wanted[0]]):
            return
        self._held = {}
        slow = [index for index, signal in enumerate(self.signals) if 0 < signal.rate_hz <= _SLOW_HZ]
        wanted = list(dict.fromkeys(wanted + slow if set(wanted) != {wanted[0]} else wanted))
        totals = np.cumsum([widths[index] for index in wanted]) * header.n_records
        chosen = [index for index, total in zip(wanted, totals, strict=True) if 0 < total <= _HELD_BYTES]
        if len(chosen) > 1:
            held = {index: np.empty((header.n_records, widths[index]), np.uint8) for index in chosen}
            for first, blocks in self._blocks(chosen, 0, header.n_records):
                for kept, block in zip(held.values(), blocks, strict=True):
                    kept[first : first + len(block)] = block
            self._held = held

    def _timeline(self, stamps_s: FloatArray | None) -> Timeline:
        if any(signal.samples_per_record for signal in self.signals):
            return place_records(self.name, self._header, stamps_s)
        # In a file of annotations alone, a record may be stamped with its first event's onset.
        first_s = 0.0 if stamps_s is None else float(stamps_s[0])
        return Timeline((Stretch(0, self._header.n_records, 0.0),), first_s if 0 < first_s < 1 else 0.0)

    def _end_s(self, stretch: Stretch) -> float:
        return stretch.start_s + float(stretch.n_records * self._header.record_s)

    def _placed(self, index: int) -> list[tuple[Stretch, range]]:
        """Return each stretch with the numbers of its samples in the whole signal."""
        signal, placed, end = self.signals[index], [], 0
        for stretch in self._stretches:
            start = max(end, math.floor(stretch.start_s * signal.rate_hz + 0.5))
            end = start + stretch.n_records * signal.samples_per_record
            placed.append((stretch, range(start, end)))
        return placed

    def _blocks(self, indices: Sequence[int], first: int, stop: int) -> Iterator[tuple[int, list[ByteArray]]]:
        """Yield the signals' bytes in records `first` to `stop`, in blocks numbered from `first`."""
        if all(index in self._held for index in indices):
            rows = max(1, 2**17 // max(self._held[index].shape[1] for index in indices))
            for at in range(first, stop, rows):
                yield at - first, [self._held[index][at : min(at + rows, stop)] for index in indices]
            return
        header, spans = self._header, [self.signals[index].span for index in indices]
        offset = header.data_offset + first * header.record_bytes
        yield from self._content.columns(offset, header.record_bytes, stop - first, spans)

    def _room(self, shape: tuple[int, ...], dtype: DTypeLike) -> FloatArray:
        """Return an array for samples, in which those that are not read will be NaN."""
        return np.full(shape, np.nan, dtype) if self.gaps else np.empty(shape, dtype)

    def _blocks_between(
        self, indices: Sequence[int], low: int, high: int
    ) -> Iterator[tuple[int, list[ByteArray]]]:
        """Yield gapless blocks that cover samples `low` to `high`, each with its first sample's number."""
        per_record = self.signals[indices[0]].samples_per_record
        parts = [
            (
                stretch.first_record + (max(low, samples.start) - samples.start) // per_record,
                stretch.first_record - (samples.start - min(high, samples.stop)) // per_record,
                samples.start - stretch.first_record * per_record,
            )
            for stretch, samples in self._placed(indices[0])
            if max(low, samples.start) < min(high, samples.stop)
        ]
        if not parts:
            return
        part = 0
        for at, blocks in self._blocks(indices, parts[0][0], parts[-1][1]):
            record = first = parts[0][0] + at
            while record < first + len(blocks[0]):
                _, part_stop, shift = parts[part]
                stop = min(part_stop, first + len(blocks[0]))
                yield shift + record * per_record, [block[record - first : stop - first] for block in blocks]
                record, part = stop, part + (stop == part_stop)


def open_recording(path: str | os.PathLike[str]) -> EdfFile:
    """Read a recording's header, time stamps and annotations, and none of its samples."""
    return EdfFile(any_path(path))


def _shifted(annotations: Iterable[Annotation], offset_s: float) -> tuple[Annotation, ...]:
    moved = (
        replace(one, onset_s=round(one.onset_s - offset_s, 7)) if offset_s else one for one in annotations
    )
    return tuple(sorted(moved, key=lambda one: one.onset_s))


def _first_sample_at(
    day: date | None, clock: time | None, offset_s: float
) -> tuple[datetime | None, time | None]:
    if clock is None or abs(offset_s) > 10**9:
        return None, None
    moment = datetime.combine(day or date(2000, 1, 1), clock) + timedelta(seconds=offset_s)
    return moment if day else None, moment.time()
