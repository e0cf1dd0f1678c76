"""Each method's threshold, and how far it can be trusted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.held_back import HeldBack
from cohort.analyses.sws import tables
from cohort.analyses.sws.eligibility import Eligible
from cohort.analyses.sws.findings import beside_optimum
from cohort.analyses.sws.published import PUBLISHED_THRESHOLDS
from cohort.analyses.sws.settings import SwsSettings
from cohort.model import FloatArray, IntArray
from cohort.stats import Row
from cohort.stats.calibration import Agreement, CalibrationEpochs, assign_folds
from cohort.stats.trends import SEXES
from cohort.text import counted, some_of

MIN_PEOPLE_FOR_INTERVAL = 10
_CURVE_POINTS = 200
# A threshold from elsewhere is warned of where it loses this much kappa against the cohort's own, or where
# its bias exceeds that one's by this share of the scorer's N3.
_KAPPA_LOST = 0.1
_BIAS_GAINED = 0.25


def choose_threshold(
    cohort: HeldBack,
    settings: SwsSettings,
    method: str,
    epochs: CalibrationEpochs,
    sleep_epochs: IntArray,
    people: Eligible,
) -> Row:
    """Publish one method's threshold and the tables about it, and return its row of `thresholds`.

    The row also has `by_site`: the rows of `thresholds_by_site` that labels use.
    """
    best = epochs.best_threshold()
    chosen: Row = {"method": method, "unit": tables.INDEX_UNITS[method], "fell_back": False, "origin": None}
    chosen |= dict.fromkeys(("threshold_lo", "threshold_hi", "held_out_agreement_pct"), math.nan)
    chosen |= {"threshold": PUBLISHED_THRESHOLDS[method], "source": "published"}
    if carried := settings.carried:
        chosen |= {"threshold": carried.thresholds[method], "source": "carried", "origin": carried.origin}
    elif isinstance(settings.thresholds, dict) and method in settings.thresholds:
        chosen |= {"threshold": settings.thresholds[method], "source": "given"}
    elif settings.thresholds != "published" and best is None:
        chosen["fell_back"] = True
        cohort.warn("not_calibrated", _why_not_calibrated(method, epochs))
    elif settings.thresholds != "published" and best is not None:
        chosen |= {"threshold": best, "source": "calibrated"}
        chosen |= _interval(cohort, settings, epochs, best, method, "all")
        chosen["held_out_agreement_pct"] = _cross_validate(cohort, settings.folds, method, epochs)
    confusion = epochs.confusion(chosen["threshold"])
    chosen |= _agreement(confusion) | _beside_optimum(epochs, confusion, best, sleep_epochs)
    cohort.publish(tables.THRESHOLDS, [chosen])
    cohort.publish(tables.THRESHOLD_AGREEMENT, list(_by_sex_and_age(method, confusion, people)))
    cohort.publish(tables.THRESHOLDS_BY_SEX, list(_by_sex(cohort, settings, method, epochs, people)))
    wanted = settings.thresholds_by_site and chosen["source"] != "given"
    by_site = []
    for site, members in people.by_site().items():
        row = {"site": site, **_own_threshold(method, epochs.of(members))}
        if wanted:
            row |= _interval(cohort, settings, epochs.of(members), row["threshold"], method, site, "site")
        row["pooled_bias_pct"] = _bias_pct(confusion[members], sleep_epochs[members])
        by_site.append(row | {"used": wanted and row["threshold"] is not None})
    cohort.publish(tables.THRESHOLDS_BY_SITE, by_site)
    _publish_curve(cohort, method, epochs, [chosen["threshold"], *([] if best is None else [best])])
    if chosen["source"] != "calibrated" and best is not None:
        _warn_if_poor(cohort, chosen)
    return chosen | {"by_site": [row for row in by_site if row["used"]]}


def night_thresholds(chosen: Row, sites: Sequence[str | None]) -> FloatArray:
    """Return one method's threshold for each night: its site's own, or else the cohort's."""
    own = {row["site"]: row["threshold"] for row in chosen["by_site"]}
    return np.array([own.get(site, chosen["threshold"]) for site in sites], float)


def publish_night_thresholds(cohort: CohortView, settings: SwsSettings, chosen: Sequence[Row]) -> None:
    """Say which thresholds label each night, where the job asks for them by site."""
    sites = cohort.sites(cohort.measured)
    with_their_own = {own["site"] for row in chosen for own in row["by_site"]}
    if settings.thresholds_by_site and (others := list(sites.index[~sites.isin(with_their_own)])):
        cohort.warn(
            "no_threshold_for_site",
            f"The whole cohort's thresholds label {counted(len(others), 'night')} ({some_of(others)}), "
            "because their site is missing or has no thresholds of its own.",
            "sws.thresholds_by_site needs a column of several sites, each with eligible people.",
        )
    if with_their_own:
        by_method = {row["method"]: night_thresholds(row, list(sites)) for row in chosen}
        cohort.publish(tables.NIGHT_THRESHOLDS, {"record_id": cohort.measured, **by_method})


def _beside_optimum(
    epochs: CalibrationEpochs, confusion: IntArray, best: float | None, sleep_epochs: IntArray
) -> Row:
    at_best = confusion[:0] if best is None else epochs.confusion(best)
    agreement = Agreement.of(at_best)
    return {
        "scored_n3_pct": _mean_pct(confusion[:, 2:].sum(axis=1), sleep_epochs),
        "bias_pct": _bias_pct(confusion, sleep_epochs),
        "optimum": best,
        "optimum_agreement_pct": agreement.agreement_pct,
        "optimum_kappa": agreement.kappa,
        "optimum_bias_pct": math.nan if best is None else _bias_pct(at_best, sleep_epochs),
    }


def _bias_pct(confusion: IntArray, sleep_epochs: IntArray) -> float:
    """Return the mean share of sleep that is N2 called N3, less the share that is N3 called N2."""
    return _mean_pct(confusion[:, 1] - confusion[:, 2], sleep_epochs)


def _mean_pct(counts: IntArray, sleep_epochs: IntArray) -> float:
    slept = sleep_epochs > 0
    return float(np.mean(100 * counts[slept] / sleep_epochs[slept])) if slept.any() else math.nan


def _agreement(confusion: IntArray) -> Row:
    return {"n": len(confusion), **asdict(Agreement.of(confusion))}


def _why_not_calibrated(method: str, epochs: CalibrationEpochs) -> str:
    if len(epochs.per_person) == 0:
        cause = "nobody is eligible who has a scorer's reliable stages"
    elif not epochs.is_n3.any() or epochs.is_n3.all():
        cause = f"no eligible night has an epoch scored {'N2' if epochs.is_n3.any() else 'N3'}"
    else:
        return (
            f"No {method} threshold agrees with the scorer better than giving every epoch the same stage, "
            "so the published one is used. Check that the hypnograms fit these recordings."
        )
    return (
        f"The thresholds cannot be calibrated, because {cause}. The published ones are used, "
        "which may not suit this amplifier."
    )


def _warn_if_poor(cohort: HeldBack, chosen: Row) -> None:
    if chosen["agreement_pct"] <= chosen["all_n2_pct"]:
        cohort.warn(
            "threshold_no_better_than_n2",
            f"The {chosen['source']} {chosen['method']} threshold agrees with the scorer on "
            f"{chosen['agreement_pct']:.1f}% of epochs, no better than calling them all N2 "
            f"({chosen['all_n2_pct']:.1f}%).",
            'A threshold from one amplifier seldom suits another, so try "calibrate".',
        )
    is_biased = (
        abs(chosen["bias_pct"]) - abs(chosen["optimum_bias_pct"]) > _BIAS_GAINED * chosen["scored_n3_pct"]
    )
    if is_biased or chosen["optimum_kappa"] - chosen["kappa"] > _KAPPA_LOST:
        cohort.warn(
            "threshold_does_not_transfer",
            f"The {chosen['source']} {chosen['method']} threshold does not suit this cohort. "
            f"{beside_optimum(chosen)}",
            'Thresholds do not transfer between amplifiers: try thresholds = "calibrate".',
        )


def _interval(
    cohort: HeldBack,
    settings: SwsSettings,
    epochs: CalibrationEpochs,
    threshold: float | None,
    method: str,
    group: str,
    of: str = "sex",
) -> Row:
    lo = hi = math.nan
    whose = f" of {of} {group} in `thresholds_by_{of}`" if (of, group) != ("sex", "all") else ""
    if threshold is None:
        cohort.warn(
            "threshold_null",
            f"Some thresholds{whose} are null, because no threshold agrees with the scorer better than "
            "giving every epoch the same stage.",
        )
    elif np.count_nonzero(epochs.per_person) < MIN_PEOPLE_FOR_INTERVAL:
        if len(cohort.people.ids) < MIN_PEOPLE_FOR_INTERVAL:
            whose = ""
        cohort.warn(
            "no_threshold_interval",
            f"The thresholds{whose} have no interval, because that needs {MIN_PEOPLE_FOR_INTERVAL} "
            "eligible people.",
        )
    else:
        lo, hi = epochs.interval(threshold, settings.bootstraps, cohort.rng("threshold", method, group))
        if math.isnan(lo + hi):
            cohort.warn(
                "open_threshold_interval",
                f"The interval of the {method} threshold{whose} is open at one end: in many resampled "
                "cohorts, giving every epoch the same stage does as well as any threshold.",
            )
    return {"threshold_lo": lo, "threshold_hi": hi}


def _cross_validate(cohort: HeldBack, n_folds: int, method: str, epochs: CalibrationEpochs) -> float:
    """Repeat the whole procedure, its fallback included, without each fold. Methods share their folds."""
    if len(epochs.per_person) < n_folds:
        cohort.warn(
            "no_held_out_agreement",
            f"There is no held-out agreement: {n_folds} folds need {n_folds} eligible people.",
        )
        return math.nan
    folds = assign_folds(len(epochs.per_person), n_folds, cohort.rng("folds"))
    rows, confusions = [], []
    for fold in range(n_folds):
        best = epochs.of(folds != fold).best_threshold()
        threshold = PUBLISHED_THRESHOLDS[method] if best is None else best
        confusions.append(epochs.of(folds == fold).confusion(threshold))
        rows.append({"method": method, "fold": fold, "threshold": threshold, **_agreement(confusions[-1])})
    cohort.publish(tables.THRESHOLD_FOLDS, rows)
    return Agreement.of(np.concatenate(confusions)).agreement_pct


def _by_sex_and_age(method: str, confusion: IntArray, people: Eligible) -> Iterator[Row]:
    edges = people.age_bins.lower_edges(people.ages)
    for sex, members in people.by_sex().items():
        key = {"method": method, "sex": sex}
        yield {**key, "age_bin": "all", "age_lo": None, "age_hi": None, **_agreement(confusion[members])}
        for lo in map(int, np.unique(edges[members & ~np.isnan(edges)])):
            hi = lo + people.age_bins.width_years
            agreement = _agreement(confusion[members & (edges == lo)])
            yield {**key, "age_bin": f"{lo}-{hi}", "age_lo": lo, "age_hi": hi, **agreement}


def _by_sex(
    cohort: HeldBack, settings: SwsSettings, method: str, epochs: CalibrationEpochs, people: Eligible
) -> Iterator[Row]:
    sexes = {sex: members for sex, members in people.by_sex().items() if sex in SEXES}
    if len(people.sexes) and not sexes:
        cohort.warn(
            "no_sex", "The tables by sex are empty, because the manifest gives no eligible person's sex."
        )
    for sex, members in sexes.items():
        own = epochs.of(members)
        row = _own_threshold(method, own)
        yield {"sex": sex, **row, **_interval(cohort, settings, own, row["threshold"], method, sex)}


def _own_threshold(method: str, epochs: CalibrationEpochs) -> Row:
    """Return the threshold that a group alone would choose, with its agreement."""
    best = epochs.best_threshold()
    agreement = _agreement(epochs.confusion(math.inf if best is None else best))
    if best is None:
        agreement |= dict.fromkeys(("agreement_pct", "kappa", "sensitivity_pct", "specificity_pct"))
    return {"method": method, "threshold": best, "threshold_lo": None, "threshold_hi": None, **agreement}


def _publish_curve(cohort: HeldBack, method: str, epochs: CalibrationEpochs, marked: list[float]) -> None:
    """Take half the points at even ranks and half at even values, so that both peak and tail are drawn."""
    values = epochs.ordered()
    if len(values) == 0:
        return
    by_rank = values[np.linspace(0, 0.995 * (len(values) - 1), _CURVE_POINTS // 2).round().astype(int)]
    by_value = np.linspace(float(by_rank[0]), float(by_rank[-1]), _CURVE_POINTS // 2)
    thresholds = np.unique(np.concatenate([by_rank, by_value, marked]))
    rows = {"method": method, "threshold": thresholds, **epochs.curve(thresholds)}
    cohort.publish(tables.AGREEMENT_CURVES, rows)
