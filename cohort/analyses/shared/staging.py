"""Who staged each night: a scorer, or the classifier."""

import pandas as pd
import pyarrow as pa

from cohort.store.schema import RECORD_ID, Table, float64, integer, text
from cohort.text import counted

MODEL_STAGES = Table(
    "model_stages",
    "The epochs of the nights whose stages are model-labelled. A night that a scorer staged has no rows",
    key=(RECORD_ID, integer("onset_s", "Start of the 30 s epoch, from the first sample", "s")),
    values=(
        text("stage", "W, N1, N2, N3 or R; ? where the signal is flat or missing"),
        float64("confidence", "The probability that the classifier gives this stage, from 0.2 to 1"),
    ),
    small=True,
)
STAGING_COLUMNS = (
    text("staged_by", "`scorer`, or `model` where the stages are model-labelled; null for a failed night"),
    float64("staging_confidence", "The classifier's mean probability for its stages; null for a scorer's"),
)


def model_confidences(model_stages: pa.Table) -> dict[str, float | None]:
    """Return the classifier's mean confidence in each night that it staged, from the table's rows."""
    means = model_stages.group_by("record_id", use_threads=False).aggregate([("confidence", "mean")])
    return dict(zip(means["record_id"].to_pylist(), means["confidence_mean"].to_pylist(), strict=True))


def model_labelled_note(staged_by: pd.Series) -> str:
    """Say in how many of these nights the stages are model-labelled, or nothing where in none."""
    count = int((staged_by == "model").sum())
    if count == len(staged_by):
        return "Stages are model-labelled" if count else ""
    return f"Stages are model-labelled in {count:,} of {counted(len(staged_by), 'night')}" if count else ""
