"""What changed between two runs, of one store or of two."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cohort.errors import CohortError
from cohort.store.estimates import HEADLINES, Estimate, estimates
from cohort.store.history import NIGHT_DIGESTS, read_parquet, read_run
from cohort.store.layout import read_json

_BOOKKEEPING = ["status", "error", "message", "warnings", "staging_confidence"]
_PLACES = ("cluster", "manifest", "out")


class RunResults:
    """One side of a comparison."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.run = read_run(folder) or {}
        if "records" not in self.run.get("tables", ()):
            cause = "is a shared copy, which holds no nights" if "shared" in self.run else "is damaged"
            raise CohortError(f"The run in {folder} {cause}, so it cannot be compared.")
        self.records = self.table("records").set_index("record_id")

    def has(self, name: str) -> bool:
        return bool(self.run["tables"].get(name, {}).get("kind") == "result")

    def table(self, name: str) -> pd.DataFrame:
        path = self.folder / f"{name}.parquet"
        try:
            return read_parquet(path).to_pandas(ignore_metadata=True)
        except CohortError:
            raise CohortError(f"{path} is missing or damaged, so that run cannot be compared.") from None

    def reasons(self) -> dict[str, dict[str, str | None]]:
        """Return, by analysis and night, why the night does not count, or None where it does."""
        analyses = ["night", *self.run["job"]["analyses"]]
        reasons: dict[str, dict[str, str | None]] = {
            name: dict.fromkeys(self.records.index) for name in analyses
        }
        for row in self.table("exclusions").itertuples():
            detail = "" if pd.isna(row.detail) else f": {row.detail}"
            reasons.get(row.analysis, {})[row.record_id] = row.reason + detail
        return reasons


@dataclass(frozen=True)
class Move:
    """A night that entered or left an analysis."""

    analysis: str
    record_id: str
    # `added`, `removed`, or the step of `flow` that leaves it out, or did.
    reason: str
    detail: str | None


@dataclass(frozen=True)
class CovariateChange:
    """One cell of the manifest that changed."""

    column: str
    record_id: str
    before: object
    after: object


@dataclass(frozen=True)
class HeadlineChange:
    """An estimate in both runs. `is_main` marks those that fit one screen."""

    name: str
    before: Estimate | None
    after: Estimate | None
    is_main: bool

    @property
    def has_moved(self) -> bool:
        """A row that appears or goes without a value, as that of a model with no fit, is no change."""
        was, now = (each if each and each.value is not None else None for each in (self.before, self.after))
        return was != now


@dataclass(frozen=True)
class TurnedVerdict:
    """A conclusion that is no longer what it was."""

    name: str
    before: str
    after: str


@dataclass(frozen=True)
class Shift:
    """How far one metric moved in the nights that both runs hold."""

    metric: str
    unit: str
    nights: int
    moved: int
    # Of the absolute changes among the nights that moved. None where values only came or went.
    median: float | None
    largest: float | None


@dataclass(frozen=True)
class NewProblem:
    """A failure or a warning that the earlier run did not have."""

    code: str | None
    message: str
    record_ids: list[str]


@dataclass(frozen=True)
class TableChange:
    """The rows of a watched table that changed. `largest` gives each one's key and both values."""

    table: str
    column: str
    changed: int
    added: int
    removed: int
    largest: list[tuple[str, float | None, float | None]]


@dataclass(frozen=True)
class Changes:
    """Everything that differs between two runs."""

    settings: list[str]
    nights: dict[str, list[str]]
    entered: list[Move]
    left: list[Move]
    covariates: list[CovariateChange]
    columns: dict[str, list[str]]
    headlines: list[HeadlineChange]
    verdicts: list[TurnedVerdict]
    moved: list[Shift]
    failures: list[NewProblem]
    warnings: list[NewProblem]
    tables: list[TableChange]


# Comparisons that need not be made again, by the ids of the earlier and the later run.
KnownChanges = Mapping[tuple[str, str], Changes]


def compare(before: Path, after: Path) -> Changes:
    """Return the changes from one folder of results to another."""
    old, new = RunResults(before), RunResults(after)
    settings = list(_settings(old.run["job"], new.run["job"]))
    if (was := old.run["versions"]["cohort"]) != (now := new.run["versions"]["cohort"]):
        settings.append(f"cohort version: {was} -> {now}")
    covariates, headlines = list(_covariates(old, new)), list(_headlines(old, new))
    old_reasons, new_reasons = old.reasons(), new.reasons()
    night_warnings = list(_night_warnings(old, new))
    old_columns, new_columns = old.records.columns, new.records.columns
    return Changes(
        settings=settings,
        nights=_nights(old, new, covariates),
        entered=list(_moves(old_reasons, new_reasons, "added")),
        left=list(_moves(new_reasons, old_reasons, "removed")),
        covariates=covariates,
        columns={
            "added": list(new_columns.difference(old_columns)),
            "removed": list(old_columns.difference(new_columns)),
        },
        headlines=headlines,
        verdicts=list(_verdicts(old, new, headlines)),
        moved=_shifts(old, new),
        failures=list(_failures(old, new)),
        warnings=[*_warnings(old, new, night_warnings), *night_warnings],
        tables=list(_tables(old, new)),
    )


def _settings(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in new:
        if key not in old or (not prefix and key in _PLACES):
            continue
        are_tables = isinstance(old[key], dict) and isinstance(new[key], dict)
        # A section may gain settings with a release, but within a setting every key is the user's.
        if are_tables and (old[key].keys() == new[key].keys() or (not prefix and key != "scenarios")):
            yield from _settings(old[key], new[key], f"{prefix}{key}.")
        elif old[key] != new[key]:
            yield f"setting {prefix}{key}: {old[key]} -> {new[key]}"


def _nights(old: RunResults, new: RunResults, covariates: list[CovariateChange]) -> dict[str, list[str]]:
    both = new.records.index.intersection(old.records.index)
    was_ok, is_ok = (each.records.loc[both, "status"] == "ok" for each in (old, new))
    old_digests, new_digests = (read_json(each.folder / NIGHT_DIGESTS) or {} for each in (old, new))
    recomputed = []
    for record_id, digests in new_digests.items():
        earlier = old_digests.get(record_id, {})
        if any(earlier[analysis] != digests[analysis] for analysis in earlier.keys() & digests.keys()):
            recomputed.append(record_id)
    return {
        "added": list(new.records.index.difference(both)),
        "withdrawn": list(old.records.index.difference(both)),
        "newly failed": list(both[was_ok & ~is_ok]),
        "recovered": list(both[~was_ok & is_ok]),
        "recomputed": recomputed,
        "with changed covariates": sorted({change.record_id for change in covariates}),
    }


def _moves(
    outside: Mapping[str, Mapping[str, str | None]],
    inside: Mapping[str, Mapping[str, str | None]],
    absent: str,
) -> Iterator[Move]:
    """Yield the nights that count in one run but not in the other, with the other's reason."""
    analyses = [name for name in inside if name in outside]
    # Whatever `night` leaves out, every other analysis does too.
    for analysis in [name for name in analyses if name != "night"] or analyses:
        for record_id, reason in inside[analysis].items():
            if reason is None and (other := outside[analysis].get(record_id, absent)):
                step, _, detail = other.partition(": ")
                yield Move(analysis, record_id, step, detail or None)


def _covariates(old: RunResults, new: RunResults) -> Iterator[CovariateChange]:
    both = new.records.index.intersection(old.records.index)
    for column in new.records.columns.intersection(old.records.columns).difference(_BOOKKEEPING):
        was, now = (each.records.loc[both, column].astype(object) for each in (old, new))
        for record_id in both[_differs(was, now)]:
            yield CovariateChange(column, record_id, _or_none(was[record_id]), _or_none(now[record_id]))


def _headlines(old: RunResults, new: RunResults) -> Iterator[HeadlineChange]:
    for headline in HEADLINES:
        if old.has(headline.table) and new.has(headline.table):
            was = {each.name: each for each in estimates(headline, old.table(headline.table))}
            now = {each.name: each for each in estimates(headline, new.table(headline.table))}
            for at, name in enumerate(now | was):
                yield HeadlineChange(name, was.get(name), now.get(name), at < headline.shown)


def _verdicts(old: RunResults, new: RunResults, headlines: list[HeadlineChange]) -> Iterator[TurnedVerdict]:
    for change in headlines:
        was, now = ((each.verdict if each else None) or "untested" for each in (change.before, change.after))
        if was != now:
            yield TurnedVerdict(change.name, was, now)
    for name, table in new.run["tables"].items():
        if "record_id" not in table["key"] and (pair := _column_of_both(old, new, name, "verdict")):
            both = pair[1].index.intersection(pair[0].index)
            for key in both[_differs(pair[0][both], pair[1][both])]:
                yield TurnedVerdict(f"{name} {_label(key)}", str(pair[0][key]), str(pair[1][key]))


def _shifts(old: RunResults, new: RunResults) -> list[Shift]:
    """Return the metrics that moved, with those first that moved most against their spread between people."""
    was, now = (each.table("metrics").set_index("record_id") for each in (old, new))
    both = now.index.intersection(was.index)
    units = {column["name"]: column["unit"] for column in new.run["tables"]["metrics"]["columns"]}
    columns = now.columns.intersection(was.columns)
    was, now = (each.loc[both, columns].reset_index(drop=True).astype(float) for each in (was, now))
    # Most metrics are the same to the last bit, and need no closer look.
    are_same = ((was == now) | (was.isna() & now.isna())).all()
    shifts = []
    for metric in columns[~are_same]:
        first, second = was[metric], now[metric]
        if len(changes := (second - first).abs()[_differs(first, second)]):
            shift = Shift(
                metric,
                units[metric],
                len(both),
                len(changes),
                _or_none(changes.dropna().median()),
                _or_none(changes.max()),
            )
            spread = first.std()
            shifts.append((changes.sum() / spread if spread > 0 else 0, shift))
    return [shift for _, shift in sorted(shifts, key=lambda pair: -pair[0])]


def _failures(old: RunResults, new: RunResults) -> Iterator[NewProblem]:
    failed = new.records[new.records["status"] != "ok"]
    failed = failed[_differs(failed["error"], old.records["error"].reindex(failed.index))]
    for code, nights in failed.groupby("error"):
        yield NewProblem(str(code), nights["message"].iloc[0], list(nights.index))


def _warnings(old: RunResults, new: RunResults, of_nights: list[NewProblem]) -> Iterator[NewProblem]:
    """A warning whose count has changed is not new, so it goes by its code where both runs have codes."""
    was, now = old.table("warnings"), new.table("warnings")
    identity = ["analysis", "code" if "code" in was and "code" in now else "message"]
    known = set(was[identity].itertuples(index=False))
    # These only point to the nights' own failures and warnings, which are compared night by night.
    pointers = {"night_warnings", *new.records["error"].dropna(), *(each.code for each in of_nights)}
    for row in now.to_dict("records"):
        if tuple(row[name] for name in identity) not in known and row.get("code") not in pointers:
            yield NewProblem(row.get("code"), row["message"], [])


def _night_warnings(old: RunResults, new: RunResults) -> Iterator[NewProblem]:
    if not new.has("night_warnings"):
        return
    now = new.table("night_warnings")
    if old.has("night_warnings"):
        was = old.table("night_warnings")
        known = set(zip(was["record_id"].tolist(), was["code"].tolist(), strict=True))
        is_new = [
            pair not in known for pair in zip(now["record_id"].tolist(), now["code"].tolist(), strict=True)
        ]
    else:
        is_new = list(now["record_id"].map(old.records["warnings"]).isna())
    for code, nights in now.loc[is_new].groupby("code"):
        yield NewProblem(str(code), nights["detail"].iloc[0], list(nights["record_id"].unique()))


def _tables(old: RunResults, new: RunResults, limit: int = 10) -> Iterator[TableChange]:
    for name, column in new.run["watched"].items():
        if not (pair := _column_of_both(old, new, name, column)):
            continue
        was, now = pair
        both = now.index.intersection(was.index)
        changed = both[_differs(was[both], now[both])]
        if len(changed) or len(both) < max(len(was), len(now)):
            distances = (now[changed] - was[changed]).abs() / _scale(new, name, column)[changed]
            keys = distances.fillna(float("inf")).sort_values(ascending=False, kind="stable").index[:limit]
            largest = [(_label(key), _or_none(was[key]), _or_none(now[key])) for key in keys]
            yield TableChange(name, column, len(changed), len(now) - len(both), len(was) - len(both), largest)


def _scale(new: RunResults, name: str, column: str) -> pd.Series:
    """Return what makes rows of different units comparable: the standard error, or the interval's width."""
    rows = new.table(name).set_index(new.run["tables"][name]["key"])
    if f"{column}_se" in rows:
        return rows[f"{column}_se"]
    if f"{column}_lo" in rows and rows[f"{column}_lo"].notna().all():
        return rows[f"{column}_hi"] - rows[f"{column}_lo"]
    return rows[column].abs()


def _column_of_both(
    old: RunResults, new: RunResults, name: str, column: str
) -> tuple[pd.Series, pd.Series] | None:
    """Return a column of each run by the table's key, or None where the two tables are not alike."""
    if not (old.has(name) and new.has(name)):
        return None
    described = [each.run["tables"][name] for each in (old, new)]
    key = described[1]["key"]
    if not key or described[0]["key"] != key:
        return None
    if not all(column in [each["name"] for each in table["columns"]] for table in described):
        return None
    return old.table(name).set_index(key)[column], new.table(name).set_index(key)[column]


def _differs(old: pd.Series, new: pd.Series) -> Any:
    return ((old != new) & (old.notna() | new.notna())).to_numpy(bool)


def _label(key: object) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _or_none(value: Any) -> Any:
    """Return a cell as a JSON value."""
    if pd.isna(value):
        return None
    return value.item() if hasattr(value, "item") else value
