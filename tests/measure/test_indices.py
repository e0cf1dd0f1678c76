import numpy as np
import pytest
from scipy import signal

import cohort
from cohort.measure.indices import critical_values, sws_indices
from cohort.model import Stage

COLUMNS = ["envelope_uv", "swp_uv2", "relative_swp_pct"]


def eeg(rate_hz, seconds=240, seed=0):
    """Pink noise, with slow waves in some stretches and muscle in others."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(int(seconds * rate_hz)) / rate_hz
    background = signal.lfilter([1], [1, -0.95], rng.normal(0, 3, len(time_s)))
    waves = 90 * np.sin(2 * np.pi * 0.9 * time_s) * (time_s % 50 < 15)
    muscle = rng.normal(0, 40, len(time_s)) * (time_s % 70 > 60)
    return background + waves + muscle + 30


def band_passed(samples, rate_hz):
    sos = signal.butter(4, [0.5, min(35, 0.45 * rate_hz)], "bandpass", fs=rate_hz, output="sos")
    return signal.sosfiltfilt(sos, samples)


def periodograms_by_second(y, rate_hz):
    freq_hz, _, psd = signal.spectrogram(
        y, rate_hz, "hamming", nperseg=4 * rate_hz, noverlap=3 * rate_hz, detrend=False
    )
    seconds = range(len(y) // rate_hz)
    return freq_hz, np.array([psd[:, max(second - 4, 0) : second + 1].mean(axis=1) for second in seconds])


def transcription(samples, rate_hz):
    """The definition, step by step, in float64."""
    y = band_passed(samples, rate_hz)
    low_pass = signal.butter(8, 2, fs=rate_hz, output="sos")
    upper = signal.sosfiltfilt(low_pass, np.maximum(y, 0))
    lower = -signal.sosfiltfilt(low_pass, np.maximum(-y, 0))
    freq_hz, psd = periodograms_by_second(y, rate_hz)
    slow, broad = (psd[:, (freq_hz > 0.49) & (freq_hz < top + 0.01)].sum(axis=1) * 0.25 for top in (2, 35))
    return np.column_stack([(upper - lower).reshape(-1, rate_hz).mean(axis=1), slow, 100 * slow / broad])


@pytest.mark.parametrize("rate_hz", [50, 64, 70, 71, 100, 125, 128, 200, 256, 500])
def test_indices_are_within_a_tenth_of_a_percent_of_the_definition(rate_hz):
    samples = eeg(rate_hz)
    found = cohort.sws_indices(samples, rate_hz)
    assert list(found["time_s"]) == list(range(240))
    np.testing.assert_allclose(found[COLUMNS][30:-30], transcription(samples, rate_hz)[30:-30], rtol=1e-3)


@pytest.mark.parametrize("name", ["dynamo", "ucddb018"])
def test_every_second_of_real_eeg_is_within_a_tenth_of_a_percent(shared_data, name):
    path = shared_data / "real" / f"{name}.edf"
    label = path.read_bytes()[256:272].decode().strip()
    recorded = cohort.read_signal(path, label)
    found = cohort.sws_indices(recorded.samples_uv, recorded.rate_hz)[COLUMNS].to_numpy()[30:-30]
    expected = transcription(recorded.samples_uv, int(recorded.rate_hz))[30:-30]
    is_live = expected[:, 0] > 0.1
    np.testing.assert_allclose(found[is_live], expected[is_live], rtol=1e-3)


def test_a_slow_sine_has_its_closed_form_indices():
    time_s = np.arange(12_000) / 100
    middle = cohort.sws_indices(50 * np.sin(2 * np.pi * 1.5 * time_s), 100)[40:80].mean()
    np.testing.assert_allclose(middle[COLUMNS], [50 * 2 / np.pi, 50**2 / 2, 100], rtol=2e-3)


def test_an_amplifiers_offset_changes_nothing():
    samples = eeg(125)
    plain, offset = (cohort.sws_indices(samples + uv, 125)[COLUMNS] for uv in (0, 20_000))
    np.testing.assert_allclose(offset, plain, rtol=1e-3)


def test_each_side_of_a_gap_is_measured_alone_and_the_gap_is_null():
    samples = eeg(100)
    samples[10_000:13_000] = np.nan
    found = cohort.sws_indices(samples, 100)[COLUMNS].to_numpy()
    assert np.isnan(found[100:130]).all()
    np.testing.assert_allclose(found[:100], cohort.sws_indices(samples[:10_000], 100)[COLUMNS], rtol=1e-4)
    np.testing.assert_allclose(found[130:], cohort.sws_indices(samples[13_000:], 100)[COLUMNS], rtol=1e-4)


def test_a_flat_line_has_no_relative_power():
    samples = eeg(100)
    samples[6_000:18_000] = 7
    assert cohort.sws_indices(samples, 100)["relative_swp_pct"][90:150].isna().all()
    flat = cohort.sws_indices(np.full(3000, 7.0), 100)
    assert flat["relative_swp_pct"].isna().all()
    assert (flat["swp_uv2"] == 0).all()


def test_a_rate_that_is_not_whole_keeps_time_and_amplitude():
    def sampled(rate_hz):
        time_s = np.arange(int(600 * rate_hz)) / rate_hz
        return 40 * np.sin(2 * np.pi * time_s) * (1.5 + np.sin(time_s / 5)) + 10 * np.sin(
            2 * np.pi * 11 * time_s
        )

    found, expected = (cohort.sws_indices(sampled(rate), rate)[COLUMNS][30:-30] for rate in (102.4, 102))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("n_samples", [0, 1, 99, 100, 399, 400])
def test_a_short_signal_gives_one_row_for_each_whole_second(n_samples):
    found = cohort.sws_indices(eeg(100)[:n_samples], 100)
    assert len(found) == n_samples // 100
    assert found["swp_uv2"].notna().sum() == (4 if n_samples == 400 else 0)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [(np.zeros((2, 500)), 100, "one channel"), (np.zeros(500), 0, "rate_hz"), ([1, np.inf], 100, "infinite")],
)
def test_a_mistake_is_named(samples, rate_hz, cause):
    with pytest.raises(cohort.CohortError, match=cause):
        cohort.sws_indices(samples, rate_hz)


@pytest.mark.parametrize("rate_hz", [64, 125])
def test_stage_spectra_add_up_the_periodograms_of_the_stages_seconds(rate_hz):
    y = band_passed(eeg(rate_hz), rate_hz)
    stages = np.repeat(np.array([0, 2, 3, 3, 2, 4, 2, 5], np.int8), 30)
    found = sws_indices(y.astype(np.float32), rate_hz, stages)
    freq_hz, psd = periodograms_by_second(y, rate_hz)
    np.testing.assert_allclose(found.freq_hz, freq_hz[freq_hz < 35.1])
    for stage in Stage:
        expected = psd[stages == stage][:, freq_hz < 35.1].sum(axis=0)
        np.testing.assert_allclose(found.summed_psd_uv2_hz[stage], expected, rtol=1e-3)


@pytest.mark.parametrize(("epoch_s", "needed"), [(30, 6), (20, 4), (4, 1), (32, 7)])
def test_epoch_with_exactly_a_fifth_of_its_seconds_above_threshold_is_n3(epoch_s, needed):
    index = np.zeros(2 * epoch_s)
    index[:needed] = index[epoch_s : epoch_s + needed - 1] = 10
    assert list(critical_values(index, epoch_s) > 5) == [True, False]


def test_a_null_second_is_never_above_a_threshold():
    index = np.full(60, np.nan)
    index[:6] = index[30:35] = 9
    np.testing.assert_array_equal(critical_values(index, 30), [9, np.nan])
    np.testing.assert_array_equal(critical_values(index, 30, n_epochs=3), [9, np.nan, np.nan])
