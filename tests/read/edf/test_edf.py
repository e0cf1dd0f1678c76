"""Headers, numbers, units and record counts."""

import csv
from datetime import datetime, time

import edfio
import numpy as np
import pyedflib
import pytest

from cohort import read_signal
from cohort.errors import RecordError
from cohort.read.edf import fields as edf_fields
from cohort.read.edf.file import open_recording
from tests.support.edf import Trace, edf_bytes, sine, write_edf

STEP_UV = 1000 / 65535


def two_signals(**eeg):
    return [Trace("ECG", sine(hz=1), 100), Trace(**{"label": "EEG", "values": sine()} | eeg)]


def assert_is_the_sine(path, seconds=10, rate_hz=100, step_uv=STEP_UV, **options):
    signal = read_signal(path, "EEG", **options)
    assert signal.rate_hz == rate_hz
    assert signal.samples_uv.dtype == np.float64
    np.testing.assert_allclose(signal.samples_uv, sine(seconds, rate_hz), atol=step_uv * 0.51, rtol=0)


def refusal(path, label="EEG", **options):
    with pytest.raises(RecordError) as caught:
        read_signal(path, label, **options)
    return caught.value


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.edf"


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_samples_equal_pyedflibs_in_its_own_files(path, kind):
    rng = np.random.default_rng(0)
    full = 2**23 if kind.startswith("B") else 2**15
    headers = [
        pyedflib.highlevel.make_signal_header(f"s{rate}", "uV", rate, -321.5, 700, -full, full - 1)
        for rate in (1, 125, 256)
    ]
    with pyedflib.EdfWriter(str(path), 3, getattr(pyedflib, f"FILETYPE_{kind}")) as writer:
        writer.setSignalHeaders(headers)
        writer.writeSamples([rng.uniform(-321, 699, 20 * rate) for rate in (1, 125, 256)])
    recording = open_recording(path)
    assert recording.warnings == ()
    with pyedflib.EdfReader(str(path)) as reference:
        for index in range(3):
            expected = reference.readSignal(index)
            np.testing.assert_allclose(recording.read(index, dtype=np.float64), expected, atol=1e-9)
            np.testing.assert_allclose(recording.read(index), expected, atol=2e-4)


@pytest.mark.parametrize(
    ("header", "start", "start_time"),
    [
        ({}, datetime(2001, 3, 2, 22, 30), time(22, 30)),
        ({"date": "02/03/99", "time": "22:30:05"}, datetime(1999, 3, 2, 22, 30, 5), time(22, 30, 5)),
        ({"date": " 2. 3. 1", "time": "1.2.3"}, datetime(2001, 3, 2, 1, 2, 3), time(1, 2, 3)),
        ({"date": "00.00.00"}, None, time(22, 30)),
        ({"date": ""}, None, time(22, 30)),
        ({"date": "03.25.01"}, None, time(22, 30)),
        ({"date": "01.01.85", "recording": "Startdate X X X X"}, None, time(22, 30)),
        ({"recording": "Startdate 09-MAR-2001"}, None, time(22, 30)),
        (
            {"date": "01.01.85", "recording": "Startdate 02-MAR-2001"},
            datetime(2001, 3, 2, 22, 30),
            time(22, 30),
        ),
        (
            {"date": "02.03.80", "recording": "Startdate 02-MAR-1980"},
            datetime(1980, 3, 2, 22, 30),
            time(22, 30),
        ),
        ({"time": ""}, None, None),
        ({"time": "24.00.00"}, None, None),
    ],
)
def test_odd_start_is_read_and_an_unknown_one_is_never_midnight(path, header, start, start_time):
    recording = open_recording(write_edf(path, two_signals(), header=header))
    assert (recording.start, recording.start_time) == (start, start_time)
    assert_is_the_sine(path)


@pytest.mark.parametrize(
    "options",
    [
        {"pad": b"\0"},
        {"header": {"patient": "Müller".encode("latin-1"), "recording": "睡眠".encode("shift_jis")}},
        {"header": {"reserved": "EDF+C"}},
        {"header": {"version": ""}},
        {"header": {"n_records": "  10.0", "record_s": "1,000", "n_signals": " 2"}},
        {"header": {"record_s": "1e0"}},
    ],
)
def test_odd_spelling_of_the_header_changes_nothing(path, options):
    assert open_recording(write_edf(path, two_signals(), **options)).warnings == ()
    assert_is_the_sine(path)


@pytest.mark.parametrize(
    "eeg",
    [
        {"physical": (-250.5, 250.5), "header": {"physical_min": "-250,5", "physical_max": "  250,5"}},
        {"header": {"physical_min": "-5e2", "physical_max": "+5.0E+02", "digital_max": "32767.0"}},
        {"header": {"samples": "100.0"}},
        {"label": b"EEG\0junk", "unit": b"uV\0\xff"},
        {"physical": (500, -500)},
        {"digital": (32767, -32768)},
        {"physical": (500, -500), "digital": (32767, -32768)},
        {"digital": (0, 65535)},
    ],
)
def test_limits_are_read_as_meant_and_applied_as_written(path, eeg):
    assert_is_the_sine(write_edf(path, two_signals(**eeg)))


def test_patient_field_is_kept_nowhere(path):
    recording = open_recording(write_edf(path, two_signals(), header={"patient": "SECRET", "n_records": -1}))
    assert "SECRET" not in repr(vars(recording))


@pytest.mark.parametrize("stated", ["512", "", "abc", "1024"])
def test_wrong_header_size_is_ignored_with_a_warning(path, stated):
    assert (
        "header size"
        in open_recording(write_edf(path, two_signals(), header={"header_bytes": stated})).warnings[0].detail
    )
    assert_is_the_sine(path)


def test_header_that_really_is_padded_is_stepped_over(path):
    content = edf_bytes(two_signals(), header={"header_bytes": 1024})
    path.write_bytes(content[:768] + b" " * 256 + content[768:])
    assert_is_the_sine(path)


@pytest.mark.parametrize(
    ("declared", "change", "seconds"),
    [
        (-1, 0, 10),
        (0, 0, 10),
        ("", 0, 10),
        (12, 0, 10),
        (8, 0, 8),
        (10, -1, 9),
        (-1, -150, 9),
        (10, 37, 10),
        (10, 800, 10),
    ],
)
def test_only_whole_declared_records_are_read_with_a_warning(path, declared, change, seconds):
    content = edf_bytes(two_signals(), header={"n_records": declared})
    path.write_bytes((content + bytes(1000))[: len(content) + change])
    assert_is_the_sine(path, seconds)
    assert len(open_recording(path).warnings) == 1


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"physical_min": 0, "physical_max": 0}, "no_calibration"),
        ({"digital_min": 7, "digital_max": 7}, "no_calibration"),
        ({"physical_max": "nan"}, "no_calibration"),
        ({"physical_max": "1e38"}, "no_calibration"),
        ({"physical_max": "1e999999"}, "no_calibration"),
        ({"digital_min": ""}, "no_calibration"),
        ({"unit": ""}, "unknown_unit"),
        ({"unit": "?V"}, "unknown_unit"),
        ({"unit": "\ufffdV"}, "unknown_unit"),
        ({"unit": "mmHg"}, "unknown_unit"),
        ({"unit": "uV/cm"}, "unknown_unit"),
    ],
)
def test_faulty_signal_matters_only_when_it_is_used(path, fault, code):
    write_edf(path, [Trace("Other", sine(), header=fault), Trace("EEG", sine())])
    assert_is_the_sine(path)
    error = refusal(path, "Other")
    assert error.code == code
    assert '"Other" in night.edf' in error.message


def test_repeated_label_matters_only_when_it_is_used(path):
    write_edf(path, [Trace("ECG", sine()), *two_signals()])
    assert_is_the_sine(path)
    assert refusal(path, "ECG").code == "duplicate_label"


MICRO = [
    *("µV".encode(code) for code in ("utf-8", "latin-1", "cp437", "cp850", "mac_roman")),
    *("μV".encode(code) for code in ("utf-8", "cp1253", "shift_jis", "gbk", "euc_kr", "big5")),
    *("мкВ".encode(code) for code in ("utf-8", "cp1251")),
    *("uV", "uv", "UV", "ΜV", "Âµv", "㎶", "microV", "microvol", "uVolt", "mcV", " uV", "[uV]"),
]


@pytest.mark.parametrize(
    ("unit", "uv"),
    [("V", 1e6), ("v", 1e6), ("Volts", 1e6), ("mV", 1e3), ("MV", 1e3), ("mv", 1e3), ("nV", 1e-3)]
    + [(unit, 1) for unit in MICRO],
)
def test_every_spelling_of_a_voltage_becomes_microvolts(path, unit, uv):
    assert_is_the_sine(
        write_edf(path, two_signals(values=sine() / uv, unit=unit, physical=(-500 / uv, 500 / uv)))
    )


def test_no_stray_byte_before_a_v_is_taken_for_a_larger_unit():
    units = {bytes([byte]): edf_fields.unit(bytes([byte]) + b"V") for byte in range(1, 256)}
    assert {prefix for prefix, unit in units.items() if unit in ("V", "mV")} <= {
        bytes([byte]) for byte in b"mM []()"
    }


@pytest.mark.parametrize("stored", ["", "?V", "uV"])
def test_given_unit_replaces_the_headers(path, stored):
    write_edf(path, two_signals(values=sine() / 1000, unit=stored, physical=(-0.5, 0.5)))
    assert_is_the_sine(path, unit="mv")
    assert refusal(path, unit="furlong").code == "unknown_unit"


@pytest.mark.parametrize("record_s", [0.1, 0.2, 0.5, 2.5, 30])
def test_rates_and_duration_are_exact_for_any_record_length(path, record_s):
    write_edf(path, [Trace("Flow", sine(30, 10), 10), Trace("EEG", sine(30, 250), 250)], record_s=record_s)
    assert_is_the_sine(path, 30, 250)
    assert open_recording(path).duration_s == 30


@pytest.mark.parametrize("name", ["a.edf", "a.EDF", "a.rec", "a.bdf", "a", "a.edf.gz"])
@pytest.mark.parametrize("bdf", [False, True])
def test_format_is_decided_by_the_first_bytes(tmp_path, name, bdf):
    written = write_edf(tmp_path / name, two_signals(), bdf=bdf)
    assert_is_the_sine(written, step_uv=1000 / (2**24 - 1) if bdf else STEP_UV)
    assert_is_the_sine(written.rename(tmp_path / "renamed.edf"))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\n<!DOCTYPE html><html>Sign in" + b" " * 900, "web page"),
        (b'<?xml version="1.0"?><PSGAnnotation/>', "XML"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"PK\x03\x04" + bytes(900), "archive"),
        (b"0\n1\n2\n2\n" * 200, "text"),
        (bytes(900), "zeros"),
        (b"", "empty"),
        (bytes(range(256)), "another format"),
    ],
)
def test_file_that_is_no_edf_is_called_what_it_is(path, content, kind):
    path.write_bytes(content)
    error = refusal(path)
    assert error.code == "not_edf"
    assert kind in error.message


def test_missing_file_and_folder_are_told_apart(tmp_path):
    assert refusal(tmp_path / "absent.edf").code == "missing_file"
    assert refusal(tmp_path).code == "unreadable_file"


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ({"record_s": 0}, "bad_header"),
        ({"record_s": -1}, "bad_header"),
        ({"record_s": "one"}, "bad_header"),
        ({"n_signals": 0}, "bad_header"),
        ({"n_signals": 1024}, "bad_header"),
        ({"n_signals": 1025}, "too_large"),
        ({"record_s": 0.004}, "too_large"),
        ({"record_s": 25921}, "too_large"),
    ],
)
def test_header_that_cannot_be_true_or_passes_a_limit_is_refused(path, header, code):
    assert refusal(write_edf(path, two_signals(), header=header)).code == code


@pytest.mark.parametrize("header", [{"record_s": 0.005}, {"record_s": 25920}, {"n_records": 99999999}])
def test_limits_are_inclusive_and_apply_to_what_the_file_holds(path, header):
    assert len(read_signal(write_edf(path, two_signals(), header=header), "EEG").samples_uv) == 1000


def test_24_bit_samples_under_a_16_bit_version_are_refused(path):
    assert refusal(write_edf(path, two_signals(), bdf=True, header={"version": "0"})).code == "bad_header"


def test_header_without_samples_is_refused(path):
    path.write_bytes(edf_bytes(two_signals())[:1000])
    assert refusal(path).code == "no_samples"


def test_exact_label_wins_over_a_loose_match_and_nothing_is_derived(path):
    labels = ["EEG C4-A1", "C4-M1", "EEG T3-Ref", "M2"]
    write_edf(path, [Trace(label, np.full(100, 10.0 * place)) for place, label in enumerate(labels)])
    for wanted, value in {"EEG C4-A1": 0, "C4-M1": 10, "c4:a1": 0, "t7": 20, "A2": 30}.items():
        assert read_signal(path, wanted).samples_uv[0] == pytest.approx(value, abs=0.01)
    error = refusal(path, "T7-M2")
    assert error.code == "missing_channel"
    assert all(label in error.message for label in labels)


def test_every_quirk_gives_what_its_table_expects(shared_data):
    folder = shared_data / "edf-quirks"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) > 50
    for row in rows:
        if row["outcome"] == "refuse":
            assert row["file"] in refusal(folder / row["file"]).message
            continue
        signal = read_signal(folder / row["file"], "EEG")
        recorded = signal.samples_uv[~np.isnan(signal.samples_uv)]
        assert signal.rate_hz == float(row["rate_hz"]), row
        np.testing.assert_allclose(recorded, sine(int(row["samples"]) / 100), atol=0.6, err_msg=row["file"])
        assert "warn" not in row["note"] or open_recording(folder / row["file"]).warnings, row


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_vendors_files_equal_edfios_reading(shared_data):
    paths = sorted((shared_data / "vendor-edf").glob("*/*.?df"))
    assert len(paths) > 10
    for path in paths:
        if path.stat().st_size == 256 * 15:
            assert refusal(path).code == "no_samples"
            continue
        recording = open_recording(path)
        reference = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        assert [signal.label for signal in recording.signals] == list(reference.labels)
        for index, signal in enumerate(reference.signals):
            assert recording.signals[index].rate_hz == signal.sampling_frequency
            np.testing.assert_allclose(recording.read(index, unit="uV", dtype=float), signal.data, atol=1e-7)
        ours = sorted((round(mark.onset_s, 5), mark.duration_s, mark.text) for mark in recording.annotations)
        assert ours == sorted((round(at, 5), length or 0, text) for at, length, text in reference.annotations)


@pytest.mark.parametrize("record_s", [1, 0.01])
@pytest.mark.parametrize(
    ("bdf", "digital"),
    [(False, (-128, 127)), (False, (0, 65535)), (False, (-32768, 32767)), (True, (-9, 2**23 - 1))],
)
def test_a_long_signal_is_scaled_to_the_same_bits_and_marked_where_it_clips(
    path, bdf, digital, record_s, monkeypatch
):
    values = sine()
    values[[0, 137, 499]], values[[500, 999]] = 900, -900
    stamps_s = record_s * np.arange(round(10 / record_s))
    stamps_s[len(stamps_s) // 2 :] += 2
    write_edf(
        path,
        two_signals(values=values, digital=digital),
        bdf=bdf,
        record_s=record_s,
        stamps_s=stamps_s.round(2),
    )
    recording, plain_marks, marks = open_recording(path), np.zeros(1200, bool), np.zeros(1200, bool)
    # As the electrode leaves it, when its reference is read.
    plain_marks[42] = marks[42] = True
    plain = recording.read(1, at_limits=plain_marks)
    monkeypatch.setattr("cohort.measure.filters.COMPILED_FROM_SAMPLES", 0)
    monkeypatch.setattr("cohort.read.edf.samples.Calibration.scale", pytest.fail)
    np.testing.assert_array_equal(recording.read(1, at_limits=marks), plain, strict=True)
    assert (
        np.flatnonzero(marks).tolist() == np.flatnonzero(plain_marks).tolist() == [0, 42, 137, 499, 700, 1199]
    )
