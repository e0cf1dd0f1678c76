"""A worker asks for the next night's files, unless the system has them already."""

import errno
import os
import sys
import threading

import pytest

from cohort.engine.inputs import read_ahead

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked")


@pytest.mark.parametrize(("refusal", "n_asked"), [(None, 0), (errno.EAGAIN, 3), (errno.EOPNOTSUPP, 3)])
def test_a_file_is_asked_for_unless_it_is_known_to_be_cached(tmp_path, monkeypatch, refusal, n_asked):
    def read_without_waiting(*_):
        if refusal:
            raise OSError(refusal, os.strerror(refusal))
        return 1

    path, asked = tmp_path / "night.edf", []
    path.write_bytes(bytes(2 * 2**20 + 1))
    monkeypatch.setattr(os, "preadv", read_without_waiting)
    monkeypatch.setattr(os, "posix_fadvise", lambda _file, start, *_: asked.append(start))
    read_ahead([tmp_path / "absent.edf", path])
    for thread in threading.enumerate():
        if thread.name == "cohort-read-ahead":
            thread.join()
    assert asked == [0, 2**20, 2 * 2**20][:n_asked]
