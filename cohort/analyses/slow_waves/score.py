"""From the nights' counts to regions, metrics and the warnings that concern amplitudes."""

import re
from collections import Counter

import pandas as pd
import pyarrow as pa

from cohort.analyses.night.channel_quality import CHANNEL_CHECKS
from cohort.analyses.night.tables import CHANNELS
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.slow_waves.regions import REGION_NAMES
from cohort.analyses.slow_waves.tables import ALL, AVERAGES, COUNTS, REGIONS, SUMMARY
from cohort.text import counted, some_of

# Each channel adds 24 columns to `metrics`. A denser cap has regions there, and channels in the summary.
MOST_CHANNELS_IN_METRICS = 24

_IN_METRICS = ["count", "density_per_min", "trough_uv"]
# By the warning's code: what follows for slow waves, and the remedy.
_CONSEQUENCES = {
    "range_too_narrow": (
        "a channel's range cannot hold the amplitudes the criteria ask for, so its counts are too low.",
        'Check the unit, or use the "adaptive" criteria.',
    ),
    "clipped": (
        "over 1% of NREM samples are clipped, so the largest waves are cut short: troughs are too shallow, "
        "and criteria with a high amplitude limit miss some.",
        "",
    ),
    "looks_inverted": (
        "the polarity looks inverted, so the waves' troughs may really be peaks.",
        "Look at those nights with `cohort plot`, and set `invert` for the ones that are upside down.",
    ),
}


def metric_name(criteria: str, stage: str, place: str, quantity: str) -> str:
    """Return a column name of `metrics`, such as `sw_swo_n3_central_density_per_min`."""
    return "_".join(["sw", criteria, stage.lower(), *([] if place == ALL else [place]), quantity])


def score(cohort: CohortView) -> pd.DataFrame:
    """Publish each night's summaries and metrics, and return the rows of `slow_wave_regions`."""
    counts = cohort.batch(cohort.measured).read(COUNTS)
    regions = _region_means(counts)
    cohort.publish(SUMMARY, counts)
    cohort.publish(REGIONS, regions)
    _warn_of_amplitudes(cohort, counts)
    by_region = regions.to_pandas()
    _add_metrics(cohort, by_region, "region", {name: name for name in (ALL, *REGION_NAMES)})
    channels = set(counts["channel"].unique().to_pylist())
    if len(channels) <= MOST_CHANNELS_IN_METRICS:
        _add_metrics(cohort, counts.to_pandas(), "channel", _column_names(channels))
    return by_region


def _warn_of_amplitudes(cohort: CohortView, counts: pa.Table) -> None:
    checks = [check for check in CHANNEL_CHECKS if check.code in _CONSEQUENCES]
    channels = cohort.read(CHANNELS, cohort.measured)
    affected = {
        check.code: list(channels.loc[check.applies(channels), "record_id"].unique()) for check in checks
    }
    affected["range_too_narrow"] = counts["record_id"].filter(counts["range_too_narrow"]).unique().to_pylist()
    for cause, (consequence, remedy) in _CONSEQUENCES.items():
        if nights := affected[cause]:
            cohort.warn(
                cause, f"In {counted(len(nights), 'night')} ({some_of(nights)}), {consequence}", remedy
            )


def _region_means(counts: pa.Table) -> pa.Table:
    keys = [column.name for column in REGIONS.key]
    averaged = ["count", *(column.name for column in AVERAGES)]
    at = counts.schema.get_field_index("region")
    everywhere = counts.set_column(at, counts.field(at), pa.repeat(ALL, len(counts)))
    both = pa.concat_tables([everywhere, counts.filter(counts["region"].is_valid())])
    means = both.group_by(keys, use_threads=False).aggregate(
        [("channel", "count"), *((name, "mean") for name in averaged)]
    )
    means = means.rename_columns({"channel_count": "channels", **{f"{name}_mean": name for name in averaged}})
    return REGIONS.build(means.sort_by([(key, "ascending") for key in keys]))


def _column_names(channels: set[str]) -> dict[str, str]:
    """Return the channels' names as parts of a column name, but for those that SQL could not tell apart."""
    names = {channel: re.sub(r"\W+", "_", channel) for channel in sorted(channels)}
    uses = Counter(name.lower() for name in (*names.values(), ALL, *REGION_NAMES))
    return {channel: name for channel, name in names.items() if uses[name.lower()] == 1}


def _add_metrics(cohort: CohortView, rows: pd.DataFrame, place: str, names: dict[str, str]) -> None:
    rows = rows[rows[place].isin(names)]
    if len(rows):
        wide = rows.pivot(index="record_id", columns=[place, "criteria", "stage"], values=_IN_METRICS)
        wide = wide.sort_index(axis=1, level=[place, "criteria", "stage"])
        wide.columns = [
            metric_name(criteria, stage, names[where], quantity) for quantity, where, criteria, stage in wide
        ]
        cohort.add_metrics(wide)
