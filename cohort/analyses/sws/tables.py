"""What `sws` stores for each night, and what it publishes for the cohort."""

from dataclasses import replace

from cohort.analyses.shared.analysis import View
from cohort.analyses.shared.scenarios import ScenarioTable
from cohort.analyses.shared.trends import FITTED_TABLES, METRIC, SEX, TREND_CONTRASTS, TREND_TABLES
from cohort.store.schema import RECORD_ID, Aggregate, Table, boolean, float32, float64, integer, text

METHODS = ("envelope", "swp", "relative_swp")
INDEX_COLUMNS = {"envelope": "envelope_uv", "swp": "swp_uv2", "relative_swp": "relative_swp_pct"}
INDEX_UNITS = {"envelope": "uV", "swp": "uV^2", "relative_swp": "%"}
INDEX_WORDS = {"envelope": "envelope", "swp": "slow wave power", "relative_swp": "relative slow wave power"}

_SCORED_STAGE = text(
    "stage", "W, N1, N2, N3 or R; ? where it is unscored, or night.mask or night.window_h leaves it out"
)
_CRITICAL = "The epoch is N3 under any threshold below this value of the "

SECONDS = Table(
    "seconds",
    "The three slow wave indices, one row a second",
    key=(RECORD_ID, integer("time_s", "Start of the second, from the first sample", "s")),
    values=(
        _SCORED_STAGE,
        boolean("outlier", "In a 5 s window that is flat, or whose SD is unusual for its NREM stage"),
        boolean("artifact", "In a 5 s window that is flat, in a gap, marked as artifact, or far too large"),
        float32("envelope_uv", "Amplitude envelope of the band-passed EEG", "uV"),
        float32("swp_uv2", "Slow wave power, 0.5 to 2 Hz", "uV^2"),
        float32("relative_swp_pct", "Slow wave power over the power from 0.5 to 35 Hz", "%"),
    ),
    always_read=True,
)

EPOCHS = Table(
    "epochs",
    "The hypnogram, with each epoch's critical values",
    key=(RECORD_ID, integer("epoch", "Number of the epoch, from 0")),
    values=(
        integer("onset_s", "Start of the epoch, from the first sample", "s"),
        integer("duration_s", "Length of the epoch", "s"),
        _SCORED_STAGE,
        float32("critical_envelope_uv", _CRITICAL + "envelope", "uV"),
        float32("critical_swp_uv2", _CRITICAL + "slow wave power", "uV^2"),
        float32("critical_relative_swp_pct", _CRITICAL + "relative slow wave power", "%"),
    ),
)

STAGE_SPECTRA = Table(
    "stage_spectra",
    "The mean of the seconds' periodograms in each stage that the night has",
    key=(RECORD_ID, text("stage", "W, N1, N2, N3, R or NREM"), float64("freq_hz", "Frequency", "Hz")),
    values=(
        float32("psd_uv2_hz", "One-sided power density of the band-passed EEG", "uV^2/Hz"),
        integer("n_windows", "Periodograms averaged: one a second"),
        text("channel", "The channel that sws measured"),
    ),
)

METRICS = tuple(
    column
    for method, words in INDEX_WORDS.items()
    for column in (
        float64(f"nrem_{INDEX_COLUMNS[method]}", f"Mean {words} over NREM", INDEX_UNITS[method]),
        float64(
            f"sws_pct_{method}",
            f"NREM seconds whose {words} is above the threshold, as a percentage of total sleep time",
            "%",
        ),
        float64(
            f"n3_pct_{method}",
            f"Scored N2 and N3 epochs that are N3 by {words}, as a percentage of total sleep time",
            "%",
        ),
    )
)
SWS_PCT_LEARNED = float64(
    "sws_pct_learned",
    "Scored N2 and N3 epochs that are model-labelled N3, as a percentage of total sleep time",
    "%",
)
# The label that rests on amplitude alone, and the one that a change of gain leaves as it is.
WITH_AMPLITUDE, WITHOUT_AMPLITUDE = "sws_pct_envelope", "sws_pct_relative_swp"
OUTLIER_PCT = float64("outlier_pct", "Outliers among NREM windows, on the channel that sws measured", "%")

_INDEX_UNIT = "uV, uV^2 or %, by method"
_POWER_UNIT = "uV^2 or %, by measure"
_METHOD = text("method", "envelope, swp or relative_swp")
_SEX_OR_ALL = text("sex", "F, M, or `all`, which includes people of unknown sex")
_STAGE = text("stage", "W, N1, N2, N3, R or NREM")
_BAND = text("band", "The band's name in `sws.bands`")
_LEVEL = integer("level_pct", "The threshold used, as a share of the one in `thresholds`", "%")
_THRESHOLD = float64("threshold", "A second is slow wave sleep above this value", _INDEX_UNIT)
_INTERVAL = (
    float64("threshold_lo", "Lower end of its 95% interval, from resampling people", _INDEX_UNIT),
    float64("threshold_hi", "Upper end of its 95% interval", _INDEX_UNIT),
)
_AGREEMENT_PCT = float64("agreement_pct", "Scored N2 and N3 epochs on which threshold and scorer agree", "%")
_HIT_RATES = (
    float64("sensitivity_pct", "Scored N3 epochs that the threshold calls N3", "%"),
    float64("specificity_pct", "Scored N2 epochs that the threshold calls N2", "%"),
)
_AGREEMENT = (
    _AGREEMENT_PCT,
    float64("all_n2_pct", "The agreement that calling every epoch N2 would score", "%"),
    float64("kappa", "Cohen's kappa; null where only one stage was scored"),
    *_HIT_RATES,
    integer("n", "People"),
    integer("n2_epochs", "Their scored N2 epochs"),
    integer("n3_epochs", "Their scored N3 epochs"),
)

THRESHOLDS = Table(
    "thresholds",
    "The threshold of each method, and its agreement with the scorer over the eligible nights",
    key=(_METHOD,),
    values=(
        _THRESHOLD,
        text(
            "source",
            "`calibrated`, `given`, `carried` from another run, or `published`, on request or because "
            "calibration found none",
        ),
        *_AGREEMENT,
        *_INTERVAL,
        float64(
            "held_out_agreement_pct", "Agreement when each fold of people gets the others' threshold", "%"
        ),
        boolean("fell_back", "Whether calibration found no threshold, so that the published one stands in"),
        text("unit", "The threshold's unit"),
        text("origin", "The store and the run that a carried threshold comes from"),
        float64(
            "scored_n3_pct", "The people's mean N3 by the scorer, as a percentage of total sleep time", "%"
        ),
        float64(
            "bias_pct",
            "Their mean N3 by this threshold, minus the scorer's, as a percentage of total sleep time",
            "%",
        ),
        float64("optimum", "The threshold that calibration on this cohort gives", _INDEX_UNIT),
        float64("optimum_agreement_pct", "Its agreement with the scorer", "%"),
        float64("optimum_kappa", "Its kappa"),
        float64("optimum_bias_pct", "Its bias", "%"),
    ),
    aggregate=Aggregate(),
)
AGREEMENT_CURVES = Table(
    "agreement_curves",
    "The exact agreement with the scorer at about 200 thresholds, among them the one in use and the best",
    key=(_METHOD, _THRESHOLD),
    values=(_AGREEMENT_PCT, *_HIT_RATES),
    aggregate=Aggregate(people=(), rests_on=("thresholds",)),
)
THRESHOLD_FOLDS = Table(
    "threshold_folds",
    "Each fold's agreement under the threshold calibrated on the other folds",
    key=(_METHOD, integer("fold", "Number of the fold of people, from 0")),
    values=(_THRESHOLD, *_AGREEMENT),
    aggregate=Aggregate(split_by=("fold",)),
)
THRESHOLD_AGREEMENT = Table(
    "threshold_agreement",
    "The agreement of the threshold in use, by sex and age bin",
    key=(_METHOD, _SEX_OR_ALL, text("age_bin", "Such as `40-45`, or `all`, which includes unknown ages")),
    values=(
        integer("age_lo", "The bin's lower edge; null for `all`", "years"),
        integer("age_hi", "The bin's upper edge; null for `all`", "years"),
        *_AGREEMENT,
    ),
    aggregate=Aggregate(split_by=("sex", "age_bin")),
)
THRESHOLDS_BY_SEX = Table(
    "thresholds_by_sex",
    "The threshold that calibration on each sex alone would give, unless none does better than giving "
    "every epoch the same stage. No label uses it",
    key=(_METHOD, SEX),
    values=(_THRESHOLD, *_INTERVAL, *_AGREEMENT),
    aggregate=Aggregate(split_by=("sex",)),
)
THRESHOLDS_BY_SITE = Table(
    "thresholds_by_site",
    "The threshold that calibration on each site alone would give, unless none does better than giving "
    "every epoch the same stage",
    key=(_METHOD, text("site", "The site's value in the manifest")),
    values=(
        _THRESHOLD,
        *_INTERVAL,
        *_AGREEMENT,
        boolean("used", "Whether the site's nights are labelled by it, under `sws.thresholds_by_site`"),
        float64(
            "pooled_bias_pct", "The site's mean N3 by the whole cohort's threshold, minus the scorer's", "%"
        ),
    ),
    aggregate=Aggregate(split_by=("site",)),
)
NIGHT_THRESHOLDS = Table(
    "night_thresholds",
    "The thresholds that label each night. A store has this table only where sites have thresholds of their "
    "own",
    key=(RECORD_ID,),
    values=tuple(
        float64(method, f"The threshold on the {INDEX_WORDS[method]}", INDEX_UNITS[method])
        for method in METHODS
    ),
)
LEARNED_AGREEMENT = Table(
    "learned_agreement",
    "The model-labelled N3 of `sws_pct_learned`: its agreement with the scorer on held-out people, beside "
    "the three thresholds', and its coefficients",
    key=(text("method", "`learned`"),),
    values=(
        float64(
            "agreement_pct",
            "Agreement on N2 and N3 epochs when each fold of people gets the others' model",
            "%",
        ),
        *(
            float64(f"{method}_agreement_pct", f"The same for the threshold on the {words}", "%")
            for method, words in INDEX_WORDS.items()
        ),
        *_AGREEMENT[1:],
        integer("folds", "Folds of people"),
        float64("intercept", "The log odds of N3 at 1 uV^2, in the model of all eligible people"),
        float64("own", "The coefficient of the natural logarithm of the epoch's median slow wave power"),
        float64("neighbours", "The coefficient of its neighbours' weighted mean"),
    ),
    aggregate=Aggregate(),
)
AMPLITUDE_DEPENDENCE = Table(
    "amplitude_dependence",
    "Women minus men under each label, in the same people, and whether that depends on amplitude",
    key=(
        text(
            "label",
            f"A metric, or `dependence`: each person's `{WITH_AMPLITUDE}` minus `{WITHOUT_AMPLITUDE}`",
        ),
        text("term", "`level`, at the mean age, or `slope`, per 5 years"),
    ),
    values=(
        text("model", "`adjusted` where there is one, and otherwise `participants`"),
        integer("n", "People"),
        float64("age", "Their mean age", "years"),
        *(column for column in TREND_CONTRASTS.values if column.name not in ("analysis", "p_unequal")),
    ),
    aggregate=Aggregate(rests_on=("trend_contrasts",), rests_where=("model", "participants")),
)
SWS_BOUTS = Table(
    "sws_bouts",
    "Runs of seconds labelled slow wave sleep, for every measured night",
    key=(RECORD_ID, _METHOD, integer("start_s", "The bout's first second, from the first sample", "s")),
    values=(integer("duration_s", "Length of the bout", "s"),),
)

SENSITIVITY_METRICS = Table(
    "sensitivity_metrics",
    "Every measured night's slow wave sleep under lower and higher thresholds",
    key=(RECORD_ID, _METHOD, _LEVEL),
    values=(
        _THRESHOLD,
        float64("sws_pct", "Labelled seconds, as a percentage of total sleep time", "%"),
        float64(
            "n3_pct", "Scored N2 and N3 epochs re-annotated as N3, as a percentage of total sleep time", "%"
        ),
    ),
)
SENSITIVITY_TREND_TABLES = tuple(
    replace(
        table,
        name=name,
        meaning=f"`{table.name}` under lower and higher thresholds",
        key=(METRIC, _LEVEL, *table.key[1:]),
        aggregate=table.aggregate and replace(table.aggregate, rests_on=rests_on),
    )
    for table, name, rests_on in zip(
        FITTED_TABLES,
        ("sensitivity_bins", "sensitivity_trends", "sensitivity_contrasts"),
        ((), ("sensitivity_bins",), ("sensitivity_trends",)),
        strict=True,
    )
)
SENSITIVITY_RANGES = Table(
    "sensitivity_ranges",
    "The unbroken range of thresholds over which each slope of the findings' model keeps its verdict",
    key=(METRIC, text("slope_of", "F, M, or F-M for their difference")),
    values=(
        text(
            "verdict", "At 100% of the threshold: `positive` or `negative` with p under 0.05, else `unclear`"
        ),
        integer("holds_from_pct", "The lowest level with that verdict", "%"),
        integer("holds_to_pct", "The highest level with that verdict", "%"),
    ),
    aggregate=Aggregate(people=(), rests_on=("sensitivity_trends",), rests_where=("model", "participants")),
)

STAGE_BAND_POWER = Table(
    "stage_band_power",
    "Every measured night's power by stage and band, as in Davidson et al.'s figure: one channel, "
    "band-passed, with artifacts left in. For band power to report, use `band_power`",
    key=(RECORD_ID, _STAGE, _BAND),
    values=(
        float64("power_uv2", "Power in the band; null where it reaches past half the sampling rate", "uV^2"),
        float64("power_pct", "Its share of the power from 0.5 to 35 Hz", "%"),
    ),
)
GROUP_SPECTRA = Table(
    "group_spectra",
    "The mean of the eligible people's stage spectra, by sex and age group",
    key=(
        _STAGE,
        _SEX_OR_ALL,
        text("age_group", "`all`, or the cohort's `youngest` or `oldest` decade"),
        float64("freq_hz", "Frequency", "Hz"),
    ),
    values=(
        integer("age_lo", "Start of the decade; null for `all`", "years"),
        integer("age_hi", "End of the decade; null for `all`", "years"),
        integer("n", "People with this stage and frequency"),
        float64("psd_uv2_hz", "Mean power density", "uV^2/Hz"),
        float64("psd_se_uv2_hz", "Its standard error", "uV^2/Hz"),
        float64(
            "relative_psd_pct_hz", "Mean density as a share of each person's power from 0.5 to 35 Hz", "%/Hz"
        ),
        float64("relative_psd_se_pct_hz", "Its standard error", "%/Hz"),
    ),
    aggregate=Aggregate(split_by=("sex", "age_group")),
)
BAND_COMPARISONS = Table(
    "band_comparisons",
    "Band power in the oldest against the youngest decade, by sex",
    key=(SEX, text("stage", "NREM or N3"), text("measure", "`absolute` or `percent` power"), _BAND),
    values=(
        float64("lo_hz", "The band's lower edge", "Hz"),
        float64("hi_hz", "The band's upper edge", "Hz"),
        integer("n_youngest", "People of the youngest decade with this stage"),
        integer("n_oldest", "People of the oldest decade with this stage"),
        float64("mean_youngest", "Mean in the youngest decade", _POWER_UNIT),
        float64("mean_oldest", "Mean in the oldest decade", _POWER_UNIT),
        float64("difference", "Oldest minus youngest", _POWER_UNIT),
        float64("t", "Student's t, with pooled variance"),
        integer("df", "Degrees of freedom"),
        float64("p", "Two-tailed p, not corrected for the number of bands"),
        float64("p_unequal", "Two-tailed p of Welch's test"),
    ),
    aggregate=Aggregate(people=("n_youngest", "n_oldest"), rests_on=("group_spectra",)),
)
DEMOGRAPHICS = Table(
    "demographics",
    "Every covariate among the people eligible for sws, by sex and overall",
    key=(
        text("variable", "The manifest's column"),
        text("level", "The value that is counted; empty in the row that sums up the column"),
        _SEX_OR_ALL,
    ),
    values=(
        integer("n", "People with a value"),
        integer("missing", "People without one"),
        float64("mean", "Mean of a numeric column", "the column's unit"),
        float64("sd", "Its sample SD", "the column's unit"),
        integer("count", "People at this level"),
        float64("percent", "Their share of the people with a value", "%"),
    ),
    aggregate=Aggregate(people=("n", "count"), split_by=("sex", "level"), other_counts=("missing",)),
)
PUBLISHED_COMPARISON = Table(
    "published_comparison",
    "The SHHS1 results of Davidson et al. 2025 beside this run's. Needs `sws.compare_with_paper`",
    key=(
        text(
            "quantity",
            "people; Table 1's mean, sd, count or percent; threshold, agreement_pct; or the `bins` "
            "model's slope, intercept or r2",
        ),
        text("subject", "Which people, variable, method or metric"),
        _SEX_OR_ALL,
    ),
    values=(
        float64("published", "The paper's value"),
        float64("ours", "This run's value"),
        float64("difference", "Ours minus the paper's"),
    ),
)

RESULTS = (
    THRESHOLDS,
    AGREEMENT_CURVES,
    THRESHOLD_FOLDS,
    THRESHOLD_AGREEMENT,
    THRESHOLDS_BY_SEX,
    THRESHOLDS_BY_SITE,
    ScenarioTable.of(THRESHOLDS, "scenario_thresholds"),
    LEARNED_AGREEMENT,
    AMPLITUDE_DEPENDENCE,
    SWS_BOUTS,
    *TREND_TABLES,
    SENSITIVITY_METRICS,
    *SENSITIVITY_TREND_TABLES,
    SENSITIVITY_RANGES,
    STAGE_BAND_POWER,
    GROUP_SPECTRA,
    BAND_COMPARISONS,
    DEMOGRAPHICS,
    PUBLISHED_COMPARISON,
)

AMOUNTS = tuple(
    column
    for method, words in INDEX_WORDS.items()
    for column in (
        float64(f"sws_min_{method}", f"NREM time whose {words} is above the threshold", "min"),
        float64(
            f"sws_latency_min_{method}",
            f"From sleep onset to the first NREM second whose {words} is above the threshold",
            "min",
        ),
    )
)
LABELS = View(
    "labels",
    "`seconds`, with each method's slow wave sleep label",
    added=tuple(
        boolean(f"sws_{method}", f"In scored NREM, with the {words} above the threshold")
        for method, words in INDEX_WORDS.items()
    ),
)
