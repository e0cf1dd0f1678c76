"""Slow wave activity before scored events, such as sleepwalking episodes or arousals: Jaar et al. 2010."""

from collections.abc import Iterable, Mapping

from cohort.analyses.events import measure, score, summarise, tables
from cohort.analyses.events.settings import EventSettings
from cohort.analyses.shared.analysis import Analysis
from cohort.analyses.shared.channel_waves import on_each_channel
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.night_view import NightView
from cohort.store.schema import Column, Rows


class EventAnalysis(Analysis[EventSettings, None]):
    """A night with no matching event is measured like any other, and has no windows."""

    name = "events"
    version = 3
    settings_type = EventSettings
    partitions = (tables.ANNOTATIONS, tables.WINDOWS, tables.CONTROL_WINDOWS)
    watched = (("event_trends", "slope"),)
    results = (
        tables.LABELS,
        tables.FLOW,
        tables.PEOPLE,
        tables.CURVES,
        tables.TRENDS,
        tables.CONTRASTS,
        tables.CONTROLS,
    )
    draws_within_a_night = True

    def check(self, night: NightView, settings: EventSettings) -> None:
        on_each_channel(night, self.name, lambda channel: measure.check_channel(night, channel, settings))

    def measure(self, night: NightView, settings: EventSettings) -> Mapping[str, Rows]:
        return measure.measure(night, settings)

    def metrics(self, settings: EventSettings) -> Iterable[Column]:
        return tables.METRICS

    def score(self, cohort: CohortView, settings: EventSettings) -> None:
        score.score(cohort, settings)

    def summarise(self, cohort: CohortView, settings: EventSettings, scores: None) -> None:
        summarise.summarise(cohort, settings)


ANALYSIS = EventAnalysis()
