import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from cohort.measure import filters
from cohort.measure.compiled import LANES, band_pass, periodograms, products, waves
from cohort.measure.crossings import find_waves
from cohort.measure.indices import sws_indices
from cohort.measure.labels import epochs_above, label_night
from cohort.measure.night_spectrum import mean_periodogram
from cohort.measure.quality import assess
from cohort.measure.quality.bands import bands_of
from cohort.model import Hypnogram
from tests.support.kernel_digests import kernel_digests
from tests.support.plain_waves import plain_filter, waves_of


@pytest.mark.parametrize("rate_hz", [50, 64, 100, 125, 128, 200, 250, 256, 500, 512, 96, 98])
def test_the_compiled_kernels_equal_the_plain_code(rate_hz, monkeypatch):
    rng = np.random.default_rng(rate_hz)
    n_seconds = 1701 + rate_hz % 64
    raw = (rng.normal(0, 0.5, n_seconds * rate_hz).cumsum() + rng.normal(900, 9, n_seconds * rate_hz)).astype(
        "f4"
    )
    raw[40 * rate_hz + 3 : 45 * rate_hz] = np.nan
    stages = rng.integers(0, 6, 100).astype(np.int8).repeat(30)[:n_seconds]

    def measured():
        y = filters.band_pass(raw, rate_hz, 0.5, 35)
        return y, sws_indices(y, rate_hz, stages)

    plain_y, plain = measured()
    used = []
    for module, name in ((band_pass, "filter_stretch"), (periodograms, "reduce_windows")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, real=real: used.append(real) or real(*given))
    monkeypatch.setattr(filters, "COMPILED_FROM_SAMPLES", 0)
    monkeypatch.setattr(band_pass, "_MARGINS_A_LANE", 1 + rate_hz % 3)
    compiled_y, compiled = measured()
    assert len(set(used)) == (1 if rate_hz == 98 else 2)
    np.testing.assert_allclose(compiled_y, plain_y, atol=5e-4)
    for name in ("envelope_uv", "swp_uv2", "relative_swp_pct", "summed_psd_uv2_hz"):
        np.testing.assert_allclose(getattr(compiled, name), getattr(plain, name), rtol=1e-4, atol=1e-7)


def test_a_flat_night_has_no_power_in_the_compiled_filter_either():
    raw = np.full(10_000 * 125, 7.3, np.float32)
    found = sws_indices(filters.band_pass(raw, 125, 0.5, 35), 125, np.zeros(10_000, np.int8))
    assert (found.swp_uv2 == 0).all()
    assert np.isnan(found.relative_swp_pct).all()


@pytest.mark.parametrize("level_uv", [0, 125, -3000])
def test_a_lead_that_comes_off_for_a_while_has_no_power_meanwhile(level_uv):
    raw = np.random.default_rng(0).normal(0, 20, 10_000 * 125).astype(np.float32)
    raw[1000 * 125 : 3000 * 125] = level_uv
    found = sws_indices(filters.band_pass(raw, 125, 0.5, 35), 125, np.zeros(10_000, np.int8))
    assert np.isnan(found.relative_swp_pct[1030:2970]).all()
    assert not np.isnan(found.relative_swp_pct[3000:]).any()


@pytest.mark.parametrize(
    ("rate_hz", "band_hz"), [(50, (0.5, 22.5)), (125, (0.1, 4)), (512, (0.1, 4)), (2048, (0.5, 35))]
)
def test_the_recursion_in_float32_is_scipys_in_float64_on_a_drifting_amplifier(rate_hz, band_hz):
    n_samples = max(1_000_000, round(420 * rate_hz / band_hz[0]))
    rng = np.random.default_rng(rate_hz)
    raw = signal.lfilter([1], [1, -np.exp(-6 / rate_hz)], rng.normal(0, 100 / rate_hz**0.5, n_samples))
    raw = (raw + np.linspace(20_000, 25_000, n_samples)).astype(np.float32)
    assert filters.has_compiled_filter(n_samples, rate_hz, band_hz)
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    expected = signal.sosfiltfilt(sections, raw.astype(float))
    error = (filters.band_pass(raw, rate_hz, *band_hz) - expected)[80 * rate_hz : -80 * rate_hz]
    assert np.abs(error).max() < 5e-4 * expected.std()


@pytest.mark.parametrize("rate_hz", [2, 15, 50, 96, 125])
def test_the_compiled_periodograms_are_numpys_for_every_radix_and_any_number_of_windows(rate_hz):
    rng = np.random.default_rng(rate_hz)
    seconds, taper = rng.normal(size=(40, rate_hz)).astype("f4"), rng.random(4 * rate_hz, "f4")
    bands, shares = rng.random((2 * rate_hz + 1, 2), "f4"), rng.random((3, 37), "f4")
    squares = np.abs(np.fft.rfft([seconds[at : at + 4].ravel() * taper for at in range(37)])) ** 2
    powers, summed = periodograms.reduce_windows(seconds, taper, bands, shares)
    np.testing.assert_allclose(powers, (squares @ bands).T, rtol=1e-5)
    np.testing.assert_allclose(summed, shares @ squares, rtol=1e-5)


@pytest.mark.parametrize("n_windows", [1, 16, 19])
def test_the_compiled_night_spectrum_equals_the_plain_one_beside_a_gap_and_an_offset(n_windows, monkeypatch):
    raw = np.random.default_rng(0).normal(5000, 20, 700 * 125).astype(np.float32)
    raw[: 100 * 125 + 3] = np.nan
    onsets_s = 101 + 30 * np.arange(n_windows)
    plain = mean_periodogram(raw, 125, onsets_s)
    monkeypatch.setattr(filters, "COMPILED_FROM_SAMPLES", 0)
    np.testing.assert_allclose(mean_periodogram(raw, 125, onsets_s), plain, rtol=1e-3, atol=1e-3)
    with pytest.raises(IndexError, match="outside"):
        mean_periodogram(raw, 125, np.array([671]))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_compiled_search_finds_the_waves_of_the_plain_definition(sign):
    white = np.random.default_rng(0).normal(0, 15, 1_050_000)
    raw = (sign * signal.lfilter([1], [1, -0.97], white)).astype(np.float32)
    raw[:7] = np.nan
    assert filters.has_compiled_filter(len(raw) - 7, 200, (0.1, 4))
    found = find_waves(raw, 200, spans_s=[(100.035, 900.035)])
    expected = waves_of(plain_filter(raw[7:], 200)[20_000:180_000], 200)
    assert len(found) == len(expected) > 1000
    tolerances_s = {"start_s": 2e-3, "upward_s": 2e-3, "end_s": 2e-3, "trough_s": 0.0051, "peak_s": 0.0051}
    for name, tolerance_s in tolerances_s.items():
        np.testing.assert_allclose(getattr(found, name), 100.035 + expected[name], atol=tolerance_s, rtol=0)
    for name in ("trough_uv", "ptp_uv"):
        np.testing.assert_allclose(getattr(found, name), expected[name], atol=2e-3)


@pytest.mark.parametrize("at_once", [64, 2**17])
def test_half_waves_are_those_of_a_plain_loop_with_ties_zeros_and_single_samples(at_once, monkeypatch):
    monkeypatch.setattr(waves, "_SAMPLES_AT_ONCE", at_once)
    rng = np.random.default_rng(0)
    samples = np.concatenate([rng.integers(-3, 4, 2000), 9 * np.sin(np.arange(1009) / 50) // 1]).astype("f4")
    expected, start = [], 0
    for at in np.flatnonzero((samples[1:] < 0) != (samples[:-1] < 0)):
        extreme_at = max(range(start, at + 1), key=lambda place: (abs(samples[place]), place))
        crossing = at + float(samples[at] / (samples[at] - samples[at + 1]))
        expected.append((crossing, extreme_at, abs(samples[extreme_at])))
        start = at + 1
    np.testing.assert_array_equal(np.transpose(waves.half_waves(samples)), expected)


def test_one_missing_sample_is_a_gap_wherever_it_lies(monkeypatch):
    monkeypatch.setattr(filters, "COMPILED_FROM_SAMPLES", 0)
    monkeypatch.setattr(band_pass, "_MARGINS_A_LANE", 2)
    raw = np.random.default_rng(0).normal(0, 20, 20_011).astype("f4")
    assert filters.has_compiled_filter(len(raw), 125, (6, 25))
    for at in [*range(0, len(raw), 97), len(raw) - 1]:
        holed = raw.copy()
        holed[at] = np.nan
        assert np.flatnonzero(np.isnan(filters.band_pass(holed, 125, 6, 25))).tolist() == [at]


@pytest.mark.parametrize(
    ("n_rows", "n_seconds", "rate_hz"), [(1, 1, 4), (8, 16, 16), (13, 37, 125), (29, 50, 63)]
)
def test_the_compiled_sums_are_numpys_for_any_shape(n_rows, n_seconds, rate_hz):
    rng = np.random.default_rng(rate_hz)
    weights, seconds = rng.normal(size=(n_rows, rate_hz)), rng.normal(size=(n_seconds, rate_hz))
    seconds[n_seconds // 2, -1] = np.nan
    for rectified, samples in ((False, seconds), (True, np.abs(seconds))):
        np.testing.assert_allclose(
            products.products(weights, seconds, rectified), weights @ samples.T, atol=1e-4
        )
    expected = seconds.sum(axis=1), np.square(seconds).sum(axis=1)
    np.testing.assert_allclose(products.sums_and_squares(seconds), expected, atol=1e-4)


def test_the_compiled_quality_marks_and_bands_equal_the_plain_ones(monkeypatch):
    rng = np.random.default_rng(0)
    raw = (rng.normal(0, 20, (903, 125)) * rng.lognormal(0, 0.7, (903, 1))).astype("f4").ravel()
    raw[5003:5900] = np.nan
    y, stages = filters.band_pass(raw, 125, 0.5, 35), np.full(903, 2, np.int8)
    plain, plain_bands = assess(raw, y, 125, stages, start_s=2), bands_of(y, 125)
    monkeypatch.setattr(filters, "COMPILED_FROM_SAMPLES", 0)
    compiled, compiled_bands = assess(raw, y, 125, stages, start_s=2), bands_of(y, 125)
    assert plain.outlier.any()
    np.testing.assert_array_equal([compiled.outlier, compiled.artifact], [plain.outlier, plain.artifact])
    assert compiled.median_sd_uv == pytest.approx(plain.median_sd_uv, rel=1e-5)
    np.testing.assert_allclose(compiled_bands.power_uv2, plain_bands.power_uv2, rtol=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_labels_are_those_of_a_count_second_by_second(seed, compiled):
    rng = np.random.default_rng(seed)
    hypnogram = Hypnogram(rng.integers(0, 6, 40).astype(np.int8) if seed else np.full(40, 4, np.int8), 20, 7)
    # The last epoch runs past the end, and the thresholds lie on a value and just to either side of it.
    index = rng.choice([1, 2, 3, np.nan], 800).astype("f4")
    levels = np.array([0, 2 - 1e-12, 2, 2 + 1e-12, 3])
    [found] = label_night([index], hypnogram, levels[None], seed % 5, compiled=compiled)

    nrem = [s for s in range(7, 800) if 1 <= hypnogram.stages[(s - 7) // 20] <= 3]
    sleep_epochs = sum(1 <= stage <= 4 for stage in hypnogram.stages)
    labelled = [[s for s in nrem if float(index[s]) > level] for level in levels]
    np.testing.assert_allclose(found.sws_pct, [5 * len(each) / sleep_epochs for each in labelled])
    assert found.nrem_mean == pytest.approx(np.nanmean(index[nrem]) if nrem else np.nan, nan_ok=True)
    stops = found.bout_starts_s + found.bout_durations_s
    assert [s for bout in zip(found.bout_starts_s, stops, strict=True) for s in range(*bout)] == labelled[
        seed % 5
    ]
    assert (found.bout_starts_s[1:] > stops[:-1]).all() and (found.bout_durations_s > 0).all()


def test_epochs_above_a_threshold_are_those_of_a_plain_count():
    rng = np.random.default_rng(0)
    nights = [rng.choice([1, 2, 3, np.nan], size).astype("f4") for size in (0, 40, 1, 0, 25, 0)]
    levels = np.array([rng.permutation([0, 2 - 1e-12, 2, 2 + 1e-12, 3]) for _ in nights])
    found = epochs_above(np.concatenate(nights), np.array([len(each) for each in nights]), levels)
    for night, own, counts in zip(nights, levels, found, strict=True):
        assert counts.tolist() == [sum(float(value) > level for value in night) for level in own]


def test_eight_lanes_and_sixteen_give_the_same_bits(tmp_path):
    other = [sys.executable, "-m", "tests.support.kernel_digests", str(24 - LANES)]
    elsewhere = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.run(other, env=elsewhere, capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(24 - LANES), *kernel_digests()]


def test_a_long_flat_line_has_no_waves():
    assert len(find_waves(np.full(1_050_000, 7.3, np.float32), 125)) == 0
