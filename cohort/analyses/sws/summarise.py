"""Slow wave sleep across the cohort: trends with age, and the checks of what they rest on."""

from cohort.analyses.shared.cohort_view import MAIN, CohortView
from cohort.analyses.shared.trends import publish_trends, sex_codes
from cohort.analyses.sws import tables
from cohort.analyses.sws.amplitude import publish_dependence
from cohort.analyses.sws.eligibility import by_sex
from cohort.analyses.sws.findings import findings
from cohort.analyses.sws.published import publish_comparison
from cohort.analyses.sws.score import Scores
from cohort.analyses.sws.sensitivity import publish_sensitivity
from cohort.analyses.sws.settings import SwsSettings
from cohort.analyses.sws.spectra import publish_spectra
from cohort.stats.descriptive import demographics

SCORERS_TRENDS = ("tst_min", "n3_pct")
STANDARD_TRENDS = (*SCORERS_TRENDS, *(column.name for column in tables.METRICS))


def summarise(cohort: CohortView, settings: SwsSettings, scores: Scores) -> None:
    """Publish the trends and, outside scenarios, every other table and the findings."""
    people, variables = scores.people, cohort.variables()
    if absent := [name for name in settings.trends if name not in variables]:
        cohort.warn(
            "no_trend_column", f"There is no trend of {', '.join(absent)}: no night gave that column."
        )
    standard = STANDARD_TRENDS if scores.thresholds else SCORERS_TRENDS
    trends = publish_trends(
        cohort,
        variables,
        [name for name in (*standard, *settings.trends) if name not in absent],
        min_age=people.min_age,
        max_age=settings.max_age,
        bin_years=settings.age_bin_years,
    )
    if cohort.scenario != MAIN:
        return
    if scores.thresholds:
        for code, sentence in publish_dependence(cohort, people):
            cohort.find(code, sentence)
        publish_sensitivity(cohort, people, scores.by_level, settings.sensitivity_pct)
        publish_spectra(cohort, people, scores.nights.spectra(), settings.bands)
    covariates = cohort.with_categories(variables[cohort.covariate_names])
    cohort.publish(tables.DEMOGRAPHICS, list(demographics(covariates, by_sex(sex_codes(variables)))))
    if settings.compare_with_paper:
        publish_comparison(cohort, people, variables, scores.thresholds, trends)
    for code, sentence in findings(scores.thresholds, scores.learned, trends):
        cohort.find(code, sentence)
