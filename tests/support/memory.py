"""Runs an analysis's cohort step on tables in memory, with no EDF, store or Dask."""

import pickle
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from cohort.analyses.shared.cohort_view import Study
from cohort.analyses.shared.design import StudyDesign
from cohort.analyses.shared.steps import summarise
from cohort.read.settings import SignalSettings
from cohort.store.schema import float64


@dataclass
class Results:
    parts: dict = field(default_factory=lambda: defaultdict(list))
    keys: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)

    def append(self, table, rows):
        self.parts[table.name].append(table.build(rows))
        self.keys[table.name] = [column.name for column in table.key]

    def attach(self, name, content):
        self.files[name] = content

    def table(self, name):
        frame = pa.concat_tables(self.parts[name]).to_pandas()
        assert not frame.duplicated(self.keys[name]).any(), f"{name} repeats a key"
        return frame

    __getitem__ = table

    @property
    def warnings(self):
        return list(self.table("warnings")["message"])

    @property
    def findings(self):
        return list(self.table("findings")["sentence"])


class _Partitions:
    def __init__(self, frames):
        self.nights = {name: dict(list(frame.groupby("record_id"))) for name, frame in frames.items()}

    def only(self, record_ids):
        return self

    def read(self, table, record_ids, columns=None):
        return pa.concat_tables(self.each(table, record_ids, columns))

    def each(self, table, record_ids, columns=None):
        return (self._night(table, record_id, columns) for record_id in record_ids)

    def _night(self, table, record_id, columns):
        frame = self.nights.get(table.name, {}).get(record_id)
        absent = {name: None for name in table.schema.names if frame is not None and name not in frame}
        built = table.build([] if frame is None else frame, **absent)
        return built.select(list(columns)) if columns else built


class _Keeper:
    def of(self, analysis, nights, make):
        return list(make(list(nights)))


class _Workers:
    def map(self, function, items):
        return map(pickle.loads(pickle.dumps(function)), items)


def summarised(
    analysis, covariates, partitions, *, metrics=None, settings=None, seed=0, profile=None, design=None
):
    """Return the `Results` of `score` and `summarise`.

    `covariates` and `metrics` are frames with `record_id` as a column or as the index. `partitions` maps
    a table's name to one frame of all nights; columns that it lacks are null. `settings` may be a dict.
    """
    records = _by_record(covariates).sort_index()
    blanks = {
        "participant_id": None,
        "visit": None,
        "exclude": None,
        "sex": None,
        "age": np.nan,
        "ahi": np.nan,
    }
    blanks |= {"status": "ok", "message": None}
    records = records.assign(**{name: value for name, value in blanks.items() if name not in records})
    results = Results()
    min_age = SignalSettings(profile=profile).min_age()
    study = Study(
        records,
        {},
        _Partitions(partitions),
        _Workers(),
        results,
        seed,
        min_age,
        {analysis.name: _channels(records.index, partitions, analysis)},
        keeper=_Keeper(),
        design=StudyDesign(**(design or {})),
    )
    for name, values in ({} if metrics is None else _by_record(metrics)).items():
        study.metrics[name] = values.astype(float).reindex(study.good_ids)
        study.metric_columns[name] = float64(name, name)
        study.metric_owners[name] = "night"
    if settings is None or isinstance(settings, dict):
        settings = analysis.settings_type(**(settings or {}))
    summarise(study, [(analysis, settings)])
    return results


def _channels(record_ids, partitions, analysis):
    channels = {record_id: set() for record_id in record_ids}
    for table in analysis.partitions:
        if "channel" in partitions.get(table.name, ()):
            for record_id, own in partitions[table.name].groupby("record_id")["channel"]:
                channels.setdefault(record_id, set()).update(own)
    return channels


def _by_record(frame):
    return frame.set_index("record_id") if "record_id" in frame else frame.rename_axis("record_id")
