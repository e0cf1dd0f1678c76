"""A new recording is hashed from the bytes that its reader goes through."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import xxhash

from cohort.engine.inputs import local_night
from cohort.errors import RecordError
from cohort.model import Record
from cohort.read.edf.file import EdfFile
from cohort.store.stamps import RunningHash
from tests.support.study import NIGHT_ALONE, change_one_sample


@pytest.mark.parametrize("seed", range(20))
def test_the_hash_is_the_files_whatever_is_read_skipped_or_read_again(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "file"
    content = rng.bytes(rng.integers(0, 600_000))
    path.write_bytes(content)
    running, position = RunningHash(path, len(content)), 0
    for _ in range(seed):
        position = max(position + rng.choice([0, 0, 0, 0, -70_000, -5, 1]), 0)
        read = memoryview(content)[position : position + rng.integers(0, 90_000)]
        running.expect(position)
        running.take(position, read)
        position += len(read)
    assert running.finish() == running.finish() == xxhash.xxh3_128_hexdigest(content)


def test_a_new_recording_is_read_once_and_known_by_all_its_bytes(study, monkeypatch):
    path, counts, real_open = study.path(0), [], Path.open

    class Counted(io.FileIO):
        def readinto(self, buffer):
            counts.append(super().readinto(buffer))
            return counts[-1]

    def opening(self, mode="r", buffering=-1, *others, **named):
        is_counted = self == path and buffering == 0
        return Counted(self) if is_counted else real_open(self, mode, buffering, *others, **named)

    # A recorder may leave bytes after the last record, which no reader looks at.
    path.write_bytes(path.read_bytes() + b"\0\1")
    study.write_job(NIGHT_ALONE)
    with monkeypatch.context() as patched:
        patched.setattr("cohort.engine.inputs._SETTLED_NS", -(10**10))
        patched.setattr(Path, "open", opening)
        study.run()
    assert 1 <= sum(counts) / path.stat().st_size < 1.1
    inputs = json.loads((study.out / "results" / "inputs.json").read_text())
    assert inputs["sim-0001"]["edf"]["xxh3_128"] == xxhash.xxh3_128_hexdigest(path.read_bytes())


def grow(path):
    path.write_bytes(path.read_bytes() + bytes(100))


@pytest.mark.parametrize("change", [change_one_sample, grow])
@pytest.mark.parametrize("start_s", [0, 600])
def test_a_change_after_any_read_is_noticed(study, change, start_s):
    path = study.path(0)
    with pytest.raises(RecordError) as caught, local_night(Record("a", path), {"edf": path}, {}, None):
        EdfFile(path).read_many([0], unit="uV", start_s=start_s)
        change(path)
    assert caught.value.code == "file_changed"


def test_a_change_of_permissions_meanwhile_fails_no_night(study):
    path = study.path(0)
    with local_night(Record("a", path), {"edf": path}, {}, None) as local:
        EdfFile(path).read(0, unit="uV")
        path.chmod(0o600)
    assert local.stamps["edf"].digest == xxhash.xxh3_128_hexdigest(path.read_bytes())
