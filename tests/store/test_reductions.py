import os

import pytest

from cohort.analyses.sws import gather
from cohort.errors import RunError
from cohort.store.layout import Layout
from cohort.store.lock import locked
from cohort.store.reductions import Reductions
from tests.support.study import change_one_sample

MEASURED = {"a": {"sws": "1"}, "b": {"sws": "2"}, "c": {"sws": "3"}}
NOTHING_HIDDEN = {"a": [], "b": [], "c": []}
CONTENTS = [b"a" * 50, b"b" * 50, b"c" * 50]


@pytest.fixture
def lease(tmp_path):
    layout = Layout(tmp_path / "store")
    layout.create()
    with locked(layout) as held:
        yield held


def reduce(lease, nights=NOTHING_HIDDEN, code="code", measured=MEASURED):
    """Return the reductions, and the nights that had to be made."""
    made = []

    def make(record_ids):
        made.extend(record_ids)
        return [50 * record_id.encode() for record_id in record_ids]

    return Reductions(lease, code, measured).of("sws", nights, make), "".join(made)


@pytest.mark.parametrize(
    ("change", "made_again"),
    [
        ({}, ""),
        ({"code": "later"}, "abc"),
        ({"measured": MEASURED | {"b": {"sws": "9"}}}, "b"),
        ({"nights": NOTHING_HIDDEN | {"a": ["C4"]}}, "a"),
    ],
)
def test_a_reduction_is_made_again_once_anything_that_it_rests_on_changes(lease, change, made_again):
    assert reduce(lease)[1] == "abc"
    kept, made = reduce(lease, **change)
    assert made == made_again
    assert list(kept) == list(kept) == CONTENTS


def test_a_night_that_leaves_is_dropped_from_the_file_and_one_that_enters_takes_its_place_in_order(lease):
    reduce(lease, {"a": [], "c": []})
    kept, made = reduce(lease, {"b": [], "c": []})
    assert (list(kept), made) == (CONTENTS[1:], "b")
    assert CONTENTS[0] not in (lease.layout.reductions / "sws").read_bytes()
    assert list(reduce(lease, {})[0]) == []
    assert (lease.layout.reductions / "sws").read_bytes() == b""


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_new_night_is_added_at_the_end_and_read_in_its_turn_and_no_backup_grows(lease, tmp_path, is_linked):
    reduce(lease, {"a": [], "c": []})
    path, backup = lease.layout.reductions / "sws", tmp_path / "backup"
    before = path.read_bytes()
    if is_linked:
        backup.hardlink_to(path)
    for expected in ("b", ""):
        kept, made = reduce(lease)
        assert (list(kept), made) == (CONTENTS, expected)
    assert path.read_bytes().startswith(before)
    assert not is_linked or backup.read_bytes() == before


def test_no_damaged_byte_and_no_cut_passes_for_a_reduction(lease):
    reduce(lease)
    path = lease.layout.reductions / "sws"
    whole = path.read_bytes()
    for at in range(len(whole)):
        flipped = whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :]
        for damaged in (flipped, whole[:at]):
            path.write_bytes(damaged)
            kept, made = reduce(lease)
            assert (list(kept), made) == (CONTENTS, "abc"[at * 3 // len(whole) :])
            assert path.read_bytes() == whole


def test_damage_during_a_run_is_an_error(lease):
    kept, _ = reduce(lease)
    os.truncate(lease.layout.reductions / "sws", 200)
    with pytest.raises(RunError, match="was changed during the run"):
        list(kept)


def test_a_refresh_reduces_only_the_changed_night_and_equals_a_clean_run(measured, monkeypatch):
    reduced, real = [], gather.reduce_batch
    monkeypatch.setattr(gather, "reduce_batch", lambda batch: reduced.extend(batch.record_ids) or real(batch))
    change_one_sample(measured.path(1))
    measured.run()
    assert reduced == ["sim-0002"]
    measured.assert_equals_a_clean_run()


def test_a_withdrawal_erases_the_reductions_and_the_next_refresh_equals_a_clean_run(measured, cli):
    assert (measured.out / "reductions" / "sws").stat().st_size
    assert cli("withdraw", measured.out, "bob-02")[0] == 0
    assert not list((measured.out / "reductions").iterdir())
    measured.rows = [row for row in measured.rows if row["participant_id"] != "bob-02"]
    measured.run()
    measured.assert_equals_a_clean_run()


def test_pruning_erases_the_reductions_of_an_analysis_that_last_ran_on_a_removed_night(measured, cli):
    measured.rows = measured.rows[:3]
    measured.job.write_text(measured.job.read_text().replace("['sws']", "[]").split("[sws]")[0])
    measured.run()
    assert (measured.out / "reductions" / "sws").exists()
    assert cli("prune", measured.out)[0] == 0
    assert not list((measured.out / "reductions").iterdir())
