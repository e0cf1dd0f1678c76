"""Table 1: the people whom an analysis includes and those it does not, as a whole and by group."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from cohort.analyses.shared.cohort_view import BOOKKEEPING
from cohort.analyses.shared.design import StudyDesign
from cohort.errors import UsageError
from cohort.model import BoolArray
from cohort.read.manifest.visits import visit_ranks
from cohort.report.blocks import Results
from cohort.report.cells import MISSING, fixed, mean_and_sd
from cohort.report.figures.labels import metric_label
from cohort.report.figures.style import SEXES
from cohort.stats import Row
from cohort.stats.descriptive import MAX_LEVELS, demographics
from cohort.stats.regression import as_categories
from cohort.text import did_you_mean

CAPTION = (
    "Mean (SD), or count (% of those with a value). Each person appears once, with the night that counts or "
    "else their first. Where some people are not included, the column SMD gives the standardised mean "
    "difference, included minus not included."
)
_SLEEP = ("tst_min", "sleep_efficiency_pct", "n3_pct")
_NO_COVARIATES = {"record_id", "error", "warnings", "simulated", *BOOKKEEPING}
_INCLUDED, _NOT_INCLUDED = "Included", "Not included"


def one_night_each(nights: pd.DataFrame, counted_ids: Sequence[str]) -> pd.DataFrame:
    """Return a row of `records` for each person: the night that counts, or else their first."""
    order = pd.DataFrame(
        {"is_left_out": ~nights["record_id"].isin(counted_ids), "visit": visit_ranks(nights["visit"])}
    )
    nights = nights.loc[order.sort_values(["is_left_out", "visit"], kind="stable").index]
    return nights[nights["participant_id"].isna() | ~nights["participant_id"].duplicated()]


def table_one(
    results: Results, analysis: str, by: str = "sex", variables: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the table as text. Without `variables`, it has every covariate and three measures of sleep."""
    counted_ids, records = results.counted_ids(analysis), results.table("records")
    metrics = results.table("metrics").set_index("record_id")
    # As in every statistic, a metric hides a covariate of its name.
    people = one_night_each(records, counted_ids).drop(columns=metrics.columns, errors="ignore")
    people = people.join(metrics, on="record_id")
    for name in (by, *variables):
        if name not in people:
            raise UsageError(f'"{name}" is not a column of records or metrics.{did_you_mean(name, people)}')
    job = results.run["job"]
    for coded in (StudyDesign(site=job.get("site")).site_column(records.columns), job.get("cluster_by")):
        if coded in people:
            people[coded] = as_categories(people[coded])
    covariates = [name for name in records if name not in _NO_COVARIATES]
    names = [name for name in dict.fromkeys(variables or (*covariates, *_SLEEP)) if name != by]
    groups = _groups(people, people["record_id"].isin(counted_ids).to_numpy(), by)
    rows = [{"Variable": "People", **{name: f"{members.sum():,}" for name, members in groups.items()}}]
    for name in names:
        if people[name].notna().any():
            rows += _rows(name, metric_label(results, name), list(demographics(people[[name]], groups)))
    return pd.DataFrame(rows, columns=["Variable", *groups, *["SMD"] * (_NOT_INCLUDED in groups)]).fillna("")


def _groups(people: pd.DataFrame, is_included: BoolArray, by: str) -> dict[str, BoolArray]:
    """Return the members of each column. A side that has nobody gets no columns."""
    levels = as_categories(people[by])
    if levels.nunique() > MAX_LEVELS:
        raise UsageError(
            f'"{by}" has {levels.nunique():,} different values, and Table 1 takes at most {MAX_LEVELS} '
            "groups. Add a column of groups to the manifest, such as bands of age."
        )
    in_order = levels[people[by].sort_values().index].dropna().unique()
    parts = {SEXES[each][0] if by == "sex" else f"{by} {each}": levels == each for each in in_order}
    if parts and levels.isna().any():
        parts[f"{by} unknown"] = levels.isna()
    groups = {}
    for side, members in ((_INCLUDED, is_included), (_NOT_INCLUDED, ~is_included)):
        if members.any():
            groups[side] = members
            groups |= {f"{side}: {part}": members & own.to_numpy(bool) for part, own in parts.items()}
    return groups


def _rows(name: str, label: str, described: Sequence[Row]) -> Iterator[dict[str, str]]:
    """Yield a variable's mean or the count of each level, and how many lack a value."""
    by_level: dict[str, dict[str, Row]] = {}
    for row in described:
        by_level.setdefault(row["level"], {})[row["sex"]] = row
    whole = by_level.pop("")
    if not by_level and all(row["mean"] is None for row in whole.values()):
        # Text with too many values to list, such as notes.
        return
    for level, own in by_level.items():
        counts = {group: _count(row) for group, row in own.items()}
        words = SEXES[level][0] if name == "sex" else level
        yield {"Variable": f"{label}: {words}", **counts, "SMD": _smd(own)}
    if not by_level:
        means = {group: mean_and_sd(row["mean"], row["sd"]) for group, row in whole.items()}
        yield {"Variable": label, **means, "SMD": _smd(whole)}
    if any(row["missing"] for row in whole.values()):
        yield {
            "Variable": f"{label}: missing",
            **{group: f"{row['missing']:,}" for group, row in whole.items()},
        }


def _count(row: Row) -> str:
    return f"{row['count']:,} ({fixed(row['percent'], 1)}%)" if row["n"] else MISSING


def _smd(by_group: Mapping[str, Row]) -> str:
    """Divide the difference by the root of the two sides' mean variance."""
    means, variances = [], []
    for row in (by_group[side] for side in (_INCLUDED, _NOT_INCLUDED) if side in by_group):
        is_count = row["count"] is not None
        means.append(row["percent"] / 100 if is_count else row["mean"])
        variances.append(means[-1] * (1 - means[-1]) if is_count else row["sd"] ** 2)
    if len(means) < 2 or not np.mean(variances) > 0:
        return MISSING
    return fixed((means[0] - means[1]) / math.sqrt(np.mean(variances)))
