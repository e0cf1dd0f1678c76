"""One night's slow waves, and their counts."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cohort.analyses.shared.channel_waves import all_waves, on_each_channel, require_rate
from cohort.analyses.shared.night_view import NightView
from cohort.analyses.slow_waves.regions import region_of
from cohort.analyses.slow_waves.settings import SlowWaveSettings
from cohort.analyses.slow_waves.tables import COUNTS, SLOW_WAVES, STAGES
from cohort.measure.crossings import Waves
from cohort.measure.slow_waves import Limits, in_clean_seconds, prune, select
from cohort.model import Stage, StageArray, is_n2_or_n3
from cohort.store.schema import Rows, named, stage_names
from cohort.text import some_of


def measure(night: NightView, settings: SlowWaveSettings) -> Mapping[str, Rows]:
    """Return the rows of `slow_waves` and `slow_wave_counts`."""
    found = on_each_channel(night, "slow_waves", lambda channel: _slow_waves(night, channel, settings))
    counts = [row for channel in found for row in _counts(night, channel, found[channel], settings.chosen)]
    _warn_of_range(night, counts)
    return {SLOW_WAVES.name: _wave_rows(night, found), COUNTS.name: counts}


def _slow_waves(night: NightView, channel: str, settings: SlowWaveSettings) -> dict[str, Waves]:
    require_rate(night, channel, settings.band_hz[1])
    waves = all_waves(night, channel, settings.band_hz)
    clean = in_clean_seconds(waves, is_n2_or_n3(night.stages), night.unusable(channel))
    return {name: prune(select(clean, limits), limits) for name, limits in settings.chosen.items()}


def _wave_rows(night: NightView, found: Mapping[str, Mapping[str, Waves]]) -> Rows:
    channels, criteria, parts = zip(
        *((channel, name, waves.values) for channel in found for name, waves in found[channel].items()),
        strict=True,
    )
    waves = Waves(np.concatenate(parts, axis=1))
    part = np.repeat(np.arange(len(parts)), [values.shape[1] for values in parts])
    return {
        "channel": named(part, channels),
        "criteria": named(part, criteria),
        "stage": stage_names(_stages(night, waves)),
        **waves.columns(),
    }


def _counts(
    night: NightView, channel: str, found: Mapping[str, Waves], chosen: Mapping[str, Limits]
) -> Iterator[dict[str, Any]]:
    clean = ~night.quality(channel).artifact
    range_uv, region = night.channel(channel).range_uv, region_of(channel, night.channels)
    stages = {name: _stages(night, waves) for name, waves in found.items()}
    for stage in STAGES:
        clean_min = np.count_nonzero(clean & (night.stages == Stage[stage].value)) / 60
        for name, waves in found.items():
            inside = stages[name] == Stage[stage].value
            count = np.count_nonzero(inside)
            yield {
                "channel": channel,
                "criteria": name,
                "stage": stage,
                "count": count,
                "density_per_min": count / clean_min if clean_min else math.nan,
                "trough_uv": waves.trough_uv[inside].mean() if count else math.nan,
                "ptp_uv": waves.ptp_uv[inside].mean() if count else math.nan,
                "clean_min": clean_min,
                "region": region,
                "range_too_narrow": not _holds(range_uv, chosen[name]),
            }


def _stages(night: NightView, waves: Waves) -> StageArray:
    return night.stages.take(waves.trough_s.astype(np.intp))


def _holds(range_uv: tuple[float, float], limits: Limits) -> bool:
    """Return whether the smallest wave within the limits fits in a channel's range."""
    low_uv, high_uv = range_uv
    if np.isnan(high_uv):
        # Samples in floating point have no range.
        return True
    # A range that does not hold zero belongs to a signal with an offset, which the filter removes.
    depth_uv = -low_uv if low_uv < 0 < high_uv else (high_uv - low_uv) / 2
    return bool(depth_uv > -(limits.trough_uv or 0) and high_uv - low_uv > (limits.min_ptp_uv or 0))


def _warn_of_range(night: NightView, counts: list[dict[str, Any]]) -> None:
    narrow = [row for row in counts if row["range_too_narrow"]]
    if narrow:
        channels = dict.fromkeys(row["channel"] for row in narrow)
        criteria = dict.fromkeys(row["criteria"] for row in narrow)
        low_uv, high_uv = night.channel(narrow[0]["channel"]).range_uv
        night.warn(
            "range_too_narrow",
            f"The range of {some_of(channels)} ({low_uv:.4g} to {high_uv:.4g} uV) cannot hold the amplitudes "
            f"of {some_of(criteria)}, so those counts are too low.",
            'Check the unit, or use "adaptive".',
        )
