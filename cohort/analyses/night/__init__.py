"""Every night's architecture and signal quality, and the verdicts that all analyses obey. Always on."""

from collections.abc import Iterable, Mapping

from cohort.analyses.night import summarise
from cohort.analyses.night.cohort_checks import check_cohort
from cohort.analyses.night.measure import measure
from cohort.analyses.night.screen import judge, publish_verdicts, rejections
from cohort.analyses.night.tables import ANNOTATIONS, ARCHITECTURE, CHANNELS, EPOCH_QUALITY, VERDICTS
from cohort.analyses.shared.analysis import Analysis
from cohort.analyses.shared.cohort_view import CohortView, RunView
from cohort.analyses.shared.night_settings import NightSettings
from cohort.analyses.shared.night_view import NightView
from cohort.analyses.shared.staging import MODEL_STAGES
from cohort.analyses.shared.verdicts import Rejection
from cohort.store.schema import Column, Rows


class NightAnalysis(Analysis[NightSettings, None]):
    """Measures what every other analysis takes for granted."""

    name = "night"
    version = 4
    settings_type = NightSettings
    partitions = (ARCHITECTURE, CHANNELS, EPOCH_QUALITY, ANNOTATIONS, MODEL_STAGES)
    results = (VERDICTS,)

    def measure(self, night: NightView, settings: NightSettings) -> Mapping[str, Rows]:
        return measure(night)

    def screen(self, run: RunView, settings: NightSettings) -> Mapping[str, Iterable[Rejection]]:
        nights = run.read(ARCHITECTURE, run.measured).set_index("record_id")
        channels = run.read(CHANNELS, run.measured)
        faults = judge(nights, channels, run.covariates, settings)
        doubts = check_cohort(run, nights, channels, faults, settings)
        publish_verdicts(run, channels, faults, doubts, settings)
        return rejections(faults)

    def metrics(self, settings: NightSettings) -> Iterable[Column]:
        return ARCHITECTURE.values

    def score(self, cohort: CohortView, settings: NightSettings) -> None:
        cohort.add_metrics(cohort.read(ARCHITECTURE, cohort.measured).set_index("record_id"))

    def summarise(self, cohort: CohortView, settings: NightSettings, scores: None) -> None:
        summarise.summarise(cohort, settings)


ANALYSIS = NightAnalysis()
