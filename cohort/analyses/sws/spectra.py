"""Stage spectra by sex and age, and the oldest against the youngest decade."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.sws.eligibility import Eligible
from cohort.analyses.sws.reduction import FREQ_HZ, SPECTRUM_STAGES
from cohort.analyses.sws.settings import SPECTRUM_HI_HZ, SPECTRUM_LO_HZ, STEP_HZ
from cohort.analyses.sws.tables import BAND_COMPARISONS, GROUP_SPECTRA, STAGE_BAND_POWER
from cohort.measure.epoch_spectra import band_power
from cohort.model import BoolArray, FloatArray
from cohort.stats import Row
from cohort.stats.descriptive import MIN_GROUP, compare_means, mean_and_se
from cohort.stats.trends import SEX_WORDS, SEXES
from cohort.store.schema import named

Bands = Mapping[str, tuple[float, float]]
_DECADE_YEARS = 10
_COMPARED_STAGES = ("NREM", "N3")
_IN_TOTAL = (FREQ_HZ >= SPECTRUM_LO_HZ) & (FREQ_HZ <= SPECTRUM_HI_HZ)


def publish_spectra(cohort: CohortView, people: Eligible, psd_uv2_hz: FloatArray, bands: Bands) -> None:
    """Publish all three tables from the measured nights' spectra."""
    total_uv2 = STEP_HZ * np.sum(psd_uv2_hz, axis=2, dtype=float, where=_IN_TOTAL & ~np.isnan(psd_uv2_hz))
    to_percent = 100 / np.where(total_uv2 > 0, total_uv2, np.nan)[..., None]
    power_uv2 = band_power(psd_uv2_hz, bands.values())
    powers = {"absolute": power_uv2, "percent": power_uv2 * to_percent}
    _publish_band_power(cohort, powers, ~np.isnan(psd_uv2_hz[:, :, 0]), bands)

    nights = np.flatnonzero(people.among_measured)
    decades = _decades(cohort, people)
    everybody = (np.ones(len(nights), bool), None, None)
    for (sex, of_sex), (age_group, (of_age, lo, hi)) in product(
        people.by_sex().items(), {"all": everybody, **decades}.items()
    ):
        members = nights[of_sex & of_age]
        for at, stage in enumerate(SPECTRUM_STAGES):
            key = {"stage": stage, "sex": sex, "age_group": age_group, "age_lo": lo, "age_hi": hi}
            cohort.publish(
                GROUP_SPECTRA, key | _mean_spectrum(psd_uv2_hz[members, at], to_percent[members, at])
            )
    for sex, of_sex in people.by_sex().items():
        if decades and sex in SEXES:
            youngest, oldest = (nights[of_sex & of_age] for of_age, _, _ in decades.values())
            compared = {measure: (power[youngest], power[oldest]) for measure, power in powers.items()}
            cohort.publish(BAND_COMPARISONS, list(_comparisons(cohort, sex, compared, bands)))


def _publish_band_power(
    cohort: CohortView, powers: Mapping[str, FloatArray], has_stage: BoolArray, bands: Bands
) -> None:
    cells = night, stage, band = np.nonzero(np.broadcast_to(has_stage[..., None], powers["absolute"].shape))
    rows = {
        "record_id": named(night, cohort.measured),
        "stage": named(stage, SPECTRUM_STAGES),
        "band": named(band, list(bands)),
        "power_uv2": powers["absolute"][cells],
        "power_pct": powers["percent"][cells],
    }
    cohort.publish(STAGE_BAND_POWER, rows)


def _decades(cohort: CohortView, people: Eligible) -> dict[str, tuple[BoolArray, int, int]]:
    """Return the first and the last ten years of the age bins that hold anybody, unless they overlap."""
    known = people.ages[~np.isnan(people.ages)]
    if len(known) == 0:
        if len(people.ages):
            cohort.warn(
                "no_spectrum_comparison",
                "Young and old spectra are not compared, because no eligible person has an age.",
            )
        return {}
    edges = people.age_bins.lower_edges(known)
    lo, hi = int(edges.min()), int(edges.max()) + people.age_bins.width_years
    if hi - lo < 2 * _DECADE_YEARS:
        cohort.warn(
            "no_spectrum_comparison",
            f"Young and old spectra are not compared: the age bins span {lo} to {hi}, less than two decades.",
        )
        return {}
    return {
        "youngest": (people.ages < lo + _DECADE_YEARS, lo, lo + _DECADE_YEARS),
        "oldest": (people.ages >= hi - _DECADE_YEARS, hi - _DECADE_YEARS, hi),
    }


def _mean_spectrum(psd_uv2_hz: FloatArray, to_percent: FloatArray) -> Row:
    n, mean, se = mean_and_se(psd_uv2_hz)
    _, relative_mean, relative_se = mean_and_se(psd_uv2_hz * to_percent)
    columns = {
        "freq_hz": FREQ_HZ,
        "n": n,
        "psd_uv2_hz": mean,
        "psd_se_uv2_hz": se,
        "relative_psd_pct_hz": relative_mean,
        "relative_psd_se_pct_hz": relative_se,
    }
    return {name: values[n > 0] for name, values in columns.items()}


def _comparisons(
    cohort: CohortView, sex: str, powers: Mapping[str, tuple[FloatArray, FloatArray]], bands: Bands
) -> Iterator[Row]:
    for stage, measure, (at, band) in product(_COMPARED_STAGES, powers, enumerate(bands)):
        youngest, oldest = (power[:, SPECTRUM_STAGES.index(stage), at] for power in powers[measure])
        test = compare_means(oldest, youngest)
        if math.isnan(test.p):
            cohort.warn(
                "no_band_test",
                f"Some `band_comparisons` of {SEX_WORDS[sex]} have no test: each decade needs "
                f"{MIN_GROUP} of them with that stage, a sampling rate that reaches the band, and "
                "values that vary.",
            )
        yield {
            "sex": sex,
            "stage": stage,
            "measure": measure,
            "band": band,
            "lo_hz": bands[band][0],
            "hi_hz": bands[band][1],
            "n_youngest": test.n_second,
            "n_oldest": test.n_first,
            "mean_youngest": test.mean_second,
            "mean_oldest": test.mean_first,
            "difference": test.mean_first - test.mean_second,
            "t": test.t,
            "df": test.df,
            "p": test.p,
            "p_unequal": test.p_unequal,
        }
