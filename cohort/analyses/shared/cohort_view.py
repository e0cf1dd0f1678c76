"""The cohort as an analysis sees it: covariates, partitions, workers, and somewhere to put results."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from cohort.analyses.shared import where
from cohort.analyses.shared.batch import Batch, Partitions
from cohort.analyses.shared.design import SelectiveSettings, StudyDesign, TrendSettings
from cohort.analyses.shared.people import People
from cohort.analyses.shared.verdicts import Screened, Verdicts
from cohort.errors import Notice, RunError
from cohort.model import IntArray
from cohort.settings import Settings
from cohort.stats.regression import as_categories
from cohort.stats.seeding import stream
from cohort.store.schema import Column, Rows, Table
from cohort.text import counted

T = TypeVar("T")
R = TypeVar("R")

# Fixed, so that sums are taken in the same order whatever the worker count.
BATCH_NIGHTS = 64
# For a step that takes under a millisecond a night and sums nothing across nights. Each task costs Dask ten.
QUICK_BATCH_NIGHTS = 256
# Each night's reduction takes about a millisecond, and then travels to the driver.
_REDUCED_AT_ONCE = 128
# The job itself, among its scenarios.
MAIN = "main"
# Metrics that came after the first release, under names that studies use too. A manifest's column of such a
# name keeps its meaning in jobs and queries, and the metric is left out.
_YIELDING_METRICS = (
    "*arousal_index",
    "awakenings",
    "fragmentation_index",
    "n3_latency_min",
    "sleep_midpoint_clock_h",
    "sleep_onset_clock_h",
    "sleep_period_min",
    "spo2_nadir_pct",
    "stage_transitions",
)
# The columns of `records` that describe no person.
BOOKKEEPING = {
    "status",
    "staged_by",
    "staging_confidence",
    "message",
    "participant_id",
    "visit",
    "exclude",
    "keep",
    "unusable_eeg",
    "unreliable_n3",
}


class Keeper(Protocol):
    """Keeps the nights' reductions between runs."""

    def of(
        self,
        analysis: str,
        nights: Mapping[str, Sequence[str]],
        make: Callable[[Sequence[str]], Iterable[bytes]],
    ) -> Iterable[bytes]:
        """Return each night's reduction. `nights` has their hidden channels, and `make` gives the missing."""


class WorkerPool(Protocol):
    """Runs a function on each item, and gives the results in the items' order."""

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]: ...


class Output(Protocol):
    """Takes the results of the run in progress."""

    def append(self, table: Table, rows: Rows) -> None: ...

    def attach(self, name: str, content: bytes) -> None: ...


@dataclass
class Study:
    """What all analyses of one run share."""

    # Every manifest row, indexed by `record_id` and sorted: `status`, `message`, then the covariates.
    records: pd.DataFrame
    # By analysis and record id, why a good night was not measured.
    unmeasured: Mapping[str, Mapping[str, str]]
    partitions: Partitions
    workers: WorkerPool
    output: Output
    keeper: Keeper = field(kw_only=True)
    seed: int = 0
    profile_min_age: float | None = None
    # By analysis and record id, the channels that its partitions name.
    measured_channels: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)
    # The good nights that have no recording.
    hypnograms_alone: frozenset[str] = frozenset()
    design: StudyDesign = field(default_factory=StudyDesign)
    # What the columns of `records` hold.
    record_columns: Sequence[Column] = ()
    scenario: str = MAIN
    verdicts: Verdicts = field(default_factory=Verdicts)
    screened: dict[str, Screened] = field(default_factory=dict)
    people: dict[str, People] = field(default_factory=dict)
    metrics: dict[str, pd.Series] = field(default_factory=dict)
    metric_columns: dict[str, Column] = field(default_factory=dict)
    # The analysis that gave each metric.
    metric_owners: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, Notice]] = field(default_factory=list)
    findings: list[tuple[str, Notice]] = field(default_factory=list)
    claims: set[tuple[str, ...]] = field(default_factory=set)

    @property
    def good_ids(self) -> pd.Index:
        """The nights that did not fail."""
        return self.records.index[self.records["status"] == "ok"]


class RunView:
    """One analysis's view of the run before anybody is left out, which is what `screen` gets."""

    def __init__(self, study: Study, analysis: str) -> None:
        self._study = study
        self._rejected_channels: Mapping[str, frozenset[str]] = {}
        self.analysis = analysis
        self.seed = study.seed
        self.scenario = study.scenario
        # The manifest's column of sites, if it has one.
        self.site = study.design.site_column(study.records.columns)
        # Only of a profile that the job names, never a detected one.
        self.profile_min_age = study.profile_min_age
        unmeasured = study.unmeasured.get(analysis, {})
        # The nights that have this analysis's partitions, excluded or not, sorted.
        self.measured = [record_id for record_id in study.good_ids if record_id not in unmeasured]

    @property
    def covariates(self) -> pd.DataFrame:
        """The manifest's columns by `record_id`, for every row."""
        return self._study.records.drop(columns=["status", "message"])

    @property
    def staged_by(self) -> pd.Series:
        """Who staged each night, `scorer` or `model`, by `record_id`."""
        return self._study.records.reindex(columns=["staged_by"])["staged_by"]

    @property
    def measured_channels(self) -> Mapping[str, Sequence[str]]:
        """By `record_id`, the channels that this analysis's partitions name."""
        return self._study.measured_channels.get(self.analysis, {})

    @property
    def covariate_names(self) -> list[str]:
        """The manifest's columns that describe a person, as opposed to an id or a reason."""
        return [name for name in self._study.records.columns if name not in BOOKKEEPING]

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Run a module-level function (or a `partial` of one) on the workers, and yield in order."""
        return self._study.workers.map(function, items)

    def map_nights(
        self, function: Callable[[Batch], R], record_ids: Sequence[str], batch_nights: int = BATCH_NIGHTS
    ) -> Iterator[R]:
        """Run a function on batches of nights on the workers, and yield its results in order."""
        return self.map(function, self.batches(record_ids, batch_nights))

    def reductions(self, reduce: Callable[[Batch], Sequence[bytes]]) -> Iterable[bytes]:
        """Return what `reduce` gives for each measured night, in a form that can be read repeatedly.

        The store keeps it until that night or cohort's code changes. So `reduce` must depend on nothing
        else, such as a setting, and an analysis may have only one such function.
        """

        def make(record_ids: Sequence[str]) -> Iterator[bytes]:
            return chain.from_iterable(self.map_nights(reduce, record_ids, _REDUCED_AT_ONCE))

        hidden = {night: sorted(self._rejected_channels.get(night, ())) for night in self.measured}
        return self._study.keeper.of(self.analysis, hidden, make)

    def batches(self, record_ids: Sequence[str], batch_nights: int = BATCH_NIGHTS) -> list[Batch]:
        """Return the nights in batches that are small enough to send to a worker."""
        batches = []
        for at in range(0, len(record_ids), batch_nights):
            batch = self.batch(record_ids[at : at + batch_nights])
            batches.append(replace(batch, partitions=batch.partitions.only(batch.record_ids)))
        return batches

    def batch(self, record_ids: Sequence[str]) -> Batch:
        """Return nights to read on the driver, which holds their small tables already."""
        rejected = self._rejected_channels
        own = {record_id: rejected[record_id] for record_id in record_ids if record_id in rejected}
        return Batch(tuple(record_ids), self._study.partitions, own)

    def read(
        self, table: Table, record_ids: Sequence[str], columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Gather a partition table on the driver. Reduce a large one with `map_nights` instead."""
        if table.small or not len(record_ids):
            return self.batch(record_ids).read(table, columns).to_pandas()
        parts = self.map_nights(partial(Batch.read, table=table, columns=columns), record_ids)
        return pa.concat_tables(parts).to_pandas()

    def publish(self, table: Table, rows: Rows) -> None:
        """Append rows to a result table. They go straight to disk, so call it batch by batch."""
        self._study.output.append(table, rows)

    def attach(self, name: str, content: bytes) -> None:
        """Add a file that is no table to the results, such as `networks/all.graphml`."""
        self._study.output.attach(name, content)

    def claim(self, *key: str) -> bool:
        """Return whether this is the first analysis to give these rows of a table that several share."""
        is_first = key not in self._study.claims
        self._study.claims.add(key)
        return is_first

    def warn(self, code: str, detail: str, remedy: str = "") -> None:
        """Add a warning that names its cause. Every empty result needs one."""
        warning = (self.analysis, Notice(code, detail, remedy))
        if warning not in self._study.warnings:
            self._study.warnings.append(warning)

    def find(self, code: str, sentence: str) -> None:
        """State a main finding in a plain sentence, with its uncertainty."""
        self._study.findings.append((self.analysis, Notice(code, sentence)))

    def rng(self, *purpose: Any) -> np.random.Generator:
        """Return the random stream for one purpose."""
        return stream(self.seed, self.analysis, *purpose)


class CohortView(RunView):
    """One analysis's view of the screened cohort, which is what `score` and `summarise` get.

    A night that the verdicts leave out is in `measured` and keeps its metrics, but is not among `people`.
    """

    def __init__(
        self,
        study: Study,
        analysis: str,
        metric_columns: Iterable[Column] = (),
        replaces: Iterable[str] = (),
        counts_hypnograms_alone: bool = False,
        settings: Settings | None = None,
        screened: Screened | None = None,
    ) -> None:
        super().__init__(study, analysis)
        self._metric_columns = tuple(metric_columns)
        self._replaces = set(replaces)
        screened = screened or study.verdicts.applied(self.measured_channels)
        study.screened[analysis] = screened
        self._rejected_channels = screened.channels
        unmeasured = dict(study.unmeasured.get(analysis, {}))
        if counts_hypnograms_alone:
            for record_id in study.hypnograms_alone:
                del unmeasured[record_id]
        # Who counts, after the steps that every analysis takes. Add this analysis's own in `score`.
        self.people = People(study.records, unmeasured, screened, self._unwanted(settings))
        study.people[analysis] = self.people
        self.adjust_for = settings.adjust_for if isinstance(settings, TrendSettings) else ()

    @property
    def metric_owners(self) -> Mapping[str, str]:
        """The analysis that gave each metric."""
        return self._study.metric_owners

    def people_of(self, analysis: str) -> list[str]:
        """Return the nights that count in another analysis. They are settled once every `score` has run."""
        return self._study.people[analysis].ids

    def sites(self, record_ids: Sequence[str]) -> pd.Series:
        """Return each night's site as text, null where it has none."""
        if self.site is None:
            return pd.Series(None, pd.Index(record_ids), object)
        return as_categories(self._study.records.loc[record_ids, self.site])

    def clusters(self, record_ids: Sequence[str]) -> IntArray | None:
        """Number the nights' clusters, where the job names them. A night with none is its own cluster."""
        if (column := self._study.design.cluster_by) is None:
            return None
        codes: IntArray = pd.factorize(self._study.records.loc[record_ids, column])[0]
        return np.where(codes < 0, len(codes) + np.arange(len(codes)), codes)

    def with_categories(self, variables: pd.DataFrame) -> pd.DataFrame:
        """Return `variables` with the site and the cluster as text, since their numbers are no quantities."""
        names = [name for name in (self.site, self._study.design.cluster_by) if name in variables]
        return variables.assign(**{str(name): as_categories(variables[name]) for name in names})

    def variables(self, record_ids: Sequence[str] | None = None) -> pd.DataFrame:
        """Return covariates and metrics by `record_id`, by default for the people who count.

        `participant_id`, `visit`, `age`, `sex` and `ahi` are always there, null where not given. A metric
        hides a covariate of the same name. It is null where the verdicts left the night out of the analysis
        that gave it, so that a rejected channel enters no statistic by way of another analysis.
        """
        study = self._study
        index = pd.Index(self.people.ids if record_ids is None else record_ids, name="record_id")
        columns = {name: values.reindex(index) for name, values in self.covariates.items()}
        is_rejected = {name: index.isin(screened.left_out) for name, screened in study.screened.items()}
        # Every metric has a value for each good night, in this order.
        places = study.good_ids.get_indexer(index)
        for name, values in study.metrics.items():
            columns[name] = pd.api.extensions.take(values.to_numpy(), places, allow_fill=True)
            if (owner := study.metric_owners.get(name)) in is_rejected and is_rejected[owner].any():
                columns[name][is_rejected[owner]] = np.nan
        return pd.DataFrame(columns, index=index)

    def add_metrics(self, values: pd.DataFrame) -> None:
        """Add columns to `metrics` from a frame indexed by `record_id`. Nights left out get null."""
        study, good_ids = self._study, self._study.good_ids
        # SQL does not tell names apart by letter case.
        owners = {name.lower(): owner for name, owner in study.metric_owners.items()}
        given = {name.lower() for name in self.covariate_names}
        for name, column in values.astype("float64").reindex(good_ids).items():
            if name in given and any(fnmatchcase(name, pattern) for pattern in _YIELDING_METRICS):
                self.warn(
                    "metric_left_out",
                    f"The manifest has a column {name}, so the measured {name} is left out of `metrics`.",
                    "To get both, rename the manifest's column.",
                )
                continue
            if name.lower() in owners and name not in self._replaces:
                raise RunError(
                    f'The metric "{name}" of {self.analysis} would overwrite that of {owners[name.lower()]}, '
                    "so nothing was published. Give one of them another name."
                )
            described = next(known for known in self._metric_columns if fnmatchcase(name, known.name))
            study.metric_columns[name] = replace(described, name=name)
            study.metrics[name] = column
            study.metric_owners[name] = owners[name.lower()] = self.analysis

    def _unwanted(self, settings: Settings | None) -> dict[str, str] | None:
        """Return the nights that fail the job's or the analysis's `where`, or None where there is neither."""
        own = settings.where if isinstance(settings, SelectiveSettings) else None
        conditions = [condition for condition in (self._study.design.where, own) if condition]
        details: dict[str, str] = {}
        for condition in reversed(conditions):
            is_met = where.evaluate(condition, self.covariates)
            unknown = is_met.index[is_met.isna()]
            details |= dict.fromkeys(is_met.index[~is_met.fillna(True)], f"it does not meet {condition}")
            details |= dict.fromkeys(unknown, f"a missing value leaves {condition} undecided")
            if len(unknown) and self.claim("where", condition):
                self.warn(
                    "where_undecided",
                    f'A missing value leaves "{condition}" undecided for {counted(len(unknown), "night")}, '
                    "which therefore do not count.",
                    'To keep them, add "OR column IS NULL" to the condition.',
                )
        return details if conditions else None
