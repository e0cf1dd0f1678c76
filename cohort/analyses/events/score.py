"""Counting the cohort's annotations: which texts match, and why events are left out."""

import re

import pandas as pd
import pyarrow as pa

from cohort.analyses.events.settings import EventSettings
from cohort.analyses.events.tables import ANNOTATIONS, FLOW, LABELS, UNMATCHED
from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import CohortView
from cohort.measure.event_windows import OUTSIDE_FIRST_SWS, REASONS, USED
from cohort.text import counted, did_you_mean, some_of

_KEYS = ["record_id", "text", "status"]
_MOST_TEXTS = 20


def score(cohort: CohortView, settings: EventSettings) -> None:
    """Publish the counts and metrics, and leave out the people who have no event to use."""
    parts = [_counted(ANNOTATIONS.build([])), *cohort.map_nights(_count, cohort.measured)]
    counts = pa.concat_tables(parts).to_pandas()
    matched = counts[counts["status"] != UNMATCHED]
    labels = _totals(counts, "text").sort_values("events", ascending=False, kind="stable")
    labels["matched"] = labels.index.isin(matched["text"])
    flow = _totals(matched[matched["record_id"].isin(cohort.people.ids)], "status")
    steps = [*REASONS, OUTSIDE_FIRST_SWS, USED] if settings.first_sws_only else [*REASONS, USED]
    flow = flow.reindex(steps, fill_value=0).assign(position=range(len(steps)))
    cohort.publish(LABELS, labels.reset_index())
    _warn_of_unsure(cohort, labels, settings)
    cohort.publish(FLOW, flow.reset_index())

    subsets = {"events_matched": matched, "events_used": matched[matched["status"] == USED]}
    annotated = counts["record_id"].unique()
    metrics = pd.DataFrame(
        {
            name: _totals(rows, "record_id")["events"].reindex(annotated, fill_value=0)
            for name, rows in subsets.items()
        }
    )
    cohort.add_metrics(metrics)
    for step, column in (("no_event", "events_matched"), ("no_usable_event", "events_used")):
        cohort.people.exclude(step, set(cohort.people.ids) - set(metrics.index[metrics[column] > 0]))
    if len(matched):
        _state_matches(cohort, labels[labels["matched"]], flow["events"], settings)
    elif cohort.measured:
        _warn_of_no_match(cohort, labels, settings)
    else:
        cohort.warn(
            "nobody_counts",
            "There are no events, because no night could be measured.",
            "The table `flow` says why.",
        )


def _count(batch: Batch) -> pa.Table:
    return _counted(batch.read(ANNOTATIONS, _KEYS))


def _counted(annotations: pa.Table) -> pa.Table:
    return annotations.group_by(_KEYS, use_threads=False).aggregate([([], "count_all")])


def _totals(counts: pd.DataFrame, key: str) -> pd.DataFrame:
    return counts.groupby(key).agg(events=("count_all", "sum"), nights=("record_id", "nunique"))


def _warn_of_unsure(cohort: CohortView, labels: pd.DataFrame, settings: EventSettings) -> None:
    """Some studies' "Unsure" is a breathing event, and reading names it so only where the study is known."""
    is_unsure = [str(text).casefold().startswith("unsure") for text in labels.index]
    skipped = labels.loc[is_unsure].query("not matched")
    if len(skipped) and any(re.search("pno?ea", label.casefold()) for label in settings.labels):
        cohort.warn(
            "unsure_events",
            f"The annotations {_listed(skipped)} are not counted. In MESA and MrOS they are the deeper "
            "hypopneas, and in CHAT mixed apneas.",
            'Set signals.profile to the study, or add "unsure" to events.labels.',
        )


def _listed(labels: pd.DataFrame) -> str:
    return some_of((f'"{text}" ({count:,})' for text, count in labels["events"].items()), limit=_MOST_TEXTS)


def _quoted(labels: list[str] | tuple[str, ...]) -> str:
    return " or ".join(f'"{label}"' for label in labels)


def _state_matches(
    cohort: CohortView, matched: pd.DataFrame, flow: pd.Series, settings: EventSettings
) -> None:
    phrases = {
        "duplicate": "with the same onset as another",
        "outside_recording": f"without {settings.before_s} s of recording before them",
        "other_event": f"within {settings.before_s} s of an earlier one",
        "stage": "not preceded by N2 or N3 throughout",
        OUTSIDE_FIRST_SWS: "outside the first period of slow wave sleep",
    }
    reasons = ", ".join(
        f"{flow[reason]:,} {phrase}" for reason, phrase in phrases.items() if flow.get(reason)
    )
    left_out = f" Left out: {reasons}." if reasons else ""
    cohort.find(
        "events_used",
        f"Events are the annotations {_listed(matched)}. Of {flow.sum():,} in the nights that count, "
        f"{flow[USED]:,} can be used, from {counted(len(cohort.people.ids), 'person', 'people')}.{left_out}",
    )
    if not flow[USED]:
        cohort.warn("no_usable_event", f"No event can be used, so there are no event statistics.{left_out}")
    texts = [text.casefold() for text in matched.index]
    if idle := [label for label in settings.labels if not any(label.casefold() in text for text in texts)]:
        cohort.warn(
            "label_matches_nothing",
            f"No annotation contains {_quoted(idle)}.",
            f"The table `{LABELS.name}` lists every annotation's text.",
        )


def _warn_of_no_match(cohort: CohortView, labels: pd.DataFrame, settings: EventSettings) -> None:
    found = (
        f"The texts found are {_listed(labels)}. Set events.labels to part of one."
        + did_you_mean(settings.labels[0], labels.index[:1000])
        if len(labels)
        else "The nights have only stages. Name a file of events in the manifest's `events` column."
    )
    cohort.warn(
        "label_matches_nothing",
        f"No annotation contains {_quoted(settings.labels)}, so there are no event statistics.",
        found,
    )
