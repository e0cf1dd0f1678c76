import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from cohort.stats.age_bins import AgeBins
from cohort.stats.trends import age_trends, fit_line

BINS = AgeBins(40, max_age=80)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(40, 80, 300), "sex": rng.choice(["F", "M"], 300)})
    frame = frame[(frame.sex == "F") | (frame.age >= 45)]
    noise = rng.normal(0, np.where(frame.sex == "F", 2, 6) * frame.age / 60)
    return frame.assign(value=20 - 0.2 * frame.age * (frame.sex == "M") + noise, bin=(frame.age - 40) // 5)


def fitted(frame):
    return age_trends(frame.value.to_numpy(), frame.age.to_numpy(), frame.sex.to_numpy(str), BINS)


def row(rows, **key):
    (found,) = [each for each in rows if key.items() <= each.items()]
    return found


def interaction(x, frame, **options):
    female = (frame.sex == "F").to_numpy(float)
    design = np.column_stack([np.ones(len(x)), x, female, female * x])
    return OLS(frame.value.to_numpy(), design).fit(use_t=True, **options)


@pytest.mark.parametrize("robust", [False, True])
def test_a_line_equals_that_of_statsmodels(robust):
    rng = np.random.default_rng(0)
    x = rng.uniform(2, 9, 12)
    y = 1e4 + x * rng.normal(1, 1, 12)
    line = fit_line(x, y, robust=robust)
    fit = OLS(y, np.column_stack([np.ones(12), x])).fit(cov_type="HC3" if robust else "nonrobust", use_t=True)
    found = [line.intercept, line.slope, line.intercept_se, line.slope_se, line.covariance, line.r2, line.p]
    assert found == pytest.approx(
        [*fit.params, *fit.bse, fit.cov_params()[0, 1], fit.rsquared, fit.pvalues[1]]
    )
    assert line.residual_sd**2 == pytest.approx(fit.scale)


def test_max_age_itself_falls_in_the_bin_below():
    assert BINS.lower_edges(np.array([40, 44.9, 45, 79.9, 80])).tolist() == [40, 40, 45, 75, 75]


@pytest.mark.parametrize(
    ("ages", "min_age", "first_lo"),
    [([52, np.nan], None, 50), ([52], 43, 40), ([52], 0, 0), ([80], None, 75)],
)
def test_bins_start_at_the_multiple_below_min_age_or_the_youngest(ages, min_age, first_lo):
    assert AgeBins.covering(np.array(ages, float), min_age, 80).first_lo == first_lo


def test_bins_model_regresses_bin_means_on_the_cohorts_bin_numbers(people):
    means = people[people.sex == "M"].groupby("bin").value.mean()
    assert means.index[0] == 1
    expected = stats.linregress(means.index, means)
    line = row(fitted(people).lines, sex="M", model="bins")
    assert [line[name] for name in ("n", "slope", "intercept", "slope_se", "intercept_se", "r2", "p")] == (
        pytest.approx(
            [
                7,
                expected.slope,
                expected.intercept,
                expected.stderr,
                expected.intercept_stderr,
                expected.rvalue**2,
                expected.pvalue,
            ]
        )
    )
    assert stats.f.sf(line["f"], 1, 5) == pytest.approx(line["p"])


def test_r2_of_091_on_eight_points_gives_the_papers_p():
    x = np.arange(8.0) - 3.5
    bend = x**2 - np.mean(x**2)
    y = math.sqrt(0.91) * x / np.linalg.norm(x) + math.sqrt(0.09) * bend / np.linalg.norm(bend)
    assert fit_line(x, y, robust=False).p == pytest.approx(2e-4, abs=0.5e-4)


def test_participants_model_has_the_hc3_sandwich_errors(people):
    women = people[people.sex == "F"]
    design = np.column_stack([np.ones(len(women)), (women.age - 42.5) / 5])
    solve = np.linalg.pinv(design)
    residuals = women.value.to_numpy() - design @ solve @ women.value
    covariance = solve * (residuals / (1 - np.diag(design @ solve))) ** 2 @ solve.T
    line = row(fitted(people).lines, sex="F", model="participants")
    assert [line["intercept"], line["slope"]] == pytest.approx(solve @ women.value)
    assert [line["intercept_se"] ** 2, line["covariance"], line["slope_se"] ** 2] == pytest.approx(
        covariance.ravel()[[0, 1, 3]]
    )
    interval = stats.t.interval(0.95, len(women) - 2, line["slope"], line["slope_se"])
    assert (line["slope_lo"], line["slope_hi"]) == pytest.approx(interval)


@pytest.mark.parametrize(("term", "at"), [("intercept", 2), ("slope", 3)])
def test_contrasts_equal_the_interaction_terms_of_one_model(people, term, at):
    means = people.groupby(["sex", "bin"], as_index=False).value.mean()
    expected = {
        "bins": interaction(means.bin, means),
        "participants": interaction((people.age - 42.5) / 5, people, cov_type="HC3"),
    }
    for model, fit in expected.items():
        contrast = row(fitted(people).contrasts, model=model, term=term)
        assert [
            contrast[name] for name in ("difference", "t", "df", "p", "difference_lo", "difference_hi")
        ] == pytest.approx(
            [fit.params[at], fit.tvalues[at], fit.df_resid, fit.pvalues[at], *fit.conf_int()[at]]
        )


def test_unequal_variance_p_is_welchs(people):
    trends = fitted(people)
    lines = [row(trends.lines, sex=sex, model="bins") for sex in "FM"]
    # A sample of df + 1 values with this standard error has the line's degrees of freedom.
    summaries = [
        value
        for line in lines
        for value in (line["slope"], line["slope_se"] * math.sqrt(line["df"] + 1), line["df"] + 1)
    ]
    expected = stats.ttest_ind_from_stats(*summaries, equal_var=False).pvalue
    assert row(trends.contrasts, model="bins", term="slope")["p_unequal"] == pytest.approx(expected)


def test_wider_bins_keep_the_slope_per_five_years():
    ages = np.arange(40.5, 80)
    trends = age_trends(2 * ages, ages, np.full(40, "F"), AgeBins(40, 10))
    assert [line["slope"] for line in trends.lines] == pytest.approx([10, 10])
    assert [line["intercept"] for line in trends.lines] == pytest.approx([90, 90])


@pytest.mark.parametrize("value", [0, 0.1, 420])
def test_a_constant_metric_has_no_test(people, value):
    trends = fitted(people.assign(value=float(value)))
    assert [line["slope"] for line in trends.lines] == [0] * 4
    assert np.isnan([each["p"] for each in trends.lines + trends.contrasts]).all()


@pytest.mark.parametrize("ages", [[50, 50, 50, 50, 50], [50, 50, 50, 50, 56], [50, 51, 52]])
def test_no_line_where_ages_hardly_vary_or_people_are_too_few(ages):
    values = np.arange(len(ages)) ** 2.0
    assert age_trends(values, np.array(ages, float), np.full(len(ages), "F"), BINS).lines == []


def test_participants_model_keeps_its_level_where_bins_does_not():
    rng = np.random.default_rng(1)
    ages = np.repeat(np.arange(42.5, 80, 5), [2, 20, 40, 60, 50, 30, 15, 2])
    p = [
        [
            line["p"]
            for line in age_trends(rng.normal(size=len(ages)), ages, np.full(len(ages), "F"), BINS).lines
        ]
        for _ in range(400)
    ]
    bins, participants = np.mean(np.array(p) < 0.05, axis=0)
    assert 0.02 < participants < 0.08 and bins > 0.12
