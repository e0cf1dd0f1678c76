"""Warnings about assumed lights, and about a mask or a window that misses its aim."""

from cohort.analyses.night.tables import ANNOTATIONS, ARCHITECTURE
from cohort.analyses.shared.batch import Batch
from cohort.analyses.shared.cohort_view import CohortView
from cohort.analyses.shared.night_settings import NightSettings
from cohort.text import counted, some_of


def summarise(cohort: CohortView, settings: NightSettings) -> None:
    """Add the cohort's warnings. This analysis publishes its only result table in `screen`."""
    _warn_of_assumed_lights(cohort)
    if settings.mask:
        _warn_of_unused_labels(cohort, settings.mask)
    if settings.window_h:
        _warn_of_short_nights(cohort, settings.window_h[1])


def _warn_of_unused_labels(cohort: CohortView, labels: tuple[str, ...]) -> None:
    texts = sorted(set().union(*cohort.map_nights(_annotation_texts, cohort.measured)))
    for label in labels:
        if not any(label.casefold() in text.casefold() for text in texts):
            cohort.warn(
                "mask_unused",
                f'night.mask names "{label}", which is part of no annotation, so it leaves nothing out.',
                f"The annotations say: {some_of(texts, limit=12)}." if texts else "No night has annotations.",
            )


def _annotation_texts(batch: Batch) -> list[str]:
    texts: list[str] = batch.read(ANNOTATIONS, ["text"])["text"].unique().to_pylist()
    return texts


def _warn_of_short_nights(cohort: CohortView, end_h: float) -> None:
    nights = cohort.read(ARCHITECTURE, cohort.measured).set_index("record_id")
    short = nights.index[nights["sleep_period_min"] < 60 * end_h]
    if len(short):
        cohort.warn(
            "window_not_filled",
            f"In {counted(len(short), 'night')} ({some_of(short)}), sleep ends less than {end_h:g} h after "
            "its onset, so night.window_h keeps less than it asks for.",
            "metrics.kept_sleep_min says how much sleep was measured.",
        )


def _warn_of_assumed_lights(cohort: CohortView) -> None:
    columns = ["lights_off_assumed", "lights_on_assumed"]
    nights = cohort.read(ARCHITECTURE, cohort.measured, ["record_id", *columns])
    assumed = nights.loc[nights[columns].any(axis=1), "record_id"]
    if len(assumed):
        cohort.warn(
            "lights_assumed",
            f"In {counted(len(assumed), 'night')} ({some_of(assumed)}), the time of lights off or lights on "
            "is unknown, and the ends of the scored recording stood in. Time in bed, sleep latency and sleep "
            "efficiency then depend on when the recorder was started and stopped.",
            "Give the times in the manifest's lights_off and lights_on. In metrics, lights_off_assumed and "
            "lights_on_assumed mark these nights.",
        )
