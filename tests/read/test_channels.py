"""Which signals are EEG, their names, derivations, profiles and a row's overrides."""

import numpy as np
import pytest
from pydantic import ValidationError

from cohort.errors import RecordError
from cohort.model import Record
from cohort.read.night import input_files, open_eeg
from cohort.read.settings import SignalSettings
from tests.support.edf import Trace, sine, write_edf

SHHS = ["SaO2", "H.R.", "EEG(sec)", "ECG", "EMG", "EOG(L)", "EOG(R)", "EEG", "THOR RES"]
MESA = ["EKG", "EOG-L", "EEG1", "EEG2", "EEG3", "EEG1_Off", "EEG2_Off", "EEG3_Off"]
CHAT = ["C3", "C4", "M1", "M2", "E1", "E2", "Cz", "ECG1"]


def level(place):
    """Each signal is constant, and no two differences of them are equal."""
    return float(place**2 % 397)


@pytest.fixture
def night(tmp_path):
    def open_written(labels, *, row=None, rate_hz=10, notes=(), stamps_s=None, **settings):
        traces = [
            label if isinstance(label, Trace) else Trace(label, np.full(30 * rate_hz, level(place)), rate_hz)
            for place, label in enumerate(labels)
        ]
        notes = [(0, 30, "Sleep stage N2"), *notes]
        path = write_edf(tmp_path / "night.edf", traces, annotations=notes, stamps_s=stamps_s)
        return open_eeg(Record("a", path, overrides=row or {}), SignalSettings(**settings))

    return open_written


def labels_of(opened):
    return {name: opened.channel(name).labels for name in opened.channels}


def code_of(action, *arguments):
    with pytest.raises(RecordError) as caught:
        action(*arguments)
    return caught.value.code


@pytest.mark.parametrize(
    "label",
    [
        "C4-A1",
        "c4-m1",
        "EEG C4-A1",
        "C4A1",
        "C4:M1",
        "C4 - M1",
        "EEG_C4_M1",
        "C4",
        "EEG C4-REF",
        "C4-LE",
        "PSG_C4",
    ],
)
def test_c4_is_found_in_any_spelling(night, label):
    opened = night(["EOG E1-M2", "C3-A2", label, "Chin1"])
    assert opened.channels == ("C3", "C4")
    assert opened.pick("C4") == opened.pick("c4-a1") == ("C4", None)
    assert opened.channel("C4").labels == (label,)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (CHAT, {"C3": ("C3", "M2"), "C4": ("C4", "M1"), "Cz": ("Cz", "M1", "M2")}),
        (["EEG T3-Ref", "EEG A2-Ref"], {"T7": ("EEG T3-Ref", "EEG A2-Ref")}),
        (["C4-Fpz", "M1-Fpz"], {"C4": ("C4-Fpz", "M1-Fpz")}),
        (["C4-M2", "M1-M2"], {"C4": ("C4-M2", "M1-M2")}),
        (["C4-LE", "A1-LE"], {"C4": ("C4-LE", "A1-LE")}),
        (["C4", "M1", "C4-M1"], {"C4": ("C4-M1",)}),
        (["C4-M1", "M1"], {"C4": ("C4-M1",)}),
        (["C4-Cz", "M1-Fpz"], {"C4-Cz": ("C4-Cz",)}),
        (["C4-M2", "C4-M1"], {"C4-M2": ("C4-M2",), "C4": ("C4-M1",)}),
    ],
)
def test_opposite_mastoid_is_subtracted_only_across_a_common_reference(night, labels, expected):
    opened = night(labels)
    assert labels_of(opened) == expected
    for name, used in expected.items():
        first, *references = (level(labels.index(label)) for label in used)
        np.testing.assert_allclose(
            opened.signal(name).samples_uv, first - np.mean(references or 0), atol=0.02
        )


@pytest.mark.parametrize("labels", [["C4-AVG"], ["C4", "M2"], ["C4", "M1-Fpz"]])
def test_electrode_that_is_evidently_against_another_reference_gets_a_note(night, labels):
    name, note = night(labels).pick("C4")
    assert name == "C4"
    assert "used as stored" in note


def test_subtraction_can_be_turned_off(night):
    assert night(CHAT, subtract_mastoid=False, profile="chat").channel("C4").labels == ("C4",)


def test_electrode_and_mastoid_are_each_read_in_their_own_unit(night):
    mastoid = Trace("M1", np.full(3000, 0.01), unit="mV", physical=(-0.5, 0.5))
    signal = night([Trace("C4", sine(30)), mastoid]).signal("C4")
    assert signal.samples_uv.dtype == np.float32
    np.testing.assert_allclose(signal.samples_uv, sine(30) - 10, atol=0.02)


@pytest.mark.parametrize(
    ("labels", "code"),
    [
        (["C4-A1", "C4-M1"], "duplicate_label"),
        (["C4", "M1", "A1"], "duplicate_label"),
        (["C4", Trace("M1", sine(30))], "mixed_rates"),
        (["C4", Trace("M1", sine(30, 10), 10, unit="")], "unknown_unit"),
        ([Trace("C4", sine(30), header={"physical_min": 500})], "no_calibration"),
    ],
)
def test_unusable_channel_is_listed_and_fails_alone_when_used(night, labels, code):
    opened = night([*labels, "O1-M2"])
    assert opened.channels == ("C4", "O1")
    assert code_of(opened.channel, "C4") == code_of(opened.signal, "C4") == code
    assert len(opened.signal("O1").samples_uv) == 300


def test_other_signals_are_never_taken_for_eeg(night):
    others = [
        "EEG EKG1-REF",
        "EEG LOC-REF",
        "EEG 26-REF",
        "EEG Mark1",
        "E1-M2",
        "E2",
        "M2",
        "A1-A2",
        "SpO2",
        "CO2",
    ]
    assert night([*others, Trace("O2", sine(30), unit="%"), "EEG F4-M1"]).channels == ("F4",)


@pytest.mark.parametrize("label", ["EEG", "EEG Fpz-Cz", "C3-A2", "EEG Channel-1"])
def test_only_eeg_channel_stands_in_with_a_note(night, label):
    opened = night(["ECG", label, "EOG"])
    name, note = opened.pick("C4")
    assert (opened.channel(name).labels, opened.profile) == ((label,), None)
    assert "only EEG channel" in note


@pytest.mark.parametrize(
    "labels",
    [["C3-A2", "F4-A1"], ["EEG", "C3-A2"], ["EEG1", "EEG2", "EEG3"], ["EEG", "EEG2", "EEG3"], ["Ch1"]],
)
def test_without_c4_or_a_sole_channel_the_error_lists_the_labels_and_the_remedy(night, labels):
    with pytest.raises(RecordError, match="channel column") as caught:
        night(labels).pick("C4")
    assert all(f'"{label}"' in caught.value.message for label in labels)


@pytest.mark.parametrize("c3", ["EEG(sec)", "EEG (sec)", "EEG sec", "EEG2", "EEG 2", "eeg(SEC)"])
def test_shhs_is_detected_by_eeg_beside_any_of_its_c3_labels(night, c3):
    opened = night([c3 if label == "EEG(sec)" else label for label in SHHS])
    assert (opened.profile, opened.warnings) == ("shhs", ())
    assert list(labels_of(opened).items()) == [("C4", ("EEG",)), ("C3", (c3,))]
    assert opened.pick("EEG") == ("C4", None)


def test_one_label_means_different_channels_in_different_profiles(night):
    assert labels_of(night(MESA, profile="MESA")) == {"Fz-Cz": ("EEG1",), "Cz-Oz": ("EEG2",), "C4": ("EEG3",)}
    assert labels_of(night(["EEG2"], profile="shhs")) == {"C3": ("EEG2",)}
    assert night(["EEG2"]).channels == ("EEG2",)


def test_guess_from_merely_numbered_labels_is_reported(night):
    assert "EEG3 as C4" in night(MESA, rate_hz=256).warnings[0].detail
    assert night(MESA, rate_hz=256, profile="mesa").warnings == ()


def test_sleep_edf_keeps_its_bipolar_names(night):
    opened = night(["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"], rate_hz=100)
    assert (opened.profile, opened.channels) == ("sleep-edf", ("Fpz-Cz", "Pz-Oz"))
    assert opened.pick("EEG Pz-Oz") == ("Pz-Oz", None)


def test_geodesic_net_counts_as_eeg_where_e1_and_e2_alone_are_eyes(night):
    names = [f"E{number}" for number in range(1, 257)]
    assert night([*names, "Cz", "ECG"]).channels == (*names, "Cz")
    assert night([f"EEG {name}-VREF" for name in names]).channels == tuple(names)


def test_biosemi_labels_are_not_those_of_the_ten_twenty_system(night):
    names = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
    opened = night([*names, "EXG1", "Status"])
    assert labels_of(opened) == {name: (name,) for name in names}
    assert code_of(opened.pick, "C4") == "missing_channel"
    assert night(names, row={"channel": "C4"}).pick("C4") == ("C4", None)


def test_jobs_channels_are_the_only_ones_and_a_missing_one_is_not_replaced(night):
    opened = night([*SHHS, "F4", "M1"], channels={"C4": ["Nope"], "C3": ["No", "EEG"], "Front": "F4-A1"})
    assert opened.channels == ("C4", "C3", "Front")
    assert (opened.channel("C3").labels, opened.channel("Front").labels) == (("EEG",), ("F4", "M1"))
    assert code_of(opened.channel, opened.pick("C4")[0]) == "missing_channel"


@pytest.mark.parametrize(
    ("labels", "channel", "name", "used"),
    [
        (SHHS, "c3", "C3", ("EEG(sec)",)),
        (SHHS, "C3-A2", "C3", ("EEG(sec)",)),
        (SHHS, "EEG(sec)", "C3", ("EEG(sec)",)),
        (["Ch1", "Ch2"], "ch2", "ch2", ("Ch2",)),
        (CHAT, "C3", "C3", ("C3", "M2")),
        (CHAT, "C3-M1", "C3-M1", ("C3", "M1")),
        (CHAT, "Cz-C4", "Cz-C4", ("Cz", "C4")),
        (["C4-A1", "C4-M1"], "C4-A1", "C4", ("C4-A1",)),
    ],
)
def test_rows_channel_is_a_name_a_label_or_a_derivation(night, labels, channel, name, used):
    opened = night(labels, row={"channel": channel}, channel="O1")
    assert opened.pick("C4") == (name, None)
    assert name in opened.channels
    assert opened.channel(name).labels == used


def test_rows_channel_that_is_absent_is_not_replaced_by_the_only_one(night):
    opened = night(["EEG"], row={"channel": "F3"})
    assert code_of(opened.channel, opened.pick("C4")[0]) == "missing_channel"


def test_job_defines_and_extends_profiles(night):
    profiles = {
        "Lab": {"channels": {"C4": ["Right"]}, "unit": "mv", "min_age": 18, "detect": {"channels": ["C4"]}},
        "shhs": {"channels": {"C3": "EEG(2nd)"}},
    }
    opened = night([Trace("Right", sine(30), unit="")], profiles=profiles)
    assert (opened.profile, opened.channel("C4").unit) == ("lab", "mV")
    assert "no EEG unit" in opened.warnings[0].detail
    for c3 in ("EEG(2nd)", "EEG2"):
        assert night(["EEG", c3], profiles=profiles).channel("C3").labels == (c3,)
    assert SignalSettings(profile="lab", profiles=profiles).min_age() == 18
    assert SignalSettings(profile="shhs", profiles=profiles).min_age() == 40


def test_profiles_unit_never_overrules_a_header(night):
    assert night([Trace("EEG", sine(30), unit="mV")], profile="shhs").channel("C4").unit == "mV"


def test_rows_unit_and_invert_apply_and_a_contradicted_header_is_reported(night):
    eeg = Trace("C4", sine(30) / 1000, physical=(-0.25, 0.5))
    opened = night([eeg], row={"unit": "mV", "invert": True})
    channel = opened.channel("C4")
    assert (channel.unit, channel.inverted, channel.range_uv) == ("mV", True, (-500, 250))
    np.testing.assert_allclose(opened.signal("C4").samples_uv, -sine(30), atol=0.01)
    assert "in uV, but it is read in mV" in opened.warnings[0].detail


def test_clipping_is_counted_in_the_first_and_the_last_sample_and_in_a_long_stretch(night):
    samples = np.zeros(3100)
    samples[[0, 7, 8, 3099]], samples[1003:1297] = 900, -900
    found = night([Trace("C4", samples)]).clipped_per_second("C4")
    np.testing.assert_allclose(found, (samples != 0).reshape(31, 100).mean(axis=1), rtol=1e-6)


def test_clipping_of_either_electrode_is_counted_in_its_second(night):
    electrode, mastoid = np.zeros(3100), np.zeros(3100)
    electrode[100:125], mastoid[120:130], mastoid[-100:] = 900, -900, 900
    traces = [Trace("C4", electrode, digital=(-128, 127)), Trace("M1", mastoid)]
    expected = np.zeros(35)
    expected[[1, 34]] = 0.3, 1
    np.testing.assert_allclose(night(traces, stamps_s=[*range(30), 34]).clipped_per_second("C4"), expected)


@pytest.mark.parametrize(
    ("labels", "text", "marked"),
    [
        (SHHS, "Artifact", "C4 C3"),
        (SHHS, "Movement artefact", "C4 C3"),
        (SHHS, "BAD_muscle", "C4 C3"),
        (SHHS, "Signal artifact@@EEG", "C4"),
        (SHHS, "Signal artifact@@EEG(sec)", "C3"),
        (SHHS, "Artifact@@C3-A2", "C3"),
        (SHHS, "Artifact C4", "C4"),
        (SHHS, "ECG artifact@@EEG", "C4"),
        (SHHS, "Pulse artifact@@EEG", "C4"),
        (SHHS, "SpO2 artifact@@EEG", ""),
        (SHHS, "ECG artifact", ""),
        (SHHS, "SpO2 artifact", ""),
        (SHHS, "SpO2_artifact", ""),
        (SHHS, "Respiratory artifact", ""),
        (SHHS, "Distal pH artifact", ""),
        (SHHS, "Artifact@@THOR RES", ""),
        (SHHS, "Artifact-free", ""),
        (SHHS, "Arousal@@EEG", ""),
        (CHAT, "Artifact@@EEG", "C3 C4 Cz"),
        (CHAT, "Artifact@@EEG3", "C3 C4 Cz"),
        (CHAT, "Artifact@@A1", "C4 Cz"),
        (CHAT, "Artifact@@C4-M1", "C4"),
        (CHAT, "Artifact@@C3,Cz", "C3 Cz"),
        (CHAT, "Artifact@@E1-M2", ""),
    ],
)
def test_artifact_applies_to_the_eeg_channels_that_it_was_marked_on(night, labels, text, marked):
    opened = night(labels, notes=[(3, 2, text)])
    assert [
        name for name in opened.channels if opened.artifacts(name, opened.recording.annotations)
    ] == marked.split()


def test_sex_codes_and_minimum_age_apply_only_where_named():
    assert (SignalSettings().resolved_sex_codes(), SignalSettings().min_age()) == ({}, None)
    assert SignalSettings(profile="shhs").resolved_sex_codes() == {"1": "M", "2": "F"}
    assert SignalSettings(profile="sleep-edf").resolved_sex_codes() == {"1": "F", "2": "M"}
    assert SignalSettings(profile="shhs", sex_codes={"0": "female"}).resolved_sex_codes() == {"0": "F"}


def test_events_of_a_job_add_to_those_of_the_built_in_profile():
    settings = SignalSettings(profile="mesa", profiles={"mesa": {"events": {"OA": "Obstructive apnea"}}})
    assert settings.named_profile().events == {"Unsure": "Hypopnea", "OA": "Obstructive apnea"}


@pytest.mark.parametrize("study", ["lab", "mros"])
def test_fingerprint_holds_the_events_of_a_profile_that_only_a_files_name_chooses(study):
    def shape(meaning):
        return SignalSettings(profiles={study: {"events": {"Unsure": meaning}}}).per_night()

    assert shape("Hypopnea") != shape("Mixed apnea")


def test_fingerprint_holds_a_profiles_labels_and_not_what_only_the_cohort_uses():
    def shape(profile):
        return SignalSettings(profile="shhs", profiles={"shhs": profile}).per_night()

    assert (
        shape({})
        == shape({"min_age": 50})
        == SignalSettings(profile="shhs", sex_codes={"1": "F"}).per_night()
    )
    assert shape({}) != shape({"channels": {"C3": ["EEG(2nd)"]}})


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"profile": "shs"}, 'Did you mean "shhs"'),
        ({"unit": "furlong"}, "V, mV, uV or nV"),
        ({"stage_coding": "aams"}, 'Did you mean "aasm"'),
        ({"stage_coding": {"4": "deeep"}}, "is not a stage"),
        ({"channels": {"T3": ["a"], "T7": ["b"]}}, "same channel"),
        ({"profiles": {"lab": {"detect": {"channels": ["C4"]}}}}, "not among its channels"),
    ],
)
def test_bad_setting_names_its_remedy(settings, advice):
    with pytest.raises(ValidationError, match=advice):
        SignalSettings(**settings)


def test_bad_override_fails_its_record(night):
    assert code_of(lambda: night(["C4"], row={"epoch_s": 0})) == "bad_override"


def test_hypnogram_given_as_the_recording_is_explained(night):
    with pytest.raises(RecordError, match="hypnogram column"):
        night([])


def test_coordinate_system_is_an_input_where_it_lies_beside_the_electrodes(tmp_path):
    record = Record("a", tmp_path / "a.edf", electrodes=tmp_path / "sub-1_space-CapTrak_electrodes.tsv")
    assert set(input_files(record)) == {"edf", "electrodes"}
    (tmp_path / "sub-1_space-CapTrak_coordsystem.json").touch()
    assert set(input_files(record)) == {"edf", "electrodes", "coordsystem"}
