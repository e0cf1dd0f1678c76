"""The command line's local workers are forks of one server."""

import os
import subprocess
import sys

import psutil
import pytest

from cohort.engine.clusters import fork_server
from tests.support.processes import PATIENCE_S, is_alive, sabotaged_job, started, wait_for
from tests.support.study import NIGHT_ALONE, command

pytestmark = pytest.mark.skipif(not fork_server._IS_SAFE, reason="only Linux forks its workers")

ONE_WORKER = "analyses = []\n[cluster]\nworkers = 1\n[cluster.options]\nhost = '127.0.0.1'\n"


def test_a_forked_worker_that_dies_is_replaced_and_a_killed_driver_leaves_no_process(study):
    study.write_job(sabotaged_job(workers=1))
    study.path(0).with_suffix(".die-once").touch()
    study.path(3).with_suffix(".hang").touch()
    hanging = study.path(3).with_suffix(".hanging")
    with started("run", study.job) as driver:
        worker = psutil.Process(int(wait_for(lambda: hanging.exists() and hanging.read_text())))
        assert not study.path(0).with_suffix(".die-once").exists()
        assert worker.parent().parent().pid == driver.pid
        children = driver.children(recursive=True)
        driver.kill()
        wait_for(lambda: not any(map(is_alive, children)))


def test_a_script_in_the_working_folder_is_not_taken_for_a_library(study):
    study.write_job(ONE_WORKER)
    (study.folder / "pandas.py").write_text("open('imported', 'w')")
    # As the installed command does, this keeps the working folder out of the driver's own path.
    run = [sys.executable, "-P", "-m", "cohort", "run", "job.toml"]
    subprocess.run(run, cwd=study.folder, check=True, capture_output=True, timeout=PATIENCE_S)
    assert not (study.folder / "imported").exists()
    study.write_job(NIGHT_ALONE)
    study.assert_equals_a_clean_run()


def test_workers_start_without_it_where_the_temporary_folder_is_too_deep_for_a_socket(study):
    study.write_job(ONE_WORKER)
    deep = study.folder / ("deep" * 30)
    deep.mkdir()
    assert command("run", study.job, env=os.environ | {"TMPDIR": str(deep)}).returncode == 0
    assert len(study.store.table("metrics")) == 4


def test_a_server_that_is_not_needed_is_ended_at_once_and_changes_no_variable(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "distributed.py").write_text("import time; time.sleep(600)")
    before, others = dict(os.environ), psutil.Process().children()
    with fork_server.fork_server(), fork_server.fork_server() as is_running:
        new = [each for each in psutil.Process().children() if each not in others]
        [server] = [
            each for each in new if "forkserver" in wait_for(lambda each=each: " ".join(each.cmdline()))
        ]
        assert is_running
        assert dict(os.environ) == before
        fork_server.end_fork_server()
        assert not server.is_running()
