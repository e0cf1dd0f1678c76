"""Single slow waves by stage, region and age: Simon et al. 2021, with the criteria of Jaar et al. 2010."""

from collections.abc import Iterable, Mapping

import pandas as pd

from cohort.analyses.shared.analysis import Analysis, NamedColumn
from cohort.analyses.shared.channel_waves import on_each_channel, require_rate
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.night_view import NightView
from cohort.analyses.shared.people import unstaged
from cohort.analyses.shared.trends import TREND_TABLES
from cohort.analyses.slow_waves import measure, score, summarise, tables
from cohort.analyses.slow_waves.settings import SlowWaveSettings
from cohort.store.schema import Column, Rows


class SlowWaveAnalysis(Analysis[SlowWaveSettings, pd.DataFrame]):
    """Its scores are the rows of `slow_wave_regions`."""

    name = "slow_waves"
    version = 2
    settings_type = SlowWaveSettings
    partitions = (tables.SLOW_WAVES, tables.COUNTS)
    watched = (("trends", "slope"),)
    results = (
        tables.SUMMARY,
        tables.REGIONS,
        tables.MEANS,
        tables.CHANNEL_MEANS,
        tables.ANOVA,
        tables.POSTHOC,
        tables.CORRELATIONS,
        tables.UNTESTED,
        tables.AGE_GROUP_MEANS,
        tables.AGE_GROUP_ANOVA,
        tables.AGE_GROUP_POSTHOC,
        *TREND_TABLES,
    )

    def check(self, night: NightView, settings: SlowWaveSettings) -> None:
        on_each_channel(night, self.name, lambda channel: require_rate(night, channel, settings.band_hz[1]))

    def measure(self, night: NightView, settings: SlowWaveSettings) -> Mapping[str, Rows]:
        return measure.measure(night, settings)

    def metrics(self, settings: SlowWaveSettings) -> Iterable[Column]:
        return tables.METRICS

    def named_columns(self, settings: SlowWaveSettings) -> Iterable[NamedColumn]:
        return [NamedColumn("age_group_variables", name) for name in settings.age_group_variables]

    def score(self, cohort: CohortView, settings: SlowWaveSettings) -> pd.DataFrame:
        cohort.people.exclude("staging", unstaged(cohort.variables(cohort.people.nights)))
        return score.score(cohort)

    def summarise(self, cohort: CohortView, settings: SlowWaveSettings, scores: pd.DataFrame) -> None:
        summarise.summarise(cohort, settings, scores)


ANALYSIS = SlowWaveAnalysis()
