"""From each night's outcomes to the `records` table, and the warnings about the cohort's files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from pandas.api.types import is_numeric_dtype

from cohort.analyses import ALWAYS_ON
from cohort.analyses.shared.staging import STAGING_COLUMNS
from cohort.analyses.shared.steps import NOTICE_COLUMNS, notice_cells
from cohort.engine.plan import NightPlan
from cohort.errors import Notice
from cohort.store.ledger import Outcome
from cohort.store.schema import RECORD_ID, Table, float64, integer, text
from cohort.store.stamps import Stamp
from cohort.text import counted, some_of

RECORDS = Table(
    "records",
    "One row for every manifest row, with its covariates",
    key=(RECORD_ID,),
    values=(
        text("status", "ok or failed"),
        text("error", "A failed night's error code"),
        text("message", "Why the night failed, or why an analysis could not measure it"),
        text("warnings", "The night's warnings, one a line"),
        *STAGING_COLUMNS,
    ),
)
NIGHT_WARNINGS = Table(
    "night_warnings",
    "Each night's own warnings, one a row",
    key=(RECORD_ID, integer("position", "Order within the night, from 0")),
    values=NOTICE_COLUMNS,
)
KNOWN_COVARIATES = {
    column.name: column
    for column in (
        text("participant_id", "The person, where one has several nights"),
        text("visit", "The visit, which orders a person's nights"),
        text("exclude", "The manifest's reason for leaving the night out of cohort statistics"),
        text("sex", "F or M"),
        float64("age", "Age", "years"),
        float64("ahi", "Apnoea-hypopnoea index", "events/h"),
    )
}


def failure_of(outcomes: Mapping[str, Outcome]) -> Outcome | None:
    """Return why a night failed: it could not be read, or no analysis that was asked for could measure it."""
    asked = [outcome for name, outcome in outcomes.items() if name != ALWAYS_ON]
    if outcomes[ALWAYS_ON].error:
        return outcomes[ALWAYS_ON]
    is_lost = asked and all(outcome.error not in (None, "no_recording") for outcome in asked)
    return asked[0] if is_lost else None


@dataclass(frozen=True)
class NightOutcomes:
    """Every manifest row's outcomes, sorted by id."""

    outcomes: Mapping[str, Mapping[str, Outcome]]
    failures: Mapping[str, Outcome]
    # The groups of nights whose recordings are the same bytes.
    twins: Sequence[Sequence[str]]
    # Each night's files by their role.
    inputs: Mapping[str, Mapping[str, Stamp]]

    @classmethod
    def of(cls, plans: Sequence[NightPlan], names: Sequence[str]) -> "NightOutcomes":
        outcomes = {plan.record.record_id: plan.outcomes(names) for plan in plans}
        inputs = {plan.record.record_id: plan.entry.inputs for plan in plans}
        failures = {}
        same: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for record_id, own in outcomes.items():
            if failure := failure_of(own):
                failures[record_id] = failure
            else:
                same[_recording_digests(own[ALWAYS_ON])].append(record_id)
        return cls(
            outcomes, failures, [ids for digests, ids in same.items() if digests and len(ids) > 1], inputs
        )

    def good(self) -> Iterator[tuple[str, str, Outcome]]:
        """Yield the id, analysis and outcome of each analysis of each night that did not fail."""
        for record_id, outcomes in self.outcomes.items():
            if record_id not in self.failures:
                yield from ((record_id, name, outcome) for name, outcome in outcomes.items())

    @cached_property
    def digests(self) -> dict[str, dict[str, str]]:
        """By id and analysis, each outcome's digest, which takes too long to work out twice."""
        return {
            record_id: {name: outcome.digest for name, outcome in outcomes.items()}
            for record_id, outcomes in self.outcomes.items()
        }

    def nights_by_table(self) -> dict[str, list[str]]:
        """Return the nights that each partition table must hold."""
        wanted = defaultdict(list)
        for record_id, _, outcome in self.good():
            for table in outcome.partitions:
                wanted[table].append(record_id)
        return wanted

    def unmeasured(self) -> dict[str, dict[str, str]]:
        """Return, by analysis and id, why a good night was not measured."""
        found: dict[str, dict[str, str]] = defaultdict(dict)
        for record_id, name, outcome in self.good():
            if outcome.error:
                found[name][record_id] = outcome.message or ""
        return dict(found)

    def hypnograms_alone(self) -> frozenset[str]:
        """Return the good nights that have no recording."""
        good = self.outcomes.keys() - self.failures.keys()
        return frozenset(each for each in good if "edf" not in self.outcomes[each][ALWAYS_ON].fingerprint)

    def small_tables(self) -> dict[str, dict[str, str]]:
        """Return, by id and table, the packed rows of the good nights' small tables."""
        packed: dict[str, dict[str, str]] = defaultdict(dict)
        for record_id, _, outcome in self.good():
            packed[record_id] |= outcome.small_tables
        return dict(packed)

    def partition_digests(self) -> dict[str, dict[str, str]]:
        """Return, by id and table, the hashes of the good nights' partitions."""
        digests: dict[str, dict[str, str]] = defaultdict(dict)
        for record_id, _, outcome in self.good():
            digests[record_id] |= {table: stamp.digest for table, stamp in outcome.partitions.items()}
        return dict(digests)

    def measured_channels(self) -> dict[str, dict[str, tuple[str, ...]]]:
        """Return, by analysis and id, the channels that were measured."""
        channels: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
        for record_id, name, outcome in self.good():
            channels[name][record_id] = outcome.channels
        return dict(channels)

    def failures_by_cause(self) -> list[str]:
        """Return one line for each cause of failure."""
        return list(_by_cause(self.failures).values())

    def warnings(self) -> Iterator[tuple[str, Notice]]:
        """Yield each analysis's name with a warning about the nights that it lacks."""
        for code, line in _by_cause(self.failures).items():
            yield ALWAYS_ON, Notice(code, f"Failed: {line}")
        for name, nights in self.unmeasured().items():
            outcomes = {record_id: self.outcomes[record_id][name] for record_id in nights}
            for code, line in _by_cause(outcomes).items():
                yield name, Notice(code, f"Not measured by {name}: {line}")
        if self.twins:
            groups = some_of(f"({some_of(ids, limit=3)})" for ids in self.twins)
            detail = f"Some rows have identical recordings, and each is counted: {groups}."
            yield ALWAYS_ON, Notice("identical_recordings", detail, "Check `edf`.")
        if noted := {record_id for record_id, _, outcome in self.good() if outcome.warnings}:
            detail = f"The column records.warnings has notes on {counted(len(noted), 'night')}."
            yield ALWAYS_ON, Notice("night_warnings", detail)

    def records(
        self, covariates: pd.DataFrame, confidences: Mapping[str, float | None]
    ) -> tuple[Table, pd.DataFrame]:
        """Return the `records` table's declaration, and its rows indexed by id.

        `confidences` holds the nights that the classifier staged.
        """
        rows = [self._row(record_id, confidences) for record_id in self.outcomes]
        own = pd.DataFrame(rows, covariates.index, [column.name for column in RECORDS.values], dtype=object)
        own = own.astype({"staging_confidence": float})
        columns = []
        for name, values in covariates.items():
            declare = float64 if is_numeric_dtype(values) else text
            columns.append(KNOWN_COVARIATES.get(name) or declare(name, "From the manifest"))
        return RECORDS.with_values(columns), pd.concat([own, covariates], axis=1)

    def night_warnings(self) -> list[dict[str, object]]:
        """Return the rows of `night_warnings`."""
        rows: list[dict[str, object]] = []
        for record_id, notices in self._notices.items():
            for position, notice in enumerate(notices):
                rows.append({"record_id": record_id, "position": position, **notice_cells(notice)})
        return rows

    @cached_property
    def _notices(self) -> dict[str, list[Notice]]:
        """Each good night's warnings, each once."""
        found: dict[str, list[Notice]] = defaultdict(list)
        for record_id, _, outcome in self.good():
            found[record_id] += outcome.warnings
        for record_id, notices in found.items():
            notices += self._lacking(record_id)
        for ids in self.twins:
            for record_id in ids:
                other = ids[1] if record_id == ids[0] else ids[0]
                detail = f"The recording is identical to that of {other}."
                found[record_id].append(Notice("identical_recordings", detail))
        return {record_id: list(dict.fromkeys(notices)) for record_id, notices in found.items()}

    def _lacking(self, record_id: str) -> list[Notice]:
        return [
            Notice(outcome.error, f"Not measured by {name}: {outcome.message}")
            for name, outcome in self.outcomes[record_id].items()
            if outcome.error
        ]

    def _row(self, record_id: str, confidences: Mapping[str, float | None]) -> tuple[str | float | None, ...]:
        if failure := self.failures.get(record_id):
            return "failed", failure.error, failure.message, None, None, None
        staging = ("model", confidences[record_id]) if record_id in confidences else ("scorer", None)
        return "ok", None, _lines(self._lacking(record_id)), _lines(self._notices[record_id]), *staging


def _recording_digests(outcome: Outcome) -> tuple[str, ...]:
    """Return the hashes of the files that hold a night's samples. Two headers may well be the same."""
    digests = {role: digest for role, digest in outcome.fingerprint.items() if role.startswith("edf")}
    return (digests["edf.data"],) if "edf.data" in digests else tuple(digests.values())


def _lines(notices: Iterable[Notice]) -> str | None:
    return "\n".join(map(str, notices)) or None


def _by_cause(failures: Mapping[str, Outcome]) -> dict[str, str]:
    """Return one line for each error code, which names the nights and quotes the first one's message."""
    groups: dict[str, list[str]] = defaultdict(list)
    for record_id, outcome in failures.items():
        groups[str(outcome.error)].append(record_id)
    lines = {}
    for code, ids in groups.items():
        example = f"For {ids[0]}: " if len(ids) > 1 else ""
        lines[code] = (
            f"{counted(len(ids), 'night')} ({some_of(ids)}), with the error {code}. "
            f"{example}{failures[ids[0]].message}"
        )
    return lines
