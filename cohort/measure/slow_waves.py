"""Which waves are slow waves: Massimini's criteria as in Simon et al. 2021, and those of Jaar et al. 2010.

Departures from the papers:
- One Butterworth band-pass serves all criteria. Jaar et al. used an FIR, and Simon et al. a second pass.
- Massimini's peak-to-peak limit is at least 140 uV. Simon et al. print "less than".
- The limits of `vswo` are Dang-Vu's, whom Jaar et al. cite.
- `adaptive` is in neither paper.
"""

from collections.abc import Mapping

import numpy as np
from pydantic import Field, model_validator

from cohort.measure.crossings import Waves
from cohort.measure.percentiles import percentile
from cohort.model import BoolArray
from cohort.settings import Settings


class Limits(Settings):
    """What makes a wave a slow wave. Limits are inclusive, and one that is left out does not apply."""

    min_negative_s: float | None = Field(None, ge=0, le=10, description="Shortest negative half")
    max_negative_s: float | None = Field(None, gt=0, le=60, description="Longest negative half")
    min_positive_s: float | None = Field(None, ge=0, le=10, description="Shortest positive half")
    max_positive_s: float | None = Field(None, gt=0, le=60, description="Longest positive half")
    max_wave_s: float | None = Field(None, gt=0, le=60, description="Longest whole wave")
    trough_uv: float | None = Field(None, description="The trough is at or below this, such as -40")
    min_ptp_uv: float | None = Field(None, ge=0, description="Least peak-to-peak amplitude")
    max_ptp_uv: float | None = Field(None, gt=0, description="Greatest peak-to-peak amplitude")
    top_pct: float | None = Field(
        None,
        gt=0,
        le=100,
        description="Of the waves within the other limits, keep this percentage with the largest "
        "peak-to-peak amplitude",
    )
    prune_sd: float | None = Field(
        None,
        gt=0,
        description="Drop a wave whose trough is more than this many standard deviations deeper than "
        "its channel's mean. This applies only in a run",
    )

    @model_validator(mode="after")
    def _can_be_met(self) -> "Limits":
        if not self.model_dump(exclude_none=True):
            raise ValueError("give at least one limit, such as min_ptp_uv = 75")
        if self.trough_uv is not None and self.trough_uv > 0:
            raise ValueError(f"trough_uv is negative for every wave: write {-self.trough_uv:g}")
        for name in ("negative_s", "positive_s", "ptp_uv"):
            least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if least is not None and most is not None and least >= most:
                raise ValueError(f"min_{name} ({least:g}) must be under max_{name} ({most:g})")
        return self


CRITERIA: Mapping[str, Limits] = {
    "massimini": Limits(
        min_negative_s=0.3, max_negative_s=1, max_wave_s=10, trough_uv=-80, min_ptp_uv=140, prune_sd=4
    ),
    "swo": Limits(min_negative_s=0.125, max_negative_s=1.5, max_positive_s=1, trough_uv=-40, min_ptp_uv=75),
    "vswo": Limits(min_negative_s=0.3, max_negative_s=1.5, max_positive_s=1, trough_uv=-80, min_ptp_uv=140),
    "adaptive": Limits(min_negative_s=0.125, max_negative_s=1.5, max_positive_s=1, top_pct=25),
}


def select(waves: Waves, limits: Limits) -> Waves:
    """Return the waves within the limits. `top_pct` is a share of those given; `prune_sd` is not applied."""
    kept = waves.trough_uv < 0
    for values, least, most in (
        (waves.negative_s, limits.min_negative_s, limits.max_negative_s),
        (waves.positive_s, limits.min_positive_s, limits.max_positive_s),
        (waves.end_s - waves.start_s, None, limits.max_wave_s),
        (waves.trough_uv, None, limits.trough_uv),
        (waves.ptp_uv, limits.min_ptp_uv, limits.max_ptp_uv),
    ):
        if least is not None:
            kept &= values >= least
        if most is not None:
            kept &= values <= most
    if limits.top_pct is not None and kept.any():
        kept &= waves.ptp_uv >= percentile(waves.ptp_uv.compress(kept), 100 - limits.top_pct)
    return waves.where(kept)


def prune(waves: Waves, limits: Limits) -> Waves:
    """Drop the troughs that are deeper than the mean by over `prune_sd` sample SDs."""
    if limits.prune_sd is None or len(waves) < 2:
        return waves
    troughs_uv = waves.trough_uv
    return waves.where(troughs_uv >= troughs_uv.mean() - limits.prune_sd * troughs_uv.std(ddof=1))


def in_clean_seconds(waves: Waves, included: BoolArray, artifact: BoolArray) -> Waves:
    """Return the waves whose trough is in an included second, and which touch no second of artifact."""
    artifacts_before = np.concatenate([[0], np.cumsum(artifact)])
    first, last = waves.start_s.astype(np.intp), waves.end_s.astype(np.intp)
    is_clean = artifacts_before.take(last + 1, mode="clip") == artifacts_before.take(first)
    return waves.where(is_clean & included.take(waves.trough_s.astype(np.intp)))
