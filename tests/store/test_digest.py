import json
import shutil

import pytest

import cohort


def test_the_digest_tells_who_left_why_and_how_far_the_others_moved(measured, cli, tmp_path):
    first = shutil.copytree(measured.out, tmp_path / "first")
    old = cohort.open_store(first)
    measured.edit_row(1, ahi=40)
    measured.rows = [*measured.rows, {"record_id": "typo", "edf": "typo.edf"}]
    status, output, _ = cli("run", measured.job, "--json")
    digest = json.loads(output)["digest"]
    assert (status, digest["changed"]) == (3, True)
    assert digest == json.loads(cli("diff", measured.out, "--json")[1])

    [left] = digest["left"]
    assert (left["analysis"], left["record_id"], left["reason"]) == ("sws", "sim-0002", "ahi")
    assert digest["covariates"] == [{"column": "ahi", "record_id": "sim-0002", "before": 1, "after": 40}]
    assert [(each["code"], each["record_ids"]) for each in digest["failures"]] == [("missing_file", ["typo"])]
    threshold = digest["headlines"][0]
    assert threshold["before"]["value"] == old.table("thresholds")["threshold"][0]
    assert threshold["after"]["value"] == measured.store.table("thresholds")["threshold"][0]
    shift = digest["moved"][0]
    moved = measured.store.table("metrics")[shift["metric"]] - old.table("metrics")[shift["metric"]]
    assert shift["largest"] == pytest.approx(moved.abs().max())

    text = cli("diff", measured.out)[1]
    assert "1 left sws; excluded for ahi: sim-0002 (ahi is 40, above sws.max_ahi (15))" in text
    assert len(digest["lines"]) <= 45
    assert json.loads(cli("diff", first, measured.out, "--json")[1])["lines"] == digest["lines"]
    assert "1 entered sws; no longer excluded for ahi" in cli("diff", measured.out, f"{first}@1")[1]
    assert "sim-0002" not in json.dumps(measured.store.run["changes"])

    again = json.loads(cli("run", measured.job, "--json")[1])["digest"]
    assert (again["changed"], again["left"], again.keys()) == (False, [], digest.keys())
    assert cli("diff", measured.out)[1].startswith("Nothing changed.")
    assert "1 left sws" in cli("diff", measured.out, 1, 2)[1]


def test_a_model_without_a_fit_moves_no_estimate_and_a_warning_is_told_once(study, cli):
    job = "analyses = ['associations']\n[cluster]\nkind = 'serial'\n"
    study.write_job(job)
    study.run()
    study.rows = [*study.rows, study.rows[0] | {"record_id": "twin"}]
    study.write_job(job + "[associations.models.m]\noutcomes = ['bmi']\npredictors = ['n3_pct']\n")
    study.run()
    digest = json.loads(cli("diff", study.out, "--json")[1])
    assert [each["after"]["value"] for each in digest["headlines"]] == [None]
    assert not [line for line in digest["lines"] if line.startswith("Headline")]
    twins = [each["record_ids"] for each in digest["warnings"] if each["code"] == "identical_recordings"]
    assert twins == [["sim-0001", "twin"]]
