"""From a batch of nights' windows to each person's means and the cohort's sums, on a worker."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from cohort.analyses.events.tables import CONTROL_WINDOWS, PEOPLE, WINDOWS
from cohort.analyses.shared.batch import Batch
from cohort.measure.event_windows import baseline_and_final, known_mean
from cohort.model import FloatArray
from cohort.store.schema import Table

# A channel and a measure.
Series: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Reduced:
    """The rows of `event_people`, and by series `moments[event or control, power, window]`.

    Those are the sums over people of their mean ratio to the powers 0, 1 and 2.
    """

    people: pa.Table
    moments: dict[Series, FloatArray]


def reduce_batch(batch: Batch, *, n_windows: int, final_windows: int) -> Reduced:
    """Average each night's events, and add the nights up."""
    people = []
    moments: dict[Series, FloatArray] = {}
    for record_id in batch.record_ids:
        series, ratios = _ratios(batch, record_id, n_windows)
        channels, measures = zip(*series, strict=True)
        rows = {"channel": channels, "measure": measures, **person_means(ratios, final_windows)}
        people.append(PEOPLE.build(rows, record_id=record_id))
        curves = known_mean(ratios, axis=1)[:, None]
        powers = np.where(np.isnan(curves), 0, curves ** np.arange(3)[:, None, None])
        for at, key in enumerate(series):
            moments[key] = moments.get(key, 0) + powers[:, :, at]
    return Reduced(pa.concat_tables(people).combine_chunks(), moments)


def person_means(ratios: FloatArray, final_windows: int) -> dict[str, FloatArray]:
    """Return a person's values for each series, from `ratios[event or control, event, series, window]`."""
    baseline, final = baseline_and_final(ratios, final_windows)
    rises = final - baseline
    is_paired = ~np.isnan(rises).any(axis=0)
    event_rise, control_rise = known_mean(np.where(is_paired, rises, np.nan), axis=1)
    return {
        "events": np.count_nonzero(~np.isnan(final[0]), axis=0),
        "baseline": known_mean(baseline[0], axis=0),
        "final": known_mean(final[0], axis=0),
        "pairs": np.count_nonzero(is_paired, axis=0),
        "event_rise": event_rise,
        "control_rise": control_rise,
    }


def _ratios(batch: Batch, record_id: str, n_windows: int) -> tuple[list[Series], FloatArray]:
    """Return a night's series, and `ratios[event or control, event, series, window]`."""
    kinds = [_read(batch, table, record_id, n_windows) for table in (WINDOWS, CONTROL_WINDOWS)]
    onsets = {onset_s: at for at, onset_s in enumerate(dict.fromkeys(kinds[0][0]))}
    series = {key: at for at, key in enumerate(dict.fromkeys(kinds[0][1]))}
    ratios = np.full((2, len(onsets), len(series), n_windows), np.nan)
    for target, (own_onsets, own_series, values) in zip(ratios, kinds, strict=True):
        target[[onsets[each] for each in own_onsets], [series[each] for each in own_series]] = values
    return list(series), ratios


def _read(
    batch: Batch, table: Table, record_id: str, n_windows: int
) -> tuple[list[float], list[Series], FloatArray]:
    """Return the onset, the series and the ratios of each run of windows."""
    rows = batch.night(table, record_id, ["onset_s", "channel", "measure", "ratio"])
    firsts = rows.take(np.arange(0, len(rows), n_windows))
    series = list(zip(firsts["channel"].to_pylist(), firsts["measure"].to_pylist(), strict=True))
    return firsts["onset_s"].to_pylist(), series, rows["ratio"].to_numpy().reshape(-1, n_windows)
