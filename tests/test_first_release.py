"""The two promises to those who use the first release, tested against that release's own code.

Programs written against it keep working, and a store that it wrote opens whole.
"""

import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import cohort
from tests.support.first_release import COMMIT, ROOT, first_release
from tests.support.interface import interface
from tests.support.study import Study, assert_same_store

JOB = """manifest = "manifest.csv"
out = "store"
analyses = ["sws", "slow_waves", "events", "networks"]
sws = { bootstraps = 100, max_ahi = 100, max_outlier_pct = 100, sensitivity_pct = [90, 110] }
slow_waves = { criteria = ["swo"], permutations = 100 }
networks = { cuts = [], bootstraps = 10, stability_draws = 0, control_repeats = 1, control_draws = 10 }
cluster = { kind = "serial" }
"""
# The first release writes a store of two runs, and says what it reads from it.
PROGRAM = """
import json, pickle, runpy, sys
from pathlib import Path
import cohort, cohort.api.running
from cohort.simulate import simulate

assert Path(cohort.__file__).is_relative_to(Path.cwd())
cohort.api.running.render_report = lambda *_: None
manifest = simulate(Path("study"), records=6, hours=0.25, seed=1)
rows = manifest.read_text().splitlines(keepends=True)
Path("study/job.toml").write_text(sys.argv[2])
for count in (6, 7):
    manifest.write_text("".join(rows[:count]))
    store = cohort.run("study/job.toml")
Path("tables.pickle").write_bytes(pickle.dumps({name: store.table(name) for name in store.tables}))
interface = runpy.run_path(sys.argv[1])["interface"]
Path("interface.json").write_text(json.dumps(interface(store, "study/edfs/sim-0001.edf")))
"""


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The folder in which the first release was unpacked and run."""
    try:
        folder = first_release(tmp_path_factory.mktemp("first-release"))
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and a clone whose history has the commit {COMMIT}")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    program = [sys.executable, "-c", PROGRAM, ROOT / "tests" / "support" / "interface.py", JOB]
    done = subprocess.run(program, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return folder


@pytest.fixture
def old(first, tmp_path):
    return Study(shutil.copytree(first / "study", tmp_path / "study"))


@pytest.fixture(scope="module")
def refreshed(first, tmp_path_factory):
    study = Study(shutil.copytree(first / "study", tmp_path_factory.mktemp("refreshed") / "study"))
    study.run()
    return study


def assert_has_the_first_releases_tables(store, first):
    tables = pd.read_pickle(first / "tables.pickle")
    assert len(tables) > 60
    assert store.tables.keys() == tables.keys()
    for name, rows in tables.items():
        pd.testing.assert_frame_equal(store.table(name), rows, check_exact=True, obj=name)


def test_every_table_of_its_store_opens_whole_and_equal(first, old, cli):
    assert_has_the_first_releases_tables(cohort.open_store(old.out), first)
    assert cli("query", old.out, "SELECT count(*) AS n FROM labels", "--format", "csv") == (
        0,
        "n\n5400\n",
        "",
    )
    assert len(cohort.open_store(old.out, run=1).table("labels")) == 4500


@pytest.mark.usefixtures("sketched")
def test_status_diff_report_and_share_work_on_its_store(old, cli, tmp_path, monkeypatch):
    assert "Records: 6 ok, 0 failed" in cli("status", old.out)[1]
    assert "1 night added: sim-0006" in cli("diff", old.out)[1]
    assert cli("report", old.out)[::2] == (0, "")
    assert len(list((old.out / "results" / "figures").iterdir())) > 8
    monkeypatch.setattr("cohort.report.parts._draw", lambda *_: None)
    assert cli("share", old.out, "--out", tmp_path / "shared")[::2] == (0, "")
    assert list(cohort.open_store(tmp_path / "shared").table("thresholds")["n"]) == [6, 6, 6]


def test_a_refresh_of_its_store_equals_a_clean_run_and_can_be_compared(refreshed, cli):
    assert_same_store(refreshed.out, refreshed.clean_run())
    status, output, _ = cli("diff", refreshed.out)
    assert (status, "From run 0002-" in output) == (0, True)


def test_a_tag_keeps_its_run_through_an_upgrade_and_a_withdrawal(first, old, cli, monkeypatch):
    monkeypatch.setattr("cohort.cli.erasing._redraw", lambda *_: None)
    assert cli("tag", old.out, "submitted")[0] == 0
    old.job.write_text(JOB.replace(', "slow_waves", "events", "networks"', ""))
    old.run()
    assert cli("prune", old.out)[0] == 0
    assert_has_the_first_releases_tables(cohort.open_store(old.out, run="submitted"), first)
    assert cli("withdraw", old.out, "sim-0002")[0] == 0
    with pytest.warns(UserWarning, match="altered"):
        assert len(cohort.open_store(old.out, run="submitted").table("architecture")) == 5


def test_every_public_name_argument_command_flag_key_and_column_still_exists(first, refreshed):
    was, now = (
        json.loads((first / "interface.json").read_text()),
        interface(refreshed.store, refreshed.path(0)),
    )
    assert {
        "cohort export --format bids",
        "cohort diff takes argument 1",
        "job key sws.max_ahi",
        "column travelling_waves.time_s: double",
    } <= set(was)
    # An argument may become optional, but a released function may not come to need another.
    assert sorted(fact for fact in set(was) - set(now) if " needs " not in fact) == []
    assert [fact for fact in set(now) - set(was) if " needs " in fact and fact.split()[0] in was] == []
