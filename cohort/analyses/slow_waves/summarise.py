"""Simon et al.'s statistics of density and trough amplitude, and the age-by-sex trends."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import product

import numpy as np
import pandas as pd

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.trends import numbers, publish_trends
from cohort.analyses.slow_waves import findings
from cohort.analyses.slow_waves.age_groups import AgeGroups, age_groups, compare_variables
from cohort.analyses.slow_waves.regions import REGION_NAMES, region_of
from cohort.analyses.slow_waves.score import MOST_CHANNELS_IN_METRICS, metric_name
from cohort.analyses.slow_waves.settings import SlowWaveSettings
from cohort.analyses.slow_waves.tables import (
    ALL,
    ANOVA,
    CHANNEL_MEANS,
    CORRELATIONS,
    COUNTS,
    MEANS,
    POSTHOC,
    STAGES,
    UNTESTED,
)
from cohort.model import FloatArray
from cohort.stats import Row, designs
from cohort.stats.anova import Shuffles
from cohort.stats.designs import DesignTests
from cohort.stats.pairwise import pearson
from cohort.text import counted, some_of

_MEASURES = ("density_per_min", "trough_uv")


def summarise(cohort: CohortView, settings: SlowWaveSettings, by_region: pd.DataFrame) -> None:
    """Publish the cohort's tables, from the rows of `slow_wave_regions`."""
    variables = cohort.variables()
    if not len(variables):
        cohort.warn(
            "nobody_counts",
            "There are no slow wave statistics, because nobody counts.",
            "The table `flow` says why.",
        )
        return
    groups = age_groups(cohort, variables, settings)
    present, common = _regions(cohort, by_region[by_region["record_id"].isin(variables.index)])
    electrodes = _electrodes(cohort)
    counts = cohort.read(COUNTS, cohort.people.ids if len(electrodes) <= MOST_CHANNELS_IN_METRICS else [])
    rows: dict[str, list[Row]] = defaultdict(list)
    for criteria, measure in product(settings.chosen, _MEASURES):
        values = {region: _by_stage(variables, criteria, region, measure) for region in (ALL, *present)}
        shuffles = Shuffles(cohort.rng(criteria, measure), settings.permutations)
        found = [*_described(values, groups), *_tested(_outcomes(values, common, groups, shuffles))]
        found += _by_electrode(counts[counts["criteria"] == criteria], electrodes, measure, shuffles)
        for table, row in found:
            rows[table].append({"criteria": criteria, "measure": measure, **row})
    for each in (MEANS, CHANNEL_MEANS, ANOVA, POSTHOC, CORRELATIONS, UNTESTED):
        cohort.publish(each, rows[each.name])
    _warn_of_untested(cohort, rows[UNTESTED.name], len(settings.chosen) * len(_MEASURES))
    compare_variables(cohort, variables, groups, settings)
    densities = [metric_name(*cell, ALL, _MEASURES[0]) for cell in product(settings.chosen, STAGES)]
    trends = publish_trends(cohort, variables, densities)
    findings.state(cohort, list(settings.chosen), rows, trends)


def _regions(cohort: CohortView, by_region: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the regions that anybody has, and those that over half have, which the ANOVAs compare."""
    people = by_region.groupby("region")["record_id"].nunique()
    present = [region for region in REGION_NAMES if region in people]
    common = [region for region in present if people[region] > people[ALL] / 2]
    if uneven := [region for region in present if people[region] < people[ALL]]:
        shares = ", ".join(f"{region} in {people[region]:,}" for region in uneven)
        cohort.warn(
            "mixed_montages",
            f"Montages differ: of {counted(int(people[ALL]), 'night')}, a channel is {shares}. Tests of "
            "region use the regions that over half of the people have, and only the people who have all "
            "of those.",
            "The mean of all channels therefore covers different channels in different people. To avoid "
            "that, name the same ones for everybody in signals.channels.",
        )
    return present, common


def _by_stage(variables: pd.DataFrame, criteria: str, region: str, measure: str) -> FloatArray:
    """Return `values[person, stage]`."""
    return np.column_stack(
        [numbers(variables[metric_name(criteria, stage, region, measure)]) for stage in STAGES]
    )


def _described(values: dict[str, FloatArray], groups: AgeGroups) -> Iterator[tuple[str, Row]]:
    for region, by_stage in values.items():
        yield CORRELATIONS.name, {"region": region, **asdict(pearson(*by_stage.T))}
        for stage, own in zip(STAGES, by_stage.T, strict=True):
            for row in groups.means(own):
                yield MEANS.name, {"stage": stage, "region": region, **row}


def _electrodes(cohort: CohortView) -> list[str]:
    """Return the channels that over half of the people have, from the front of the head to the back."""
    pairs = cohort.read(COUNTS, cohort.people.ids, ["record_id", "channel"]).drop_duplicates()
    people = pairs["channel"].value_counts()
    common = sorted(channel for channel, count in people.items() if count > len(cohort.people.ids) / 2)
    return sorted(common, key=lambda channel: (*REGION_NAMES, None).index(region_of(channel)))


def _by_electrode(
    counts: pd.DataFrame, electrodes: Sequence[str], measure: str, shuffles: Shuffles
) -> Iterator[tuple[str, Row]]:
    """Describe and test one criteria's rows of `slow_wave_counts` by stage and electrode."""
    if len(electrodes) > MOST_CHANNELS_IN_METRICS:
        reason = f"there are over {MOST_CHANNELS_IN_METRICS} electrodes, so only regions are compared"
        yield from _tested([("stage_x_electrode", ALL, DesignTests(obstacle=reason))])
        return
    wide = counts.pivot(index="record_id", columns=["stage", "channel"], values=measure)
    wide = wide.reindex(columns=pd.MultiIndex.from_product([STAGES, electrodes])).astype(float)
    for (stage, channel), own in wide.dropna(axis=1, how="all").items():
        yield CHANNEL_MEANS.name, {"stage": stage, "channel": channel, **designs.described(own.to_numpy())}
    cells = wide.to_numpy().reshape(len(wide), len(STAGES), len(electrodes))
    outcome = designs.stage_by_place(cells, STAGES, "electrode", electrodes, shuffles)
    yield from _tested([("stage_x_electrode", ALL, outcome)])


def _tested(outcomes: Iterable[tuple[str, str, DesignTests]]) -> Iterator[tuple[str, Row]]:
    for design, stage, outcome in outcomes:
        key = {"design": design, "stage": stage}
        yield from ((ANOVA.name, key | row) for row in outcome.effects)
        yield from ((POSTHOC.name, key | row) for row in outcome.pairs)
        if outcome.obstacle:
            yield UNTESTED.name, key | {"reason": outcome.obstacle}


def _outcomes(
    values: dict[str, FloatArray], regions: Sequence[str], groups: AgeGroups, shuffles: Shuffles
) -> Iterator[tuple[str, str, DesignTests]]:
    """Try every design. The one-way ones still stand where a missing cell stops a two-way one."""
    overall = values[ALL]
    cells = np.stack([values[region] for region in (ALL, *regions)], axis=2)[:, :, 1:]
    yield "stage", ALL, designs.within_people(overall, "stage", STAGES, shuffles)
    yield "stage_x_region", ALL, designs.stage_by_place(cells, STAGES, "region", regions, shuffles)
    for at, stage in enumerate(STAGES):
        yield "region", stage, designs.within_people(cells[:, at], "region", regions, shuffles)
        yield "age_group", stage, designs.between_groups(overall[:, at], groups.codes, groups.names, shuffles)
        mixed = designs.group_by_region(cells[:, at], groups.codes, groups.names, regions, shuffles)
        yield "age_group_x_region", stage, mixed


def _warn_of_untested(cohort: CohortView, untested: list[Row], n_measures: int) -> None:
    for reason in dict.fromkeys(row["reason"] for row in untested):
        rows = [row for row in untested if row["reason"] == reason]
        names = ", ".join(dict.fromkeys(row["design"].replace("_", " ") for row in rows))
        measures = dict.fromkeys(f"{row['criteria']} {row['measure']}" for row in rows)
        scope = "" if len(measures) == n_measures else f" for {some_of(measures, limit=3)}"
        cohort.warn(
            "anova_not_possible",
            f"Some ANOVAs ({names}) are not possible{scope}: {reason}.",
            f"`{UNTESTED.name}` lists them.",
        )
