"""One value a night, from its waves and maps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cohort.analyses.shared.batch import Batch
from cohort.analyses.travelling.tables import COMPONENTS, NIGHTS, SCALP, WAVES
from cohort.store.schema import Column, float64

PREFIX = "travelling_"
# Both are from `python -m benchmarks.travelling accuracy`.
POOR_SPEED_R2 = 0.4
SPEED_CAVEAT = (
    "In simulations, noise put the median speed up to 6% off where the median r² was 0.4 or more, and up to "
    "17% too high where it was lower. The speed is that across the scalp, and not within the cortex."
)

_MEANS = (
    float64("amplitude_uv", "amplitude", "uV"),
    float64("duration_s", "duration", "s"),
    float64("down_slope_uv_s", "down-slope", "uV/s"),
    float64("up_slope_uv_s", "up-slope", "uV/s"),
    float64("globality_pct", "globality", "%"),
    float64("symmetry_pct", "symmetry", "%"),
    float64("anterior_symmetry_pct", "anterior symmetry", "%"),
    float64("posterior_symmetry_pct", "posterior symmetry", "%"),
)
_MEDIANS = (
    float64("sync_score", "synchronisation score", "% uV/s"),
    float64("speed_m_s", "speed", "m/s"),
    float64("speed_r2", "fit (r^2) of the speed"),
)
_BY_TYPE = tuple(each for each in _MEANS if each.name in ("globality_pct", "down_slope_uv_s"))
_TYPES = {"type1": "I", "type2": "II"}


def _metrics() -> Iterator[Column]:
    yield float64(f"{PREFIX}waves_per_min", "Travelling waves per analysed minute", "1/min")
    for each in _MEANS:
        yield float64(PREFIX + each.name, f"Mean {each.meaning} of travelling waves", each.unit)
    for each in _MEDIANS:
        yield float64(PREFIX + each.name, f"Median {each.meaning} of travelling waves", each.unit)
    for side in ("left", "right"):
        yield float64(f"{PREFIX}{side}_origin_pct", f"Share of waves that start on the {side}", "%")
    yield float64(
        f"{PREFIX}origin_peak_y_cm", "Position of the commonest origin, forward of the top of the head", "cm"
    )
    for key, numeral in _TYPES.items():
        for each in _BY_TYPE:
            meaning = f"Mean {each.meaning} of type {numeral} waves"
            yield float64(f"{PREFIX}{key}_{each.name}", meaning, each.unit)
    for number, name in enumerate(COMPONENTS, 1):
        meaning = f"Share of the variance of involvement in principal component {number}, after alignment"
        yield float64(f"{PREFIX}{name}_pct", meaning, "%")


METRICS = tuple(_metrics())


def batch_metrics(batch: Batch) -> pd.DataFrame:
    """Return all metrics but the components', which depend on other nights."""
    rows = [_night_metrics(batch, record_id) for record_id in batch.record_ids]
    return pd.DataFrame(rows, index=list(batch.record_ids), dtype=float).add_prefix(PREFIX)


def _night_metrics(batch: Batch, record_id: str) -> dict[str, Any]:
    waves = batch.night(WAVES, record_id).to_pandas()
    scalp = batch.night(SCALP, record_id, ["origin_pct", "y_cm"]).to_pandas()
    analysed_min = batch.night(NIGHTS, record_id)["analysed_min"][0].as_py()
    values = waves.select_dtypes("float32").astype(float)
    row = {
        "waves_per_min": len(waves) / analysed_min,
        **{each.name: values[each.name].mean() for each in _MEANS},
        **{each.name: values[each.name].dropna().median() for each in _MEDIANS},
        **{f"{side}_origin_pct": 100 * (waves["hemisphere"] == side).mean() for side in ("left", "right")},
        # Channels that tie are averaged, so that no name wins.
        "origin_peak_y_cm": scalp["y_cm"][np.isclose(scalp["origin_pct"], scalp["origin_pct"].max())].mean(),
    }
    for key, numeral in _TYPES.items():
        row |= {f"{key}_{each.name}": values[each.name][waves["type"] == numeral].mean() for each in _BY_TYPE}
    return row
