"""The `[travelling]` section of the job."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

from cohort.analyses.shared.design import SelectiveSettings
from cohort.read.anatomy import check_subject
from cohort.settings import ByRecord, PerNight
from cohort.text import how_to_install

Limits = Annotated[tuple[float, float], PerNight]
ComponentsByRecord = Annotated[dict[str, tuple[PositiveInt, ...]], ByRecord]
_MODULES_NEEDED = {"ica": ("picard", "mne_icalabel", "onnxruntime"), "sources": ("mne", "nilearn")}


class TravellingSettings(SelectiveSettings):
    """Where slow waves start and how they cross the scalp, in 19 or more channels."""

    montage: Annotated[str, PerNight] = Field(
        "standard_1005",
        description="mne's montage for a night with no `electrodes` file, such as `GSN-HydroCel-256`",
    )
    head_radius_cm: Annotated[float | None, PerNight] = Field(
        None,
        ge=4,
        le=15,
        description="Scale every cap to this radius. You need this for positions that are not in m, cm or mm",
    )
    mastoids: Annotated[tuple[str, str] | None, PerNight] = Field(
        None, description="The two reference signals. By default M1 and M2, or a HydroCel net's own pair"
    )
    exclude_channels: Annotated[tuple[str, ...], PerNight] = Field((), description="Channels to leave out")
    lowest_deg: Annotated[float, PerNight] = Field(
        -20,
        ge=-90,
        le=0,
        description="Channels below this elevation from the head's centre are on the face or neck",
    )
    band_hz: Limits = Field(
        (0.5, 45), description="The edges of the band-pass in Hz, at which it halves the signal"
    )
    swa_band_hz: Limits = Field((1, 4), description="The band of slow wave activity")
    bad_power_ratio: Annotated[float, PerNight] = Field(
        5,
        gt=1,
        description="A channel is interpolated from the others if its power is more than this many "
        "times the median of its neighbours",
    )
    skip_labels: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], PerNight] = Field(
        ("arousal",), description="Annotations whose text contains one of these, in any case, are skipped"
    )
    ica: Annotated[bool, PerNight] = Field(
        False, description="Remove eye, heart, sweat and muscle artifacts by independent component analysis"
    )
    ica_seed: Annotated[int, PerNight] = Field(
        0,
        ge=0,
        lt=2**32,
        description="Where ICA starts from. Another seed can number the components differently",
    )
    ica_keep: ComponentsByRecord = Field(
        {}, description='Components to keep whatever their label, by night, such as { "sub-01" = [3] }'
    )
    ica_remove: ComponentsByRecord = Field(
        {}, description="Components to remove whatever their label, written as for `ica_keep`"
    )
    duration_s: Limits = Field((0.25, 1), description="The shortest and longest negative half-wave")
    min_amplitude_uv: Annotated[float, PerNight] = Field(
        0, ge=0, description="Waves whose envelope is shallower than this are left out. The paper keeps all"
    )
    timing_low_pass_hz: Annotated[float, PerNight] = Field(
        4, description="Phases and troughs are timed under this low-pass. 0 switches it off, as in the paper"
    )
    likeness_pct: Annotated[float, PerNight] = Field(
        25,
        ge=0,
        lt=100,
        description="A channel stays out of a wave's delay map if its likeness to the wave is at or "
        "below this percentile",
    )
    neighbour_gap_ms: Annotated[float, PerNight] = Field(
        10,
        gt=0,
        description="Two neighbouring channels belong to the same wave if their troughs are closer "
        "than this, for every 2 cm between them",
    )
    involved_uv: Annotated[float, PerNight] = Field(
        -5, le=0, description="Channels with involvement below this count in the synchronisation score"
    )
    type1_pct: Limits = Field((90, 100), description="Percentiles of synchronisation score for type I")
    type2_pct: Limits = Field((45, 55), description="Percentiles of synchronisation score for type II")
    group_by: str | None = Field(
        None, description="The manifest column that names the groups. By default `group`, if there is one"
    )
    groups: tuple[str, str] | None = Field(
        None, description="The two values to compare, first minus second. By default the only two, sorted"
    )
    shuffles: int = Field(
        50_000,
        ge=100,
        le=10_000_000,
        description="How many times the groups are shuffled in each cluster test",
    )
    channel_p: float = Field(
        0.05, gt=0, lt=1, description="A channel can join a cluster if its own p is below this"
    )
    sources: bool = Field(False, description="Estimate the cortical sources of each component's main waves")
    source_subject: str | dict[str, str] | None = Field(
        None,
        description="A FreeSurfer subject's folder to use in place of fsaverage, relative to the job file, "
        'or one for each group, such as { children = "subjects/age10" }',
    )

    def with_paths(self, locate: Callable[[str], Path]) -> Self:
        """Return the settings with the subjects' folders made absolute, or raise where one lacks a file."""

        def checked(folder: str) -> str:
            check_subject(locate(folder))
            return str(locate(folder))

        given = self.source_subject
        if not given:
            return self
        if isinstance(given, str):
            return self.model_copy(update={"source_subject": checked(given)})
        by_group = {group: checked(folder) for group, folder in given.items()}
        return self.model_copy(update={"source_subject": by_group})

    @field_validator("ica", "sources")
    @classmethod
    def _extra_is_installed(cls, is_on: bool, info: ValidationInfo) -> bool:
        for module in _MODULES_NEEDED[str(info.field_name)] if is_on else ():
            if not find_spec(module):
                raise ValueError(f"this needs {module}, which is in the extra hd. {how_to_install('hd')}")
        return is_on

    @model_validator(mode="after")
    def _ica_and_sources_make_sense(self) -> Self:
        if self.ica and self.band_hz[0] < 0.5:
            raise ValueError("with ica, band_hz must start at 0.5 Hz or above, or slow waves pass for sweat")
        if (self.ica_keep or self.ica_remove) and not self.ica:
            raise ValueError("ica_keep and ica_remove need ica = true")
        for record_id, kept in self.ica_keep.items():
            if both := set(kept) & set(self.ica_remove.get(record_id, ())):
                raise ValueError(f"component {min(both)} of {record_id} is in both ica_keep and ica_remove")
        if self.source_subject and not self.sources:
            raise ValueError("source_subject needs sources = true")
        return self

    @field_validator("groups", mode="before")
    @classmethod
    def _numbers_name_groups_too(cls, groups: Any) -> Any:
        return [group_name(each) for each in groups] if isinstance(groups, list | tuple) else groups

    @model_validator(mode="after")
    def _limits_make_sense(self) -> Self:
        allowed = {
            "band_hz": (0.1, 100),
            "swa_band_hz": self.band_hz,
            "duration_s": (0.05, 5),
            "type1_pct": (0, 100),
            "type2_pct": (0, self.type1_pct[0]),
        }
        for name, (least, most) in allowed.items():
            low, high = getattr(self, name)
            if not least <= low < high <= most:
                raise ValueError(f"{name} must be [low, high], rising, and from {least:g} to {most:g}")
        if self.timing_low_pass_hz and self.timing_low_pass_hz < max(2, 2 * self.band_hz[0]):
            raise ValueError("timing_low_pass_hz must be 0 (off), or at least 2 and twice band_hz's low edge")
        for name in ("groups", "mastoids"):
            if (pair := getattr(self, name)) and pair[0] == pair[1]:
                raise ValueError(f"{name} must be two different names")
        return self


def group_name(value: object) -> str:
    """Return a manifest's or a job's value as text, in which 1 and 1.0 are the same group."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
