"""How much of a file is read, how much memory that takes, and files that are packed or change."""

import gzip
import os
import tracemalloc

import numpy as np
import pytest

from cohort.errors import RecordError
from cohort.read.edf import stored_bytes as edf_bytes
from cohort.read.edf.file import open_recording
from tests.support import edf
from tests.support.edf import Trace, write_edf


def noise(n_signals, seconds, rate_hz):
    values = np.random.default_rng(0).uniform(-400, 400, (n_signals, round(seconds * rate_hz)))
    return values, [Trace(f"E{number + 1}", row, rate_hz) for number, row in enumerate(values)]


@pytest.fixture
def bytes_read(monkeypatch):
    counts = []
    for reader in (edf_bytes._PlainReader, edf_bytes._GzipReader):

        def counting(self, buffer, position, fill=reader.fill):
            counts.append(len(buffer))
            return fill(self, buffer, position)

        monkeypatch.setattr(reader, "fill", counting)
    return counts


@pytest.mark.parametrize("name", ["a.edf", "a.edf.gz"])
@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("chunk_bytes", [100, 1000, 2**19])
def test_any_block_of_time_equals_that_part_of_the_whole(tmp_path, monkeypatch, name, bdf, chunk_bytes):
    monkeypatch.setattr(edf_bytes, "_CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(edf_bytes, "_GZIP_BOOKMARK_BYTES", 1500)
    values, traces = noise(4, 20, 25)
    stamps_s = [0, 2, 4, 9, 11, 13, 15, 30, 33, 35]
    recording = open_recording(write_edf(tmp_path / name, traces, record_s=2, stamps_s=stamps_s, bdf=bdf))
    whole = np.full((4, 37 * 25), np.nan)
    for record, stamp_s in enumerate(stamps_s):
        whole[:, stamp_s * 25 : stamp_s * 25 + 50] = values[:, record * 50 : record * 50 + 50]
    for low, high in np.sort(np.random.default_rng(1).integers(0, 1000, (60, 2))):
        block = recording.read_many([3, 0], start_s=low / 25, stop_s=high / 25)
        np.testing.assert_allclose(block, whole[[3, 0], low:high], atol=0.01)
    for index in range(4):
        np.testing.assert_allclose(recording.read(index), whole[index], atol=0.01)


@pytest.mark.parametrize(("name", "record_s"), [("a.edf", 1), ("a.edf", 0.01), ("a.edf.gz", 1)])
def test_reading_every_channel_in_turn_goes_through_the_file_about_once(tmp_path, bytes_read, name, record_s):
    values, traces = noise(64, 10, 200)
    recording = open_recording(write_edf(tmp_path / name, traces, record_s=record_s))
    for index in range(64):
        recording.expect(range(index, 64))
        np.testing.assert_allclose(recording.read(index), values[index], atol=0.01)
    assert sum(bytes_read) < 2.2 * values.size * 2


def test_an_oximeter_is_read_in_the_same_pass_as_the_eeg(tmp_path, bytes_read):
    (values, traces), oxygen = noise(2, 10, 200), np.linspace(90, 99, 10)
    recording = open_recording(write_edf(tmp_path / "a.edf", [*traces, edf.Trace("SaO2", oxygen, 1)]))
    recording.expect([0, 1])
    so_far = sum(bytes_read)
    np.testing.assert_allclose(recording.read(1), values[1], atol=0.01)
    np.testing.assert_allclose(recording.read(2), oxygen, atol=0.01)
    assert sum(bytes_read) == so_far > 0


@pytest.mark.parametrize("name", ["a.edf", "a.edf.gz"])
def test_one_channel_takes_memory_for_itself_and_not_for_the_file(tmp_path, name):
    content = edf.edf_bytes(noise(128, 1, 100)[1], header={"n_records": 1200})
    content += content[129 * 256 :] * 1199
    (tmp_path / name).write_bytes(gzip.compress(content, 1) if name.endswith("gz") else content)
    tracemalloc.start()
    samples = open_recording(tmp_path / name).read(5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(samples) == 120_000
    assert peak < len(content) / 8


def test_gzip_of_several_members_with_padding_is_read_whole(tmp_path):
    values, traces = noise(2, 10, 100)
    content = edf.edf_bytes(traces)
    members = [gzip.compress(part) for part in (content[:100], b"", content[100:2001], content[2001:])]
    (tmp_path / "a.gz").write_bytes(b"".join(members) + bytes(512))
    np.testing.assert_allclose(open_recording(tmp_path / "a.gz").read(1), values[1], atol=0.01)


def test_gzip_that_is_cut_short_gives_its_whole_records_with_a_warning(tmp_path):
    values, traces = noise(2, 10, 100)
    (tmp_path / "a.gz").write_bytes(gzip.compress(edf.edf_bytes(traces))[:-600])
    recording = open_recording(tmp_path / "a.gz")
    np.testing.assert_allclose(recording.read(1), values[1, :800], atol=0.01)
    assert "cut short" in recording.warnings[0].detail


def test_gzip_with_one_changed_sample_is_refused_by_its_checksum(tmp_path):
    packed = bytearray(gzip.compress(edf.edf_bytes(noise(2, 10, 100)[1]), compresslevel=0))
    packed[2000] ^= 1
    (tmp_path / "a.gz").write_bytes(packed)
    with pytest.raises(RecordError) as caught:
        open_recording(tmp_path / "a.gz")
    assert caught.value.code == "bad_gzip"


def test_file_replaced_after_it_was_opened_is_not_read_with_the_old_header(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", noise(2, 10, 100)[1]))
    write_edf(tmp_path / "a.edf", noise(3, 10, 100)[1])
    with pytest.raises(RecordError) as caught:
        recording.read(0)
    assert caught.value.code == "file_changed"


def test_file_cut_in_the_middle_of_a_read_is_an_error_of_its_record(tmp_path, monkeypatch):
    path = write_edf(tmp_path / "a.edf", noise(2, 10, 100)[1])
    recording = open_recording(path)
    fill = edf_bytes._PlainReader.fill

    def cutting(self, buffer, position):
        os.truncate(path, 2000)
        return fill(self, buffer, position)

    monkeypatch.setattr(edf_bytes._PlainReader, "fill", cutting)
    with pytest.raises(RecordError) as caught:
        recording.read(0)
    assert caught.value.code == "file_changed"


def test_signals_of_different_rates_make_no_block(tmp_path):
    recording = open_recording(write_edf(tmp_path / "a.edf", [*noise(1, 2, 100)[1], *noise(1, 2, 50)[1]]))
    with pytest.raises(RecordError, match="50 Hz"):
        recording.read_many([0, 1])
