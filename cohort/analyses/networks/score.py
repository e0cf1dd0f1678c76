"""From the stored spectra to band features, on the workers. The driver never holds a full spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from cohort.analyses.networks.settings import NetworkSettings
from cohort.analyses.networks.tables import AROUSALS_AND_OXYGEN, BAND_FEATURES, INDICES, NIGHT_SPECTRA
from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import QUICK_BATCH_NIGHTS, CohortView
from cohort.measure import night_spectrum
from cohort.measure.night_spectrum import HIGHEST_HZ, PADDED_S, frequencies_hz
from cohort.model import BoolArray, FloatArray, IntArray
from cohort.stats.networks.sample import mostly_missing
from cohort.text import counted, some_of

_TOP_SHARE_OF_RATE = 0.45
# The strata's spectra keep every bin around the slow oscillation's peak, and are thinned above it.
_FINE_UP_TO_HZ = 2
_COARSE_STEP_HZ = 0.25
_CHANNEL_COLUMNS = ["channel", "rate_hz", "windows", "reference_channels"]


@dataclass(frozen=True, eq=False)
class Grid:
    """The bins that every night is judged on, so that nights compare."""

    top_hz: float
    # The usable bins' places in a stored spectrum.
    usable: IntArray
    # Over the usable bins, one row a band.
    bands: BoolArray
    # The first usable bin of each step of the strata's spectra.
    steps: IntArray

    @classmethod
    def up_to(cls, top_hz: float, settings: NetworkSettings) -> "Grid":
        """Return the grid of the job's bands under a top frequency."""
        stored_hz = frequencies_hz(2 * HIGHEST_HZ)
        usable = night_spectrum.usable_bins(stored_hz, settings.range_hz[0], top_hz, settings.mains_hz)
        freq_hz = stored_hz[usable]
        ends_hz = np.where(
            freq_hz <= _FINE_UP_TO_HZ, freq_hz, np.ceil(freq_hz / _COARSE_STEP_HZ) * _COARSE_STEP_HZ
        )
        bands = night_spectrum.band_bins(freq_hz, list(settings.bands.values()))
        return cls(top_hz, np.flatnonzero(usable), bands, np.unique(ends_hz, return_index=True)[1])

    def thinned(self, values: FloatArray) -> FloatArray:
        """Return the mean of the usable bins' values in each step."""
        return np.add.reduceat(values, self.steps) / np.diff(self.steps, append=len(self.usable))

    @property
    def steps_hz(self) -> FloatArray:
        """The middle of each step."""
        return self.thinned(self.usable.astype(float)) / PADDED_S


@dataclass(frozen=True, eq=False)
class Features:
    """What the networks need of the people who count, each frame indexed by `record_id`."""

    # Each EEG node's `channel` and `band`, indexed by the node's name.
    nodes: pd.DataFrame
    # By measure, one column a node.
    values: dict[str, pd.DataFrame]
    # The normalised spectrum, one column a frequency.
    spectra: pd.DataFrame


def add_indices(cohort: CohortView) -> None:
    """Add the arousal indices and the oxygen nadir to the metrics."""
    names = [column.name for column in INDICES]
    cohort.add_metrics(cohort.read(AROUSALS_AND_OXYGEN, cohort.measured).set_index("record_id")[names])


def score_features(cohort: CohortView, settings: NetworkSettings) -> Features | None:
    """Exclude slowly sampled nights, publish `band_features`, and return those of the people who count."""
    parts = list(cohort.map_nights(_describe_channels, cohort.measured, QUICK_BATCH_NIGHTS))
    described = pa.concat_tables(parts or [NIGHT_SPECTRA.schema.empty_table()]).to_pandas()
    rates_hz = described[described["windows"] > 0].groupby("record_id")["rate_hz"].min()
    slow_hz = rates_hz[rates_hz < settings.min_rate_hz]
    cohort.people.exclude("sampling_rate", {each: f"{rate_hz} Hz" for each, rate_hz in slow_hz.items()})
    if not cohort.people.ids:
        too_slow = f" Sampled at under {settings.min_rate_hz:g} Hz: {counted(len(slow_hz), 'night')}."
        cohort.warn(
            "nobody_counts",
            f"No night is left for band features or networks; see exclusions.{too_slow * (len(slow_hz) > 0)}",
        )
        return None
    counting = described[described["record_id"].isin(cohort.people.ids) & (described["windows"] > 0)]
    grid = Grid.up_to(_top_hz(cohort, rates_hz[cohort.people.ids], settings), settings)
    bands = _usable_bands(cohort, grid, settings)
    channels = _common_channels(cohort, counting)
    _warn_of_references(cohort, counting)
    return _reduce(cohort, settings, grid, channels, bands) if len(grid.usable) else None


def _describe_channels(batch: Batch) -> pa.Table:
    """Return one row a night and channel."""
    firsts = []
    nights = batch.nights(NIGHT_SPECTRA, [*_CHANNEL_COLUMNS, "freq_hz"])
    for record_id, spectra in zip(batch.record_ids, nights, strict=True):
        rows = spectra.take(np.flatnonzero(spectra["freq_hz"].to_numpy() == 0))
        firsts.append(rows.append_column("record_id", pa.repeat(record_id, len(rows))))
    return pa.concat_tables(firsts).combine_chunks()


def _top_hz(cohort: CohortView, rates_hz: pd.Series, settings: NetworkSettings) -> float:
    top_hz, could_be_hz = (
        min(settings.range_hz[1], _TOP_SHARE_OF_RATE * float(rate_hz))
        for rate_hz in (rates_hz.min(), rates_hz.median())
    )
    if top_hz < 0.9 * could_be_hz:
        cohort.warn(
            "spectrum_cut_short",
            f"Every night's band features stop at {top_hz:g} Hz, because of those sampled at "
            f"{rates_hz.min()} Hz: {some_of(rates_hz.index[rates_hz == rates_hz.min()])}.",
            "To leave those nights out instead, raise networks.min_rate_hz.",
        )
    return top_hz


def _usable_bands(cohort: CohortView, grid: Grid, settings: NetworkSettings) -> list[str]:
    usable = [name for name, bins in zip(settings.bands, grid.bands, strict=True) if bins.sum() > 1]
    if empty := [name for name in settings.bands if name not in usable]:
        cohort.warn(
            "band_too_narrow",
            "These bands are left out of the networks, because they hold fewer than two usable frequency "
            f"bins: {some_of(empty)}. Usable bins run from {settings.range_hz[0]:g} to {grid.top_hz:g} Hz, "
            "apart from those near the mains frequency.",
            "Change networks.bands.",
        )
    return usable


def _common_channels(cohort: CohortView, counting: pd.DataFrame) -> list[str]:
    """Return the channels that at least four fifths of the people have."""
    windows = counting.pivot(index="record_id", columns="channel", values="windows")
    if rare := mostly_missing(windows):
        missing = some_of(f"{channel} ({count:,})" for channel, count in rare.items())
        cohort.warn(
            "channel_mostly_missing",
            f"Channels that over a fifth of the {len(windows):,} people lack are left out of the networks: "
            f"{missing}.",
            "If one channel has several names, join them under signals.channels.",
        )
    return sorted(channel for channel in windows.columns if channel not in rare)


def _warn_of_references(cohort: CohortView, counting: pd.DataFrame) -> None:
    averaged = counting[counting["reference_channels"] > 0].groupby("record_id")["channel"].agg(frozenset)
    nights = averaged.value_counts().sort_index(key=lambda sets: sets.map(sorted).map(str))
    kinds = [
        f"{counted(count, 'night')} against the average of {some_of(sorted(each))}"
        for each, count in nights.items()
    ]
    if as_recorded := len(cohort.people.ids) - len(averaged):
        kinds.insert(0, f"{counted(as_recorded, 'night')} as recorded")
    if len(kinds) > 1:
        cohort.warn(
            "mixed_references",
            f"Nights differ in their reference, which changes a channel's spectrum: {'; '.join(kinds[:4])}"
            f"{'; and more' * (len(kinds) > 4)}.",
            "List the channels that all nights have under signals.channels.",
        )


def _reduce(
    cohort: CohortView, settings: NetworkSettings, grid: Grid, channels: Sequence[str], bands: Sequence[str]
) -> Features:
    nodes = pd.DataFrame([(c, b) for c in channels for b in bands], columns=["channel", "band"], dtype=object)
    nodes.index = [f"{channel}_{band}" for channel, band in nodes.itertuples(index=False)]
    task = partial(_reduce_batch, grid=grid, band_names=list(settings.bands), channels=channels)
    parts, spectra = [], []
    for rows, normalised in cohort.map_nights(task, cohort.measured, QUICK_BATCH_NIGHTS):
        cohort.publish(BAND_FEATURES, rows)
        parts.append(rows.to_pandas().set_index(["record_id", "channel", "band"]))
        spectra.append(normalised)
    ids = cohort.people.ids
    wide = pd.concat(parts).unstack(["channel", "band"]).reindex(ids)
    columns = pd.MultiIndex.from_frame(nodes)
    values: dict[str, pd.DataFrame] = {
        measure: wide[measure].reindex(columns=columns).set_axis(nodes.index, axis=1)
        for measure in settings.measures
    }
    by_night = pd.DataFrame(np.concatenate(spectra), index=cohort.measured, columns=grid.steps_hz)
    return Features(nodes, values, by_night.loc[ids])


def _reduce_batch(
    batch: Batch, grid: Grid, band_names: Sequence[str], channels: Sequence[str]
) -> tuple[pa.Table, FloatArray]:
    """Return the batch's rows of `band_features`, and each night's normalised spectrum over `channels`."""
    keys: list[tuple[str, str]] = []
    powers, entropies = [], []
    spectra = np.full((len(batch.record_ids), len(grid.steps)), np.nan, np.float32)
    nights = batch.nights(NIGHT_SPECTRA, ["channel", "freq_hz", "psd_uv2_hz", "rate_hz"])
    for position, (record_id, stored) in enumerate(zip(batch.record_ids, nights, strict=True)):
        names, power = _usable_power(stored, grid)
        keys += [(record_id, name) for name in names]
        powers.append(night_spectrum.relative_power(power, grid.bands))
        entropies.append(night_spectrum.spectral_entropy(power, grid.bands))
        if channels and set(channels) <= set(names):
            mean_share = night_spectrum.shares(power[np.isin(names, channels)]).mean(axis=0)
            spectra[position] = grid.thinned(mean_share * PADDED_S)
    rows = {
        "record_id": [record_id for record_id, _ in keys for _ in band_names],
        "channel": [channel for _, channel in keys for _ in band_names],
        "band": list(band_names) * len(keys),
        "relative_power": np.concatenate(powers).ravel(),
        "spectral_entropy": np.concatenate(entropies).ravel(),
    }
    return BAND_FEATURES.build(rows), spectra


def _usable_power(rows: pa.Table, grid: Grid) -> tuple[list[str], FloatArray]:
    """Return a night's channels and their usable bins, with NaN where the rate does not reach the top."""
    starts = np.flatnonzero(rows["freq_hz"].to_numpy() == 0)
    reaches_top = _TOP_SHARE_OF_RATE * rows["rate_hz"].to_numpy()[starts] >= grid.top_hz
    power = np.full((len(starts), len(grid.usable)), np.nan)
    power[reaches_top] = rows["psd_uv2_hz"].to_numpy()[starts[reaches_top, None] + grid.usable]
    return rows["channel"].take(starts).to_pylist(), power
