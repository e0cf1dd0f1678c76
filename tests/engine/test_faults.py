import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings

import pandas as pd
import pytest

import cohort
from cohort.engine import guard, task
from cohort.engine.clusters.interrupts import uninterrupted
from cohort.errors import RecordError, RunError, UsageError
from cohort.store.layout import Layout
from cohort.store.ledger import Ledger
from cohort.store.lock import locked
from tests.support.processes import (
    PATIENCE_S,
    SABOTEUR,
    is_a_worker,
    is_alive,
    sabotaged_job,
    started,
    wait_for,
)
from tests.support.saboteur import sabotaged
from tests.support.study import (
    NIGHT_ALONE,
    SERIAL,
    Study,
    assert_same_store,
    change_one_sample,
    command,
    snapshot,
)

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and Linux capabilities")


def n_finished(study):
    return len(Ledger(study.out / "ledger.jsonl").entries)


@linux
def test_sigkill_before_any_rename_leaves_one_whole_run_and_the_next_run_finishes(
    study, tmp_path, pytestconfig, monkeypatch
):
    study.write_job(NIGHT_ALONE)
    rows = study.rows
    study.rows = rows[:3]
    study.run()
    study.rows = rows[1:]
    module = "tests.support.killed_runs"
    subprocess.run(
        [sys.executable, "-m", module, study.folder, tmp_path / "k"], check=True, cwd=pytestconfig.rootpath
    )
    monkeypatch.setattr("cohort.store.lock.STALE_IF_ENDED_S", 0)
    clean, seen = study.clean_run(), set()
    for killed in map(Study, sorted((tmp_path / "k").iterdir())):
        was_between_renames = not (killed.out / "results").exists()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            store = cohort.open_store(killed.out)
        ids = list(store.table("records")["record_id"])
        assert ids == list(store.table("metrics")["record_id"])
        epochs = pd.read_parquet(killed.out / "partitions" / "epoch_quality")
        assert said or ids == sorted(set(epochs["record_id"]))
        seen.add((ids[0], was_between_renames))
        assert killed.run().computed <= 1
        assert_same_store(killed.out, clean)
        assert not list(killed.out.glob(".*"))
    assert seen == {("sim-0001", False), ("sim-0002", True), ("sim-0002", False)}


@posix
def test_a_killed_run_keeps_its_nights_and_its_surviving_worker_changes_nothing(study, cli):
    study.write_job(sabotaged_job())
    hang = study.path(3).with_suffix(".hang")
    hang.touch()
    with started("run", study.job) as driver:
        wait_for(lambda: hang.with_suffix(".hanging").exists() and n_finished(study) >= 2)
        with pytest.raises(RunError, match=f"Another run is using .*process {driver.pid} on"):
            study.run()
        assert "A run is under way" in cli("status", study.out)[1]
        survivors = driver.children(recursive=True)
        for process in survivors:
            process.suspend()
        driver.kill()
        driver.wait()
        try:
            study.write_job(NIGHT_ALONE)
            assert study.run().reused >= 2
        finally:
            hang.unlink()
            for process in survivors:
                process.resume()
        wait_for(lambda: not any(map(is_alive, survivors)))
    study.assert_equals_a_clean_run()


def test_a_worker_of_a_run_that_lost_the_lock_cannot_write(study):
    import pyarrow as pa

    from cohort.store import partitions

    study.run()
    layout = Layout(study.out)
    with pytest.raises(RunError, match="took over"), locked(layout) as old:
        layout.lock.unlink()
        study.run()
        partitions.write(old, "seconds", "sim-0001", pa.py_buffer(b"stale"))
    study.assert_equals_a_clean_run()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_the_run_and_leaves_no_process(study, name):
    """Ctrl-C comes while the worker is starting, and SIGTERM in the middle of a night."""
    study.write_job(sabotaged_job(workers=1))
    study.path(3).with_suffix(".hang").touch()
    with started("run", study.job) as driver:
        if name == "SIGINT":
            wait_for(lambda: any(map(is_a_worker, driver.children(recursive=True))))
        else:
            wait_for(study.path(3).with_suffix(".hanging").exists)
        children = driver.children(recursive=True)
        # A terminal sends Ctrl-C to the whole group, and a service manager SIGTERM to the driver.
        (os.killpg if name == "SIGINT" else os.kill)(driver.pid, getattr(signal, name))
        errors = driver.communicate(timeout=PATIENCE_S)[1]
        assert driver.returncode == 128 + getattr(signal, name)
    wait_for(lambda: not any(map(is_alive, children)))
    assert errors.splitlines()[-1].startswith("Stopped")
    assert "Traceback" not in errors
    assert not (study.out / "lock.json").exists()
    study.write_job(NIGHT_ALONE)
    study.run()
    study.assert_equals_a_clean_run()


@posix
def test_nights_that_kill_or_hang_their_worker_fail_alone(short_nights, tmp_path, monkeypatch):
    # Each then shares its task with innocent nights.
    monkeypatch.setattr(task, "_TASKS_A_WORKER", 1)
    monkeypatch.setattr(task, "_MOST_WORKERS", 1)
    study = Study.copy_of(short_nights, tmp_path / "study", 8)
    study.write_job(sabotaged_job())
    for at, fate in ((0, ".die"), (1, ".hang"), (1, ".impatient"), (5, ".die-once")):
        study.path(at).with_suffix(fate).touch()
    assert study.counts() == (6, 0, 2)
    assert study.errors() == {"sim-0001": "worker_died", "sim-0002": "timeout"}
    study.write_job(NIGHT_ALONE)
    assert study.counts() == (2, 6, 0)
    study.assert_equals_a_clean_run()


@posix
def test_after_a_crash_in_a_serial_run_the_next_run_gets_past_the_night_and_names_it(study, monkeypatch):
    study.rows = study.rows[:2]
    study.write_job(NIGHT_ALONE)
    Layout(study.out).create()
    with locked(Layout(study.out)) as lease:
        # What a crash in the middle of the night leaves behind.
        guard.guarded(
            lambda: shutil.copytree(lease.workspace, study.out / ".work-x.tmp"), "sim-0001", lease, 60
        )
    study.path(0).with_suffix(".die").touch()
    monkeypatch.setattr("cohort.engine.clusters.local.PRELOAD", str(SABOTEUR))
    assert study.counts() == (1, 0, 1)
    assert study.errors() == {"sim-0001": "worker_died"}


def test_a_hang_fails_alone_in_a_serial_run_too(study, monkeypatch):
    study.rows = study.rows[:2]
    study.run()
    study.write_job(SERIAL + "night_timeout_s = 0.2")
    change_one_sample(study.path(0))
    monkeypatch.setattr(task, "open_night", sabotaged(task.open_night))
    study.path(0).with_suffix(".hang").touch()
    study.run()
    study.path(0).with_suffix(".hang").unlink()
    assert study.errors() == {"sim-0001": "timeout"}


def test_a_hang_reaches_its_limit_though_each_worker_retires_first(study):
    layout = Layout(study.out)
    layout.create()

    def until_its_worker_retires():
        time.sleep(0.05)
        guard.PROCESS.forgive()

    with locked(layout) as lease, pytest.raises(RecordError, match="took over"):
        for _ in range(10):
            guard.guarded(until_its_worker_retires, "night", lease, timeout_s=0.3)


@posix
def test_a_signal_waits_until_workers_have_started_or_stopped():
    reached = []
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            reached.append("the end")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert reached


@posix
def test_a_pipe_or_a_device_as_a_recording_fails_alone(study):
    os.mkfifo(study.folder / "pipe.edf")
    study.edit_row(0, edf="pipe.edf")
    study.edit_row(1, hypnogram="/dev/zero")
    study.run()
    assert study.errors() == {"sim-0001": "unreadable_file", "sim-0002": "unreadable_file"}


def test_a_recording_that_is_swapped_after_the_plan_is_measured_anew_by_every_analysis(study, monkeypatch):
    study.run()
    study.write_job(SERIAL + '[sws]\nchannel = "C3"')
    with monkeypatch.context() as patched:
        patched.setattr(
            "cohort.engine.run.explain", lambda _: shutil.copy(study.path(1), study.path(0)) and []
        )
        study.run()
    assert "to compute" not in study.plan()
    study.assert_equals_a_clean_run()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("ledger.jsonl", '"warnings":[]', '"warnings":["made up"]'),
        ("ledger.jsonl", '"edf"', '"edg"'),
        ("results/run.json", '"files"', '"filez"'),
        ("results/run.json", '"run_id": "0', '"run_id": "../'),
        ("results/run.json", "{", ""),
    ],
)
def test_damaged_bookkeeping_is_reported_or_passed_over_and_the_next_run_mends_it(study, cli, name, old, new):
    study.write_job(NIGHT_ALONE)
    study.run()
    content = (study.out / name).read_text()
    assert old in content
    (study.out / name).write_text(content.replace(old, new))
    for reader in ("status", "diff", "query", "prune"):
        status, _, errors = cli(reader, study.out)
        assert status == 0 or "damaged" in errors
    study.run()
    assert cli("diff", study.out)[0] == cli("prune", study.out)[0] == 0
    study.assert_equals_a_clean_run()


@pytest.mark.parametrize("is_new", [True, False])
def test_a_recording_that_changes_while_it_is_read_is_not_kept(study, monkeypatch, is_new):
    if not is_new:
        study.write_job(NIGHT_ALONE)
        study.run()
        study.write_job(SERIAL)
    real = task.NightWorker._measure

    def changing(self, record, names):
        measured = real(self, record, names)
        if record.record_id == "sim-0002":
            change_one_sample(record.edf)
        return measured

    with monkeypatch.context() as patched:
        patched.setattr(task.NightWorker, "_measure", changing)
        study.run(allow_missing=True)
    assert study.errors() == {"sim-0002": "file_changed"}
    assert not list(study.out.rglob("seconds/sim-0002.parquet"))
    study.run()
    study.assert_equals_a_clean_run()


@pytest.mark.parametrize("place", [2000, -200], ids=["a value", "the footer"])
def test_damage_that_leaves_a_partitions_times_alone_stops_the_run_and_is_then_mended(
    study, monkeypatch, place
):
    study.run()
    path = study.out / "partitions" / "seconds" / "sim-0002.parquet"
    flipped = bytearray(path.read_bytes())
    flipped[place] ^= 1
    path.write_bytes(flipped)
    study.edit_row(0, age=61)
    with monkeypatch.context() as patch:
        patch.setattr("cohort.store.stamps.Stamp.describes", lambda *_: True)
        with pytest.raises(RunError, match=r"sim-0002\.parquet is damaged"):
            study.run()
    assert study.counts() == (1, 3, 0)
    study.assert_equals_a_clean_run()


def test_damaged_partitions_are_noticed_and_rebuilt(study):
    study.run()
    seconds = study.out / "partitions" / "seconds"
    (seconds / "sim-0001.parquet").unlink()
    (seconds / "sim-0002.parquet").write_bytes(b"PAR1")
    flipped = bytearray((seconds / "sim-0003.parquet").read_bytes())
    flipped[2000] ^= 1
    (seconds / "sim-0003.parquet").write_bytes(flipped)
    with pytest.warns(UserWarning, match="seconds has 3 of 4 nights"):
        cohort.open_store(study.out)
    assert "3 nights to compute (sws) because a partition is missing or damaged" in study.plan()
    assert study.counts() == (3, 1, 0)
    study.assert_equals_a_clean_run()


def limit_file_size():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


def obey_permissions():
    """Take from root the capability to write anywhere (PR_CAPBSET_DROP, CAP_DAC_OVERRIDE)."""
    ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)


@linux
@pytest.mark.parametrize("fault", ["full in a night", "full in the results", "read-only"])
def test_a_disk_that_refuses_writes_gives_a_clear_error_and_keeps_the_last_results(study, fault):
    study.write_job(NIGHT_ALONE)
    study.run()
    before = snapshot(study.out / "results")
    study.edit_row(0, age="44", **({"invert": "yes"} if fault == "full in a night" else {}))
    study.out.chmod(0o555 if fault == "read-only" else 0o755)
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = command(
        "run",
        study.job,
        preexec_fn=obey_permissions if fault == "read-only" else limit_file_size,
        env=environment,
    )
    study.out.chmod(0o755)
    assert done.returncode == 1
    assert f"Cannot write to {study.out}" in done.stderr
    assert snapshot(study.out / "results") == before
    study.run()
    study.assert_equals_a_clean_run()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("thesis.docx", "x", "holds other things"), ("store.json", '{"format_version": 99}', "Upgrade cohort")],
)
def test_a_foreign_folder_or_a_newer_store_is_refused_and_untouched(study, name, content, cause):
    study.out.mkdir()
    (study.out / name).write_text(content)
    with pytest.raises(UsageError, match=cause):
        study.run()
    assert [(path.name, path.read_text()) for path in study.out.iterdir()] == [(name, content)]


def test_a_fault_in_drawing_never_costs_a_run_its_tables(study, monkeypatch, capsys):
    monkeypatch.setattr("cohort.api.running.render_report", lambda *_: 1 / 0)
    assert len(cohort.run(study.job).table("metrics")) == 4
    assert "The report could not be drawn" in capsys.readouterr().err
