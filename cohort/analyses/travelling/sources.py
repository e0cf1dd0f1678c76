"""The cortical sources of the waves that weigh most on each principal component of involvement.

They are estimated from the stored involvement, and so reopen no recording.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.travelling import tables
from cohort.analyses.travelling.compare_values import Groups, group_labels
from cohort.analyses.travelling.maps import Maps
from cohort.analyses.travelling.settings import TravellingSettings
from cohort.errors import UsageError
from cohort.measure.scalp import patterns
from cohort.measure.scalp.cap import Cap, unflatten
from cohort.measure.scalp.head_model import Anatomy, HeadModel, build_head_model, sloreta
from cohort.model import BoolArray, FloatArray
from cohort.read.anatomy import fsaverage_anatomy, subject_anatomy
from cohort.text import counted, some_of

_PLACE = ["component", "x_mm", "y_mm", "z_mm"]
# Positions that agree to a hundredth of a millimetre are one montage.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class _MainWaves:
    """A night's main waves. `involvement_uv` is components by waves by channels."""

    record_id: str
    involvement_uv: FloatArray
    noise_uv2: FloatArray
    is_recorded: BoolArray


def publish_sources(cohort: CohortView, maps: Maps, groups: Groups, settings: TravellingSettings) -> None:
    """Publish every measured night's sources, and each group's mean."""
    sums: dict[str, pd.DataFrame] = {}
    group_of = {record_id: name for name, people in groups.items() for record_id in people}
    found, with_few = set(), []
    for model, waves in _nights_on_heads(cohort, maps, settings):
        rows = _source_rows(model, waves)
        cohort.publish(tables.SOURCES, rows.assign(record_id=waves.record_id))
        found.add(waves.record_id)
        if waves.involvement_uv.shape[1] < patterns.MAIN_WAVES:
            with_few.append(waves.record_id)
        if waves.record_id in group_of and waves.record_id in maps.people:
            peaks = rows.groupby("component")["value"].transform("max")
            own = rows.assign(share=rows["value"] / peaks, n=1).set_index(_PLACE)[["share", "n"]]
            group = group_of[waves.record_id]
            sums[group] = sums[group].add(own, fill_value=0) if group in sums else own
    for group, total in sums.items():
        cohort.publish(
            tables.SOURCE_MAPS, total.assign(group=group, mean=total["share"] / total["n"]).reset_index()
        )
    if without := sorted(set(cohort.measured) - found):
        cohort.warn(
            "no_sources",
            f"There are no sources for {counted(len(without), 'night')} ({some_of(without)}) with under "
            f"{patterns.FEWEST_WAVES} travelling waves.",
        )
    if with_few:
        cohort.warn(
            "few_waves_for_sources",
            f"In {counted(len(with_few), 'night')} ({some_of(sorted(with_few))}) there are under "
            f"{patterns.MAIN_WAVES} travelling waves. Every component then takes all of them, so the three "
            "have the same sources.",
        )


def _nights_on_heads(
    cohort: CohortView, maps: Maps, settings: TravellingSettings
) -> Iterator[tuple[HeadModel, _MainWaves]]:
    """Yield each night with its head model, solving each head once, and each montage on it once."""
    radii_cm = cohort.read(tables.NIGHTS, cohort.measured).set_index("record_id")["head_radius_cm"]
    for subject, record_ids in _by_subject(cohort, settings).items():
        anatomy = _solved_anatomy(subject)
        caps, wearers = {}, defaultdict(list)
        for record_id in record_ids:
            cap = _cap(maps.nights[record_id], radii_cm[record_id])
            montage = (cap.directions.tobytes(), cap.coronal_y)
            caps[montage] = cap
            wearers[montage].append(record_id)
        for montage, people in wearers.items():
            model = build_head_model(anatomy, caps[montage])
            aligned = {each: maps.nights[each][list(tables.COMPONENTS)].to_numpy() for each in people}
            for batch in cohort.map_nights(partial(_main_waves, aligned=aligned), people):
                for waves in batch:
                    yield model, waves


def _by_subject(cohort: CohortView, settings: TravellingSettings) -> dict[str | None, list[str]]:
    """Return the nights of each FreeSurfer subject's folder. None stands for fsaverage."""
    if not isinstance(settings.source_subject, dict):
        return {settings.source_subject: cohort.measured} if cohort.measured else {}
    labels = group_labels(cohort.variables(cohort.measured), settings)
    nights = defaultdict(list)
    for record_id in cohort.measured:
        nights[settings.source_subject.get(labels.get(record_id))].append(record_id)
    if None in nights:
        cohort.warn(
            "default_head",
            f"travelling.source_subject names no head for the group of {counted(len(nights[None]), 'night')} "
            f"({some_of(nights[None])}), so fsaverage is used there.",
            f"It names {some_of(settings.source_subject)}, and the manifest's groups are "
            f"{some_of(sorted(set(labels))) or 'not given'}.",
        )
    return nights


def _solved_anatomy(subject: str | None) -> Anatomy:
    if subject is None:
        return fsaverage_anatomy()
    anatomy = subject_anatomy(Path(subject))
    try:
        _ = anatomy.boundary_elements
    except (RuntimeError, ValueError) as error:
        raise UsageError(
            f"mne cannot make a head of the surfaces in {Path(subject, 'bem')}: {error}. Each must lie "
            "inside the next. Correct them and run the job again; the nights will not be measured again."
        ) from error
    return anatomy


def _cap(night: pd.DataFrame, radius_cm: float) -> Cap:
    directions = unflatten(night[["x_cm", "y_cm"]].to_numpy() / radius_cm).round(_DECIMALS) + 0.0
    coronal_y = directions[night.index.get_loc("Cz"), 1] if "Cz" in night.index else 0
    return Cap(directions, radius_cm / 100, float(coronal_y))


def _main_waves(batch: Batch, aligned: Mapping[str, FloatArray]) -> list[_MainWaves]:
    nights = []
    for record_id in batch.record_ids:
        scalp = batch.night(tables.SCALP, record_id).to_pandas()
        # Each wave's rows are in the order of the night's channels.
        stored = batch.night(tables.INVOLVEMENT, record_id, ["involvement_uv"])["involvement_uv"]
        involvement_uv = stored.to_numpy().reshape(-1, len(scalp))
        if len(involvement_uv) < patterns.FEWEST_WAVES:
            continue
        loadings = aligned[record_id]
        if np.isnan(loadings).any():
            loadings = scalp[list(tables.COMPONENTS)].to_numpy()
        main_uv = involvement_uv[patterns.main_waves(involvement_uv, loadings)]
        noise_uv2 = patterns.unexplained_variance(involvement_uv, loadings)
        nights.append(_MainWaves(record_id, main_uv, noise_uv2, ~scalp["replaced"].to_numpy()))
    return nights


def _source_rows(model: HeadModel, waves: _MainWaves) -> pd.DataFrame:
    n_components, n_waves, n_channels = waves.involvement_uv.shape
    currents = sloreta(
        model, waves.involvement_uv.reshape(-1, n_channels), waves.noise_uv2, waves.is_recorded
    )
    # Sizes are averaged, since waves at the two ends of a component would cancel.
    values = np.abs(currents).reshape(-1, n_components, n_waves).mean(axis=2)
    rows = pd.DataFrame(np.tile(model.fsaverage_mm, (n_components, 1)), columns=_PLACE[1:])
    return rows.assign(component=np.repeat(1 + np.arange(n_components), len(values)), value=values.T.ravel())
