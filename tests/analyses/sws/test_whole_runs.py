import json
import re

import pytest

import cohort
from cohort.analyses.sws.tables import METHODS
from cohort.simulate import simulate
from tests.support.study import SERIAL, assert_same_store


def run(folder, manifest):
    job = folder / "job.toml"
    job.write_text(f"manifest = {json.dumps(str(manifest))}\n{SERIAL}", encoding="utf-8")
    return cohort.run(job, out=folder / "store")


@pytest.fixture(scope="module")
def real(shared_data, tmp_path_factory):
    return run(tmp_path_factory.mktemp("real"), shared_data / "real" / "manifest.csv")


@pytest.fixture(scope="module")
def expected(shared_data):
    return json.loads((shared_data / "real" / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    return run(folder, simulate(folder / "study", records=48, hours=1, seed=0))


def test_real_thresholds_match_an_independent_transcription(real, expected):
    thresholds = real.table("thresholds").set_index("method")
    assert set(expected["thresholds"]) == set(thresholds.index)
    for method, values in expected["thresholds"].items():
        assert thresholds.threshold[method] == pytest.approx(values["threshold"], rel=0.01)
        assert thresholds.agreement_pct[method] == pytest.approx(values["agreement_pct"], abs=0.2)


@pytest.mark.parametrize("record_id", ["dynamo", "ucddb018"])
def test_real_nights_match_an_independent_transcription(real, expected, record_id):
    metrics = real.table("metrics").set_index("record_id").loc[record_id]
    for name, value in expected["records"][record_id]["metrics"].items():
        tolerance = {"abs": 0.3} if name.startswith(("sws_pct", "n3_pct_")) else {"rel": 0.001}
        assert metrics[name] == pytest.approx(value, **tolerance), name
    seconds = real.labels(record_id).set_index("time_s")
    for second, values in expected["records"][record_id]["seconds"].items():
        assert dict(seconds.loc[int(second), list(values)]) == pytest.approx(values, rel=0.001)


@pytest.mark.parametrize("method", METHODS)
def test_stored_labels_are_exactly_the_stored_bouts(simulated, method):
    in_view = simulated.sql(f"SELECT record_id, time_s FROM labels WHERE sws_{method} ORDER BY ALL")
    in_bouts = simulated.sql(
        "SELECT record_id, unnest(range(start_s, start_s + duration_s)) AS time_s FROM sws_bouts "
        "WHERE method = ? ORDER BY ALL",
        [method],
    )
    assert len(in_view) > 1000 and in_view.equals(in_bouts)


def test_a_filter_on_record_id_reaches_the_scan_of_seconds(simulated):
    plan = simulated.sql("EXPLAIN (FORMAT JSON) SELECT * FROM labels WHERE record_id = 'sim-0002'").iloc[0, 1]
    assert re.search(r'"Filters": "[^"]*record_id[^"]*sim-0002', plan)


def test_the_planted_decline_in_men_is_found_and_none_in_women(simulated):
    lines = simulated.table("trends").query("model == 'participants'").set_index(["metric", "sex"])
    contrasts = simulated.table("trend_contrasts").query("model == 'participants' and term == 'slope'")
    for metric in ("n3_pct", "nrem_swp_uv2", "sws_pct_envelope", "sws_pct_swp"):
        assert lines.slope_hi[metric, "M"] < 0
        assert lines.slope_lo[metric, "F"] < 0 < lines.slope_hi[metric, "F"]
        assert contrasts.set_index("metric").difference_lo[metric] > 0
    assert (lines.p["tst_min"] > 0.05).all()


def test_the_planted_loss_of_n3_is_within_its_interval(simulated):
    truth = json.loads((simulated.path.parent / "study" / "truth.json").read_text(encoding="utf-8"))
    lines = simulated.table("trends").query("model == 'participants' and metric == 'n3_pct'").set_index("sex")
    youngest, oldest = truth["age_trend"]["ages"]
    without_ageing = simulated.sql(
        "SELECT avg(n3_pct) FROM metrics JOIN records USING (record_id) WHERE sex = 'F'"
    )
    planted = -truth["age_trend"]["M"]["n3_loss"] * without_ageing.iloc[0, 0] * 5 / (oldest - youngest)
    assert lines.slope_lo["M"] < planted < lines.slope_hi["M"]


def test_the_planted_noisy_night_is_left_out_and_keeps_its_labels(simulated):
    left_out = simulated.sql("SELECT record_id, reason FROM exclusions WHERE analysis = 'sws'")
    assert list(left_out.query("reason == 'signal_quality'").record_id) == ["sim-0017"]
    assert set(left_out.record_id) <= set(simulated.table("sws_bouts").record_id)


@pytest.mark.parametrize(("column", "cause"), [("bmj", 'Did you mean "bmi"'), ("sex", "numer|number")])
def test_a_trend_of_an_unknown_or_text_column_is_refused_before_any_work(study, column, cause):
    study.write_job(f'{SERIAL}[sws]\ntrends = ["{column}"]\n')
    with pytest.raises(cohort.CohortError, match=cause):
        cohort.run(study.job)
    assert not (study.out / "partitions").exists()


def test_a_cohort_too_large_for_threads_gives_the_same_tables(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("cohort.analyses.sws.gather._MOST_EPOCHS_AT_ONCE", 0)
    manifest = simulated.path.parent / "study" / "manifest.csv"
    assert_same_store(run(tmp_path, manifest).path, simulated.path)
