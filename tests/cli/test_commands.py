import csv
import io
import json
import os
import subprocess
import sys
import time

import pandas as pd
import pytest

import cohort
from cohort.store.layout import Layout
from tests.support.processes import PATIENCE_S, started, wait_for
from tests.support.study import NIGHT_ALONE, SERIAL, change_one_sample, snapshot


@pytest.fixture
def store(study):
    study.edit_row(0, note="=HYPERLINK(1)\x1b[2J")
    study.run()
    return study.out


def test_help_imports_no_numerics():
    code = (
        "import sys, cohort.cli; print({'numpy', 'pandas', 'pyarrow', 'dask', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_only_the_designed_names_are_public():
    assert all(callable(getattr(cohort, name)) for name in cohort.__all__)
    types = {"CohortError", "Network", "Night", "Signal", "Store"}
    arrays = {"correlation_network", "detect_slow_waves", "read_signal", "sws_indices"}
    assert set(cohort.__all__) == {*types, *arrays, "night_metric", "open_store", "run"}


def test_run_prints_one_json_object_and_plain_progress(study, cli):
    status, output, errors = cli("run", study.job, "--json")
    assert status == 0
    assert json.loads(output).items() >= {"computed": 4, "reused": 0, "failed": 0}.items()
    assert "4 of 4 nights done, 0 failed" in errors
    assert not {"\x1b", "\r"} & set(errors)
    assert json.loads(cli("run", study.job, "--json")[1])["run_id"] == json.loads(output)["run_id"]


def test_json_is_printed_when_nothing_could_be_published(study, store, cli):
    study.path(0).unlink()
    status, output, _ = cli("run", study.job, "--json")
    assert status == 1
    assert json.loads(output).items() >= {"run_id": None, "computed": 0, "reused": 3, "failed": 1}.items()
    assert "--allow-missing" in json.loads(output)["error"]


def test_a_run_goes_on_when_nobody_reads_its_output(study, store):
    study.edit_row(0, invert="yes")
    study.write_job(NIGHT_ALONE)
    closed, pipe = os.pipe()
    os.close(closed)
    code = "import cohort.api.running as r, cohort.cli as c; r.render_report = lambda *_: None; c.main()"
    done = subprocess.run([sys.executable, "-uc", code, "run", study.job], stdout=pipe, stderr=pipe)
    os.close(pipe)
    assert done.returncode in (0, 1)
    assert study.store.run["number"] == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_signal_that_lands_in_a_destructor_still_stops_the_command():
    code = """
import signal, time
from cohort.cli.stopping import stoppable
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
with stoppable():
    Doomed()
    time.sleep(100)
    print("went on", flush=True)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr[:7]) == (143, "", "Stopped")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_signal_stops_an_endless_query_and_leaves_no_file(store, tmp_path):
    sql = f"COPY (SELECT 1) TO '{tmp_path}/begun'; SELECT count(*) FROM range({10**15}) WHERE range % 7 = 3"
    with started("query", store, sql, "--out", tmp_path / "rows.csv") as query:
        wait_for((tmp_path / "begun").exists)
        time.sleep(0.3)
        query.terminate()
        assert query.wait(PATIENCE_S) == 143
    assert {path.name for path in tmp_path.iterdir()} == {"begun", "study"}


def test_bad_nights_exit_3_with_each_cause_and_check_agrees(study, cli):
    study.edit_row(0, edf="typo.edf")
    study.path(1).write_text("<!DOCTYPE html><html>Sign in</html>")
    study.edit_row(2, channel="Oz")
    checked, ran = cli("check", study.job), cli("run", study.job)
    assert checked[0] == ran[0] == 3
    failed = study.store.table("records").dropna(subset="error")
    assert len(set(failed["error"])) == 3
    for code, message in zip(failed["error"], failed["message"], strict=True):
        assert f"would fail with {code}" in checked[1]
        assert message in checked[1]
        assert message in ran[2]


def test_check_counts_what_it_met_and_decodes_no_eeg(study, cli, monkeypatch):
    monkeypatch.setattr("cohort.read.signals.eeg.Eeg.signal", lambda *_: 1 / 0)
    status, output, _ = cli("check", study.job)
    assert status == 0
    for part in ("C4 from EEG (4)", "125 Hz (8)", "uV (8)", "was not read", "4 of 4 nights can be run"):
        assert part in output
    assert not study.out.exists()


def test_a_bad_job_or_manifest_exits_2(study, cli):
    assert cli("run", study.folder / "jobs.toml")[::2] == (2, cli("check", study.folder / "jobs.toml")[2])
    assert cli("run", study.job, "--workers", 0)[0] == 2
    study.edit_row(1, record_id="sim-0001")
    status, _, errors = cli("run", study.job)
    assert (status, "sim-0001" in errors) == (2, True)


def test_a_dry_run_makes_no_store(study, cli):
    status, output, _ = cli("run", study.job, "--dry-run")
    assert (status, study.out.exists()) == (0, False)
    assert "because the night is new" in output


def test_query_gives_the_same_rows_in_every_format(store, cli, tmp_path):
    sql = """SELECT record_id, count(*) n, sum(time_s) s, max(swp_uv2) p, NULL e, 'nan'::DOUBLE x
             FROM labels GROUP BY 1 ORDER BY 1"""
    rows = json.loads(cli("query", store, sql, "--format", "json")[1])
    assert [(row["n"], row["s"], row["e"], row["x"]) for row in rows] == [(900, 899 * 450, None, None)] * 4
    from_csv = pd.read_csv(io.StringIO(cli("query", store, sql, "--format", "csv")[1]))
    assert cli("query", store, sql, "--out", tmp_path / "rows.parquet")[:2] == (0, "")
    for frame in (from_csv, pd.read_parquet(tmp_path / "rows.parquet")):
        assert list(frame["p"]) == pytest.approx([row["p"] for row in rows])
    assert cli("query", store, sql)[1].splitlines()[-1].split()[:3] == ["sim-0004", "900", "404550"]
    assert cli("query", store, "FROM metrics WHERE false", "--format", "json")[1] == "[]\n"


def test_query_keeps_users_text_inert(store, cli):
    sql = "SELECT note, -1.5 AS number FROM records WHERE note IS NOT NULL"
    [_, row] = csv.reader(io.StringIO(cli("query", store, sql, "--format", "csv")[1]))
    assert (row[0][:3], row[1]) == ("'=H", "-1.5")
    assert "\x1b" not in cli("query", store, sql)[1]


def test_query_without_sql_lists_columns_with_units(store, cli):
    assert any(
        line.split()[:3] == ["swp_uv2", "float", "uV^2"] for line in cli("query", store)[1].splitlines()
    )


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("FROM metric", 'Did you mean "metrics"'),
        ("SELECT tst FROM metrics", "tst_min"),
        ("", "empty"),
        ("SELECT 'infinity'::DATE", "Cast it"),
        ("SELECT if(range < 1100000, NULL, error('too late')) FROM range(2000000)", "too late"),
    ],
)
def test_a_bad_query_exits_2_and_leaves_the_output_file(store, cli, tmp_path, sql, cause):
    (tmp_path / "kept.csv").write_text("kept")
    status, _, errors = cli("query", store, sql, "--out", tmp_path / "kept.csv")
    assert (status, cause in errors, (tmp_path / "kept.csv").read_text()) == (2, True, "kept")


def test_a_folder_that_is_no_store_or_an_unknown_record_gets_a_hint(store, cli):
    assert f"Did you mean {store}?" in cli("status", store.parent)[2]
    with pytest.raises(cohort.CohortError, match='"sim-0003"'):
        cohort.open_store(store).labels("sim-003")


def test_status_query_and_open_store_say_when_a_run_is_unfinished(store, cli):
    assert "unfinished" not in cli("status", store)[1]
    Layout(store).unfinished.touch()
    assert "may be newer than the results" in cli("status", store)[1]
    assert "may be newer" in cli("query", store, "FROM flow")[2]
    with pytest.warns(UserWarning, match="may be newer"):
        cohort.open_store(store)
    assert cli("prune", store)[0] == 1


def test_diff_names_the_nights_settings_and_thresholds_that_changed(study, store, cli):
    assert "nothing to compare" in cli("diff", store)[1]
    rows = study.rows
    study.rows = [rows[1] | {"age": 41}, *rows[2:], rows[0] | {"record_id": "new"}]
    change_one_sample(study.path(1))
    study.write_job(SERIAL + '[sws]\nthresholds = "published"')
    study.run()
    output = cli("diff", store)[1]
    for part in (
        "1 night added: new",
        "1 night removed: sim-0001",
        "1 night with changed covariates: sim-0002",
        "1 night recomputed: sim-0003",
        "setting sws.thresholds: calibrate -> published",
        "-> 285",
    ):
        assert part in output
    assert "1 night added: sim-0001" in cli("diff", store, 2, 1)[1]
    assert cli("diff", store, 1, 7)[0] == 2


def test_prune_deletes_the_retired_and_on_request_scrubs_earlier_runs(study, store, cli):
    study.edit_row(1, age=50)
    study.run()
    study.rows = study.rows[1:]
    study.run()
    before, results = snapshot(store), snapshot(store / "results")
    n_retired = len(list((store / "retired").glob("*/sim-0001.parquet")))
    assert f"delete {n_retired} unused files and 2 earlier runs" in cli("prune", store, "--dry-run")[1]
    assert snapshot(store) == before
    assert "sim-0001" in cli("prune", store, "--keep", 1, "--withdrawn")[1]
    [kept] = (store / "runs").iterdir()
    assert list(pd.read_parquet(kept / "metrics.parquet")["record_id"]) == [
        "sim-0002",
        "sim-0003",
        "sim-0004",
    ]
    for path, content in snapshot(store).items():
        text = pd.read_parquet(store / path).to_csv().encode() if path.suffix == ".parquet" else content
        assert b"sim-0001" not in text, path
    cli("prune", store)
    assert (list((store / "runs").iterdir()), snapshot(store / "results")) == ([], results)
    assert study.counts() == (0, 3, 0)


def test_simulate_writes_a_study_that_runs(cli, tmp_path):
    assert cli("simulate", tmp_path / "sim", "--records", 2, "--hours", 0.25, "--seed", 3)[0] == 0
    assert cli("check", tmp_path / "sim" / "manifest.csv")[0] == 0


def test_a_main_result_names_its_analysis_where_the_first_counted_nobody(study, cli):
    study.write_job("analyses = ['sws', 'spindles']\n[sws]\nmax_age = 20\n")
    output = cli("run", study.job)[1]
    assert "Counted in sws: 0 people" in output
    assert "Main result of spindles: " in output
