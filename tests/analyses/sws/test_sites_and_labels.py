import duckdb
import numpy as np
import pytest

from cohort.analyses.sws.amplitude import _verdict
from cohort.analyses.sws.tables import SECONDS, WITH_AMPLITUDE, WITHOUT_AMPLITUDE
from cohort.measure.labels import epoch_features
from cohort.model import Hypnogram
from cohort.store.views import view_sql
from tests.support.sws_cohort import Tables, people, warned


def amplified(tables, record_ids, gain):
    for name, prefix in (("seconds", ""), ("epochs", "critical_")):
        frame = tables.partitions[name]
        gains = np.where(frame.record_id.isin(record_ids), gain, 1).astype(np.float32)
        frame[f"{prefix}envelope_uv"] *= gains
        frame[f"{prefix}swp_uv2"] *= gains**2
    channels = tables.partitions["channels"]
    tables.partitions["channels"] = channels.assign(
        labels="EEG",
        unit="uV",
        rate_hz=125.0,
        median_sd_uv=np.where(channels.record_id.isin(record_ids), 20 * gain, 20),
    )
    return tables


@pytest.fixture(scope="module")
def two_sites():
    """The second site has older people, and an amplifier of 1.4 times the gain."""
    covariates = people(48, site=np.repeat([1.0, 2.0], 24))
    covariates["age"] = np.random.default_rng(0).uniform(40, 60, 48) + 20 * (covariates.site == 2)
    return amplified(Tables(covariates), covariates.index[24:], 1.4)


def codes(results):
    return set(results["warnings"].code)


def test_a_trend_that_an_amplifier_makes_is_warned_of_and_not_quoted(two_sites):
    results = two_sites.run()
    p = results["trends"].query("metric == 'sws_pct_envelope'").set_index(["model", "sex"])
    assert (p.p["participants"] < 0.001).all() and (p.p["adjusted"] > 0.05).all()
    assert f"adjusted model: women {p.slope['adjusted', 'F']:+.2f}" in " ".join(results.findings)
    assert warned(results, "differ in EEG amplitude by up to 40%")
    assert list(results["demographics"].query("variable == 'site' and sex == 'all'").level) == ["", "1", "2"]
    assert not results["thresholds_by_site"].used.any() and "night_thresholds" not in results.parts


def test_thresholds_within_sites_undo_the_gain_in_metrics_bouts_and_the_view(two_sites):
    results = two_sites.run(thresholds_by_site=True)
    own = results["thresholds_by_site"].query("method == 'envelope'").threshold.to_numpy()
    assert own[1] / own[0] == pytest.approx(1.4, rel=0.08)
    by_site = results["metrics"][["sws_pct_envelope", "sws_pct_learned"]].groupby(np.arange(48) // 24).mean()
    np.testing.assert_allclose(by_site.iloc[0], by_site.iloc[1], rtol=0.3)
    with duckdb.connect() as connection:
        connection.register(
            "seconds", SECONDS.build(two_sites.partitions["seconds"], outlier=False, artifact=False)
        )
        connection.register("night_thresholds", results["night_thresholds"])
        labels = connection.sql(view_sql("labels", results.parts)).df()
    in_bouts = results["sws_bouts"].query("method == 'swp'").groupby("record_id").duration_s.sum()
    assert labels.groupby("record_id").sws_swp.sum().to_dict() == in_bouts.to_dict()


def test_a_threshold_from_another_amplifier_stands_beside_the_optimum(two_sites):
    results = two_sites.run(thresholds={"envelope": 40}, where="site = 1")
    row, metrics = results["thresholds"].iloc[0], results["metrics"].head(24)
    assert row.bias_pct == pytest.approx((metrics.n3_pct_envelope - metrics.n3_pct).mean())
    calibrated = two_sites.run(where="site = 1")["thresholds"].iloc[0]
    assert [row.optimum, row.optimum_kappa, row.optimum_bias_pct] == list(
        calibrated[["threshold", "kappa", "bias_pct"]]
    )
    assert warned(
        results,
        "given envelope threshold does not suit",
        f"against the scorer's {metrics.n3_pct.mean():.1f}%",
    )
    assert "adjusted" not in set(results["trends"].model)


def test_headers_of_several_devices_are_warned_of_where_no_site_is_named():
    tables = amplified(Tables(people(6)), [], 1)
    assert "several_devices" not in codes(tables.run())
    tables.partitions["channels"].loc[:5, "rate_hz"] = 256
    assert warned(tables.run(), "2 kinds of device", "256 Hz")


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [
        (
            1.4,
            "depends on whether the label uses amplitude: it is larger with it, in favour of women, as",
        ),
        (1, "does not clearly depend on"),
    ],
)
def test_the_first_finding_says_whether_the_sex_difference_depends_on_amplitude(gain, verdict):
    covariates = people(24)
    tables = Tables(covariates, n3_epochs=8)
    results = amplified(tables, covariates.query("sex == 'F'").index, gain).run()
    assert verdict in results.findings[0]
    gaps = results["amplitude_dependence"].query("term == 'level'").set_index("label").difference
    assert gaps["dependence"] == pytest.approx(gaps["sws_pct_envelope"] - gaps["sws_pct_relative_swp"])


@pytest.mark.parametrize(
    ("with_amplitude", "without", "p_gap", "verdict"),
    [
        (8, 6, 0.001, "is there whether or not the label uses amplitude, though it is larger with it"),
        (8, 3, 0.001, "larger with it, in favour of women, as Davidson"),
        (2, -8, 0.001, "larger without it, in favour of men, unlike"),
        (8, 3, 0.03, "does not clearly depend"),
    ],
)
def test_the_verdict_follows_the_size_and_the_direction_of_the_gap(with_amplitude, without, p_gap, verdict):
    rows = {
        (WITH_AMPLITUDE, "level"): {"difference": with_amplitude, "p": 0.01},
        (WITHOUT_AMPLITUDE, "level"): {"difference": without, "p": 0.01},
    }
    assert verdict in _verdict(rows, [{"term": "level", "p": p_gap}, {"term": "slope", "p": 0.5}])


def test_features_are_the_median_log_power_and_the_neighbours_gaussian_mean():
    stages = np.array([2, 3, 0, 2, 2, 3], np.int8)
    power = np.random.default_rng(0).lognormal(5, 1, 7 + 6 * 30).astype(np.float32)
    power[10] = np.nan
    own, kept = np.nanmedian(np.log(power[7:]).reshape(6, 30), axis=1), np.flatnonzero(stages)
    weights = np.exp(-((kept - kept[:, None]) ** 2) / 8) - np.eye(5)
    expected = [own[kept], weights @ own[kept] / weights.sum(axis=1)]
    np.testing.assert_allclose(epoch_features(power, Hypnogram(stages, 30, 7)).T, expected, rtol=1e-5)


def test_the_learned_label_follows_the_scorer_and_is_judged_on_people_it_has_not_seen(two_sites):
    results = two_sites.run(where="site = 1")
    row, metrics = results["learned_agreement"].iloc[0], results["metrics"].head(24)
    assert row.agreement_pct > 90 and (metrics.sws_pct_learned - metrics.n3_pct).abs().mean() < 6
    assert row.swp_agreement_pct == results["thresholds"].held_out_agreement_pct[1]
    # Of two people on different amplifiers, neither's model suits the other.
    pair = amplified(Tables(people(2), n3_epochs=15), ["p001"], 3).run()
    assert pair["learned_agreement"].agreement_pct.item() == 50


def test_repeat_visits_give_the_change_within_people_among_nights_that_pass_the_rules():
    rng = np.random.default_rng(0)
    covariates = people(
        24, participant_id=np.repeat(list("abcdefghijkl"), 2), visit=np.tile([1, 2], 12), sex="F"
    )
    covariates["age"] = rng.uniform(40, 70, 12).repeat(2) + 5 * (covariates.visit - 1)
    covariates.loc[["p000", "p003"], "ahi"] = 40
    tables = Tables(covariates)
    results = tables.run()
    first, second = tables.metrics.n3_pct.to_numpy()[4:].reshape(-1, 2).T
    change = results["visit_changes"].query("metric == 'n3_pct' and sex == 'F'").iloc[0]
    assert [change.n, change.change_per_year] == pytest.approx([10, (second - first).mean() / 5])
    own = results["person_changes"].query("metric == 'n3_pct'")
    np.testing.assert_allclose(own.change_per_year, (second - first) / 5)
    assert set(results["reliability"].query("metric == 'sws_pct_swp'").n) == {10}
    assert warned(results, "visit is chosen before", "1 person whose first night (p000)")
    assert results["thresholds"].n[0] == 11 and tables.run(where="ahi <= 15")["thresholds"].n[0] == 12
