"""How a run's nights are shared out: whether workers start at all, and how many nights a task takes."""

from pathlib import Path

import pytest

from cohort.engine import task
from cohort.engine.plan import NightPlan
from cohort.model import Record
from cohort.store.ledger import Entry


class WorkersStartedError(Exception):
    pass


def refuse(*_):
    raise WorkersStartedError


@pytest.fixture(autouse=True)
def no_workers(monkeypatch):
    monkeypatch.setattr("cohort.engine.clusters.connect.connect", refuse)


def test_a_few_nights_are_measured_without_workers(study):
    study.write_job("analyses = []")
    assert study.counts() == (4, 0, 0)


@pytest.mark.parametrize(
    ("cluster", "limit", "value"),
    [
        ("workers = 2", "_FEW_NIGHTS", 12),
        ("options = { host = '127.0.0.1' }", "_FEW_NIGHTS", 12),
        ("", "_FEW_NIGHTS", 3),
        ("", "_FEW_BYTES", 1000),
    ],
)
def test_workers_start_for_more_nights_or_bytes_and_whenever_the_job_asks(
    study, monkeypatch, cluster, limit, value
):
    monkeypatch.setattr(f"cohort.engine.workers.{limit}", value)
    study.write_job(f"analyses = []\n[cluster]\n{cluster}")
    with pytest.raises(WorkersStartedError):
        study.run()


@pytest.mark.parametrize(
    ("megabytes", "sizes"),
    [
        ([40] * 64, [1] * 64),
        ([40] * 100, [3] + [2] * 17 + [1] * 63),
        ([7000, 200, 100, 1] + [7000] * 124, [1, 3] + [1] * 124),
        ([1] * 320 + [2000] * 1024, [32] * 10 + [1] * 1024),
        ([300] * 30 + [2000] * 512, [3] * 10 + [1] * 512),
    ],
)
def test_a_task_takes_several_nights_only_where_they_are_many_and_small(megabytes, sizes):
    ids = [str(number) for number in range(len(megabytes))]
    plans = [
        NightPlan(Record(each, Path("a.edf"), None), Entry(each), n_bytes=size * 10**6)
        for each, size in zip(ids, megabytes, strict=True)
    ]
    bundles = task.grouped_into_tasks(plans)
    assert [len(bundle) for bundle in bundles] == sizes
    assert [each.record.record_id for bundle in bundles for each in bundle] == ids


def test_fewer_workers_get_larger_tasks_and_still_end_on_single_nights():
    plans = [NightPlan(Record(str(each), Path("a.edf"), None), Entry(str(each))) for each in range(24)]
    assert [len(bundle) for bundle in task.grouped_into_tasks(plans, 2)] == [2] * 4 + [1] * 16
