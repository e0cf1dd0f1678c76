import numpy as np
import pytest
from scipy import signal, stats

from cohort.measure import filters, night_spectrum
from cohort.model import Stage

FREQ_HZ = np.arange(4201) / 60


def eeg(rate_hz, seconds):
    white = np.random.default_rng(0).normal(0, 5, rate_hz * seconds)
    return signal.lfilter([1], [1, -0.95], white).astype(np.float32)


def high_passed(samples_uv, onsets_s):
    return np.concatenate(list(night_spectrum.high_passed_windows(samples_uv, 100, onsets_s))).ravel()


@pytest.mark.parametrize("compiled_from", [0, filters.COMPILED_FROM_SAMPLES])
@pytest.mark.parametrize("rate_hz", [50, 100, 125, 256])
def test_spectrum_is_scipys_periodogram_after_scipys_fir(rate_hz, compiled_from, monkeypatch):
    monkeypatch.setattr(filters, "COMPILED_FROM_SAMPLES", compiled_from)
    samples_uv, onsets_s = eeg(rate_hz, 1500), np.delete(np.arange(37, 1400, 30), [3, 20])
    taps = signal.firwin(33 * rate_hz | 1, 0.05, pass_zero=False, window="hamming", fs=rate_hz)
    filtered = signal.fftconvolve(samples_uv.astype(float), taps, mode="same")
    windows = [filtered[at * rate_hz : (at + 30) * rate_hz] for at in onsets_s]
    freq_hz, psd = signal.periodogram(windows, rate_hz, "boxcar", nfft=60 * rate_hz, detrend=False)
    found = night_spectrum.mean_periodogram(samples_uv, rate_hz, onsets_s)
    np.testing.assert_allclose(night_spectrum.frequencies_hz(rate_hz), freq_hz[freq_hz < 70.001])
    np.testing.assert_allclose(found, psd.mean(axis=0)[: len(found)], rtol=5e-4)


@pytest.mark.parametrize(("freq_hz", "gain"), [(0.05, 0.5), (0.1, 1), (1, 1)])
def test_high_pass_has_half_gain_at_a_twentieth_of_a_hertz_and_no_delay(freq_hz, gain):
    wave = np.sin(2 * np.pi * freq_hz * np.arange(60_000) / 100)
    np.testing.assert_allclose(high_passed(wave, np.arange(30, 570, 30)), gain * wave[3000:-3000], atol=0.005)


def test_amplifier_offset_changes_no_bin():
    samples_uv, onsets_s = eeg(100, 600), np.arange(0, 600, 30)
    plain, offset = (night_spectrum.mean_periodogram(samples_uv + dc, 100, onsets_s) for dc in (0, 20_000))
    np.testing.assert_allclose(offset, plain, rtol=2e-3)


def test_each_side_of_a_gap_is_filtered_alone():
    samples_uv = eeg(100, 300)
    samples_uv[10_000:11_000] = samples_uv[11_001:12_000] = np.nan
    samples_uv[:10_000] += 500
    alone = high_passed(samples_uv[12_000:], np.arange(0, 180, 30))
    np.testing.assert_allclose(high_passed(samples_uv, np.arange(120, 300, 30)), alone, atol=1e-4)


def test_windows_run_from_the_first_to_the_last_sleep_epoch_with_wake_included():
    stages = np.repeat(
        [Stage.W, Stage.N1, Stage.W, Stage.UNSCORED, Stage.R, Stage.W], [45, 30, 30, 30, 30, 90]
    )
    onsets_s = night_spectrum.window_onsets_s(stages)
    assert onsets_s.tolist() == [45, 75, 105, 135]
    clean = night_spectrum.clean_windows(np.arange(255) == 104, onsets_s)
    assert clean.tolist() == [True, False, True, True]


def test_bins_within_one_hertz_of_the_mains_are_not_usable():
    usable = night_spectrum.usable_bins(FREQ_HZ, 0.1, 70, (50, 60))
    assert np.flatnonzero(~usable).tolist() == [
        *range(6),
        *range(49 * 60, 51 * 60 + 1),
        *range(59 * 60, 61 * 60 + 1),
    ]


def test_band_holds_its_upper_edge_and_only_the_lowest_its_lower():
    upper, lowest = night_spectrum.band_bins(FREQ_HZ, [(2, 4), (0.1, 2)])
    assert np.flatnonzero(lowest).tolist() == list(range(6, 121))
    assert np.flatnonzero(upper).tolist() == list(range(121, 241))


def test_entropy_is_one_for_white_noise_zero_for_a_line_and_otherwise_scipys():
    bands = night_spectrum.band_bins(FREQ_HZ, [(0.1, 2), (8, 13)])
    power = np.array([np.ones(4201), FREQ_HZ == 10, 1 / (1 + FREQ_HZ) ** 2])
    sloped = [stats.entropy(power[2, band], base=band.sum()) for band in bands]
    np.testing.assert_allclose(night_spectrum.spectral_entropy(power, bands), [[1, 1], [np.nan, 0], sloped])


def test_relative_power_is_a_share_and_null_with_no_power_or_no_bin():
    bands = night_spectrum.band_bins(FREQ_HZ, [(0.1, 2), (80, 90)])
    found = night_spectrum.relative_power(np.array([np.full(4201, 3.0), np.zeros(4201)]), bands)
    np.testing.assert_allclose(found, [[115 / 4201, np.nan], [np.nan, np.nan]])
