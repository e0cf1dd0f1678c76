"""Linear trends with age, by sex, and the difference between the sexes' lines (Davidson et al. 2025).

`bins` is the paper's model: least squares through the bin means, which weigh the same whatever their size.
`participants` goes beyond it: each person's value on their age, with HC3 errors. `adjusted` adds covariates,
such as the site, and can allow for clusters of people.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from cohort.model import FloatArray, IntArray
from cohort.stats import Row, regression
from cohort.stats.age_bins import AgeBins
from cohort.stats.pairwise import t_critical, two_tailed_p, varies
from cohort.stats.regression import Adjustment

SEXES = ("F", "M")
SEX_WORDS = {"F": "women", "M": "men"}
SLOPE_YEARS = 5
MIN_BINS = 3
MIN_PEOPLE = 4

SexArray = NDArray[np.str_]


@dataclass(frozen=True)
class Line:
    """A fitted line. Its errors and tests are NaN where the points leave no scatter to judge it by."""

    n: int
    df: int
    intercept: float
    slope: float
    intercept_se: float = math.nan
    slope_se: float = math.nan
    covariance: float = math.nan
    r2: float = math.nan
    f: float = math.nan
    p: float = math.nan
    residual_sd: float = math.nan

    def term(self, name: str) -> tuple[float, float]:
        """Return the `slope` or the `intercept`, with its standard error."""
        return (self.slope, self.slope_se) if name == "slope" else (self.intercept, self.intercept_se)


@dataclass
class Trends:
    """The rows of `trend_bins`, `trends` and `trend_contrasts`."""

    bins: list[Row] = field(default_factory=list)
    lines: list[Row] = field(default_factory=list)
    contrasts: list[Row] = field(default_factory=list)
    # The rows of `visit_changes`.
    changes: list[Row] = field(default_factory=list)
    # The model that findings rest on.
    quoted: str = "participants"

    def add(self, other: "Trends", **key: object) -> None:
        """Take over another's rows, marking each with more key columns."""
        self.quoted = other.quoted
        self.bins += [key | row for row in other.bins]
        self.lines += [key | row for row in other.lines]
        self.contrasts += [key | row for row in other.contrasts]


def age_trends(
    values: FloatArray,
    ages: FloatArray,
    sexes: SexArray,
    age_bins: AgeBins,
    adjustment: Adjustment | None = None,
) -> Trends:
    """Fit each model to each sex, and contrast the sexes. What cannot be fitted has no row."""
    result = Trends()
    known = np.isfinite(values) & np.isfinite(ages)
    steps = (ages - age_bins.first_centre) / SLOPE_YEARS
    lines: dict[str, dict[str, Line | None]] = {"bins": {}, "participants": {}}
    for sex in SEXES:
        usable = known & (sexes == sex)
        bins = bin_means(values[usable], ages[usable], age_bins)
        result.bins += [{"sex": sex, **row} for row in bins]
        lines["bins"][sex] = _bins_line(bins, age_bins)
        lines["participants"][sex] = _participants_line(steps[usable], values[usable])
    for model, by_sex in lines.items():
        if by_sex["F"] and by_sex["M"]:
            rows = contrasts(by_sex["F"], by_sex["M"], pooled=model == "bins")
            result.contrasts += [{"model": model, **row} for row in rows]
    if adjustment is not None:
        usable = known & adjustment.complete & np.isin(sexes, SEXES)
        lines["adjusted"], adjusted = _adjusted(
            steps[usable], values[usable], sexes[usable], adjustment.of(usable)
        )
        result.contrasts += [{"model": "adjusted", **row} for row in adjusted]
        result.quoted = "adjusted"
    for sex in SEXES:
        for model, by_sex in lines.items():
            if line := by_sex[sex]:
                result.lines.append({"sex": sex, "model": model, **_line_row(line, age_bins)})
    return result


def sex_differences(
    values: FloatArray, ages: FloatArray, sexes: SexArray, adjustment: Adjustment | None
) -> list[Row]:
    """Return women minus men in `level`, at the mean age, and in `slope`, by the findings' model."""
    known = np.isfinite(values) & np.isfinite(ages) & np.isin(sexes, SEXES)
    if not known.any():
        return []
    mean_age, age_bins = ages[known].mean(), AgeBins(0)
    trends = age_trends(values, ages - mean_age + age_bins.first_centre, sexes, age_bins, adjustment)
    by_term = {row["term"]: row for row in trends.contrasts if row["model"] == trends.quoted}
    n = sum(row["n"] for row in trends.lines if row["model"] == trends.quoted)
    names = {"intercept": "level", "slope": "slope"}
    return [
        by_term[term] | {"term": names[term], "age": mean_age, "n": n} for term in names if term in by_term
    ]


def bin_means(values: FloatArray, ages: FloatArray, age_bins: AgeBins) -> list[Row]:
    """Return the size, mean and SD of each bin that holds anybody."""
    edges = age_bins.lower_edges(ages)
    groups = {int(lo): values[edges == lo] for lo in np.unique(edges)}
    return [
        {
            "age_lo": lo,
            "age_hi": lo + age_bins.width_years,
            "n": len(group),
            "mean": group.mean(),
            "sd": group.std(ddof=1) if len(group) > 1 else math.nan,
        }
        for lo, group in groups.items()
    ]


def fit_line(x: FloatArray, y: FloatArray, *, robust: bool) -> Line:
    """Fit by ordinary least squares, with HC3 errors where `robust`."""
    # Written out, since a run fits hundreds of lines and statsmodels takes seconds to import.
    centred = x - x.mean()
    for_slope = centred / (centred @ centred)
    # Each person's weight in the intercept and in the slope.
    weights = np.stack([1 / len(x) - x.mean() * for_slope, for_slope])
    slope = for_slope @ (y - y.mean())
    residuals, df = y - y.mean() - slope * centred, len(y) - 2
    if robust:
        variances = (residuals / (1 - 1 / len(x) - centred * for_slope)) ** 2
    else:
        variances = residuals @ residuals / df
    terms = np.array([y.mean() - slope * x.mean(), slope])
    return _line(y, terms, residuals, weights * variances @ weights.T, df)


def _line(y: FloatArray, terms: FloatArray, residuals: FloatArray, covariance: FloatArray, df: int) -> Line:
    """Describe a fit whose first two terms are the intercept and the slope."""
    if not varies(y):
        return Line(len(y), df, float(y[0]), 0.0)
    rounding = 1e-12 * np.abs(y).max()
    intercept, slope = map(float, terms[:2])
    if np.abs(residuals).max() <= rounding:
        return Line(len(y), df, intercept, slope, r2=1.0)
    unexplained = float(residuals @ residuals)
    r2 = 1 - unexplained / float(len(y) * y.var())
    intercept_se, slope_se = map(float, np.sqrt(np.maximum(np.diag(covariance)[:2], 0)))
    if slope_se <= rounding:
        return Line(len(y), df, intercept, slope, r2=r2)
    return Line(
        n=len(y),
        df=df,
        intercept=intercept,
        slope=slope,
        intercept_se=intercept_se,
        slope_se=slope_se,
        covariance=float(covariance[0, 1]),
        r2=r2,
        f=(slope / slope_se) ** 2,
        p=two_tailed_p(slope / slope_se, df),
        residual_sd=math.sqrt(unexplained / (len(y) - len(terms))),
    )


def contrasts(female: Line, male: Line, *, pooled: bool) -> Iterator[Row]:
    """Compare two lines' slopes and intercepts, female minus male.

    `pooled` gives both lines one residual variance, as in Student's test; otherwise each keeps its own.
    """
    df = female.df + male.df
    pooled_variance = (female.df * female.residual_sd**2 + male.df * male.residual_sd**2) / df
    for term in ("slope", "intercept"):
        (first, first_se), (second, second_se) = female.term(term), male.term(term)
        difference = first - second
        se = unequal_se = math.hypot(first_se, second_se)
        if pooled:
            unscaled = math.hypot(first_se / female.residual_sd, second_se / male.residual_sd)
            se = math.sqrt(pooled_variance) * unscaled
        welch_df = unequal_se**4 / (first_se**4 / female.df + second_se**4 / male.df)
        yield _contrast(term, difference, se, df) | {
            "p_unequal": two_tailed_p(difference / unequal_se, welch_df)
        }


def _contrast(term: str, difference: float, se: float, df: int) -> Row:
    margin, p = t_critical(df) * se, two_tailed_p(difference / se, df)
    return {
        "term": term,
        "difference": difference,
        "difference_se": se,
        "difference_lo": difference - margin,
        "difference_hi": difference + margin,
        "t": difference / se,
        "df": df,
        "p": p,
        "p_unequal": p,
    }


def _bins_line(bins: list[Row], age_bins: AgeBins) -> Line | None:
    if len(bins) < MIN_BINS:
        return None
    edges = np.array([row["age_lo"] for row in bins], float)
    means = np.array([row["mean"] for row in bins], float)
    return fit_line((edges - age_bins.first_lo) / SLOPE_YEARS, means, robust=False)


def _participants_line(steps: FloatArray, values: FloatArray) -> Line | None:
    counts = np.unique(steps, return_counts=True)[1]
    # Where all but one share an age, the line passes through that one, and HC3 divides by zero.
    if len(steps) < MIN_PEOPLE or counts.max() >= len(steps) - 1:
        return None
    return fit_line(steps, values, robust=True)


@dataclass(frozen=True, eq=False)
class _AdjustedFit:
    """One sex's adjusted line, and what was fitted. The design's columns are 1, age, then the covariates."""

    line: Line
    values: FloatArray
    design: FloatArray
    clusters: IntArray | None
    covariates: list[int]


def _adjusted(
    steps: FloatArray, values: FloatArray, sexes: SexArray, adjustment: Adjustment
) -> tuple[dict[str, Line | None], list[Row]]:
    """Return each sex's line at the mean covariates of both sexes, and the contrasts between them."""
    covariates = regression.indicators(adjustment.covariates)
    centred = (covariates - covariates.mean()).to_numpy(float)
    fits = {}
    for sex in SEXES:
        own = sexes == sex
        fits[sex] = _adjusted_fit(steps[own], values[own], centred[own], adjustment.of(own).clusters)
    lines = {sex: fit.line if fit else None for sex, fit in fits.items()}
    female, male = fits["F"], fits["M"]
    if female is None or male is None:
        return lines, []
    if female.clusters is None or male.clusters is None or math.isnan(female.line.p + male.line.p):
        rows = list(contrasts(female.line, male.line, pooled=False))
    else:
        rows = _clustered_contrasts(female, male, np.concatenate([female.clusters, male.clusters]))
    # Where a site has only one sex, the two lines' heights are those of different sites.
    shared = regression.independent_columns(centred)
    return lines, [
        row for row in rows if row["term"] == "slope" or female.covariates == male.covariates == shared
    ]


def _adjusted_fit(
    steps: FloatArray, values: FloatArray, covariates: FloatArray, clusters: IntArray | None
) -> _AdjustedFit | None:
    if len(steps) < MIN_PEOPLE:
        return None
    n = len(steps)
    kept = ~regression.fitted_exactly(np.column_stack([steps, covariates]))
    steps, values, covariates = steps[kept], values[kept], covariates[kept]
    clusters = None if clusters is None else clusters[kept]
    if len(steps) < MIN_PEOPLE or regression.unexplained_share(steps, covariates) < 1e-6:
        return None
    columns = regression.independent_columns(covariates)
    design = np.column_stack([np.ones(len(steps)), steps, covariates[:, columns]])
    df = regression.degrees_of_freedom(design, clusters)
    if df < MIN_PEOPLE - 2:
        return None
    fit = regression.least_squares(values, design, clusters)
    line = _line(values, fit.params, fit.resid, fit.cov_params(), df)
    return _AdjustedFit(replace(line, n=n), values, design, clusters, columns)


def _clustered_contrasts(female: _AdjustedFit, male: _AdjustedFit, clusters: IntArray) -> list[Row]:
    """Fit both sexes' lines as one model, since a family holds both and so ties their errors together."""
    from scipy.linalg import block_diag

    design = block_diag(female.design, male.design)
    fit = regression.least_squares(np.concatenate([female.values, male.values]), design, clusters)
    rows = []
    for term, at in (("slope", 1), ("intercept", 0)):
        weights = np.zeros(design.shape[1])
        weights[[at, female.design.shape[1] + at]] = 1, -1
        se = math.sqrt(max(weights @ fit.cov_params() @ weights, 0)) or math.nan
        df = regression.degrees_of_freedom(design, clusters)
        rows.append(_contrast(term, float(weights @ fit.params), se, df))
    return rows


def _line_row(line: Line, age_bins: AgeBins) -> Row:
    t = t_critical(line.df)
    return asdict(line) | {
        "intercept_age": age_bins.first_centre,
        "slope_lo": line.slope - t * line.slope_se,
        "slope_hi": line.slope + t * line.slope_se,
        "t_critical": t,
    }
